//! The side that hands the network key over.
//!
//! | Message | By DAK | By UKE |
//! |---|---|---|
//! | 1, ours | CM_SET_KEY.REQ with a temporary key (TEK), under the DAK | CM_GET_KEY.REQ with a hash key |
//! | 2 | CM_SET_KEY.CNF, under the TEK | CM_GET_KEY.CNF with a hash key; the two make the TEK |
//! | 3, ours | CM_SET_KEY.REQ with the NMK, under the DAK | the same, under the TEK |
//! | last | CM_SET_KEY.CNF, under the NMK | the same |

use alloc::vec::Vec;

use mme::{
    Dak, EncryptedPayloadRsp, GetKeyCnf, GetKeyReq, HashKey, Key, KeyMaterial, KeyType, MacAddr, Message,
    Peks, Pid, ProtocolStep, SecurityLevel, SetKeyReq, Tek,
};

use super::context::{Context, Repeated, Sealed, TEK_SELECTOR, ensure};
use super::{Method, NetworkKey, Reason};
use crate::Instant;

/// More exchanges than this at once are refused.
const MAX_RUNS: usize = 64;

#[derive(Default)]
pub(super) struct Giver {
    runs: Vec<Run>,
}

/// A key that a peer has confirmed.
pub(super) struct Delivery {
    pub(super) peer: MacAddr,
    pub(super) key: NetworkKey,
    pub(super) method: Method,
}

struct Run {
    /// Unknown while message 1 is broadcast.
    peer: Option<MacAddr>,
    key: NetworkKey,
    secret: Secret,
    /// The step of our latest request.
    step: ProtocolStep,
    nonce: [u8; 4],
    request: Repeated,
    /// What to report if no good answer comes.
    suspicion: Reason,
}

enum Secret {
    Dak { dak: Key, tek: Key },
    Uke(HashKey),
}

impl Giver {
    pub(super) fn start_by_dak(
        &mut self,
        dak: Dak,
        peer: Option<MacAddr>,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let (step, nonce) = self.open_run(Pid::NMK_BY_DAK, cx)?;
        let (dak, tek) = (Key::from(dak), Key::random(&mut *cx.rng));
        let offer = SetKeyReq {
            key_type: KeyType::TEK,
            new_eks: TEK_SELECTOR,
            key: KeyMaterial::Aes(tek.clone()),
            ..set_key(&cx.key, step, nonce, [0; 4], cx)
        };
        let frame = cx.sealed(peer.unwrap_or(mme::BROADCAST), (Peks::DAK, &dak), step, offer);
        let (key, secret) = (cx.key.clone(), Secret::Dak { dak, tek });
        let request = Repeated::start(frame, cx);
        self.runs.push(Run { peer, key, secret, step, nonce, request, suspicion: Reason::NoAnswer });
        Ok(())
    }

    pub(super) fn start_by_uke(
        &mut self,
        key: NetworkKey,
        peer: MacAddr,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        ensure(key.level() == SecurityLevel::SimpleConnect, Reason::SecureLevel)?;
        let (step, nonce) = self.open_run(Pid::NMK_BY_UKE, cx)?;
        let hash_key = HashKey::random(&mut *cx.rng);
        let offer = GetKeyReq {
            request_type: 0,
            key_type: KeyType::HASH_KEY,
            nid: key.nid(),
            my_nonce: nonce,
            step,
            hash_key: Some(hash_key.clone()),
        };
        let request = Repeated::start(cx.plain(peer, offer), cx);
        let (peer, secret) = (Some(peer), Secret::Uke(hash_key));
        self.runs.push(Run { peer, key, secret, step, nonce, request, suspicion: Reason::NoAnswer });
        Ok(())
    }

    /// The key that is on its way to `peer` by this protocol, if any.
    pub(super) fn key_for(&self, peer: MacAddr, pid: Pid) -> Option<&NetworkKey> {
        self.runs.iter().find(|run| run.peer == Some(peer) && run.step.pid == pid).map(|run| &run.key)
    }

    /// Message 2 of UKE.
    pub(super) fn take_hash_key(
        &mut self,
        peer: MacAddr,
        answer: &GetKeyCnf,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let index = self.find(peer, answer.step.pid, answer.step.prn)?;
        let run = &mut self.runs[index];
        ensure(answer.your_nonce == run.nonce, Reason::WrongNonce)?;
        if run.step.pmn != 1 {
            return ensure(answer.step.pmn == 2, Reason::OutOfOrder);
        }
        if answer.result != 0 {
            self.runs.remove(index);
            cx.fail(Some(peer), Reason::Rejected);
            return Ok(());
        }
        ensure(answer.step.pmn == 2, Reason::OutOfOrder)?;
        let (Secret::Uke(ours), KeyMaterial::Hash(theirs), true) =
            (&run.secret, &answer.key, answer.eks.is_tek())
        else {
            return Err(Reason::Malformed);
        };
        let tek = Tek::from_hash_keys(ours, theirs).into();
        run.send_key(peer, answer.my_nonce, (answer.eks, &tek), cx);
        Ok(())
    }

