//! One connector's reply times in Secure SLAC, while its neighbour is flooded with bad signatures.

use std::time::Duration;

use e2e::{Lab, RawFrame, SecureRig, Wire};

use crate::rig::quantile_ms;

const VISITS: usize = 20;
/// The answer's name and type, the type of the frame that it follows, and the car's patience in ms.
const REPLIES: [(&str, u16, u16, u32); 3] =
    [("confirmation", 0x6065, 0x6064, 200), ("report", 0x606e, 0x6086, 200), ("key", 0x607d, 0x607c, 200)];

pub(crate) fn beside_a_flood() {
    let lab = Lab::new();
    let mut rig = SecureRig::start(&lab, "required", "p256-aes256");
    let (tap, mut frames, mut links) = (Wire::open("eth2"), Vec::new(), 0);
    let forgers = rig.during_a_flood(|rig| {
        for _ in 0..VISITS {
            links += usize::from(rig.visit("eth2", "--secure pki"));
            frames.extend(std::iter::from_fn(|| tap.receive()));
        }
    });
    println!(
        "  {links} of {VISITS} cars got their link, while {forgers} forgers came to the other connector"
    );
    for (name, answer, cause, limit) in REPLIES {
        let mut times = reply_times(&frames, answer, cause);
        let [median, longest] = [0.5, 1.0].map(|share| quantile_ms(&mut times, share));
        println!("  {name:<13} median {median:.3} ms, longest {longest:.3} ms, limit {limit} ms");
    }
}

fn reply_times(frames: &[RawFrame], answer: u16, cause: u16) -> Vec<Duration> {
    let relevant: Vec<_> = frames.iter().filter(|frame| [answer, cause].contains(&frame.mmtype())).collect();
    let replies = relevant.windows(2).filter(|pair| (pair[0].mmtype(), pair[1].mmtype()) == (cause, answer));
    replies.map(|pair| pair[1].since(pair[0])).collect()
}
