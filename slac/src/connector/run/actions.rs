//! What a run checks, sends and reports as it goes from step to step.

use alloc::boxed::Box;
use core::time::Duration;

use mme::{
    AttenCharInd, AttenCharRsp, SlacMatchCnf, SlacMatchReq, SlacParmCnf, StartAttenCharInd, ValidateResult,
};

use super::{ActiveRun, Step};
use crate::connector::context::{Context, Handled, require};
use crate::connector::louder_car::Undecided;
use crate::connector::modem::Modem;
use crate::connector::sounding::{Announcement, Sounding};
use crate::connector::timers::Timer;
use crate::connector::validation;
use crate::layer::Security;
use crate::profile::AnnouncementRule;
use crate::{DropCause, Event, Instant, Reason, Run};

/// Between two questions about the link while the car joins.
pub(super) const JOIN_POLL: Duration = Duration::from_millis(100);
/// The same while the car sleeps, or the modem does not say.
pub(super) const SLOW_POLL: Duration = Duration::from_secs(1);
/// After this many unanswered questions in a row, the modem counts as silent.
pub(super) const SILENT_POLLS: u8 = 12;
/// After this many, it is asked for its list of stations as well.
const POLLS_BEFORE_ASKING_FOR_STATIONS: u8 = 2;
/// While a car joins, how often a modem that has settled is asked whether it still has the key.
const KEY_CHECK: Duration = Duration::from_secs(1);
const STATIONS_POLL: Duration = Duration::from_secs(5);
/// RESP_TYPE 1: the report goes to the car's host.
const REPORT_TO_HOST: u8 = 1;

/// The questions to the modem about a matched car.
#[derive(Clone, Default)]
pub(super) struct LinkWatch {
    matched_at: Instant,
    pub(super) unanswered_polls: u8,
    /// When a poll next also asks for the key or, once linked, for the stations.
    next_check: Instant,
}

impl ActiveRun {
    pub(super) fn start(&mut self, timer: Timer, cx: &Context) {
        self.timers.set(timer, cx.now + timer.length(cx));
    }

    pub(super) fn send_slac_parm_cnf(&self, cx: &mut Context) {
        let Run { pev_mac, run_id } = self.id;
        cx.send_with(self.security, pev_mac, SlacParmCnf::new(pev_mac, run_id));
    }

    pub(super) fn check_start(
        &self,
        start: &StartAttenCharInd,
        cx: &Context,
    ) -> Result<Announcement, DropCause> {
        let announcement = Announcement::of(start);
        let is_allowed = match cx.rules.announcement {
            AnnouncementRule::Anything => true,
            AnnouncementRule::NotZero => {
                start.num_sounds != 0 && start.timeout != 0 && start.response_type != 0
            }
            AnnouncementRule::AsConfirmed => {
                start.num_sounds != 0
                    && announcement == Announcement::STANDARD
                    && start.response_type == REPORT_TO_HOST
                    && start.forwarding_station == self.id.pev_mac
            }
        };
        require(is_allowed, DropCause::BadField)?;
        let is_in_time = cx.rules.start_within.is_none_or(|limit| cx.now - self.heard_at <= limit);
        require(is_in_time, DropCause::UnknownRun)?;
        Ok(announcement)
    }

    /// Starts TT_EVSE_match_MNBC, counted from `opened`.
    pub(super) fn open_window(
        &mut self,
        announcement: Announcement,
        opened: Instant,
        cx: &Context,
    ) -> Box<Sounding> {
        let sounding = Sounding::new(announcement, self.security, opened, cx);
        self.timers.stop_all();
        self.timers.set(Timer::TtEvseMatchMnbc, sounding.end(cx));
        Box::new(sounding)
    }

    pub(super) fn send_atten_char_ind(&mut self, cx: &mut Context) {
        let Some(attenuation) = &self.attenuation else { return };
        let report = AttenCharInd {
            pev_mac: self.id.pev_mac,
            run_id: self.id.run_id,
            num_sounds: attenuation.sounds,
            groups: attenuation.groups.clone(),
            ..AttenCharInd::default()
        };
        cx.send_with(self.security, self.id.pev_mac, report);
        self.start(Timer::TtMatchResponse, cx);
    }

    pub(super) fn check_atten_char_rsp(&self, response: &AttenCharRsp, cx: &Context) -> Handled {
        require(response.pev_mac == self.id.pev_mac && response.result == 0, DropCause::BadField)?;
        let has_no_identifiers = response.source_id.is_zero() && response.responder_id.is_zero();
        require(has_no_identifiers || !cx.rules.exact_identifiers, DropCause::BadField)
    }

    pub(super) fn send_validate_cnf(&self, result: ValidateResult, toggles: u8, cx: &mut Context) {
        validation::send_validate_cnf(cx, self.id.pev_mac, result, toggles);
    }

    /// "Ready" awaits the second step, so it is repeated like a request (CmValidate 003). "Not required" is not.
    pub(super) fn repeat_ready(&mut self, cx: &mut Context) {
        if validation::answer_to_step_1(&cx.config) == ValidateResult::READY {
            self.send_validate_cnf(ValidateResult::READY, 0, cx);
        }
        self.start(Timer::ValidateStep2, cx);
    }

    /// The first bad request of a run is reported, and the run goes on waiting for a good one.
    pub(super) fn check_slac_match_req(&mut self, request: &SlacMatchReq, cx: &mut Context) -> Handled {
        let Some(reason) = self.flaw_in(request, cx) else { return Ok(()) };
        if !self.reported.bad_match_req {
            self.reported.bad_match_req = true;
            cx.fail(Some(self.id), reason);
        }
        Err(DropCause::BadField)
    }

