//! What is malformed, foreign or idle gets an error or a close, and keeps nobody else out.

use mash::clock::DAY;
use mash::pki::{Credentials, ZoneType};
use mash::tls::Alpn;
use mash::wire::ids::feature;
use mash::wire::{Commissioning, InstallStatus, Message, Renewal, Response, Status};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::bench::{Bench, NONCE, START, Zone};

fn bad_frames() -> Vec<Vec<u8>> {
    let deep = [vec![0xa1, 1], vec![0x81; 8000], vec![0]].concat();
    let claims_to_be_huge = "a1015b7fffffffffffffff";
    let short = ["ff", "a1", "80", "a201010101", "a1616101", "a101f97e00", "a1010100", claims_to_be_huge];
    short.into_iter().map(|text| hex::decode(text).unwrap()).chain([deep]).collect()
}

#[tokio::test]
async fn malformed_cbor_is_answered_and_the_connection_stays() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    for frame in bad_frames() {
        line.write(&frame).await;
        let answer = line.next().await;
        assert!(
            matches!(
                answer,
                Some(Message::Response(Response { id: 0, status: Status::INVALID_PARAMETER, .. }))
            ),
            "{answer:?}"
        );
    }
    assert!(line.is_alive().await);
}

#[tokio::test]
async fn before_the_proof_anything_but_a_share_closes_the_connection() {
    let bench = Bench::new().await;
    let zone_ca = Some(bench.ca(ZoneType::Local).certificate().der().into());
    let skipping = Commissioning::Certificate(Renewal::Request { nonce: NONCE.into(), zone_ca });
    for frame in bad_frames().into_iter().chain([skipping.encode()]) {
        let mut line = bench.knock(Alpn::Unbound).await.unwrap().0;
        line.write(&frame).await;
        assert_eq!(line.read().await, None);
    }
}

#[tokio::test]
async fn a_frame_of_an_impossible_length_closes_the_connection() {
    let bench = Bench::new().await;
    let (zone, _) = bench.join(ZoneType::Local).await;
    for length in [0, 8193, u32::MAX] {
        let mut line = bench.connect(&zone).await;
        line.stream.write_all(&length.to_be_bytes()).await.unwrap();
        assert_eq!(line.read().await, None);
    }
}

#[tokio::test]
async fn foreign_expired_and_ca_certificates_get_no_session() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(ZoneType::Local).await;
    let ca = zone.ca.certificate().clone();
    let foreign = Zone { ca: bench.ca(ZoneType::Local), ..zone }.controller(START);
    let ca_key = serde_json::from_value(serde_json::to_value(&zone.ca).unwrap()["key"].take()).unwrap();
    for credentials in [
        Credentials { ca: ca.clone(), ..foreign },
        zone.controller(START - 366 * DAY),
        Credentials { ca: ca.clone(), certificate: ca, key: ca_key },
    ] {
        assert!(!bench.connect_as(&credentials, zone.id).await.unwrap().is_alive().await);
    }
    assert!(line.is_alive().await);
}

#[tokio::test]
async fn idle_connections_give_way_and_lock_out_neither_commissioning_nor_operation() {
    let bench = Bench::new().await;
    let ca = bench.ca(ZoneType::Local);
    let (mut line, request, _) = bench.begin(&ca).await;
    let mut idle = Vec::new();
    for _ in 0..100 {
        let mut tcp = bench.tcp().await;
        tcp.write_all(&[0x16, 3, 1]).await.unwrap();
        idle.push(tcp);
    }
    // Sixteen places, of which the exchange has one.
    for tcp in &mut idle[..85] {
        assert!(matches!(tcp.read(&mut [0]).await, Ok(0) | Err(_)));
    }
    let certificate = ca.issue_device(&request, request.device_id(), START).unwrap();
    assert_eq!(line.install(&certificate).await, InstallStatus::SUCCESS);
    bench.join(ZoneType::Grid).await.1.limit(0).await.unwrap();
}

#[tokio::test]
async fn an_idle_connection_is_closed_after_ten_seconds() {
    let bench = Bench::new().await;
    // The clock is stopped, and a blocking task keeps it from jumping ahead while we wait for a socket.
    tokio::time::pause();
    let (_hold, held) = std::sync::mpsc::channel::<()>();
    tokio::task::spawn_blocking(move || held.recv());
    let tcp = bench.tcp().await.into_std().unwrap();
    let is_open = async || {
        // The device works in order, so once it has served a newcomer it has done all that was due.
        bench.knock(Alpn::Bound).await.unwrap();
        tcp.peek(&mut [0]).is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
    };
    assert!(is_open().await);
    tokio::time::advance(std::time::Duration::from_millis(9990)).await;
    assert!(is_open().await);
    tokio::time::advance(std::time::Duration::from_millis(20)).await;
    assert!(!is_open().await);
}

#[tokio::test]
async fn subscriptions_are_bounded() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    assert_eq!(line.subscribe(feature::STATUS, 2000, 1000).await, Err(Status::RESOURCE_EXHAUSTED));
    for _ in 0..50 {
        line.subscribe(feature::STATUS, 0, 0).await.unwrap();
    }
    assert_eq!(line.subscribe(feature::STATUS, 0, 0).await, Err(Status::RESOURCE_EXHAUSTED));
}
