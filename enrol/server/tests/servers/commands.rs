//! The commands that set the servers up.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use e2e::Process;
use serde_json::json;

use crate::world::{CENTRAL, NORTH, World};

#[test]
fn openssl_accepts_the_hierarchy_and_no_ca_key_but_the_licence_cas_is_online() {
    let world = World::new();
    for dir in ["central", "operators/north/registration", "operators/south/service"] {
        let checks = "-x509_strict -purpose sslserver -verify_hostname localhost";
        world
            .tool(
                "openssl",
                &format!("verify {checks} -CAfile root.pem -untrusted {dir}/server.pem {dir}/server.pem"),
            )
            .success();
    }
    world
        .tool(
            "openssl",
            "verify -x509_strict -purpose sslclient -CAfile manufacturers/ACME/ca.pem ACME-1.pem",
        )
        .success();
    world.tool("openssl", "verify -CAfile root.pem operators/north/service/licence-ca.pem").failure(2);

    let found = world
        .tool("find", "central operators/north ( -name *.key -o -name *.db ) -printf %f:%m\\n")
        .success();
    let mut secrets: Vec<_> = found.lines().collect();
    secrets.sort_unstable();
    assert_eq!(
        secrets,
        ["central.db:600", "licence-ca.key:600", "server.key:600", "server.key:600", "server.key:600"]
    );
    assert_eq!(fs::metadata(world.lab.path("safe")).unwrap().permissions().mode() & 0o777, 0o700);
}

#[test]
fn the_hierarchy_only_grows_and_a_renewed_certificate_keeps_its_key() {
    let world = World::new();
    assert!(world.run("hierarchy . --operator east").failure(1).contains("bring it back from the safe"));
    world.tool("mv", "safe offline").success();
    assert!(world.ok("hierarchy . --operator north").starts_with("nothing is missing"));

    let key = || world.tool("openssl", "x509 -in central/server.pem -noout -pubkey").success();
    let before = key();
    world.tool("rm", "central/server.pem").success();
    assert_eq!(world.ok("hierarchy . --central central.example,[::1]"), "made ./central/server.pem\n");
    assert_eq!(key(), before);
    assert!(
        world
            .tool("openssl", "x509 -in central/server.pem -noout -text")
            .success()
            .contains("DNS:central.example")
    );
}

