//! How long the planner takes for a day of quarter hours.

use std::hint::black_box;
use std::time::Instant;

use mash_bridge::planner::{Demand, Period, Range, plan};

const SLOTS: u64 = 96;
const CONNECTORS: u64 = 32;
const SITES: u64 = 200;

/// Cars with 5 to 60 kWh to charge and 4 to 24 hours to do it, each with limits of its own.
pub(crate) fn planner() {
    for total_w in [None, Some(150_000), Some(60_000), Some(30_000)] {
        let time = |site: u64| {
            // A multiplicative hash stands in for dice, so that every run plans the same sites.
            let roll = |salt: u64, sides: u64| {
                ((site * 10_000 + salt).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40) % sides
            };
            let period = |slot| Period::new(900, Some(roll(slot * slot, 400) as i32 - 50), total_w);
            let demand = |car: u64| {
                let range = |slot: u64| Range::new(4140, 690, 690 * (5 + roll(car * 100 + slot / 8, 12)));
                let stay = 16 + roll(5000 + car * car, SLOTS - 15);
                Demand::new((5 + roll(7000 + car * car, 56)) * 3_600_000, (0..stay).map(range).collect())
            };
            let (periods, demands): (Vec<_>, Vec<_>) =
                ((0..SLOTS).map(period).collect(), (0..CONNECTORS).map(demand).collect());
            let started = Instant::now();
            black_box(plan(black_box(&periods), black_box(&demands)));
            started.elapsed()
        };
        let total = total_w.map_or("no total".into(), |watts| format!("a total of {} kW", watts / 1000));
        let what = format!("{SLOTS} slots for {CONNECTORS} connectors with {total}");
        crate::times::print_spread(&what, (0..SITES).map(time).collect());
    }
}
