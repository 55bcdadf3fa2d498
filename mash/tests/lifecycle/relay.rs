//! Someone on the path ends TLS on both sides, and passes every message on unchanged.

use std::net::SocketAddr;

use mash::controller::{Error, Removal, Target};
use mash::pase;
use mash::pki::Identity;
use mash::tls::{self, Alpn, Offer};
use tokio::net::TcpStream;

use crate::world::{Charger, START, World, listener};

async fn through_relay(charger: &Charger, protocol: Alpn) -> Target {
    let (near, device): (_, SocketAddr) = (listener().await, charger.address());
    let mut target = charger.target();
    target.address = Some(near.local_addr().unwrap());
    let commissioning = Some(Identity::commissioning(target.qr.discriminator, START).unwrap());
    tokio::spawn(async move {
        let offer = Offer { commissioning, protocols: vec![protocol], zones: Vec::new() };
        let Ok((mut victim, _)) = tls::accept(near.accept().await.unwrap().0, &offer, START).await else {
            return;
        };
        let far = TcpStream::connect(device).await.unwrap();
        let (mut device, ..) = tls::connect_commissioning(far, &[protocol]).await.unwrap();
        let _ = tokio::io::copy_bidirectional(&mut victim, &mut device).await;
    });
    target
}

#[tokio::test]
async fn a_relay_fails_against_the_bound_exchange() {
    let world = World::new();
    let (zone, charger) = (world.zone(), world.charger().await);
    let outcome = zone.commission(&through_relay(&charger, Alpn::Bound).await).await;
    assert!(matches!(outcome, Err(Error::Pase(pase::Error::VerificationFailed))), "{outcome:?}");
    assert!(zone.ids().is_empty() && charger.status().zones.is_empty());
}

#[tokio::test]
async fn a_relay_cannot_talk_the_owner_down_to_the_unbound_exchange() {
    let world = World::new();
    let (zone, charger) = (world.zone(), world.charger().await);
    let outcome = zone.commission(&through_relay(&charger, Alpn::Unbound).await).await;
    assert!(matches!(outcome, Err(Error::WindowClosed { unbound_allowed: false })), "{outcome:?}");
}

#[tokio::test]
async fn the_same_relay_passes_the_unbound_exchange_where_that_is_allowed() {
    let world = World::new();
    let (zone, charger) = (world.zone(), world.charger().await);
    let mut target = through_relay(&charger, Alpn::Unbound).await;
    target.allow_unbound = true;
    let member = zone.commission(&target).await.unwrap();
    assert!(!member.bound);
    assert_eq!(zone.remove(member.id).await.unwrap(), Removal::Done);
    assert!(charger.status().zones.is_empty());
}
