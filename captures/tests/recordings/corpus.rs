//! A folder of recordings against what tshark found in them, in its `expected.json`.

use std::io::Write;
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::Duration;

use captures::{Outcome, Reader, Replayed, Verdict};
use mme::{Frame, Header, Message, MmType};
use serde_json::{Map, Value, json};

use crate::formats::{Packets, USUAL};
use crate::script::{self, replay};

struct Recording {
    name: String,
    file: Vec<u8>,
    expected: Value,
}

static CORPUS: LazyLock<Vec<Recording>> = LazyLock::new(|| {
    let named = std::env::var_os("EVSE_AGENT_CAPTURES").filter(|folder| !folder.is_empty());
    let folder = named.map_or_else(
        || {
            // Unlike `eprintln!`, this shows even when the test passes.
            let _ = writeln!(
                std::io::stderr(),
                "EVSE_AGENT_CAPTURES is not set: testing on captures/samples, not on real cars"
            );
            PathBuf::from("samples")
        },
        PathBuf::from,
    );
    let read = |name: &str| {
        std::fs::read(folder.join(name)).unwrap_or_else(|error| panic!("{name} in {folder:?}: {error}"))
    };
    let index: Map<String, Value> = serde_json::from_slice(&read("expected.json")).expect("an object");
    assert!(!index.is_empty(), "{folder:?} lists no recording");
    index.into_iter().map(|(name, expected)| Recording { file: read(&name), name, expected }).collect()
});

fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a list")
}

#[test]
fn inspect_agrees_with_tshark() {
    for Recording { name, file, expected } in CORPUS.iter() {
        let report = script::json(file);
        for total in ["frames_total", "frames_88e1", "frames_88e1_vlan_tagged", "mmtype_counts"] {
            assert_eq!(report[total], expected[total], "{total} of {name}");
        }
        assert_eq!((&report["frames_malformed"], &report["warnings"]), (&json!(0), &json!([])), "{name}");

        let mut left: Vec<&Value> = list(&report["attempts"]).iter().collect();
        for run in list(&expected["runs"]) {
            let is_of_run =
                |attempt: &&Value| ["pev_mac", "run_id"].iter().all(|&key| attempt[key] == run[key]);
            let attempts;
            (attempts, left) = left.into_iter().partition(is_of_run);
            if attempts.is_empty() {
                let wrong = format!("wrong RunID, {}", run["run_id"].as_str().expect("hex"));
                assert!(run["parm_req_count"] == 0 && report.to_string().contains(&wrong), "{name}: {run}");
            } else {
                assert_eq!(as_found(&attempts), as_expected(run), "{name}");
            }
        }
        // tshark's runs begin with a request or confirmation, so it lacks those that lost both.
        assert!(
            left.iter().all(|it| it["parm_req_count"] == 0 && it["outcome"] != "matched"),
            "{name}: {left:?}"
        );
    }
}

fn as_found(attempts: &[&Value]) -> Value {
    let sum = |key: &str| attempts.iter().filter_map(|attempt| attempt[key].as_u64()).sum::<u64>();
    let keys = attempts.iter().filter(|attempt| attempt["outcome"] == "matched").map(|attempt| {
        let step = list(&attempt["steps"]).iter().find(|step| step["step"] == "key");
        json!([step.map_or(&attempt["last_frame"], |step| &step["frame"]), attempt["nid"], attempt["nmk"]])
    });
    let chargers = attempts.iter().flat_map(|attempt| list(&attempt["chargers"]));
    let first =
        chargers.filter(|it| it["report_frame"].is_u64()).min_by_key(|it| it["report_frame"].as_u64());
    let report = ["report_frame", "num_sounds", "atten_groups"].map(|key| first.map(|charger| &charger[key]));
    json!([
        attempts[0]["first_frame"],
        sum("parm_req_count"),
        sum("parm_cnf_count"),
        keys.collect::<Value>(),
        report
    ])
}

fn as_expected(run: &Value) -> Value {
    let first =
        (run["match_cnf_seen"] == true).then(|| json!([run["match_cnf_frame"], run["nid"], run["nmk"]]));
    let later = list(&run["later_match_cnf"]).iter().map(|key| json!([key["frame"], key["nid"], key["nmk"]]));
    let keys: Value = first.into_iter().chain(later).collect();
    let report = ["atten_char_ind_frame", "num_sounds", "atten_groups"].map(|key| &run[key]);
    json!([run["first_frame"], run["parm_req_count"], run["parm_cnf_count"], keys, report])
}

