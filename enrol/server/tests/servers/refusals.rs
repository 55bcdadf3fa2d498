//! Bad input, sent by curl and made by openssl.

use std::sync::Arc;

use e2e::wait_until;
use enrol::internal::{Der, load_certificates, load_key, post, provider};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use serde_json::{Value, json};

use crate::device::{Device, assert_next};
use crate::world::{CENTRAL, DEVICE, NORTH, SOUTH, World};

const OPENAPI: &str = include_str!("../../../openapi.yaml");
const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";

/// The answer to a POST. A refusal must be in the OpenAPI file, with its status.
fn curl(world: &World, identity: &str, url: &str, body: &str) -> Value {
    world.lab.write("body", body);
    let identity = if identity.is_empty() {
        String::new()
    } else {
        format!("--cert {identity}.pem --key {identity}.key")
    };
    let words = format!("-sS --cacert root.pem {identity} --json @body -w %{{http_code}} https://{url}");
    let output = world.tool("curl", &words).success();
    let (body, status) = output.rsplit_once('\n').unwrap();
    let answer: Value = serde_json::from_str(body).unwrap();
    let documented = |reason: &str| OPENAPI.contains(&format!("| {status} | `{reason}` |"));
    assert!(answer["reason"].as_str().map_or(status == "200", documented), "{output}");
    answer
}

fn referral(world: &World, identity: &str) -> Value {
    curl(world, identity, &format!("{CENTRAL}/v1/referral"), "{}")
}

fn licence(world: &World, identity: &str, csr: Vec<u8>) -> Value {
    curl(
        world,
        identity,
        &format!("{}/v1/licence", NORTH.registration),
        &json!({ "csr": Der::from(csr) }).to_string(),
    )
}

/// A request for a new key, which also asks to be a CA.
fn csr(world: &World, name: &str, token: &Value, key: &str) -> Vec<u8> {
    csr_for(world, name, token, &format!("-newkey {key} -noenc -keyout new.key"))
}

fn csr_for(world: &World, name: &str, token: &Value, key: &str) -> Vec<u8> {
    let token = token.as_str().map_or(String::new(), |token| format!("challengePassword={token}"));
    world.lab.write(
        "cnf",
        format!("[req]\nprompt=no\ndistinguished_name=n\nattributes=a\n[n]\nCN={name}\n[a]\n{token}\n"),
    );
    let words = "-addext basicConstraints=CA:TRUE -outform DER -out csr";
    world.tool("openssl", &format!("req -new -config cnf {key} {words}")).success();
    std::fs::read(world.lab.path("csr")).unwrap()
}

#[test]
fn a_forged_device_code_is_refused_by_both_servers() {
    let world = World::new();
    world.ok("central --dir central add-manufacturer EVIL --ca manufacturers/EVIL/ca.pem");
    world.ok("hierarchy namesake --manufacturer ACME");
    world.ok("identity ACME-1 OTHER-1 --ca manufacturers/EVIL/ca.pem --out evil");
    world.ok("identity ACME-1 --ca namesake/manufacturers/ACME/ca.pem --out namesake");
    world
        .tool("openssl", &format!("req -new -subj /CN=ACME-1 -newkey {P256} -noenc -keyout old.key -out csr"))
        .success();
    world.lab.write("ext", "extendedKeyUsage=clientAuth");
    let ca = "-CA manufacturers/ACME/ca.pem -CAkey manufacturers/ACME/ca.key";
    world.tool("openssl", &format!("x509 -req -in csr {ca} -extfile ext -days -1 -out old.pem")).success();
    let _servers = world.all();

    let request = csr(&world, DEVICE, &referral(&world, DEVICE)["token"], P256);
    for (identity, reason) in [
        ("", "no_certificate"),
        ("evil/ACME-1", "device_forged"),
        ("namesake/ACME-1", "device_forged"),
        ("evil/OTHER-1", "manufacturer_unknown"),
        ("operators/north/registration/server", "device_forged"),
        ("old", "identity_unusable"),
    ] {
        assert_eq!(referral(&world, identity)["reason"], reason, "{identity}");
        assert_eq!(licence(&world, identity, request.clone())["reason"], reason, "{identity}");
    }
    assert_eq!(world.licences_of_north(), 0);
}

