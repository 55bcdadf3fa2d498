//! Finding other holders of our key.
//!
//! Modems do this with beacons, which a host never sees. Here a station that is alone announces its network,
//! and counts itself a member once a peer has returned its nonce under the network key.

use core::time::Duration;

use mme::{GetKeyCnf, GetKeyReq, KeyType, MacAddr, Message, Peks, Pid, ProtocolStep, UnassociatedStaInd};

use super::context::{Context, Sealed, ensure};
use super::taker::refusal;
use super::{Membership, Reason};
use crate::Instant;

const ANNOUNCEMENT_INTERVAL: Duration = Duration::from_secs(1);

/// It is made anew for each key, and its nonce with it.
#[derive(Default)]
pub(super) struct Neighbours {
    next_announcement: Instant,
    /// The run number and nonce of our challenges.
    challenge: Option<(u16, [u8; 4])>,
    /// One challenge in return per announcement, or two lone stations could echo each other for ever.
    may_challenge_back: bool,
}

impl Neighbours {
    pub(super) fn challenge(&mut self, peer: MacAddr, cx: &mut Context) {
        let (prn, my_nonce) =
            *self.challenge.get_or_insert_with(|| (u16::from_le_bytes(cx.random()), cx.random()));
        let step = ProtocolStep { pid: Pid::AUTHENTICATION, prn, pmn: 1 };
        let nid = cx.key.nid();
        let request =
            GetKeyReq { request_type: 0, key_type: KeyType::NONCE_ONLY, nid, my_nonce, step, hash_key: None };
        let frame = cx.sealed(peer, (Peks::NMK, &cx.nmk()), step, request);
        cx.transmit(frame);
    }

    pub(super) fn take(&mut self, sealed: &Sealed<'_>, cx: &mut Context) -> Result<(), Reason> {
        let nmk = cx.nmk();
        match sealed.open(&[(Peks::NMK, Some(&nmk))])? {
            Message::GetKeyReq(request) if request.key_type == KeyType::NONCE_ONLY => {
                let answer = GetKeyCnf { result: 0, my_nonce: cx.random(), ..refusal(&request) };
                let frame = cx.sealed(sealed.source, (Peks::NMK, &nmk), answer.step, answer);
                cx.transmit(frame);
                if cx.is_alone() && core::mem::take(&mut self.may_challenge_back) {
                    self.challenge(sealed.source, cx);
                }
            }
            Message::GetKeyCnf(answer) => {
                ensure(self.challenge == Some((answer.step.prn, answer.your_nonce)), Reason::WrongNonce)?;
                if cx.is_alone() {
                    cx.membership = Membership::Member;
                }
            }
            _ => return Err(Reason::Malformed),
        }
        Ok(())
    }

    pub(super) fn tick(&mut self, cx: &mut Context) {
        if cx.is_alone() && cx.now >= self.next_announcement {
            self.next_announcement = cx.now + ANNOUNCEMENT_INTERVAL;
            self.may_challenge_back = true;
            let announcement = UnassociatedStaInd { nid: cx.key.nid(), cco_capability: cx.cco_capability() };
            cx.send(mme::BROADCAST, announcement);
        }
    }

    pub(super) fn deadline(&self, cx: &Context) -> Option<Instant> {
        cx.is_alone().then_some(self.next_announcement)
    }
}
