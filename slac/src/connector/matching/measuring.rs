//! Which run a start message, a sound or a profile belongs to, and when a request becomes a run.

use core::time::Duration;

use mme::{MacAddr, MnbcSoundInd, StartAttenCharInd};

use super::Matching;
use super::requests::Request;
use super::run::ActiveRun;
use super::sounding::{GROUPS, Plan, SOUNDS, Sounding, Source, WINDOW_UNITS};
use crate::connector::port::{Handled, Port, require};
use crate::{DropCause, Event, Reason, Run, Status};

/// A car counts TT_match_sequence from when our confirmation arrives, and we from when it left.
const TRAVEL_TIME: Duration = Duration::from_millis(10);

impl Matching {
    pub(in crate::connector) fn handle_start(
        &mut self,
        port: &mut Port,
        car: MacAddr,
        start: &StartAttenCharInd,
        secure: bool,
    ) -> Handled {
        let id = Run { pev_mac: car, run_id: start.run_id };
        let Some(request) = self.request(port, id) else {
            // The later copies may come after the first sound.
            return self.run(id, secure).map(drop);
        };
        if request.plan.is_some() {
            return Ok(());
        }
        if port.config.strict {
            let announced = (start.num_sounds, start.timeout, start.response_type, start.forwarding_station);
            require(announced == (SOUNDS, WINDOW_UNITS, 1, car), DropCause::BadField)?;
            let allowed = port.config.timers.match_sequence + TRAVEL_TIME;
            require(port.now - request.at <= allowed, DropCause::UnknownRun)?;
        }
        let sounds = if start.num_sounds == 0 { SOUNDS } else { start.num_sounds };
        let plan = Some(Plan { sounds, window_units: start.timeout, secure });
        self.requests.take(id);
        self.remember(port, Request { at: port.now, plan, ..request });
        Ok(())
    }

    pub(in crate::connector) fn handle_sound(
        &mut self,
        port: &mut Port,
        car: MacAddr,
        sound: &MnbcSoundInd,
        secure: bool,
    ) -> Handled {
        let id = Run { pev_mac: car, run_id: sound.run_id };
        if port.config.strict && !sound.sender_id.is_zero() {
            return self.discard_sound(port, car, DropCause::BadField);
        }
        if let Some(request) = self.request(port, id)
            && self.begins_with(port, &request, sound.count, secure)
        {
            self.begin(port, request, secure);
        }
        match self.run(id, secure).map(ActiveRun::sounding) {
            Ok(Some(sounding)) => sounding.sound(sound.count, port.now),
            Ok(None) => Err(DropCause::UnknownRun),
            Err(cause) => self.discard_sound(port, car, cause),
        }
    }

    /// `unproven` is the sender, as long as the modem's own address is not known.
    pub(in crate::connector) fn handle_profile(
        &mut self,
        port: &mut Port,
        car: MacAddr,
        groups: &[u8],
        source: Source,
        unproven: Option<MacAddr>,
        secure: bool,
    ) -> Handled {
        if groups.len() == GROUPS {
            (self.unmeasured_runs, self.latest_profile) = (0, Some(port.now));
        }
        if self.sounding_run(car).is_none() {
            // Its sound was lost, or comes after it.
            let request = self.requests.started_by(car).ok_or(DropCause::StrayProfile)?;
            let tainted = request.tainted;
            request.tainted &= source == Source::Vendor;
            let (request, is_secure) = (*request, request.plan.is_some_and(|plan| plan.secure));
            require(!tainted && !is_secure && !secure, DropCause::StrayProfile)?;
            require(!self.has_secure_run(car), DropCause::Unverified)?;
            self.begin(port, request, false);
        }
        let run = self.sounding_run(car).ok_or(DropCause::StrayProfile)?;
        require(run.secure == secure, DropCause::Unverified)?;
        if let Some(sender) = unproven {
            require(*run.unproven_modem.get_or_insert(sender) == sender, DropCause::ForeignModem)?;
        }
        run.sounding().ok_or(DropCause::StrayProfile)?.profile(groups, source, port.now)
    }

    /// Ends the runs whose profiles turn out not to have been our modem's.
    pub(in crate::connector) fn drop_foreign_measurements(
        &mut self,
        port: &mut Port,
        may_be_ours: impl Fn(MacAddr) -> bool,
    ) {
        self.runs.retain_mut(|run| {
            let is_ours = run.unproven_modem.is_none_or(&may_be_ours);
            if !is_ours {
                run.write_off(port, Reason::NoProfiles);
            }
            is_ours
        });
    }

    /// The request for this run or, if a flood may have pushed it out, one that stands in for it.
    fn request(&self, port: &Port, id: Run) -> Option<Request> {
        self.requests.get(id).copied().or_else(|| {
            let is_lost = self.requests.is_forgetful(port.now) && !self.runs.iter().any(|run| run.id == id);
            is_lost.then_some(Request { run: id, at: port.now, plan: None, reported: false, tainted: false })
        })
    }

    /// Whether this sound is the first of the request's run, and not part of an earlier run of that name.
    fn begins_with(&mut self, port: &Port, request: &Request, count: u8, secure: bool) -> bool {
        if !secure && self.has_secure_run(request.run.pev_mac) {
            return false;
        }
        match request.plan {
            Some(plan) => plan.secure == secure,
            None if port.config.strict => false,
            None => match self.run(request.run, secure).map(ActiveRun::sounding) {
                Ok(Some(sounding)) => sounding.has_seen(count) && sounding.latest_sound() < request.at,
                _ => true,
            },
        }
    }

    fn begin(&mut self, port: &mut Port, request: Request, secure: bool) {
        let id = request.run;
        self.requests.take(id);
        self.validator.forget(id.pev_mac);
        self.runs.retain_mut(|run| {
            let is_replaced = run.id == id || (run.id.pev_mac == id.pev_mac && run.is_sounding());
            if is_replaced {
                run.write_off(port, Reason::Restarted);
            }
            !is_replaced
        });
        if self.runs.len() == Status::MAX_RUNS
            && let Some(least) = (0..self.runs.len()).min_by_key(|&index| self.runs[index].standing())
        {
            self.runs.remove(least).write_off(port, Reason::Displaced);
        }
        if !request.reported {
            port.report(Event::Matching(id));
        }
        if port.config.strict {
            self.attempts.count(id.pev_mac);
        }
        let (plan, opened) =
            request.plan.map_or((Plan::standard(secure), port.now), |plan| (plan, request.at));
        self.runs.push(ActiveRun::new(id, secure, Sounding::new(plan, opened, &port.config)));
    }

    /// The modem measures the sound all the same, and that profile must not count.
    fn discard_sound(&mut self, port: &Port, car: MacAddr, cause: DropCause) -> Handled {
        if let Some(run) = self.sounding_run(car) {
            // In a secure run, the layer holds such profiles back.
            if let (false, Some(sounding)) = (run.secure, run.sounding()) {
                sounding.discard_sound(port.now);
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
