//! The store: its format, its wear, damage, and a power cut at every step.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use keystore::PowerCut;
use mash::device::{Error, provision};
use mash::pki::ZoneType;
use mash::qr::QrPayload;
use mash::wire::ids::{device_info, feature};
use mash::wire::{InstallStatus, Map, Operation, Spelling, Status};
use tempfile::TempDir;

use crate::bench::{Bench, START, config, start, store, until};

/// Every write seals with a new nonce, so equal files mean that nothing was written.
fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap());
    entries
        .filter_map(|entry| Some((entry.file_name().into_string().unwrap(), fs::read(entry.path()).ok()?)))
        .collect()
}

/// Cuts the power at each step of `change` in turn. `change` says whether it was acknowledged, and `is_new`,
/// which insists on a whole state, whether it shows after the restart.
async fn at_every_step<Before, After>(
    prepare: impl AsyncFn(&Bench) -> Before,
    change: impl AsyncFn(&Bench, Before) -> (bool, After),
    is_new: impl AsyncFn(&Bench, After) -> bool,
) {
    let mut outcomes = Vec::new();
    for steps in 0.. {
        let bench = Bench::new().await;
        let before = prepare(&bench).await;
        let cut = PowerCut::after(steps, bench.folder.path());
        let (acknowledged, after) = change(&bench, before).await;
        let happened = cut.happened();
        drop(cut);
        let new = is_new(&bench.restart().await, after).await;
        assert!(new || !acknowledged, "acknowledged but lost, after {steps} steps");
        outcomes.push(new);
        if !happened {
            break;
        }
    }
    assert!(outcomes.is_sorted() && !outcomes[0] && outcomes[outcomes.len() - 1], "{outcomes:?}");
}

#[tokio::test]
async fn killed_during_commissioning() {
    at_every_step(
        async |_| (),
        async |bench, ()| {
            let (zone, status) = bench.try_join(bench.ca(ZoneType::Local)).await;
            (status == InstallStatus::SUCCESS, zone)
        },
        async |bench, zone| {
            let joined = !bench.device.status().zones.is_empty();
            if joined {
                drop(bench.connect(&zone).await)
            } else {
                drop(bench.join(ZoneType::Local).await)
            }
            joined
        },
    )
    .await;
}

#[tokio::test]
async fn killed_during_renewal() {
    at_every_step(
        async |bench| bench.join(ZoneType::Local).await,
        async |_, (zone, mut line)| {
            let request = line.request_renewal(Spelling::Reference).await;
            let new = zone.ca.issue_device(&request, zone.id, START).unwrap();
            (line.install(&new).await == InstallStatus::SUCCESS, (zone, line.shown, new))
        },
        async |bench, (zone, old, new)| {
            let shown = bench.connect(&zone).await.shown;
            assert!(shown == old || shown == Some(new));
            shown != old
        },
    )
    .await;
}

#[tokio::test]
async fn killed_during_removal() {
    at_every_step(
        async |bench| {
            let ((staying, mut grid), (zone, mut line)) =
                (bench.join(ZoneType::Grid).await, bench.join(ZoneType::Local).await);
            grid.limit(6_000_000).await.unwrap();
            line.limit(2_000_000).await.unwrap();
            (staying, zone, line)
        },
        async |_, (staying, zone, mut line)| {
            (line.ask(0, feature::DEVICE_INFO, zone.removal(Spelling::Text)).await.is_ok(), (staying, zone))
        },
        async |bench, (staying, zone)| {
            bench.connect(&staying).await;
            let removed = bench.connect_as(&zone.controller(START), zone.id).await.is_err();
            assert_eq!(bench.control().limit_mw, Some(if removed { 6_000_000 } else { 2_000_000 }));
            removed
        },
    )
    .await;
}

#[tokio::test]
async fn killed_during_a_factory_reset() {
    at_every_step(
        async |bench| {
            let label = Operation::Write(Map::new().with(device_info::LABEL, "Garage"));
            bench.join(ZoneType::Local).await.1.ask(0, feature::DEVICE_INFO, label).await.unwrap();
            bench.device.qr()
        },
        async |bench, old| (bench.device.factory_reset().await.is_ok(), old),
        async |bench, old| {
            let reset = bench.device.qr() != old;
            assert_eq!(bench.device.status().zones.is_empty(), reset);
            let read = Operation::Read(vec![device_info::LABEL]);
            let values = bench.join(ZoneType::Grid).await.1.ask(0, feature::DEVICE_INFO, read).await.unwrap();
            assert_eq!(values.text(device_info::LABEL), (!reset).then_some("Garage"));
            reset
        },
    )
    .await;
}

