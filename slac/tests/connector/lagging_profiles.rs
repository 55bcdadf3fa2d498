//! Which sound a profile belongs to, and when the report leaves, if profiles are late, lost or Qualcomm's own.

use mme::MmType;
use slac::Reason;

use crate::bench::*;
use crate::sounding::{announced, vendor_profile};

fn bare_sounds(bench: &mut Bench, counts: impl IntoIterator<Item = u8>) {
    for count in counts {
        bench.wait(20);
        bench.bare_sound(CAR, count);
    }
}

/// Milliseconds from now to the report.
fn report_delay(bench: &mut Bench) -> u128 {
    let since = bench.now;
    bench.wait(1200);
    (bench.times_of(MmType::ATTEN_CHAR_IND)[0] - since).as_millis()
}

#[test]
fn a_sound_that_reaches_the_host_twice_keeps_its_one_profile() {
    let mut bench = announced();
    for count in (0..10).rev() {
        bare_sounds(&mut bench, [count]);
        bench.bare_sound(CAR, count);
        bench.profile(CAR, 20 + count);
    }
    assert_eq!(bench.measurement(), (10, 24));
}

#[test]
fn a_replayed_sound_loses_its_profile_even_while_another_is_awaited() {
    for (replayed, after_ms) in [(9, 0), (8, 10)] {
        let mut bench = announced();
        bench.sounds(CAR, [9], 40);
        bare_sounds(&mut bench, [8]);
        bench.wait(after_ms);
        bench.bare_sound(CAR, replayed);
        bench.profile(CAR, 1);
        bench.wait(600);
        assert_eq!(bench.reports()[0].groups[0], 40, "{replayed}");
    }
}

#[test]
fn a_late_profile_belongs_to_the_oldest_sound() {
    let mut bench = announced();
    bare_sounds(&mut bench, [9, 9]);
    bench.wait(20);
    bench.profile(CAR, 40);
    bench.profile(CAR, 1);
    bench.wait(600);
    assert_eq!(bench.measurement(), (1, 40));
}

#[test]
fn profiles_of_lost_sounds_count_even_if_they_are_all_alike() {
    let mut bench = announced();
    (0..10).for_each(|_| bench.profile(CAR, 25));
    assert_eq!(bench.measurement(), (10, 25));
}

#[test]
fn after_the_last_sound_a_lost_profile_is_awaited_for_60_ms() {
    let mut bench = announced();
    bare_sounds(&mut bench, [9]);
    bench.sounds(CAR, (0..9).rev(), 25);
    assert_eq!((report_delay(&mut bench), bench.reports()[0].num_sounds), (60, 9));
}

#[test]
fn profiles_that_begin_after_the_window_are_taken_while_they_keep_coming() {
    let mut bench = announced();
    bare_sounds(&mut bench, (1..10).rev());
    bench.wait(500);
    for db in [20, 30, 40] {
        bench.wait(40);
        bench.profile(CAR, db);
    }
    assert_eq!((report_delay(&mut bench), bench.reports()[0].groups[0]), (60, 30));
}

#[test]
fn qualcomms_own_profiles_end_a_run_as_promptly_as_others() {
    for (counts, delay_ms) in [(&[9, 5, 0], 60), (&[9, 8, 7], 540)] {
        let mut bench = announced();
        for &count in counts {
            bare_sounds(&mut bench, [count]);
            vendor_profile(&mut bench, 30);
            vendor_profile(&mut bench, 1);
        }
        assert_eq!((report_delay(&mut bench), bench.reports()[0].groups[0]), (delay_ms, 30));
    }
}

#[test]
fn qualcomms_own_profiles_count_if_every_sound_was_lost() {
    let mut bench = announced();
    (0..10).for_each(|_| vendor_profile(&mut bench, 30));
    assert_eq!((report_delay(&mut bench), bench.reports()[0].num_sounds), (60, 10));
}

#[test]
fn both_profiles_of_a_discarded_sound_are_discarded() {
    for counts_before in [&[][..], &[9]] {
        let mut bench = announced();
        bench.sounds(CAR, counts_before.iter().copied(), 40);
        bench.wait(20);
        bench.bare_sound(again(CAR, 1), 9);
        vendor_profile(&mut bench, 1);
        bench.profile(CAR, 1);
        bench.sounds(CAR, [1, 0], 40);
        assert_eq!(bench.measurement().1, 40);
    }

    let mut bench = announced();
    bare_sounds(&mut bench, [9, 9]);
    vendor_profile(&mut bench, 1);
    bench.wait(2000);
    assert_eq!(bench.failures(), [Reason::NoProfiles]);
}

#[test]
fn the_bench_setting_reports_at_the_windows_end_if_sounds_are_missing() {
    let mut bench = Bench::plugged_with(|config| config.bench_attenuation_db = Some(33));
    bench.announce(CAR);
    bare_sounds(&mut bench, [9, 8]);
    assert_eq!((report_delay(&mut bench), bench.reports()[0].num_sounds), (560, 2));
}

#[test]
fn a_car_that_reuses_its_run_id_is_measured_anew_only_after_a_new_request() {
    for (asks_again, first_count, expected) in [(true, 9, (3, 50)), (true, 7, (5, 38)), (false, 9, (4, 35))] {
        let mut bench = Bench::plugged();
        bench.request(CAR);
        bench.sounds(CAR, [9, 8], 20);
        bench.wait(20);
        if asks_again {
            bench.request(CAR);
        }
        bench.sounds(CAR, [first_count, 1, 0], 50);
        assert_eq!(bench.measurement(), expected);
    }
}
