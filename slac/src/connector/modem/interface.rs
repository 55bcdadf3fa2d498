//! What the rest of the connector tells the supervisor, and what it may ask.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::time::Duration;

use mme::{
    ATTEN_GROUPS, AttenProfileInd, Frame, LOCAL_MODEM, MacAddr, Message, Nid, Nmk, QcaAttenProfileInd,
};
use rand_core::CryptoRng;

use super::addresses::{Addresses, Sender};
use super::amplitude::{AmplitudeMap, MapOutcome};
use super::answer::Answer;
use super::dialect::Dialect;
use super::key::{Key, KeyState};
use super::{Input, Modem, Phase};
use crate::connector::context::{Context, Handled, require};
use crate::connector::timers::Timer;
use crate::{DropCause, ModemInfo, Reason, State};

/// A modem that leaves the questions about its link open for this long may have restarted.
const RESTART_SILENCE: Duration = Duration::from_millis(300);

/// A car may give up on a link just as it returns, so it counts as back only after this long.
const STEADY_LINK: Duration = Duration::from_secs(1);

/// What a message from the modem means for a match.
pub(in crate::connector) enum News {
    None,
    Link(bool),
    Stations(Vec<MacAddr>),
    /// The modem is in its bootloader.
    Restarted,
}

/// What a lost carrier means.
#[derive(PartialEq, Eq)]
pub(in crate::connector) enum Outage {
    /// The modem may be restarting after a key or a reset. It becomes a fault at [`Timer::ModemCarrier`].
    Excused,
    Fault,
}

/// Frames and time.
impl Modem {
    pub(in crate::connector) fn new(cx: &mut Context, rng: Box<dyn CryptoRng + Send>) -> Self {
        cx.timers.set(Timer::ModemAnswer, cx.now);
        Self {
            phase: Phase::Starting,
            key: Key::new(rng, cx),
            addresses: Addresses::new(cx),
            dialect: Dialect::new(cx.config.modem.kind),
            amplitude_map: AmplitudeMap::default(),
            connector: State::Unoccupied,
            fault: None,
            is_announced: false,
            last_reset: None,
            last_bootloader_sign: None,
            link_asked_at: None,
            link_up_since: None,
            announced_link: None,
        }
    }

    pub(in crate::connector) fn handle_timeouts(&mut self, cx: &mut Context, connector: State) {
        self.connector = connector;
        // A new key waits for this step, since a reset or an outage may come in the same one.
        if self.key.is_due {
            self.key.is_due = false;
            self.transition(Input::NewKey, cx);
        }
        self.amplitude_map.handle_timeout(cx);
        let _ = cx.has_expired(Timer::ModemRejoin);
        // The connector itself takes the end of `ModemCarrier`, since that also ends a match.
        let own = self.phase.timer().filter(|&timer| timer != Timer::ModemCarrier);
        for timer in [Timer::ModemSettle].into_iter().chain(own) {
            if cx.has_expired(timer) {
                self.transition(Input::Timeout(timer), cx);
            }
        }
    }

    pub(in crate::connector) fn handle_frame(
        &mut self,
        frame: &Frame,
        cx: &mut Context,
    ) -> Result<News, DropCause> {
        let mut answer = Answer::read(frame, &self.key).ok_or(DropCause::Unsupported)?;
        if matches!(self.phase, Phase::Comparing(_)) {
            self.transition(Input::FromCandidate(frame.source, &answer), cx);
        }
        let answers_alias = match answer {
            Answer::Version { .. } => true,
            Answer::Key { .. } => self.key.went_to_alias,
            Answer::Network { .. } => matches!(self.phase, Phase::Searching { .. }),
            _ => false,
        };
        let Sender { is_ours, reveals_other } = self.addresses.note_sender(frame.source, answers_alias, cx);
        if is_ours && matches!(answer, Answer::Key { .. }) && !self.key.take_answer(cx.now) {
            answer = Answer::StaleKey;
        }
        if is_ours && let Answer::Key { result } = answer {
            self.key.note_result(result);
        }
        let news = is_ours.then(|| self.take_answer(frame.source, &answer, cx));
        if reveals_other {
            self.transition(Input::OtherModem, cx);
        }
        news.ok_or(DropCause::ForeignModem)
    }

    /// Takes note of who measures, and says whether the profile may be our modem's.
    pub(in crate::connector) fn check_profile(
        &mut self,
        sender: MacAddr,
        bytes: &[u8],
        cx: &mut Context,
    ) -> Handled {
        if self.addresses.is_in_doubt()
            && is_measurement(bytes)
            && self.addresses.is_better_after_profile(sender)
        {
            self.transition(Input::MeasuredBy(sender), cx);
        }
        require(self.may_be(sender), DropCause::ForeignModem)
    }

