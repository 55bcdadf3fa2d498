//! Loading the station's key into its own modem.

use mme::{Pid, SetKeyCnf, SetKeyReq};

use super::context::{Context, Repeated};
use crate::KeyResult;

pub(super) struct Loading {
    pub(super) request: Repeated,
    nonce: [u8; 4],
    success: KeyResult,
}

impl Loading {
    pub(super) fn start(success: KeyResult, cx: &mut Context) -> Self {
        let nonce = cx.random();
        let request = SetKeyReq::load_nmk(cx.key.nmk().clone(), cx.key.nid(), nonce);
        Self { request: Repeated::start(cx.plain(cx.config.modem, request), cx), nonce, success }
    }

    /// A refusal is passed over, since a busy modem may accept the next try.
    pub(super) fn is_confirmed_by(&self, answer: &SetKeyCnf) -> bool {
        let is_success = match self.success {
            KeyResult::Zero => answer.result == 0,
            KeyResult::One | KeyResult::ByKind => answer.result == 1,
            KeyResult::Either => answer.result <= 1,
        };
        is_success && answer.step.pid == Pid::HOST && [self.nonce, [0; 4]].contains(&answer.your_nonce)
    }
}
