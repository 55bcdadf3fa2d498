//! Simulated sites, recorded badly. No verdict may contradict what the simulator knows to have happened.

use std::sync::LazyLock;
use std::time::Duration;

use captures::{Attempt, Outcome};
use mme::{Frame, Header, MacAddr, Message, MmType, RunId};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use sim::{CarModel, Happening, Simulation};

use crate::formats::{Packets, USUAL};
use crate::script::{inspect, replay};

const START: Duration = Duration::from_secs(1_700_000_000);

/// What goes wrong at the site, as a message that never leaves its sender, and the verdict that is due.
const FAULTS: [(Option<MmType>, Outcome); 6] = [
    (None, Outcome::Matched),
    (Some(MmType::SLAC_PARM_CNF), Outcome::Unanswered),
    (Some(MmType::START_ATTEN_CHAR_IND), Outcome::NoSounding),
    (Some(MmType::ATTEN_CHAR_IND), Outcome::NoReport),
    (Some(MmType::SLAC_MATCH_REQ), Outcome::NotChosen),
    (Some(MmType::SLAC_MATCH_CNF), Outcome::KeyWithheld),
];

#[derive(Debug)]
struct Site {
    car: MacAddr,
    truth: Outcome,
    /// As the charger's host and as the car's saw it.
    taps: [(MacAddr, Packets); 2],
}

static SITES: LazyLock<Vec<Site>> = LazyLock::new(|| {
    let healthy = CarModel::all().map(|model| (model, FAULTS[0]));
    let faulty = FAULTS.into_iter().map(|fault| (CarModel::default(), fault));
    let sites = healthy.chain(faulty).zip(0..).flat_map(|((model, fault), seed)| {
        [false, true].map(|has_neighbour| simulate(seed, &model, fault, has_neighbour))
    });
    sites.collect()
});

fn simulate(
    seed: u64,
    model: &CarModel,
    (withheld, truth): (Option<MmType>, Outcome),
    has_neighbour: bool,
) -> Site {
    // Sounds without their start would count as sounding.
    let is_withheld = move |bytes: &[u8]| {
        let mmtype = Header::parse(bytes).ok().map(|header| header.mmtype);
        let is_sound =
            withheld == Some(MmType::START_ATTEN_CHAR_IND) && mmtype == Some(MmType::MNBC_SOUND_IND);
        is_sound || (withheld.is_some() && mmtype == withheld)
    };
    let mut sim = Simulation::new(seed);
    let charger = sim.add_charger(slac::Config::default()).expect("valid settings");
    let car = sim.add_car(model);
    sim.filter_line(move |_, _, frame| !is_withheld(frame));
    let mut records = sim.run_for(Duration::from_secs(12));
    if has_neighbour && withheld.is_none() {
        let neighbour = sim.add_charger(slac::Config::default()).expect("valid settings");
        let its_car = sim.add_car(&CarModel::default());
        records.extend(sim.run_for(Duration::from_secs(12)));
        sim.couple(its_car, charger, 70);
        sim.plug(its_car, neighbour, 25);
    }
    sim.plug(car, charger, 27);
    records.extend(sim.run_for(Duration::from_secs(25)));
    let is_match = |record: &&sim::Record| matches!(record.what, Happening::Charger(slac::Event::LinkUp(_)));
    assert_eq!(records.iter().filter(is_match).any(|it| it.station == charger), truth == Outcome::Matched);

    let taps = [charger, car].map(|station| {
        let own = records.iter().filter(|record| record.station == station);
        let frames = own.filter_map(|it| {
            Some((START + Duration::from_micros(it.time.as_micros()), it.frame()?.to_vec()))
        });
        (sim.address(station), frames.filter(|(_, bytes)| !is_withheld(bytes)).collect())
    });
    Site { car: sim.address(car), truth, taps }
}

#[derive(Clone, Debug)]
struct Mangling {
    site: usize,
    tap: usize,
    snap_length: Option<usize>,
    /// Keeps only what the host sent, or only what it received.
    only_sent: Option<bool>,
    /// For each frame in turn, whether it is lost.
    losses: Vec<bool>,
    /// Puts each direction on an interface of its own, and writes them in batches of this many milliseconds.
    batch_ms: Option<u64>,
    /// Splits the file before this frame, and joins the parts again as pcap and pcapng.
    seam: Option<usize>,
}

fn manglings() -> impl Strategy<Value = Mangling> {
    let losses = prop_oneof![Just(0.0), 0.02..0.4]
        .prop_flat_map(|share| prop::collection::vec(prop::bool::weighted(share), 211));
    let parts = (
        (0..SITES.len(), 0..2_usize),
        prop::option::weighted(0.4, 64..135_usize),
        prop::option::weighted(0.3, any::<bool>()),
        losses,
        prop::option::weighted(0.3, 50..20_000_u64),
        prop::option::weighted(0.3, 1..80_usize),
    );
    parts.prop_map(|((site, tap), snap_length, only_sent, losses, batch_ms, seam)| Mangling {
        site,
        tap,
        snap_length,
        only_sent,
        losses,
        batch_ms,
        seam,
    })
}

