//! Captures that missed something, and sites with more than one modem, charger or car.

use captures::{Outcome, Report, Verdict};
use mme::*;
use serde_json::{Value, json};

use crate::script::*;

/// A made-up recording after a public one that was once explained wrongly.
fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("tests/fixtures/{name}.pcap")).expect("the fixture")
}

#[track_caller]
fn attempt(name: &str, index: usize, outcome: &str, words: &str) -> Value {
    let attempt = json(&fixture(name))["attempts"][index].take();
    assert_eq!(attempt["outcome"], outcome, "{attempt}");
    assert!(format!("{} {}", attempt["reason"], attempt["notes"]).contains(words), "{attempt}");
    attempt
}

fn replayed(name: &str) -> captures::Replayed {
    only(replay(&fixture(name), slac::Config::default()))
}

#[test]
fn a_chargers_modem_is_the_one_that_fits_its_report() {
    let near = attempt("far-modem-first", 0, "matched", "");
    assert_eq!((&near["measured_db"], &near["notes"]), (&json!(21.0), &json!([])));
    assert_eq!(replayed("far-modem-first").attenuation_db, Some(21.0));
    let far =
        attempt("matched-with-the-far-charger", 0, "matched", "16 dB better, so it is probably at the wrong");
    assert_eq!(far["notes"].as_array().map(Vec::len), Some(1));
}

#[test]
fn the_shape_of_a_report_tells_its_modem_when_an_offset_misleads() {
    let slope = |base: u8| (0..58).map(|group| base + group / 4).collect::<Vec<u8>>();
    let other =
        Script::good().keep(|_, frame| frame.source == MODEM).edit(MmType::ATTEN_PROFILE_IND, |_, frame| {
            *frame = Frame::new(BROADCAST, NEIGHBOUR, AttenProfileInd { pev_mac: CAR, groups: vec![27; 58] });
        });
    let own = (Script::good().edit(MmType::ATTEN_PROFILE_IND, set!(AttenProfileInd.groups = slope(30))))
        .edit(MmType::ATTEN_CHAR_IND, set!(AttenCharInd.groups = slope(20)));
    assert_eq!(json(&other.and(own).file())["attempts"][0]["chargers"][0]["modem"], MODEM.to_string());
}

#[test]
fn a_car_that_follows_answers_meant_for_another() {
    attempt("answers-meant-for-another-car", 0, "answered_other_car", "never confirmed this car");
    attempt("answers-meant-for-another-car", 1, "matched", "took these answers for its own");
}

#[test]
fn a_report_that_ends_before_its_counts_is_an_empty_one() {
    for index in [0, 1] {
        attempt("report-without-counts", index, "no_sounds", "02:00:00:00:00:e1 sent an empty report");
    }
}

#[test]
fn the_wait_before_the_plug_is_told_apart() {
    let found = attempt("asks-long-before-the-plug", 0, "matched", "asking for 49.0 s");
    assert_eq!(found["reason"], "The charger sent the key after 530 ms.");
    assert_eq!(found["waited_ms"], 49_000.0);
}

#[test]
fn the_key_of_a_match_opens_what_follows() {
    let report = json(&fixture("message-under-the-matched-key"));
    assert!(report["key_exchanges"][0]["messages"][0]["mmtype"].is_string(), "{report}");
}

#[test]
fn a_later_step_proves_an_earlier_one() {
    attempt("request-for-the-key-not-captured", 0, "matched", "lacks CM_SLAC_MATCH.REQ");
    assert_eq!(replayed("request-for-the-key-not-captured").verdict, Verdict::Matched);

    let keyless = || Script::good().without(MmType::SLAC_MATCH_CNF);
    let nmk = Nmk::new(KEY);
    let load = SetKeyReq::load_nmk(nmk.clone(), nmk.nid(SecurityLevel::SimpleConnect), [0; 4]);
    let linked = keyless().with(3000, CHARGER, MODEM, QcaLinkStatusCnf { status: 0, link: 1 });
    for script in [linked, keyless().with(1730, LOCAL_MODEM, CAR, load.clone())] {
        assert_eq!(script.then_silence().only_attempt().outcome, Outcome::Matched);
    }
    let gave_up = keyless().with(2400, LOCAL_MODEM, CAR, load);
    assert_eq!(gave_up.then_silence().only_attempt().outcome, Outcome::KeyWithheld);

    let mut packets = keyless().then_silence().packets();
    let ipv6 = [&CHARGER.octets()[..], &CAR.octets(), &[0x86, 0xDD], &[0; 46]].concat();
    packets.insert(packets.len() - 1, (packets[0].0 + std::time::Duration::from_secs(5), ipv6));
    assert_eq!(only(inspect(&pcapng(&packets))).outcome, Outcome::Matched);
}

