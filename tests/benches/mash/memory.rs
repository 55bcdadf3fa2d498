//! The owner's memory for each member, and the agent's over many connections.

use std::time::Instant;

use e2e::{Lab, Mashctl, Process, wait_until};
use serde_json::Value;

use crate::rig::{Charger, owner, rounds};

/// A restarted `mashctl serve` reconnects to every agent, and subscribes to its limits.
pub(crate) fn members() {
    let lab = Lab::new();
    let (mashctl, count) = (Mashctl::with_zone(&lab), rounds(200));
    let mut chargers = Vec::new();
    let [alone, all] = [1, count].map(|size| {
        for number in (0..size).skip(chargers.len()) {
            let charger = Charger::start(&lab, number);
            mashctl.json(&format!("commission {} --address {}", charger.agent.qr, charger.address));
            chargers.push(charger);
        }
        let started = Instant::now();
        let mut serve = mashctl.serve("");
        (0..size).for_each(|_| drop(serve.wait_event("connected")));
        let elapsed = started.elapsed();
        let is_watched = |member: &Value| member["limits"][0]["control_state"].is_number();
        wait_until("every member's limits", || {
            mashctl.json("list")["members"].as_array()?.iter().all(is_watched).then_some(())
        });
        let (resident, own) = (serve.memory_kib("VmRSS"), serve.memory_kib("RssAnon"));
        println!("  {size} connected {elapsed:.2?} after the start: RSS {resident} KiB");
        assert!(!serve.stdout().contains("disconnected"));
        serve.terminate();
        own
    });
    println!("  {} KiB for each further member", all.saturating_sub(alone) / u64::from(count - 1));
}

/// Each connection is a whole handshake, a read and a goodbye.
#[tokio::main(flavor = "current_thread")]
pub(crate) async fn connections() {
    let lab = Lab::new();
    let (owner, charger) = (owner(&lab), Charger::start(&lab, 0));
    let id = owner.commission(&charger.target()).await.expect("a new member").id;
    let (agent, mut done): (&Process, _) = (&charger.agent.process, 0);
    for mark in [100, 1000, 10_000].map(rounds) {
        for _ in done..mark {
            owner.disconnect().await;
            owner.link(id).await.expect("a connection");
        }
        done = mark;
        println!("  the agent's RSS after {mark} connections: {} KiB", agent.memory_kib("VmRSS"));
    }
}
