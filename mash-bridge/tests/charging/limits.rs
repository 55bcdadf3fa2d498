//! The zones' limits, the button, and what holds after a restart.

use mash_bridge::Facts;

use crate::site::Site;

#[tokio::test]
async fn the_most_limited_phase_sets_the_current() {
    let (mut site, zone) = Site::new(|settings| settings.total_w = Some(22_080)).await;
    site.plug(0, None, None);
    for (limits, amperes) in [([10, 16, 16], 10), ([16, 12, 8], 8), ([16, 5, 16], 0)] {
        zone.current_limits(limits).await;
        assert_eq!((site.offer(0).1, site.allowance(0).max_amperes), (amperes, amperes), "{limits:?}");
        assert!(amperes == 0 || site.offer(0).2 == "zone", "{limits:?}");
    }
}

#[tokio::test]
async fn a_limit_above_the_rating_counts_as_the_rating() {
    let (site, zone) = Site::new(|_| {}).await;
    zone.limit(20_000, 3).await;
    assert_eq!(site.offer(0), (3, 16, "rating"));
}

#[tokio::test]
async fn the_button_lifts_a_limit_until_the_next_unplug() {
    let (mut site, zone) = Site::new(|_| {}).await;
    zone.limit(5000, 3).await;
    site.plug(0, None, None);
    site.charger.set_override(0, true).unwrap();
    site.minutes(1, 1.0);
    assert_eq!(site.offer(0), (3, 16, "override"));
    site.report(0, |facts| *facts = Facts::default());
    assert_eq!(site.offer(0), (3, 7, "zone"));
}

#[tokio::test]
async fn a_current_limit_holds_after_a_restart() {
    let (site, zone) = Site::new(|_| {}).await;
    zone.current_limits([10; 3]).await;
    assert_eq!(site.restart(|_| {}).await.offer(0), (3, 10, "failsafe"));
}

#[tokio::test]
async fn an_orderly_stop_stores_a_limit_that_was_only_loosened() {
    let (site, zone) = Site::new(|_| {}).await;
    zone.limit(5000, 3).await;
    zone.limit(7000, 3).await;
    assert_eq!(site.restart(|_| {}).await.offer(0), (3, 10, "failsafe"));
}

#[tokio::test]
async fn limits_that_cannot_be_read_give_way_to_the_failsafe_limit_or_the_least_current() {
    for (failsafe_w, amperes) in [(None, 6), (Some(7000), 10)] {
        let (site, zone) = Site::new(|settings| settings.failsafe_w = failsafe_w).await;
        zone.limit(9000, 3).await;
        let site = site.restart(|disk| assert!(disk.flip_bit("settings"))).await;
        assert_eq!([site.offer(0), site.offer(1)], [(3, amperes, "failsafe"); 2]);
        site.charger.set_override(0, true).unwrap();
        assert_eq!(site.offer(0), (3, amperes, "failsafe"), "the button makes it no zone's limit");
    }
}
