//! Secure SLAC through the built program: `pki`, `[secure]`, `sim`, `demo`, `inspect` and `replay`.

use std::process::Command;

use e2e::{Lab, SecureRig, project_root, run};
use serde_json::Value;

use crate::agent;

/// How many keys a recording shows on their way to the modem.
fn modem_keys(recording: &str) -> usize {
    let mut reader = captures::Reader::open(recording).expect("a recording");
    let mut keys = Vec::new();
    while let Some(frame) = reader.next_frame().expect("a readable file") {
        if let Ok(mme::Message::SetKeyReq(request)) = mme::Frame::decode(frame.bytes).map(|it| it.message) {
            keys.extend(request.nmk());
        }
    }
    assert!(!keys.is_empty(), "the requests are missing");
    keys.iter().filter(|key| *key.expose() != [0; 16]).count()
}

#[test]
fn a_car_with_certificates_matches_securely_and_one_without_plainly() {
    let lab = Lab::new();
    let mut rig = SecureRig::start(&lab, "preferred", "p256-aes256");
    for (interface, flags, secure) in [("eth1", "--secure pki", true), ("eth2", "", false)] {
        assert!(rig.visit(interface, flags));
        assert_eq!(rig.charger.wait_event("matched")["secure"], secure);
    }
    assert_eq!(rig.charger.terminate(), Some(0));
    assert_eq!(modem_keys(&lab.path("run.pcapng")), 0);
    let report = run(agent("inspect --json").arg(lab.path("run.pcapng"))).json();
    let matched =
        report["attempts"].as_array().expect("a list").iter().filter(|it| it["outcome"] == "matched");
    assert_eq!(matched.map(|it| it["suite"].as_str()).collect::<Vec<_>>(), [Some("p256-aes256"), None]);
}

#[test]
fn a_charger_that_requires_security_turns_plain_and_foreign_cars_away() {
    let lab = Lab::new();
    let mut rig = SecureRig::start(&lab, "required", "p256-aes256");
    run(agent("pki --suite p256-aes256").arg(lab.path("foreign"))).success();
    for (flags, reason) in [("", "security_required"), ("--secure foreign", "certificate_untrusted")] {
        assert!(!rig.visit("eth1", &format!("--patience 2500 {flags}")));
        rig.charger.wait_json(reason, |event| event["reason"] == reason);
    }

    let sample = project_root().join("captures/samples/match.pcapng");
    let replayed = run(agent("replay --json --config").arg(lab.path("agent.toml")).arg(sample));
    let report: Value = serde_json::from_str(&replayed.stdout).expect("JSON");
    assert_eq!(
        (replayed.code, report["attempts"][0]["outcome"].as_str()),
        (Some(1), Some("security_required"))
    );
}

#[test]
fn a_flood_of_bad_signatures_leaves_the_other_connector_working() {
    let lab = Lab::new();
    let mut rig = SecureRig::start(&lab, "required", "p256-aes256");
    let forgers = rig.during_a_flood(|rig| assert!(rig.visit("eth2", "--secure pki")));
    assert!(forgers > 100, "{forgers} forgers are no flood");
    let matched = rig.charger.wait_event("matched");
    assert!(matched["connector"] == "eth2" && matched["secure"] == true, "{matched}");
}

#[test]
fn in_the_secure_demo_every_run_is_secure_and_its_recording_holds_no_key() {
    let lab = Lab::new();
    let [plain, secure] = ["plain.pcapng", "secure.pcapng"].map(|name| lab.path(name));
    let events = run(agent("demo --secure --json --pcap").arg(&secure)).json_lines();
    let matched = events.iter().filter(|event| event["event"] == "matched");
    assert_eq!(matched.map(|event| &event["secure"]).collect::<Vec<_>>(), [true, true]);
    let attempts = run(agent("inspect --json --show-keys").arg(&secure)).json()["attempts"].take();
    assert!(attempts.as_array().is_some_and(
        |all| !all.is_empty() && all.iter().all(|it| it["secure"] == true && it["nmk"].is_null())
    ));
    assert_eq!(run(agent("replay --json").arg(&secure)).json()["matched"], 2);
    assert_eq!(modem_keys(&secure), 0);

    run(agent("demo --pcap").arg(&plain)).success();
    assert!(modem_keys(&plain) >= 2);
    let story = run(&mut agent("demo --secure")).success();
    assert!(
        story.contains("gets our key, encrypted") && story.lines().all(|line| line.chars().count() <= 80)
    );
}

