use mash::clock::DAY;
use mash::controller::admin::{Permission, Refusal, Terms};
use mash::controller::{Error, Link, MemberState};
use mash::pki::{self, VALIDITY};
use mash::wire::ids::feature;
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::world::{START, World, assert_undisturbed, read_serial, until, watch};

#[test]
fn tc_ctrl_cert_1_it_is_made_with_the_zone() {
    let world = World::new();
    let zone = world.zone();
    let made = zone.status().controller;
    let own = zone.credentials().unwrap();
    assert_eq!((own.certificate.serial(), made.expires_at), (made.serial, START + VALIDITY));
    assert_eq!(own.certificate.verify(&zone.ca(), START), Ok(()));
    assert!(own.certificate.is_controller() && own.certificate.matches_key(&own.key));
    assert!(!zone.ca().matches_key(&own.key));

    let (_, x509) = X509Certificate::from_der(own.certificate.der()).unwrap();
    let (usage, purposes) = (x509.key_usage().unwrap().unwrap(), x509.extended_key_usage().unwrap().unwrap());
    assert!(usage.value.digital_signature() && usage.value.key_encipherment());
    assert!(purposes.value.client_auth && purposes.value.server_auth);
}

#[tokio::test]
async fn tc_ctrl_cert_2_a_restart_loads_the_same_one() {
    let world = World::new();
    let (zone, _charger, id) = world.home().await;
    let before = zone.credentials().unwrap().certificate;
    world.pass_days(334);

    let zone = world.reopen(zone.stop()).await;
    zone.link(id).await.unwrap();
    assert_eq!(zone.credentials().unwrap().certificate, before);
}

#[tokio::test]
async fn tc_ctrl_cert_3_it_is_renewed_with_25_days_left() {
    let world = World::new();
    let mut zone = world.zone();
    zone.start_serving().await;
    world.pass_days(340);

    let renewed = START + 340 * DAY + VALIDITY;
    until("it is renewed", || zone.status().controller.expires_at == renewed).await;
    assert_eq!(world.reopen(zone.stop()).await.status().controller.expires_at, renewed);
}

#[tokio::test]
async fn tc_ctrl_cert_4_renewing_it_disturbs_no_session() {
    let world = World::new();
    let mut zone = world.zone();
    world.pass_days(100);
    let charger = world.charger().await;
    let id = zone.add(&charger).await;
    let link = zone.link(id).await.unwrap();
    let mut limits = watch(&link, 1, feature::ENERGY_CONTROL).await;
    zone.start_serving().await;

    world.pass_days(240);
    until("it is renewed", || zone.status().controller.expires_at > START + VALIDITY).await;
    assert_undisturbed(&link, &mut limits).await;
    assert_eq!(zone.member(id).unwrap().certificate.serial, link.certificate().serial());
}

#[tokio::test]
async fn tc_ctrl_cert_5_the_key_changes_and_the_id_does_not() {
    let world = World::new();
    let (zone, _charger, id) = world.home().await;
    let old = zone.credentials().unwrap();
    zone.renew_controller().unwrap();
    let new = zone.credentials().unwrap().certificate;

    assert!(!new.matches_key(&old.key));
    assert_eq!(new.subject_key_id().unwrap(), old.certificate.subject_key_id().unwrap());
    assert_eq!([new.device_id(), old.certificate.device_id()], [Some(zone.status().controller_id); 2]);
    zone.reconnect(id).await.unwrap();
}

#[tokio::test]
async fn tc_ctrl_cert_6_a_new_ca_brings_a_new_one_and_voids_the_old() {
    let world = World::new();
    let (zone, charger, old_id) = world.home().await;
    let old = zone.credentials().unwrap();
    let (_, token) = zone.grant_bearer("Backend", &Terms::new(&[Permission::Commission], 1)).unwrap();

    assert_ne!(zone.replace_ca(99).unwrap(), old.ca.zone_id());
    let zone = world.reopen(zone.stop()).await;
    assert_eq!(old.certificate.verify(&zone.ca(), START), Err(pki::Error::OtherZone));
    assert_eq!(zone.credentials().unwrap().certificate.verify(&zone.ca(), START), Ok(()));
    assert_eq!(zone.check_bearer(&token, Permission::Commission), Err(Refusal::Revoked));
    assert_eq!(zone.member(old_id).unwrap().state, MemberState::OldCa);
    assert!(matches!(zone.renew(old_id).await, Err(Error::Invalid(_))));

    let id = zone.recommission(old_id, &charger.target()).await.unwrap().id;
    assert_eq!(zone.ids(), [id]);
    assert_eq!(charger.status().zones.iter().map(|held| held.id).collect::<Vec<_>>(), [zone.status().id]);
    // Whoever stole the old key would trust the new CA, and show a certificate from the old.
    let thief = pki::Credentials { ca: zone.ca(), ..old };
    let outcome =
        async { read_serial(&Link::connect(charger.address(), &thief, id, START).await?).await }.await;
    assert!(outcome.is_err());
}

#[tokio::test]
async fn with_its_window_open_a_member_joins_the_new_ca_before_it_leaves_the_old() {
    let world = World::new();
    let (zone, charger, old_id) = world.home().await;
    zone.replace_ca(20).unwrap();
    charger.open_window(None, None).unwrap();

    let mut wrong = charger.target();
    wrong.qr.code = "00000000".parse().unwrap();
    assert!(matches!(zone.recommission(old_id, &wrong).await, Err(Error::Pase(_))));
    assert_eq!((zone.ids(), charger.status().zones.len()), (vec![old_id], 1));
    let id = zone.recommission(old_id, &charger.target()).await.unwrap().id;
    assert_eq!((zone.ids(), charger.status().zones.len()), (vec![id], 1));
}