#[test]
fn a_copied_certificate_is_useless_without_its_key() {
    let world = World::new();
    let _servers = world.all();
    let file = |name: &str| world.lab.folder().join(name);
    let ask_with = async |key: &str| {
        let key = provider().key_provider.load_private_key(load_key(&file(key)).unwrap()).unwrap();
        let copy = CertifiedKey::new(load_certificates(&file("ACME-1.pem")).unwrap(), key);
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(load_certificates(&file("root.pem")).unwrap());
        let config = (rustls::ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap())
        .with_root_certificates(roots)
        .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(copy)));
        let socket = tokio::net::TcpStream::connect(CENTRAL).await.unwrap();
        let connector = tokio_rustls::TlsConnector::from(Arc::new(config));
        let stream = connector.connect("localhost".try_into().unwrap(), socket).await.unwrap();
        post::<Value>(stream, &CENTRAL.parse().unwrap(), "/v1/referral", &json!({})).await
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        assert_eq!(ask_with("ACME-1.key").await.unwrap()["status"], "known");
        assert_eq!(ask_with("ACME-2.key").await.unwrap_err().reason, "certificate_refused");
    });
}

#[test]
fn a_token_is_good_for_one_licence_of_one_device_and_a_lost_answer_is_repeated() {
    let world = World::new();
    let [_central, registration, _service] = world.all();
    let (own, foreign) =
        (referral(&world, DEVICE)["token"].take(), referral(&world, "ACME-2")["token"].take());
    for (identity, name, token, key, reason) in [
        (DEVICE, DEVICE, &foreign, P256, "token_foreign"),
        (DEVICE, DEVICE, &json!("guess"), P256, "token_unknown"),
        (DEVICE, DEVICE, &Value::Null, P256, "malformed"),
        (DEVICE, DEVICE, &own, "rsa:1024", "key_unsupported"),
        ("ACME-2", DEVICE, &own, P256, "device_mismatch"),
        ("ACME-3", "ACME-3", &own, P256, "device_unknown"),
    ] {
        assert_eq!(licence(&world, identity, csr(&world, name, token, key))["reason"], reason);
    }
    let request = csr(&world, DEVICE, &own, "ed25519");
    world.copy("new.key", "first.key");
    let mut unsigned = request.clone();
    *unsigned.iter_mut().nth_back(40).unwrap() ^= 1;
    assert_eq!(licence(&world, DEVICE, unsigned)["reason"], "malformed");

    let answer = licence(&world, DEVICE, request.clone());
    drop(registration);
    let mut registration = world.registration(NORTH, "");
    assert_eq!(licence(&world, DEVICE, request.clone()), answer);
    assert_eq!(licence(&world, DEVICE, csr(&world, DEVICE, &own, P256))["reason"], "token_spent");
    let fresh = wait_until("a fresh token", || {
        Some(referral(&world, DEVICE)["token"].take()).filter(|new| *new != own)
    });
    assert_eq!(licence(&world, DEVICE, csr_for(&world, DEVICE, &fresh, "-key first.key")), answer);

    let der: Der = serde_json::from_value(answer["chain"][0].clone()).unwrap();
    world.lab.write("licence.der", &*der.0);
    assert!(
        world.tool("openssl", "x509 -inform DER -in licence.der -noout -text").success().contains("CA:FALSE")
    );
    let verify = || {
        world
            .tool("curl", &format!("-sSf --cacert root.pem -o crl https://{}/v1/crl", NORTH.registration))
            .success();
        let ca = "operators/north/service/licence-ca.pem";
        world.tool(
            "openssl",
            &format!(
                "verify -x509_strict -purpose sslclient -CAfile {ca} -crl_check -CRLfile crl licence.der"
            ),
        )
    };
    verify().success();
    world.north("registration", "revoke ACME-1 --licence-only");
    assert!(verify().failure(2).contains("certificate revoked"));
    assert_eq!(licence(&world, DEVICE, request)["reason"], "token_spent");
    registration.terminate();
    assert!(!registration.stderr().contains(own.as_str().unwrap()));
}

#[test]
fn an_expired_token_is_refused_and_the_central_party_has_a_fresh_one() {
    let world = World::new();
    let _servers = [world.central(), world.registration(NORTH, "--token-lifetime 2s")];
    let token =
        || wait_until("a token", || Some(referral(&world, DEVICE)["token"].take()).filter(Value::is_string));
    let first = token();
    let ends = enrol::internal::unix_time() + 2;
    wait_until("its end", || (enrol::internal::unix_time() >= ends).then_some(()));
    assert_eq!(licence(&world, DEVICE, csr(&world, DEVICE, &first, P256))["reason"], "token_expired");
    assert_ne!(token(), first);
}

