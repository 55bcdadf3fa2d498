//! The window, the brake on guessing, and which zones and certificates get in.

use std::time::{Duration, Instant};

use mash::clock::DAY;
use mash::device::Error;
use mash::discovery::{Record, Service};
use mash::pase::Prover;
use mash::pki::{PrivateKey, ZoneType};
use mash::qr::{Discriminator, SetupCode};
use mash::tls::{self, Alpn};
use mash::wire::{Commissioning, ErrorCode, InstallStatus};

use crate::bench::{Bench, START, until};

fn refusal(answer: Option<Commissioning>) -> (ErrorCode, String, u32) {
    let Some(Commissioning::Error { code, text, retry_after_ms }) = answer else { panic!("{answer:?}") };
    (code, text, retry_after_ms)
}

/// Waits out the cooldown, as a controller would.
async fn guess_wrong(bench: &Bench) {
    let wrong: SetupCode = "00000000".parse().unwrap();
    loop {
        match bench.guess(&wrong).await.1 {
            Some(Commissioning::PaseComplete { code, .. }) => {
                return assert_eq!(code, ErrorCode::CONFIRMATION_FAILED);
            }
            other => tokio::time::sleep(Duration::from_millis(refusal(other).2.into())).await,
        }
    }
}

fn pairing_request(bench: &Bench, discriminator: Discriminator) -> mash::discovery::Announcement {
    let record =
        Record::PairingRequest { zone: "0011223344556677".parse().unwrap(), discriminator, name: None };
    bench.config.discovery.announce(record, 1).unwrap()
}

#[tokio::test]
async fn the_window_closes_after_its_time_and_its_record_goes() {
    let bench = Bench::new().await;
    let waiting = bench.config.discovery.browse(Service::Commissionable).unwrap();
    bench.pass(899);
    assert_eq!((bench.device.status().window_s, waiting.current().len()), (Some(1), 1));
    bench.pass(1);
    until("the record is withdrawn", || waiting.current().is_empty()).await;
    assert!(matches!(bench.knock(Alpn::Bound).await, Err(tls::Error::NoProtocol)));
    assert!(matches!(bench.device.open_window(Some(179), None), Err(Error::Setting(_))));
}

#[tokio::test]
async fn the_unbound_exchange_can_be_switched_off() {
    let bench = Bench::with(|config| config.allow_unbound = false).await;
    assert!(matches!(bench.knock(Alpn::Unbound).await, Err(tls::Error::NoProtocol)));
    assert!(bench.device.pics().contains("MASH.S.COMM.UNBOUND=0\n"));
    bench.knock(Alpn::Bound).await.unwrap();
}

#[tokio::test]
async fn guesses_meet_a_cooldown_and_from_the_fourth_a_delay_that_no_pairing_request_ends() {
    let bench = Bench::with(|config| config.allow_pairing_requests = true).await;
    for _ in 0..3 {
        guess_wrong(&bench).await;
    }
    bench.pass(900);
    let _request = pairing_request(&bench, bench.device.qr().discriminator);
    until("the request opens the window", || bench.device.status().window_s.is_some()).await;
    assert_eq!(bench.device.status().failed_attempts, 3);

    let started = Instant::now();
    guess_wrong(&bench).await;
    assert!(started.elapsed() > Duration::from_secs(1));
    assert_eq!(bench.device.status().failed_attempts, 4);
    bench.join(ZoneType::Local).await;
    assert_eq!(bench.device.status().failed_attempts, 0);
}

#[tokio::test]
async fn a_pairing_request_opens_nothing_unless_allowed() {
    let closed = Bench::new().await;
    let witness = Bench::with(|config| {
        (config.allow_pairing_requests, config.discovery) = (true, closed.config.discovery.clone());
    })
    .await;
    let _requests = [&closed, &witness].map(|bench| {
        bench.device.close_window();
        pairing_request(bench, bench.device.qr().discriminator)
    });
    until("the device that allows it has opened", || witness.device.status().window_s.is_some()).await;
    assert_eq!(closed.device.status().window_s, None);
}

