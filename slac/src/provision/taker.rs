//! The side that receives the network key. `giver` lists the messages.
//!
//! It never repeats anything unasked: a repeated request gets the same answer again.

use alloc::vec::Vec;

use mme::{
    GetKeyCnf, GetKeyReq, HashKey, Key, KeyMaterial, KeyType, MacAddr, Message, Peks, Pid, ProtocolStep,
    SecretBytes, SecurityLevel, SetKeyCnf, SetKeyReq, Tek,
};

use super::context::{Context, REQUEST_TIMEOUT, Sealed, TEK_SELECTOR, ensure};
use super::{NetworkKey, Reason};
use crate::Instant;

/// With more exchanges than this at once, the oldest is forgotten.
const MAX_RUNS: usize = 8;

#[derive(Default)]
pub(super) struct Taker {
    runs: Vec<Run>,
}

struct Run {
    peer: MacAddr,
    /// The step of our latest answer.
    step: ProtocolStep,
    nonce: [u8; 4],
    tek: (Peks, Key),
    answer: SecretBytes,
    until: Instant,
}

/// A key that has passed every check and is yet to be confirmed.
pub(super) struct Receipt {
    pub(super) key: NetworkKey,
    their_nonce: [u8; 4],
    run: Run,
}

impl Taker {
    /// Answers a repeat of message 1, and says whether this was one.
    pub(super) fn repeat_first(
        &self,
        peer: MacAddr,
        step: ProtocolStep,
        cx: &mut Context,
    ) -> Result<bool, Reason> {
        ensure(step.pmn == 1, Reason::OutOfOrder)?;
        let Some(index) = self.find(peer, step) else { return Ok(false) };
        let run = &self.runs[index];
        ensure(run.step.pmn == 2, Reason::OutOfOrder)?;
        cx.transmit(run.answer.to_vec());
        Ok(true)
    }

    /// Message 1 by DAK.
    pub(super) fn take_temporary_key(&mut self, sealed: &Sealed<'_>, cx: &mut Context) -> Result<(), Reason> {
        let dak = cx.config.dak.clone().map(Key::from);
        let request = open_request(sealed, &[(Peks::DAK, dak.as_ref())])?;
        let (KeyType::TEK, KeyMaterial::Aes(tek), true) =
            (request.key_type, request.key, request.new_eks.is_tek())
        else {
            return Err(Reason::Malformed);
        };
        if !self.repeat_first(sealed.source, request.step, cx)? {
            let (step, nonce) = (ProtocolStep { pmn: 2, ..request.step }, cx.random());
            let answer = confirmation(step, nonce, request.my_nonce, cx);
            let answer = cx.sealed(sealed.source, (request.new_eks, &tek), step, answer);
            self.open_run(sealed.source, step, nonce, (request.new_eks, tek), answer, cx);
        }
        Ok(())
    }

    /// Message 1 of UKE, which the button has allowed.
    pub(super) fn take_hash_key(
        &mut self,
        peer: MacAddr,
        request: &GetKeyReq,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        let theirs = request.hash_key.as_ref().ok_or(Reason::Malformed)?;
        let (nonce, ours) = (cx.random(), HashKey::random(&mut *cx.rng));
        let tek = (TEK_SELECTOR, Tek::from_hash_keys(theirs, &ours).into());
        let step = ProtocolStep { pmn: 2, ..request.step };
        let answer = GetKeyCnf {
            result: 0,
            my_nonce: nonce,
            eks: TEK_SELECTOR,
            step,
            key: KeyMaterial::Hash(ours),
            ..refusal(request)
        };
        self.open_run(peer, step, nonce, tek, cx.plain(peer, answer), cx);
        Ok(())
    }

