//! From the request to the key: which answers count, and when the car chooses.

use std::collections::BTreeSet;

use mme::{AttenCharInd, Message, RunId, SlacMatchCnf, SlacParmCnf};
use slac::car::{Event, Failure};

use crate::bench::{Bench, CHARGER, NEIGHBOUR, SOUNDING};

const OTHER_RUN: RunId = RunId([9; 8]);

#[test]
fn a_confirmation_of_another_run_starts_no_sounding() {
    let mut bench = Bench::new();
    bench.hear(CHARGER, SlacParmCnf { run_id: OTHER_RUN, ..bench.parameters() });
    bench.wait(600);
    assert_eq!(bench.events(), [Event::Failed(Failure::NoCharger)]);
}

#[test]
fn sounds_count_down_and_each_has_random_bytes_of_its_own() {
    let mut bench = Bench::new();
    bench.hear(CHARGER, bench.parameters());
    bench.wait(SOUNDING);
    let sound =
        |message| if let Message::MnbcSoundInd(it) = message { Some((it.count, it.random)) } else { None };
    let (counts, randoms): (Vec<_>, BTreeSet<_>) = bench.sent().into_iter().filter_map(sound).unzip();
    assert_eq!((counts, randoms.len()), ((0..10).rev().collect(), 10));
}

#[test]
fn a_report_before_the_first_sound_is_ignored() {
    let mut bench = Bench::new();
    bench.hear(CHARGER, bench.parameters());
    bench.wait(100);
    assert!(matches!(bench.sent().last(), Some(Message::StartAttenCharInd(_))));
    bench.hear(CHARGER, bench.report(20));
    assert_eq!((bench.sent(), bench.events()), (vec![], vec![]));
}

#[test]
fn a_report_on_another_car_or_run_is_ignored() {
    let mut bench = Bench::new().sounded(&[CHARGER]);
    bench.hear(CHARGER, AttenCharInd { pev_mac: NEIGHBOUR, ..bench.report(20) });
    bench.hear(CHARGER, AttenCharInd { run_id: OTHER_RUN, ..bench.report(20) });
    assert_eq!((bench.sent(), bench.events()), (vec![], vec![]));
}

#[test]
fn a_report_of_nothing_is_acknowledged_but_does_not_count() {
    let mut bench = Bench::new().sounded(&[CHARGER]);
    bench.hear(CHARGER, AttenCharInd { num_sounds: 0, ..bench.report(0) });
    bench.hear(CHARGER, AttenCharInd { groups: vec![], ..bench.report(0) });
    assert!(matches!(bench.sent()[..], [Message::AttenCharRsp(_), Message::AttenCharRsp(_)]));
    bench.wait(900);
    assert_eq!(bench.events(), [Event::Failed(Failure::NoReport)]);
}

#[test]
fn a_charger_that_repeats_itself_counts_once_and_does_not_delay_the_choice() {
    let mut bench = Bench::new().sounded(&[CHARGER, NEIGHBOUR]);
    bench.hear(CHARGER, bench.report(20));
    bench.hear(CHARGER, bench.report(20));
    assert!(matches!(bench.events()[..], [Event::Report { charger: CHARGER, .. }]));
    bench.hear(CHARGER, bench.parameters());
    bench.hear(NEIGHBOUR, bench.report(40));
    bench.wait(50);
    assert_eq!(bench.sent().pop(), Some(bench.key_request()));
}

#[test]
fn a_silent_charger_is_awaited_for_1200_ms_from_the_first_announcement() {
    let mut bench = Bench::new().sounded(&[CHARGER, NEIGHBOUR]);
    bench.hear(CHARGER, bench.report(20));
    bench.wait(50 + 1199 - SOUNDING);
    assert!(matches!(bench.sent()[..], [Message::AttenCharRsp(_)]));
    bench.wait(1);
    assert_eq!(bench.sent(), [bench.key_request()]);
}

#[test]
fn a_charger_is_taken_up_to_50_db_validated_up_to_60_and_refused_beyond() {
    assert!(matches!(Bench::new().chosen_at(50).sent()[..], [Message::SlacMatchReq(_)]));
    for db in [51, 60] {
        assert!(matches!(Bench::new().chosen_at(db).sent()[..], [Message::ValidateReq(_)]), "{db} dB");
    }
    assert_eq!(Bench::new().chosen_at(61).events(), [Event::Failed(Failure::TooFaint)]);
}

#[test]
fn only_the_chosen_chargers_key_for_this_car_and_run_is_taken() {
    let mut bench = Bench::new().chosen_at(20);
    bench.hear(NEIGHBOUR, bench.key());
    bench.hear(CHARGER, SlacMatchCnf { pev_mac: NEIGHBOUR, ..bench.key() });
    bench.hear(CHARGER, SlacMatchCnf { run_id: OTHER_RUN, ..bench.key() });
    assert_eq!(bench.events(), []);
    bench.hear(CHARGER, bench.key());
    assert!(matches!(bench.events()[..], [Event::Matched { charger: CHARGER, .. }]));
}
