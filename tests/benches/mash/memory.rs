//! The owner's memory for each member, and the agent's over many connections.

use std::time::Instant;

use e2e::{Lab, Mashctl, wait_until};
use serde_json::Value;

use crate::rig::{Charger, owner, rounds};

pub(crate) fn members() {
    let count = rounds(200);
    let (alone, all) = (serve(1), serve(count));
    println!("  {} KiB for each further member", all.saturating_sub(alone) / u64::from(count - 1));
}

/// The KiB that `mashctl serve` holds, without its code, once it is connected and subscribed to every agent.
fn serve(members: u16) -> u64 {
    let lab = Lab::new();
    let _chargers = populate(&lab, members);
    let (mashctl, started) = (Mashctl::new(&lab, "owner"), Instant::now());
    let mut serve = mashctl.serve("");
    (0..members).for_each(|_| drop(serve.wait_event("connected")));
    let elapsed = started.elapsed();
    let is_watched = |member: &Value| member["limits"][0]["control_state"].is_number();
    wait_until("every member's limits", || {
        mashctl.json("list")["members"].as_array()?.iter().all(is_watched).then_some(())
    });
    println!("  {members} connected {elapsed:.2?} after the start: RSS {} KiB", serve.memory_kib("VmRSS"));
    serve.memory_kib("RssAnon")
}

#[tokio::main(flavor = "current_thread")]
async fn populate(lab: &Lab, members: u16) -> Vec<Charger> {
    let (owner, mut chargers) = (owner(lab), Vec::new());
    for number in 0..members {
        let charger = Charger::start(lab, number);
        owner.commission(&charger.target()).await.expect("a new member");
        chargers.push(charger);
    }
    owner.disconnect().await;
    chargers
}

/// Each connection is a whole handshake, a read and a goodbye.
#[tokio::main(flavor = "current_thread")]
pub(crate) async fn connections() {
    let lab = Lab::new();
    let (owner, charger) = (owner(&lab), Charger::start(&lab, 0));
    let id = owner.commission(&charger.target()).await.expect("a new member").id;
    let (agent, mut done) = (&charger.agent.process, 0);
    for mark in [1000, 10_000, 30_000, 60_000].map(rounds) {
        for _ in done..mark {
            owner.disconnect().await;
            owner.link(id).await.expect("a connection");
        }
        done = mark;
        let [all, data] = ["VmRSS", "RssAnon"].map(|field| agent.memory_kib(field));
        println!("  the agent's RSS after {mark} connections: {all} KiB, of which {data} are not code");
    }
}
