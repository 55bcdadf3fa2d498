//! One attempt: ask who is there, sound, compare the reports, and ask the best charger for its key.

use alloc::vec::Vec;

use mme::{
    AttenCharInd, AttenCharRsp, BROADCAST, MacAddr, Message, MnbcSoundInd, RunId, SlacMatchCnf, SlacMatchReq,
    SlacParmCnf, SlacParmReq, StartAttenCharInd,
};

use super::context::Context;
use super::validation::{Validation, ValidationOutcome};
use super::{Event, Failure};
use crate::retry::Retry;
use crate::timing::C_EV_START_ATTEN_CHAR_INDS;
use crate::{Attenuation, Instant};

/// A charger that asks for more sounds gets this many.
const MAX_SOUNDS: u8 = 20;
/// The chargers that one attempt keeps track of. Beyond this the faintest is forgotten.
const MAX_CHARGERS: usize = 32;

pub(super) struct Attempt {
    run_id: RunId,
    step: Step,
    /// Chargers that confirmed the request and have not reported.
    awaited: Vec<MacAddr>,
    /// Chargers that reported, the loudest first.
    candidates: Vec<Candidate>,
    choose_from: Option<Instant>,
    choose_by: Instant,
}

enum Step {
    Asking(Retry),
    Sounding { parameters: SlacParmCnf, sent: u8 },
    Collecting,
    Validating(Validation),
    AskingForKey { charger: MacAddr, retry: Retry },
}

struct Candidate {
    charger: MacAddr,
    mean_db: f32,
}

impl Attempt {
    pub(super) fn begin(cx: &mut Context, run_id: RunId) -> Self {
        cx.report(Event::Started(run_id));
        cx.ask(BROADCAST, SlacParmReq { run_id, suites: None });
        Self {
            run_id,
            step: Step::Asking(Retry::STANDARD),
            awaited: Vec::new(),
            candidates: Vec::new(),
            choose_from: None,
            choose_by: cx.now,
        }
    }

    /// Returns the chosen charger's confirmation once it has come.
    pub(super) fn handle_message(
        &mut self,
        cx: &mut Context,
        sender: MacAddr,
        message: Message,
    ) -> Result<Option<SlacMatchCnf>, Failure> {
        let ours = (cx.address, self.run_id);
        match (message, &mut self.step) {
            (Message::SlacParmCnf(parameters), _) if parameters.run_id == self.run_id => {
                self.take_parameters(cx, sender, parameters);
            }
            (
                Message::AttenCharInd(_),
                Step::Asking(_) | Step::Sounding { sent: ..=C_EV_START_ATTEN_CHAR_INDS, .. },
            ) => {
                // Nothing was sounded yet, so this belongs to an earlier attempt of the same name.
            }
            (Message::AttenCharInd(report), _) if (report.pev_mac, report.run_id) == ours => {
                self.take_report(cx, sender, report);
            }
            (Message::ValidateCnf(answer), Step::Validating(validation)) if sender == validation.charger => {
                let outcome = validation.handle_answer(cx, &answer);
                self.follow(cx, sender, outcome)?;
            }
            (Message::SlacMatchCnf(key), Step::AskingForKey { charger, .. })
                if sender == *charger && (key.pev_mac, key.run_id) == ours =>
            {
                return Ok(Some(key));
            }
            _ => {}
        }
        Ok(None)
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) -> Result<(), Failure> {
        match &mut self.step {
            Step::Asking(retry) => {
                if !retry.again() {
                    return Err(Failure::NoCharger);
                }
                cx.ask(BROADCAST, SlacParmReq { run_id: self.run_id, suites: None });
            }
            Step::Sounding { .. } => self.sound(cx),
            Step::Collecting if self.candidates.is_empty() => return Err(Failure::NoReport),
            Step::Collecting => return self.try_next_candidate(cx, Failure::TooFaint),
            Step::Validating(validation) => {
                let (charger, outcome) = (validation.charger, validation.handle_timeout(cx));
                return self.follow(cx, charger, outcome);
            }
            Step::AskingForKey { charger, retry } => {
                if !retry.again() {
                    return Err(Failure::NoKey);
                }
                cx.ask(*charger, SlacMatchReq::new(cx.address, *charger, self.run_id));
            }
        }
        Ok(())
    }

    pub(super) fn abandon(self, cx: &mut Context) {
        if let Step::Validating(validation) = self.step {
            validation.abandon(cx);
        }
    }

