//! What an owner wants of its members, and what a failing disk does to an owner.

use keystore::{DiskCondition, SimulatedDisk, StorageKey};
use mash::controller::{Delivery, Error, Keeping, Owner, Subject, Target, Wish, ZoneSettings};
use mash::device::{Config, Device, Endpoint, Info, Limits};
use mash::pki::{DeviceId, ZoneType};
use serde_json::Value;

use crate::world::{Charger, START, World, listener, read_serial, until};

fn limit(watts: i64) -> Wish {
    Wish::Limit { milliwatts: watts * 1000, cause: 3, duration_s: None }
}

fn key() -> StorageKey {
    StorageKey::from_secret(b"wishes")
}

/// An owner on a disk that can fail, with one member.
async fn home(world: &World) -> (SimulatedDisk, Owner, Charger, DeviceId) {
    let (disk, charger) = (SimulatedDisk::default(), world.charger().await);
    let owner =
        Owner::create(disk.open(&key()), &ZoneSettings::new("Home", ZoneType::Local), world.options())
            .unwrap();
    let id = owner.commission(&charger.target()).await.unwrap().id;
    (disk, owner, charger, id)
}

async fn restart(world: &World, disk: &SimulatedDisk, owner: Owner) -> Owner {
    owner.disconnect().await;
    Owner::open(disk.open(&key()), world.options()).unwrap()
}

#[tokio::test]
async fn a_full_disk_keeps_no_member_out_of_reach_even_when_the_controllers_certificate_is_due() {
    let world = World::new();
    let (disk, owner, charger, id) = home(&world).await;
    disk.set_condition(DiskCondition::Full);
    world.pass_days(340);
    let owner = restart(&world, &disk, owner).await;
    let receipt = owner.want(id, &[1], limit(5000)).await.unwrap();
    assert_eq!(receipt.deliveries, [(1, Delivery::Acknowledged)]);
    assert!(matches!(receipt.keeping, Keeping::InMemory(_)));
    assert_eq!(charger.limit(), Some(5_000_000));
    assert!(owner.member(id).unwrap().problem.unwrap().contains("not stored"));
}

#[tokio::test]
async fn an_owner_on_a_read_only_disk_says_so_and_does_not_bring_back_the_looser_limit() {
    let world = World::new();
    let (disk, owner, charger, id) = home(&world).await;
    owner.want(id, &[1], limit(9000)).await.unwrap();
    disk.set_condition(DiskCondition::ReadOnly);
    assert!(matches!(owner.want(id, &[1], limit(5000)).await.unwrap().keeping, Keeping::Outdated(_)));
    restart(&world, &disk, owner).await.link(id).await.unwrap();
    assert_eq!(charger.limit(), Some(5_000_000));
}

#[tokio::test]
async fn a_refused_wish_leaves_the_earlier_one_standing_and_stops_no_other_endpoint() {
    let world = World::new();
    let (disk, owner, charger, id) = home(&world).await;
    let receipt = owner.want(id, &[9, 1], limit(5000)).await.unwrap();
    assert!(matches!(receipt.deliveries[..], [(9, Delivery::Refused(_)), (1, Delivery::Acknowledged)]));
    assert!(matches!(
        owner.want(id, &[1], limit(-1)).await.unwrap().deliveries[..],
        [(1, Delivery::Refused(_))]
    ));
    let wishes = restart(&world, &disk, owner).await.member(id).unwrap().wishes;
    assert_eq!(
        wishes.iter().map(|wish| (wish.endpoint, wish.milliwatts)).collect::<Vec<_>>(),
        [(1, Some(5_000_000))]
    );
    assert_eq!(charger.limit(), Some(5_000_000));
}

#[tokio::test]
async fn a_charger_whose_disk_is_full_is_limited_on_every_endpoint() {
    let (world, disk) = (World::new(), SimulatedDisk::default());
    let mut config = Config::new(Info::new("Acme", "Wallbox", "1"), world.options().discovery);
    config.clock = world.clock.clone();
    config.endpoints = vec![Endpoint::new(5).with_limits(Limits::new(11_000_000)); 2];
    let device = Device::start(config, disk.open(&key()), listener().await).unwrap();
    let zone = world.zone();
    let id = zone.commission(&Target::new(device.qr())).await.unwrap().id;
    disk.set_condition(DiskCondition::Full);
    let receipt = zone.want(id, &[1, 2], limit(5000)).await.unwrap();
    assert!(matches!(receipt.deliveries[..], [(1, Delivery::NotStored(_)), (2, Delivery::NotStored(_))]));
    assert_eq!([1, 2].map(|endpoint| device.control(endpoint).unwrap().limit_mw), [Some(5_000_000); 2]);
}

