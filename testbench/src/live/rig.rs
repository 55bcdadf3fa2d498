//! The rig on real time: an interface, the programs, and the machine's clock.

use std::collections::VecDeque;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use nix::poll::{PollFd, PollFlags, ppoll};
use serde::Deserialize;
use slac::Instant;

use super::gate::Permit;
use super::programs::Programs;
use super::punctuality::Punctuality;
use super::wire::Wire;
use super::{Bench, Target, netlink, sandbox};
use crate::tester::clock;
use crate::tester::rig::{Arrival, Order, Rig, Stop};
use crate::{Outcome, Verdict};

/// The longest sleep, so that a stall of the machine shows as a late awakening.
const TICK: Duration = Duration::from_millis(50);
/// How often the charger's processes are looked at.
const ROUND: Duration = Duration::from_millis(200);
/// Frames that are read at one go, and arrivals that may wait for the tester. A flood fails long before.
const BATCH: usize = 256;
const MAX_ARRIVALS: usize = 16_384;

pub(super) struct LiveRig<'a> {
    bench: &'a Bench,
    wire: &'a Wire,
    programs: Programs,
    stop: &'a AtomicBool,
    /// The case's start by the clock that never jumps, and by that of the kernel's timestamps.
    origin: (std::time::Instant, SystemTime),
    arrivals: VecDeque<(Instant, Arrival)>,
    /// All that came before this has been read.
    read_to: Instant,
    next_round: Instant,
    punctuality: Punctuality,
    /// Given back when the charger sends its first frame or falls asleep.
    pub(super) permit: Option<Permit<'a>>,
}

#[derive(Deserialize)]
struct EventLine {
    event: String,
}

impl<'a> LiveRig<'a> {
    pub(super) fn new(bench: &'a Bench, wire: &'a Wire, programs: Programs, stop: &'a AtomicBool) -> Self {
        Self {
            bench,
            wire,
            programs,
            stop,
            origin: both_clocks(),
            arrivals: VecDeque::new(),
            read_to: Instant::ZERO,
            next_round: Instant::ZERO,
            punctuality: Punctuality::default(),
            permit: None,
        }
    }

    pub(super) fn start_charger(&mut self) -> std::io::Result<()> {
        match &self.bench.target {
            Target::Command(words) => self.programs.start_charger(words),
            Target::Interface(_) | Target::CarModem(_) => Ok(()),
        }
    }

    /// Ends the charger and completes `outcome`. Returns how late the bench was, if that casts doubt on it.
    pub(super) fn finish(mut self, outcome: &mut Outcome) -> Option<Duration> {
        self.drain_output();
        if let Err(stop) = self.make_round()
            && outcome.verdict == Verdict::Pass
        {
            stop.apply_to(outcome);
        }
        outcome.notes.extend(self.programs.stop_charger());
        self.drain_output();
        outcome.output = self.programs.output.kept();
        outcome.began = self.origin.1;
        // If the machine's clock was set meanwhile, the kernel's timestamps are off by as much.
        let (steady, wall) = both_clocks();
        let by_wall = wall.duration_since(self.origin.1).unwrap_or_default();
        let jump = by_wall.abs_diff(steady - self.origin.0);
        self.punctuality.note_act(Instant::ZERO, Instant::ZERO + jump);
        self.punctuality.doubt(outcome)
    }

    fn now(&self) -> Instant {
        Instant::ZERO + self.origin.0.elapsed()
    }

    fn enqueue(&mut self, time: Instant, arrival: Arrival) {
        if self.arrivals.len() < MAX_ARRIVALS {
            let place = self.arrivals.partition_point(|(other, _)| *other <= time);
            self.arrivals.insert(place, (time, arrival));
        }
    }

    /// Reads waiting frames. Returns the time of the last one of our own, and whether all were read.
    fn read_frames(&mut self) -> (Option<Instant>, bool) {
        let mut ours = None;
        for _ in 0..BATCH {
            let Some(tapped) = self.wire.receive() else { return (ours, true) };
            let time = (Instant::ZERO + tapped.time.duration_since(self.origin.1).unwrap_or_default())
                .min(self.now());
            if tapped.is_ours {
                ours = Some(time);
            } else {
                self.permit = None;
                self.enqueue(time, Arrival::Frame(tapped.frame));
            }
        }
        (ours, false)
    }

