//! What the supervisor sends and reports as it goes from phase to phase.

use core::time::Duration;

use mme::{LOCAL_MODEM, MacAddr};

use super::dialect::Dialect;
use super::key::KeyState;
use super::{KeyAttempt, Modem, Phase, Symptom, TRIES, addresses};
use crate::connector::context::Context;
use crate::connector::timers::Timer;
use crate::{Event, Reason, ResetPolicy, State};

/// How long a second modem may answer after the first.
const WAIT_FOR_OTHERS: Duration = Duration::from_millis(50);
/// The time between tries once a fault has been reported, unless a car is waiting for the key.
const SLOW_RETRY: Duration = Duration::from_secs(1);
/// How long a modem may take to start, even with firmware from its host, before it is disturbed.
const BOOT_TIME: Duration = Duration::from_secs(10);
/// How long a host's loader may take before a bootloader is reported.
const LOADER_TIME: Duration = Duration::from_secs(5);
/// How long a modem that talks may go on missing or refusing keys before it is reset.
const STUBBORN_TIME: Duration = Duration::from_secs(3);
const RESET_INTERVAL: Duration = Duration::from_secs(30);
/// A bootloader that has not spoken for this long may have given way to firmware.
pub(super) const BOOTLOADER_GAP: Duration = Duration::from_millis(1500);

/// Finding the modem.
impl Modem {
    pub(super) fn search(&mut self, cx: &mut Context) {
        self.addresses.note_alias_asked(cx.now);
        self.dialect.ask_likely_versions(cx);
        self.enter(Phase::Searching { in_all_dialects: false }, cx);
    }

    pub(super) fn search_in_all_dialects(&mut self, cx: &mut Context) {
        self.ask_version(cx);
        self.dialect.ask_network(cx);
        self.enter(Phase::Searching { in_all_dialects: true }, cx);
    }

    pub(super) fn wait_for_others(&mut self, cx: &mut Context) {
        let end = cx.timers.end_of(Timer::ModemSearch).unwrap_or(cx.now);
        cx.timers.set(Timer::ModemSearch, end.min(cx.now + WAIT_FOR_OTHERS));
    }

    pub(super) fn compare(&mut self, cx: &mut Context) {
        let candidates = addresses::question(self.addresses.all(), cx);
        self.enter(Phase::Comparing(candidates), cx);
    }

    /// Takes this modem for ours. A key that another modem may have seen is never handed out.
    pub(super) fn choose(&mut self, modem: Option<MacAddr>, cx: &mut Context) {
        let newly_chosen = modem.filter(|&modem| Some(modem) != self.addresses.ours());
        if newly_chosen.is_some() || self.key.went_to_alias {
            self.key.replace(cx);
        }
        if let Some(modem) = newly_chosen {
            self.addresses.switch_to(modem, cx);
            self.forget_modem(cx);
        }
        self.report_modems(cx);
        if newly_chosen.is_some() { self.search(cx) } else { self.resume(cx) }
    }

    pub(super) fn report_modems(&self, cx: &mut Context) {
        if let Some(ours) = self.addresses.ours() {
            cx.report(Event::SeveralModems { ours, others: self.addresses.others().into() });
        }
    }

    pub(super) fn report_identity(&mut self, cx: &mut Context) {
        if self.dialect.take_news() {
            cx.report(Event::ModemIdentified(self.info()));
        }
    }

    /// What was learnt of one modem says nothing of the next.
    fn forget_modem(&mut self, cx: &mut Context) {
        self.dialect = Dialect::new(cx.config.modem.kind);
        self.is_announced = false;
        self.key.expect_no_answers();
        self.amplitude_map.doubt(cx);
    }

    pub(super) fn ask_version(&mut self, cx: &mut Context) {
        self.addresses.note_alias_asked(cx.now);
        self.dialect.ask_version(cx);
    }
}

/// Loading the key.
impl Modem {
    pub(super) fn begin_loading(&mut self, cx: &mut Context) {
        self.load(KeyAttempt { since: cx.now, tries: 0, symptom: Symptom::Silence }, cx);
    }

    /// The modem may have lost the key, so it is not handed out until it is confirmed again.
    pub(super) fn reload(&mut self, cx: &mut Context) {
        self.doubt(cx);
        self.begin_loading(cx);
    }

    /// The modem has settled, and names another network or none.
    pub(super) fn reload_lost_key(&mut self, names_another: bool, cx: &mut Context) {
        self.dialect.note_lost_key(&self.key);
        if names_another && !self.key.was_named {
            self.key.double_settle_time();
        }
        self.reload(cx);
    }

    pub(super) fn wait_for_firmware(&mut self, cx: &mut Context) {
        self.doubt(cx);
        self.stop_settling(cx);
        self.load(KeyAttempt { since: cx.now, tries: 0, symptom: Symptom::Bootloader }, cx);
    }