#[tokio::test]
async fn a_damaged_member_is_named_kept_and_in_nobodys_way() {
    let world = World::new();
    let (disk, owner, _charger, id) = home(&world).await;
    let second = world.charger().await;
    let other = owner.commission(&second.target()).await.unwrap().id;
    assert!(disk.flip_bit(&format!("member-{id}")));
    let owner = restart(&world, &disk, owner).await;
    assert_eq!(read_serial(&owner.link(other).await.unwrap()).await.unwrap(), second.serial);
    assert!(matches!(owner.link(id).await, Err(Error::UnreadableMember(..))));
    assert_eq!(owner.status().unreadable[0].id, id);
    assert_eq!(owner.dissolve().await.unwrap(), [id]);
    owner.erase().unwrap();
    assert_eq!(disk.open(&key()).names().unwrap(), [""; 0]);
}

#[tokio::test]
async fn recommissioning_succeeds_under_either_ca_and_keeps_the_limit() {
    for (replaces_ca, opens_window) in [(false, true), (false, false), (true, true), (true, false)] {
        let world = World::new();
        let (zone, charger, old) = world.home().await;
        zone.want(old, &[1], limit(5000)).await.unwrap();
        if replaces_ca {
            zone.replace_ca(20).unwrap();
        }
        if opens_window {
            charger.open_window(None, None).unwrap();
        }
        let member = zone.recommission(old, &charger.target()).await.unwrap();
        assert_eq!((zone.ids(), charger.status().zones.len()), (vec![member.id], 1));
        assert_eq!((charger.limit(), member.wishes.len()), (Some(5_000_000), 1));
    }
}

#[tokio::test]
async fn the_limits_of_all_32_endpoints_are_shown() {
    let world = World::new();
    let endpoints = vec![Endpoint::new(5).with_limits(Limits::new(11_000_000)); 32];
    let charger = world.charger_at(world.directory(), |config| config.endpoints = endpoints).await;
    let mut zone = world.zone();
    let id = zone.add(&charger).await;
    zone.start_serving().await;
    until("all are read", || zone.member(id).unwrap().limits.len() == 32).await;
    zone.want(id, &[32], limit(5000)).await.unwrap();
    zone.refresh(id).await.unwrap();
    assert_eq!(zone.member(id).unwrap().limits[31].effective_mw, Some(5_000_000));
}

#[tokio::test]
async fn wishes_of_version_1_stay_readable() {
    let world = World::new();
    let (disk, owner, charger, id) = home(&world).await;
    let records: Value = serde_json::from_str(include_str!("wishes-v1.json")).unwrap();
    let store = disk.open(&key());
    for (subject, record) in records.as_object().unwrap() {
        store.write(&format!("wish-{id}-{subject}"), record.to_string().as_bytes()).unwrap();
    }
    let owner = restart(&world, &disk, owner).await;
    let member = owner.member(id).unwrap();
    let wishes: Vec<_> =
        member.wishes.iter().map(|wish| (wish.subject, wish.milliwatts, wish.ends_at)).collect();
    let expected = [
        (Subject::Pause, None, None),
        (Subject::Limit, Some(4_200_000), Some(START + 3600)),
        (Subject::Constraints, None, Some(START + 1800)),
        (Subject::Setpoint, Some(7_000_000), None),
        (Subject::FailsafeLimit, Some(5_000_000), None),
        (Subject::FailsafeDuration, None, None),
        (Subject::Currency, None, None),
        (Subject::Prices, None, Some(START + 900)),
        (Subject::Mode, None, None),
    ];
    assert_eq!((wishes, member.problem), (expected.into(), None));
    owner.link(id).await.unwrap();
    assert_eq!(charger.limit(), Some(4_200_000));
}
