//! The SLAC thread's real-time priority.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use e2e::{BROADCAST, Lab, PATIENCE, Process, RawFrame, Wire, program, run, wait_until};

use crate::{cable, charger};

/// The names of the threads that run under SCHED_FIFO.
fn realtime_threads(agent: &Process) -> Vec<String> {
    let threads = std::fs::read_dir(format!("/proc/{}/task", agent.id())).expect("a live process");
    let name_if_realtime = |thread: std::fs::DirEntry| {
        let stat = std::fs::read_to_string(thread.path().join("stat")).ok()?;
        let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
        // The policy is field 41 of proc(5), and the state after the name is field 3.
        (fields.split(' ').nth(41 - 3)? == "1").then(|| name.to_owned())
    };
    threads.flatten().filter_map(name_if_realtime).collect()
}

/// Where the machine refuses real-time priority, as in a user namespace, this shows that cars match without.
#[test]
fn only_the_slac_thread_is_realtime_and_it_steps_back_for_as_long_as_a_flood_lasts() {
    let lab = Lab::new();
    let is_allowed = run(Command::new("chrt").args(["--fifo", "1", "true"])).code == Some(0)
        && rustix::process::getpriority_process(None).unwrap() <= 0;
    let at_rest = if is_allowed { vec!["evse-agent"] } else { Vec::new() };
    let (mut charger, mut car) = charger(&lab, &format!("--pilot stdin --control {}", lab.path("socket")));
    // A line for the log starts that thread, from the SLAC thread.
    charger.send_line("nonsense");
    charger.wait_log("nonsense");
    wait_until("its priority", || (realtime_threads(&charger) == at_rest).then_some(()));

    let (flooder, is_over, started) =
        (Wire::open("eth1far"), AtomicBool::new(false), std::time::Instant::now());
    let request = RawFrame::new(BROADCAST, [2, 0, 0, 0, 0, 9], 0x6064, &[0; 10]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // On a busy machine, an ordinary thread could not send enough.
            run(Command::new("chrt").args(["--fifo", "--pid", "1", &rustix::thread::gettid().to_string()]));
            while !is_over.load(Ordering::Relaxed) && started.elapsed() < PATIENCE {
                (0..100).for_each(|_| flooder.send(&request));
                std::thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        wait_until("it to step back", || realtime_threads(&charger).is_empty().then_some(()));
        is_over.store(true, Ordering::Relaxed);
    });

    wait_until("its priority again", || {
        charger.send_line("A");
        (realtime_threads(&charger) == at_rest).then_some(())
    });
    charger.send_line("B");
    charger.wait_event("plugged");
    car.wire = Wire::open("eth1far");
    assert_eq!(Some(car.attempt().key), car.modem.key());
}

#[test]
fn an_agent_that_is_started_with_nice_stays_behind_others() {
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    let mut command = Command::new("nice");
    command.arg(program("evse-agent").get_program()).args([
        "run",
        "--interface",
        "eth1",
        "--pilot",
        "always",
    ]);
    let charger = Process::start(&mut command);
    car.wait_for_new_key();
    car.attempt();
    assert_eq!(realtime_threads(&charger), [""; 0]);
}