    /// One try. Before it, a modem that has had its time is reported, and later reset.
    pub(super) fn load(&mut self, loading: KeyAttempt, cx: &mut Context) {
        let KeyAttempt { since, tries, symptom } = loading;
        if symptom == Symptom::Silence && tries > 0 && !self.is_settling(cx) && self.addresses.follow_move(cx)
        {
            self.forget_modem(cx);
        }
        if tries >= TRIES - 1 {
            self.addresses.doubt_unicast(cx);
        }
        if tries >= TRIES && !self.is_excused(loading, cx) {
            let (reason, patience) = match symptom {
                Symptom::Silence => (Reason::ModemSilent, BOOT_TIME),
                Symptom::Bootloader => (Reason::ModemInBootloader, BOOT_TIME),
                Symptom::MissedKey | Symptom::RefusedKey { .. } => (Reason::KeyRefused, STUBBORN_TIME),
            };
            self.key.withdraw();
            self.raise(reason, cx);
            if symptom == Symptom::Silence && !self.dialect.answers_questions() {
                // It may come back under another address, and would not tell.
                self.addresses.forget(cx);
            }
            if cx.now - since >= patience && !self.connector.is_matched() && self.may_reset(cx) {
                return self.reset(reason, cx);
            }
        }
        self.report_identity(cx);
        let is_in_bootloader = symptom == Symptom::Bootloader && self.has_heard_bootloader(cx);
        if !is_in_bootloader {
            self.key.send(cx);
        }
        if !self.dialect.is_identified() || tries > 0 || is_in_bootloader {
            self.ask_version(cx);
        }
        self.enter(Phase::Loading(KeyAttempt { tries: tries.saturating_add(1), ..loading }), cx);
        if self.fault.is_some_and(|fault| fault != Reason::InterfaceDown) && self.connector != State::Matching
        {
            cx.timers.set(Timer::ModemAnswer, cx.now + cx.config.modem.key_timeout.max(SLOW_RETRY));
        }
    }

    /// Whether a healthy modem might show this symptom just now.
    fn is_excused(&self, KeyAttempt { since, symptom, .. }: KeyAttempt, cx: &Context) -> bool {
        let has_own_excuse = match symptom {
            Symptom::Silence => false,
            Symptom::Bootloader => cx.now - since < LOADER_TIME,
            // A QCA7005 refuses a key soon after a match (EVerest, pull request 2324).
            Symptom::MissedKey | Symptom::RefusedKey { .. } => {
                self.key.follows_match() && cx.now - since < cx.config.modem.settle_time
            }
        };
        has_own_excuse || self.is_settling(cx) || self.is_booting(cx)
    }

    /// The modem has confirmed the key.
    pub(super) fn accept_key(&mut self, cx: &mut Context) {
        self.addresses.note_key_confirmed(cx);
        if self.key.owes_reset {
            self.key.was_named = false;
            self.enter(Phase::DelayingReset, cx);
        } else {
            self.put_key_to_use(cx);
        }
        // The answers show which questions this modem takes, and that no confirmation is still to come.
        self.dialect.ask_network(cx);
        self.dialect.try_link_questions(cx);
    }

    pub(super) fn put_key_to_use(&mut self, cx: &mut Context) {
        let is_new = self.key.state != KeyState::Confirmed;
        self.key.confirm();
        if let Some((layer, modem)) = cx.layer.as_mut().zip(self.addresses.ours())
            && modem != LOCAL_MODEM
        {
            layer.set_modem(modem);
        }
        self.fault = None;
        if !self.is_announced {
            self.is_announced = true;
            cx.report(Event::ModemReady(self.info()));
        }
        if is_new && !self.key.is_spent {
            cx.report(Event::KeyLoaded);
        }
        self.amplitude_map.load(cx);
        cx.timers.set(Timer::ModemSettle, cx.now + Timer::ModemSettle.length(cx) * self.key.settle_factor);
        self.enter(Phase::Settling, cx);
    }

    /// Goes on after a pause, with whatever the key needs next.
    pub(super) fn resume(&mut self, cx: &mut Context) {
        match self.key.state {
            KeyState::Unconfirmed => self.begin_loading(cx),
            KeyState::AwaitsBoot => {
                self.dialect.ask_network(cx);
                self.enter(Phase::Booting, cx);
            }
            KeyState::Confirmed if self.is_settling(cx) => self.enter(Phase::Settling, cx),
            KeyState::Confirmed => self.check(cx),
        }
    }

    /// For a car that is waiting, a pause lasts no longer than the wait for a confirmation.
    pub(super) fn hasten(&mut self, timer: Timer, cx: &mut Context) {
        let from = self.last_reset.filter(|_| timer == Timer::ChipResetWait).unwrap_or(cx.now);
        if let Some(end) = cx.timers.end_of(timer) {
            cx.timers.set(timer, end.min(from + cx.config.modem.key_timeout));
        }
    }

