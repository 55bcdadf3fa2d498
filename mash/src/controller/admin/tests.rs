//! What only a hand-made request can show. The rest of the admin's life is among the lifecycle tests.

use std::time::Duration;

use keystore::{StorageKey, Store};
use tempfile::TempDir;
use tokio::net::{TcpListener, TcpStream};

use super::message::Order;
use super::*;
use crate::controller::{Error, Event, Options, Owner, Target, ZoneSettings};
use crate::discovery::Discovery;
use crate::pki::{PrivateKey, ZoneType, signing_request};

struct Zone {
    owner: Owner,
    admin: Admin,
    options: Options,
    address: std::net::SocketAddr,
    _folder: TempDir,
}

async fn zone() -> Zone {
    let folder = TempDir::new().unwrap();
    let store = Store::open(folder.path(), &StorageKey::from_secret(b"test")).unwrap();
    let mut options = Options::new(Discovery::in_memory());
    options.browse_time = Duration::from_millis(100);
    let owner = Owner::create(store, &ZoneSettings::new("Home", ZoneType::Local), options.clone()).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, serving) = (listener.local_addr().unwrap(), owner.clone());
    tokio::spawn(async move { serving.serve(Some(listener)).await });
    tokio::task::yield_now().await;

    let mut events = owner.events();
    let target = Target::new(owner.invite(&Terms::new(&[Permission::Commission], 1)).unwrap());
    let (admin, _) = tokio::join!(Admin::pair(&target, "Phone", &options), async {
        assert_eq!(events.recv().await.unwrap(), Event::AdminAsks { name: "Phone".into() });
        owner.answer(true).unwrap();
    });
    Zone { owner, admin: admin.unwrap(), options, address, _folder: folder }
}

fn sign(csr: Vec<u8>) -> Order {
    Order::Sign { csr, address: "127.0.0.1:1".parse().unwrap(), zone_alias: None }
}

fn fresh_csr() -> Vec<u8> {
    signing_request(&PrivateKey::generate(), 1, 1, None).unwrap()
}

fn refusal<T: std::fmt::Debug>(outcome: Result<T, Error>) -> Refusal {
    match outcome {
        Err(Error::Admin(refusal)) => refusal,
        other => panic!("expected a refusal, got {other:?}"),
    }
}

#[tokio::test]
async fn a_request_cannot_be_replayed_on_its_own_or_another_connection() {
    let zone = zone().await;
    let mut first = zone.admin.connect(&zone.options).await.unwrap();
    let check = first.sign(&Order::Check);
    first.send(&check).await.unwrap();
    let unsent = first.sign(&sign(fresh_csr()));
    assert_eq!(refusal(first.send(&check).await), Refusal::Replayed);

    let mut second = zone.admin.connect(&zone.options).await.unwrap();
    second.ask(&Order::Check).await.unwrap();
    assert_eq!(refusal(second.send(&unsent).await), Refusal::Replayed);
    assert!(zone.owner.status().members.is_empty());
}

#[tokio::test]
async fn an_altered_request_is_refused() {
    let zone = zone().await;
    let mut conversation = zone.admin.connect(&zone.options).await.unwrap();
    let mut request = conversation.sign(&sign(fresh_csr()));
    let port = request.windows(11).position(|window| window == b"127.0.0.1:1").unwrap() + 10;
    request[port] = b'2';
    assert_eq!(refusal(conversation.send(&request).await), Refusal::Unknown);
    assert!(zone.owner.status().members.is_empty());
}

#[tokio::test]
async fn a_csr_for_another_key_is_refused() {
    let zone = zone().await;
    let (mut csr, other) = (fresh_csr(), fresh_csr());
    let point =
        |csr: &[u8]| csr.windows(4).position(|window| window == [0x03, 0x42, 0x00, 0x04]).unwrap() + 3;
    let start = point(&csr);
    csr[start..][..65].copy_from_slice(&other[point(&other)..][..65]);
    let outcome = zone.admin.connect(&zone.options).await.unwrap().ask(&sign(csr)).await;
    assert_eq!(refusal(outcome), Refusal::Request(crate::pki::Error::RequestSignature.to_string()));
    assert!(zone.owner.status().members.is_empty());
}

#[tokio::test]
async fn a_certificate_that_was_not_installed_is_revoked_and_its_csr_spent() {
    let zone = zone().await;
    let order = sign(fresh_csr());
    let mut conversation = zone.admin.connect(&zone.options).await.unwrap();
    conversation.ask(&order).await.unwrap();
    conversation.ask(&Order::Report { installed: false }).await.unwrap();
    assert!(refusal(conversation.ask(&order).await).to_string().contains("answered before"));
    let status = zone.owner.status();
    assert_eq!((status.members.len(), status.revoked.len()), (0, 1));
}

#[tokio::test]
async fn revocation_reaches_an_open_connection_and_strangers_do_not() {
    let zone = zone().await;
    let mut conversation = zone.admin.connect(&zone.options).await.unwrap();
    conversation.ask(&Order::Check).await.unwrap();
    let mut idle = Vec::new();
    for _ in 0..100 {
        idle.push(TcpStream::connect(zone.address).await.unwrap());
    }
    zone.admin.connect(&zone.options).await.unwrap().ask(&Order::Check).await.unwrap();
    zone.owner.revoke_admin(zone.admin.id()).unwrap();
    assert_eq!(refusal(conversation.ask(&Order::Check).await), Refusal::Revoked);
}
