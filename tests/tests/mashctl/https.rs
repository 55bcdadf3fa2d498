use std::net::TcpStream;
use std::process::Command;

use e2e::{Lab, Mashctl, Process, run};
use serde_json::{Value, json};

use crate::{charger, token};

const ADDRESS: &str = "127.0.0.1:8445";

/// A grid operator's backend, which trusts the zone's CA and nothing else.
struct Backend {
    ca: String,
    _serve: Process,
}

impl Backend {
    fn new(lab: &Lab, mashctl: &Mashctl) -> Self {
        let ca = lab.write("ca.pem", mashctl.run("ca").success());
        Self { ca, _serve: mashctl.serve(&format!("--https {ADDRESS}")) }
    }

    fn curl(&self, token: &str, route: &str, body: &str) -> Command {
        let (method, path) = route.split_once(' ').unwrap();
        let mut curl = Command::new("curl");
        curl.args([
            "-sS",
            "--noproxy",
            "*",
            "--cacert",
            &self.ca,
            "--write-out",
            "%{http_code}",
            "-X",
            method,
        ]);
        curl.args(["-H", &format!("Authorization: Bearer {token}"), "--json", body]);
        curl.arg(format!("https://{ADDRESS}/v1/{path}"));
        curl
    }

    fn call(&self, token: &str, route: &str, body: &str) -> (u16, Value) {
        let answer = run(&mut self.curl(token, route, body)).success();
        let (body, status) = answer.split_at(answer.len() - 3);
        (status.parse().unwrap(), serde_json::from_str(body).unwrap())
    }

    fn refusal(&self, token: &str, route: &str, body: &str) -> String {
        let (status, answer) = self.call(token, route, body);
        format!("{status} {}", answer["error"].as_str().unwrap_or("accepted"))
    }
}

#[test]
fn a_backend_has_a_device_commissioned_and_hears_the_outcome() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let (backend, token) = (Backend::new(&lab, &mashctl), token(&mashctl, "commission,remove"));
    let _idle: Vec<_> = (0..200).map(|_| TcpStream::connect(ADDRESS).unwrap()).collect();

    let wrong = format!("{}00000000", &agent.qr[..agent.qr.len() - 8]);
    assert_eq!(backend.refusal(&token, "POST members", &json!({"qr": wrong}).to_string()), "422 wrong_code");
    let (status, member) = backend.call(&token, "POST members", &json!({"qr": agent.qr}).to_string());
    assert_eq!((status, &member["connected"]), (200, &json!(true)));
    assert_eq!(mashctl.json("list")["members"][0]["id"], member["id"]);

    let removal = format!("DELETE members/{}", member["id"].as_str().unwrap());
    assert_eq!(backend.call(&token, &removal, "").1["removal"], "done");
    assert_eq!(backend.refusal(&token, &removal, ""), "404 not_found");
}

#[test]
fn no_mistaken_request_sets_or_lifts_a_limit() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let id = mashctl.commission(&agent);
    let (backend, token) = (Backend::new(&lab, &mashctl), token(&mashctl, "manage"));
    let route = format!("POST members/{id}/limit");
    let (status, answer) = backend.call(&token, &route, r#"{"power": "5kW", "duration": "1h"}"#);
    assert_eq!((status, &answer["limits"][0]["effective_mw"]), (200, &json!(5_000_000)));
    for (body, refusal) in [
        (json!({}), "400 invalid"),
        (json!({"power": null}), "400 invalid"),
        (json!({"power": "4.2"}), "400 invalid"),
        (json!({"power": "11"}), "400 invalid"),
        (json!({"power": "9kW", "duration": "0"}), "400 invalid"),
        (json!({"power": "none", "endpiont": 2}), "400 invalid"),
        (json!({"power": "none", "endpoint": 2}), "404 not_found"),
        (json!({"power": "999999kW"}), "502 device_failed"),
    ] {
        assert_eq!(backend.refusal(&token, &route, &body.to_string()), refusal, "{body}");
    }
    assert_eq!(mashctl.json("list")["members"][0]["wishes"][0]["milliwatts"], 5_000_000);
}

#[test]
fn every_route_needs_a_live_token_with_its_permission() {
    let lab = Lab::new();
    let mashctl = Mashctl::with_zone(&lab);
    let backend = Backend::new(&lab, &mashctl);
    let (revoked, remover, adder) = (
        token(&mashctl, "manage,commission,remove"),
        token(&mashctl, "remove"),
        token(&mashctl, "commission"),
    );
    mashctl.run(&format!("revoke {}", &revoked[..8])).success();
    let before = mashctl.json("list");

    for (route, underpowered) in [
        ("GET zone", &adder),
        ("POST members", &remover),
        ("DELETE members/0011223344556677", &adder),
        ("POST members/0011223344556677/limit", &adder),
        ("GET members/0011223344556677/charts", &remover),
        ("POST invitation", &adder),
        ("POST invitation/answer", &adder),
        (&format!("DELETE admins/{}", &adder[..8]), &remover),
    ] {
        let forged = format!("{}-{}", &adder[..8], "0".repeat(32));
        let refusals = ["", &forged, &revoked, underpowered].map(|token| backend.refusal(token, route, "{}"));
        assert_eq!(refusals, ["401 no_token", "401 token_unknown", "401 token_revoked", "403 not_permitted"]);
    }
    for (body, refusal) in [
        ("{", "400 invalid"),
        (r#"{"qr": "MASH:2:1:20202021"}"#, "400 invalid"),
        (r#"{"qr": "MASH:1:1:20202021", "address": "127.0.0.1:1"}"#, "400 invalid"),
        (&json!({"qr": "x".repeat(5000)}).to_string(), "413 invalid"),
    ] {
        assert_eq!(backend.refusal(&adder, "POST members", body), refusal);
    }
    assert_eq!(mashctl.json("list"), before);
}

#[test]
fn the_servers_certificate_follows_a_replaced_ca() {
    let lab = Lab::new();
    let mashctl = Mashctl::with_zone(&lab);
    let backend = Backend::new(&lab, &mashctl);
    mashctl.run("replace-ca --yes").success();
    let token = token(&mashctl, "manage");
    assert_ne!(run(&mut backend.curl(&token, "GET zone", "")).code, Some(0));

    lab.write("ca.pem", mashctl.run("ca").success());
    assert_eq!(backend.call(&token, "GET zone", "").1["name"], "Home");
}
