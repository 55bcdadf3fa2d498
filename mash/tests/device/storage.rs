//! The store: its format, its wear, damage, and a power cut at every step.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use keystore::{DiskCondition, PowerCut, SimulatedDisk, StorageKey};
use mash::device::{Error, provision};
use mash::pki::ZoneType;
use mash::qr::QrPayload;
use mash::wire::ids::{device_info, energy_control, feature};
use mash::wire::{InstallStatus, Map, Operation, Spelling, Status};
use tempfile::TempDir;

use crate::bench::{Bench, START, Zone, config, limit, start, store, until};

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

const BAD_RECORDS: [(Option<&str>, &str); 3] =
    [(None, "is damaged"), (Some("{\"version\":99}"), "newer release"), (Some("{"), "not understood")];

fn spoil(folder: &Path, record: &str, content: Option<&str>) {
    match content {
        Some(content) => assert!(store(folder).unwrap().write(record, content.as_bytes()).unwrap()),
        None => fs::write(folder.join(format!("{record}.sealed")), "EVKS").unwrap(),
    }
}

#[tokio::test]
async fn a_damaged_or_newer_identity_is_reported_and_kept() {
    for (content, problem) in BAD_RECORDS {
        let folder = TempDir::new().unwrap();
        spoil(folder.path(), "identity", content);
        let before = files(folder.path());
        let error = start(&config(), folder.path()).await.unwrap_err().to_string();
        assert!(error.contains("identity") && error.contains(problem), "{error}");
        assert_eq!(files(folder.path())["identity.sealed"], before["identity.sealed"]);
    }
}

/// Two zones, of which the grid's had set 6 kW. Also returns the record as it was.
async fn with_unreadable_limits(content: Option<&str>) -> (Bench, [Zone; 2], Vec<u8>) {
    let bench = Bench::new().await;
    let ((grid, mut line), (local, _)) =
        (bench.join(ZoneType::Grid).await, bench.join(ZoneType::Local).await);
    line.limit(6_000_000).await.unwrap();
    let Bench { device, config, folder } = bench;
    device.stop().await;
    let whole = files(folder.path()).remove("settings.sealed").unwrap();
    spoil(folder.path(), "settings", content);
    (Bench { device: start(&config, folder.path()).await.unwrap(), config, folder }, [grid, local], whole)
}

#[tokio::test]
async fn limits_that_cannot_be_read_hold_the_least_power_until_each_zone_has_spoken() {
    for (content, problem) in BAD_RECORDS {
        let (bench, [grid, local], _) = with_unreadable_limits(content).await;
        let spoilt = files(bench.folder.path()).remove("settings.sealed");
        assert!(bench.device.status().store_fault.unwrap().contains(problem));
        bench.connect(&local).await.limit(9_000_000).await.unwrap();
        assert_eq!(bench.device.status().store_fault, None);
        assert_eq!(files(bench.folder.path()).remove("settings.damaged"), spoilt);

        let bench = bench.restart().await;
        assert_eq!(bench.control().limit_mw, Some(1_400_000), "the grid's limit is still unknown");
        bench.connect(&grid).await.command(energy_control::CLEAR_LIMIT, Map::new()).await.unwrap();
        assert_eq!(bench.restart().await.control().limit_mw, Some(9_000_000));
    }
}

#[tokio::test]
async fn unknown_limits_end_with_the_failsafe_time_or_when_the_record_is_restored() {
    let (bench, [grid, _], _) = with_unreadable_limits(None).await;
    let _silent_but_connected = bench.connect(&grid).await;
    bench.pass(7199);
    assert_eq!(bench.control().limit_mw, Some(1_400_000));
    bench.pass(1);
    assert_eq!(bench.control().limit_mw, None);

    let (bench, _, whole) = with_unreadable_limits(None).await;
    fs::write(bench.folder.path().join("settings.sealed"), whole).unwrap();
    until("it is read again", || {
        bench.pass(1);
        bench.device.status().store_fault.is_none()
    })
    .await;
    assert_eq!(bench.control().limit_mw, Some(6_000_000));
}

