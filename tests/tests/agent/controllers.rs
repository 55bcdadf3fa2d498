//! The example controllers, between a pretend board and the agent, with the simulator's modem and car.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use e2e::{Lab, MashAgent, Mashctl, Process, ScriptedCar, Wire, project_root, run, wait_until};
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};

use crate::agent;

const STEADY_HIGH: u32 = 1000;
const FIVE_PERCENT: u32 = 50;
const STEADY_LOW: u32 = 0;

trait Board {
    fn arguments(&self) -> Vec<String>;
    /// Shows this state, and returns the duty cycle in thousandths.
    fn exchange(&mut self, state: char) -> Option<u32>;
    /// Goes away, until the next exchange.
    fn fail(&mut self);
}

/// A terminal behind a link, as udev names a USB adapter.
struct SerialBoard {
    link: String,
    terminal: Option<PtyMaster>,
    heard: String,
}

impl Board for SerialBoard {
    fn arguments(&self) -> Vec<String> {
        vec!["serial".into(), self.link.clone()]
    }

    fn exchange(&mut self, state: char) -> Option<u32> {
        let terminal = self.terminal.get_or_insert_with(|| {
            let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
            let terminal = posix_openpt(flags).expect("a terminal");
            grantpt(&terminal).and_then(|()| unlockpt(&terminal)).expect("its other end");
            std::os::unix::fs::symlink(ptsname_r(&terminal).expect("a name"), &self.link).expect("a link");
            terminal
        });
        // Both fail while nobody has the other end open.
        let _ = write!(terminal, "BOOT v1\r\n{state}\r\n");
        let _ = terminal.read_to_string(&mut self.heard);
        let (lines, _) = self.heard.rsplit_once('\n')?;
        lines.lines().rev().find_map(|line| line.rsplit_once("PWM ")?.1.parse().ok())
    }

    fn fail(&mut self) {
        fs::remove_file(&self.link).expect("the link");
        self.terminal = None;
        self.heard.clear();
    }
}

/// A 12-bit ADC for -12 to +12 V, and a PWM channel, as files in this folder.
struct IioBoard(String);

impl Board for IioBoard {
    fn arguments(&self) -> Vec<String> {
        ["iio", &format!("{}/raw", self.0), "5.86", "-12000", &self.0].map(Into::into).to_vec()
    }

    fn exchange(&mut self, state: char) -> Option<u32> {
        let read = |name| fs::read_to_string(format!("{}/{name}", self.0)).ok()?.trim().parse::<u32>().ok();
        let duty = read("duty_cycle").filter(|_| read("enable") == Some(1)).zip(read("period"));
        let duty = duty.map(|(duty, period)| duty / (period / 1000));
        // Each level is at the low end of its tolerance.
        let volts = if duty == Some(STEADY_LOW) { -12.0 } else { 11.0 - 3.0 * f64::from(state as u8 - b'A') };
        let next = format!("{}/next", self.0);
        writeln!(File::create(&next).expect("a file"), "{:.0}", (volts + 12.0) / 0.005_86).expect("room");
        fs::rename(next, format!("{}/raw", self.0)).expect("a file");
        duty
    }

    fn fail(&mut self) {
        fs::remove_file(format!("{}/raw", self.0)).expect("the file");
    }
}

/// What the test's thread shares with the one that plays the board.
struct Wiring<B> {
    board: B,
    /// `None` while the board is away.
    state: Option<char>,
    /// Each duty cycle that was set, and when.
    duties: Vec<(u32, Instant)>,
}

struct Rig<B> {
    wiring: Arc<Mutex<Wiring<B>>>,
    read: usize,
}

impl<B: Board + Send + 'static> Rig<B> {
    fn start(board: B) -> Self {
        let wiring = Wiring { board, state: Some('A'), duties: Vec::new() };
        let wiring = Arc::new(Mutex::new(wiring));
        let shared = Arc::downgrade(&wiring);
        std::thread::spawn(move || {
            while let Some(wiring) = shared.upgrade() {
                wiring.lock().expect("the wiring").tick();
                std::thread::sleep(Duration::from_millis(20));
            }
        });
        Self { wiring, read: 0 }
    }

    fn show(&self, state: Option<char>) {
        let mut wiring = self.wiring.lock().expect("the wiring");
        wiring.state = state;
        if state.is_none() {
            wiring.board.fail();
        }
    }

    fn next_duty(&mut self) -> Option<(u32, Instant)> {
        let next = *self.wiring.lock().expect("the wiring").duties.get(self.read)?;
        self.read += 1;
        Some(next)
    }

    /// Requires the very next duty cycle to be this one, and returns its time. The modem answers meanwhile.
    #[track_caller]
    fn expect(&mut self, modem: &mut ScriptedCar, duty: u32) -> Instant {
        let (seen, at) = modem.serve_until("a new duty cycle", |_, _| self.next_duty());
        assert_eq!(seen, duty);
        at
    }
}

