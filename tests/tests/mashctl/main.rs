//! `mashctl` as its users meet it: at a terminal, over HTTPS and in a browser.
#![allow(clippy::unwrap_used, reason = "the helpers are test code too")]

mod commands;
mod energy;
mod https;
mod network;
mod page;

use e2e::{Lab, MashAgent, Mashctl, run};

/// A name that would be markup on a page, and would reverse the rest of a line in a terminal.
const NASTY_NAME: &str = "<img src=x onerror=alert(1)>\u{202e}";
const NASTY_NAME_SHOWN: &str = r"<img src=x onerror=alert(1)>\u202e";

fn charger(lab: &Lab) -> MashAgent {
    MashAgent::start(lab, "charger", "--interface plc0 --pilot always")
}

fn rename(mashctl: &Mashctl, id: &str, label: &str) {
    run(mashctl.command(&format!("write {id} DeviceInfo label")).arg(label)).success();
}

fn token(mashctl: &Mashctl, rights: &str) -> String {
    mashctl.run(&format!("token Kim --allow {rights}")).success().trim().into()
}
