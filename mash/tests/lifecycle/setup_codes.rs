use mash::controller::{Error, Target};
use mash::qr::QrPayload;

use crate::world::{World, store};

#[tokio::test]
async fn tc_qr_gen_1_the_factory_code_is_there_at_every_boot() {
    let world = World::new();
    let (directory, label) = (world.directory(), QrPayload::generate());
    mash::device::provision(&store(&directory).unwrap(), label.clone()).unwrap();
    let charger = world.charger_at(directory, |_| {}).await;
    assert_eq!(charger.qr(), label);

    let _rebooted = world.charger_at(charger.switch_off().await, |_| {}).await;
    world.zone().commission(&Target::new(label.text().parse().unwrap())).await.unwrap();
}

#[tokio::test]
async fn tc_qr_gen_2_a_factory_reset_makes_a_new_code() {
    let world = World::new();
    let (zone, charger, _) = world.home().await;
    let mut old = charger.target();
    charger.factory_reset().await.unwrap();
    assert!(charger.status().zones.is_empty());
    assert_ne!(charger.qr().code, old.qr.code);

    old.address = Some(charger.address());
    assert!(matches!(zone.commission(&old).await, Err(Error::Pase(_))));
    let new = charger.target();
    let _rebooted = world.charger_at(charger.switch_off().await, |_| {}).await;
    zone.commission(&new).await.unwrap();
}

#[tokio::test]
async fn tc_qr_gen_3_each_device_makes_its_own_code_at_first_boot() {
    let world = World::new();
    let (one, other) = (world.charger().await, world.charger().await);
    let label = one.qr();
    assert_ne!(label.code, other.qr().code);
    assert!(label.code.is_allowed());
    assert_eq!(world.charger_at(one.switch_off().await, |_| {}).await.qr(), label);
}

#[tokio::test]
async fn tc_qr_gen_4_the_code_shows_on_request_in_the_window_for_two_minutes() {
    let world = World::new();
    let (_zone, charger, _) = world.home().await;
    assert!(charger.show_code().is_err(), "the window is closed");

    charger.open_window(None, None).unwrap();
    assert_eq!(charger.displayed_code(), None);
    charger.show_code().unwrap();
    world.clock.advance(119);
    assert_eq!(charger.displayed_code(), Some(charger.qr()));
    world.clock.advance(1);
    assert_eq!(charger.displayed_code(), None);
}
