use e2e::{Browser, Lab, MashAgent, Mashctl, Process};

use crate::energy::{ctl, table};
use crate::{NASTY_NAME, NASTY_NAME_SHOWN, charger, rename, token};

#[test]
fn the_owner_runs_the_zone_from_a_browser() {
    let lab = Lab::new();
    let (mashctl, agent) = (Mashctl::with_zone(&lab), charger(&lab));
    let _serve = mashctl.serve("--https 127.0.0.1:8445");
    let token = token(&mashctl, "manage,commission,remove");
    let browser = Browser::start(&lab);
    browser.open("https://127.0.0.1:8445/");

    log_in(&browser, "a guess");
    browser.wait_text("#notice", "not known in this zone");
    assert!(!browser.texts("body")[0].contains("Home"));
    browser.screenshot("owner-login");
    assert!(browser.errors().iter().all(|error| error.contains("401")));
    log_in(&browser, &token);
    browser.wait_text("h1", "Home");

    browser.fill("#qr", &agent.qr);
    browser.click("#commission button");
    browser.wait_text("#notice", "has joined");
    let member = mashctl.json("list")["members"][0].take();
    let id = member["id"].as_str().unwrap();
    mashctl.run(&format!("limit {id} 4200")).success();
    rename(&mashctl, id, NASTY_NAME);
    for shown in [
        "Connected",
        "Endpoint 1: 4.2 kW",
        member["certificate"]["serial"].as_str().unwrap(),
        NASTY_NAME_SHOWN,
    ] {
        browser.wait_text("#members", shown);
    }

    limit_and_plan(&lab, &browser, &mashctl, &agent, id);
    add_admin(&lab, &browser);
    assert_eq!(browser.script("return document.querySelectorAll('table img').length"), 0);
    browser.screenshot("owner-zone");
    browser.resize(400, 1200);
    browser.screenshot("owner-narrow");
    assert_eq!(browser.script("return document.documentElement.scrollWidth <= innerWidth"), true);

    browser.click("#members button");
    browser.click("#no");
    assert_eq!(mashctl.json("list")["members"][0]["state"], "member");
    browser.click("#members button");
    browser.click("#yes");
    browser.wait_text("#notice", "has left the zone");
    browser.wait_text("#revoked", id);
    assert_eq!(browser.errors(), [""; 0]);

    browser.click("#admins tr:first-child button");
    browser.click("#yes");
    browser.wait_text("#notice", "not logged in: the token has been revoked");
    assert!(!browser.script("return document.body.textContent").to_string().contains(id));
}

fn log_in(browser: &Browser, token: &str) {
    browser.fill("#token", token);
    browser.click("#login button");
}

fn limit_and_plan(lab: &Lab, browser: &Browser, mashctl: &Mashctl, agent: &MashAgent, id: &str) {
    let own_limit = || mashctl.json("list")["members"][0]["limits"][0]["own_mw"].as_i64();
    browser.click("#lift-limit");
    browser.click("#no");
    assert_eq!(own_limit(), Some(4_200_000));
    browser.click("#lift-limit");
    browser.click("#yes");
    browser.wait_text("#notice", "In force: no limit");

    for (command, heading, values) in [
        ("constraints", "Limit (kW)", ["none", "none", "6,9", "6,9", "none", "none"]),
        ("prices", "Price (EUR/MWh)", ["310", "280", "120", "90", "140", "260"]),
    ] {
        mashctl.run(&format!("{command} {id} {}", table(lab, heading, &values))).success();
    }
    mashctl.run(&format!("mode {id} price-optimised")).success();
    ctl(agent, "car --energy-needed-wh 18000 --departure 350m").success();
    browser.fill("#limit-kw", "9.5");
    browser.click("#set-limit");
    browser.wait_text("#question-text", "to 9.5 kW for 1 hour?");
    assert_eq!(own_limit(), None);
    browser.click("#yes");
    browser.wait_text("#notice", "In force: 9.5 kW on endpoint 1");
    assert_eq!(own_limit(), Some(9_500_000));
    browser.wait_text("#charts svg", "EUR");
    browser.resize(1200, 1200);
    browser.screenshot("owner-plan");
}

fn add_admin(lab: &Lab, browser: &Browser) {
    browser.click("#invite button");
    let qr = browser.wait_text("#invitation-text", "MASH:1:");
    let drawn = || browser.script("return document.getElementById('invitation-image').naturalWidth > 200");
    e2e::wait_until("the QR code", || (drawn() == true).then_some(()));
    browser.screenshot("owner-invitation");

    let mut app =
        Process::start(Mashctl::new(lab, "app").command(&format!("app pair {qr} --name")).arg(NASTY_NAME));
    browser.wait_text("#invitation-step", NASTY_NAME_SHOWN);
    browser.click("#accept");
    assert_eq!(app.wait_exit(), Some(0));
    browser.wait_text("#notice", &format!("“{NASTY_NAME_SHOWN}” is now an admin."));
    browser.wait_text("#admins", NASTY_NAME_SHOWN);
}
