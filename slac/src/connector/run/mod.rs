//! The life of one run, from CM_SLAC_PARM.REQ until the link ends (ISO 15118-3, Annex A).
//!
//! [`Step`] lists the states, and [`ActiveRun::transition`] holds every change between them. What a change
//! sends and reports is in [`actions`].

mod actions;
mod queries;

use alloc::boxed::Box;

use mme::{AttenCharRsp, MacAddr, SlacMatchReq, StartAttenCharInd};

use super::context::{Context, Handled, require};
use super::louder_car::Turn;
use super::modem::Modem;
use super::sounding::{Announcement, ProfileKind, Sounding};
use super::timers::{Timer, TimerTable};
use super::validation::{ValidateRequest, answer_to_step_1, answer_to_step_2};
use crate::layer::Security;
use crate::retry::Retry;
use crate::{Attenuation, DropCause, Event, Instant, Reason, Run};
use actions::{JOIN_POLL, LinkWatch, SILENT_POLLS, SLOW_POLL};

/// Where a run stands.
#[derive(Clone)]
pub(super) enum Step {
    // Parameter exchange and signal strength measurement.
    /// CM_SLAC_PARM.CNF is out.
    WaitStartAttenChar,
    /// CM_START_ATTEN_CHAR.IND has come. If a sound was discarded, its profile is still to come.
    WaitFirstSound { announcement: Announcement, sound_discarded: bool },
    /// CM_MNBC_SOUND.IND and the modem's CM_ATTEN_PROFILE.IND are coming in.
    Sounding(Box<Sounding>),
    /// The mean is known, and the settings ask for a pause before it is sent.
    DelayAttenChar(Attenuation),
    /// CM_ATTEN_CHAR.IND is out.
    WaitAttenCharRsp(Retry),

    // The car's decision, with or without validation.
    /// The car has the report, and chooses its charger.
    WaitMatchReq,
    /// The first CM_VALIDATE.REQ is answered.
    WaitValidateStep2 { toggles: u8, retry: Retry },
    /// The second CM_VALIDATE.REQ has come, and the car toggles the pilot.
    CountToggles { toggles: u8 },
    /// A valid CM_SLAC_MATCH.REQ has come. The key follows once the modem has confirmed it.
    WaitKey,
    /// The same, but a much louder car has yet to choose.
    WaitLouderCar { asked_at: Instant },

    // Joining the logical network.
    /// CM_SLAC_MATCH.CNF is out, or a pause has ended.
    WaitLink { modem_answered: bool, up_since: Option<Instant> },
    /// The modem answers no question about the link. The match stands.
    LinkUnknown,
    /// D-LINK_READY. `denials` counts the modem's answers of "no link" in a row.
    Linked { denials: u8 },
    /// D-LINK_PAUSE. The key is kept while the car sleeps.
    Paused { link_went_down: bool },

    /// The run is over. Its table removes it and reports the reason.
    Failed(Reason),
}

