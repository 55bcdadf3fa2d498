//! How long commissioning takes, and a limit.

use std::time::{Duration, Instant};

use e2e::Lab;
use mash::wire::ids::{energy_control, feature};
use mash::wire::{Map, Operation};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;

use crate::rig::{Charger, owner, rounds};

/// Long enough for the agent to be asleep when each limit comes.
const GAP: Duration = Duration::from_millis(20);

/// From the first connection until the new member has answered on its second, with both sides' syncs.
#[tokio::main(flavor = "current_thread")]
pub(crate) async fn commissioning() {
    let lab = Lab::new();
    let (owner, mut times) = (owner(&lab), Vec::new());
    for number in 0..rounds(60) {
        let charger = Charger::start(&lab, number);
        let started = Instant::now();
        let member = owner.commission(&charger.target()).await.expect("a new member");
        times.push(started.elapsed());
        assert!(member.connected && member.bound);
    }
    print_spread("the bound exchange, to the first operational answer", times);
}

/// The clock starts before the owner encrypts the command, so each time is a little more than the agent's.
#[tokio::main(flavor = "current_thread")]
pub(crate) async fn limit() {
    let lab = Lab::new();
    let (owner, charger) = (owner(&lab), Charger::start(&lab, 0));
    let id = owner.commission(&charger.target()).await.expect("a new member").id;
    let link = owner.link(id).await.expect("a connection");
    let mut control = UnixStream::connect(&charger.agent.control).await.expect("the control socket");
    control.write_all(b"{\"command\": \"watch\"}\n").await.expect("an open socket");
    let mut lines = BufReader::new(control).lines();

    let (mut tighter, mut looser) = (Vec::new(), Vec::new());
    for _ in 0..rounds(500) {
        for (watts, times) in [(5000, &mut tighter), (9000, &mut looser)] {
            tokio::time::sleep(GAP).await;
            let parameters = Map::new().with("consumptionLimit", watts * 1000).with("cause", 3);
            let command = Operation::Invoke { command: energy_control::SET_LIMIT, parameters };
            let started = Instant::now();
            let heard = async {
                loop {
                    let line = lines.next_line().await.expect("a line").expect("an open socket");
                    let event: Value = serde_json::from_str(&line).expect("JSON");
                    if event["event"] == "limit" && event["watts"] == watts {
                        return started.elapsed();
                    }
                }
            };
            let sent = async { link.request(1, feature::ENERGY_CONTROL, command).await.expect("a limit") };
            times.push(tokio::join!(sent, heard).1);
        }
    }
    print_spread("a tighter limit, from the owner to the control socket", tighter);
    print_spread("a looser one", looser);
}

pub(crate) fn print_spread(what: &str, mut times: Vec<Duration>) {
    times.sort();
    let count = times.len();
    let [median, most, longest] = [count / 2, count * 99 / 100, count - 1].map(|rank| times[rank]);
    println!("  {what}: median {median:.2?}, 99% {most:.2?}, longest {longest:.2?} of {count}");
}
