//! The owner's and the admin's records. The keys in the fixtures were made for this test.

use keystore::Store;
use mash::controller::admin::{Admin, Permission, TokenKind};
use mash::controller::{Error, MemberState, Owner};
use serde_json::Value;

use crate::world::{START, World, released, store};

fn version_1(world: &World) -> Store {
    let store = store(&world.directory()).unwrap();
    let records: Value = serde_json::from_str(include_str!("records-v1.json")).unwrap();
    for (name, content) in records.as_object().unwrap() {
        store.write(name, content.to_string().as_bytes()).unwrap();
    }
    store
}

#[test]
fn records_of_version_1_stay_readable() {
    let world = World::new();
    let store = version_1(&world);
    let admin = Admin::load(&store).unwrap().unwrap();
    let owner = Owner::open(store, world.options()).unwrap();

    let zone = owner.status();
    assert_eq!((&*zone.name, zone.created_at, zone.revoked.len()), ("Home", START, 1));
    let members: Vec<_> = zone.members.iter().map(|one| (one.state, &*one.description.vendor)).collect();
    assert_eq!(members, [(MemberState::PendingRemoval, "Acme")]);
    assert_eq!((zone.admins[0].id, zone.admins[0].kind), (admin.id(), TokenKind::App));
    assert_eq!(admin.permissions(), [Permission::Commission]);
    owner.renew_controller().unwrap();
    assert_eq!(owner.credentials().unwrap().certificate.verify(&owner.ca(), START), Ok(()));
}

#[tokio::test]
async fn a_record_of_a_later_version_is_reported_and_kept() {
    let world = World::new();
    let store = version_1(&world);
    let (directory, later) = (store.dir().to_owned(), br#"{"version": 2, "content": []}"#);
    store.write("zone", later).unwrap();
    let error = Owner::open(store, world.options()).unwrap_err();
    assert!(matches!(&error, Error::Record { cause, .. } if cause.contains("version 2")), "{error}");
    assert_eq!(**released(&directory).await.read("zone").unwrap().unwrap(), *later);
}
