//! A charger with certificates on two cables, simulated cars, and a forger.

use std::time::Duration;

use crate::{Lab, Process, RawFrame, Wire, program, run};

/// Several times what a powerline can broadcast.
const FLOOD_PAUSE: Duration = Duration::from_micros(500);
const REQUEST: u16 = 0x6064;
const CERTIFICATE: u16 = 0x6072;
const START: u16 = 0x606a;

/// The agent on the interfaces `eth1` and `eth2`, with the files of `evse-agent pki` in the folder `pki`.
pub struct SecureRig<'a> {
    /// The agent, which prints JSON and records into `run.pcapng`.
    pub charger: Process,
    lab: &'a Lab,
}

impl<'a> SecureRig<'a> {
    /// Starts the agent with this policy and suite.
    pub fn start(lab: &'a Lab, policy: &str, suite: &str) -> Self {
        run(program("evse-agent").args(["pki", "--suite", suite, &lab.path("pki")])).success();
        let section = std::fs::read_to_string(lab.path("pki/charger.toml")).expect("the file that pki wrote");
        let mut command = program("evse-agent");
        command.args([
            "run",
            "--json",
            "--config",
            &lab.write("agent.toml", section.replace("preferred", policy)),
        ]);
        for interface in ["eth1", "eth2"] {
            lab.veth(interface, &format!("{interface}far"));
            command.args(["--interface", interface]);
        }
        Self { charger: Process::start(command.args(["--pcap", &lab.path("run.pcapng")])), lab }
    }

    /// Plugs a simulated car in once, with these flags of `evse-agent sim`, and says whether it got a link.
    pub fn visit(&mut self, interface: &str, flags: &str) -> bool {
        let words = format!("sim --interface {interface}far:{interface} --plug-ins 1 --stay 300 {flags}");
        let mut sim = Process::start(
            program("evse-agent").args(words.split_whitespace()).current_dir(self.lab.folder()),
        );
        loop {
            let line = sim.wait_line("");
            self.charger.send_line(&line);
            if line.ends_with('A') {
                return sim.wait_exit() == Some(0);
            }
        }
    }

    /// Does `work` while made-up cars on `eth1` show a good certificate and then a bad signature, as fast as
    /// they can. Returns how many came.
    pub fn during_a_flood(&mut self, work: impl FnOnce(&mut Self)) -> u32 {
        let wire = Wire::open("eth1far");
        assert!(self.visit("eth1", "--secure pki"), "the forger needs a secure run to copy");
        let mut frames: Vec<RawFrame> = Vec::new();
        while frames.last().is_none_or(|frame| frame.mmtype() != START) {
            let frame = wire.receive().expect("the run's frames");
            frames.extend([REQUEST, CERTIFICATE, START].contains(&frame.mmtype()).then_some(frame));
        }
        *frames.last_mut().and_then(|start| start.bytes.last_mut()).expect("a signature") ^= 1;
        self.charger.wait_event("unplugged");
        self.charger.send_line("eth1 B");

        // Dropping the sender ends the flood, even if `work` panics.
        let (flooding, ended) = std::sync::mpsc::channel::<()>();
        let flood = std::thread::spawn(move || {
            let mut cars = 0_u32;
            while ended.recv_timeout(FLOOD_PAUSE) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
                cars += 1;
                for frame in &mut frames {
                    frame.bytes[7] = 0xf1;
                    frame.bytes[8..12].copy_from_slice(&cars.to_be_bytes());
                    wire.send(frame);
                }
            }
            cars
        });
        self.charger.wait_json("a bad signature", |event| event["reason"] == "bad_signature");
        work(self);
        drop(flooding);
        flood.join().expect("the flood's end")
    }
}