    fn take_parameters(&mut self, cx: &mut Context, charger: MacAddr, mut parameters: SlacParmCnf) {
        if self.awaited.len() < MAX_CHARGERS
            && !self.awaited.contains(&charger)
            && !self.has_reported(charger)
        {
            self.awaited.push(charger);
        }
        if matches!(self.step, Step::Asking(_)) {
            parameters.num_sounds = parameters.num_sounds.clamp(1, MAX_SOUNDS);
            self.step = Step::Sounding { parameters, sent: 0 };
            cx.wait(cx.config.timing.pause_before_sounding);
        }
    }

    /// Sends the next announcement or sound.
    fn sound(&mut self, cx: &mut Context) {
        let Step::Sounding { parameters, sent } = &mut self.step else { return };
        let SlacParmCnf { num_sounds, timeout, run_id, .. } = *parameters;
        let timing = cx.config.timing;
        if *sent == 0 {
            self.choose_by = cx.now + timing.results;
        }
        *sent += 1;
        let left = C_EV_START_ATTEN_CHAR_INDS + num_sounds - *sent;
        if *sent <= C_EV_START_ATTEN_CHAR_INDS {
            let forwarding_station = cx.address;
            let start =
                StartAttenCharInd { num_sounds, timeout, response_type: 1, forwarding_station, run_id };
            cx.send(BROADCAST, start);
        } else {
            let sound = MnbcSoundInd { count: left, run_id, random: cx.random(), ..Default::default() };
            cx.send(BROADCAST, sound);
        }
        if left > 0 {
            cx.wait(timing.sound_gap);
        } else {
            self.choose_by = self.choose_by.max(cx.now + timing.match_response);
            self.step = Step::Collecting;
            self.schedule_choice(cx);
        }
    }

    fn take_report(&mut self, cx: &mut Context, charger: MacAddr, report: AttenCharInd) {
        let AttenCharInd { pev_mac, run_id, num_sounds, groups, .. } = report;
        cx.send(charger, AttenCharRsp { pev_mac, run_id, ..Default::default() });
        self.awaited.retain(|awaited| *awaited != charger);
        let open = matches!(self.step, Step::Sounding { .. } | Step::Collecting);
        // A report of nothing would look like the loudest of all.
        if open && num_sounds > 0 && !groups.is_empty() && !self.has_reported(charger) {
            let attenuation = Attenuation { sounds: num_sounds, groups };
            let mean_db = attenuation.mean_db();
            let place = self.candidates.partition_point(|other| other.mean_db <= mean_db);
            self.candidates.insert(place, Candidate { charger, mean_db });
            self.candidates.truncate(MAX_CHARGERS);
            self.choose_from.get_or_insert(cx.now + cx.config.timing.pause_before_match);
            cx.report(Event::Report { charger, attenuation });
        }
        if matches!(self.step, Step::Collecting) {
            self.schedule_choice(cx);
        }
    }

    fn has_reported(&self, charger: MacAddr) -> bool {
        self.candidates.iter().any(|candidate| candidate.charger == charger)
    }

    /// Chooses early only if everyone has reported and the best is plainly at the end of the cable.
    fn schedule_choice(&self, cx: &mut Context) {
        let direct = |best: &Candidate| best.mean_db <= cx.config.direct_db.into();
        let sure = self.awaited.is_empty() && self.candidates.first().is_some_and(direct);
        let choice =
            self.choose_from.filter(|_| sure).map_or(self.choose_by, |from| from.min(self.choose_by));
        cx.wait(choice - cx.now);
    }

    fn try_next_candidate(&mut self, cx: &mut Context, otherwise: Failure) -> Result<(), Failure> {
        let config = &cx.config;
        let limit = f32::from(config.indirect_db.max(config.direct_db));
        if self.candidates.first().is_none_or(|best| best.mean_db > limit) {
            return Err(otherwise);
        }
        let Candidate { charger, mean_db } = self.candidates.remove(0);
        if mean_db <= config.direct_db.into() && !config.always_validate {
            self.ask_for_key(cx, charger);
        } else {
            self.step = Step::Validating(Validation::begin(cx, charger));
        }
        Ok(())
    }

    fn follow(
        &mut self,
        cx: &mut Context,
        charger: MacAddr,
        outcome: ValidationOutcome,
    ) -> Result<(), Failure> {
        match outcome {
            ValidationOutcome::Open => {}
            ValidationOutcome::Ours => self.ask_for_key(cx, charger),
            ValidationOutcome::NotOurs => self.try_next_candidate(cx, Failure::NotValidated)?,
        }
        Ok(())
    }

    fn ask_for_key(&mut self, cx: &mut Context, charger: MacAddr) {
        cx.ask(charger, SlacMatchReq::new(cx.address, charger, self.run_id));
        self.step = Step::AskingForKey { charger, retry: Retry::STANDARD };
    }
}
