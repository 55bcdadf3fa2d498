//! The runs of all cars in earshot, and which of them a message belongs to.
//!
//! A run is a car's address with its RunID. It waits in [`Requests`] until its first sound, is measured
//! in [`Matching::runs`], and leaves when it fails or gets the key.

use alloc::vec::Vec;

use mme::{ATTEN_GROUPS, MacAddr, MnbcSoundInd, StartAttenCharInd, ValidateReq, ValidateResult};

use super::context::{Context, Handled, earliest, require};
use super::louder_car::{LouderCars, Undecided};
use super::modem::Modem;
use super::quota::{Allowance, Attempts, EventQuota};
use super::requests::Requests;
use super::run::{ActiveRun, Input};
use super::sounding::{LATEST_REPORT, ProfileKind};
use super::validation::{self, PilotUse, ValidateRequest};
use crate::layer::Security;
use crate::{DropCause, Event, Instant, Reason, Run, Status};

#[derive(Default)]
pub(super) struct Matching {
    requests: Requests,
    /// The runs that have begun to sound, oldest first. A car has at most one that is sounding now.
    runs: Vec<ActiveRun>,
    attempts: Attempts,
    louder_cars: LouderCars,
    event_quota: EventQuota,
    /// Runs in a row of which the modem measured nothing.
    pub(super) unmeasured_runs: u8,
    latest_profile: Option<Instant>,
}

/// Messages.
impl Matching {
    /// The request may be a late copy or a forgery, so the car's other runs stay until it sounds again.
    pub(super) fn handle_slac_parm_req(
        &mut self,
        id: Run,
        security: Security,
        cx: &mut Context,
        modem: &mut Modem,
    ) -> Handled {
        match self.attempts.allowance(id.pev_mac, cx.rules.attempts) {
            Allowance::Left => {}
            Allowance::JustUsedUp => {
                cx.fail(Some(id), Reason::TooManyAttempts);
                return Err(DropCause::GaveUp);
            }
            Allowance::UsedUp => return Err(DropCause::GaveUp),
        }
        let mut request = ActiveRun::new(id, security, cx.now);
        request.handle(Input::SlacParmReq, cx, modem)?;
        cx.log_step(id, "CM_SLAC_PARM.REQ", request.step_name());
        for run in self.runs.iter_mut().filter(|run| run.id.pev_mac == id.pev_mac) {
            run.handle(Input::SlacParmReq, cx, modem)?;
        }
        if let Some(earlier) = self.requests.take(id) {
            request.reported = earlier.reported;
        }
        let is_sounding = self.runs.iter().any(|run| run.id == id && run.sounding().is_some());
        if !request.reported.matching && !is_sounding && self.event_quota.take(cx.now) {
            cx.report(Event::Matching(id));
            request.reported.matching = true;
        }
        self.add_request(request, cx);
        Ok(())
    }

    pub(super) fn handle_start_atten_char_ind(
        &mut self,
        car: MacAddr,
        start: &StartAttenCharInd,
        security: Security,
        cx: &mut Context,
        modem: &mut Modem,
    ) -> Handled {
        let id = Run { pev_mac: car, run_id: start.run_id };
        let input = Input::StartAttenCharInd(start);
        let Some(mut request) = self.request(id, cx) else {
            return self.run(id, security)?.handle(input, cx, modem);
        };
        if !request.has_announced_sounds() {
            request.security = security;
            request.handle(input, cx, modem)?;
            self.requests.take(id);
            self.add_request(request, cx);
        }
        Ok(())
    }

    pub(super) fn handle_mnbc_sound_ind(
        &mut self,
        car: MacAddr,
        sound: &MnbcSoundInd,
        security: Security,
        cx: &mut Context,
        modem: &mut Modem,
    ) -> Handled {
        let id = Run { pev_mac: car, run_id: sound.run_id };
        if cx.rules.exact_sounds && !sound.sender_id.is_zero() {
            self.discard_sound(car, cx, modem);
            return Err(DropCause::BadField);
        }
        if let Some(mut request) = self.request(id, cx)
            && self.is_first_sound(&request, sound.count, security, cx)
        {
            request.security = security;
            self.begin_sounding(request, cx, modem)?;
        }
        match self.run(id, security) {
            Ok(run) => run.handle(Input::MnbcSoundInd { count: sound.count }, cx, modem),
            Err(cause) => {
                self.discard_sound(car, cx, modem);
                Err(cause)
            }
        }
    }