    pub(super) fn doubt(&mut self, cx: &mut Context) {
        self.key.doubt(cx.now);
        self.amplitude_map.doubt(cx);
    }
}

/// Checking.
impl Modem {
    /// Under a link, the questions about that link show that the modem is alive and has the key.
    pub(super) fn check(&mut self, cx: &mut Context) {
        if self.connector == State::Linked {
            self.enter(Phase::Ready, cx);
        } else {
            self.ask_if_alive(0, cx);
        }
    }

    /// The version is asked at the alias, so a second modem shows too.
    pub(super) fn ask_if_alive(&mut self, tries: u8, cx: &mut Context) {
        self.ask_version(cx);
        self.dialect.ask_network(cx);
        // Silence means nothing from a modem that has never answered a question.
        if self.dialect.answers_questions() {
            self.enter(Phase::Checking { tries: tries + 1, wants_network: self.dialect.answers_network }, cx);
        } else {
            self.enter(Phase::Ready, cx);
        }
    }

    pub(super) fn ask_for_key(&mut self, tries: u8, cx: &mut Context) {
        self.dialect.ask_network(cx);
        self.enter(Phase::Checking { tries: tries + 1, wants_network: true }, cx);
    }
}

/// Restarts and faults.
impl Modem {
    pub(super) fn may_reset(&self, cx: &Context) -> bool {
        let is_rested = self.last_reset.is_none_or(|at| cx.now - at >= RESET_INTERVAL);
        is_rested && cx.config.modem.reset != ResetPolicy::Never
    }

    pub(in crate::connector) fn reset(&mut self, reason: Reason, cx: &mut Context) {
        if matches!(self.phase, Phase::Offline | Phase::NoCarrier) {
            return;
        }
        // A bootloader knows only the alias, but so does every other modem.
        let may_be_in_bootloader = matches!(
            self.phase,
            Phase::Loading(KeyAttempt { symptom: Symptom::Silence | Symptom::Bootloader, .. })
        );
        let is_alone = self.addresses.others().is_empty();
        let destination = if may_be_in_bootloader && is_alone { LOCAL_MODEM } else { cx.modem_address };
        self.dialect.send_reset(destination, cx);
        if reason != Reason::NewKey {
            self.dialect.forget_success();
        }
        cx.counters.modem_resets += 1;
        cx.report(Event::ModemReset(reason));
        self.last_reset = Some(cx.now);
        self.key.owes_reset = false;
        self.doubt(cx);
        self.stop_settling(cx);
        self.enter(Phase::Resetting, cx);
    }

    /// A modem with flash keeps its key. One that cannot say so, or has lost a key this way, gets it again.
    pub(super) fn reset_after_key(&mut self, cx: &mut Context) {
        self.reset(Reason::NewKey, cx);
        if self.dialect.answers_network && !self.dialect.reset_wipes_key {
            self.key.await_boot();
        }
    }

    pub(super) fn expect_rejoin(&mut self, cx: &mut Context) {
        self.link_up_since = None;
        cx.start(Timer::ModemRejoin);
    }

    pub(super) fn wait_for_carrier(&mut self, cx: &mut Context) {
        self.expect_rejoin(cx);
        self.amplitude_map.doubt(cx);
        self.enter(Phase::NoCarrier, cx);
        if let Some(reset) = self.last_reset.filter(|_| self.is_booting(cx)) {
            cx.timers
                .set(Timer::ModemCarrier, (reset + BOOT_TIME).max(cx.now + Timer::ModemCarrier.length(cx)));
        }
    }

    /// Whether we have reset the chip lately, and it has not taken up a key since.
    pub(super) fn is_booting(&self, cx: &Context) -> bool {
        self.key.state != KeyState::Confirmed && self.last_reset.is_some_and(|at| cx.now - at < BOOT_TIME)
    }

    pub(super) fn has_heard_bootloader(&self, cx: &Context) -> bool {
        self.last_bootloader_sign.is_some_and(|at| cx.now - at < BOOTLOADER_GAP)
    }

    pub(super) fn stop_settling(&mut self, cx: &mut Context) {
        cx.timers.stop(Timer::ModemSettle);
        cx.timers.stop(Timer::ModemRejoin);
        if matches!(self.phase, Phase::Settling) {
            self.enter(Phase::Ready, cx);
        }
    }

    pub(super) fn raise(&mut self, reason: Reason, cx: &mut Context) {
        // A faulty modem is often silent as well, so silence does not replace a known fault.
        let is_news = match self.fault {
            None | Some(Reason::InterfaceDown) => self.fault != Some(reason),
            Some(known) => known != reason && reason != Reason::ModemSilent,
        };
        if is_news {
            self.fault = Some(reason);
            self.is_announced = false;
            cx.report(Event::ModemFault(reason));
        }
    }
}