#[tokio::test]
async fn one_exchange_runs_at_a_time_and_an_abandoned_one_counts_as_a_guess() {
    let bench = Bench::new().await;
    let code = bench.device.qr().code;
    let (mut first, binding) = bench.knock(Alpn::Bound).await.unwrap();
    let Ok(Commissioning::Parameters { salt, iterations }) =
        Commissioning::decode(&first.read().await.unwrap())
    else {
        panic!("no parameters");
    };
    let share = Prover::bound(&code, &salt, iterations, &binding).unwrap().share().into();
    first.exchange(Commissioning::PaseRequest { share }).await.unwrap();

    let busy = (ErrorCode::BUSY, "commissioning already in progress".into(), 85_000);
    assert_eq!(refusal(bench.guess(&code).await.1), busy);
    drop(first);
    assert_eq!(bench.device.status().failed_attempts, 1);
}

#[tokio::test]
async fn a_share_that_is_no_point_is_refused() {
    let bench = Bench::new().await;
    let mut line = bench.knock(Alpn::Unbound).await.unwrap().0;
    let answer = line.exchange(Commissioning::PaseRequest { share: vec![4; 65] }).await;
    assert_eq!((refusal(answer).0, line.read().await), (ErrorCode::AUTHENTICATION_FAILED, None));
}

#[tokio::test]
async fn the_first_certificate_must_be_for_our_key_from_that_ca_and_current() {
    let bench = Bench::new().await;
    let (ca, other) = (bench.ca(ZoneType::Local), bench.ca(ZoneType::Local));
    for case in 0..4 {
        let (mut line, request, _) = bench.begin(&ca).await;
        let id = request.device_id();
        let (certificate, expected) = match case {
            0 => (ca.issue_controller(&PrivateKey::generate(), id, START), InstallStatus::INVALID_NONCE),
            1 => (other.issue_device(&request, id, START), InstallStatus::INVALID_CERTIFICATE),
            2 => (ca.issue_device(&request, id, START - 366 * DAY), InstallStatus::INVALID_CERTIFICATE),
            _ => (ca.issue_device(&request, id, START + DAY), InstallStatus::INVALID_CERTIFICATE),
        };
        assert_eq!(line.install(&certificate.unwrap()).await, expected, "case {case}");
        assert!(bench.device.status().zones.is_empty());
    }
}

#[tokio::test]
async fn closing_the_window_or_a_reset_voids_an_exchange_that_has_proved_the_code() {
    let bench = Bench::new().await;
    let ca = bench.ca(ZoneType::Local);
    for reset in [false, true] {
        let (mut line, request, _) = bench.begin(&ca).await;
        if reset {
            bench.device.factory_reset().await.unwrap()
        } else {
            bench.device.close_window()
        }
        let certificate = ca.issue_device(&request, request.device_id(), START).unwrap();
        assert_eq!(line.install(&certificate).await, InstallStatus::INSTALL_FAILED);
        assert!(bench.device.status().zones.is_empty());
    }
}

#[tokio::test]
async fn the_user_can_keep_a_controller_from_calling_itself_the_grid() {
    let bench = Bench::new().await;
    bench.device.open_window(None, Some(ZoneType::Local)).unwrap();
    let (_, text, _) = refusal(bench.present(bench.ca(ZoneType::Grid).certificate()).await.1);
    assert_eq!(text, "the window is open for a LOCAL zone only");
}

#[tokio::test]
async fn five_zones_of_one_type_fit_unless_the_setting_says_one() {
    let bench = Bench::new().await;
    let mut zones = Vec::new();
    for _ in 0..5 {
        zones.push(bench.join(ZoneType::Local).await);
    }
    assert!(matches!(bench.device.open_window(None, None), Err(Error::Full)));
    for (_, line) in &mut zones {
        assert!(line.is_alive().await);
    }

    let strict = Bench::with(|config| config.one_zone_per_type = true).await;
    strict.join(ZoneType::Local).await;
    strict.device.open_window(None, None).unwrap();
    let answer = strict.present(strict.ca(ZoneType::Local).certificate()).await.1;
    assert_eq!(refusal(answer).0, ErrorCode::ZONE_TYPE_EXISTS);
    strict.join(ZoneType::Grid).await;
}

#[tokio::test]
async fn an_expired_zone_gives_up_its_slot() {
    let bench = Bench::with(|config| config.max_zones = 1).await;
    bench.join(ZoneType::Local).await;
    bench.pass(366 * DAY);
    let (zone, _line) = bench.join(ZoneType::Grid).await;
    assert_eq!(bench.device.status().zones.iter().map(|zone| zone.id).collect::<Vec<_>>(), [zone.alias]);
}
