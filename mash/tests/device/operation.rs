//! Who may do what on an operational connection.

use mash::clock::DAY;
use mash::pki::{PrivateKey, ZoneType};
use mash::wire::ids::{device_info, energy_control, feature, global};
use mash::wire::*;

use crate::bench::{Bench, NONCE, START};

#[tokio::test]
async fn a_second_connection_replaces_its_own_zones_and_never_becomes_another_zones() {
    let bench = Bench::new().await;
    let (grid, mut grid_line) = bench.join(ZoneType::Grid).await;
    grid_line.limit(4_200_000).await.unwrap();
    drop(grid_line);
    let (local, mut first) = bench.join(ZoneType::Local).await;

    // Even a client that asks for the grid's certificate is served as what its own says.
    let mut disguised = local.controller(START);
    disguised.ca = grid.ca.certificate().clone();
    let mut second = bench.connect_as(&disguised, grid.id).await.unwrap();
    assert_eq!(second.energy(energy_control::MY_CONSUMPTION_LIMIT).await, Value::Null);
    second.command(energy_control::CLEAR_LIMIT, Map::new()).await.unwrap();
    let removal = second.ask(0, feature::DEVICE_INFO, grid.removal(Spelling::Reference)).await;
    assert_eq!((removal, bench.control().limit_mw), (Err(Status::CONSTRAINT_ERROR), Some(4_200_000)));
    assert_eq!((first.next().await, first.next().await), (Some(Message::Control(Control::Close)), None));
}

#[tokio::test]
async fn another_member_reads_but_neither_displaces_the_controller_nor_has_its_rights() {
    let bench = Bench::new().await;
    let (zone, mut controller) = bench.join(ZoneType::Local).await;
    let mut peers = Vec::new();
    for _ in 0..5 {
        let mut peer = bench.connect_as(&zone.member(START), zone.id).await.unwrap();
        assert_eq!(peer.energy(energy_control::ACCEPTS_LIMITS).await, true.into());
        peers.push(peer);
    }
    assert!(!peers[0].is_alive().await, "the oldest of five has given way");

    let peer = &mut peers[1];
    assert_eq!(peer.limit(0).await, Err(Status::NOT_AUTHORIZED));
    for operation in
        [zone.removal(Spelling::Text), Operation::Write(Map::new().with(device_info::LABEL, "x"))]
    {
        assert_eq!(peer.ask(0, feature::DEVICE_INFO, operation).await, Err(Status::NOT_AUTHORIZED));
    }
    let renewal = Message::Renewal(Renewal::Request { nonce: NONCE.into(), zone_ca: None }, Spelling::Text);
    let refused = Renewal::Ack { status: InstallStatus::CSR_FAILED, sequence: 2 };
    assert_eq!(peer.say(renewal).await, Some(Message::Renewal(refused, Spelling::Text)));
    assert!(controller.is_alive().await);
}

#[tokio::test]
async fn removal_takes_either_id_and_answers_in_the_spelling_asked() {
    let bench = Bench::new().await;
    for (spelling, by_alias) in
        [(Spelling::Reference, true), (Spelling::Text, true), (Spelling::Reference, false)]
    {
        let (zone, mut line) = bench.join(ZoneType::Local).await;
        let zone_id = if by_alias { zone.alias } else { zone.ca.certificate().zone_id() }.to_string();
        let answer = line.ask(0, feature::DEVICE_INFO, RemoveZone { zone_id, spelling }.operation()).await;
        let expected = match spelling {
            Spelling::Reference => (Ok(Map::new().with("removed", true)), None),
            Spelling::Text => (Ok(Map::new().with(1, true)), Some(Message::Control(Control::Close))),
        };
        assert_eq!((answer, line.next().await), expected);
        assert!(bench.device.status().zones.is_empty());
    }
}

#[tokio::test]
async fn renewal_checks_key_issuer_dates_and_name_in_either_spelling() {
    let bench = Bench::new().await;
    let (zone, mut line) = bench.join(ZoneType::Local).await;
    for (spelling, day) in [(Spelling::Reference, START + DAY), (Spelling::Text, START + 2 * DAY)] {
        bench.pass(DAY);
        let request = line.request_renewal(spelling).await;
        let good = zone.ca.issue_device(&request, zone.id, day).unwrap();
        for (certificate, expected) in [
            (zone.ca.issue_controller(&PrivateKey::generate(), zone.id, day), InstallStatus::INVALID_NONCE),
            (
                bench.ca(ZoneType::Local).issue_device(&request, zone.id, day),
                InstallStatus::INVALID_CERTIFICATE,
            ),
            (zone.ca.issue_device(&request, zone.id, day - 366 * DAY), InstallStatus::INVALID_CERTIFICATE),
            (zone.ca.issue_device(&request, request.device_id(), day), InstallStatus::INVALID_CERTIFICATE),
            (Ok(good.clone()), InstallStatus::SUCCESS),
            (Ok(good.clone()), InstallStatus::INSTALL_FAILED),
        ] {
            let install = Renewal::Install { certificate: certificate.unwrap().der().into(), sequence: 2 };
            let answer = Renewal::Ack { status: expected, sequence: 2 };
            assert_eq!(
                line.say(Message::Renewal(install, spelling)).await,
                Some(Message::Renewal(answer, spelling))
            );
        }
        assert_eq!(bench.device.status().zones[0].expires_at, good.not_after());
    }
}