    /// A profile names only the car, so it goes to that car's run that is sounding.
    pub(super) fn handle_atten_profile_ind(
        &mut self,
        profile: AttenProfile<'_>,
        security: Security,
        cx: &mut Context,
        modem: &mut Modem,
    ) -> Handled {
        let AttenProfile { car, groups, kind, sender } = profile;
        let input =
            Input::AttenProfileInd { groups, kind, sender: (!modem.address_is_known()).then_some(sender) };
        if groups.len() == ATTEN_GROUPS {
            self.unmeasured_runs = 0;
            self.latest_profile = Some(cx.now);
        }
        if self.sounding_run(car).is_none() {
            let request = self.requests.announced_by(car).ok_or(DropCause::StrayProfile)?;
            request.handle(input, cx, modem)?;
            let request = request.clone();
            require(security == Security::Plain, DropCause::StrayProfile)?;
            require(!self.has_secure_run(car), DropCause::Unverified)?;
            self.begin_sounding(request, cx, modem)?;
        }
        let run = self.sounding_run(car).ok_or(DropCause::StrayProfile)?;
        require(run.security == security, DropCause::Unverified)?;
        run.handle(input, cx, modem)
    }

    /// CM_VALIDATE.REQ has no RunID, so it goes to its sender's latest measured run.
    pub(super) fn handle_validate_req(
        &mut self,
        car: MacAddr,
        destination: MacAddr,
        request: &ValidateReq,
        cx: &mut Context,
        modem: &mut Modem,
    ) -> Handled {
        let is_addressed_to_us = destination == cx.address;
        let validating = self.runs.iter().find(|run| run.is_validating()).map(|run| run.id);
        let Some(run) =
            self.runs.iter_mut().rfind(|run| run.id.pev_mac == car && run.attenuation().is_some())
        else {
            require(is_addressed_to_us, DropCause::UnknownRun)?;
            validation::send_validate_cnf(cx, car, ValidateResult::FAILURE, 0);
            return Ok(());
        };
        let pilot = match validating {
            None => PilotUse::Free,
            Some(id) if id == run.id => PilotUse::ThisCar,
            Some(_) => PilotUse::AnotherCar,
        };
        // The second step is broadcast, also when the first went to a neighbour.
        let is_for_us = is_addressed_to_us || validation::is_step_1(request) || pilot == PilotUse::ThisCar;
        require(is_for_us, DropCause::NotForUs)?;
        run.handle(Input::ValidateReq(ValidateRequest::of(request, pilot, cx)?), cx, modem)
    }

    pub(super) fn handle_slac_match_req_elsewhere(&mut self, id: Run, cx: &mut Context, modem: &mut Modem) {
        self.louder_cars.note_chose_elsewhere(id.pev_mac);
        if let Ok(run) = self.run(id, Security::Plain) {
            let _ = run.handle(Input::SlacMatchReqElsewhere, cx, modem);
        }
    }

    /// Signed frames touch only secure runs, and plain frames only plain ones.
    pub(super) fn run(&mut self, id: Run, security: Security) -> Result<&mut ActiveRun, DropCause> {
        let run = self.runs.iter_mut().find(|run| run.id == id).ok_or(DropCause::UnknownRun)?;
        require(run.security == security, DropCause::Unverified)?;
        Ok(run)
    }

    pub(super) fn handle_pilot_toggle(&mut self, cx: &mut Context, modem: &mut Modem) {
        if let Some(run) = self.runs.iter_mut().find(|run| run.is_validating()) {
            let _ = run.handle(Input::PilotToggle, cx, modem);
        }
    }

    /// A copy of the request with this name or, if a flood may have evicted it, one that stands in for it.
    fn request(&self, id: Run, cx: &Context) -> Option<ActiveRun> {
        let may_be_evicted = self.requests.has_evicted(cx.now) && !self.runs.iter().any(|run| run.id == id);
        let stand_in = || may_be_evicted.then(|| ActiveRun::new(id, Security::Plain, cx.now));
        self.requests.get(id).cloned().or_else(stand_in)
    }