#[test]
fn replay_matches_every_measured_car_that_the_recorded_charger_matched() {
    let mut checked = 0;
    for Recording { name, file, .. } in CORPUS.iter() {
        let replayed = replay(file, slac::Config::default());
        assert!(!replayed.iter().any(Replayed::is_missed), "{name}");
        for (key_frame, means) in measured_matches(file) {
            let ours = replayed
                .iter()
                .rfind(|it| it.recorded.outcome == Outcome::Matched && it.recorded.first_frame < key_frame);
            let ours = ours.unwrap_or_else(|| panic!("{name}: no attempt ends in frame {key_frame}"));
            assert_eq!(ours.verdict, Verdict::Matched, "{name}, frame {key_frame}");
            let reported = ours.answers.iter().find_map(|frame| match &frame.message {
                Message::AttenCharInd(report) => Some(&report.groups),
                _ => None,
            });
            assert_eq!(reported, Some(&means), "{name}, frame {key_frame}");
            checked += 1;
        }
    }
    assert!(checked > 0);
    println!("{checked} matches in {} recordings", CORPUS.len());
}

#[test]
fn every_recorded_match_is_repeated_under_the_tolerant_and_certified_profiles() {
    for profile in [slac::Profile::Tolerant, slac::Profile::Certified] {
        let mut config = slac::Config::default();
        config.profile = profile;
        let mut matched = 0;
        for Recording { name, file, .. } in CORPUS.iter() {
            for replayed in replay(file, config.clone()) {
                assert!(!replayed.is_missed(), "{name} under {profile:?}: {}", replayed.reason);
                matched += usize::from(replayed.verdict == Verdict::Matched);
            }
        }
        assert!(matched > 0);
        println!("{matched} matches under {profile:?}");
    }
}

#[test]
fn no_snap_length_and_no_single_direction_turns_a_real_match_into_a_failure() {
    for Recording { name, file, .. } in CORPUS.iter() {
        let (packets, attempts) = (crate::formats::read(&file[..]).0, script::inspect(file));
        let failures = attempts.iter().filter(|attempt| attempt.outcome.is_failure()).count();
        let matches = |attempts: &[captures::Attempt]| {
            attempts.iter().filter(|it| it.outcome == Outcome::Matched).count()
        };
        for snap_length in [64, 68, 72, 80, 96, 128] {
            let cut = script::inspect(&USUAL.cut_pcap(&packets, snap_length));
            assert_eq!(matches(&cut), matches(&attempts), "{name} at {snap_length} bytes");
            assert!(
                cut.iter().filter(|it| it.is_failure()).count() <= failures,
                "{name} at {snap_length} bytes"
            );
        }
        let matched = attempts.iter().filter(|it| it.outcome == Outcome::Matched && failures == 0);
        for deaf_to in matched.flat_map(|it| [Some(it.pev_mac), it.evse_mac]).flatten() {
            let half: Packets =
                packets.iter().filter(|(_, bytes)| bytes[6..12] != deaf_to.octets()).cloned().collect();
            for found in script::inspect(&script::pcapng(&half)) {
                // A request alone, as one of several before the answered one, is truly unanswered.
                let is_blamed = found.is_failure() && found.outcome != Outcome::Unanswered;
                assert!(!is_blamed, "{name} without {deaf_to}: {}", found.reason);
            }
        }
    }
}

/// The frame of each key that follows measurements, and their mean in each group, rounded down as
/// the recorded chargers do. Worked out without the inspector.
fn measured_matches(file: &[u8]) -> Vec<(u64, Vec<u8>)> {
    let mut reader = Reader::new(file).expect("a recording");
    let (mut profiles, mut matches) = (Vec::new(), Vec::new());
    while let Some(captured) = reader.next_frame().expect("memory") {
        let Ok(Frame { source, vlan, message, .. }) = Frame::decode(captured.bytes) else { continue };
        match message {
            Message::StartAttenCharInd(_) => profiles.retain(|&((car, _, _), _)| car != source),
            Message::AttenProfileInd(it) => {
                profiles.push(((it.pev_mac, captured.interface, vlan), it.groups))
            }
            Message::SlacMatchCnf(key) => {
                let own = profiles.extract_if(.., |(of, _)| *of == (key.pev_mac, captured.interface, vlan));
                let own: Vec<_> = own.map(|(_, groups)| groups).filter(|groups| !groups.is_empty()).collect();
                let mean =
                    |group: usize| own.iter().map(|it| usize::from(it[group])).sum::<usize>() / own.len();
                if !own.is_empty() {
                    matches.push((
                        captured.number,
                        (0..mme::ATTEN_GROUPS).map(|group| mean(group) as u8).collect(),
                    ));
                }
            }
            _ => {}
        }
    }
    matches
}

