//! The three reply times, from the frame's arrival at the charger's interface to the answer's leaving it.

use std::process::Stdio;
use std::time::Duration;

use e2e::{CarPark, Lab, Wire};

use crate::rig::{Rig, quantile_ms, rounds};

const MATCHES: usize = 300;
/// Long enough for either program to be asleep when each frame comes, as it is with a real car.
const GAP: Duration = Duration::from_millis(4);
/// Each answer's type, after that of the frame which it follows.
const STEPS: [(u16, u16); 3] = [(0x6064, 0x6065), (0x6086, 0x606e), (0x607c, 0x607d)];

/// A charger, and the times of each of its three replies so far.
pub(crate) struct Contender {
    pub(crate) name: &'static str,
    pub(crate) times: [Vec<Duration>; 3],
    rig: Rig,
    tap: Wire,
}

impl Contender {
    /// Let them take turns, so that whatever else the machine does falls on both.
    pub(crate) fn both(lab: &Lab) -> [Self; 2] {
        let new = |name, mut rig: Rig, interface| {
            rig.car.sound_gap = GAP;
            Self { name, times: Default::default(), rig, tap: Wire::open(interface) }
        };
        [
            new("evse-agent", Rig::agent(lab, "ours", "", Stdio::null()), "ours"),
            new("evse (C)", Rig::c_tool(lab, "theirs"), "theirs"),
        ]
    }

    pub(crate) fn visit(&mut self) {
        self.rig.visit(GAP);
        for (times, step) in self.times.iter_mut().zip(STEPS) {
            times.push(next_reply_time(&self.tap, step));
        }
    }
}

pub(crate) fn beside_the_c_tool() {
    let lab = Lab::new();
    let (mut contenders, matches) = (Contender::both(&lab), rounds(MATCHES));
    (0..matches).for_each(|_| contenders.iter_mut().for_each(Contender::visit));
    println!("  medians of {matches} matches, ms     PARM   report    MATCH      sum   peak RSS");
    for Contender { name, rig, times, .. } in &mut contenders {
        let [parm, report, key] = times.each_mut().map(|times| quantile_ms(times, 0.5));
        let (sum, peak) = (parm + report + key, rig.memory("VmHWM"));
        println!("  {name:<26} {parm:8.3} {report:8.3} {key:8.3} {sum:8.3} {peak:6} KiB");
    }
}

/// These times are the cars' own, from making a frame to the answer's arrival.
pub(crate) fn of_many_connectors() {
    let lab = Lab::new();
    let mut park = CarPark::start(&lab, 64);
    // Real cars take none of the charger's processor time, and 64 threads would take nearly all.
    rustix::process::nice(19).expect("leave to be nicer");
    let mut times: Vec<_> = park.match_all().iter().flat_map(|attempt| attempt.reply_times).collect();
    let [median, longest] = [0.5, 1.0].map(|share| quantile_ms(&mut times, share));
    println!("  64 cars at once: median {median:.3} ms, longest {longest:.3} ms; ISO 15118-3 allows 100 ms");
}

fn next_reply_time(tap: &Wire, (question, answer): (u16, u16)) -> Duration {
    let mut asked = None;
    loop {
        let frame = tap.receive().expect("the whole match on the tap");
        match &asked {
            _ if frame.mmtype() == question => asked = Some(frame),
            Some(asked) if frame.mmtype() == answer => return frame.since(asked),
            _ => {}
        }
    }
}