    fn add_request(&mut self, request: ActiveRun, cx: &mut Context) {
        if self.requests.is_full() {
            cx.counters.count_drops(DropCause::Overflow, 1);
        }
        self.requests.push(request);
    }

    /// Whether a sound opens the window of `request`. Many cars use one RunID for all their attempts, so it
    /// may also belong to an earlier run of the same name.
    fn is_first_sound(&mut self, request: &ActiveRun, count: u8, security: Security, cx: &Context) -> bool {
        if security == Security::Plain && self.has_secure_run(request.id.pev_mac) {
            return false;
        }
        if request.has_announced_sounds() {
            return request.security == security;
        }
        let earlier = self.run(request.id, security).ok().and_then(|run| run.sounding());
        cx.rules.sounds_without_start
            && earlier
                .is_none_or(|earlier| earlier.has_seen(count) && earlier.latest_sound() < request.heard_at)
    }

    /// Moves a request to the runs that are measured. In a full table, the run of the lowest rank gives way.
    fn begin_sounding(&mut self, mut run: ActiveRun, cx: &mut Context, modem: &mut Modem) -> Handled {
        let id = run.id;
        self.requests.take(id);
        self.remove_runs(Reason::Restarted, cx, |earlier| {
            earlier.id == id || (earlier.id.pev_mac == id.pev_mac && earlier.sounding().is_some())
        });
        for earlier in self.runs.iter_mut().filter(|it| it.id.pev_mac == id.pev_mac && it.is_validating()) {
            earlier.handle(Input::ValidateReq(ValidateRequest::Cancelled), cx, modem)?;
        }
        if self.runs.len() == Status::MAX_RUNS {
            let least = self.runs.iter().min_by_key(|run| run.rank()).map(|run| run.id);
            self.remove_runs(Reason::Displaced, cx, |run| Some(run.id) == least);
        }
        if !run.reported.matching {
            cx.report(Event::Matching(id));
        }
        self.attempts.count(id.pev_mac);
        run.handle(Input::SoundingBegins, cx, modem)?;
        self.runs.push(run);
        Ok(())
    }

    /// The modem measures a sound that we discard all the same, and that profile must not count.
    fn discard_sound(&mut self, car: MacAddr, cx: &mut Context, modem: &mut Modem) {
        let sounding = self.runs.iter_mut().find(|run| run.id.pev_mac == car && run.sounding().is_some());
        if let Some(run) = sounding.or_else(|| self.requests.announced_by(car)) {
            let _ = run.handle(Input::DiscardedSound, cx, modem);
        }
    }

    fn sounding_run(&mut self, car: MacAddr) -> Option<&mut ActiveRun> {
        self.runs.iter_mut().find(|run| run.id.pev_mac == car && run.sounding().is_some())
    }

    fn has_secure_run(&self, car: MacAddr) -> bool {
        self.runs
            .iter()
            .any(|run| run.id.pev_mac == car && run.security == Security::Secure && run.is_under_way())
    }
}

/// Time, and the end of runs.
impl Matching {
    pub(super) fn next_timeout(&self) -> Option<Instant> {
        earliest(self.runs.iter().map(ActiveRun::next_timeout).chain([self.requests.next_timeout()]))
    }

    pub(super) fn handle_timeouts(&mut self, cx: &mut Context, modem: &mut Modem) {
        // A modem that measured another car meanwhile is not deaf.
        let measured_lately = self.latest_profile.is_some_and(|at| cx.now - at < LATEST_REPORT);
        self.runs.retain_mut(|run| {
            let was_reported = run.attenuation().is_some();
            run.handle_timeouts(cx, modem);
            if !was_reported && let Some(attenuation) = run.attenuation() {
                self.louder_cars
                    .note_report(Undecided::new(run.id.pev_mac, attenuation.mean_db(), cx), cx.now);
            }
            let Some(reason) = run.failure() else { return true };
            run.report_failure(reason, cx);
            if reason == Reason::NoProfiles && !measured_lately {
                self.unmeasured_runs = self.unmeasured_runs.saturating_add(1);
            }
            false
        });
        while let Some(mut request) = self.requests.pop_expired(cx.now) {
            request.handle_timeouts(cx, modem);
            // A request did not fail if its car went on with another run.
            let car_went_on =
                self.runs.iter().any(|run| run.id.pev_mac == request.id.pev_mac && run.is_under_way());
            if let Some(reason) = request.failure()
                && request.reported.matching
                && !car_went_on
            {
                request.report_failure(reason, cx);
            }
        }
    }