/// What can happen to a run.
#[derive(Clone, Copy)]
pub(super) enum Input<'a> {
    // From the car.
    SlacParmReq,
    StartAttenCharInd(&'a StartAttenCharInd),
    MnbcSoundInd {
        count: u8,
    },
    /// A sound under the car's address that does not count.
    DiscardedSound,
    AttenCharRsp(&'a AttenCharRsp),
    ValidateReq(ValidateRequest),
    SlacMatchReq(&'a SlacMatchReq),
    /// The car sent its CM_SLAC_MATCH.REQ to another charger.
    SlacMatchReqElsewhere,
    /// The pilot went from B to C.
    PilotToggle,

    // From the modem. `sender` is given as long as our modem's address is not known.
    AttenProfileInd {
        groups: &'a [u8],
        kind: ProfileKind,
        sender: Option<MacAddr>,
    },
    LinkStatus {
        is_up: bool,
    },

    // From the connector.
    /// The first sound or profile has come, and the run has a place among those being measured.
    SoundingBegins,
    /// How this run stands beside louder cars.
    Compared(Turn),
    /// The matched car wants to start over, which depends on its link.
    CheckLink,
    /// The modem holds the key, and this run is to have it.
    KeyGranted,
    Pause,
    Resume,
    Timeout(Timer),
}

/// One attempt of one car.
#[derive(Clone)]
pub(super) struct ActiveRun {
    pub(super) id: Run,
    pub(super) security: Security,
    step: Step,
    timers: TimerTable,
    /// When the car asked or, once it has, when it announced its sounds.
    pub(super) heard_at: Instant,
    /// What CM_ATTEN_CHAR.IND told the car.
    attenuation: Option<Attenuation>,
    /// Who sent the profiles that came before our modem's address was known.
    pub(super) unproven_modem: Option<MacAddr>,
    link: LinkWatch,
    pub(super) reported: Reported,
}

/// Which events have told of a run, so that none is repeated.
#[derive(Clone, Copy, Default)]
pub(super) struct Reported {
    pub(super) matching: bool,
    /// A run that has failed in the events stays in its table, since the car may yet ask for the key.
    pub(super) failure: bool,
    pub(super) bad_match_req: bool,
    pub(super) key_held: bool,
    pub(super) link_up: bool,
}

impl ActiveRun {
    /// A run whose car has just asked.
    pub(super) fn new(id: Run, security: Security, now: Instant) -> Self {
        Self {
            id,
            security,
            step: Step::WaitStartAttenChar,
            timers: TimerTable::default(),
            heard_at: now,
            attenuation: None,
            unproven_modem: None,
            link: LinkWatch::default(),
            reported: Reported::default(),
        }
    }

    /// Takes one input. An error says why it was of no use.
    pub(super) fn handle(&mut self, input: Input<'_>, cx: &mut Context, modem: &mut Modem) -> Handled {
        let before = self.step.name();
        let handled = self.transition(input, cx, modem);
        if self.step.name() != before {
            cx.log_step(self.id, before, self.step.name());
        }
        handled
    }

    /// Takes every timer that has run out.
    pub(super) fn handle_timeouts(&mut self, cx: &mut Context, modem: &mut Modem) {
        while let Some(timer) = self.timers.pop_expired(cx.now) {
            // Only frames can be refused.
            let _ = self.handle(Input::Timeout(timer), cx, modem);
        }
    }

    fn transition(&mut self, input: Input<'_>, cx: &mut Context, modem: &mut Modem) -> Handled {
        use Input::*;
        use Step::{Sounding, *};

        match (&mut self.step, input) {
            // CM_SLAC_PARM
            (WaitStartAttenChar, SlacParmReq) => {
                self.send_slac_parm_cnf(cx);
                self.start(Timer::TtMatchSequence, cx);
            }
            // The car has stopped waiting for the key.
            (WaitLouderCar { .. }, SlacParmReq) => self.withdraw_match_req(Reason::Restarted, cx),
            // A request is not signed, so it cannot end a secure run.
            (_, SlacParmReq) if self.attenuation.is_some() && self.security == Security::Plain => {
                self.report_failure(Reason::Restarted, cx);
            }
            (_, SlacParmReq) => {}
            (WaitStartAttenChar, Timeout(Timer::TtMatchSequence)) => self.fail(Reason::NoSounding),

            // CM_START_ATTEN_CHAR
            (WaitStartAttenChar, StartAttenCharInd(start)) => {
                let announcement = self.check_start(start, cx)?;
                self.heard_at = cx.now;
                self.start(Timer::TtMatchSequence, cx);
                self.step = WaitFirstSound { announcement, sound_discarded: false };
            }
            // A car sends three, and the later ones may come after its first sound.
            (_, StartAttenCharInd(_)) => {}
            (WaitFirstSound { .. }, Timeout(Timer::TtMatchSequence)) => self.fail(Reason::NoSounds),
            (WaitFirstSound { sound_discarded, .. }, DiscardedSound) => *sound_discarded = true,
            (WaitFirstSound { sound_discarded: discarded @ true, .. }, AttenProfileInd { kind, .. }) => {
                // Qualcomm's own profile comes first, and the standard one may follow it.
                *discarded = kind == ProfileKind::Qualcomm;
                return Err(DropCause::StrayProfile);
            }
            // The sound was lost, or comes after its profile. In a secure run nothing would vouch for it.
            (WaitFirstSound { .. }, AttenProfileInd { .. }) if self.security == Security::Plain => {}
            (WaitFirstSound { announcement, .. }, SoundingBegins) => {
                let announcement = *announcement;
                self.step = Sounding(self.open_window(announcement, self.heard_at, cx));
            }
            (WaitStartAttenChar, SoundingBegins) => {
                self.step = Sounding(self.open_window(Announcement::STANDARD, cx.now, cx));
            }

            // CM_MNBC_SOUND and CM_ATTEN_PROFILE
            (Sounding(sounding), MnbcSoundInd { count }) => {
                let handled = sounding.add_sound(count, cx.now);
                self.timers.set(Timer::TtEvseMatchMnbc, sounding.end(cx));
                return handled;
            }
            // In a secure run, the security layer holds back the profile of such a sound.
            (Sounding(sounding), DiscardedSound) if self.security == Security::Plain => {
                sounding.discard_sound(cx.now);
                self.timers.set(Timer::TtEvseMatchMnbc, sounding.end(cx));
            }
            (Sounding(sounding), AttenProfileInd { groups, kind, sender }) => {
                if let Some(sender) = sender {
                    let first_sender = *self.unproven_modem.get_or_insert(sender);
                    require(sender == first_sender, DropCause::ForeignModem)?;
                }
                let handled = sounding.add_profile(groups, kind, cx.now);
                self.timers.set(Timer::TtEvseMatchMnbc, sounding.end(cx));
                return handled;
            }
            (_, AttenProfileInd { .. }) => return Err(DropCause::StrayProfile),
            (Sounding(sounding), Timeout(Timer::TtEvseMatchMnbc)) => match sounding.mean(&cx.config) {
                Ok(attenuation) => {
                    self.start(Timer::ReportDelay, cx);
                    self.step = DelayAttenChar(attenuation);
                }
                Err(reason) => self.fail(reason),
            },

            // CM_ATTEN_CHAR
            (DelayAttenChar(attenuation), Timeout(Timer::ReportDelay)) => {
                let attenuation = attenuation.clone();
                self.attenuation = Some(attenuation.clone());
                self.send_atten_char_ind(cx);
                self.start(Timer::TtEvseMatchSession, cx);
                cx.report(Event::Measured { run: self.id, attenuation });
                self.step = WaitAttenCharRsp(Retry::STANDARD);
            }
            (WaitAttenCharRsp(retry), Timeout(Timer::TtMatchResponse)) => {
                if retry.again() {
                    self.send_atten_char_ind(cx);
                } else if cx.rules.needs_atten_char_rsp {
                    self.fail(Reason::ReportUnanswered);
                } else {
                    // Perhaps only the responses were lost.
                    self.report_failure(Reason::ReportUnanswered, cx);
                }
            }
            (WaitAttenCharRsp(_), Timeout(Timer::TtEvseMatchSession)) => self.fail(Reason::ReportUnanswered),
            (WaitAttenCharRsp(_), AttenCharRsp(response)) => {
                self.check_atten_char_rsp(response, cx)?;
                self.step = WaitMatchReq;
            }
            (_, AttenCharRsp(response)) if self.attenuation.is_some() => {
                self.check_atten_char_rsp(response, cx)?
            }

            // CM_VALIDATE
            (WaitKey | WaitLouderCar { .. }, ValidateReq(ValidateRequest::Step1)) => {
                self.send_validate_cnf(answer_to_step_1(&cx.config), 0, cx)
            }
            (
                step @ (WaitAttenCharRsp(_) | WaitMatchReq | WaitValidateStep2 { .. }),
                ValidateReq(ValidateRequest::Step1),
            ) => {
                *step = WaitValidateStep2 { toggles: step.toggles(), retry: Retry::STANDARD };
                self.send_validate_cnf(answer_to_step_1(&cx.config), 0, cx);
                self.start(Timer::ValidateStep2, cx);
                self.start(Timer::TtEvseMatchSession, cx);
            }
            (WaitValidateStep2 { retry, .. }, Timeout(Timer::ValidateStep2)) => {
                if retry.again() {
                    self.repeat_ready(cx);
                } else {
                    self.step = WaitMatchReq;
                }
            }
            (&mut WaitValidateStep2 { toggles, .. }, ValidateReq(ValidateRequest::Step2 { window })) => {
                self.timers.set(Timer::TtEvseValdToggle, cx.now + window);
                self.start(Timer::TtEvseMatchSession, cx);
                self.step = CountToggles { toggles };
            }
            (CountToggles { .. }, ValidateReq(ValidateRequest::Step1)) => {
                self.send_validate_cnf(answer_to_step_1(&cx.config), 0, cx);
                self.start(Timer::TtEvseMatchSession, cx);
            }
            (CountToggles { .. }, ValidateReq(ValidateRequest::Step2 { .. })) => {
                self.start(Timer::TtEvseMatchSession, cx)
            }
            (step, ValidateReq(ValidateRequest::Refused(result))) => {
                // A car that validates has the report.
                if let WaitAttenCharRsp(_) = step {
                    *step = WaitMatchReq;
                }
                self.send_validate_cnf(result, 0, cx);
                self.start(Timer::TtEvseMatchSession, cx);
            }
            (WaitValidateStep2 { .. } | CountToggles { .. }, ValidateReq(ValidateRequest::Cancelled)) => {
                self.step = WaitMatchReq;
            }
            // The way back from C to B may fall just after the window, so it is not awaited.
            (WaitValidateStep2 { toggles, .. } | CountToggles { toggles }, PilotToggle) => {
                *toggles = toggles.saturating_add(1);
            }
            (&mut CountToggles { toggles }, Timeout(Timer::TtEvseValdToggle)) => {
                self.send_validate_cnf(answer_to_step_2(toggles, &cx.config), toggles, cx);
                self.timers.set(Timer::TtEvseMatchSession, cx.now + cx.rules.match_after_validation);
                cx.report(Event::Validated { run: self.id, toggles });
                self.step = WaitMatchReq;
            }

            // CM_SLAC_MATCH. A valid request also proves that the report arrived.
            (
                WaitAttenCharRsp(_) | WaitMatchReq | WaitValidateStep2 { .. } | CountToggles { .. } | WaitKey,
                SlacMatchReq(request),
            ) => {
                self.check_slac_match_req(request, cx)?;
                if self.is_above_ceiling(cx) {
                    self.report_failure(Reason::AttenuationTooHigh, cx);
                    return Ok(());
                }
                self.reported.failure = false;
                self.timers.stop_all();
                self.start(Timer::KeyWait, cx);
                self.step = WaitKey;
            }
            (
                WaitAttenCharRsp(_) | WaitMatchReq | WaitValidateStep2 { .. } | CountToggles { .. },
                SlacMatchReqElsewhere,
            ) => {
                self.report_failure(Reason::ChoseOtherCharger, cx);
            }
            (
                WaitMatchReq | WaitValidateStep2 { .. } | CountToggles { .. },
                Timeout(Timer::TtEvseMatchSession),
            ) => {
                self.fail(Reason::NotChosen);
            }
            (WaitKey, Compared(Turn::After(louder))) => {
                self.wait_for_louder_car(louder, cx);
                self.step = WaitLouderCar { asked_at: cx.now };
            }
            (WaitLouderCar { .. }, Compared(Turn::After(louder))) => self.wait_for_louder_car(louder, cx),
            // The louder car is still there, so only a request that is fresh may shut it out.
            (&mut WaitLouderCar { asked_at }, Compared(Turn::Overdue))
                if cx.now - asked_at > cx.config.timers.match_response =>
            {
                self.withdraw_match_req(Reason::LouderCarFirst, cx);
            }
            (WaitLouderCar { .. }, Compared(Turn::Now | Turn::Overdue)) => {
                self.timers.stop_all();
                self.start(Timer::KeyWait, cx);
                self.step = WaitKey;
            }
            (WaitLouderCar { .. }, SlacMatchReq(request)) => {
                self.check_slac_match_req(request, cx)?;
                self.step = WaitLouderCar { asked_at: cx.now };
            }
            (WaitLouderCar { .. }, SlacMatchReqElsewhere) => {
                self.withdraw_match_req(Reason::ChoseOtherCharger, cx)
            }
            (WaitKey, Timeout(Timer::KeyWait)) => self.fail(Reason::KeyNotReady),
            (WaitKey, KeyGranted) => {
                self.send_slac_match_cnf(cx, modem);
                self.report_match(cx);
                self.step = self.wait_for_link(Timer::TtMatchJoin, cx);
            }
            // The car missed the confirmation.
            (WaitLink { .. } | LinkUnknown | Linked { .. } | Paused { .. }, SlacMatchReq(request)) => {
                self.check_repeated_match_req(request, cx)?;
                self.send_slac_match_cnf(cx, modem);
            }

            // The link
            (WaitLink { .. }, Timeout(Timer::LinkPoll)) => {
                self.check_key_if_due(cx, modem);
                self.ask_for_link(JOIN_POLL, cx, modem);
            }
            (WaitLink { modem_answered: false, .. }, Timeout(Timer::LinkAnswer))
                if !modem.answers_about_link() =>
            {
                cx.report(Event::LinkUnknown(self.id));
            }
            (WaitLink { .. }, CheckLink) => self.ask_for_link(JOIN_POLL, cx, modem),
            (WaitLink { modem_answered, up_since }, LinkStatus { is_up }) => {
                *modem_answered = true;
                *up_since = is_up.then(|| up_since.unwrap_or(cx.now));
                if up_since.is_some_and(|since| cx.now - since >= cx.rules.link_notice) {
                    self.step = self.report_link(cx);
                }
            }
            (
                &mut WaitLink { modem_answered, .. },
                Timeout(timer @ (Timer::TtMatchJoin | Timer::TConnMaxComm)),
            ) => {
                let can_tell = modem_answered || modem.answers_about_link();
                // To leave the network on a guess would end a charge. Without a pilot, nothing else ever would.
                if can_tell || !modem.has_key() || !cx.config.has_pilot {
                    self.fail(if timer == Timer::TtMatchJoin {
                        Reason::LinkTimeout
                    } else {
                        Reason::NoWakeUp
                    });
                } else {
                    self.ask_for_link(SLOW_POLL, cx, modem);
                    self.step = LinkUnknown;
                }
            }
            (LinkUnknown, LinkStatus { is_up: true }) => self.step = self.report_link(cx),
            (LinkUnknown, LinkStatus { is_up: false }) => self.fail(Reason::LinkTimeout),
            (LinkUnknown, Timeout(Timer::LinkPoll)) => match modem.fault() {
                // The chip is never reset under a match, so the match has to end first.
                Some(fault) => self.fail(fault),
                None => self.ask_for_link(SLOW_POLL, cx, modem),
            },
            // Some modems restart seconds after their key, and the car then joins again by itself.
            (Linked { .. }, LinkStatus { is_up: false }) if modem.is_rejoining(cx) => {}
            (Linked { denials }, LinkStatus { is_up }) => {
                *denials = if is_up { 0 } else { *denials + 1 };
                if *denials >= cx.config.link.loss_polls {
                    self.fail(Reason::LinkLost);
                }
            }
            (Linked { .. }, Timeout(Timer::LinkPoll))
                if self.link.unanswered_polls >= SILENT_POLLS && !modem.may_be_silent(cx) =>
            {
                self.fail(Reason::ModemSilent);
            }
            (Linked { .. }, Timeout(Timer::LinkPoll)) => {
                self.list_stations_if_due(cx, modem);
                if cx.config.link.supervise {
                    self.ask_for_link(Timer::LinkPoll.length(cx), cx, modem);
                }
            }

            // D-LINK_PAUSE. A car that sleeps wakes its charger with a toggle.
            (WaitLink { .. } | LinkUnknown | Linked { .. }, Pause) => {
                self.link.unanswered_polls = 0;
                self.timers.stop_all();
                self.timers.set(Timer::LinkPoll, cx.now + SLOW_POLL);
                cx.report(Event::Paused);
                self.step = Paused { link_went_down: false };
            }
            (Paused { .. }, Timeout(Timer::LinkPoll)) => self.ask_for_link(SLOW_POLL, cx, modem),
            (Paused { link_went_down }, LinkStatus { is_up: false }) => *link_went_down = true,
            (Paused { link_went_down: true }, LinkStatus { is_up: true }) => self.step = self.report_link(cx),
            (Paused { .. }, Resume | PilotToggle) => {
                modem.check_key(cx);
                self.step = self.wait_for_link(Timer::TConnMaxComm, cx);
            }

            // Anything else changes nothing. That includes a timer of an earlier step.
            _ => return Err(DropCause::UnknownRun),
        }
        Ok(())
    }

    /// Reports the run's failure once, and stops repeating CM_ATTEN_CHAR.IND. The run itself goes on.
    pub(super) fn report_failure(&mut self, reason: Reason, cx: &mut Context) {
        if !self.reported.failure {
            self.reported.failure = true;
            cx.fail(Some(self.id), reason);
        }
        if let Step::WaitAttenCharRsp(_) = self.step {
            self.step = Step::WaitMatchReq;
        }
    }

    /// A key that nobody waits for would shut out every other car until TT_match_join ends.
    fn withdraw_match_req(&mut self, reason: Reason, cx: &mut Context) {
        self.report_failure(reason, cx);
        self.start(Timer::TtEvseMatchSession, cx);
        self.step = Step::WaitMatchReq;
    }

    fn fail(&mut self, reason: Reason) {
        self.timers.stop_all();
        self.step = Step::Failed(reason);
    }
}