#[test]
fn a_mistaken_command_names_its_cause_and_changes_nothing() {
    let world = World::new();
    let before = world.ok("central --dir central list");
    let north = "--certificate operators/north/registration/server.pem";
    for (words, code, cause) in [
        ("assign ACME-3 ACME-1 --to south", 1, "ACME-1 belongs to north: use move"),
        ("assign ACME-3 --to east", 1, "no operator east"),
        ("assign OTHER-1 --to north", 1, "no manufacturer's code"),
        ("assign 123 --to north", 2, "no device code"),
        ("move ACME-1 ACME-3 --to south", 1, "ACME-3 has no operator"),
        ("revoke ACME-1 ACME-9", 1, "ACME-9 is not known"),
        ("list ACME-9", 1, "ACME-9 is not known"),
        ("add-manufacturer X --ca ACME-1.pem", 1, "no CA's certificate"),
        ("remove-manufacturer X", 1, "X is not registered"),
        (
            &format!("add-operator east --registration localhost:1 {north}"),
            1,
            "belongs to the operator north",
        ),
        (&format!("add-operator north --registration other.example {north}"), 1, "devices would not accept"),
    ] {
        let message = world.run(&format!("central --dir central {words}")).failure(code);
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(world.ok("central --dir central list"), before);

    for (words, cause) in [
        ("central list", "not the folder of a central server"),
        ("service --dir operators/north/registration list", "not the folder of a service server"),
        ("registration --dir operators/north/registration revoke ACME-9", "ACME-9 is not known"),
        ("service --dir operators/north/service redirect ACME-9 --to a:1", "never reported here"),
        ("identity ACME-1 --ca manufacturers/ACME/ca.pem", "exists already"),
        ("identity ACME-9 --ca ACME-1.pem", "no CA's certificate"),
    ] {
        let message = world.run(words).failure(1);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_spreadsheets_file_is_imported_whole_or_not_at_all() {
    let world = World::new();
    let import = |content: &[u8], flags: &str| {
        world.lab.write("devices.csv", content);
        world.run(&format!("central --dir central import devices.csv {flags}"))
    };
    let saved = "\u{feff}Delivery 7\r\n\r\nNote;Device Code;Operator\r\n\"a;é\"; acme-007 ;South\r\n;ACME-8;\r\n;ACME-1;north\r\n";
    let utf16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(import(&utf16, "--to north").success(), "2 assigned, 1 unchanged\n");
    assert_eq!(
        world.at_central("ACME-007"),
        json!({ "device": "ACME-007", "operator": "south", "state": "awaiting_token" })
    );
    assert_eq!(world.at_central("ACME-8")["operator"], "north");

    world.ok("central --dir central revoke ACME-8");
    let faulty =
        b"device,operator\nACME-9,north\nACME-9,south\n1.2E+5,north\nACME-1,south\nACME-8,north\nACME-10,\n";
    let message = import(faulty, "").failure(1);
    for fault in
        ["faulty rows: 5", "line 3: line 2 gives", "line 4: \"1.2E+5\"", "--move", "is revoked", "line 7"]
    {
        assert!(message.contains(fault), "{message}");
    }
    world.run("central --dir central list ACME-9").failure(1);
    assert!(import(b"ACME-9,north\n", "").failure(1).contains("needs a column named \"device\""));
    assert_eq!(import(b"device\nACME-1\n", "--to south --move").success(), "1 assigned, 0 unchanged\n");
}

#[test]
fn more_devices_than_fit_one_exchange_get_their_tokens_without_a_pause() {
    let world = World::new();
    world.lab.write(
        "many.csv",
        (0..2500).fold("device\n".to_owned(), |text, number| text + &format!("ACME-X{number}\n")),
    );
    world.ok("central --dir central import many.csv --to north");
    let _servers = [world.central(), world.registration(NORTH, "--sync-interval 1h")];
    e2e::wait_until("all tokens", || {
        let list = world.ok("central --dir central list");
        (list.lines().filter(|line| line.ends_with(" ready")).count() == 2502).then_some(())
    });
}

#[test]
fn a_referral_waits_neither_for_an_import_nor_behind_an_operator_that_does() {
    let world = World::new();
    let _servers = world.all();
    let refer = || {
        let words = format!(
            "-sS -m 20 --cacert root.pem --cert ACME-1.pem --key ACME-1.key --json {{}} https://{CENTRAL}/v1/referral"
        );
        assert_eq!(world.tool("curl", &words).json()["operator"], "north");
    };
    // More than a pipe holds, so the import is under way when the last line has been sent.
    let mut import = Process::start(&mut world.command("central --dir central import - --to south"));
    import.send_line("device,note");
    (0..3000).for_each(|number| import.send_line(&format!("ACME-X{number},{}", "x".repeat(1000))));
    refer();
    world.ok("central --dir central assign ACME-3 --to north");
    world.wait_for_token("ACME-3");
    import.close_input();
    import.wait_line("3000 assigned, 0 unchanged");

    // As in an import's last step. The operator's exchange waits for it within 50 ms.
    let db = rusqlite::Connection::open(world.lab.path("central/central.db")).unwrap();
    db.execute_batch("BEGIN IMMEDIATE").unwrap();
    (0..20).for_each(|_| refer());
}

#[test]
fn an_import_holds_little_of_its_file_in_memory() {
    let world = World::new();
    let mut import = Process::start(&mut world.command("central --dir central import - --to south"));
    import.send_line("device,note");
    let note = "x".repeat(10_000);
    let mut held_kib_after = |numbers: std::ops::Range<u32>| {
        numbers.for_each(|number| import.send_line(&format!("ACME-X{number},{note}")));
        import.memory_kib("VmHWM")
    };
    let (early, late) = (held_kib_after(0..500), held_kib_after(500..1200));
    assert!(late < early + 3500, "7 MB more of the file took it from {early} to {late} KiB");
    import.close_input();
    import.wait_line("1200 assigned");
}

#[test]
fn databases_of_every_version_open_and_newer_or_damaged_ones_are_left_alone() {
    let world = World::new();
    for (role, dir, dump, listed) in [
        ("central", "central", include_str!("../../fixtures/central-v1.sql"), json!({ "operator": "north" })),
        (
            "registration",
            "operators/north/registration",
            include_str!("../../fixtures/registration-v1.sql"),
            json!({ "state": "revoked" }),
        ),
        (
            "registration",
            "operators/north/registration",
            include_str!("../../fixtures/registration-v2.sql"),
            json!({ "state": "revoked" }),
        ),
        (
            "service",
            "operators/north/service",
            include_str!("../../fixtures/service-v1.sql"),
            json!({ "data": { "power_w": 11000 } }),
        ),
    ] {
        let path = world.lab.path(&format!("{dir}/{role}.db"));
        let list = || world.run(&format!("{role} --dir {dir} list --json"));
        let sql = |text: &str| rusqlite::Connection::open(&path).unwrap().execute_batch(text).unwrap();
        let schema = || -> String {
            let query = "SELECT group_concat(sql, ';' ORDER BY name) FROM sqlite_schema";
            rusqlite::Connection::open(&path).unwrap().query_row(query, [], |row| row.get(0)).unwrap()
        };
        list().success();
        let present = schema();
        fs::remove_file(&path).unwrap();
        sql(dump);
        let row = list().json();
        assert_eq!(schema(), present, "a changed schema needs a new version");
        assert!(listed.as_object().unwrap().iter().all(|(name, value)| row[name] == *value), "{row}");

        sql("PRAGMA user_version = 99");
        assert!(list().failure(1).contains("needs a newer release"));
        fs::write(&path, "damaged ".repeat(100)).unwrap();
        assert!(list().failure(1).contains("not a database"));
        assert_eq!(fs::read_to_string(&path).unwrap(), "damaged ".repeat(100));
        fs::remove_file(&path).unwrap();
    }
}
