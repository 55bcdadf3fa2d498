//! The modem's supervisor: it keeps a key loaded, notices when that fails, and keeps trying.

mod amplitude;
mod dialect;
mod key;
mod listening;

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use mme::{LOCAL_MODEM, MacAddr, Nid, Nmk};
use rand_core::CryptoRng;

use super::context::Context;
use crate::{Event, Instant, ModemInfo, Reason, ResetPolicy, State};
use amplitude::AmplitudeMap;
use dialect::Dialect;
use key::Key;
pub(super) use listening::News;

/// How often the modem is asked before its silence counts.
const TRIES: u8 = 3;
/// The time between tries once a fault has been reported, unless a car is waiting for the key.
const SLOW_RETRY: Duration = Duration::from_secs(1);
/// How long a modem may take to start, even with firmware from its host, before it is disturbed.
const BOOT_TIME: Duration = Duration::from_secs(10);
/// How long a modem that talks may go on missing or refusing keys before it is restarted.
const STUBBORN_TIME: Duration = Duration::from_secs(3);
const RESET_INTERVAL: Duration = Duration::from_secs(30);

pub(super) struct Modem {
    key: Key,
    dialect: Dialect,
    amplitude_map: AmplitudeMap,
    mac: Option<MacAddr>,
    firmware: Option<String>,
    fault: Option<Reason>,
    /// Whether `ModemReady` has been reported since the start or the last fault.
    is_announced: bool,
    task: Task,
    due: Instant,
    last_reset: Option<Instant>,
    /// Under [`ResetPolicy::AfterEachKey`]: the current key has not had its restart.
    owes_reset: bool,
    /// How often the key may yet be loaded again, in place of a question that the modem never answers.
    probes_left: u8,
}

#[derive(Clone, Copy)]
enum Task {
    /// The interface is down.
    Offline,
    /// Sends the key until it is confirmed. It may have been confirmed before, and then stays in use.
    Loading {
        since: Instant,
        tries: u8,
        symptom: Symptom,
    },
    /// Asks whether the modem is alive and still in our network.
    Checking {
        tries: u8,
        for_a_car: bool,
    },
    Idle,
}

/// What a modem has said while it was not confirming the key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Symptom {
    Silence,
    /// It answers other questions.
    MissedKey,
    RefusedKey,
    Bootloader,
}

impl Modem {
    pub(super) fn new(cx: &Context, rng: Box<dyn CryptoRng + Send>) -> Self {
        Self {
            key: Key::new(rng),
            dialect: Dialect::new(cx.config.modem.kind),
            amplitude_map: AmplitudeMap::default(),
            mac: None,
            firmware: None,
            fault: None,
            is_announced: false,
            task: Task::Loading { since: cx.now, tries: 0, symptom: Symptom::Silence },
            due: cx.now,
            last_reset: None,
            owes_reset: cx.config.modem.reset == ResetPolicy::AfterEachKey,
            probes_left: 0,
        }
    }

    pub(super) fn info(&self) -> ModemInfo {
        ModemInfo { mac: self.mac, kind: self.dialect.kind, firmware: self.firmware.clone() }
    }

    pub(super) fn fault(&self) -> Option<Reason> {
        self.fault
    }

    pub(super) fn is_online(&self) -> bool {
        !matches!(self.task, Task::Offline)
    }

    /// Whether a frame from this address may be our modem's. A bootloader uses the alias.
    pub(super) fn may_be(&self, sender: MacAddr) -> bool {
        sender == LOCAL_MODEM || self.mac.is_none_or(|mac| mac == sender || mac == LOCAL_MODEM)
    }

    pub(super) fn address_is_known(&self) -> bool {
        self.mac.is_some()
    }

    pub(super) fn has_key(&self) -> bool {
        self.key.is_confirmed
    }

    /// The key, if the modem has confirmed it. From then on it counts as used.
    pub(super) fn hand_out_key(&mut self) -> Option<(Nid, Nmk)> {
        self.key.hand_out()
    }

