//! The modem's supervisor: it finds the modem, keeps a key in it, and acts only on evidence.
//!
//! [`Phase`] lists the states, and [`Modem::transition`] holds every change between them. What real modems
//! do, and how we know, is in `docs/modems.md`.
//!
//! | Module | Its job |
//! |---|---|
//! | [`actions`] | What a change of phase sends and reports. |
//! | [`addresses`] | Which of the modems that answer is ours. |
//! | [`answer`], [`dialect`] | Read and speak each make's messages. |
//! | [`key`], [`amplitude`] | What the modem was given, and whether it has confirmed it. |
//! | [`interface`] | What the rest of the connector asks and tells. |

mod actions;
mod addresses;
mod amplitude;
mod answer;
mod dialect;
mod interface;
mod key;

use alloc::vec::Vec;

use mme::MacAddr;

use super::context::Context;
use super::timers::Timer;
use crate::{Instant, Reason, State};
use addresses::{Addresses, Candidate};
use amplitude::AmplitudeMap;
pub(super) use amplitude::MapOutcome;
use answer::Answer;
use dialect::Dialect;
pub(super) use interface::{News, Outage};
use key::Key;

/// How often the modem is asked before its silence counts.
const TRIES: u8 = 3;

pub(super) struct Modem {
    phase: Phase,
    key: Key,
    addresses: Addresses,
    dialect: Dialect,
    amplitude_map: AmplitudeMap,
    /// Where the connector stood at its latest step.
    connector: State,
    fault: Option<Reason>,
    /// Whether `ModemReady` has been reported since the start or the last fault.
    is_announced: bool,
    last_reset: Option<Instant>,
    last_bootloader_sign: Option<Instant>,
    /// When the oldest open question about the link was sent.
    link_asked_at: Option<Instant>,
    link_up_since: Option<Instant>,
    /// What a Lumissil modem last said of its link without being asked.
    announced_link: Option<bool>,
}

/// Where the supervisor stands.
enum Phase {
    /// Nothing has been sent yet.
    Starting,
    /// The alias has been asked for a version, so that the key can go to one modem alone.
    Searching { in_all_dialects: bool },
    /// Several modems have answered, and each is asked for its role and its network.
    Comparing(Vec<Candidate>),
    /// CM_SET_KEY.REQ is out, and is repeated until it is confirmed.
    Loading(KeyAttempt),
    /// The key is confirmed, and the settings ask for a reset after each.
    DelayingReset,
    /// The reset is out. Nothing more is sent, since a frame for a chip that is down makes `qcaspi` reset it again.
    Resetting,
    /// After the reset that follows a key, the modem is asked for its network until it is back.
    Booting,
    /// The key is in use, and [`Timer::ModemSettle`] runs. Nothing that the modem says of its network counts.
    Settling,
    /// The key is in use.
    Ready,
    /// The key is in use, and the modem is asked whether it is alive and still has it.
    Checking { tries: u8, wants_network: bool },
    /// The carrier has dropped while the modem may be restarting for a harmless reason.
    NoCarrier,
    /// The interface is down, and that has been reported.
    Offline,
}

#[derive(Clone, Copy)]
struct KeyAttempt {
    since: Instant,
    tries: u8,
    symptom: Symptom,
}

/// What a modem has said while it was not confirming the key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Symptom {
    Silence,
    Bootloader,
    /// It answers other questions.
    MissedKey,
    RefusedKey {
        result: u8,
    },
}

/// What can happen to the supervisor.
enum Input<'a> {
    /// A message from our modem.
    Heard(&'a Answer<'a>),
    /// A modem besides ours has answered for the first time.
    OtherModem,
    /// A message from any of the modems that are being compared.
    FromCandidate(MacAddr, &'a Answer<'a>),
    /// Another modem measures the car on our cable, and ours does not.
    MeasuredBy(MacAddr),
    /// A car is plugged in, wakes up or is slow to join.
    CarComes,
    /// A car has asked for the key, and there is none.
    CarWaits,
    /// A car is plugged in, and TT_EVSE_SLAC_init has passed without a frame of it.
    CarUnheard,
    /// The key has been replaced, since a car has seen it.
    NewKey,
    CarrierLost,
    InterfaceUp,
    Timeout(Timer),
}

