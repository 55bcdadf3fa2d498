//! The network key, and whether the modem has confirmed it.

use alloc::boxed::Box;
use core::time::Duration;

use mme::{Nid, Nmk, SecurityLevel, SetKeyReq};
use rand_core::CryptoRng;

use crate::Instant;
use crate::connector::context::Context;

/// A request that is unanswered for this long is taken as lost.
const SLOWEST_ANSWER: Duration = Duration::from_secs(5);
/// A doubled answer follows the first within this time.
const ECHO: Duration = Duration::from_millis(200);
/// Each stale answer costs one more exchange, so their number is limited.
const MAX_UNANSWERED: u8 = 8;

pub(super) struct Key {
    rng: Box<dyn CryptoRng + Send>,
    nmk: Nmk,
    nid: Nid,
    pub(super) is_confirmed: bool,
    /// Whether a car has been given it.
    pub(super) is_spent: bool,
    unanswered: u8,
    asked_at: Instant,
    answered_at: Option<Instant>,
    /// Answers that may belong to requests from before the last change.
    stale_answers: u8,
    /// By then the last of those has come, or is lost.
    stale_until: Instant,
}

impl Key {
    pub(super) fn new(mut rng: Box<dyn CryptoRng + Send>) -> Self {
        let nmk = Nmk::random(&mut *rng);
        Self {
            rng,
            nid: nmk.nid(SecurityLevel::SimpleConnect),
            nmk,
            is_confirmed: false,
            is_spent: false,
            unanswered: 0,
            asked_at: Instant::ZERO,
            answered_at: None,
            stale_answers: 0,
            stale_until: Instant::ZERO,
        }
    }

    pub(super) fn nid(&self) -> Nid {
        self.nid
    }

    pub(super) fn hand_out(&mut self) -> Option<(Nid, Nmk)> {
        self.is_spent |= self.is_confirmed;
        self.is_confirmed.then(|| (self.nid, self.nmk.clone()))
    }

    pub(super) fn replace(&mut self, now: Instant) {
        self.nmk = Nmk::random(&mut *self.rng);
        self.nid = self.nmk.nid(SecurityLevel::SimpleConnect);
        self.is_spent = false;
        self.doubt(now);
    }

    /// Withdraws the confirmation. With a zero nonce an answer does not say which key it confirms, so
    /// those that may still be on their way will not count.
    pub(super) fn doubt(&mut self, now: Instant) {
        self.is_confirmed = false;
        self.write_off_lost_requests(now);
        self.stale_answers = self.unanswered + u8::from(self.answered_at.is_some_and(|at| now - at <= ECHO));
        self.stale_until = (self.asked_at + SLOWEST_ANSWER).max(now + ECHO);
    }

    pub(super) fn send(&mut self, cx: &mut Context) {
        self.write_off_lost_requests(cx.now);
        self.unanswered = (self.unanswered + 1).min(MAX_UNANSWERED);
        self.asked_at = cx.now;
        cx.send_to_modem(SetKeyReq::load_nmk(self.nmk.clone(), self.nid, [0; 4]));
    }

    /// Notes an answer, and returns whether it is surely about this key.
    pub(super) fn take_answer(&mut self, now: Instant) -> bool {
        self.write_off_lost_requests(now);
        self.unanswered = self.unanswered.saturating_sub(1);
        self.answered_at = Some(now);
        self.stale_answers.checked_sub(1).map(|left| self.stale_answers = left).is_none()
    }

    pub(super) fn awaits_answers(&self) -> bool {
        self.unanswered > 0
    }

    /// The modem has answered a later question. It answers in order, so what is missing was lost.
    pub(super) fn expect_no_answers(&mut self) {
        (self.unanswered, self.stale_answers) = (0, 0);
    }

    fn write_off_lost_requests(&mut self, now: Instant) {
        if now - self.asked_at > SLOWEST_ANSWER {
            self.unanswered = 0;
        }
        if now > self.stale_until {
            self.unanswered = self.unanswered.saturating_sub(core::mem::take(&mut self.stale_answers));
        }
    }
}
