use mash::controller::admin::Permission;
use mash::controller::{Error, MemberState, Target};
use mash::discovery::Service;
use mash::pase;
use mash::pki::{VALIDITY, ZoneType};
use mash::qr::QrPayload;

use crate::admins::pair;
use crate::world::{Charger, PATIENCE, START, World, read_serial, store, until};

async fn labelled(world: &World, text: &str) -> Charger {
    let directory = world.directory();
    mash::device::provision(&store(&directory).unwrap(), text.parse::<QrPayload>().unwrap()).unwrap();
    world.charger_at(directory, |_| {}).await
}

#[tokio::test]
async fn tc_zone_add_1_direct_commissioning() {
    let world = World::new();
    let (zone, charger, id) = world.home().await;

    let member = zone.member(id).unwrap();
    assert_eq!((member.state, member.connected, member.bound), (MemberState::Member, true, true));
    assert_eq!((member.commissioned_at, member.certificate.expires_at), (START, START + VALIDITY));
    assert_eq!(member.description.serial_number, charger.serial);
    assert_eq!(member.description.endpoints.iter().map(|endpoint| endpoint.id).collect::<Vec<_>>(), [0, 1]);
    let joined = &charger.status().zones[0];
    assert_eq!((joined.id, joined.device_id), (zone.status().id, id));
    until("the window's record is withdrawn", || world.announced(Service::Commissionable).is_empty()).await;
    assert_eq!(world.reopen(zone.stop()).await.ids(), [id]);
}

#[tokio::test]
async fn tc_zone_add_2_an_admin_commissions_for_the_owner() {
    let world = World::new();
    let (mut zone, charger) = (world.zone(), world.charger().await);
    zone.start_serving().await;
    let admin = pair(&world, &zone, &[Permission::Commission]).await;

    let id = admin.commission(&charger.target(), &world.options()).await.unwrap();
    assert_eq!(zone.member(id).unwrap().state, MemberState::Member);
    assert_eq!(charger.status().zones[0].id, zone.status().id);
    zone.limit(id, 4_200_000).await;
    assert_eq!(charger.limit(), Some(4_200_000));

    let held = serde_json::to_value(&admin).unwrap();
    let fields: Vec<_> = held.as_object().unwrap().keys().collect();
    assert_eq!(fields, ["ca", "expires_at", "id", "owner", "permissions", "secret"], "an admin holds no key");
    assert_eq!(held["ca"], hex::encode(zone.ca().der()));
}

#[tokio::test]
async fn tc_zone_add_3_a_wrong_setup_code_fails_verification() {
    let world = World::new();
    let (zone, charger) = (world.zone(), labelled(&world, "MASH:1:7:20202021").await);

    let outcome = zone.commission(&Target::new("MASH:1:7:20202022".parse().unwrap())).await;
    assert!(matches!(outcome, Err(Error::Pase(pase::Error::VerificationFailed))), "{outcome:?}");
    assert!(zone.ids().is_empty() && charger.status().zones.is_empty());
    until("the device has counted the guess", || charger.status().failed_attempts == 1).await;
    zone.add(&charger).await;
}

#[tokio::test]
async fn tc_zone_add_4_two_devices_with_one_discriminator_are_told_apart() {
    let world = World::new();
    let zone = world.zone();
    let twins = [labelled(&world, "MASH:1:7:20202021").await, labelled(&world, "MASH:1:7:30303031").await];

    // Both wait each time, so in one of the two rounds the wrong twin is tried first.
    for (wanted, other) in [(&twins[0], &twins[1]), (&twins[1], &twins[0])] {
        until("both wait", || world.announced(Service::Commissionable).len() == 2).await;
        let member = zone.commission(&wanted.target()).await.unwrap();
        assert_eq!(member.description.serial_number, wanted.serial);
        assert!(other.status().zones.is_empty());
        zone.remove(member.id).await.unwrap();
    }
}

#[tokio::test]
async fn tc_zone_add_5_a_second_zone_is_active_beside_the_first() {
    let world = World::new();
    let (home, charger, at_home) = world.home().await;
    let first_link = home.link(at_home).await.unwrap();
    let grid = world.grid_zone();
    let at_grid = grid.add(&charger).await;

    let mut zones: Vec<_> =
        charger.status().zones.iter().map(|zone| (zone.zone_type, zone.connected)).collect();
    zones.sort_by_key(|(zone_type, _)| zone_type.priority());
    assert_eq!(zones, [(ZoneType::Grid, true), (ZoneType::Local, true)]);
    assert_eq!(read_serial(&first_link).await.unwrap(), charger.serial);
    home.limit(at_home, 8_000_000).await;
    assert_eq!(charger.limit(), Some(8_000_000));
    grid.limit(at_grid, 6_000_000).await;
    assert_eq!(charger.limit(), Some(6_000_000));
}

#[tokio::test]
async fn a_closed_window_is_named_as_the_cause() {
    let world = World::new();
    let (_home, charger, _) = world.home().await;
    let (grid, mut target) = (world.grid_zone(), charger.target());
    until("the window's record is withdrawn", || world.announced(Service::Commissionable).is_empty()).await;
    assert!(matches!(grid.commission(&target).await, Err(Error::NotFound(_))));
    target.address = Some(charger.address());
    assert!(matches!(grid.commission(&target).await, Err(Error::WindowClosed { .. })));
    assert!(grid.ids().is_empty());
}

#[tokio::test]
async fn a_device_that_joins_again_takes_the_place_of_its_old_entry() {
    let world = World::new();
    let (zone, charger, _) = world.home().await;
    let second = zone.add(&charger).await;
    assert_eq!(zone.ids(), [second]);

    charger.factory_reset().await.unwrap();
    let third = zone.add(&charger).await;
    assert_eq!(zone.ids(), [third]);
    let reasons: Vec<_> = zone.status().revoked.into_iter().map(|entry| entry.reason).collect();
    assert_eq!(reasons, ["recommissioned"; 2]);
}

#[tokio::test]
async fn claiming_the_serial_number_of_an_offline_member_does_not_evict_it() {
    let world = World::new();
    let (zone, charger, id) = world.home().await;
    let serial = charger.serial.clone();
    let link = zone.link(id).await.unwrap();
    charger.switch_off().await;
    link.ended().await;

    zone.add(&world.charger_at(world.directory(), |config| config.info.serial = serial).await).await;
    assert_eq!(zone.member(id).unwrap().state, MemberState::Member);
}

#[tokio::test]
async fn a_limit_that_has_not_been_read_yet_is_not_shown_as_none() {
    let world = World::new();
    let (mut zone, _charger, id) = world.home().await;
    zone.limit(id, 4_200_000).await;
    zone.start_serving().await;
    // Looks between any two steps of the owner, which a sleep would skip.
    let first_shown = async {
        while zone.member(id).unwrap().limits.is_empty() {
            tokio::task::yield_now().await;
        }
    };
    tokio::time::timeout(PATIENCE, first_shown).await.unwrap();
    assert_eq!(zone.member(id).unwrap().limits[0].effective_mw, Some(4_200_000));
}
