//! One run, from its first sound until the car asks for the key.

use core::cmp::Reverse;
use core::time::Duration;

use mme::{AttenCharInd, AttenCharRsp, MacAddr, SlacMatchReq};

use super::sounding::Sounding;
use crate::connector::context::{Context, Handled, Repeat, require};
use crate::{Attenuation, DropCause, Event, Instant, Reason, Run};

/// How long a match request waits for the modem to confirm a key. Cars give up sooner.
const KEY_WAIT: Duration = Duration::from_secs(2);

pub(super) struct ActiveRun {
    pub(super) id: Run,
    pub(super) secure: bool,
    /// Who sent the profiles that came before the modem's address was known.
    pub(super) unproven_modem: Option<MacAddr>,
    stage: Stage,
    /// Its failure was reported. A tolerant connector still honours a match request.
    written_off: bool,
    complained: bool,
}

#[expect(clippy::large_enum_variant, reason = "there are few runs, and each begins as the large one")]
enum Stage {
    Sounding(Sounding),
    Measured { attenuation: Attenuation, step: Step },
}

#[derive(Clone, Copy)]
enum Step {
    Delaying { until: Instant },
    Reporting { repeat: Repeat, ends: Instant },
    AwaitingChoice { ends: Instant },
    AwaitingKey { ends: Instant },
}

/// What a time-out did to a run.
#[derive(PartialEq, Eq)]
pub(super) enum Fate {
    GoesOn,
    Over,
    /// It is over because the modem measured nothing.
    Unmeasured,
}

impl ActiveRun {
    pub(super) fn new(id: Run, secure: bool, sounding: Sounding) -> Self {
        Self {
            id,
            secure,
            unproven_modem: None,
            stage: Stage::Sounding(sounding),
            written_off: false,
            complained: false,
        }
    }

    pub(super) fn sounding(&mut self) -> Option<&mut Sounding> {
        match &mut self.stage {
            Stage::Sounding(sounding) => Some(sounding),
            Stage::Measured { .. } => None,
        }
    }

    pub(super) fn is_sounding(&self) -> bool {
        matches!(self.stage, Stage::Sounding(_))
    }

    pub(super) fn is_under_way(&self) -> bool {
        !self.written_off
    }

    /// The attenuation, once the car has been sent it.
    pub(super) fn reported(&self) -> Option<&Attenuation> {
        match &self.stage {
            Stage::Sounding(_) | Stage::Measured { step: Step::Delaying { .. }, .. } => None,
            Stage::Measured { attenuation, .. } => Some(attenuation),
        }
    }

    pub(super) fn awaits_key(&self) -> bool {
        matches!(self.stage, Stage::Measured { step: Step::AwaitingKey { .. }, .. })
    }

    /// In a full table the least of these gives way: failed runs, then unmeasured, then faint ones.
    pub(super) fn standing(&self) -> impl Ord + use<> {
        let (level, sounds) = match &self.stage {
            Stage::Sounding(sounding) => (sounding.level(), sounding.sounds()),
            Stage::Measured { attenuation, .. } => (Some(attenuation.mean_db() as u32), attenuation.sounds),
        };
        (self.is_under_way(), level.map(Reverse), sounds)
    }

    /// Reports the run's failure, unless one has been.
    pub(super) fn write_off(&mut self, cx: &mut Context, reason: Reason) {
        if !core::mem::replace(&mut self.written_off, true) {
            cx.fail(Some(self.id), reason);
        }
        self.stop_reporting();
    }

    pub(super) fn handle_acknowledgement(&mut self, cx: &Context, response: &AttenCharRsp) -> Handled {
        require(self.reported().is_some(), DropCause::UnknownRun)?;
        let is_nameless = response.source_id.is_zero() && response.responder_id.is_zero();
        let fits = response.pev_mac == self.id.pev_mac && response.result == 0;
        require(fits && (is_nameless || !cx.config.strict), DropCause::BadField)?;
        self.stop_reporting();
        Ok(())
    }

    /// A car that validates has the report, and gets the full time for its match request again.
    pub(super) fn extend(&mut self, cx: &Context) {
        self.set_step(Step::AwaitingChoice { ends: cx.now + cx.config.timers.match_session });
    }

