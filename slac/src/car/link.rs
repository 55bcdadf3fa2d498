//! After the match: load the key, wait for the link, agree on the amplitude map and watch the link.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use mme::{
    AmpMapCnf, AmpMapReq, LOCAL_MODEM, MacAddr, Message, Nmk, SecurityLevel, SetKeyReq, SlacMatchCnf,
    SlacUserDataCnf,
};

use super::context::Context;
use super::{Event, Failure};
use crate::Instant;
use crate::retry::Retry;

const KEY_RETRY: Duration = Duration::from_millis(500);
const JOIN_POLL: Duration = Duration::from_millis(100);
const LINK_POLL: Duration = Duration::from_millis(500);
/// This many polls in a row without a link mean that it is lost.
const LOSS_POLLS: u8 = 3;
/// Qualcomm firmware answers 1 when it has taken a key, although the standard says 0.
const KEY_TAKEN: u8 = 1;

pub(super) struct Link {
    charger: MacAddr,
    step: Step,
    join_by: Instant,
    /// The number of carriers in the map that the modem was given, if any.
    mapped_carriers: usize,
}

enum Step {
    LoadingKey(SetKeyReq),
    Joining,
    /// `map_offer` is set while our CM_AMP_MAP.REQ awaits its confirmation.
    Up {
        map_offer: Option<Retry>,
        silent_polls: u8,
    },
}

impl Link {
    pub(super) fn join(cx: &mut Context, charger: MacAddr, key: SlacMatchCnf) -> Self {
        let request = SetKeyReq::load_nmk(key.nmk, key.nid, [0; 4]);
        cx.send(LOCAL_MODEM, request.clone());
        cx.wait(KEY_RETRY);
        let join_by = cx.now + cx.config.timing.match_join;
        Self { charger, step: Step::LoadingKey(request), join_by, mapped_carriers: 0 }
    }

    pub(super) fn is_up(&self) -> bool {
        matches!(self.step, Step::Up { .. })
    }

    pub(super) fn is_lost(&self) -> bool {
        matches!(self.step, Step::Up { silent_polls: LOSS_POLLS.., .. })
    }

    pub(super) fn handle_message(&mut self, cx: &mut Context, sender: MacAddr, message: Message) {
        let from_charger = sender == self.charger;
        match (message, &mut self.step) {
            (Message::SetKeyCnf(answer), Step::LoadingKey(_)) if answer.result == KEY_TAKEN => {
                self.step = Step::Joining;
                cx.wait(JOIN_POLL);
            }
            (Message::QcaLinkStatusCnf(status), Step::Joining) if status.link == 1 => {
                let map_offer = cx.config.amplitude_map.is_some().then_some(Retry::STANDARD);
                self.step = Step::Up { map_offer, silent_polls: 0 };
                cx.report(Event::LinkUp);
                self.load_map(cx, &[]);
                self.offer_map(cx);
            }
            (Message::QcaLinkStatusCnf(status), Step::Up { silent_polls, .. }) if status.link == 1 => {
                *silent_polls = 0;
            }
            (Message::AmpMapCnf(_), Step::Up { map_offer, .. }) if from_charger => *map_offer = None,
            (Message::AmpMapReq(map), _) if from_charger && !map.amplitudes.is_empty() => {
                cx.send(sender, AmpMapCnf { result: 0 });
                self.mapped_carriers = 0;
                self.load_map(cx, &map.amplitudes);
            }
            (Message::SlacUserDataReq(request), _) if from_charger => {
                cx.send(sender, SlacUserDataCnf { data: request.data.clone() });
                cx.report(Event::UserData(request.data));
            }
            _ => {}
        }
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) -> Result<(), Failure> {
        let late = cx.now >= self.join_by;
        match &mut self.step {
            Step::LoadingKey(_) if late => return Err(Failure::KeyNotLoaded),
            Step::Joining if late => return Err(Failure::NoLink),
            Step::LoadingKey(request) => {
                cx.send(LOCAL_MODEM, request.clone());
                cx.wait(KEY_RETRY);
            }
            Step::Joining => {
                cx.send(LOCAL_MODEM, Message::QcaLinkStatusReq);
                cx.wait(JOIN_POLL);
            }
            Step::Up { map_offer, silent_polls } => {
                if map_offer.as_mut().is_some_and(Retry::again) {
                    self.offer_map(cx);
                    return Ok(());
                }
                *silent_polls += 1;
                cx.send(LOCAL_MODEM, Message::QcaLinkStatusReq);
                cx.wait(LINK_POLL);
            }
        }
        Ok(())
    }

    /// Gives the modem a key that nobody knows, and its full power back.
    pub(super) fn leave(self, cx: &mut Context) {
        let key = Nmk::new(cx.random());
        let nid = key.nid(SecurityLevel::SimpleConnect);
        cx.send(LOCAL_MODEM, SetKeyReq::load_nmk(key, nid, [0; 4]));
        if self.mapped_carriers > 0 {
            cx.send(LOCAL_MODEM, AmpMapReq { amplitudes: vec![0; self.mapped_carriers] });
        }
        if self.is_up() {
            cx.report(Event::LinkDown);
        }
    }

    fn offer_map(&self, cx: &mut Context) {
        match cx.config.amplitude_map.clone() {
            Some(amplitudes) => cx.ask(self.charger, AmpMapReq { amplitudes }),
            None => cx.wait(LINK_POLL),
        }
    }

    /// Gives the modem the lower power of the two maps on each carrier, unless it has a map already.
    fn load_map(&mut self, cx: &mut Context, chargers: &[u8]) {
        let own = cx.config.amplitude_map.as_deref().unwrap_or_default();
        let entry = |map: &[u8], carrier: usize| map.get(carrier).copied().unwrap_or(0);
        let amplitudes: Vec<u8> = (0..own.len().max(chargers.len()))
            .map(|carrier| entry(own, carrier).max(entry(chargers, carrier)))
            .collect();
        if self.mapped_carriers == 0 && !amplitudes.is_empty() {
            self.mapped_carriers = amplitudes.len();
            cx.send(LOCAL_MODEM, AmpMapReq { amplitudes });
        }
    }
}
