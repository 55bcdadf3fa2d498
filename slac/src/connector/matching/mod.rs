//! The runs of all cars in earshot, up to the moment when one of them has earned the key.

mod measuring;
mod quota;
mod requests;
mod run;
mod sounding;
mod validation;

use alloc::vec::Vec;
use core::time::Duration;

use mme::{AttenCharRsp, MacAddr, SlacMatchReq, SlacParmCnf, ValidateReq, ValidateResult};

use super::context::{Context, Handled, earliest, require};
use crate::{Attenuation, Config, DropCause, Event, Instant, Reason, Run};
use quota::{Allowance, Attempts, EventQuota};
use requests::{Request, Requests};
pub(super) use run::flaw;
use run::{ActiveRun, Fate};
pub(super) use sounding::Source;
use validation::Validator;

/// How long a tolerant connector waits for a car to start sounding.
const REQUEST_LIFETIME: Duration = Duration::from_secs(2);

/// A measured car that has asked us for the key.
pub(super) struct Choice {
    pub(super) run: Run,
    pub(super) attenuation: Attenuation,
    pub(super) secure: bool,
}

pub(super) struct Matching {
    requests: Requests,
    /// Oldest first. A car has at most one that is sounding.
    runs: Vec<ActiveRun>,
    validator: Validator,
    attempts: Attempts,
    event_quota: EventQuota,
    /// Runs in a row of which the modem measured nothing.
    pub(super) unmeasured_runs: u8,
    latest_profile: Option<Instant>,
}