    /// Leaves the network: a key that a car has seen is replaced, and the car's amplitude map undone.
    pub(super) fn leave_network(&mut self, cx: &Context) {
        self.amplitude_map.set_cars(Vec::new());
        if self.key.is_spent {
            self.key.replace(cx.now);
            self.owes_reset = cx.config.modem.reset == ResetPolicy::AfterEachKey;
            if self.fault.is_some() {
                // The tries go on with the new key, so the time towards a restart keeps running.
                self.due = cx.now;
            } else {
                self.begin_loading(cx);
            }
        }
    }

    /// Makes sure, for a car that is coming, that the modem did not restart unnoticed.
    pub(super) fn check_key(&mut self, cx: &Context) {
        self.probes_left = if cx.config.modem.refresh_key { TRIES } else { 0 };
        if !cx.config.modem.refresh_key || !matches!(self.task, Task::Idle | Task::Checking { .. }) {
            return;
        }
        if matches!(self.task, Task::Checking { for_a_car: true, .. }) {
            // Beginning again would forget how long the modem has been silent.
        } else if self.dialect.tells_network {
            (self.task, self.due) = (Task::Checking { tries: 0, for_a_car: true }, cx.now);
        } else {
            self.begin_loading(cx);
        }
    }

    /// Whether [`Self::check_key`] only asks, and so cannot disturb a car that is joining.
    pub(super) fn checks_by_asking(&self) -> bool {
        self.dialect.tells_network
    }

    pub(super) fn ask_link(&self, cx: &mut Context) {
        self.dialect.ask_link(cx);
    }

    pub(super) fn ask_stations(&self, cx: &mut Context) {
        self.dialect.ask_stations(cx);
    }

    pub(super) fn tells_link(&self) -> bool {
        self.dialect.tells_link
    }

    pub(super) fn set_cars_amplitude_map(&mut self, cx: &mut Context, map: Vec<u8>) {
        self.amplitude_map.set_cars(map);
        self.load_amplitude_map(cx);
    }

    pub(super) fn load_amplitude_map(&mut self, cx: &mut Context) {
        if self.key.is_confirmed {
            self.amplitude_map.load(cx);
        }
    }

    pub(super) fn go_offline(&mut self, cx: &mut Context) {
        self.doubt(cx);
        (self.task, self.mac) = (Task::Offline, None);
        self.raise(cx, Reason::InterfaceDown);
    }

    pub(super) fn go_online(&mut self, cx: &Context) {
        self.task = Task::Idle;
        self.firmware = None;
        self.reload(cx);
    }

    /// Restarts the chip, unless the settings forbid it or that was tried a moment ago.
    pub(super) fn try_reset(&mut self, cx: &mut Context, reason: Reason) {
        let is_rested = self.last_reset.is_none_or(|at| cx.now - at >= RESET_INTERVAL);
        if is_rested && cx.config.modem.reset != ResetPolicy::Never {
            self.reset(cx, reason);
        }
    }

    pub(super) fn reset(&mut self, cx: &mut Context, reason: Reason) {
        if !self.is_online() {
            return;
        }
        self.dialect.send_reset(cx);
        cx.counters.modem_resets += 1;
        cx.report(Event::ModemReset(reason));
        self.last_reset = Some(cx.now);
        self.reload(cx);
        // The firmware answers for a moment longer, and would then forget the key.
        self.due = cx.now + self.retry_pause(cx);
    }

