//! What a module's heartbeats say about EVerest, free of I/O.

use std::time::Duration;

use tokio::time::Instant;

/// A module is silent after three missed beats, and never sooner than at EVerest's default of one a second.
const SILENT_BEATS: f64 = 3.5;
const OVERDUE_BEATS: f64 = 1.25;
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);
/// Every API module sends the ready beacon. All those, and the SLAC module's first heartbeat, come in any order.
const ONE_START: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Beat {
    InSequence,
    /// The module had only stalled, so nothing was lost.
    AfterSilence,
    /// The first that we hear, or the first after a gap. Messages may have been lost in both directions.
    AfterGap,
    /// The module's very first: EVerest starts just now.
    First,
    /// EVerest has started again while we did not hear it.
    AfterRestart,
}

#[derive(Default)]
pub(super) struct Heartbeat {
    /// The latest count. It outlasts an outage, since it shows whether EVerest restarted meanwhile.
    count: Option<u64>,
    /// The beats that have come in sequence on this connection.
    streak: Option<Streak>,
}

struct Streak {
    began: Instant,
    latest: Instant,
    intervals: u32,
    is_silent: bool,
}

impl Heartbeat {
    pub(super) fn hear(&mut self, count: u64, now: Instant) -> Beat {
        let previous = self.count.replace(count);
        let is_next = previous.and_then(|previous| previous.checked_add(1)) == Some(count);
        let beat = match &mut self.streak {
            Some(Streak { is_silent: true, .. }) if is_next => Beat::AfterSilence,
            Some(streak) if is_next => {
                streak.latest = now;
                streak.intervals = streak.intervals.saturating_add(1);
                return Beat::InSequence;
            }
            _ if count == 0 => Beat::First,
            _ if previous.is_some_and(|previous| count < previous) => Beat::AfterRestart,
            _ => Beat::AfterGap,
        };
        self.streak = Some(Streak { began: now, latest: now, intervals: 0, is_silent: false });
        beat
    }

    pub(super) fn is_heard(&self) -> bool {
        self.streak.as_ref().is_some_and(|streak| !streak.is_silent)
    }

    pub(super) fn was_ever_heard(&self) -> bool {
        self.count.is_some()
    }

    pub(super) fn was_heard_since(&self, time: Instant) -> bool {
        self.streak.as_ref().is_some_and(|streak| streak.latest >= time)
    }

    /// Whether EVerest may have died.
    pub(super) fn is_overdue(&self, now: Instant) -> bool {
        self.was_ever_heard() && !self.is_heard() || self.after(OVERDUE_BEATS).is_some_and(|due| due < now)
    }

    /// When the module counts as silent.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.after(SILENT_BEATS).filter(|_| self.is_heard())
    }

    pub(super) fn fall_silent(&mut self) {
        if let Some(streak) = &mut self.streak {
            streak.is_silent = true;
        }
    }

    pub(super) fn disconnect(&mut self) {
        self.streak = None;
    }

    /// The interval is EVerest's setting, so it takes two beats to know.
    fn after(&self, beats: f64) -> Option<Instant> {
        let Streak { began, latest, intervals, .. } = self.streak.as_ref()?;
        let interval = (*latest - *began).checked_div(*intervals)?;
        Some(*latest + interval.max(SHORTEST_INTERVAL).mul_f64(beats))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StartSign {
    Beacon,
    Heartbeat,
}

/// Counts each start of EVerest once, so that a later sign of it does not undo an `enter_bcd`.
#[derive(Default)]
pub(super) struct Starts {
    latest_sign: Option<Instant>,
    has_heartbeat: bool,
}

impl Starts {
    pub(super) fn is_new(&mut self, sign: StartSign, now: Instant) -> bool {
        let is_heartbeat = sign == StartSign::Heartbeat;
        let is_new =
            is_heartbeat && self.has_heartbeat || self.latest_sign.is_none_or(|time| time + ONE_START < now);
        self.latest_sign = Some(now);
        self.has_heartbeat = is_heartbeat || self.has_heartbeat && !is_new;
        is_new
    }

    /// Whether the SLAC module has shown that it is up, since the latest start.
    pub(super) fn has_heartbeat(&self) -> bool {
        self.has_heartbeat
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn the_count_tells_a_gap_from_a_restart_even_across_an_outage() {
        use Beat::*;
        let (mut heartbeat, now) = (Heartbeat::default(), Instant::now());
        let beats = [70, 71, 75, 0, 1, u64::MAX, 9].map(|count| heartbeat.hear(count, now));
        assert_eq!(beats, [AfterGap, InSequence, AfterGap, First, InSequence, AfterGap, AfterRestart]);
        heartbeat.fall_silent();
        assert_eq!(heartbeat.hear(10, now), AfterSilence);
        for (count, beat) in [(11, AfterGap), (3, AfterRestart)] {
            heartbeat.disconnect();
            assert_eq!(heartbeat.hear(count, now), beat);
        }
    }

    #[test]
    fn silence_is_measured_in_the_modules_own_interval() {
        for (interval, patience) in [(SECOND / 10, 3500), (SECOND, 3500), (SECOND * 10, 35_000)] {
            let (mut heartbeat, start) = (Heartbeat::default(), Instant::now());
            heartbeat.hear(5, start);
            assert_eq!(heartbeat.deadline(), None);
            heartbeat.hear(6, start + interval);
            assert_eq!(heartbeat.deadline(), Some(start + interval + Duration::from_millis(patience)));
        }
    }

    #[test]
    fn all_beacons_and_one_first_heartbeat_are_one_start() {
        use StartSign::{Beacon, Heartbeat};
        let (mut starts, start) = (Starts::default(), Instant::now());
        let signs = [
            (Beacon, 0),
            (Beacon, 0),
            (Heartbeat, 0),
            (Beacon, 1),
            (Heartbeat, 2),
            (Beacon, 9),
            (Heartbeat, 9),
        ];
        let new = signs.map(|(sign, second)| starts.is_new(sign, start + SECOND * second));
        assert_eq!(new, [true, false, false, false, true, true, false]);
    }
}
