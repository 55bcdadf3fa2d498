//! Three years of renewals, outages and restarts.

use mash::pki::RENEWAL_WINDOW;
use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::world::{START, World, until};

const MEMBERS: usize = 4;
/// An outage that covers the whole renewal window would lose the member, as the protocol intends.
const LONGEST_OUTAGE_DAYS: u64 = 25;

#[tokio::test]
async fn three_years_of_renewals_outages_and_restarts_lose_no_member() {
    let world = World::new();
    let mut dice = TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]);
    let (mut zone, mut chargers) = (world.zone(), Vec::new());
    for _ in 0..MEMBERS {
        let charger = world.charger().await;
        chargers.push((zone.add(&charger).await, charger));
        world.pass_days(40);
    }
    let (members, controller) = (zone.ids(), zone.status().controller_id);
    zone.start_serving().await;

    let mut outages = 0;
    while world.clock.now() < START + 3 * 366 * 86_400 + 160 * 86_400 {
        world.pass_days(dice.random_range(1..=3));
        // What has just fallen due is cut off after any number of its steps.
        for _ in 0..dice.random_range(0..12) {
            tokio::task::yield_now().await;
        }
        let mut dark = Vec::new();
        for (id, charger) in chargers.extract_if(.., |_| dice.random_ratio(1, 3)).collect::<Vec<_>>() {
            dark.push((id, charger.switch_off().await));
        }
        let owner = if dice.random_ratio(1, 3) { Err(zone.stop()) } else { Ok(zone) };
        outages += dark.len() + usize::from(owner.is_err());

        world.pass_days(dice.random_range(0..=LONGEST_OUTAGE_DAYS));
        for (id, directory) in dark {
            chargers.push((id, world.charger_at(directory, |_| {}).await));
        }
        zone = match owner {
            Ok(running) => running,
            Err(directory) => {
                let mut restarted = world.reopen(directory).await;
                restarted.start_serving().await;
                restarted
            }
        };
        let horizon = world.clock.now() + RENEWAL_WINDOW;
        until("every member is connected and renewed", || {
            let seen =
                zone.status().members.iter().all(|one| one.connected && one.certificate.expires_at > horizon);
            seen && chargers.iter().all(|(_, charger)| charger.status().zones[0].connected)
        })
        .await;
    }

    assert!(outages > 100, "only {outages} outages");
    assert_eq!((zone.ids(), zone.status().controller_id), (members, controller));
    for (id, charger) in &chargers {
        zone.limit(*id, 4_200_000).await;
        assert_eq!(charger.limit(), Some(4_200_000));
    }
}