#[test]
fn openssl_accepts_what_pki_makes_and_bad_files_are_named() {
    let lab = Lab::new();
    let in_lab = |command: &mut Command| run(command.current_dir(lab.folder()));
    let openssl = |words: &str| in_lab(Command::new("openssl").args(words.split(' '))).success();
    in_lab(&mut agent("pki")).success();
    let stations = ["charger", "charger-rsa", "charger-dsa", "car", "car-rsa", "car-dsa"];
    openssl(&format!("verify -x509_strict -CAfile pki/root.pem pki/{}.pem", stations.join(".pem pki/")));
    assert!(
        !in_lab(&mut agent("check-config pki/charger.toml --interface eth1")).stderr.contains("Green PHY")
    );
    assert!(in_lab(&mut agent("pki")).failure(1).contains("nothing was written"));

    openssl("x509 -in pki/charger.pem -outform DER -out charger.der");
    openssl("pkey -in pki/charger.key -outform DER -out key.der");
    let check = |certificate: &str, key: &str, more: &str| {
        let secure =
            format!("roots = ['pki/root.pem']\ncertificates = ['{certificate}']\nkeys = ['{key}']\n{more}");
        lab.write(
            "agent.toml",
            format!("[[connector]]\ninterface = 'eth1'\nvlan_priority = 'voice'\n[secure]\n{secure}"),
        );
        in_lab(&mut agent("check-config agent.toml"))
    };
    assert!(check("charger.der", "key.der", "").success().contains("Secure SLAC"));
    for (certificate, key, more, complaint) in [
        ("pki/car.pem", "pki/car.key", "", "not a charger's certificate"),
        ("charger.der", "pki/car.key", "", "pki/car.key: the private key does not belong"),
        ("key.der", "key.der", "", "key.der: no X.509 certificate"),
        ("missing.pem", "key.der", "", "cannot read missing.pem"),
        ("charger.der", "key.der", "suites = ['rsa-aes128']", "no certificate serves the suite rsa-aes128"),
        ("charger.der", "key.der", "policy = 'require'", "did you mean `required`"),
    ] {
        let log = check(certificate, key, more).failure(2);
        assert!(log.contains(complaint), "{log}");
    }
}

#[test]
fn a_setup_without_the_mandatory_suite_or_an_evse_id_is_warned_of() {
    let lab = Lab::new();
    let in_lab = |command: &mut Command| run(command.current_dir(lab.folder()));
    let openssl = |words: &str| in_lab(Command::new("openssl").args(words.split(' '))).success();
    let check = || {
        let checked = in_lab(&mut agent("check-config pki/charger.toml --interface eth1"));
        let log = checked.stderr.clone();
        checked.success();
        ["dsa-rsa-aes128, which Green PHY makes mandatory", "no EVSE_ID"].map(|text| log.contains(text))
    };
    assert!(in_lab(&mut agent("pki --evse-id DE/1")).failure(2).contains("7 to 37"));
    in_lab(&mut agent("pki --suite p256-aes256 --evse-id DE*ABC*E1234")).success();
    assert!(
        openssl("x509 -in pki/charger.pem -noout -subject -nameopt RFC2253").contains("UID=DE*ABC*E1234")
    );
    assert_eq!(check(), [true, false]);
    openssl(
        "req -x509 -key pki/charger.key -subj /DC=EVSE/CN=Bay -CA pki/root.pem -CAkey pki/root.key -out pki/charger.pem \
         -addext basicConstraints=critical,CA:FALSE -addext keyUsage=critical,digitalSignature",
    );
    assert_eq!(check(), [true, true]);
}
