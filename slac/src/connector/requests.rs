//! The runs that have not begun to sound. They are kept apart, so that a flood of CM_SLAC_PARM.REQ
//! cannot touch a run that is being measured.

use alloc::collections::VecDeque;

use mme::MacAddr;

use super::run::ActiveRun;
use crate::{Instant, Run, Status};

/// Oldest first. When the table is full, the oldest gives way.
#[derive(Default)]
pub(super) struct Requests {
    runs: VecDeque<ActiveRun>,
    /// When the latest request that gave way would have timed out.
    evicted_until: Instant,
}

impl Requests {
    pub(super) fn len(&self) -> usize {
        self.runs.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.runs.len() == Status::MAX_REQUESTS
    }

    pub(super) fn get(&self, id: Run) -> Option<&ActiveRun> {
        self.runs.iter().rfind(|run| run.id == id)
    }

    pub(super) fn take(&mut self, id: Run) -> Option<ActiveRun> {
        let index = self.runs.iter().rposition(|run| run.id == id)?;
        self.runs.remove(index)
    }

    /// The latest run of this car whose CM_START_ATTEN_CHAR.IND has come.
    pub(super) fn announced_by(&mut self, car: MacAddr) -> Option<&mut ActiveRun> {
        self.runs.iter_mut().rfind(|run| run.id.pev_mac == car && run.has_announced_sounds())
    }

    /// When a car last asked, or announced its sounds.
    pub(super) fn latest(&self) -> Option<Instant> {
        self.runs.back().map(|run| run.heard_at)
    }

    /// Adds a run that is not in the table.
    pub(super) fn push(&mut self, run: ActiveRun) {
        if self.is_full() {
            self.evicted_until = self.next_timeout().unwrap_or_default();
            self.runs.pop_front();
        }
        self.runs.push_back(run);
    }

    /// Whether a request that would still be valid has given way. Its car cannot be told from one that
    /// never asked, so for this while both may sound.
    pub(super) fn has_evicted(&self, now: Instant) -> bool {
        now < self.evicted_until
    }

    pub(super) fn next_timeout(&self) -> Option<Instant> {
        self.runs.front()?.next_timeout()
    }

    pub(super) fn pop_expired(&mut self, now: Instant) -> Option<ActiveRun> {
        if self.next_timeout()? <= now { self.runs.pop_front() } else { None }
    }
}
