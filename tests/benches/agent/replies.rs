//! The three reply times, from the frame's arrival at the charger's interface to the answer's leaving it.

use std::process::Stdio;
use std::time::Duration;

use e2e::{Lab, Wire};

use crate::rig::{Rig, quantile_ms};

const MATCHES: usize = 300;
/// Long enough for either program to be asleep when each frame comes, as it is with a real car.
const GAP: Duration = Duration::from_millis(4);
/// Each answer's type, after that of the frame which it follows.
const STEPS: [(u16, u16); 3] = [(0x6064, 0x6065), (0x6086, 0x606e), (0x607c, 0x607d)];

pub(crate) fn beside_the_c_tool() {
    let lab = Lab::new();
    let mut contenders = [
        (
            "evse-agent",
            Rig::agent(&lab, "ours", "", Stdio::null()),
            Wire::open("ours"),
            <[Vec<_>; 3]>::default(),
        ),
        ("evse (C)", Rig::c_tool(&lab, "theirs"), Wire::open("theirs"), Default::default()),
    ];
    // They take turns, so that whatever else the machine does falls on both.
    for _ in 0..MATCHES {
        for (_, rig, tap, times) in &mut contenders {
            rig.car.sound_gap = GAP;
            rig.visit(GAP);
            times.iter_mut().zip(STEPS).for_each(|(times, step)| times.push(next_reply_time(tap, step)));
        }
    }
    println!("  medians of {MATCHES} matches, ms     PARM   report    MATCH      sum   peak RSS");
    for (name, rig, _, times) in &mut contenders {
        let [parm, report, key] = times.each_mut().map(|times| quantile_ms(times, 0.5));
        let (sum, peak) = (parm + report + key, rig.memory("VmHWM"));
        println!("  {name:<26} {parm:8.3} {report:8.3} {key:8.3} {sum:8.3} {peak:6} KiB");
    }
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