#[tokio::test]
async fn each_wrong_request_gets_its_status() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    let write = |id: u16, value: Value| Operation::Write(Map::new().with(id, value));
    for (endpoint, feature, operation, status) in [
        (3, 2, Operation::Read(vec![]), Status::INVALID_ENDPOINT),
        (1, 1, Operation::Read(vec![]), Status::INVALID_FEATURE),
        (0, 1, Operation::Read(vec![1, 99]), Status::INVALID_ATTRIBUTE),
        (0, 1, write(99, 1.into()), Status::INVALID_ATTRIBUTE),
        (0, 1, write(device_info::SERIAL_NUMBER, "x".into()), Status::READ_ONLY),
        (1, 5, write(global::FEATURE_MAP, 1.into()), Status::READ_ONLY),
        (0, 1, write(device_info::LABEL, "x".repeat(129).into()), Status::CONSTRAINT_ERROR),
        (1, 5, Operation::Invoke { command: 11, parameters: Map::new() }, Status::INVALID_COMMAND),
        (0, 1, Operation::Invoke { command: 16, parameters: Map::new() }, Status::INVALID_PARAMETER),
        (0, 0, Operation::Unsubscribe(1), Status::INVALID_PARAMETER),
    ] {
        assert_eq!(line.ask(endpoint, feature, operation.clone()).await, Err(status), "{operation:?}");
    }
}

#[tokio::test]
async fn a_subscription_is_primed_reports_changes_and_beats() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    let primed = line.subscribe(feature::STATUS, 1, 0).await.unwrap();
    let values = primed.get(2).unwrap().as_map().unwrap().clone();
    assert_eq!(values.get(global::ATTRIBUTE_LIST), Some(&Value::array([1, 3, 0xfffa, 0xfffb, 0xfffc])));

    for state in [3, 4] {
        bench.device.set(1, feature::STATUS, Map::new().with(1, state).with(3, Value::Null)).unwrap();
    }
    assert_eq!(line.report().await, Map::new().with(1, 4));
    line.ask(0, 0, Operation::Unsubscribe(primed.int(1).unwrap())).await.unwrap();
    line.subscribe(feature::STATUS, 1, 100).await.unwrap();
    assert_eq!(line.report().await, values.with(1, 4));
}

#[tokio::test]
async fn the_largest_device_still_describes_itself_in_one_frame() {
    let long = "x".repeat(128);
    let bench = Bench::with(|config| {
        (config.info.vendor, config.info.product, config.info.serial) =
            (long.clone(), long.clone(), long.clone());
        let endpoint = config.endpoints[0].clone().with_label(&long);
        config.endpoints = vec![endpoint.with_use_case(1, 27).with_use_case(2, 7).with_use_case(3, 5); 32];
    })
    .await;
    let values =
        bench.join(ZoneType::Local).await.1.ask(0, feature::DEVICE_INFO, Operation::Read(vec![])).await;
    assert_eq!(values.unwrap().get(device_info::ENDPOINTS).unwrap().as_array().unwrap().len(), 33);
}

/// rustls cannot send such a name, so OpenSSL is the client.
#[tokio::test]
async fn an_id_of_digits_alone_is_a_server_name_too() {
    const ID: &str = "1234567890123456";
    let bench = Bench::new().await;
    let ca = bench.ca(mash::pki::ZoneType::Local);
    let (mut line, request, alias) = bench.begin(&ca).await;
    line.install(&ca.issue_device(&request, ID.parse().unwrap(), bench.now()).unwrap()).await;
    let controller = crate::bench::Zone { ca, id: ID.parse().unwrap(), alias }.controller(bench.now());
    bench.join(mash::pki::ZoneType::Grid).await;

    let folder = tempfile::TempDir::new().unwrap();
    std::fs::write(folder.path().join("certificate"), controller.certificate.der()).unwrap();
    std::fs::write(folder.path().join("key"), controller.key.pkcs8()).unwrap();
    let words = format!(
        "s_client -connect {} -servername {ID} -alpn mash/1 -cert certificate -certform DER -key key -keyform DER",
        bench.device.address()
    );
    let mut openssl = std::process::Command::new("openssl");
    openssl.args(words.split(' ')).current_dir(folder.path());
    let piped = std::process::Stdio::piped;
    let client = openssl.stdin(piped()).stdout(piped()).stderr(piped()).spawn().unwrap();
    crate::bench::until("OpenSSL is admitted", || bench.device.status().zones[0].connected).await;
    let said = tokio::task::spawn_blocking(|| client.wait_with_output()).await.unwrap().unwrap();
    assert!(String::from_utf8_lossy(&said.stdout).contains(ID), "the name chose another zone's certificate");
}