impl Phase {
    /// The timer that runs for as long as this phase lasts.
    fn timer(&self) -> Option<Timer> {
        match self {
            Self::Searching { .. } => Some(Timer::ModemSearch),
            Self::Comparing(_) => Some(Timer::ModemCompare),
            Self::Starting | Self::Loading(_) | Self::Booting | Self::Checking { .. } => {
                Some(Timer::ModemAnswer)
            }
            Self::DelayingReset => Some(Timer::ChipResetDelay),
            Self::Resetting => Some(Timer::ChipResetWait),
            Self::Ready => Some(Timer::ModemIdle),
            Self::NoCarrier => Some(Timer::ModemCarrier),
            Self::Settling | Self::Offline => None,
        }
    }

    /// For the log.
    fn name(&self) -> &'static str {
        match self {
            Self::Starting => "Starting",
            Self::Searching { .. } => "Searching",
            Self::Comparing(_) => "Comparing",
            Self::Loading(_) => "Loading",
            Self::DelayingReset => "DelayingReset",
            Self::Resetting => "Resetting",
            Self::Booting => "Booting",
            Self::Settling => "Settling",
            Self::Ready => "Ready",
            Self::Checking { .. } => "Checking",
            Self::NoCarrier => "NoCarrier",
            Self::Offline => "Offline",
        }
    }
}