    pub(super) fn handle_match_request(&mut self, cx: &mut Context, request: &SlacMatchReq) -> Handled {
        let mean_db = self.reported().ok_or(DropCause::UnknownRun)?.mean_db();
        let is_faint = cx.config.attenuation_ceiling_db.is_some_and(|ceiling| mean_db > ceiling.into());
        if let Some(reason) = flaw(cx, self.id, request) {
            if !core::mem::replace(&mut self.complained, true) {
                cx.fail(Some(self.id), reason);
            }
            return Err(DropCause::BadField);
        }
        if is_faint {
            self.write_off(cx, Reason::AttenuationTooHigh);
        } else {
            self.written_off = false;
            self.set_step(Step::AwaitingKey { ends: cx.now + KEY_WAIT });
        }
        Ok(())
    }

    pub(super) fn deadline(&self, cx: &Context) -> Instant {
        match &self.stage {
            Stage::Sounding(sounding) => sounding.deadline(&cx.config),
            Stage::Measured { step, .. } => match *step {
                Step::Delaying { until } => until,
                Step::Reporting { repeat, ends } => repeat.due.min(ends),
                Step::AwaitingChoice { ends } | Step::AwaitingKey { ends } => ends,
            },
        }
    }

    /// Takes the step that is due.
    pub(super) fn handle_timeout(&mut self, cx: &mut Context) -> Fate {
        let step = match &self.stage {
            Stage::Sounding(sounding) => {
                return match sounding.result(&cx.config) {
                    Ok(attenuation) => {
                        let step = Step::Delaying { until: cx.now + cx.config.report_delay };
                        self.stage = Stage::Measured { attenuation, step };
                        Fate::GoesOn
                    }
                    Err(reason) => {
                        self.write_off(cx, reason);
                        if reason == Reason::NoProfiles { Fate::Unmeasured } else { Fate::Over }
                    }
                };
            }
            Stage::Measured { step, .. } => *step,
        };
        match step {
            Step::Delaying { .. } => {
                let ends = cx.now + cx.config.timers.match_session;
                self.set_step(Step::Reporting { repeat: Repeat::new(cx), ends });
                if let Some(attenuation) = self.send_report(cx) {
                    cx.report(Event::Measured { run: self.id, attenuation: attenuation.clone() });
                }
                Fate::GoesOn
            }
            Step::Reporting { mut repeat, ends } => {
                if cx.now < ends && repeat.again(cx) {
                    self.set_step(Step::Reporting { repeat, ends });
                    self.send_report(cx);
                    return Fate::GoesOn;
                }
                self.write_off(cx, Reason::ReportUnanswered);
                // Perhaps only the acknowledgements were lost.
                if cx.config.strict { Fate::Over } else { Fate::GoesOn }
            }
            Step::AwaitingChoice { .. } => {
                self.write_off(cx, Reason::NotChosen);
                Fate::Over
            }
            Step::AwaitingKey { .. } => {
                self.write_off(cx, Reason::KeyNotReady);
                Fate::Over
            }
        }
    }

    fn send_report(&self, cx: &mut Context) -> Option<&Attenuation> {
        let attenuation = self.reported()?;
        let Run { pev_mac, run_id } = self.id;
        let (num_sounds, groups) = (attenuation.sounds, attenuation.groups.clone());
        let report = AttenCharInd { pev_mac, run_id, num_sounds, groups, ..AttenCharInd::default() };
        cx.send_signed_if(self.secure, pev_mac, report);
        Some(attenuation)
    }

    fn stop_reporting(&mut self) {
        if let Stage::Measured { step: Step::Reporting { ends, .. }, .. } = self.stage {
            self.set_step(Step::AwaitingChoice { ends });
        }
    }

    fn set_step(&mut self, next: Step) {
        if let Stage::Measured { step, .. } = &mut self.stage {
            *step = next;
        }
    }
}

/// What is wrong with a match request for this run, if anything.
pub(in crate::connector) fn flaw(cx: &Context, run: Run, request: &SlacMatchReq) -> Option<Reason> {
    let is_exact =
        request.length == SlacMatchReq::LENGTH && request.pev_id.is_zero() && request.evse_id.is_zero();
    if request.pev_mac != run.pev_mac {
        Some(Reason::WrongCarAddress)
    } else if request.evse_mac != cx.address {
        Some(Reason::WrongChargerAddress)
    } else {
        (cx.config.strict && !is_exact).then_some(Reason::BadMatchRequest)
    }
}