    /// With `linked`, the questions about the link show that the modem is alive.
    pub(super) fn deadline(&self, linked: bool) -> Option<Instant> {
        match self.task {
            Task::Offline => None,
            Task::Idle if linked => None,
            _ => Some(self.due),
        }
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, state: State) {
        self.amplitude_map.handle_timeout(cx);
        if self.due > cx.now {
            return;
        }
        match self.task {
            Task::Offline => {}
            Task::Idle if state == State::Linked => {}
            // A car is there and nothing is heard of it. Only a key can tell whether this modem is alive.
            Task::Idle if state == State::Unmatched && !self.answers_questions() && self.probes_left > 0 => {
                self.probes_left -= 1;
                self.begin_loading(cx);
            }
            Task::Idle => self.check(cx, 0, false),
            Task::Checking { tries: TRIES, .. } => self.reload(cx),
            Task::Checking { tries, for_a_car } => self.check(cx, tries, for_a_car),
            Task::Loading { since, tries, symptom } => self.load(cx, since, tries, symptom, state),
        }
    }

    fn answers_questions(&self) -> bool {
        self.firmware.is_some() || self.dialect.tells_network
    }

    fn check(&mut self, cx: &mut Context, tries: u8, for_a_car: bool) {
        if !for_a_car {
            self.dialect.ask_version(cx);
        }
        self.dialect.ask_network(cx);
        // Silence means nothing from a modem that has never answered a question.
        if self.answers_questions() {
            self.task = Task::Checking { tries: tries + 1, for_a_car };
            self.due = cx.now + cx.config.modem.key_timeout;
        } else {
            self.rest(cx);
        }
    }

    fn load(&mut self, cx: &mut Context, since: Instant, tries: u8, symptom: Symptom, state: State) {
        let is_booting = self.last_reset.is_some_and(|at| cx.now - at < BOOT_TIME);
        if tries >= TRIES && !is_booting {
            let (reason, patience) = match symptom {
                Symptom::Silence => (Reason::ModemSilent, BOOT_TIME),
                Symptom::Bootloader => (Reason::ModemInBootloader, BOOT_TIME),
                Symptom::MissedKey | Symptom::RefusedKey => (Reason::KeyRefused, STUBBORN_TIME),
            };
            self.key.is_confirmed = false;
            self.raise(cx, reason);
            if symptom == Symptom::Silence {
                // It may come back under another address.
                self.mac = None;
            }
            if cx.now - since >= patience && !state.is_matched() {
                self.try_reset(cx, reason);
                if self.due > cx.now {
                    return;
                }
            }
        }
        self.key.send(cx);
        if self.firmware.is_none() || tries > 0 {
            self.dialect.ask_version(cx);
        }
        self.task = Task::Loading { since, tries: tries.saturating_add(1), symptom };
        let is_awaited = state == State::Matching;
        self.due = cx.now + if is_awaited { cx.config.modem.key_timeout } else { self.retry_pause(cx) };
    }

    fn retry_pause(&self, cx: &Context) -> Duration {
        match self.fault {
            None | Some(Reason::InterfaceDown) => cx.config.modem.key_timeout,
            Some(_) => cx.config.modem.key_timeout.max(SLOW_RETRY),
        }
    }

    fn rest(&mut self, cx: &Context) {
        (self.task, self.due) = (Task::Idle, cx.now + cx.config.modem.idle_check);
    }

    /// The modem may have lost the key, so it is not handed out until it is confirmed again.
    fn reload(&mut self, cx: &Context) {
        self.doubt(cx);
        self.begin_loading(cx);
    }

    fn doubt(&mut self, cx: &Context) {
        self.key.doubt(cx.now);
        self.amplitude_map.doubt();
    }

    fn begin_loading(&mut self, cx: &Context) {
        if self.is_online() {
            self.task = Task::Loading { since: cx.now, tries: 0, symptom: Symptom::Silence };
            self.due = cx.now;
        }
    }

    fn raise(&mut self, cx: &mut Context, reason: Reason) {
        // A faulty modem is often silent as well, so silence does not replace a known fault.
        let is_news = match self.fault {
            None | Some(Reason::InterfaceDown) => self.fault != Some(reason),
            Some(known) => known != reason && reason != Reason::ModemSilent,
        };
        if is_news {
            (self.fault, self.is_announced) = (Some(reason), false);
            cx.report(Event::ModemFault(reason));
        }
    }
}