#[test]
fn a_device_cannot_fill_the_disk_with_licences() {
    let world = World::new();
    let _servers = world.all();
    let mut token = referral(&world, DEVICE)["token"].take();
    for _ in 0..20 {
        token = licence(&world, DEVICE, csr(&world, DEVICE, &token, P256))["next_token"].take();
    }
    assert_eq!(licence(&world, DEVICE, csr(&world, DEVICE, &token, P256))["reason"], "too_many_licences");
}

#[test]
fn bad_bodies_and_routes_are_refused_with_a_reason() {
    let world = World::new();
    let _servers = world.all();
    let (huge, deep) = (" ".repeat(2_000_000), format!("{{\"csr\":{}", "[".repeat(10_000)));
    let (referral, licence) =
        (format!("{CENTRAL}/v1/referral"), format!("{}/v1/licence", NORTH.registration));
    for url in [&referral, &licence] {
        for (body, reason) in
            [("", "malformed"), ("<a>", "malformed"), (&deep, "malformed"), (&huge, "too_large")]
        {
            assert_eq!(curl(&world, DEVICE, url, body)["reason"], reason);
        }
    }
    for body in ["{}", r#"{"csr":"?"}"#, r#"{"csr":"MAA="}"#] {
        assert_eq!(curl(&world, DEVICE, &licence, body)["reason"], "malformed");
    }
    assert_eq!(curl(&world, DEVICE, &format!("{CENTRAL}/v1/licence"), "{}")["reason"], "not_found");
    assert_eq!(curl(&world, DEVICE, &format!("{}/v1/crl", NORTH.registration), "")["reason"], "wrong_method");
    assert_eq!(curl(&world, DEVICE, &referral, r#"{"new":1}"#)["status"], "known");
}

#[test]
fn only_its_own_operator_lodges_a_token_for_a_device() {
    let world = World::new();
    let _central = world.central();
    let lodge = |identity: &str| {
        let body = json!({ "tokens": [{ "device": DEVICE, "token": identity, "expires": i64::MAX }] });
        curl(&world, identity, &format!("{CENTRAL}/v1/operator/sync"), &body.to_string())
    };
    assert_eq!(lodge("operators/north/registration/server")["wanted"], json!(["ACME-2"]));
    assert_eq!(lodge("operators/south/registration/server")["wanted"], json!([]));
    for outsider in [DEVICE, "operators/north/service/server"] {
        assert_eq!(lodge(outsider)["reason"], "operator_unknown");
    }
    assert_eq!(referral(&world, DEVICE)["token"], "operators/north/registration/server");
}

#[test]
fn a_server_outside_the_hierarchy_or_in_the_wrong_place_in_it_is_refused() {
    let world = World::new();
    world.ok("hierarchy outside");
    world.tool("mkdir", "posing").success();
    world.copy("operators/south/service/server.pem operators/south/service/server.key", "posing");
    for (dir, why) in [("outside/central", "does not chain"), ("posing", "an operator's")] {
        let _impostor = world.serve("central", dir, CENTRAL, "");
        let refusal = Device::start(&world, DEVICE).wait_for(json!({ "reason": "server_untrusted" }));
        assert!(refusal["message"].as_str().unwrap().contains(why), "{refusal}");
    }

    let [_central, registration, service] = world.all();
    drop((registration, service));
    let impostor = world.registration(crate::world::Operator { name: SOUTH.name, ..NORTH }, "");
    let mut device = Device::start(&world, DEVICE);
    assert_next(device.fails("registration", "server_key_changed"), "central", 300);
    drop(impostor);

    let _impostor = world.serve("central", "outside/central", NORTH.service, "");
    let _registration = world.registration(NORTH, "");
    assert_eq!(device.fails("service", "server_untrusted").0, "service");
}

#[test]
fn the_service_takes_no_factory_identity_and_no_other_operators_licence() {
    let world = World::new();
    let _servers = [world.central(), world.service(SOUTH, "")];
    let _registration = world.registration(crate::world::Operator { service: SOUTH.service, ..NORTH }, "");
    Device::start(&world, DEVICE).fails("service", "certificate_refused");
    for (identity, alert) in
        [("--cert ACME-1.pem --key ACME-1.key", "unknown ca"), ("", "certificate required")]
    {
        let attempt =
            world.tool("curl", &format!("-sS --cacert root.pem {identity} https://{}", SOUTH.service));
        assert!(attempt.stderr.contains(alert), "{attempt:?}");
    }
}
