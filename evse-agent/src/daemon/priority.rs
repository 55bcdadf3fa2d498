//! Real-time priority for the SLAC thread, within a budget.
//!
//! Among ordinary threads, a reply waits for its turn on a busy board. A real-time thread goes first, but
//! any car could then take the processor from everything else with a flood of frames. So the thread keeps
//! its priority only while it uses little processor time, and is an ordinary thread during a flood.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use rustix::process::{Resource, Rlimit, getpriority_process, getrlimit, nice, setrlimit};
use rustix::time::{ClockId, clock_gettime};

use crate::net::set_realtime_priority;

/// The lowest there is: above every ordinary thread, and below drivers and a maker's control loops.
const REALTIME: u8 = 1;
const ORDINARY: u8 = 0;
/// In the long run, the thread may use one part in this many of a processor ahead of others.
const SHARE: u32 = 4;
/// What it may use at a stretch. One match takes about a millisecond on a PC.
const BURST: Duration = Duration::from_millis(50);
/// Reading the thread's clock is a system call, so it is not done for every frame.
const LOOK_INTERVAL: Duration = Duration::from_millis(1);
/// How much nicer the threads are that must give way, also to those of Secure SLAC.
const BACKGROUND_NICENESS: i32 = 5;

thread_local! {
    static BUDGET: RefCell<Option<Budget>> = const { RefCell::new(None) };
}

/// Lets [`raise`] work after root's capabilities are given up.
pub(super) fn reserve() {
    let least = u64::from(REALTIME);
    let limit = getrlimit(Resource::Rtprio);
    if limit.current.is_some_and(|current| current < least) {
        let maximum = limit.maximum.map(|maximum| maximum.max(least));
        // A refusal shows in `raise`.
        let _ = setrlimit(Resource::Rtprio, Rlimit { current: Some(least), maximum });
    }
}

/// Puts the calling thread ahead of all ordinary ones, unless it may not or was started with `nice`.
pub(super) fn raise() {
    if getpriority_process(None).is_ok_and(|niceness| niceness > 0) {
        return;
    }
    match set_realtime_priority(REALTIME) {
        Ok(()) => BUDGET.set(Some(Budget::new(Instant::now(), processor_time()))),
        Err(error) => log::debug!("SLAC runs without real-time priority: {error}"),
    }
}

/// Charges the calling thread for its work. Call it in every loop that the outside can keep busy.
pub(super) fn account() {
    let now = Instant::now();
    let change = BUDGET.with_borrow_mut(|budget| {
        budget
            .as_mut()
            .filter(|budget| now - budget.looked_at >= LOOK_INTERVAL)?
            .charge(now, processor_time())
    });
    if let Some(priority) = change {
        match set_realtime_priority(priority) {
            Ok(()) => log::debug!("SLAC's real-time priority is {priority}"),
            Err(error) => log::warn!("cannot change SLAC's priority: {error}"),
        }
    }
}

/// Lets SLAC go before the calling thread, also where it has no real-time priority.
pub(super) fn lower() {
    // Being nicer is never refused.
    let _ = nice(BACKGROUND_NICENESS);
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

/// A credit of processor time, which grows with the clock and shrinks with use.
struct Budget {
    credit: Duration,
    priority: u8,
    looked_at: Instant,
    used: Duration,
}

impl Budget {
    fn new(now: Instant, used: Duration) -> Self {
        Self { credit: BURST, priority: REALTIME, looked_at: now, used }
    }

    /// Takes the thread's total processor time, and returns its new priority if that must change.
    fn charge(&mut self, now: Instant, used: Duration) -> Option<u8> {
        let earned = (now - self.looked_at) / SHARE;
        let spent = used.saturating_sub(self.used);
        self.credit = (self.credit + earned).saturating_sub(spent).min(BURST);
        self.looked_at = now;
        self.used = used;
        self.priority = match self.priority {
            REALTIME if self.credit.is_zero() => ORDINARY,
            ORDINARY if self.credit == BURST => REALTIME,
            _ => return None,
        };
        Some(self.priority)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(1);

    /// Runs for `ticks`, using this percentage of each at real-time and at ordinary priority. Returns how
    /// much was used at real-time priority.
    fn run(budget: &mut Budget, ticks: u32, [ahead, among_others]: [u32; 2]) -> Duration {
        let mut used_ahead = Duration::ZERO;
        for _ in 0..ticks {
            let is_ahead = budget.priority == REALTIME;
            let spent = TICK * if is_ahead { ahead } else { among_others } / 100;
            if is_ahead {
                used_ahead += spent;
            }
            budget.charge(budget.looked_at + TICK, budget.used + spent);
        }
        used_ahead
    }

    fn budget() -> Budget {
        Budget::new(Instant::now(), Duration::ZERO)
    }

    #[test]
    fn steady_work_within_the_share_keeps_the_priority() {
        assert_eq!(run(&mut budget(), 10_000, [25, 25]), Duration::from_millis(2500));
    }

    #[test]
    fn a_flood_loses_the_priority_within_70_ms_however_long_it_was_quiet_and_rest_brings_it_back() {
        let mut budget = budget();
        run(&mut budget, 100_000, [0, 0]);
        assert_eq!(run(&mut budget, 10_000, [100, 100]), Duration::from_millis(67));
        run(&mut budget, 199, [0, 0]);
        assert_eq!(budget.priority, ORDINARY);
        run(&mut budget, 1, [0, 0]);
        assert_eq!(budget.priority, REALTIME);
    }

    #[test]
    fn a_flood_on_a_busy_board_takes_no_more_than_the_share_from_others() {
        let taken = run(&mut budget(), 10_000, [100, 0]);
        assert!((2400..=2550).contains(&taken.as_millis()), "{taken:?}");
    }
}
