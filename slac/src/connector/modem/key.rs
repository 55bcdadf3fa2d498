//! The network key, and whether the modem has confirmed it.

use alloc::boxed::Box;
use core::time::Duration;

use mme::{LOCAL_MODEM, Nid, Nmk, SecurityLevel, SetKeyReq};
use rand_core::CryptoRng;

use crate::connector::context::Context;
use crate::{Instant, ResetPolicy};

/// A request that is unanswered for this long is taken as lost.
const SLOWEST_ANSWER: Duration = Duration::from_secs(5);
/// A doubled answer follows the first within this time.
const ECHO: Duration = Duration::from_millis(200);
/// Each stale answer costs one more exchange, so their number is limited.
const MAX_UNANSWERED: u8 = 8;
const MAX_SETTLE_FACTOR: u32 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyState {
    Unconfirmed,
    /// It was confirmed, and the chip has been reset since. Its flash should hold the key.
    AwaitsBoot,
    Confirmed,
}

pub(super) struct Key {
    rng: Box<dyn CryptoRng + Send>,
    nmk: Nmk,
    nid: Nid,
    /// That of the key before.
    pub(super) previous_nid: Option<Nid>,
    pub(super) state: KeyState,
    /// It has replaced another, and is yet to be sent.
    pub(super) is_due: bool,
    /// A car has been given it.
    pub(super) is_spent: bool,
    replaces_spent_key: bool,
    /// Every modem on the segment may hold it.
    pub(super) went_to_alias: bool,
    pub(super) was_confirmed: bool,
    /// The modem has named its network.
    pub(super) was_named: bool,
    /// Under [`ResetPolicy::AfterEachKey`]: its reset is still to come.
    pub(super) owes_reset: bool,
    pub(super) has_had_reset: bool,
    /// How many times the usual time the modem gets to settle.
    pub(super) settle_factor: u32,
    answers: Answers,
    /// How often this key has been sent, and how many answers gave each of the results 0 and 1.
    requests: u8,
    results: [u8; 2],
}

/// With the zero nonce that the standard asks for, a confirmation does not say which key it is for.
#[derive(Default)]
struct Answers {
    outstanding: u8,
    asked_at: Instant,
    answered_at: Option<Instant>,
    /// Those that may belong to requests from before the last change.
    stale: u8,
    /// By then the last of those has come, or is lost.
    stale_until: Instant,
}

impl Key {
    pub(super) fn new(mut rng: Box<dyn CryptoRng + Send>, cx: &Context) -> Self {
        let nmk = Nmk::random(&mut *rng);
        Self {
            rng,
            nid: nmk.nid(SecurityLevel::SimpleConnect),
            previous_nid: None,
            nmk,
            state: KeyState::Unconfirmed,
            is_due: false,
            is_spent: false,
            replaces_spent_key: false,
            went_to_alias: false,
            was_confirmed: false,
            was_named: false,
            owes_reset: cx.config.modem.reset == ResetPolicy::AfterEachKey,
            has_had_reset: false,
            settle_factor: 1,
            answers: Answers::default(),
            requests: 0,
            results: [0; 2],
        }
    }

    pub(super) fn replace(&mut self, cx: &Context) {
        self.previous_nid = Some(self.nid);
        self.requests = 0;
        self.results = [0; 2];
        self.nmk = Nmk::random(&mut *self.rng);
        self.nid = self.nmk.nid(SecurityLevel::SimpleConnect);
        self.replaces_spent_key = self.is_spent;
        self.is_spent = false;
        self.went_to_alias = false;
        self.was_confirmed = false;
        self.was_named = false;
        self.owes_reset = cx.config.modem.reset == ResetPolicy::AfterEachKey;
        self.has_had_reset = false;
        self.settle_factor = 1;
        self.doubt(cx.now);
    }

    pub(super) fn nid(&self) -> Nid {
        self.nid
    }

    /// Whether this is the first key after a match, and has not been confirmed yet.
    pub(super) fn follows_match(&self) -> bool {
        self.replaces_spent_key && !self.was_confirmed
    }

    pub(super) fn hand_out(&mut self) -> Option<(Nid, Nmk)> {
        if self.state != KeyState::Confirmed {
            return None;
        }
        self.is_spent = true;
        Some((self.nid, self.nmk.clone()))
    }

    pub(super) fn send(&mut self, cx: &mut Context) {
        self.answers.write_off_lost(cx.now);
        self.answers.outstanding = (self.answers.outstanding + 1).min(MAX_UNANSWERED);
        self.answers.asked_at = cx.now;
        self.requests = self.requests.saturating_add(1);
        self.went_to_alias |= cx.modem_address == LOCAL_MODEM;
        cx.send_to_modem(SetKeyReq::load_nmk(self.nmk.clone(), self.nid, [0; 4]));
    }

    /// Notes an answer, and returns whether it is surely about this key.
    pub(super) fn take_answer(&mut self, now: Instant) -> bool {
        let answers = &mut self.answers;
        answers.write_off_lost(now);
        answers.outstanding = answers.outstanding.saturating_sub(1);
        answers.answered_at = Some(now);
        let is_current = answers.stale == 0;
        answers.stale = answers.stale.saturating_sub(1);
        is_current
    }

    pub(super) fn note_result(&mut self, result: u8) {
        if let Some(count) = self.results.get_mut(usize::from(result)) {
            *count = count.saturating_add(1);
        }
    }

    /// Whether every request with this key was answered with `result`. If not, the modem may hold the key from
    /// one request and have refused another.
    pub(super) fn always_got(&self, result: u8) -> bool {
        matches!((result, self.results), (0, [count, 0]) | (1, [0, count]) if count >= self.requests)
    }

    /// The modem has answered a later question. It answers in order, so what is missing was lost.
    pub(super) fn expect_no_answers(&mut self) {
        self.answers = Answers::default();
    }

    pub(super) fn confirm(&mut self) {
        self.state = KeyState::Confirmed;
        self.was_confirmed = true;
    }

    pub(super) fn await_boot(&mut self) {
        self.state = KeyState::AwaitsBoot;
        self.has_had_reset = true;
    }

    pub(super) fn withdraw(&mut self) {
        self.state = KeyState::Unconfirmed;
    }

    /// Withdraws the confirmation, and those that may still be on their way.
    pub(super) fn doubt(&mut self, now: Instant) {
        self.withdraw();
        let answers = &mut self.answers;
        answers.write_off_lost(now);
        let may_echo = answers.answered_at.is_some_and(|at| now - at <= ECHO);
        answers.stale = answers.outstanding + u8::from(may_echo);
        let last_answer_by = if answers.outstanding > 0 { answers.asked_at + SLOWEST_ANSWER } else { now };
        answers.stale_until = last_answer_by.max(now + ECHO);
    }

    /// The modem may be slower than any recorded one, and each key may start it over.
    pub(super) fn double_settle_time(&mut self) {
        self.settle_factor = (self.settle_factor * 2).min(MAX_SETTLE_FACTOR);
    }
}

impl Answers {
    fn write_off_lost(&mut self, now: Instant) {
        if now - self.asked_at > SLOWEST_ANSWER {
            self.outstanding = 0;
        }
        if now > self.stale_until {
            self.outstanding = self.outstanding.saturating_sub(self.stale);
            self.stale = 0;
        }
    }
}