    /// A repeated request is answered for as long as the car may take to join.
    pub(super) fn check_repeated_match_req(&self, request: &SlacMatchReq, cx: &Context) -> Handled {
        require(self.flaw_in(request, cx).is_none(), DropCause::BadField)?;
        require(cx.now - self.link.matched_at <= cx.config.timers.match_join, DropCause::AlreadyMatched)
    }

    fn flaw_in(&self, request: &SlacMatchReq, cx: &Context) -> Option<Reason> {
        let is_exact =
            request.length == SlacMatchReq::LENGTH && request.pev_id.is_zero() && request.evse_id.is_zero();
        if request.pev_mac != self.id.pev_mac {
            Some(Reason::WrongCarAddress)
        } else if request.evse_mac != cx.address {
            Some(Reason::WrongChargerAddress)
        } else if cx.rules.exact_identifiers && !is_exact {
            Some(Reason::BadMatchRequest)
        } else {
            None
        }
    }

    pub(super) fn is_above_ceiling(&self, cx: &Context) -> bool {
        match (&self.attenuation, cx.config.attenuation_ceiling_db) {
            (Some(attenuation), Some(ceiling)) => attenuation.mean_db() > f32::from(ceiling),
            _ => false,
        }
    }

    pub(super) fn wait_for_louder_car(&mut self, louder: Undecided, cx: &mut Context) {
        self.timers.stop_all();
        self.timers.set(Timer::LouderCar, louder.until);
        if !self.reported.key_held
            && let Some(attenuation) = &self.attenuation
        {
            self.reported.key_held = true;
            let louder_by_db = (attenuation.mean_db() - louder.mean_db) as u8;
            cx.report(Event::KeyHeld { run: self.id, louder_mac: louder.car, louder_by_db });
        }
    }

    pub(super) fn send_slac_match_cnf(&self, cx: &mut Context, modem: &mut Modem) {
        let Run { pev_mac, run_id } = self.id;
        if let Some((nid, nmk)) = modem.hand_out_key() {
            cx.send_with(self.security, pev_mac, SlacMatchCnf::new(pev_mac, cx.address, run_id, nid, nmk));
        }
    }

    pub(super) fn report_match(&mut self, cx: &mut Context) {
        let Some(attenuation) = self.attenuation.clone() else { return };
        self.link.matched_at = cx.now;
        cx.counters.matches += 1;
        cx.last_failure = None;
        cx.report(Event::Matched { run: self.id, attenuation, secure: self.security == Security::Secure });
    }

    /// Starts `timer` and the polling of the modem.
    pub(super) fn wait_for_link(&mut self, timer: Timer, cx: &mut Context) -> Step {
        self.timers.stop_all();
        self.timers.set(Timer::LinkPoll, cx.now + JOIN_POLL);
        if !cx.config.detects_link() {
            cx.report(Event::LinkUnknown(self.id));
            return Step::LinkUnknown;
        }
        self.start(timer, cx);
        self.start(Timer::LinkAnswer, cx);
        self.link.unanswered_polls = 0;
        self.link.next_check = cx.now + KEY_CHECK;
        Step::WaitLink { modem_answered: false, up_since: None }
    }

    /// D-LINK_READY.indication.
    pub(super) fn report_link(&mut self, cx: &mut Context) -> Step {
        self.timers.stop_all();
        self.start(Timer::LinkPoll, cx);
        self.link.next_check = cx.now;
        self.reported.link_up = true;
        cx.report(Event::LinkUp(self.id));
        Step::Linked { denials: 0 }
    }

    /// Asks the modem now, and again after `pause`.
    pub(super) fn ask_for_link(&mut self, pause: Duration, cx: &mut Context, modem: &mut Modem) {
        self.timers.set(Timer::LinkPoll, cx.now + pause);
        if !cx.config.detects_link() {
            return;
        }
        modem.ask_link(cx);
        let is_overdue = self.link.unanswered_polls >= POLLS_BEFORE_ASKING_FOR_STATIONS;
        if !modem.tells_link() && (is_overdue || self.reported.link_up) {
            modem.ask_stations(cx);
        }
        self.link.unanswered_polls = self.link.unanswered_polls.saturating_add(1);
    }

    /// Whether the car has had its key for long enough, and no link has shown.
    pub(in crate::connector) fn has_failed_to_join(&self, cx: &Context) -> bool {
        !self.reported.link_up && cx.now - self.link.matched_at >= cx.config.timers.match_join / 2
    }

    /// Notes an answer about the link. One that follows no question is a copy, or older than this match.
    pub(in crate::connector) fn accepts_link_status(&mut self) -> bool {
        let was_asked = self.link.unanswered_polls > 0;
        self.link.unanswered_polls = 0;
        was_asked
    }

    pub(super) fn check_key_if_due(&mut self, cx: &mut Context, modem: &mut Modem) {
        if self.link.next_check <= cx.now {
            modem.check_key(cx);
            self.link.next_check = cx.now + KEY_CHECK;
        }
    }

    pub(super) fn list_stations_if_due(&mut self, cx: &mut Context, modem: &Modem) {
        if self.link.next_check <= cx.now {
            modem.ask_stations(cx);
            self.link.next_check = cx.now + STATIONS_POLL;
        }
    }
}
