//! Explaining the attempts in a recording.
//!
//! `decode` reduces each frame to a [`Seen`](seen::Seen), `tracker` sorts those into traces, and
//! each finished trace becomes an [`Attempt`].

pub(crate) mod attempt;
mod decode;
mod diagnosis;
pub(crate) mod exchanges;
pub(crate) mod hosts;
pub(crate) mod limits;
mod notes;
mod security;
pub(crate) mod seen;
pub(crate) mod steps;
mod summary;
mod trace;
mod tracker;

use std::fmt;
use std::time::Duration;

use mme::{DecodeError, Header, Reassembler};

pub use attempt::Attempt;
pub use diagnosis::Outcome;
pub use summary::Summary;

use crate::{Error, Frame, Reader, Warning};
use decode::{Owner, Place};
use exchanges::Exchanges;
use hosts::Hosts;
use tracker::Tracker;

/// Time that goes back by more than this was reset; less is disorder among interfaces.
const CLOCK_RESET: Duration = Duration::from_secs(1);

/// The attempts of a recording, in the order in which they began, in bounded memory.
///
/// The recording may come from a charger, a car or a bystander. If more than 2048 attempts are
/// open at once, those that have not sounded are yielded early.
///
/// ```
/// # fn main() -> Result<(), captures::Error> {
/// let mut inspector = captures::Inspector::new(captures::Reader::open("samples/match.pcapng")?);
/// for attempt in &mut inspector {
///     let attempt = attempt?;
///     println!("{}: {}", attempt.pev_mac, attempt.reason);
/// }
/// println!("{} frames", inspector.summary().frames_total);
/// # Ok(()) }
/// ```
pub struct Inspector<'a> {
    reader: Reader<'a>,
    state: State,
    has_ended: bool,
}

impl<'a> Inspector<'a> {
    /// Inspects the frames that `reader` has yet to give.
    pub fn new(reader: Reader<'a>) -> Self {
        Self { reader, state: State::default(), has_ended: false }
    }

    /// Adds keys with which to open encrypted payloads, such as a [`Dak`](mme::Dak) or an [`Nmk`](mme::Nmk).
    /// What they hold appears in the [`Report`](crate::Report).
    #[must_use]
    pub fn with_keys(mut self, keys: impl IntoIterator<Item = mme::Key>) -> Self {
        self.state.exchanges.given.extend(keys);
        self
    }

    /// The totals of the part read so far, which is all of it once the iterator has ended.
    pub fn summary(&self) -> Summary {
        Summary {
            frames_duplicate: self.state.tracker.copies,
            warnings: self.reader.warnings().to_vec(),
            exchanges: self.state.exchanges.all.clone(),
            key_frames_left_out: self.state.exchanges.frames_left_out,
            ..self.state.summary.clone()
        }
    }

    /// An inspector whose attempts hold their frames' bytes.
    pub(crate) fn for_replay(reader: Reader<'a>) -> Self {
        let mut inspector = Self::new(reader);
        inspector.state.keeps_bytes = true;
        inspector
    }

    pub(crate) fn hosts(&self) -> &Hosts {
        &self.state.hosts
    }
}

impl Iterator for Inspector<'_> {
    type Item = Result<Attempt, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(trace) = self.state.tracker.closed.pop_front() {
                return Some(Ok(Attempt::new(trace, &self.state.hosts, self.state.clock.now)));
            }
            if self.has_ended {
                return None;
            }
            match self.reader.next_frame() {
                Ok(Some(frame)) => {
                    if let Some(warning) = self.state.take(&frame) {
                        self.reader.warn(warning);
                    }
                }
                end => {
                    self.has_ended = true;
                    self.state.tracker.close_all();
                    if let Err(error) = end {
                        return Some(Err(error));
                    }
                }
            }
        }
    }
}

impl fmt::Debug for Inspector<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspector").field("reader", &self.reader).finish_non_exhaustive()
    }
}

#[derive(Default)]
struct State {
    clock: Clock,
    fragments: Reassembler,
    hosts: Hosts,
    exchanges: Exchanges,
    tracker: Tracker,
    summary: Summary,
    keeps_bytes: bool,
}

impl State {
    fn take(&mut self, captured: &Frame<'_>) -> Option<Warning> {
        let time = self.clock.advance(captured.time);
        self.tracker.expire(time);
        if !self.count(captured.bytes) {
            return None;
        }
        let decoded = mme::Frame::decode(captured.bytes);
        match decoded.map(|frame| self.fragments.push(time, frame)) {
            Ok(Ok(Some(frame))) => self.sort(frame, captured, time),
            Ok(Ok(None)) => {}
            Ok(Err(fault)) => self.summary.count_malformed(captured.number, &fault),
            Err(fault) => {
                self.summary.count_malformed(captured.number, &fault);
                return (captured.shortened && matches!(fault, DecodeError::Cut { .. }))
                    .then_some(Warning::Shortened);
            }
        }
        None
    }

    /// Counts a frame, and says whether it is HomePlug.
    fn count(&mut self, bytes: &[u8]) -> bool {
        let summary = &mut self.summary;
        summary.frames_total += 1;
        let is_tagged = bytes.get(12..14) != Some(&mme::ETHERTYPE.to_be_bytes());
        match Header::parse(bytes).map(|header| header.mmtype) {
            Ok(mmtype) | Err(DecodeError::Cut { mmtype: Some(mmtype) }) => {
                *summary.mmtype_counts.entry(mmtype).or_default() += 1;
            }
            Err(DecodeError::Cut { .. }) if !is_tagged => {}
            Err(_) => return false,
        }
        summary.frames_88e1 += 1;
        summary.frames_88e1_vlan_tagged += u64::from(is_tagged);
        true
    }

    fn sort(&mut self, frame: mme::Frame, captured: &Frame<'_>, time: Duration) {
        self.summary.note_firmware(&frame);
        self.exchanges.take(&frame, captured.number);
        let place = Place { frame: captured.number, time, interface: captured.interface };
        match decode::interpret(frame, place, &mut self.hosts, self.keeps_bytes) {
            Some((Owner::Car(car), seen)) => self.tracker.add(car, seen, captured.time),
            Some((Owner::EitherEnd, seen)) => self.tracker.add_aside(seen, captured.time),
            Some((Owner::Segment, seen)) => self.tracker.add_link(seen),
            None => {}
        }
    }
}

/// The recording's time, made to never run backwards: boards set their clocks, and files get joined.
#[derive(Default)]
struct Clock {
    now: Duration,
    /// The capture time that `now` stands for.
    wall: Duration,
}

impl Clock {
    fn advance(&mut self, wall: Duration) -> Duration {
        if wall > self.wall || self.wall - wall > CLOCK_RESET {
            self.now = self.now.saturating_add(wall.saturating_sub(self.wall));
            self.wall = wall;
        }
        self.now
    }
}