#[test]
fn one_direction_blames_nobody() {
    let car =
        attempt("only-the-cars-half", 0, "not_recorded", "The charger's answers are not in the recording");
    assert_eq!((&car["gaps"], &car["failed"]), (&json!(["charger_not_recorded"]), &json!(false)));
    assert_eq!(attempt("only-the-chargers-half", 0, "matched", "")["gaps"], json!(["car_not_recorded"]));
    assert_eq!(attempt("good", 0, "matched", "")["gaps"], json!([]));
}

#[test]
fn a_capture_that_lost_frames_may_have_lost_the_key_too() {
    let keyless = || Script::good().without(MmType::SLAC_MATCH_CNF);
    for lost in [MmType::SLAC_PARM_CNF, MmType::MNBC_SOUND_IND, MmType::ATTEN_CHAR_IND] {
        assert_eq!(
            keyless().without(lost).then_silence().only_attempt().outcome,
            Outcome::NotRecorded,
            "{lost}"
        );
    }
    assert!(keyless().then_silence().only_attempt().reason.contains("unless the capture lost it"));
}

#[test]
fn a_snap_length_is_the_first_thing_said() {
    attempt("snap-length-96", 0, "matched", "snap length of 96 bytes");
    let text = report(&fixture("snap-length-96"), |output| Report::text(output));
    assert!(text.starts_with("The capture cut frames at its snap length of 96 bytes."), "{text}");
    assert_eq!(replayed("snap-length-96").verdict, Verdict::Matched);
}

#[test]
fn a_lost_request_makes_no_answer_late_and_no_run_id_wrong() {
    let request = || SlacParmReq { run_id: RUN, suites: None };
    let late = Script::good().without(MmType::SLAC_PARM_REQ).later(2000);
    let asking = late.with(1000, BROADCAST, CAR, request()).with(2000, BROADCAST, CAR, request());
    assert!(!asking.only_attempt().is_late());

    let before = SlacParmReq { run_id: OTHER_RUN, suites: None };
    let script = Script::good().without(MmType::SLAC_PARM_REQ).with(600, BROADCAST, CAR, before);
    let outcomes: Vec<_> = inspect(&script.file()).iter().map(|attempt| attempt.outcome).collect();
    assert_eq!(outcomes, [Outcome::Unanswered, Outcome::Matched]);
}

#[test]
fn a_confirmation_with_a_wrong_run_id_did_come() {
    let script = Script::good().before(MmType::START_ATTEN_CHAR_IND);
    let file = script.edit(MmType::SLAC_PARM_CNF, set!(SlacParmCnf.run_id = OTHER_RUN)).then_silence().file();
    let step = json!({"step": "confirmation", "message": "CM_SLAC_PARM.CNF", "from_frame": 2, "frame": 3, "ms": 5.0,
        "limit_ms": 200, "late": false, "wrong_run_id": true});
    assert_eq!(json(&file)["attempts"][0]["steps"], json!([step]));
    for text in
        [report(&file, |output| Report::text(output)), report(&file, |output| Report::html(output, ""))]
    {
        assert!(!text.contains("never") && text.contains("Mend the charger"), "{text}");
    }
}

#[test]
fn a_neighbours_car_that_asks_in_vain_is_no_failure() {
    let overheard = (Script::good().before(MmType::ATTEN_CHAR_IND).without(MmType::SLAC_PARM_CNF))
        .edit(MmType::ATTEN_PROFILE_IND, set!(AttenProfileInd.groups = vec![75; 58]));
    let asks = |script: Script, time| script.with(time, BROADCAST, CAR, SlacParmReq::default());
    let attempts = inspect(&asks(asks(overheard, 20_000), 200_000).then_silence().file());
    let found: Vec<_> = attempts.iter().map(|attempt| (attempt.outcome, attempt.is_failure())).collect();
    assert_eq!(
        found,
        [(Outcome::Overheard, false), (Outcome::Unanswered, false), (Outcome::Unanswered, true)]
    );
}
