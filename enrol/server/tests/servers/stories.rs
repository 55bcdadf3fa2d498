//! Outages, moves, revocations and new cryptography.

use std::io;

use e2e::wait_until;
use enrol::{Accepted, Address, KeyAlgorithm, Protocol, ServiceStream};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::device::{Device, assert_next, at_speed};
use crate::world::{CENTRAL, DEVICE, NORTH, Operator, SOUTH, World};

const DAY: u64 = 86_400;
const LADDER: [u64; 8] = [0, 30, 300, 900, 3600, DAY, 7 * DAY, 30 * DAY];
const SPARE: &str = "127.0.0.1:8460";

fn connected(world: &World) -> Device {
    let mut device = Device::start(world, DEVICE);
    device.wait("service_connected");
    device
}

#[test]
fn an_unknown_device_waits_as_it_is_told_until_it_is_assigned() {
    let world = World::new();
    let _central = world.serve("central", "central", CENTRAL, "--wait-unknown 3650d --wait-pending 1s");
    let mut device = Device::start(&world, "ACME-3");
    let wait = |device: &mut Device| {
        (String::new(), device.wait("enrolment_deferred")["retry_in_s"].as_u64().unwrap())
    };
    assert_next(wait(&mut device), "", 30 * DAY);

    world.ok("central --dir central assign acme-3 --to North");
    device.handle.restart();
    assert_next(wait(&mut device), "", 10);

    let mut service = world.service(NORTH, "");
    let _registration = world.registration(NORTH, "");
    assert_eq!(device.wait("service_connected")["operator"], "north");
    let report = service.wait_json("a report", |_| true);
    assert_eq!((&report["device"], &report["data"]), (&json!("ACME-3"), &json!({ "power_w": 7 })));
    assert!(world.north("service", "list").contains(r#"{"power_w":7}"#));
    assert!(world.north("registration", "list ACME-3").contains("licensed until"));
}

#[test]
fn an_outage_of_the_central_party_stops_only_new_devices() {
    let world = World::new();
    let [central, _registration, _service] = world.all();
    let mut old = connected(&world);
    drop(central);

    let mut new = Device::start(&world, "ACME-2");
    for wait in &LADDER[..5] {
        assert_next(new.fails("central", "unreachable"), "central", *wait);
    }
    world.north("registration", "revoke ACME-1 --licence-only");
    old.wait("licence_issued");
    old.wait("service_connected");

    let _central = world.central();
    new.handle.restart();
    new.wait("service_connected");
}

#[test]
fn a_new_device_circles_until_the_registration_server_is_replaced_by_one_with_a_new_key_and_database() {
    let world = World::new();
    let [_central, registration, _service] = world.all();
    drop(registration);
    let mut device = Device::start(&world, DEVICE);
    for _ in 0..3 {
        device.wait("enrolment_referred");
        assert_next(device.fails("registration", "unreachable"), "central", 300);
    }

    world.tool("mv", "safe offline").success();
    for file in ["server.pem", "server.key", "registration.db", "registration.db-wal", "registration.db-shm"]
    {
        world.tool("rm", &format!("-f operators/north/registration/{file}")).success();
    }
    world.ok("hierarchy . --operator north");
    let replacement = Operator { registration: SPARE, ..NORTH };
    let _registration = world.registration(replacement, "");
    world.add_operator(replacement);
    device.wait_for(json!({ "event": "enrolment_referred", "address": SPARE }));
    device.wait("service_connected");
}

#[test]
fn an_old_device_climbs_both_ladders_before_it_learns_of_replaced_servers() {
    let world = World::new();
    let [_central, registration, service] = world.all();
    drop((connected(&world), registration, service));
    let replacement = Operator { registration: SPARE, service: "127.0.0.1:8461", ..NORTH };
    world.add_operator(replacement);
    let _servers = [world.registration(replacement, ""), world.service(replacement, "")];

    let mut device = Device::with(&world, DEVICE, at_speed(3_000_000));
    for (stage, rungs, fallback) in [("service", 6, "registration"), ("registration", 8, "central")] {
        for wait in &LADDER[..rungs] {
            assert_next(device.fails(stage, "unreachable"), stage, *wait);
        }
        assert_next(device.fails(stage, "unreachable"), fallback, 0);
    }
    assert_eq!(device.wait("service_connected")["address"], replacement.service);
}

#[test]
fn the_service_comes_back_while_both_other_servers_are_down() {
    let world = World::new();
    let servers = world.all();
    let mut device = connected(&world);
    drop(servers);
    device.fails("service", "unreachable");
    let _service = world.service(NORTH, "");
    device.wait("service_connected");
    assert_eq!(device.count("licence_issued"), 1);
}

#[test]
fn a_redirection_is_obeyed_once_and_remembered() {
    let world = World::new();
    let [_central, _registration, mut first] = world.all();
    world.copy("operators/north/service", "second");
    let _second = world.serve("service", "second", SPARE, "");
    let mut device = connected(&world);
    first.wait_line(DEVICE);

    world.north("service", &format!("redirect --all --to {SPARE}"));
    assert_eq!(device.wait("service_redirected")["address"], SPARE);
    assert_eq!(device.wait("service_connected")["address"], SPARE);
    drop(device);
    wait_until("a report", || world.ok("service --dir second list").contains(DEVICE).then_some(()));
    let mut device = Device::start(&world, DEVICE);
    assert_eq!(device.wait("service_connected")["address"], SPARE);

    world.ok(&format!("service --dir second redirect {DEVICE} --to {}", NORTH.service));
    assert_eq!(device.wait("service_connected")["address"], NORTH.service);
    first.wait_line(DEVICE);
    assert_eq!(first.stderr().matches("redirected to").count(), 1);
}

#[test]
fn a_moved_device_is_cut_off_refused_twice_and_referred_there_and_back() {
    let world = World::new();
    let _servers = (world.all(), world.registration(SOUTH, ""), world.service(SOUTH, ""));
    let mut device = connected(&world);
    for operator in ["south", "north"] {
        world.ok(&format!("central --dir central move {DEVICE} --to {operator}"));
        device.wait("service_disconnected");
        assert_next(device.fails("service", "certificate_refused"), "registration", 0);
        assert_next(device.fails("registration", "device_unknown"), "central", 300);
        assert_eq!(device.wait("service_connected")["operator"], operator);
    }
}

#[test]
fn a_device_that_left_and_came_back_unnoticed_gets_a_new_licence() {
    let world = World::new();
    let [_central, registration, _service] = world.all();
    let mut device = connected(&world);
    drop(registration);
    world.ok("central --dir central move ACME-1 --to south");
    world.ok("central --dir central move ACME-1 --to north");
    let _registration = world.registration(NORTH, "");
    device.fails("registration", "token_unknown");
    assert_eq!(device.wait("service_connected")["operator"], "north");
}

#[test]
fn revocation_cuts_one_live_connection_and_lasts_until_it_is_lifted() {
    let world = World::new();
    let [_central, _registration, mut service] = world.all();
    let mut device = connected(&world);
    let mut other = Device::start(&world, "ACME-2");
    other.wait("service_connected");

    world.north("registration", "revoke ACME-1");
    service.wait_log("ACME-1: disconnected: its licence is revoked");
    device.fails("service", "certificate_refused");
    device.fails("registration", "device_revoked");
    world.north("registration", "admit ACME-1");
    device.wait("service_connected");

    world.ok("central --dir central revoke ACME-1");
    device.fails("service", "certificate_refused");
    assert!(device.wait("enrolment_deferred")["retry_in_s"].as_u64().unwrap() >= 27 * DAY);
    assert_eq!(service.terminate(), Some(0));
    assert!(!service.stderr().contains("ACME-2: disconnected"));
}

#[test]
fn a_service_keeps_its_crl_when_given_an_older_a_foreign_or_a_damaged_one() {
    let world = World::new();
    let [_central, registration, mut service] = world.all();
    drop((connected(&world), registration));
    let crl = "operators/north/service/licences.crl";
    world.copy(crl, "older.crl");
    // A device gives up a licence that has been refused.
    world.copy("ACME-1.state", "licensed.state");
    world.north("registration", "revoke ACME-1");
    service.wait_log("a new CRL");
    world.lab.write("damaged.crl", "-----BEGIN X509 CRL-----\nAAAA\n-----END X509 CRL-----\n");
    let mut device = Device::start(&world, DEVICE);
    device.fails("service", "certificate_refused");
    drop(device);

    for (file, warning) in [
        ("older.crl", "older than the list in force"),
        ("operators/south/service/licences.crl", "not signed by the licence CA"),
        ("damaged.crl", "unreadable CRL"),
    ] {
        world.copy(file, crl);
        service.wait_log(warning);
    }
    service.terminate();

    world.copy("older.crl", crl);
    world.copy("licensed.state/.", "ACME-1.state");
    let mut service = world.service(NORTH, "");
    service.wait_log("older than the list in force");
    Device::start(&world, DEVICE).fails("service", "certificate_refused");
    service.terminate();

    world.copy("damaged.crl", crl);
    world.tool("rm", "operators/north/service/in-force.crl").success();
    let restart = world.run(&format!("service --dir operators/north/service serve --listen {SPARE}"));
    assert!(restart.failure(1).contains("licences.crl: unreadable CRL"));
}

#[test]
fn a_start_with_the_clock_400_days_ahead_takes_no_licence_off_the_crl() {
    let world = World::new();
    let [_central, registration, _service] = world.all();
    drop((connected(&world), registration));
    world.north("registration", "revoke ACME-1");
    let crl =
        || world.tool("openssl", "crl -in operators/north/registration/licences.crl -noout -text").success();
    let db =
        rusqlite::Connection::open(world.lab.path("operators/north/registration/registration.db")).unwrap();
    // Moving every stored date back is the same as moving the clock ahead. Then the clock is put right.
    for shift in ["- 400 * 86400", "+ 400 * 86400"] {
        let before = crl();
        db.execute_batch(&format!(
            "UPDATE licences SET issued = issued {shift}, expires = expires {shift};
             UPDATE tokens SET expires = expires {shift};
             UPDATE crl SET due = due {shift};"
        ))
        .unwrap();
        let _registration = world.registration(NORTH, "");
        let after = wait_until("a new CRL", || Some(crl()).filter(|after| *after != before));
        assert_eq!(after.matches("Serial Number").count(), 1, "{after}");
        let due =
            || db.query_row("SELECT due - unixepoch() FROM crl", [], |row| row.get::<_, i64>(0)).unwrap();
        wait_until("its date in the database", || (1..=86_400).contains(&due()).then_some(()));
    }
}

#[test]
fn new_cryptography_leads_to_a_new_licence_and_a_device_without_it_is_told_why() {
    let world = World::new();
    let [_central, registration, service] = world.all();
    drop((connected(&world), registration, service));
    let _servers =
        [world.registration(NORTH, "--accept p384,ed25519"), world.service(NORTH, "--accept p384,ed25519")];

    let mut outdated = Device::start(&world, DEVICE);
    assert_next(outdated.fails("service", "certificate_refused"), "registration", 0);
    outdated.fails("registration", "key_unsupported");
    drop(outdated);

    for algorithm in [KeyAlgorithm::Ed25519, KeyAlgorithm::P384] {
        let mut updated = Device::with(&world, DEVICE, |settings| settings.key_algorithm = algorithm);
        updated.wait("licence_issued");
        updated.wait("service_connected");
        assert_eq!(updated.count("enrolment_referred"), 0);
    }
}

#[test]
fn a_device_too_old_for_the_central_party_tries_every_month() {
    let world = World::new();
    let _central = world.central();
    world.ok("central --dir central remove-manufacturer ACME");
    let mut device = Device::with(&world, DEVICE, at_speed(10_000_000));
    for wait in LADDER.into_iter().chain([30 * DAY; 2]) {
        assert_next(device.fails("central", "manufacturer_unknown"), "central", wait);
    }
}

#[test]
fn a_licence_is_renewed_before_it_ends_and_one_that_has_ended_is_cut_off() {
    let world = World::new();
    let _servers = [world.central(), world.service(NORTH, "")];
    let registration = world.registration(NORTH, "--licence-lifetime 6s");
    let mut device = Device::start(&world, DEVICE);
    let first = device.wait("licence_issued")["expires"].as_i64();
    device.wait("service_connected");
    let failures = device.count("enrolment_failed");
    assert!(device.wait("licence_issued")["expires"].as_i64() > first);
    device.wait("service_connected");
    assert_eq!(device.count("enrolment_failed"), failures);

    drop(registration);
    let refusal = device.wait_for(json!({ "stage": "service", "reason": "certificate_refused" }));
    assert!(refusal["message"].as_str().unwrap().contains("Expired"), "{refusal}");
}

#[test]
fn a_device_that_has_lost_its_storage_enrols_again() {
    let world = World::new();
    let _servers = world.all();
    drop(connected(&world));
    world.tool("rm", "-r ACME-1.state").success();
    assert_eq!(connected(&world).count("licence_issued"), 1);
}

struct ByHand;

impl Protocol for ByHand {
    async fn speak(&self, mut stream: ServiceStream, accepted: Accepted) -> io::Result<Option<Address>> {
        stream.read_u8().await?;
        accepted.confirm();
        stream.write_all(b"{\"type\":\"new\"}\n{\"type\":\"report\",\"data\":\"by hand\"}\n").await?;
        stream.write_all(&vec![b'['; 257 * 1024]).await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(|_| None)
    }
}

#[test]
fn another_protocol_gets_the_bare_stream_and_an_endless_line_ends_it() {
    let world = World::new();
    let [_central, _registration, mut service] = world.all();
    let mut device = Device::speaking(&world, DEVICE, ByHand, |_| {});
    device.wait("service_connected");
    service.wait_line("by hand");
    service.wait_log("a line exceeds 262144 bytes");
    device.wait("service_disconnected");
}
