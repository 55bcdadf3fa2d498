//! The settings' ranges, and what they allow while no charger runs.

use mash_bridge::{Allowance, Rating, Settings};

fn settings(adjust: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    adjust(&mut settings);
    settings
}

fn offers(allowances: &[Allowance]) -> Vec<(u32, &'static str)> {
    allowances.iter().map(|one| (one.amperes, one.source.name())).collect()
}

#[test]
fn a_setting_out_of_range_is_refused_by_name() {
    type Set = fn(&mut Settings, u32);
    let own_current: Set = |all, value| {
        let mut rating = Rating::default();
        rating.max_current_a = Some(value);
        all.ratings.insert("a".into(), rating);
    };
    let cases: [(&str, Set, &[u32], &[u32]); 9] = [
        ("phases", |all, value| all.phases = value as u8, &[1, 3], &[0, 4]),
        ("max_current_a", |all, value| all.max_current_a = value, &[6, 5000], &[5, 5001]),
        ("max_current_a", own_current, &[6, 5000], &[5, 5001]),
        ("dc_power_w", |all, value| all.dc_power_w = Some(value), &[1000, 10_000_000], &[999, 10_000_001]),
        ("voltage_v", |all, value| all.voltage_v = value as u16, &[85, 600], &[84, 601]),
        ("frequency_hz", |all, value| all.frequency_hz = value as u8, &[45, 65], &[44, 66]),
        ("total_w", |all, value| all.total_w = Some(value), &[4140], &[4139]),
        ("failsafe_s", |all, value| all.failsafe_s = value, &[7200, 86_400], &[7199, 86_401]),
        ("phase_switch_s", |all, value| all.phase_switch_s = value, &[0, 3600], &[3601]),
    ];
    for (name, set, good, bad) in cases {
        let check = |value: &u32| settings(|all| set(all, *value)).check();
        assert!(good.iter().all(|value| check(value).is_ok()), "{name}");
        assert!(
            bad.iter().all(|value| check(value).is_err_and(|error| error.to_string().contains(name))),
            "{name}"
        );
    }
}

#[test]
fn the_fallback_is_the_failsafe_limit_or_the_least_current_within_the_total() {
    for (failsafe_w, total_w, expected) in [
        (None, None, [(6, "failsafe"); 3]),
        (Some(7000), None, [(10, "failsafe"); 3]),
        (None, Some(11_040), [(6, "failsafe"), (0, "total"), (6, "failsafe")]),
        (Some(7000), Some(11_040), [(8, "total"), (0, "total"), (8, "total")]),
    ] {
        let settings = settings(|all| (all.failsafe_w, all.total_w) = (failsafe_w, total_w));
        assert_eq!(offers(&settings.fallback(&["a", "b", "c"], &[2, 0])), expected);
    }
}

#[test]
fn unmanaged_connectors_share_the_total_in_the_order_in_which_their_cars_came() {
    let settings = settings(|all| (all.failsafe_w, all.total_w) = (Some(4200), Some(11_040)));
    for (in_use, expected) in [
        (&[1][..], [(0, "total"), (16, "rating"), (0, "total")]),
        (&[2, 0, 1], [(8, "total"), (0, "total"), (8, "total")]),
    ] {
        assert_eq!(offers(&settings.unmanaged(&["a", "b", "c"], in_use)), expected);
    }
}