    /// Learns what an answer shows in any phase, and then lets the phase act on it.
    fn take_answer(&mut self, sender: MacAddr, answer: &Answer<'_>, cx: &mut Context) -> News {
        self.dialect.learn(sender, answer, self.connector, cx);
        let news = match answer {
            Answer::Bootloader if !self.believes_bootloader(sender, cx) => return News::None,
            Answer::Bootloader => News::Restarted,
            &Answer::Link(is_up) => {
                self.note_link_answer(is_up, cx);
                News::Link(is_up)
            }
            Answer::Stations(stations) | Answer::Network { stations: Some(stations), .. } => {
                if !self.dialect.tells_link {
                    self.note_link_answer(!stations.is_empty(), cx);
                }
                News::Stations(stations.clone())
            }
            &Answer::LinkAnnounced(is_up) => {
                self.announced_link = Some(is_up);
                News::None
            }
            &Answer::AmplitudeMap { accepted } => {
                self.amplitude_map.handle_answer(accepted, cx);
                News::None
            }
            _ => News::None,
        };
        if let Answer::Network { is_ours, .. } = *answer {
            self.key.was_named |= is_ours;
            if !matches!(self.phase, Phase::Loading(_) | Phase::Searching { .. } | Phase::Resetting) {
                self.key.expect_no_answers();
            }
        }
        self.transition(Input::Heard(answer), cx);
        if !matches!(self.phase, Phase::Searching { .. } | Phase::Comparing(_)) {
            self.report_identity(cx);
        }
        news
    }

    /// Every bootloader speaks from the alias, so this one may be another modem's.
    fn believes_bootloader(&mut self, sender: MacAddr, cx: &mut Context) -> bool {
        let has_spoken_lately = self.has_heard_bootloader(cx);
        self.last_bootloader_sign = Some(cx.now);
        if self.key.state != KeyState::Confirmed {
            return true;
        }
        // Our modem has confirmed a key since this bootloader last spoke.
        if has_spoken_lately {
            return false;
        }
        if self.connector == State::Linked || (sender == LOCAL_MODEM && !self.addresses.others().is_empty()) {
            self.stop_settling(cx);
            self.transition(Input::CarComes, cx);
            return false;
        }
        true
    }

    fn note_link_answer(&mut self, is_up: bool, cx: &mut Context) {
        let was_silent = self.link_asked_at.take().is_some_and(|at| cx.now - at >= RESTART_SILENCE);
        if was_silent && self.is_settling(cx) {
            self.expect_rejoin(cx);
        }
        self.link_up_since = is_up.then(|| self.link_up_since.unwrap_or(cx.now));
        if self.link_up_since.is_some_and(|since| cx.now - since >= STEADY_LINK) {
            cx.timers.stop(Timer::ModemRejoin);
        }
    }
}

/// The key.
impl Modem {
    pub(in crate::connector) fn has_key(&self) -> bool {
        self.key.state == KeyState::Confirmed && !matches!(self.phase, Phase::Comparing(_))
    }

    /// The key, if the modem has confirmed it. From then on it counts as used.
    pub(in crate::connector) fn hand_out_key(&mut self) -> Option<(Nid, Nmk)> {
        if !self.key.is_spent {
            self.announced_link = None;
        }
        self.key.hand_out()
    }

    /// Leaves the network: a key that a car has seen is replaced, and the car's amplitude map undone.
    pub(in crate::connector) fn leave_network(&mut self, cx: &mut Context) {
        self.connector = State::Unmatched;
        self.link_asked_at = None;
        cx.timers.stop(Timer::ModemRejoin);
        self.amplitude_map.set_cars(Vec::new(), cx);
        if self.key.is_spent {
            self.key.replace(cx);
            self.key.is_due = true;
        }
    }

    /// Asks, for a car that is coming, whether the modem has restarted unnoticed.
    pub(in crate::connector) fn check_key(&mut self, cx: &mut Context) {
        if cx.config.modem.refresh_key {
            self.transition(Input::CarComes, cx);
        }
    }

    pub(in crate::connector) fn note_car_waits(&mut self, cx: &mut Context) {
        self.transition(Input::CarWaits, cx);
    }

    pub(in crate::connector) fn note_car_unheard(&mut self, cx: &mut Context) {
        self.transition(Input::CarUnheard, cx);
    }

    /// Whether a key that the modem had lost would go unnoticed.
    pub(in crate::connector) fn may_hide_lost_key(&self, cx: &Context) -> bool {
        !self.dialect.names_network && !self.is_settling(cx)
    }

