//! Putting frames back in the order of their times, within a bounded window.

use std::collections::VecDeque;
use std::time::Duration;

/// On one interface, a frame may come this much too late. More is a clock that was set back.
const DISORDER: Duration = Duration::from_secs(2);
/// Between interfaces it may be this much, since `dumpcap` writes the frames of each in batches.
const BATCH: Duration = Duration::from_secs(60);
/// Beyond this many, the earliest is handed on.
const MAX_HELD: usize = 4096;
/// Further interfaces are not checked for a clock that was set back.
const MAX_INTERFACES: usize = 64;
/// How long a live input may keep an earlier frame back, with one interface and with several.
const LIVE_DISORDER: Duration = Duration::from_millis(200);
const LIVE_BATCH: Duration = Duration::from_millis(1500);
/// A board without a battery starts before this time, in 2001, and jumps past it when its clock is set.
const CLOCK_IS_SET: Duration = Duration::from_secs(1_000_000_000);

pub(super) struct Held<T> {
    /// When it was captured, since the Unix epoch.
    pub(super) wall: Duration,
    /// How long a live input had kept us waiting in all when it came.
    pub(super) arrived: Duration,
    pub(super) item: T,
}

pub(super) struct Backlog<T> {
    held: VecDeque<Held<T>>,
    /// The latest time of any frame, held or not.
    latest: Option<Duration>,
    latest_by_interface: Vec<(u32, Duration)>,
    /// The time of what was handed on last.
    released: Duration,
    pub(super) has_many_interfaces: bool,
}

impl<T> Default for Backlog<T> {
    fn default() -> Self {
        let (held, latest, latest_by_interface, released) = Default::default();
        Self { held, latest, latest_by_interface, released, has_many_interfaces: false }
    }
}

impl<T> Backlog<T> {
    pub(super) fn latest(&self) -> Duration {
        self.latest.unwrap_or_default()
    }

    /// No frame from before this time is expected any more.
    pub(super) fn horizon(&self) -> Duration {
        self.latest().saturating_sub(if self.has_many_interfaces { BATCH } else { DISORDER })
    }

    /// Whether a frame at `wall` cannot be sorted among the earlier ones, because the clock was set.
    pub(super) fn is_jump(&self, wall: Duration, interface: u32) -> bool {
        let Some(latest) = self.latest else { return false };
        if wall >= latest {
            return latest < CLOCK_IS_SET && wall >= CLOCK_IS_SET + BATCH;
        }
        let own = self.latest_by_interface.iter().find(|(known, _)| *known == interface);
        let floor = own.map_or(self.released, |&(_, own)| own.max(self.released));
        wall < self.horizon() || wall + DISORDER < floor
    }

    /// Notes the time of a frame, whether or not it is held.
    pub(super) fn pass(&mut self, wall: Duration, interface: u32) {
        self.latest = Some(self.latest().max(wall));
        if self.has_many_interfaces {
            match self.latest_by_interface.iter().position(|(known, _)| *known == interface) {
                Some(index) => self.latest_by_interface[index].1 = wall,
                None if self.latest_by_interface.len() < MAX_INTERFACES => {
                    self.latest_by_interface.push((interface, wall));
                }
                None => {}
            }
        }
    }

    pub(super) fn hold(&mut self, held: Held<T>) {
        if self.held.back().is_none_or(|last| last.wall <= held.wall) {
            self.held.push_back(held);
        } else {
            let place = self.held.partition_point(|earlier| earlier.wall <= held.wall);
            self.held.insert(place, held);
        }
    }

    /// The earliest item, if nothing can come before it any more.
    pub(super) fn pop_due(&mut self) -> Option<Held<T>> {
        let is_due = self.held.front()?.wall < self.horizon() || self.held.len() > MAX_HELD;
        if is_due { self.pop() } else { None }
    }

    /// The same for a live input that has kept us waiting for `waited` in all.
    pub(super) fn pop_stale(&mut self, waited: Duration) -> Option<Held<T>> {
        let patience = if self.has_many_interfaces { LIVE_BATCH } else { LIVE_DISORDER };
        if self.held.front()?.arrived + patience <= waited { self.pop() } else { None }
    }

    pub(super) fn pop(&mut self) -> Option<Held<T>> {
        self.held.pop_front().inspect(|held| self.released = held.wall)
    }

    /// When the item came that has been held longest.
    pub(super) fn first_arrival(&self) -> Option<Duration> {
        self.held.iter().map(|held| held.arrived).min()
    }

    /// Forgets all times. Call it once nothing is held.
    pub(super) fn restart(&mut self) {
        self.latest = None;
        self.latest_by_interface.clear();
        self.released = Duration::ZERO;
    }
}