#[test]
fn replay_gives_no_key_to_a_car_that_went_to_a_neighbour() {
    let replayed = CORPUS.iter().flat_map(|recording| replay(&recording.file, slac::Config::default()));
    let elsewhere: Vec<_> = replayed
        .filter(|it| matches!(it.recorded.outcome, Outcome::ChoseOtherCharger | Outcome::Overheard))
        .collect();
    assert!(!elsewhere.is_empty());
    for Replayed { answers, recorded, .. } in &elsewhere {
        let has_key = answers.iter().any(|frame| matches!(frame.message, Message::SlacMatchCnf(_)));
        assert!(!has_key, "{} in frame {}", recorded.pev_mac, recorded.first_frame);
    }
    println!("{} attempts went to a neighbour", elsewhere.len());
}

type Spoil = fn(&mut Packets);

fn is(mmtype: MmType, bytes: &[u8]) -> bool {
    Header::parse(bytes).is_ok_and(|header| header.mmtype == mmtype)
}

fn lose_every(step: usize, mmtype: MmType, packets: &mut Packets) {
    let mut numbers = 1..;
    packets.retain(|(_, bytes)| !is(mmtype, bytes) || numbers.next().is_some_and(|number| number % step > 0));
}

/// What one car or capture does, any may do.
#[test]
fn every_match_survives_the_quirks_of_the_other_recordings() {
    let quirks: [(&str, Spoil); 9] = [
        ("doubled", |packets| *packets = packets.iter().flat_map(|it| [it.clone(), it.clone()]).collect()),
        ("garbage", |packets| packets.iter_mut().for_each(|(_, bytes)| bytes.extend([0xA5; 14]))),
        ("coarse clock", |packets| {
            packets
                .iter_mut()
                .for_each(|(time, _)| *time = Duration::from_millis(time.as_millis() as u64 / 10 * 10));
        }),
        ("twice as slow", |packets| packets.iter_mut().for_each(|(time, _)| *time *= 2)),
        ("counts upward", |packets| {
            for (_, bytes) in packets {
                let Ok(mut frame) = Frame::decode(bytes) else { continue };
                let Message::MnbcSoundInd(sound) = &mut frame.message else { continue };
                sound.count = 10_u8.wrapping_sub(sound.count);
                *bytes = frame.encode();
            }
        }),
        ("no key loading", |packets| lose_every(1, MmType::SET_KEY_REQ, packets)),
        ("no acknowledgement", |packets| lose_every(1, MmType::ATTEN_CHAR_RSP, packets)),
        ("lost sounds", |packets| lose_every(3, MmType::MNBC_SOUND_IND, packets)),
        ("lost profiles", |packets| lose_every(3, MmType::ATTEN_PROFILE_IND, packets)),
    ];
    let matches = |packets: &Packets| -> Vec<_> {
        let replayed = replay(&script::pcapng(packets), slac::Config::default()).into_iter();
        let matched = replayed.filter(|it| it.verdict == Verdict::Matched);
        matched.map(|it| (it.recorded.pev_mac, it.recorded.run_id, it.recorded.outcome)).collect()
    };
    let mut changed = Vec::new();
    for Recording { name, file, .. } in CORPUS.iter() {
        let (mut reader, mut original) = (Reader::new(&file[..]).expect("a recording"), Packets::new());
        while let Some(frame) = reader.next_frame().expect("memory") {
            original.push((frame.time, frame.bytes.to_vec()));
        }
        let expected = matches(&original);
        for (quirk, spoil) in quirks {
            let mut packets = original.clone();
            spoil(&mut packets);
            changed.extend((matches(&packets) != expected).then_some((name, quirk)));
        }
    }
    assert!(changed.is_empty(), "{changed:?}");
}

#[cfg(feature = "secure")]
#[test]
fn every_car_fares_as_before_if_security_is_preferred_and_is_turned_away_if_it_is_required() {
    use slac::secure::{Policy, TestPki};

    let mut matched = 0;
    for Recording { name, file, .. } in CORPUS.iter() {
        let with = |policy| {
            crate::secure::replay_with(file, slac::Config::default(), &TestPki::new(1).charger(policy))
        };
        let (plain, preferred, required) =
            (with(Policy::Off), with(Policy::Preferred), with(Policy::Required));
        for ((plain, preferred), required) in plain.iter().zip(preferred).zip(required) {
            let place = format!("{name}, frame {}", plain.recorded.first_frame);
            assert_eq!((preferred.verdict, &preferred.answers), (plain.verdict, &plain.answers), "{place}");
            assert!(required.answers.is_empty(), "{place}");
            if plain.verdict == Verdict::Matched {
                assert_eq!(required.verdict, Verdict::Failed(slac::Reason::SecurityRequired), "{place}");
                matched += 1;
            }
        }
    }
    assert!(matched > 0);
    println!("{matched} matches");
}