    fn read_output(&mut self) {
        let now = self.now();
        for line in self.programs.read_output(self.bench.declaration.events) {
            if let Ok(EventLine { event }) = serde_json::from_slice(&line) {
                self.enqueue(now, Arrival::Event(event.chars().take(40).collect()));
            }
        }
    }

    fn drain_output(&mut self) {
        // A charger that keeps printing must not hold the bench here.
        for _ in 0..16 {
            if !self.poll(Duration::ZERO) {
                return;
            }
            self.read_output();
        }
    }

    /// Waits for a frame or for output, and returns whether there is output.
    fn poll(&self, timeout: Duration) -> bool {
        let mut sources =
            [self.programs.reader.as_fd(), self.wire.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        ppoll(&mut sources, Some(timeout.into()), None).is_ok() && sources[0].any() == Some(true)
    }

    fn make_round(&mut self) -> Result<(), Stop> {
        self.next_round = self.now() + ROUND;
        self.punctuality.note_processor_times(self.programs.processor_times(), self.now());
        if self.permit.is_some() && self.now() >= Instant::ZERO + ROUND && self.programs.is_asleep() {
            self.permit = None;
        }
        if self.stop.load(Ordering::Relaxed) {
            return Err(Stop { verdict: Verdict::Skip, ..Stop::wrong(super::STOPPED.into()) });
        }
        let Some(misconduct) = self.programs.misconduct() else { return Ok(()) };
        self.drain_output();
        let (at, last_words) = (clock(self.now()), self.programs.output.last_words());
        let reason = format!("Expected the charger to run on; by {at} it {misconduct}.{last_words}");
        let depends_on_time = self.programs.has_charger_exited() && self.punctuality.has_acted_late();
        Err(Stop { depends_on_time, ..Stop::unruly(reason) })
    }
}

impl Rig for LiveRig<'_> {
    fn wait(&mut self, until: Instant) -> Result<Option<(Instant, Arrival)>, Stop> {
        loop {
            if self.arrivals.front().is_some_and(|(time, _)| *time <= until) {
                return Ok(self.arrivals.pop_front());
            }
            if self.read_to >= until {
                return Ok(None);
            }
            let due = until.min(self.now() + TICK);
            let has_output = self.poll(due - self.now());
            let now = self.now();
            self.punctuality.note_wake(due, now);
            if self.read_frames().1 {
                self.read_to = now;
            }
            if has_output {
                self.read_output();
            }
            self.programs.follow_commands()?;
            if now >= self.next_round {
                self.make_round()?;
            }
        }
    }

    fn send(&mut self, frame: &[u8], due: Instant) -> Instant {
        self.wire.send(frame);
        let time = self.read_frames().0.unwrap_or_else(|| self.now());
        self.punctuality.note_act(due, time);
        time
    }

    fn tell(&mut self, order: Order, due: Instant) -> Result<Instant, Stop> {
        let time = self.now();
        self.punctuality.note_act(due, time);
        let cannot = |what: &str, error| Stop::inconclusive(format!("The bench cannot {what}: {error}."));
        match (order, &self.bench.pilot_command, &self.bench.dlink_command) {
            (Order::Pilot(state), Some(command), _) => {
                self.programs.run(&command.replace("{state}", &state.to_string()))?
            }
            (Order::Pilot(state), None, _) => self.programs.write_line(&state.to_string()),
            (Order::Dlink(request), _, Some(command)) => {
                self.programs.run(&command.replace("{request}", request.name()))?
            }
            (Order::Carrier(is_up), ..) if matches!(self.bench.target, Target::Command(_)) => {
                netlink::set_up(sandbox::BENCHS_END, is_up)
                    .map_err(|error| cannot("change the carrier", error))?;
            }
            (Order::Restart, ..) => {
                self.start_charger().map_err(|error| cannot("restart the charger", error))?
            }
            // The bench leaves an interface that is not its own as it is.
            (Order::Dlink(_) | Order::Carrier(_), ..) => {}
        }
        Ok(time)
    }

    fn is_telling(&self) -> bool {
        self.programs.has_commands()
    }

    fn output(&mut self) -> Vec<u8> {
        self.programs.output.kept()
    }
}

/// Reads the two clocks at one moment, even if the thread is interrupted now and then.
fn both_clocks() -> (std::time::Instant, SystemTime) {
    let read = |_| {
        let before = std::time::Instant::now();
        let wall = SystemTime::now();
        (before.elapsed(), before, wall)
    };
    let (_, steady, wall) = (0..3).map(read).min().expect("three readings");
    (steady, wall)
}
