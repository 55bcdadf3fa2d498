//! Memory, wake-ups and the time to start.

use std::process::Stdio;
use std::time::{Duration, Instant, SystemTime};

use e2e::{Lab, Mashctl, Process, program, run};

use crate::rig::{Rig, agent_command, cable, mash_flags, quantile_ms, rounds};

const SETTLE: Duration = Duration::from_millis(1);

pub(crate) fn memory() {
    for (name, has_mash) in [("SLAC alone", false), ("MASH", true)] {
        let lab = Lab::new();
        let flags = if has_mash { mash_flags(&lab) } else { String::new() };
        let mut rig = Rig::agent(&lab, "plc", &flags, Stdio::null());
        (0..100).for_each(|_| rig.visit(SETTLE));
        let [private, peak] = ["RssAnon", "VmHWM"].map(|field| rig.memory(field));
        println!(
            "  after 100 matches with {name}: {private} KiB private, and {peak} KiB at most with its code"
        );
    }
    println!("  {} KiB for each further connector", (own_memory(65) - own_memory(1)) / 64);
}

/// Without the program's code, of which a varying part is mapped. Each connector has matched 20 cars.
fn own_memory(connectors: usize) -> u64 {
    let lab = Lab::new();
    let names: Vec<_> = (0..connectors).map(|number| format!("plc{number}")).collect();
    let mut cars: Vec<_> = names[1..].iter().map(|name| cable(&lab, name)).collect();
    let flags: String = names[1..].iter().map(|name| format!(" --interface {name}")).collect();
    let mut rig = Rig::agent(&lab, &names[0], &flags, Stdio::null());
    cars.iter_mut().for_each(|car| car.wait_for_new_key());
    for (name, car) in names.iter().zip(std::iter::once(&mut rig.car).chain(&mut cars)) {
        for _ in 0..20 {
            rig.charger.send_line(&format!("{name} B"));
            std::thread::sleep(SETTLE);
            car.attempt();
            rig.charger.send_line(&format!("{name} A"));
            car.wait_for_new_key();
        }
    }
    rig.memory("RssAnon")
}

/// As a member of a zone whose owner is connected and subscribed.
pub(crate) fn growth() {
    let lab = Lab::new();
    let mut rig = Rig::agent(&lab, "plc", &mash_flags(&lab), Stdio::null());
    let _owner = join_a_zone(&lab);
    let mut done = 0;
    for mark in [1000, 10_000, 50_000, 100_000].map(rounds) {
        (done..mark).for_each(|_| rig.visit(Duration::ZERO));
        done = mark;
        let [private, all] = ["RssAnon", "VmRSS"].map(|field| rig.memory(field));
        println!("  after {mark} plug-ins as a MASH member: {private} KiB private, {all} KiB with its code");
    }
}

fn join_a_zone(lab: &Lab) -> Process {
    let qr = run(program("evse-agent").args(["ctl", "--control", &lab.path("control.sock"), "qr", "--text"]));
    let owner = Mashctl::with_zone(lab);
    owner.run(&format!("commission {} --address 127.0.0.1:8443", qr.success().trim())).success();
    let mut serving = owner.serve("");
    serving.wait_event("connected");
    serving
}

pub(crate) fn wake_ups() {
    const SETTLING: Duration = Duration::from_secs(5);
    const WATCHED: Duration = Duration::from_secs(30);
    let lab = Lab::new();
    lab.add_host(("lan", "192.0.2.1/24"), ("lan", "192.0.2.2/24"));
    let rigs = [
        ("evse-agent", Rig::agent(&lab, "ours", "", Stdio::null())),
        ("evse-agent --mash", Rig::agent(&lab, "managed", &mash_flags(&lab), Stdio::null())),
        ("evse (C)", Rig::c_tool(&lab, "theirs")),
    ];
    std::thread::scope(|scope| {
        for (name, mut rig) in rigs {
            scope.spawn(move || {
                let [before, after] = [SETTLING, WATCHED].map(|span| {
                    let started = Instant::now();
                    rig.car.serve_until("the end of the watch", |_, _| {
                        (started.elapsed() >= span).then_some(())
                    });
                    rig.wake_ups()
                });
                println!(
                    "  {name}: {:.2} wake-ups a second",
                    (after - before) as f64 / WATCHED.as_secs_f64()
                );
            });
        }
    });
}

pub(crate) fn first_key() {
    let lab = Lab::new();
    for (number, flags) in [String::new(), mash_flags(&lab)].iter().enumerate() {
        let start = |round| {
            let interface = format!("plc{number}-{round}");
            let mut car = cable(&lab, &interface);
            let mut command = agent_command(&lab, &interface, flags);
            let started = SystemTime::now();
            let _agent = Process::start(&mut command);
            car.expect(0x6008).time.duration_since(started).unwrap_or_default()
        };
        let mut times: Vec<_> = (0..21).map(start).collect();
        let [median, longest] = [0.5, 1.0].map(|share| quantile_ms(&mut times, share));
        let kind = if flags.is_empty() { "SLAC alone" } else { "with MASH" };
        println!(
            "  from exec to the first key request, {kind}: median {median:.1} ms, longest {longest:.1} ms"
        );
    }
}
