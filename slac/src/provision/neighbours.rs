//! Finding other holders of our key.
//!
//! Modems do this with beacons, which a host never sees. Here a station that is alone announces its network,
//! and counts itself a member once a peer has returned its nonce under the network key.

use core::time::Duration;

use mme::{GetKeyCnf, GetKeyReq, KeyType, MacAddr, Message, Peks, Pid, ProtocolStep, UnassociatedStaInd};

use super::port::{Port, Sealed, ensure};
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
    pub(super) fn challenge(&mut self, peer: MacAddr, port: &mut Port) {
        let (prn, my_nonce) =
            *self.challenge.get_or_insert_with(|| (u16::from_le_bytes(port.random()), port.random()));
        let step = ProtocolStep { pid: Pid::AUTHENTICATION, prn, pmn: 1 };
        let nid = port.key.nid();
        let request =
            GetKeyReq { request_type: 0, key_type: KeyType::NONCE_ONLY, nid, my_nonce, step, hash_key: None };
        let frame = port.sealed(peer, (Peks::NMK, &port.nmk()), step, request);
        port.transmit(frame);
    }

    pub(super) fn take(&mut self, sealed: &Sealed<'_>, port: &mut Port) -> Result<(), Reason> {
        let nmk = port.nmk();
        match sealed.open(&[(Peks::NMK, Some(&nmk))])? {
            Message::GetKeyReq(request) if request.key_type == KeyType::NONCE_ONLY => {
                let answer = GetKeyCnf { result: 0, my_nonce: port.random(), ..refusal(&request) };
                let frame = port.sealed(sealed.source, (Peks::NMK, &nmk), answer.step, answer);
                port.transmit(frame);
                if port.is_alone() && core::mem::take(&mut self.may_challenge_back) {
                    self.challenge(sealed.source, port);
                }
            }
            Message::GetKeyCnf(answer) => {
                ensure(self.challenge == Some((answer.step.prn, answer.your_nonce)), Reason::WrongNonce)?;
                if port.is_alone() {
                    port.membership = Membership::Member;
                }
            }
            _ => return Err(Reason::Malformed),
        }
        Ok(())
    }

    pub(super) fn tick(&mut self, port: &mut Port) {
        if port.is_alone() && port.now >= self.next_announcement {
            self.next_announcement = port.now + ANNOUNCEMENT_INTERVAL;
            self.may_challenge_back = true;
            let announcement =
                UnassociatedStaInd { nid: port.key.nid(), cco_capability: port.cco_capability() };
            port.send(mme::BROADCAST, announcement);
        }
    }

    pub(super) fn deadline(&self, port: &Port) -> Option<Instant> {
        port.is_alone().then_some(self.next_announcement)
    }
}