#[tokio::test]
async fn a_loosening_that_lets_a_halted_load_run_is_stored_before_it_is_acknowledged() {
    use energy_control::*;
    let currents = |milliamperes| Map::new().with("phases", Map::new().with(0, milliamperes));
    for (halt, release) in [
        ((SET_LIMIT, limit(0, 3)), (CLEAR_LIMIT, Map::new())),
        ((SET_LIMIT, limit(1_000_000, 3)), (SET_LIMIT, limit(2_000_000, 3))),
        ((SET_CURRENT_LIMITS, currents(0)), (SET_CURRENT_LIMITS, currents(9000))),
        ((PAUSE, Map::new()), (RESUME, Map::new())),
    ] {
        let bench = Bench::new().await;
        let (_, mut line) = bench.join(ZoneType::Local).await;
        line.command(halt.0, halt.1).await.unwrap();
        line.command(release.0, release.1).await.unwrap();
        let summary = |control: mash::device::Control| (control.limit_mw, control.current_ma, control.paused);
        let before = summary(bench.control());
        assert_eq!(summary(bench.reboot(START).await.control()), before);
    }
}

#[tokio::test]
async fn a_limit_that_meets_a_full_disk_binds_and_is_stored_once_there_is_room() {
    let (disk, key, config) = (SimulatedDisk::default(), StorageKey::from_secret(b"key"), config());
    let start = async || {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let device = mash::device::Device::start(config.clone(), disk.open(&key), listener).unwrap();
        Bench { device, config: config.clone(), folder: TempDir::new().unwrap() }
    };
    let bench = start().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    disk.set_condition(DiskCondition::Full);
    assert_eq!(line.limit(2_000_000).await, Err(Status::RESOURCE_EXHAUSTED));
    assert_eq!(bench.control().limit_mw, Some(2_000_000));
    disk.set_condition(DiskCondition::Healthy);
    until("it is stored", || {
        bench.pass(1);
        bench.device.status().store_fault.is_none()
    })
    .await;

    disk.set_condition(DiskCondition::ReadOnly);
    let bench = start().await;
    assert_eq!(bench.control().limit_mw, Some(2_000_000));
    assert!(bench.device.status().store_fault.unwrap().contains("read-only"));
}

#[tokio::test]
async fn settings_of_version_2_are_read() {
    let folder = TempDir::new().unwrap();
    for (record, content) in
        [("identity", include_str!("identity-v1.json")), ("settings", include_str!("settings-v2.json"))]
    {
        store(folder.path()).unwrap().write(record, content.as_bytes()).unwrap();
    }
    let outlook = start(&config(), folder.path()).await.unwrap().outlook(1).unwrap();
    let limits: Vec<_> =
        outlook.controls.iter().map(|(from, control)| (from - START, control.limit_mw)).collect();
    assert_eq!(limits, [(0, Some(6_000_000)), (600, None), (900, Some(0)), (1800, None)]);
    assert_eq!((outlook.prices.unwrap().slots[1].price, outlook.currency.unwrap()), (-5, "EUR".into()));
    assert_eq!((outlook.mode.mode, outlook.mode.stop_delay_s), (mash::wire::ChargingMode::Scheduled, 20));
}

#[tokio::test]
async fn version_1_is_read() {
    let folder = TempDir::new().unwrap();
    for (record, content) in
        [("identity", include_str!("identity-v1.json")), ("settings", include_str!("settings-v1.json"))]
    {
        store(folder.path()).unwrap().write(record, content.as_bytes()).unwrap();
    }
    let config = config();
    let device = start(&config, folder.path()).await.unwrap();
    let zone = &device.status().zones[0];
    assert_eq!(*device.qr().text(), "MASH:1:1234:20202021");
    assert_eq!((zone.zone_type, zone.commissioned_at, zone.bound), (ZoneType::Grid, START, false));
    let control = device.control(1).unwrap();
    assert_eq!((control.limit_mw, control.current_ma[1]), (Some(4_200_000), Some(8000)));
    assert_eq!(zone.limits_mw, [Some(6_000_000), None]);
    for (seconds, limit) in [(599, Some(6_000_000)), (1, None)] {
        config.clock.advance(seconds);
        assert_eq!(device.status().zones[0].limits_mw[0], limit);
    }
}

#[test]
fn manufacture_neither_replaces_a_code_nor_takes_a_weak_one() {
    let folder = TempDir::new().unwrap();
    let store = store(folder.path()).unwrap();
    assert!(matches!(provision(&store, "MASH:1:1:12345678".parse().unwrap()), Err(Error::Setting(_))));
    provision(&store, QrPayload::generate()).unwrap();
    assert!(matches!(provision(&store, QrPayload::generate()), Err(Error::Provisioned(_))));
}