/// Whether losing this frame could leave a recording that another, faultless capture would also give:
/// nothing comes later that could show it to have been sent.
fn is_last_word(bytes: &[u8], site: &Site, is_at_car: bool) -> bool {
    let Ok(Frame { message, source, .. }) = Frame::decode(bytes) else { return false };
    match (site.truth, message) {
        (Outcome::Matched, Message::QcaLinkStatusCnf(status)) => status.link == 1,
        (Outcome::Matched, Message::SetKeyReq(_) | Message::SlacMatchReq(_)) => {
            is_at_car && source == site.car
        }
        (Outcome::NoSounding, Message::SlacParmCnf(_))
        | (Outcome::NoReport, Message::SlacParmReq(_) | Message::SlacParmCnf(_))
        | (Outcome::NotChosen, Message::AttenCharRsp(_))
        | (Outcome::KeyWithheld, Message::SlacMatchReq(_)) => true,
        (Outcome::NoReport, Message::MnbcSoundInd(sound)) => sound.count == 0,
        (Outcome::NoReport, Message::AttenProfileInd(_)) => true,
        _ => false,
    }
}

fn mangle(how: &Mangling) -> Vec<u8> {
    let site = &SITES[how.site];
    let (host, packets) = &site.taps[how.tap];
    let is_sent = |bytes: &[u8]| bytes[6..12] == host.octets();
    let kept = packets.iter().zip(how.losses.iter().cycle()).filter(|((_, bytes), is_lost)| {
        how.only_sent.is_none_or(|sent| sent == is_sent(bytes))
            && (!**is_lost || is_last_word(bytes, site, how.tap == 1))
    });
    let kept: Packets = kept.map(|(packet, _)| packet.clone()).collect();
    let snap_length = how.snap_length.unwrap_or(usize::MAX);
    let Some(batch_ms) = how.batch_ms else {
        let (first, second) = kept.split_at(how.seam.unwrap_or(0).min(kept.len()));
        let second: Vec<_> = second.iter().map(|packet| (0, packet.clone())).collect();
        return [USUAL.cut_pcap(first, snap_length), USUAL.interfaces(1, &second, snap_length)].concat();
    };
    let mut batched: Vec<_> =
        kept.into_iter().map(|packet| (u64::from(is_sent(&packet.1)), packet)).collect();
    batched.sort_by_key(|(interface, (time, _))| (time.as_millis() as u64 / batch_ms, *interface));
    USUAL.interfaces(2, &batched, snap_length)
}

fn verdicts(attempts: &[Attempt], site: &Site) -> Vec<(RunId, Outcome)> {
    let own = attempts.iter().filter(|attempt| attempt.pev_mac == site.car);
    own.map(|attempt| (attempt.run_id, attempt.outcome)).collect()
}

/// What is found in the whole recordings of each site.
static ORIGINALS: LazyLock<Vec<[Vec<Attempt>; 2]>> = LazyLock::new(|| {
    (0..SITES.len()).map(|site| [0, 1].map(|tap| inspect(&mangle(&whole(site, tap))))).collect()
});

fn whole(site: usize, tap: usize) -> Mangling {
    Mangling {
        site,
        tap,
        snap_length: None,
        only_sent: None,
        losses: vec![false],
        batch_ms: None,
        seam: None,
    }
}

/// Otherwise saying nothing would pass the test below.
#[test]
fn a_whole_recording_gives_the_truth() {
    for (index, site) in SITES.iter().enumerate() {
        let own = ORIGINALS[index][0]
            .iter()
            .find(|attempt| attempt.pev_mac == site.car)
            .expect("the car's attempt");
        assert_eq!(own.outcome, site.truth, "site {index}: {}", own.reason);
    }
}

/// Says what is untrue in the findings on a mangled recording.
fn contradiction(how: &Mangling) -> Option<String> {
    let (site, file) = (&SITES[how.site], mangle(how));
    let (attempts, original) = (inspect(&file), &ORIGINALS[how.site][how.tap]);
    let was_late = original.iter().any(Attempt::is_late);
    for attempt in &attempts {
        let is_true = match attempt.outcome {
            Outcome::Incomplete | Outcome::NotRecorded => true,
            // The neighbour's car matched next door.
            outcome if attempt.pev_mac != site.car => outcome != Outcome::Matched && !attempt.is_failure(),
            // Requests that lead to nothing look the same in one direction whether they were answered or not.
            Outcome::Unanswered if how.only_sent.is_some() => {
                matches!(site.truth, Outcome::Unanswered | Outcome::NoSounding)
            }
            outcome => outcome == site.truth,
        };
        if !is_true || (attempt.is_late() && !was_late) {
            let (outcome, late, frame) = (attempt.outcome, attempt.is_late(), attempt.first_frame);
            return Some(format!(
                "{outcome:?} for {:?}, late {late}, frame {frame}: {}",
                site.truth, attempt.reason
            ));
        }
    }
    // A match must be found whatever the cut, the order or the seam, and a failure whatever the order.
    let is_complete = how.only_sent.is_none() && !how.losses.contains(&true);
    let must_agree = site.truth == Outcome::Matched || (how.snap_length.is_none() && how.seam.is_none());
    if is_complete && must_agree && verdicts(&attempts, site) != verdicts(original, site) {
        return Some(format!("{:?} in place of {:?}", verdicts(&attempts, site), verdicts(original, site)));
    }
    let replayed =
        if site.truth == Outcome::Matched { replay(&file, slac::Config::default()) } else { Vec::new() };
    replayed
        .iter()
        .find(|replayed| replayed.is_missed())
        .map(|it| format!("replay: {} {}", it.reason, it.recorded.reason))
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000, rng_seed: RngSeed::Fixed(18), max_shrink_iters: 300, failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_verdict_contradicts_what_happened(how in manglings()) {
        prop_assert_eq!(contradiction(&how), None);
    }
}