    /// Message 2 by DAK, or the last message of either protocol.
    pub(super) fn take_confirmation(
        &mut self,
        sealed: &Sealed<'_>,
        cx: &mut Context,
    ) -> Result<Option<Delivery>, Reason> {
        let (peer, step) = (sealed.source, sealed.payload.step);
        let index = self.find(peer, step.pid, step.prn)?;
        let run = &mut self.runs[index];
        let (dak, tek) = match &run.secret {
            Secret::Dak { dak, tek } => (Some(dak), Some(tek)),
            Secret::Uke(_) => (None, None),
        };
        let nmk = run.key.nmk().clone().into();
        let keys = [(Peks::NMK, Some(&nmk)), (Peks::DAK, dak), (TEK_SELECTOR, tek)];
        let Message::SetKeyCnf(answer) = sealed.open(&keys)? else { return Err(Reason::Malformed) };
        ensure(answer.step == step, Reason::Altered)?;
        ensure(answer.your_nonce == run.nonce, Reason::WrongNonce)?;
        match (run.step.pmn, step.pmn, dak.cloned()) {
            _ if answer.result != 0 => {
                self.runs.remove(index);
                cx.fail(Some(peer), Reason::Rejected);
            }
            (1, 2, Some(dak)) => run.send_key(peer, answer.my_nonce, (Peks::DAK, &dak), cx),
            // The answer to a repeat of message 1.
            (3, 2, Some(_)) => {}
            (3, ProtocolStep::LAST, dak) => {
                let method = if dak.is_some() { Method::Dak } else { Method::Uke };
                return Ok(Some(Delivery { peer, key: self.runs.remove(index).key, method }));
            }
            _ => return Err(Reason::OutOfOrder),
        }
        Ok(None)
    }

    /// Anyone can forge a complaint, and damage may be passing, so it only explains a later time-out.
    pub(super) fn take_complaint(&mut self, peer: MacAddr, complaint: &EncryptedPayloadRsp) {
        if let Ok(index) = self.find(peer, complaint.pid, complaint.prn)
            && complaint.result != 0
            && self.runs[index].step.pmn == 1
        {
            self.runs[index].suspicion = Reason::Rejected;
        }
    }

    pub(super) fn tick(&mut self, cx: &mut Context) {
        self.runs.retain_mut(|run| {
            let goes_on = run.request.tick(cx);
            if !goes_on {
                cx.fail(run.peer, run.suspicion);
            }
            goes_on
        });
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.runs.iter().map(|run| run.request.next).min()
    }

    pub(super) fn cancel(&mut self, cx: &mut Context) {
        self.runs.drain(..).for_each(|run| cx.fail(run.peer, Reason::Cancelled));
    }

    fn open_run(&self, pid: Pid, cx: &mut Context) -> Result<(ProtocolStep, [u8; 4]), Reason> {
        ensure(self.runs.len() < MAX_RUNS, Reason::Busy)?;
        let mut prn = u16::from_le_bytes(cx.random());
        while self.runs.iter().any(|run| run.step.prn == prn) {
            prn = prn.wrapping_add(1);
        }
        Ok((ProtocolStep { pid, prn, pmn: 1 }, cx.random()))
    }

    fn find(&self, peer: MacAddr, pid: Pid, prn: u16) -> Result<usize, Reason> {
        let fits =
            |run: &Run| (run.step.pid, run.step.prn) == (pid, prn) && run.peer.is_none_or(|it| it == peer);
        self.runs.iter().position(fits).ok_or(Reason::OutOfOrder)
    }
}

impl Run {
    fn send_key(&mut self, peer: MacAddr, their_nonce: [u8; 4], under: (Peks, &Key), cx: &mut Context) {
        self.step.pmn = 3;
        let request = set_key(&self.key, self.step, self.nonce, their_nonce, cx);
        self.request = Repeated::start(cx.sealed(peer, under, self.step, request), cx);
        self.peer = Some(peer);
        self.suspicion = Reason::Unconfirmed;
    }
}

fn set_key(
    key: &NetworkKey,
    step: ProtocolStep,
    my_nonce: [u8; 4],
    your_nonce: [u8; 4],
    cx: &Context,
) -> SetKeyReq {
    SetKeyReq {
        your_nonce,
        step,
        cco_capability: cx.cco_capability(),
        ..SetKeyReq::load_nmk(key.nmk().clone(), key.nid(), my_nonce)
    }
}
