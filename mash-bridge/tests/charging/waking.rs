//! When `Charger::changed` returns because time has passed.

use std::pin::{Pin, pin};
use std::task::{Context, Waker};

use crate::site::{HOUR, START, Site, mode};

/// Without a turn for the device's tasks, whose news would wake it too.
fn is_ready(future: Pin<&mut impl Future>) -> bool {
    future.poll(&mut Context::from_waker(Waker::noop())).is_ready()
}

fn wakes_after(site: &Site, seconds: u64) -> bool {
    site.allowance(0);
    site.clock.advance(seconds);
    is_ready(pin!(site.charger.changed()))
}

#[tokio::test]
async fn only_a_car_that_charges_towards_a_need_is_looked_at_every_minute() {
    for (need_wh, prices, is_watched) in
        [(Some(5000.0), [1, 9], true), (Some(5000.0), [9, 1], false), (None, [1, 9], false)]
    {
        let (mut site, zone) = Site::new(|_| {}).await;
        zone.mode(mode(3)).await;
        zone.prices(&prices).await;
        site.plug(0, need_wh, Some(START + 2 * HOUR));
        assert_eq!(
            [59, 1, 60].map(|seconds| wakes_after(&site, seconds)),
            [false, is_watched, is_watched],
            "{need_wh:?} {prices:?}"
        );
    }
}

#[tokio::test]
async fn whoever_waits_already_is_woken_once_for_a_deadline_that_a_report_brings() {
    let (site, _zone) = Site::new(|settings| settings.total_w = Some(12_000)).await;
    let mut facts = site.facts[0].clone();
    site.charger.report(0, facts.clone()).unwrap();
    site.allowance(0);
    let mut changed = pin!(site.charger.changed());
    assert!(!is_ready(changed.as_mut()));
    site.charger.report(0, facts.clone()).unwrap();
    assert!(!is_ready(changed.as_mut()), "nothing has changed");

    facts.pilot_unknown = true;
    site.charger.report(0, facts).unwrap();
    site.clock.advance(60);
    assert!(is_ready(changed));
    assert!(!wakes_after(&site, 0), "the deadline has been dealt with");
}