impl Modem {
    fn transition(&mut self, input: Input<'_>, cx: &mut Context) {
        use Input::*;
        use Phase::*;

        let is_matched = self.connector.is_matched();
        let is_booting = self.is_booting(cx);
        match (&mut self.phase, input) {
            // Finding the modem. Every modem on the host's Ethernet obeys the alias (open-plc-utils).
            (Starting, Timeout(Timer::ModemAnswer)) | (Offline, InterfaceUp) => self.search(cx),
            (Searching { .. }, Heard(Answer::Version { .. } | Answer::Network { .. })) => {
                self.wait_for_others(cx)
            }
            (Searching { in_all_dialects: false }, Timeout(Timer::ModemSearch))
                if !self.dialect.is_identified() =>
            {
                self.search_in_all_dialects(cx);
            }
            (Searching { .. }, Timeout(Timer::ModemSearch)) => self.begin_loading(cx),
            (Searching { .. } | Loading(_) | Settling | Ready | Checking { .. }, OtherModem)
                if !is_matched && self.addresses.is_in_doubt() =>
            {
                self.compare(cx);
            }
            (Comparing(_), OtherModem) => self.compare(cx),
            (_, OtherModem) => self.report_modems(cx),
            (Comparing(candidates), FromCandidate(sender, answer)) => {
                addresses::examine(candidates, sender, answer, cx);
            }
            (Comparing(candidates), Timeout(Timer::ModemCompare)) => {
                let best = addresses::best(candidates);
                self.choose(best, cx);
            }
            (Comparing(_) | Loading(_) | Settling | Ready | Checking { .. }, MeasuredBy(other))
                if !is_matched =>
            {
                self.choose(Some(other), cx);
            }

            // CM_SET_KEY
            (&mut Loading(loading), Timeout(Timer::ModemAnswer)) => self.load(loading, cx),
            (Loading(_), Heard(Answer::StaleKey)) => self.key.send(cx),
            (Loading(_), Heard(&Answer::Key { result })) if self.dialect.means_success(result, cx) => {
                self.dialect.note_claimed_success(result, &self.key);
                self.accept_key(cx);
            }
            (Loading(loading), Heard(&Answer::Key { result })) => {
                loading.symptom = Symptom::RefusedKey { result };
                self.dialect.ask_network_if_result_is_unsure(cx);
            }
            // What looked like a refusal was this modem's word for success.
            (
                &mut Loading(KeyAttempt { symptom: Symptom::RefusedKey { result }, .. }),
                Heard(Answer::Network { is_ours: true, .. }),
            ) if self.dialect.result_is_unsure(cx) => {
                self.dialect.note_claimed_success(result, &self.key);
                self.dialect.prove_success();
                self.accept_key(cx);
            }
            // Its firmware has only just started, so the earlier tries do not count against it.
            (Loading(loading), Heard(Answer::Version { .. })) if loading.symptom == Symptom::Bootloader => {
                self.load(KeyAttempt { since: cx.now, tries: 0, symptom: Symptom::MissedKey }, cx);
            }
            (Loading(loading), Heard(Answer::Version { .. })) if loading.symptom == Symptom::Silence => {
                *loading = KeyAttempt { since: cx.now, tries: 1, symptom: Symptom::MissedKey };
            }
            (Loading(loading), Heard(Answer::Bootloader)) => {
                loading.symptom = Symptom::Bootloader;
                self.key.doubt(cx.now);
            }
            (Loading(_), CarWaits) => self.hasten(Timer::ModemAnswer, cx),
            // The tries go on with the new key, so the time towards a reset keeps running.
            (&mut Loading(loading), NewKey) if self.fault.is_some() => self.load(loading, cx),
            (Loading(_) | Booting | Settling | Ready | Checking { .. }, NewKey) => self.begin_loading(cx),

            // A reset after each key, in EVerest's order: the key, a delay, the reset, and silence.
            (DelayingReset, Timeout(Timer::ChipResetDelay)) => self.reset_after_key(cx),
            (Resetting, Heard(Answer::Resetting)) => self.key.expect_no_answers(),
            (Resetting, CarWaits) => self.hasten(Timer::ChipResetWait, cx),
            (Resetting, Timeout(Timer::ChipResetWait)) => self.resume(cx),
            (Booting, Timeout(Timer::ModemAnswer)) if is_booting => self.resume(cx),
            (Booting, Timeout(Timer::ModemAnswer)) => self.reload(cx),
            // It named the network before the reset, so it does not need time to settle.
            (Booting, Heard(Answer::Network { is_ours: false, .. })) if self.key.was_named => self.reload(cx),
            (Booting, Heard(Answer::Network { .. })) => self.put_key_to_use(cx),

            // Settling. Recorded modems name the old network or none for 5 to 7 s, and some restart.
            (Settling, Timeout(Timer::ModemSettle)) => self.check(cx),
            (Settling | Ready, CarComes) if !self.dialect.answers_questions() => self.ask_version(cx),

            // Evidence that the key is lost
            (Ready, Timeout(Timer::ModemIdle)) => self.check(cx),
            (Ready, CarComes) if self.dialect.answers_network => self.ask_for_key(0, cx),
            // A modem that answers no question shows only by a key whether it is alive.
            (Ready, CarUnheard) if !self.dialect.answers_questions() => self.begin_loading(cx),
            (Checking { tries: TRIES, .. }, Timeout(Timer::ModemAnswer)) => self.reload(cx),
            (&mut Checking { tries, wants_network: true }, Timeout(Timer::ModemAnswer)) => {
                self.ask_for_key(tries, cx)
            }
            (&mut Checking { tries, .. }, Timeout(Timer::ModemAnswer)) => self.ask_if_alive(tries, cx),
            (Checking { wants_network: false, .. }, Heard(Answer::Version { .. })) => self.enter(Ready, cx),
            (Ready | Checking { .. }, Heard(&Answer::Network { is_ours: false, is_any, .. }))
                if self.connector != State::Linked && self.dialect.network_counts(&self.key) =>
            {
                self.reload_lost_key(is_any, cx);
            }
            (Checking { .. }, Heard(Answer::Network { .. })) => self.enter(Ready, cx),
            (DelayingReset | Booting | Settling | Ready | Checking { .. }, Heard(Answer::Bootloader)) => {
                self.wait_for_firmware(cx);
            }

            // The carrier
            (NoCarrier, CarrierLost) => {}
            (_, CarrierLost) => self.wait_for_carrier(cx),
            (NoCarrier, InterfaceUp) => self.resume(cx),

            _ => {}
        }
    }

    /// Changes the phase, and with it the timer.
    fn enter(&mut self, phase: Phase, cx: &mut Context) {
        if phase.name() != self.phase.name() {
            log::trace!("{}: modem: {} -> {}", cx.name, self.phase.name(), phase.name());
        }
        if let Some(timer) = self.phase.timer() {
            cx.timers.stop(timer);
        }
        if let Some(timer) = phase.timer() {
            cx.start(timer);
        }
        self.phase = phase;
    }
}
