use mash::clock::DAY;
use mash::controller::{Error, Event, Link, MemberState};
use mash::pki::{self, VALIDITY};
use mash::tls;
use mash::wire::CertExpiring;
use mash::wire::ids::feature;
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::world::{START, World, assert_undisturbed, read_serial, report, until, watch};

fn public_key(link: &Link) -> Vec<u8> {
    X509Certificate::from_der(link.certificate().der()).unwrap().1.public_key().raw.to_vec()
}

fn assert_expired(outcome: Result<Link, Error>) {
    let refused = matches!(
        outcome,
        Err(Error::Tls(tls::Error::Certificate(pki::Error::Expired) | tls::Error::NoProtocol))
    );
    assert!(refused, "{outcome:?}");
}

#[tokio::test]
async fn tc_cert_renew_1_the_owner_renews_thirty_days_ahead() {
    let world = World::new();
    let (mut zone, charger, id) = world.home().await;
    let old_key = public_key(&zone.link(id).await.unwrap());
    zone.start_serving().await;
    let expiry = || zone.member(id).unwrap().certificate.expires_at;

    world.pass_days(334);
    zone.limit(id, 1_000_000).await;
    until("the owner has been at work", || {
        zone.member(id).unwrap().limits.iter().any(|one| one.own_mw.is_some())
    })
    .await;
    assert_eq!(expiry(), START + VALIDITY);
    world.pass_days(1);
    until("the member is renewed", || expiry() == START + 335 * DAY + VALIDITY).await;

    let zone = world.reopen(zone.stop()).await;
    let _charger = world.charger_at(charger.switch_off().await, |_| {}).await;
    let link = zone.link(id).await.unwrap();
    assert_eq!(link.certificate().not_after(), START + 335 * DAY + VALIDITY);
    assert_ne!(public_key(&link), old_key);
}

#[tokio::test]
async fn tc_cert_renew_2_the_session_and_its_subscriptions_continue() {
    let world = World::new();
    let (zone, _charger, id) = world.home().await;
    let link = zone.link(id).await.unwrap();
    let (mut limits, mut events) = (watch(&link, 1, feature::ENERGY_CONTROL).await, zone.events());
    world.pass_days(100);

    let (renewed, read_meanwhile) = tokio::join!(zone.renew(id), read_serial(&link));
    assert_ne!(renewed.unwrap().certificate.serial, link.certificate().serial());
    read_meanwhile.unwrap();
    assert_undisturbed(&link, &mut limits).await;
    assert!(matches!(events.try_recv(), Ok(Event::Renewed { .. })) && events.is_empty());
}

#[tokio::test]
async fn tc_cert_renew_3_the_device_warns_seven_days_ahead() {
    let world = World::new();
    let (zone, _charger, id) = world.home().await;
    let link = zone.link(id).await.unwrap();
    let mut info = watch(&link, 0, feature::DEVICE_INFO).await;

    // A warning on this day would be the first to arrive, and say 8.
    world.pass_days(357);
    read_serial(&link).await.unwrap();
    world.pass_days(1);
    let zone_id = zone.status().id.to_string();
    let warning = CertExpiring { zone_id, expires_at: START + VALIDITY, days_remaining: 7 };
    assert_eq!(report(&mut info, CertExpiring::from_values).await, warning);
}

#[tokio::test]
async fn tc_cert_renew_4_expiry_closes_the_connection_until_recommissioning() {
    let world = World::new();
    let (zone, charger, id) = world.home().await;
    // With a fresh certificate of its own, the controller is not the reason.
    world.pass_days(300);
    zone.renew_controller().unwrap();
    let link = zone.reconnect(id).await.unwrap();

    world.pass_days(66);
    until("the device closes", || !link.is_open()).await;
    assert_expired(zone.link(id).await);
    assert_eq!(zone.member(id).unwrap().state, MemberState::Expired);

    until("the window opens by itself", || charger.status().window_s.is_some()).await;
    let again = zone.add(&charger).await;
    assert_eq!((zone.ids(), charger.status().zones.len()), (vec![again], 1));
}

#[tokio::test]
async fn tc_cert_renew_5_grace_keeps_a_session_but_admits_no_new_one() {
    let world = World::new();
    let zone = world.zone();
    let start = async || world.charger_at(world.directory(), |config| config.grace_days = 7).await;
    let chargers = [start().await, start().await];
    let (rescued, neglected) = (zone.add(&chargers[0]).await, zone.add(&chargers[1]).await);
    let link = zone.link(neglected).await.unwrap();

    world.pass_days(365 + 6);
    let credentials = zone.credentials().unwrap();
    assert_expired(Link::connect(chargers[1].address(), &credentials, neglected, world.clock.now()).await);
    assert_eq!(read_serial(&link).await.unwrap(), chargers[1].serial);
    zone.renew(rescued).await.unwrap();

    world.pass_days(2);
    until("grace is over", || !link.is_open()).await;
    zone.reconnect(rescued).await.unwrap();
}

#[tokio::test]
async fn a_certificate_from_a_clock_that_was_ahead_is_replaced_once_the_clock_is_right() {
    let world = World::new();
    let (mut zone, _charger, id) = world.home().await;
    world.clock.set(START + 340 * DAY);
    let ahead = zone.renew(id).await.unwrap().certificate.expires_at;
    zone.credentials().unwrap();

    world.clock.set(START + DAY);
    assert!(zone.reconnect(id).await.unwrap().certificate().not_before() > START + DAY);
    let mut events = zone.events();
    zone.start_serving().await;
    until("the member is renewed", || matches!(events.try_recv(), Ok(Event::Renewed { .. }))).await;
    let link = zone.reconnect(id).await.unwrap();
    assert!(link.certificate().not_before() <= START + DAY);
    assert_eq!(link.certificate().not_after(), ahead);
}