    /// Message 3 of either protocol. A repeat of it is confirmed again and gives no receipt.
    pub(super) fn take_key(
        &mut self,
        sealed: &Sealed<'_>,
        cx: &mut Context,
    ) -> Result<Option<Receipt>, Reason> {
        let index = self.find(sealed.source, sealed.payload.step).ok_or(Reason::OutOfOrder)?;
        let run = &self.runs[index];
        let by_dak = run.step.pid == Pid::NMK_BY_DAK;
        let dak = cx.config.dak.clone().filter(|_| by_dak).map(Key::from);
        let request = open_request(sealed, &[(Peks::DAK, dak.as_ref()), (run.tek.0, Some(&run.tek.1))])?;
        ensure(request.your_nonce == run.nonce, Reason::WrongNonce)?;
        if run.step.pmn == ProtocolStep::LAST {
            cx.transmit(run.answer.to_vec());
            return Ok(None);
        }
        let key =
            request.nmk().and_then(|nmk| NetworkKey::with_nid(nmk, request.nid)).ok_or(Reason::Malformed)?;
        ensure(by_dak || key.level() == SecurityLevel::SimpleConnect, Reason::SecureLevel)?;
        ensure(!cx.key.is_relabelled_by(&key), Reason::SameKey)?;
        Ok(Some(Receipt { key, their_nonce: request.my_nonce, run: self.runs.remove(index) }))
    }

    /// Sends the last message, once the receipt's key is in force.
    pub(super) fn confirm(&mut self, Receipt { their_nonce, run, .. }: Receipt, cx: &mut Context) {
        let step = ProtocolStep { pmn: ProtocolStep::LAST, ..run.step };
        let answer = confirmation(step, run.nonce, their_nonce, cx);
        let answer = cx.sealed(run.peer, (Peks::NMK, &cx.nmk()), step, answer);
        self.open_run(run.peer, step, run.nonce, run.tek, answer, cx);
    }

    /// Ends the exchanges that only an open window allows.
    pub(super) fn forget_unfinished_uke(&mut self) {
        self.runs.retain(|run| run.step.pid != Pid::NMK_BY_UKE || run.step.pmn == ProtocolStep::LAST);
    }

    pub(super) fn tick(&mut self, now: Instant) {
        self.runs.retain(|run| now < run.until);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.runs.iter().map(|run| run.until).min()
    }

    fn open_run(
        &mut self,
        peer: MacAddr,
        step: ProtocolStep,
        nonce: [u8; 4],
        tek: (Peks, Key),
        answer: Vec<u8>,
        cx: &mut Context,
    ) {
        if self.runs.len() == MAX_RUNS {
            self.runs.remove(0);
        }
        cx.transmit(answer.clone());
        // The giver may hear our answer only at its last try, and then has all its tries again.
        self.runs.push(Run {
            peer,
            step,
            nonce,
            tek,
            answer: answer.into(),
            until: cx.now + REQUEST_TIMEOUT * 2,
        });
    }

    fn find(&self, peer: MacAddr, step: ProtocolStep) -> Option<usize> {
        self.runs.iter().position(|run| (run.peer, run.step.pid, run.step.prn) == (peer, step.pid, step.prn))
    }
}

/// The CM_GET_KEY.CNF that grants nothing.
pub(super) fn refusal(request: &GetKeyReq) -> GetKeyCnf {
    GetKeyCnf {
        result: 1,
        key_type: request.key_type,
        my_nonce: [0; 4],
        your_nonce: request.my_nonce,
        nid: request.nid,
        eks: Peks::NONE,
        step: ProtocolStep { pmn: ProtocolStep::LAST, ..request.step },
        key: KeyMaterial::None,
    }
}

fn open_request(sealed: &Sealed<'_>, keys: &[(Peks, Option<&Key>)]) -> Result<SetKeyReq, Reason> {
    let Message::SetKeyReq(request) = sealed.open(keys)? else { return Err(Reason::Malformed) };
    ensure(request.step == sealed.payload.step, Reason::Altered)?;
    Ok(request)
}

fn confirmation(step: ProtocolStep, my_nonce: [u8; 4], your_nonce: [u8; 4], cx: &Context) -> SetKeyCnf {
    SetKeyCnf { result: 0, my_nonce, your_nonce, step, cco_capability: cx.cco_capability() }
}
