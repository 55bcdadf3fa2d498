//! Reply times during a flood of requests and of TLS handshakes, while nobody reads the agent's output.

use std::collections::HashMap;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::{Duration, Instant};

use e2e::{BROADCAST, Lab, Process, RawFrame, Wire, project_root};

use crate::rig::{Rig, mash_flags, quantile_ms};

const LENGTH: Duration = Duration::from_secs(20);
/// Far more requests a second than a powerline can broadcast.
const PAUSE: Duration = Duration::from_micros(200);

pub(crate) fn replies_under_load() {
    let lab = Lab::new();
    let (_unread, stdout) = full_stream();
    let mut rig = Rig::agent(&lab, "plc", &mash_flags(&lab), std::os::fd::OwnedFd::from(stdout).into());
    let (tap, flooder) = (Wire::open("plc"), Wire::open("plc-car"));
    let script = project_root().join("tests/benches/agent/handshakes.py");
    let mut handshakes =
        Process::start(Command::new("python3").arg(script).arg(LENGTH.as_secs().to_string()));
    handshakes.wait_line("connected");
    rig.charger.send_line("B");
    rig.car.get_measured();

    let (sent, mut times) = std::thread::scope(|scope| {
        let flood = scope.spawn(|| flood(&flooder));
        let times = reply_times(&tap, || flood.is_finished());
        (flood.join().expect("the flood's end"), times)
    });
    let [median, high, longest] = [0.5, 0.999, 1.0].map(|share| quantile_ms(&mut times, share));
    println!(
        "  {sent} requests in {LENGTH:?}, {} answered; {}",
        times.len(),
        handshakes.wait_line("handshakes")
    );
    println!("  median {median:.3} ms, 99.9th percentile {high:.3} ms, longest {longest:.3} ms");
}

fn full_stream() -> (UnixStream, UnixStream) {
    let (reader, mut writer) = UnixStream::pair().expect("a socket pair");
    writer.set_nonblocking(true).expect("a socket");
    while writer.write(&[b'\n'; 1024]).is_ok() {}
    writer.set_nonblocking(false).expect("a socket");
    (reader, writer)
}

fn flood(wire: &Wire) -> u32 {
    let (started, mut sent) = (Instant::now(), 0u32);
    while started.elapsed() < LENGTH {
        let [a, b, c, d] = sent.to_be_bytes();
        wire.send(&RawFrame::new(BROADCAST, [2, 0xf1, a, b, c, d], 0x6064, &[0, 0, a, b, c, d, 0, 0, 0, 0]));
        sent += 1;
        std::thread::sleep(PAUSE);
    }
    sent
}

fn reply_times(tap: &Wire, is_over: impl Fn() -> bool) -> Vec<Duration> {
    let (mut open, mut times) = (HashMap::new(), Vec::new());
    loop {
        match tap.receive() {
            Some(frame) if frame.mmtype() == 0x6064 && frame.source()[1] == 0xf1 => {
                open.insert(frame.source(), frame);
            }
            Some(frame) => times.extend(open.remove(&frame.destination()).map(|asked| frame.since(&asked))),
            None if is_over() => return times,
            None => {}
        }
    }
}
