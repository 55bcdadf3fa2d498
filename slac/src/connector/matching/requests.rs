//! Requests that have not begun to sound. They cost a few bytes each, so a flood of them cannot
//! touch the runs that are being measured.

use alloc::collections::VecDeque;
use core::time::Duration;

use mme::MacAddr;

use super::sounding::Plan;
use crate::{Instant, Run, Status};

#[derive(Clone, Copy)]
pub(super) struct Request {
    pub(super) run: Run,
    /// When the car last asked or, once it has a plan, when it announced its sounds.
    pub(super) at: Instant,
    /// What CM_START_ATTEN_CHAR.IND announced, if one came.
    pub(super) plan: Option<Plan>,
    /// Whether an event told of this request, so that another should tell of its failure.
    pub(super) reported: bool,
    /// Whether the car's latest sound was discarded, and its profile is still to come.
    pub(super) tainted: bool,
}

/// Oldest first. When the table is full, the oldest gives way.
pub(super) struct Requests {
    entries: VecDeque<Request>,
    lifetime: Duration,
    forgetful_until: Instant,
}

impl Requests {
    pub(super) fn new(lifetime: Duration) -> Self {
        Self { entries: VecDeque::new(), lifetime, forgetful_until: Instant::ZERO }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn get(&self, run: Run) -> Option<&Request> {
        self.entries.iter().rfind(|request| request.run == run)
    }

    pub(super) fn latest(&self) -> Option<&Request> {
        self.entries.back()
    }

    pub(super) fn take(&mut self, run: Run) -> Option<Request> {
        let index = self.entries.iter().rposition(|request| request.run == run)?;
        self.entries.remove(index)
    }

    /// The latest request of this car whose sounds are announced.
    pub(super) fn started_by(&mut self, mac: MacAddr) -> Option<&mut Request> {
        self.entries.iter_mut().rfind(|request| request.run.pev_mac == mac && request.plan.is_some())
    }

    /// Adds a request that is not in the table. Returns whether another had to go.
    pub(super) fn push(&mut self, request: Request) -> bool {
        let full = self.entries.len() == Status::MAX_REQUESTS;
        if full && let Some(evicted) = self.entries.pop_front() {
            self.forgetful_until = evicted.at + self.lifetime;
        }
        self.entries.push_back(request);
        full
    }

    /// Whether a request that would still be valid was pushed out. Its owner cannot be told from a
    /// car that never asked, so for this while both may sound.
    pub(super) fn is_forgetful(&self, now: Instant) -> bool {
        now < self.forgetful_until
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.entries.front().map(|request| request.at + self.lifetime)
    }

    pub(super) fn pop_expired(&mut self, now: Instant) -> Option<Request> {
        if self.deadline()? <= now { self.entries.pop_front() } else { None }
    }

    pub(super) fn clear(&mut self) {
        *self = Self::new(self.lifetime);
    }
}
