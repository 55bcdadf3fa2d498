//! Which run a start message, a sound or a profile belongs to, and when a request becomes a run.

use core::time::Duration;

use mme::{MacAddr, MnbcSoundInd, StartAttenCharInd};

use super::Matching;
use super::requests::Request;
use super::run::ActiveRun;
use super::sounding::{GROUPS, Plan, SOUNDS, Sounding, Source, WINDOW_UNITS};
use crate::connector::context::{Context, Handled, require};
use crate::{DropCause, Event, Reason, Run, Status};

/// A car counts TT_match_sequence from when our confirmation arrives, and we from when it left.
const TRAVEL_TIME: Duration = Duration::from_millis(10);

impl Matching {
    pub(in crate::connector) fn handle_start(
        &mut self,
        cx: &mut Context,
        car: MacAddr,
        start: &StartAttenCharInd,
        secure: bool,
    ) -> Handled {
        let id = Run { pev_mac: car, run_id: start.run_id };
        let Some(request) = self.request(cx, id) else {
            // The later copies may come after the first sound.
            return self.run(id, secure).map(drop);
        };
        if request.plan.is_some() {
            return Ok(());
        }
        if cx.config.strict {
            let announced = (start.num_sounds, start.timeout, start.response_type, start.forwarding_station);
            require(announced == (SOUNDS, WINDOW_UNITS, 1, car), DropCause::BadField)?;
            let allowed = cx.config.timers.match_sequence + TRAVEL_TIME;
            require(cx.now - request.at <= allowed, DropCause::UnknownRun)?;
        }
        let sounds = if start.num_sounds == 0 { SOUNDS } else { start.num_sounds };
        let plan = Some(Plan { sounds, window_units: start.timeout, secure });
        self.requests.take(id);
        self.remember(cx, Request { at: cx.now, plan, ..request });
        Ok(())
    }

    pub(in crate::connector) fn handle_sound(
        &mut self,
        cx: &mut Context,
        car: MacAddr,
        sound: &MnbcSoundInd,
        secure: bool,
    ) -> Handled {
        let id = Run { pev_mac: car, run_id: sound.run_id };
        if cx.config.strict && !sound.sender_id.is_zero() {
            return self.discard_sound(cx, car, DropCause::BadField);
        }
        if let Some(request) = self.request(cx, id)
            && self.begins_with(cx, &request, sound.count, secure)
        {
            self.begin(cx, request, secure);
        }
        match self.run(id, secure).map(ActiveRun::sounding) {
            Ok(Some(sounding)) => sounding.sound(sound.count, cx.now),
            Ok(None) => Err(DropCause::UnknownRun),
            Err(cause) => self.discard_sound(cx, car, cause),
        }
    }

    /// `unproven` is the sender, as long as the modem's own address is not known.
    pub(in crate::connector) fn handle_profile(
        &mut self,
        cx: &mut Context,
        car: MacAddr,
        groups: &[u8],
        source: Source,
        unproven: Option<MacAddr>,
        secure: bool,
    ) -> Handled {
        if groups.len() == GROUPS {
            (self.unmeasured_runs, self.latest_profile) = (0, Some(cx.now));
        }
        if self.sounding_run(car).is_none() {
            // Its sound was lost, or comes after it.
            let request = self.requests.started_by(car).ok_or(DropCause::StrayProfile)?;
            let tainted = request.tainted;
            request.tainted &= source == Source::Vendor;
            let (request, is_secure) = (*request, request.plan.is_some_and(|plan| plan.secure));
            require(!tainted && !is_secure && !secure, DropCause::StrayProfile)?;
            require(!self.has_secure_run(car), DropCause::Unverified)?;
            self.begin(cx, request, false);
        }
        let run = self.sounding_run(car).ok_or(DropCause::StrayProfile)?;
        require(run.secure == secure, DropCause::Unverified)?;
        if let Some(sender) = unproven {
            require(*run.unproven_modem.get_or_insert(sender) == sender, DropCause::ForeignModem)?;
        }
        run.sounding().ok_or(DropCause::StrayProfile)?.profile(groups, source, cx.now)
    }

    /// Ends the runs whose profiles turn out not to have been our modem's.
    pub(in crate::connector) fn drop_foreign_measurements(
        &mut self,
        cx: &mut Context,
        may_be_ours: impl Fn(MacAddr) -> bool,
    ) {
        self.runs.retain_mut(|run| {
            let is_ours = run.unproven_modem.is_none_or(&may_be_ours);
            if !is_ours {
                run.write_off(cx, Reason::NoProfiles);
            }
            is_ours
        });
    }

    /// The request for this run or, if a flood may have pushed it out, one that stands in for it.
    fn request(&self, cx: &Context, id: Run) -> Option<Request> {
        self.requests.get(id).copied().or_else(|| {
            let is_lost = self.requests.is_forgetful(cx.now) && !self.runs.iter().any(|run| run.id == id);
            is_lost.then_some(Request { run: id, at: cx.now, plan: None, reported: false, tainted: false })
        })
    }

    /// Whether this sound is the first of the request's run, and not part of an earlier run of that name.
    fn begins_with(&mut self, cx: &Context, request: &Request, count: u8, secure: bool) -> bool {
        if !secure && self.has_secure_run(request.run.pev_mac) {
            return false;
        }
        match request.plan {
            Some(plan) => plan.secure == secure,
            None if cx.config.strict => false,
            None => match self.run(request.run, secure).map(ActiveRun::sounding) {
                Ok(Some(sounding)) => sounding.has_seen(count) && sounding.latest_sound() < request.at,
                _ => true,
            },
        }
    }

    fn begin(&mut self, cx: &mut Context, request: Request, secure: bool) {
        let id = request.run;
        self.requests.take(id);
        self.validator.forget(id.pev_mac);
        self.runs.retain_mut(|run| {
            let is_replaced = run.id == id || (run.id.pev_mac == id.pev_mac && run.is_sounding());
            if is_replaced {
                run.write_off(cx, Reason::Restarted);
            }
            !is_replaced
        });
        if self.runs.len() == Status::MAX_RUNS
            && let Some(least) = (0..self.runs.len()).min_by_key(|&index| self.runs[index].standing())
        {
            self.runs.remove(least).write_off(cx, Reason::Displaced);
        }
        if !request.reported {
            cx.report(Event::Matching(id));
        }
        if cx.config.strict {
            self.attempts.count(id.pev_mac);
        }
        let (plan, opened) = request.plan.map_or((Plan::standard(secure), cx.now), |plan| (plan, request.at));
        self.runs.push(ActiveRun::new(id, secure, Sounding::new(plan, opened, &cx.config)));
    }

    /// The modem measures the sound all the same, and that profile must not count.
    fn discard_sound(&mut self, cx: &Context, car: MacAddr, cause: DropCause) -> Handled {
        if let Some(run) = self.sounding_run(car) {
            // In a secure run, the layer holds such profiles back.
            if let (false, Some(sounding)) = (run.secure, run.sounding()) {
                sounding.discard_sound(cx.now);
            }
        } else if let Some(request) = self.requests.started_by(car) {
            request.tainted = true;
        }
        Err(cause)
    }

    fn sounding_run(&mut self, car: MacAddr) -> Option<&mut ActiveRun> {
        self.runs.iter_mut().find(|run| run.id.pev_mac == car && run.is_sounding())
    }

    fn has_secure_run(&self, car: MacAddr) -> bool {
        self.runs.iter().any(|run| run.id.pev_mac == car && run.secure && run.is_under_way())
    }
}
