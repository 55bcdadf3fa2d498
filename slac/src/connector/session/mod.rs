//! A match: from the moment a car has the key until the connector leaves the network.

mod link;
pub(super) mod user_data;

use alloc::vec::Vec;

use mme::{AmpMapCnf, AmpMapReq, MacAddr, Message, SlacMatchCnf};

use super::context::{Context, Handled, Repeat, earliest, require};
use super::matching::Choice;
use super::modem::Modem;
use crate::config::MAX_CARRIERS;
use crate::{Attenuation, CommandError, DropCause, Event, Instant, Reason, Run, State};
use link::Link;

pub(super) struct Session {
    pub(super) run: Run,
    pub(super) attenuation: Attenuation,
    pub(super) secure: bool,
    /// Until when a repeated match request is answered.
    repeats_until: Instant,
    link: Link,
    stations: Vec<MacAddr>,
    amplitude_offer: Option<Question>,
    user_data: Option<Question>,
}

/// A message to the car that awaits its confirmation.
struct Question {
    message: Message,
    repeat: Repeat,
}

impl Session {
    /// Sends the key, which the modem has confirmed. `earlier` is a match that this car started over.
    pub(super) fn begin(
        cx: &mut Context,
        modem: &mut Modem,
        Choice { run, attenuation, secure }: Choice,
        earlier: Option<Self>,
    ) -> Self {
        let session = Self {
            run,
            attenuation: attenuation.clone(),
            secure,
            repeats_until: cx.now + cx.config.timers.match_join,
            link: Link::new(cx, modem, run),
            stations: Vec::new(),
            amplitude_offer: None,
            user_data: None,
        };
        session.send_key(cx, modem);
        if let Some(earlier) = earlier {
            earlier.report_end(cx, Reason::Restarted);
        }
        cx.counters.matches += 1;
        cx.last_failure = None;
        cx.report(Event::Matched { run, attenuation, secure });
        session
    }

    pub(super) fn state(&self) -> State {
        self.link.state()
    }

    /// Reports the end of the link, and returns whether there was one.
    pub(super) fn report_end(&self, cx: &mut Context, reason: Reason) -> bool {
        if self.link.was_up {
            cx.report(Event::LinkDown { run: self.run, reason });
        }
        self.link.was_up
    }

    /// The car missed the confirmation.
    pub(super) fn repeat_key(&self, cx: &mut Context, modem: &mut Modem) -> Handled {
        require(cx.now <= self.repeats_until, DropCause::AlreadyMatched)?;
        self.send_key(cx, modem);
        Ok(())
    }

    pub(super) fn pause(&mut self, cx: &mut Context) {
        self.link.pause(cx);
    }

    pub(super) fn resume(&mut self, cx: &Context, modem: &mut Modem) {
        self.link.resume(cx, modem);
    }

    pub(super) fn handle_link(&mut self, cx: &mut Context, is_up: bool) -> Result<(), Reason> {
        if self.link.handle_answer(cx, is_up)? {
            self.offer_amplitude_map(cx);
        }
        Ok(())
    }

    pub(super) fn handle_stations(&mut self, cx: &mut Context, stations: Vec<MacAddr>) {
        if self.state() == State::Linked && stations != self.stations && !stations.is_empty() {
            self.stations.clone_from(&stations);
            cx.report(Event::Stations(stations));
        }
    }

    /// Takes what the matched car says besides SLAC itself.
    pub(super) fn handle_message(
        &mut self,
        cx: &mut Context,
        modem: &mut Modem,
        message: Message,
    ) -> Handled {
        match message {
            Message::AmpMapReq(AmpMapReq { amplitudes }) => {
                require(!amplitudes.is_empty(), DropCause::BadField)?;
                let fits = amplitudes.len() <= MAX_CARRIERS;
                cx.send(self.run.pev_mac, AmpMapCnf { result: (!fits).into() });
                require(fits, DropCause::BadField)?;
                modem.set_cars_amplitude_map(cx, amplitudes);
            }
            Message::AmpMapCnf(answer) => {
                self.amplitude_offer.take().ok_or(DropCause::UnknownRun)?;
                if answer.result != 0 {
                    cx.fail(Some(self.run), Reason::AmplitudeMapFailed);
                }
            }
            Message::SlacUserDataCnf(_) => drop(self.user_data.take().ok_or(DropCause::UnknownRun)?),
            _ => return Err(DropCause::Unsupported),
        }
        Ok(())
    }

    pub(super) fn offer_amplitude_map(&mut self, cx: &mut Context) {
        if let Some(amplitudes) = cx.config.amplitude_map.clone().filter(|_| self.state() == State::Linked) {
            self.amplitude_offer = Some(self.ask(cx, AmpMapReq { amplitudes }.into()));
        }
    }

    pub(super) fn send_user_data(&mut self, cx: &mut Context, body: Vec<u8>) -> Result<(), CommandError> {
        let request = user_data::parse(body)?;
        if self.user_data.is_some() {
            return Err(CommandError::Busy);
        }
        self.user_data = Some(self.ask(cx, request.into()));
        Ok(())
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let due = |question: &Option<Question>| question.as_ref().map(|question| question.repeat.due);
        earliest([self.link.deadline(), due(&self.amplitude_offer), due(&self.user_data)])
    }

    /// An error ends the match.
    pub(super) fn handle_timeout(&mut self, cx: &mut Context, modem: &mut Modem) -> Result<(), Reason> {
        let questions = [
            (&mut self.amplitude_offer, Reason::AmplitudeMapFailed),
            (&mut self.user_data, Reason::UserDataUnanswered),
        ];
        for (slot, reason) in questions {
            let Some(mut question) = slot.take_if(|question| question.repeat.due <= cx.now) else {
                continue;
            };
            if question.repeat.again(cx) {
                cx.send(self.run.pev_mac, question.message.clone());
                *slot = Some(question);
            } else {
                cx.fail(Some(self.run), reason);
            }
        }
        self.link.handle_timeout(cx, modem)
    }

    fn ask(&self, cx: &mut Context, message: Message) -> Question {
        cx.send(self.run.pev_mac, message.clone());
        Question { message, repeat: Repeat::new(cx) }
    }

    fn send_key(&self, cx: &mut Context, modem: &mut Modem) {
        let Run { pev_mac, run_id } = self.run;
        if let Some((nid, nmk)) = modem.hand_out_key() {
            cx.send_signed_if(self.secure, pev_mac, SlacMatchCnf::new(pev_mac, cx.address, run_id, nid, nmk));
        }
    }
}