#[tokio::test]
async fn killed_during_a_tightening() {
    at_every_step(
        async |bench| bench.join(ZoneType::Local).await.1,
        async |bench, mut line| {
            let answer = line.limit(2_000_000).await;
            assert!(answer.is_ok() || answer == Err(Status::RESOURCE_EXHAUSTED));
            assert_eq!(bench.control().limit_mw, Some(2_000_000), "it binds, stored or not");
            (answer.is_ok(), ())
        },
        async |bench, ()| bench.control().limit_mw == Some(2_000_000),
    )
    .await;
}

#[tokio::test]
async fn nothing_is_written_while_nothing_tightens() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(ZoneType::Local).await;
    line.limit(2_000_000).await.unwrap();
    let before = files(bench.folder.path());
    let bench = bench.restart().await;
    let mut line = bench.connect(&zone).await;
    for milliwatts in [2_000_000, 9_000_000, 3_000_000, 5_000_000] {
        line.limit(milliwatts).await.unwrap();
    }
    assert_eq!(files(bench.folder.path()), before);

    bench.pass(600);
    until("the loosening is written", || {
        files(bench.folder.path())["settings.sealed"] != before["settings.sealed"]
    })
    .await;
    assert_eq!(bench.restart().await.control().limit_mw, Some(5_000_000));
}

#[tokio::test]
async fn secrets_are_sealed_and_leave_with_their_zone() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(ZoneType::Local).await;
    for content in files(bench.folder.path()).values() {
        let text = String::from_utf8_lossy(content);
        assert!(!text.contains(bench.device.qr().code.digits()) && !text.contains("\"key\""));
    }
    line.ask(0, feature::DEVICE_INFO, zone.removal(Spelling::Text)).await.unwrap();
    bench.device.stop().await;
    let identity = store(bench.folder.path()).unwrap().read("identity").unwrap().unwrap();
    assert!(identity.ends_with(br#""zones":[]}"#));
    assert_eq!(files(bench.folder.path()).into_keys().collect::<Vec<_>>(), [".lock", "identity.sealed"]);
}

#[tokio::test]
async fn a_damaged_or_newer_store_is_reported_and_kept() {
    for record in ["identity", "settings"] {
        for (content, problem) in
            [(None, "is damaged"), (Some("{\"version\":2}"), "newer release"), (Some("{"), "not understood")]
        {
            let folder = TempDir::new().unwrap();
            store(folder.path()).unwrap().write(record, content.unwrap_or("{}").as_bytes()).unwrap();
            if content.is_none() {
                fs::write(folder.path().join(format!("{record}.sealed")), "EVKS").unwrap();
            }
            let before = files(folder.path());
            let error = start(&config(), folder.path()).await.unwrap_err().to_string();
            assert!(error.contains(record) && error.contains(problem), "{error}");
            assert_eq!(files(folder.path()), before);
        }
    }
}

#[tokio::test]
async fn version_1_is_read() {
    let folder = TempDir::new().unwrap();
    for (record, content) in
        [("identity", include_str!("identity-v1.json")), ("settings", include_str!("settings-v1.json"))]
    {
        store(folder.path()).unwrap().write(record, content.as_bytes()).unwrap();
    }
    let device = start(&config(), folder.path()).await.unwrap();
    let zone = &device.status().zones[0];
    assert_eq!(*device.qr().text(), "MASH:1:1234:20202021");
    assert_eq!((zone.zone_type, zone.commissioned_at, zone.bound), (ZoneType::Grid, START, false));
    let control = device.control(1).unwrap();
    assert_eq!((control.limit_mw, control.current_ma[1]), (Some(4_200_000), Some(8000)));
    assert_eq!(zone.limits_mw, [Some(6_000_000), None]);
}

#[test]
fn manufacture_neither_replaces_a_code_nor_takes_a_weak_one() {
    let folder = TempDir::new().unwrap();
    let store = store(folder.path()).unwrap();
    assert!(matches!(provision(&store, "MASH:1:1:12345678".parse().unwrap()), Err(Error::Setting(_))));
    provision(&store, QrPayload::generate()).unwrap();
    assert!(matches!(provision(&store, QrPayload::generate()), Err(Error::Provisioned(_))));
}
