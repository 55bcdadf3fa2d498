//! Sounds, profiles and the report.

use mme::{AttenProfileInd, BROADCAST, Message, MmType, QcaAttenProfileInd, StartAttenCharInd, Unknown};
use slac::{DropCause, Reason};

use crate::bench::*;

pub(crate) fn announced() -> Bench {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    bench
}

pub(crate) fn vendor_profile(bench: &mut Bench, db: u8) {
    bench.receive(BROADCAST, MODEM, QcaAttenProfileInd { pev_mac: CAR.pev_mac, groups: vec![db; 58] });
}

#[test]
fn the_report_is_the_mean_and_leaves_with_the_last_profile() {
    let mut bench = announced();
    bench.sounds(CAR, (5..10).rev(), 20);
    bench.sounds(CAR, (0..5).rev(), 31);
    assert_eq!(bench.times_of(MmType::ATTEN_CHAR_IND), [bench.now]);
    assert_eq!(bench.reports()[0].groups, [25; 58]);
}

#[test]
fn a_late_start_with_unusual_values_is_accepted_within_our_limits() {
    for (num_sounds, timeout, sounds, report_after) in
        [(5, 10, 5, 100), (10, 10, 9, 1000), (255, 255, 9, 1000)]
    {
        let mut bench = Bench::plugged();
        bench.request(CAR);
        bench.wait(400);
        let opened = bench.now;
        bench.receive(BROADCAST, CAR.pev_mac, StartAttenCharInd { num_sounds, timeout, ..start_of(CAR) });
        bench.sounds(CAR, (1..=sounds).rev(), 25);
        bench.wait(1000);
        assert_eq!(bench.times_of(MmType::ATTEN_CHAR_IND)[0], opened + millis(report_after));
    }
}

#[test]
fn the_first_start_opens_the_window_and_its_copies_change_nothing() {
    let mut bench = announced();
    let opened = bench.now;
    for _ in 0..2 {
        bench.wait(40);
        bench.start(CAR);
    }
    bench.sounds(CAR, [9, 8], 25);
    bench.start(CAR);
    bench.wait(500);
    assert_eq!(bench.times_of(MmType::ATTEN_CHAR_IND), [opened + millis(600)]);
    assert_eq!((bench.measurement(), bench.failures()), ((2, 25), vec![]));
    assert_eq!(bench.dropped(DropCause::UnknownRun), 0);
}

#[test]
fn sounds_count_even_if_every_start_was_lost() {
    let mut bench = Bench::plugged();
    bench.request(CAR);
    bench.sounds(CAR, (0..10).rev(), 25);
    assert_eq!(bench.measurement(), (10, 25));
}

#[test]
fn with_sounds_lost_the_report_states_the_true_count() {
    let mut bench = announced();
    bench.sounds(CAR, [8, 7, 4, 0], 25);
    assert_eq!(bench.measurement(), (4, 25));
}

#[test]
fn a_car_that_counts_upward_and_slowly_is_measured() {
    let mut bench = announced();
    bench.sounds(CAR, 0..10, 25);
    assert_eq!(bench.measurement(), (10, 25));

    let mut bench = announced();
    for count in 0..10 {
        bench.wait(45);
        bench.sounds(CAR, [count], 25);
    }
    assert_eq!(bench.measurement(), (9, 25));
    assert!(bench.ask_for_key(CAR).is_some());
}

#[test]
fn a_repeated_or_foreign_sound_is_discarded_with_its_profile() {
    let mut bench = announced();
    bench.sounds(again(CAR, 1), [9], 1);
    bench.sounds(CAR, (5..10).rev(), 40);
    bench.sounds(CAR, [7, 5], 1);
    bench.sounds(again(CAR, 1), [4], 1);
    bench.sounds(CAR, (0..5).rev(), 40);
    assert_eq!(bench.measurement(), (10, 40));
}

