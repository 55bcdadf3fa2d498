use std::time::Duration;

use mash::device::Error;
use mash::pki::{self, DeviceId};
use mash::tls;
use mash::wire::ids::{device_info, feature};

use crate::world::{Charger, World, assert_undisturbed, watch};

async fn serial_of(asker: &Charger, id: DeviceId, at: Option<&Charger>) -> Result<String, Error> {
    let (address, wanted) = (at.map(|peer| peer.address()), vec![device_info::SERIAL_NUMBER]);
    let values = asker.read_peer(id, address, 0, feature::DEVICE_INFO, wanted).await?;
    Ok(values.text(device_info::SERIAL_NUMBER).unwrap().into())
}

#[tokio::test]
async fn tc_d2d_1_members_of_one_zone_find_verify_and_read_each_other() {
    let world = World::new();
    let (zone, one, first) = world.home().await;
    let other = world.charger().await;
    let second = zone.add(&other).await;
    let _stranger = world.home().await;
    let link = zone.link(second).await.unwrap();
    let mut limits = watch(&link, 1, feature::ENERGY_CONTROL).await;

    let peers = one.peers(Duration::from_millis(50)).await.unwrap();
    assert_eq!(peers.iter().map(|peer| peer.id).collect::<Vec<_>>(), [second]);
    assert_eq!(serial_of(&one, second, None).await.unwrap(), other.serial);
    assert_eq!(serial_of(&other, first, None).await.unwrap(), one.serial);
    assert_undisturbed(&link, &mut limits).await;
}

#[tokio::test]
async fn tc_d2d_2_a_member_of_another_zone_fails_verification() {
    let world = World::new();
    let ((_home, ours, _), (_next_door, theirs, id)) = (world.home().await, world.home().await);
    let outcome = serial_of(&ours, id, Some(&theirs)).await;
    assert!(
        matches!(outcome, Err(Error::Tls(tls::Error::Certificate(pki::Error::OtherZone)))),
        "{outcome:?}"
    );
}

#[tokio::test]
async fn tc_d2d_3_an_expired_peer_fails_verification() {
    let world = World::new();
    let (zone, current, first) = world.home().await;
    // Its clock stands still, so it goes on showing its certificate.
    let frozen = mash::clock::Clock::manual(world.clock.now());
    let stale = world.charger_at(world.directory(), |config| config.clock = frozen).await;
    let second = zone.add(&stale).await;
    assert_eq!(serial_of(&current, second, None).await.unwrap(), stale.serial);

    world.pass_days(340);
    zone.renew(first).await.unwrap();
    world.pass_days(26);
    let outcome = serial_of(&current, second, None).await;
    assert!(matches!(outcome, Err(Error::Tls(tls::Error::Certificate(pki::Error::Expired)))), "{outcome:?}");
}