    pub(in crate::connector) fn is_settling(&self, cx: &Context) -> bool {
        cx.timers.end_of(Timer::ModemSettle).is_some()
    }
}

/// The link.
impl Modem {
    pub(in crate::connector) fn ask_link(&mut self, cx: &mut Context) {
        self.link_asked_at.get_or_insert(cx.now);
        self.dialect.ask_link(cx);
    }

    pub(in crate::connector) fn ask_stations(&self, cx: &mut Context) {
        self.dialect.ask_stations(cx);
    }

    /// Whether it answers its make's own question about the link.
    pub(in crate::connector) fn tells_link(&self) -> bool {
        self.dialect.tells_link
    }

    /// Whether it answers that question, or lists its stations.
    pub(in crate::connector) fn answers_about_link(&self) -> bool {
        self.dialect.tells_link || self.dialect.lists_stations
    }

    /// For a modem that answers no such question, what it last said unasked stands in for each answer.
    pub(in crate::connector) fn announced_link(&self) -> Option<bool> {
        self.announced_link.filter(|_| !self.answers_about_link())
    }

    pub(in crate::connector) fn may_be_silent(&self, cx: &Context) -> bool {
        self.is_settling(cx) || matches!(self.phase, Phase::NoCarrier)
    }

    /// Whether the modem has restarted after its key, and the car has not yet joined again.
    pub(in crate::connector) fn is_rejoining(&self, cx: &Context) -> bool {
        cx.timers.end_of(Timer::ModemRejoin).is_some()
    }

    pub(in crate::connector) fn set_cars_amplitude_map(&mut self, map: Vec<u8>, cx: &mut Context) {
        self.amplitude_map.set_cars(map, cx);
        self.load_amplitude_map(cx);
    }

    pub(in crate::connector) fn load_amplitude_map(&mut self, cx: &mut Context) {
        if self.has_key() {
            self.amplitude_map.load(cx);
        }
    }

    pub(in crate::connector) fn amplitude_map_outcome(&self) -> MapOutcome {
        self.amplitude_map.outcome()
    }
}

/// The interface, and faults.
impl Modem {
    pub(in crate::connector) fn info(&self) -> ModemInfo {
        ModemInfo {
            mac: self.addresses.ours(),
            kind: self.dialect.kind,
            firmware: self.dialect.firmware.clone(),
        }
    }

    pub(in crate::connector) fn fault(&self) -> Option<Reason> {
        self.fault
    }

    pub(in crate::connector) fn is_online(&self) -> bool {
        !matches!(self.phase, Phase::Offline)
    }

    /// Whether a frame from this address may be our modem's.
    pub(in crate::connector) fn may_be(&self, sender: MacAddr) -> bool {
        self.addresses.may_be(sender)
    }

    pub(in crate::connector) fn address_is_known(&self) -> bool {
        self.addresses.ours().is_some()
    }

    pub(in crate::connector) fn lose_carrier(&mut self, cx: &mut Context) -> Outage {
        if !self.is_online() || !(self.may_be_silent(cx) || self.is_booting(cx)) {
            return Outage::Fault;
        }
        self.transition(Input::CarrierLost, cx);
        Outage::Excused
    }

    pub(in crate::connector) fn go_offline(&mut self, cx: &mut Context) {
        self.forget_interface(cx);
        self.raise(Reason::InterfaceDown, cx);
    }

    /// The next interface may have another modem behind it.
    pub(in crate::connector) fn forget_interface(&mut self, cx: &mut Context) {
        self.doubt(cx);
        self.stop_settling(cx);
        self.addresses.forget(cx);
        self.dialect.firmware = None;
        self.enter(Phase::Offline, cx);
    }

    pub(in crate::connector) fn go_online(&mut self, cx: &mut Context) {
        self.transition(Input::InterfaceUp, cx);
    }

    /// Restarts the chip, unless the settings forbid it or that was tried a moment ago.
    pub(in crate::connector) fn try_reset(&mut self, reason: Reason, cx: &mut Context) {
        if self.may_reset(cx) {
            self.reset(reason, cx);
        }
    }
}

/// A modem whose SLAC is off sends profiles too, but empty ones.
fn is_measurement(profile: &[u8]) -> bool {
    match Frame::decode(profile).map(|frame| frame.message) {
        Ok(
            Message::AttenProfileInd(AttenProfileInd { groups, .. })
            | Message::QcaAttenProfileInd(QcaAttenProfileInd { groups, .. }),
        ) => groups.len() == ATTEN_GROUPS,
        _ => false,
    }
}