#[test]
fn profiles_may_be_doubled_early_or_all_late() {
    let mut doubled = announced();
    let mut early = announced();
    let mut late = announced();
    for count in (0..10).rev() {
        doubled.sounds(CAR, [count], 20 + count);
        doubled.profile(CAR, 20 + count);
        early.wait(20);
        early.profile(CAR, 20 + count);
        early.bare_sound(CAR, count);
        late.wait(20);
        late.bare_sound(CAR, count);
    }
    for db in 20..30 {
        late.wait(20);
        late.profile(CAR, db);
    }
    assert_eq!([doubled, early, late].map(|bench| bench.measurement()), [(10, 24); 3]);
}

#[test]
fn a_modem_that_measures_nothing_is_named_and_no_value_is_invented() {
    for sends_empty_profiles in [false, true] {
        let mut bench = announced();
        for count in (0..10).rev() {
            bench.bare_sound(CAR, count);
            if sends_empty_profiles {
                bench.receive(BROADCAST, MODEM, AttenProfileInd { pev_mac: CAR.pev_mac, groups: vec![] });
            }
        }
        bench.wait(1200);
        assert_eq!((bench.reports().len(), bench.failures()), (0, vec![Reason::NoProfiles]));
        assert_eq!(bench.ask_for_key(CAR), None);
    }
}

#[test]
fn a_bench_setting_stands_in_for_a_modem_that_cannot_measure() {
    let mut bench = Bench::plugged_with(|config| config.bench_attenuation_db = Some(12));
    bench.announce(CAR);
    (0..10).rev().for_each(|count| bench.bare_sound(CAR, count));
    bench.wait(100);
    assert_eq!(bench.measurement(), (10, 12));
}

#[test]
fn vendor_and_unknown_frames_between_sounds_and_profiles_disturb_nothing() {
    let mut bench = announced();
    for count in (0..10).rev() {
        bench.wait(20);
        bench.bare_sound(CAR, count);
        vendor_profile(&mut bench, 25);
        bench.receive(
            BROADCAST,
            MODEM,
            Message::Unknown(Unknown { mmtype: MmType(0xA22E), body: [1].as_slice().into() }),
        );
        bench.profile(CAR, 25);
    }
    assert_eq!((bench.measurement(), bench.dropped(DropCause::Unsupported)), ((10, 25), 10));
}

#[test]
fn qualcomms_own_profiles_serve_where_no_others_come() {
    let mut bench = announced();
    for count in (0..10).rev() {
        bench.wait(20);
        bench.bare_sound(CAR, count);
        vendor_profile(&mut bench, 33);
    }
    bench.wait(100);
    assert_eq!(bench.measurement(), (10, 33));
}

#[test]
fn only_our_own_modems_measurements_count() {
    let mut bench = announced();
    for count in (0..10).rev() {
        bench.wait(20);
        bench.bare_sound(CAR, count);
        bench.receive(BROADCAST, NEIGHBOUR, AttenProfileInd { pev_mac: CAR.pev_mac, groups: vec![5; 58] });
        bench.profile(CAR, 70);
    }
    assert_eq!((bench.measurement(), bench.dropped(DropCause::ForeignModem)), ((10, 70), 10));
}

#[test]
fn the_offset_and_the_delay_apply_to_the_report() {
    let mut bench = Bench::plugged_with(|config| {
        config.attenuation_offset_db = -30;
        config.report_delay = millis(45);
    });
    bench.sound_all(CAR, 25);
    assert_eq!(bench.ask_for_key(CAR), None);
    bench.wait(45);
    assert_eq!((bench.times_of(MmType::ATTEN_CHAR_IND), bench.measurement()), (vec![bench.now], (10, 1)));
}

#[test]
fn a_start_without_sounds_fails_with_its_own_reason() {
    let mut bench = announced();
    bench.wait(3000);
    assert_eq!(bench.failures(), [Reason::NoSounds]);
}
