use mash::controller::admin::{Permission, Refusal, Terms};
use mash::controller::{Error, Link, MemberState, Owner, Removal};
use mash::device::ControlState;
use mash::discovery::{Record, Service};
use mash::wire::ids::feature;
use mash::wire::{RemoveZone, Spelling, Status};

use crate::world::{World, assert_undisturbed, read_serial, released, until, watch};

#[tokio::test]
async fn tc_zone_remove_1_a_zone_removes_itself() {
    let world = World::new();
    let (zone, charger, id) = world.home().await;
    let link = zone.link(id).await.unwrap();

    assert_eq!(zone.remove(id).await.unwrap(), Removal::Done);
    until("the device closes", || !link.is_open()).await;
    assert!(world.reopen(zone.stop()).await.ids().is_empty());
    assert!(world.charger_at(charger.switch_off().await, |_| {}).await.status().zones.is_empty());
}

#[tokio::test]
async fn tc_zone_remove_2_without_its_last_zone_a_device_is_uncommissioned() {
    let world = World::new();
    let (zone, charger, id) = world.home().await;
    zone.limit(id, 4_200_000).await;
    assert_ne!(charger.control(1).unwrap().state, ControlState::Autonomous);

    zone.remove(id).await.unwrap();
    assert_eq!((charger.control(1).unwrap().state, charger.limit()), (ControlState::Autonomous, None));
    let announced =
        || [Service::Commissionable, Service::Operational].map(|kind| world.announced(kind).len());
    until("it is announced as new", || announced() == [1, 0]).await;
    assert!(
        Link::connect(charger.address(), &zone.credentials().unwrap(), id, world.clock.now()).await.is_err()
    );
    world.grid_zone().commission(&charger.target()).await.unwrap();
}

#[tokio::test]
async fn tc_zone_remove_3_the_other_zone_is_unaffected() {
    let world = World::new();
    let (home, charger, at_home) = world.home().await;
    let grid = world.grid_zone();
    let at_grid = grid.add(&charger).await;
    let link = grid.link(at_grid).await.unwrap();
    grid.limit(at_grid, 6_000_000).await;
    home.limit(at_home, 2_000_000).await;

    let foreign = RemoveZone { zone_id: grid.status().id.to_string(), spelling: Spelling::Text };
    let outcome =
        home.link(at_home).await.unwrap().request(0, feature::DEVICE_INFO, foreign.operation()).await;
    assert!(matches!(outcome, Err(Error::Status { status: Status::CONSTRAINT_ERROR, .. })), "{outcome:?}");
    home.remove(at_home).await.unwrap();

    assert_eq!(charger.limit(), Some(6_000_000));
    assert_eq!(read_serial(&link).await.unwrap(), charger.serial);
    until("one zone is announced", || {
        let records = world.announced(Service::Operational);
        matches!(records[..], [Record::Operational { device, zone_count: Some(1), .. }] if device == at_grid)
    })
    .await;
    grid.reconnect(at_grid).await.unwrap();
}

#[tokio::test]
async fn tc_zone_remove_4_an_offline_device_is_pending_until_it_appears_or_expires() {
    let world = World::new();
    let (zone, returning, first) = world.home().await;
    let gone = world.charger().await;
    let second = zone.add(&gone).await;
    let serials = [first, second].map(|id| zone.member(id).unwrap().certificate.serial);
    let (returning, _) = (returning.switch_off().await, gone.switch_off().await);
    for id in [first, second] {
        assert_eq!(zone.remove(id).await.unwrap(), Removal::Pending);
    }

    let mut zone = world.reopen(zone.stop()).await;
    assert_eq!(zone.member(first).unwrap().state, MemberState::PendingRemoval);
    assert!(matches!(zone.link(first).await, Err(Error::Revoked(_))));
    let listed: Vec<_> =
        zone.status().revoked.into_iter().map(|entry| (entry.serial, entry.reason)).collect();
    assert_eq!(listed, serials.map(|serial| (serial, "user_requested".into())));

    zone.start_serving().await;
    let returned = world.charger_at(returning, |_| {}).await;
    until("the one that returned is removed", || zone.ids() == [second]).await;
    assert!(returned.status().zones.is_empty());
    world.pass_days(366);
    until("the other has expired", || zone.ids().is_empty() && zone.status().revoked.is_empty()).await;
}

#[tokio::test]
async fn dissolving_waits_for_offline_members_and_then_erases_the_keys() {
    let world = World::new();
    let (mut zone, online, _) = world.home().await;
    let offline = world.charger().await;
    let absent = zone.add(&offline).await;
    let offline = offline.switch_off().await;
    let (_, token) = zone.grant_bearer("Backend", &Terms::new(&[Permission::Commission], 1)).unwrap();

    assert_eq!(zone.dissolve().await.unwrap(), [absent]);
    assert!(online.status().zones.is_empty());
    assert_eq!(zone.check_bearer(&token, Permission::Commission), Err(Refusal::Revoked));
    assert!(matches!(zone.commission(&online.target()).await, Err(Error::Dissolving)));

    zone.start_serving().await;
    let returned = world.charger_at(offline, |_| {}).await;
    until("the zone has ended", || zone.has_stopped_serving()).await;
    assert!(returned.status().zones.is_empty());
    let store = released(&zone.stop()).await;
    assert!(store.names().unwrap().is_empty());
    assert!(matches!(Owner::open(store, world.options()), Err(Error::NoZone)));
}

#[tokio::test]
async fn removing_one_member_leaves_the_others_connected() {
    let world = World::new();
    let (mut zone, _stays, staying) = world.home().await;
    let leaves = world.charger().await;
    zone.start_serving().await;
    let leaving = zone.add(&leaves).await;
    let link = zone.link(staying).await.unwrap();
    let mut limits = watch(&link, 1, feature::ENERGY_CONTROL).await;

    assert_eq!(zone.remove(leaving).await.unwrap(), Removal::Done);
    assert_eq!(zone.ids(), [staying]);
    assert_undisturbed(&link, &mut limits).await;
}
