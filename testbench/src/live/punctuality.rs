//! Whether the bench kept its own times, so that a verdict is the charger's and not the machine's.

use std::collections::VecDeque;
use std::time::Duration;

use slac::Instant;

use crate::{Outcome, Verdict};

/// No case leaves a charger less margin than 55 ms. A longer stall of the bench may have been the charger's too.
const STALL: Duration = Duration::from_millis(40);
/// How long after a stall a failure may be due to it.
const AFTERMATH: Duration = Duration::from_secs(3);
/// With a frame or a pilot state later than this, the bench has played another case than the written one.
const LATE_ACT: Duration = Duration::from_millis(100);
/// A charger that runs longer than this between two looks has its own work to blame for its delays.
const LIGHT_WORK: Duration = Duration::from_millis(10);

#[derive(Default)]
pub(super) struct Punctuality {
    /// The stalls of late, each with its end.
    stalls: VecDeque<(Instant, Duration)>,
    latest_act: Duration,
    /// How long the charger had run and waited at the last look.
    processor_times: [Duration; 2],
}

impl Punctuality {
    pub(super) fn note_wake(&mut self, due: Instant, time: Instant) {
        self.note_stall(time - due, time);
    }

    fn note_stall(&mut self, stall: Duration, time: Instant) {
        if stall > STALL {
            self.stalls.retain(|(end, longest)| time - *end < 2 * AFTERMATH && *longest > stall);
            self.stalls.push_back((time, stall));
        }
    }

    pub(super) fn note_act(&mut self, due: Instant, time: Instant) {
        self.note_wake(due, time);
        self.latest_act = self.latest_act.max(time - due);
    }

    /// A charger that the machine keeps from running counts as a stall of the bench.
    pub(super) fn note_processor_times(&mut self, times: [Duration; 2], time: Instant) {
        let [ran, waited] = [0, 1].map(|index| times[index].saturating_sub(self.processor_times[index]));
        self.processor_times = times;
        if ran < LIGHT_WORK {
            self.note_stall(waited, time);
        }
    }

    /// Some chargers exit when their modem is slow to answer.
    pub(super) fn has_acted_late(&self) -> bool {
        self.latest_act > STALL
    }

    /// How late the bench was, if that casts doubt on `outcome`.
    pub(super) fn doubt(&self, outcome: &Outcome) -> Option<Duration> {
        let end = Instant::ZERO + outcome.duration;
        let recent =
            self.stalls.iter().filter(|(time, _)| end - *time < AFTERMATH).map(|(_, stall)| *stall).max();
        let late_act = Some(self.latest_act).filter(|late| *late > LATE_ACT);
        match outcome.verdict {
            Verdict::Fail => recent.max(late_act),
            Verdict::Pass => late_act,
            Verdict::Skip | Verdict::Inconclusive => None,
        }
    }
}