    /// Ends the runs whose profiles turn out not to have been our modem's.
    pub(super) fn drop_foreign_measurements(&mut self, cx: &mut Context, modem: &Modem) {
        self.remove_runs(Reason::NoProfiles, cx, |run| {
            run.unproven_modem.is_some_and(|sender| !modem.may_be(sender))
        });
    }

    /// Tells each run that has asked for the key whether it must wait for a louder car.
    pub(super) fn compare_cars(&mut self, cx: &mut Context, modem: &mut Modem) {
        for index in 0..self.runs.len() {
            let run = &self.runs[index];
            let has_asked = run.awaits_key() || run.awaits_louder_car();
            let Some(attenuation) = run.attenuation().filter(|_| has_asked) else { continue };
            let threshold_db = attenuation.mean_db() - f32::from(cx.config.louder_car_margin_db);
            let sounding = self.runs.iter().filter_map(|other| {
                Some(Undecided::new(other.id.pev_mac, other.unreported_mean_db(&cx.config)?, cx))
            });
            let turn = self.louder_cars.turn_of(run.id.pev_mac, threshold_db, sounding, cx.now);
            let _ = self.runs[index].handle(Input::Compared(turn), cx, modem);
        }
    }

    /// The run that gets the key as soon as there is one. Of several, it is the loudest.
    pub(super) fn next_for_key(&self) -> Option<&ActiveRun> {
        self.runs.iter().filter(|run| run.awaits_key()).max_by_key(|run| run.rank())
    }

    /// Takes out the run that gets the key, and forgets all others.
    pub(super) fn finish_with(&mut self, id: Run, cx: &mut Context) -> Option<ActiveRun> {
        self.remove_runs(Reason::LouderCarFirst, cx, ActiveRun::awaits_louder_car);
        self.louder_cars = LouderCars::default();
        self.requests = Requests::default();
        core::mem::take(&mut self.runs).into_iter().find(|run| run.id == id)
    }

    /// Forgets every run, and reports those under way as failed.
    pub(super) fn fail_all(&mut self, reason: Reason, cx: &mut Context) {
        self.remove_runs(reason, cx, |_| true);
        self.runs.shrink_to_fit();
        self.louder_cars = LouderCars::default();
        self.requests = Requests::default();
    }

    pub(super) fn forget_attempts(&mut self) {
        self.attempts = Attempts::default();
    }

    fn remove_runs(&mut self, reason: Reason, cx: &mut Context, is_over: impl Fn(&ActiveRun) -> bool) {
        for mut run in self.runs.extract_if(.., |run| is_over(run)) {
            cx.log_step(run.id, run.step_name(), reason.code());
            run.report_failure(reason, cx);
        }
    }
}

/// Questions.
impl Matching {
    pub(super) fn request_count(&self) -> usize {
        self.requests.len()
    }

    pub(super) fn run_count(&self) -> usize {
        self.runs.len()
    }

    /// Whether a car has begun to sound, and has not failed since.
    pub(super) fn has_run_under_way(&self) -> bool {
        self.runs.iter().any(ActiveRun::is_under_way)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.requests.len() > 0 || self.has_run_under_way()
    }

    /// When a car that is not yet sounding last spoke.
    pub(super) fn latest_request(&self) -> Option<Instant> {
        self.requests.latest()
    }

    pub(super) fn measured_run(&self, car: MacAddr) -> Option<Run> {
        self.runs.iter().rfind(|run| run.id.pev_mac == car && run.attenuation().is_some()).map(|run| run.id)
    }
}

/// CM_ATTEN_PROFILE.IND, or Qualcomm's own form of it.
pub(super) struct AttenProfile<'a> {
    pub(super) car: MacAddr,
    pub(super) groups: &'a [u8],
    pub(super) kind: ProfileKind,
    pub(super) sender: MacAddr,
}