impl Matching {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            requests: Requests::new(REQUEST_LIFETIME.max(config.timers.match_sequence * 2)),
            runs: Vec::new(),
            validator: Validator::default(),
            attempts: Attempts::default(),
            event_quota: EventQuota::default(),
            unmeasured_runs: 0,
            latest_profile: None,
        }
    }

    /// The numbers of requests and of runs.
    pub(super) fn sizes(&self) -> (usize, usize) {
        (self.requests.len(), self.runs.len())
    }

    pub(super) fn has_run_under_way(&self) -> bool {
        self.runs.iter().any(ActiveRun::is_under_way)
    }

    /// When a car that is not yet sounding last spoke.
    pub(super) fn latest_request(&self) -> Option<Instant> {
        self.requests.latest().map(|request| request.at)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.requests.len() > 0 || self.has_run_under_way()
    }

    /// Forgets every run. With a `reason`, those under way are reported as failed.
    pub(super) fn clear(&mut self, cx: &mut Context, reason: Option<Reason>) {
        if let Some(reason) = reason {
            self.runs.iter_mut().for_each(|run| run.write_off(cx, reason));
        }
        self.requests.clear();
        self.runs = Vec::new();
        self.validator = Validator::default();
    }

    pub(super) fn forget_attempts(&mut self) {
        self.attempts = Attempts::default();
    }

    /// CM_SLAC_PARM.REQ. It may be a late copy or a forgery, so the car's runs stay until it sounds again.
    pub(super) fn handle_request(&mut self, cx: &mut Context, id: Run, secure: bool) -> Handled {
        if cx.config.strict {
            match self.attempts.ask(id.pev_mac) {
                Allowance::Left => {}
                Allowance::JustUsedUp => {
                    cx.fail(Some(id), Reason::TooManyAttempts);
                    return Err(DropCause::GaveUp);
                }
                Allowance::UsedUp => return Err(DropCause::GaveUp),
            }
        }
        cx.send_signed_if(secure, id.pev_mac, SlacParmCnf::new(id.pev_mac, id.run_id));

        let abandoned = |run: &&mut ActiveRun| run.id.pev_mac == id.pev_mac && run.reported().is_some();
        for run in self.runs.iter_mut().filter(abandoned).filter(|run| !run.secure) {
            run.write_off(cx, Reason::Restarted);
        }
        let earlier = self.requests.take(id);
        let mut reported = earlier.is_some_and(|request| request.reported);
        let is_sounding = self.runs.iter().any(|run| run.id == id && run.is_sounding());
        if !reported && !is_sounding && self.event_quota.take(cx.now) {
            cx.report(Event::Matching(id));
            reported = true;
        }
        self.remember(cx, Request { run: id, at: cx.now, plan: None, reported, tainted: false });
        Ok(())
    }

    pub(super) fn handle_acknowledgement(
        &mut self,
        cx: &Context,
        car: MacAddr,
        response: &AttenCharRsp,
        secure: bool,
    ) -> Handled {
        self.run(Run { pev_mac: car, run_id: response.run_id }, secure)?.handle_acknowledgement(cx, response)
    }

    /// CM_VALIDATE.REQ has no RunID, so it goes by its sender.
    pub(super) fn handle_validation(
        &mut self,
        cx: &mut Context,
        car: MacAddr,
        request: &ValidateReq,
        addressed: bool,
    ) -> Handled {
        let measured = |run: &&mut ActiveRun| run.id.pev_mac == car && run.reported().is_some();
        let Some(run) = self.runs.iter_mut().rfind(measured) else {
            require(addressed, DropCause::UnknownRun)?;
            validation::answer(cx, car, ValidateResult::FAILURE, 0);
            return Ok(());
        };
        self.validator.handle_request(cx, run.id, request, addressed)?;
        if !run.awaits_key() {
            run.extend(cx);
        }
        Ok(())
    }

    pub(super) fn count_toggle(&mut self) {
        self.validator.count_toggle();
    }

    pub(super) fn handle_match_request(
        &mut self,
        cx: &mut Context,
        id: Run,
        request: &SlacMatchReq,
        secure: bool,
    ) -> Handled {
        self.run(id, secure)?.handle_match_request(cx, request)
    }

    /// A match request that went to another charger.
    pub(super) fn overhear_match_request(&mut self, cx: &mut Context, id: Run) {
        if let Ok(run) = self.run(id, false)
            && run.reported().is_some()
            && !run.awaits_key()
        {
            run.write_off(cx, Reason::ChoseOtherCharger);
        }
    }

    pub(super) fn measured_run(&self, car: MacAddr) -> Option<Run> {
        self.runs.iter().rfind(|run| run.id.pev_mac == car && run.reported().is_some()).map(|run| run.id)
    }

    /// The car that gets the key as soon as there is one. Of several, it is the loudest.
    pub(super) fn choice(&self) -> Option<Choice> {
        let run = self.runs.iter().filter(|run| run.awaits_key()).max_by_key(|run| run.standing())?;
        Some(Choice { run: run.id, attenuation: run.reported()?.clone(), secure: run.secure })
    }

    pub(super) fn deadline(&self, cx: &Context) -> Option<Instant> {
        let runs = self.runs.iter().map(|run| run.deadline(cx)).min();
        earliest([runs, self.requests.deadline(), self.validator.deadline()])
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        // A modem that measured another car meanwhile is not deaf.
        let is_deaf = self.latest_profile.is_none_or(|at| cx.now - at >= sounding::LAST_CHANCE);
        self.runs.retain_mut(|run| {
            let mut fate = Fate::GoesOn;
            while fate == Fate::GoesOn && run.deadline(cx) <= cx.now {
                fate = run.handle_timeout(cx);
            }
            self.unmeasured_runs =
                self.unmeasured_runs.saturating_add((is_deaf && fate == Fate::Unmeasured).into());
            fate == Fate::GoesOn
        });
        self.validator.handle_timeout(cx);
        while let Some(request) = self.requests.pop_expired(cx.now) {
            // A request that its own run or a later one has overtaken did not fail.
            let car = request.run.pev_mac;
            if request.reported && !self.runs.iter().any(|run| run.id.pev_mac == car && run.is_under_way()) {
                let reason = if request.plan.is_some() { Reason::NoSounds } else { Reason::NoSounding };
                cx.fail(Some(request.run), reason);
            }
        }
    }

    /// Signed frames touch only secure runs, and plain frames only plain ones.
    fn run(&mut self, id: Run, secure: bool) -> Result<&mut ActiveRun, DropCause> {
        let run = self.runs.iter_mut().find(|run| run.id == id).ok_or(DropCause::UnknownRun)?;
        require(run.secure == secure, DropCause::Unverified).map(|()| run)
    }

    fn remember(&mut self, cx: &mut Context, request: Request) {
        if self.requests.push(request) {
            cx.counters.count_drop(DropCause::Overflow);
        }
    }
}