impl<B: Board> Wiring<B> {
    fn tick(&mut self) {
        let duty = self.state.and_then(|state| self.board.exchange(state));
        if let Some(duty) = duty.filter(|duty| self.duties.last().is_none_or(|(last, _)| last != duty)) {
            self.duties.push((duty, Instant::now()));
        }
    }
}

fn controls_a_connector(lab: &Lab, mut program: Command, board: impl Board + Send + 'static) {
    lab.veth("eth1", "far");
    let mut modem = ScriptedCar::new(Wire::open("far"), 1);
    program.args(["-s", &lab.path("charger.sock"), "-a", "13"]).args(board.arguments());
    let mut rig = Rig::start(board);
    let mut controller = Process::start(&mut program);
    rig.expect(&mut modem, STEADY_HIGH);

    // The agent comes late, and a car without a modem gets its E/F step and then basic charging.
    rig.show(Some('B'));
    let file = lab.write("agent.toml", "[slac]\nef_retries = 1\ntimers.first_request_ms = 1500\n");
    let mut charger = MashAgent::start(lab, "charger", &format!("--interface eth1 --config {file}"));
    rig.expect(&mut modem, FIVE_PERCENT);
    let step_began = rig.expect(&mut modem, STEADY_LOW);
    let step = rig.expect(&mut modem, FIVE_PERCENT) - step_began;
    assert!(step > Duration::from_secs(3), "{step:?}");
    rig.expect(&mut modem, 216);
    charger.process.wait_json("state F", |event| event["event"] == "pilot" && event["state"] == "F");

    let owner = Mashctl::with_zone(lab);
    let member = owner.json(&format!("commission {} --address 127.0.0.1:8443", charger.qr));
    for (watts, duty) in [(0, STEADY_HIGH), (4200, 100)] {
        owner.run(&format!("limit {} {watts}", member["id"].as_str().expect("a text"))).success();
        rig.expect(&mut modem, duty);
    }

    // The limit holds while the agent is away, and a new agent is told the pilot.
    drop((charger, modem));
    controller.wait_line("the agent is gone");
    let words = format!("run --json --interface eth1 --control {}", lab.path("charger.sock"));
    assert_eq!(rig.next_duty(), None);
    let mut charger = Process::start(&mut agent(&words));
    charger.wait_event("plugged");
    rig.show(None);
    controller.wait_line("no word from the board");
    charger.wait_event("unplugged");

    let mut simulator = Process::start(&mut agent("sim --interface far"));
    rig.show(simulator.wait_line("B").chars().next());
    let car = charger.wait_event("link_up")["pev_mac"].take();
    controller.wait_line(&format!("the link to {} is up", car.as_str().expect("a text")));
    wait_until("5 %", || rig.next_duty().filter(|(duty, _)| *duty == FIVE_PERCENT));
    rig.show(Some('C'));
    charger.wait_json("state C", |event| event["event"] == "pilot" && event["state"] == "C");
    drop(controller);
    assert_eq!(charger.wait_event("pilot_fault")["reason"], "owner_left");
}

fn python(_: &Lab) -> Command {
    let mut command = Command::new("python3");
    command.arg(project_root().join("examples/controller.py"));
    command
}

fn c(lab: &Lab) -> Command {
    let (source, built) = (project_root().join("examples/controller.c"), lab.path("controller"));
    run(Command::new("gcc").args(["-O", "-Wall", "-Wextra", "-Werror", "-o", &built]).arg(source)).success();
    Command::new(built)
}

/// Both languages run side by side, since they mostly wait.
fn in_both_languages<B: Board + Send + 'static>(board: fn(&Lab) -> B) {
    std::thread::scope(|scope| {
        for program in [python, c] {
            scope.spawn(move || {
                let lab = Lab::new();
                controls_a_connector(&lab, program(&lab), board(&lab));
            });
        }
    });
}

#[test]
fn the_examples_control_a_board_on_a_serial_line() {
    in_both_languages(|lab| SerialBoard { link: lab.path("tty"), terminal: None, heard: String::new() });
}

#[test]
fn the_examples_control_an_adc_and_a_pwm_channel() {
    in_both_languages(|lab| IioBoard(lab.path("")));
}
