//! The charger's side of Secure SLAC.

use alloc::{collections::VecDeque, sync::Arc, vec::Vec};
use core::time::Duration;

use mme::{
    AttenCharInd, Bytes, Frame, MacAddr, Message, MmType, RunId, Secured, SecuredKind, SlacMatchCnf,
    SlacParmReq, StationId,
};
use rand_core::Rng;
use zeroize::Zeroizing;

use super::config::Identity;
use super::profile_gate::ProfileGate;
use super::signed::Signed;
use super::station::{Admission, SignatureCheck, Signer, Station, is_secure_only};
use super::trust::Peer;
use super::{Config, Policy, Suite, envelope};
use crate::layer::{Layer, Received, Refusal, Security};
use crate::{DropCause, Instant, Reason};

/// Requests cost a few bytes each. The oldest gives way.
const MAX_REQUESTS: usize = 1024;
const REQUEST_LIFETIME: Duration = Duration::from_secs(3);
/// The run that has been silent longest gives way.
const MAX_RUNS: usize = 16;
/// Outlasts the longest wait for a match request.
const RUN_LIFETIME: Duration = Duration::from_secs(60);
/// After this much silence a car has stopped sounding, and its address is free for a plain run.
const SOUNDING_PAUSE: Duration = Duration::from_millis(600);

/// A car has asked for a secure run.
struct Request {
    car: MacAddr,
    run_id: RunId,
    suite: Suite,
    at: Instant,
    /// The machine confirmed it. Until then the car gets no work done for it, and no answer.
    confirmed: bool,
}

/// A run in which the car has shown that it holds its key. The first key to do so keeps the run.
struct Run {
    car: MacAddr,
    run_id: RunId,
    peer: Arc<Peer>,
    own: Arc<Identity>,
    /// Our address and a random number. The car must sign it, which a recording of an earlier run has not.
    challenge: StationId,
    heard: Instant,
    sounded: Instant,
    lowest_count: Option<u8>,
    /// For the standard profile and for Qualcomm's, since some modems send both.
    gates: [ProfileGate; 2],
    /// The latest object that verified. Its repeats need no second check.
    verified: Bytes,
    /// Our `CM_PKCS_CERT.IND`, until the car answers it.
    offer: Vec<Vec<u8>>,
    /// The latest plain message and its protected frames. A repeat needs no second signature.
    sent: Option<(Message, Vec<Vec<u8>>)>,
}

impl Run {
    fn ids(&self) -> (StationId, StationId) {
        (StationId(self.peer.fingerprint), self.challenge)
    }
}

pub(super) struct ChargerLayer {
    station: Station,
    requests: VecDeque<Request>,
    runs: Vec<Run>,
}

impl Layer for ChargerLayer {
    fn receive(&mut self, now: Instant, bytes: &[u8]) -> Received {
        self.expire(now);
        let (sounder, received) = match Frame::decode(bytes) {
            Ok(frame) => {
                let sounder = (frame.message.mmtype() == MmType::MNBC_SOUND_IND).then_some(frame.source);
                (sounder, self.receive_frame(now, frame, bytes))
            }
            // The modem measures a sound that we cannot read, too.
            Err(_) => {
                let sound = mme::Header::parse(bytes).ok().filter(|it| it.mmtype == MmType::MNBC_SOUND_IND);
                (sound.map(|header| header.source), Received::Plain)
            }
        };
        if let Some(run) = sounder.and_then(|car| self.sounding_run(now, car)) {
            let verified = matches!(received, Received::Secure(_));
            run.gates.iter_mut().for_each(|gate| gate.sound(now, verified));
        }
        received
    }

    fn send(&mut self, now: Instant, bytes: Vec<u8>, security: Security) {
        let mut bytes = Zeroizing::new(bytes);
        let Some(mut frame) = self.station.read_own(&bytes) else { return };
        let car = frame.destination;
        match &mut frame.message {
            Message::SlacParmCnf(confirmation) => {
                let run = (car, confirmation.run_id);
                if let Some(request) = self.requests.iter_mut().find(|it| (it.car, it.run_id) == run) {
                    request.confirmed = true;
                    confirmation.suite = Some(request.suite.code());
                    return self.station.transmit([frame.encode()]);
                }
            }
            Message::SlacMatchCnf(_) => {
                // A matched charger answers nobody else.
                self.requests.retain(|request| request.car == car);
                self.runs.retain(|run| run.car == car);
            }
            _ => {}
        }
        match frame.message {
            Message::AttenCharInd(AttenCharInd { run_id, .. })
            | Message::SlacMatchCnf(SlacMatchCnf { run_id, .. })
                if security == Security::Secure =>
            {
                if self.send_protected(car, run_id, frame.message).is_none() {
                    self.station.refuse(now, car, run_id, Reason::SigningFailed);
                }
            }
            _ => self.station.transmit([core::mem::take(&mut *bytes)]),
        }
    }

    fn set_modem(&mut self, modem: MacAddr) {
        self.station.modem = Some(modem);
    }

    fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.station.poll_transmit()
    }

    fn poll_refusal(&mut self) -> Option<Refusal> {
        self.station.poll_refusal()
    }

    fn reset(&mut self) {
        self.station.reset();
        self.requests = VecDeque::new();
        self.runs.clear();
    }
}

impl ChargerLayer {
    pub(super) fn new(config: Config, seed: [u8; 32]) -> Self {
        Self { station: Station::new(config, seed), requests: VecDeque::new(), runs: Vec::new() }
    }

    fn expire(&mut self, now: Instant) {
        while self.requests.front().is_some_and(|request| now - request.at > REQUEST_LIFETIME) {
            self.requests.pop_front();
        }
        self.runs.retain(|run| now - run.heard <= RUN_LIFETIME);
    }

    fn required(&self) -> bool {
        self.station.config.policy() == Policy::Required
    }

    fn run_index(&self, car: MacAddr, run_id: RunId) -> Option<usize> {
        self.runs.iter().position(|run| (run.car, run.run_id) == (car, run_id))
    }

    fn request(&self, car: MacAddr, run_id: RunId) -> Option<&Request> {
        self.requests.iter().find(|request| (request.car, request.run_id) == (car, run_id))
    }

    /// The run to which the modem's profiles of this address belong.
    fn sounding_run(&mut self, now: Instant, car: MacAddr) -> Option<&mut Run> {
        let runs = self.runs.iter_mut().filter(|run| run.car == car && now - run.sounded <= SOUNDING_PAUSE);
        runs.max_by_key(|run| run.sounded)
    }

    fn receive_frame(&mut self, now: Instant, frame: Frame, bytes: &[u8]) -> Received {
        let car = frame.source;
        let run_id = match &frame.message {
            // The machine drops these, and they must not take the place of our modem's in a gate.
            Message::AttenProfileInd(_) | Message::QcaAttenProfileInd(_)
                if self.station.modem.is_some_and(|modem| modem != frame.source) =>
            {
                return Received::Plain;
            }
            Message::AttenProfileInd(profile) => return self.pass_profile(now, profile.pev_mac, 0, bytes),
            Message::QcaAttenProfileInd(profile) => return self.pass_profile(now, profile.pev_mac, 1, bytes),
            Message::SlacParmReq(request) => return self.negotiate(now, car, request, bytes),
            Message::StartAttenCharInd(start) => start.run_id,
            Message::MnbcSoundInd(sound) => sound.run_id,
            Message::AttenCharRsp(response) => response.run_id,
            Message::SlacMatchReq(request) => request.run_id,
            _ => return self.receive_other(now, frame),
        };
        let must_be_signed = self.required()
            || self.request(car, run_id).is_some()
            || self.run_index(car, run_id).is_some()
            || self.sounding_run(now, car).is_some();
        if must_be_signed { Received::Dropped(DropCause::Unverified) } else { Received::Plain }
    }

    fn pass_profile(&mut self, now: Instant, car: MacAddr, gate: usize, bytes: &[u8]) -> Received {
        match self.sounding_run(now, car) {
            Some(run) => run.gates[gate].profile(bytes).map_or(Received::Taken, Received::Secure),
            None => Received::Plain,
        }
    }

    fn negotiate(&mut self, now: Instant, car: MacAddr, request: &SlacParmReq, bytes: &[u8]) -> Received {
        let run_id = request.run_id;
        // Requests are unsigned, so a repeat may neither restart a run nor change what was agreed.
        if self.run_index(car, run_id).is_some() {
            return Received::Dropped(DropCause::Unverified);
        }
        let offered = request.suites.as_deref();
        let suite =
            self.station.config.suites().find(|it| offered.is_some_and(|all| all.contains(&it.code())));
        match (suite, self.request(car, run_id)) {
            (Some(_), Some(_)) => Received::Secure(bytes.to_vec()),
            (Some(suite), None) => {
                if self.requests.len() == MAX_REQUESTS {
                    self.requests.pop_front();
                }
                self.requests.push_back(Request { car, run_id, suite, at: now, confirmed: false });
                Received::Secure(bytes.to_vec())
            }
            (None, Some(_)) => Received::Dropped(DropCause::Unverified),
            (None, None) if self.required() => {
                let reason = if offered.is_some() { Reason::NoCommonSuite } else { Reason::SecurityRequired };
                self.station.refuse(now, car, run_id, reason);
                Received::Dropped(DropCause::Unverified)
            }
            (None, None) => Received::Plain,
        }
    }

    fn receive_other(&mut self, now: Instant, frame: Frame) -> Received {
        let car = frame.source;
        if !is_secure_only(&frame.message) {
            return Received::Plain;
        }
        let Some(run_id) = self.current_run_id(car).filter(|_| self.station.is_for_us(&frame)) else {
            return Received::Dropped(DropCause::UnknownRun);
        };
        let Some(mut frame) = self.station.reassemble(now, frame) else { return Received::Taken };
        match &frame.message {
            Message::Secured(secured) => {
                frame.message = match self.unwrap(now, car, secured) {
                    Ok(message) => message,
                    Err(cause) => return Received::Dropped(cause),
                };
                return Received::Secure(frame.encode());
            }
            Message::PkcsCertInd(offer) => {
                let admission = self.admit(now, car, run_id, offer.suite, &offer.package);
                self.station.answer_offer(now, car, offer.target, admission);
            }
            Message::PkcsCertCnf(answer) if answer.status == 0 => {
                self.admit(now, car, run_id, answer.suite, &answer.package);
            }
            Message::PkcsCertReq(request) => {
                if let Some(run) = self.runs.iter().rfind(|run| run.car == car) {
                    self.station.answer_request(now, car, request, &run.own);
                }
            }
            Message::PkcsCertRsp(_) => {
                self.runs.iter_mut().filter(|run| run.car == car).for_each(|run| run.offer.clear());
            }
            _ => {}
        }
        Received::Taken
    }

    /// Certificate messages name no run, so they are taken as part of the sender's latest.
    fn current_run_id(&self, car: MacAddr) -> Option<RunId> {
        let request = self.requests.iter().rfind(|request| request.car == car && request.confirmed);
        request
            .map(|it| it.run_id)
            .or_else(|| self.runs.iter().rfind(|run| run.car == car).map(|it| it.run_id))
    }

    /// Any of our suites will do: a car sounds once for all chargers, and may have followed another's choice.
    fn admit(&mut self, now: Instant, car: MacAddr, run_id: RunId, suite: u16, package: &[u8]) -> Admission {
        let suite = self.station.config.suites().find(|it| it.code() == suite);
        let admission = match suite {
            Some(suite) => self.station.admit(now, car, suite, package),
            None => Admission::Refused(Reason::NoCommonSuite),
        };
        if let Admission::Refused(reason) = admission {
            self.station.refuse(now, car, run_id, reason);
        }
        admission
    }

    /// Checks a signed message and returns its plain form. What is cheap to check comes first.
    fn unwrap(&mut self, now: Instant, car: MacAddr, secured: &Secured) -> Result<Message, DropCause> {
        let signed = Signed::read(&secured.cms).ok_or(DropCause::Malformed)?;
        let mut message = secured.kind.decode_protected(&signed.content).map_err(|_| DropCause::Malformed)?;
        let (run_id, count) = match &message {
            Message::StartAttenCharInd(start) => (start.run_id, None),
            Message::MnbcSoundInd(sound) => (sound.run_id, Some(sound.count)),
            Message::AttenCharRsp(response) if response.pev_mac == car => (response.run_id, None),
            Message::SlacMatchReq(request) if request.pev_mac == car => (request.run_id, None),
            _ => return Err(DropCause::BadField),
        };
        let sounding = matches!(secured.kind, SecuredKind::StartAttenCharInd | SecuredKind::MnbcSoundInd);
        let index = match self.run_index(car, run_id) {
            Some(index) => {
                let run = &self.runs[index];
                if count.zip(run.lowest_count).is_some_and(|(count, lowest)| count >= lowest) {
                    return Err(DropCause::RepeatedSound);
                }
                if secured.cms != run.verified {
                    let check = self.station.verify(now, &signed, &run.peer, Signer::Proven);
                    self.require_valid(now, car, run_id, check)?;
                }
                index
            }
            None if sounding => self.open_run(now, car, run_id, &signed, count)?,
            None => return Err(DropCause::UnknownRun),
        };
        let run = &mut self.runs[index];
        let ids = match &mut message {
            Message::AttenCharRsp(response) => Some((&mut response.source_id, &mut response.responder_id)),
            Message::SlacMatchReq(request) => Some((&mut request.pev_id, &mut request.evse_id)),
            _ => None,
        };
        if let Some((car_id, charger_id)) = ids {
            if (core::mem::take(car_id), core::mem::take(charger_id)) != run.ids() {
                self.station.refuse(now, car, run_id, Reason::Replayed);
                return Err(DropCause::Unverified);
            }
        } else {
            run.sounded = now;
        }
        run.lowest_count = count.or(run.lowest_count);
        run.heard = now;
        run.verified = secured.cms.clone();
        Ok(message)
    }

    fn require_valid(
        &mut self,
        now: Instant,
        car: MacAddr,
        run_id: RunId,
        check: SignatureCheck,
    ) -> Result<(), DropCause> {
        match check {
            SignatureCheck::Valid => Ok(()),
            SignatureCheck::Invalid => {
                self.station.refuse(now, car, run_id, Reason::BadSignature);
                Err(DropCause::Unverified)
            }
            SignatureCheck::OverBudget => Err(DropCause::Overflow),
        }
    }

    fn open_run(
        &mut self,
        now: Instant,
        car: MacAddr,
        run_id: RunId,
        signed: &Signed,
        sound_count: Option<u8>,
    ) -> Result<usize, DropCause> {
        self.request(car, run_id).filter(|request| request.confirmed).ok_or(DropCause::UnknownRun)?;
        let peer = match self.station.signer_of(now, car, signed) {
            Ok(peer) => peer,
            Err(reason) => {
                if sound_count == Some(0) {
                    self.station.refuse(now, car, run_id, reason);
                } else if reason == Reason::CertificateMissing {
                    self.station.ask_for_certificate(now, car, self.station.suite_codes());
                }
                return Err(DropCause::Unverified);
            }
        };
        let check = self.station.verify(now, signed, &peer, Signer::Stranger);
        self.require_valid(now, car, run_id, check)?;
        let own = self.station.config.identity(peer.suite).ok_or(DropCause::Unverified)?.clone();
        let mut challenge = StationId::default();
        self.station.rng.fill_bytes(&mut challenge.0);
        challenge.0[..6].copy_from_slice(&self.station.host().octets());
        if self.runs.len() == MAX_RUNS
            && let Some((quietest, _)) = self.runs.iter().enumerate().min_by_key(|(_, run)| run.heard)
        {
            self.runs.remove(quietest);
        }
        self.runs.push(Run {
            car,
            run_id,
            offer: self.station.offer(car, &own),
            peer,
            own,
            challenge,
            heard: now,
            sounded: now,
            lowest_count: None,
            gates: Default::default(),
            verified: Bytes::new(),
            sent: None,
        });
        Ok(self.runs.len() - 1)
    }

    /// Signs a report, or encrypts and then signs a match confirmation.
    fn send_protected(&mut self, car: MacAddr, run_id: RunId, mut message: Message) -> Option<()> {
        let index = self.run_index(car, run_id)?;
        let (run, station) = (&mut self.runs[index], &mut self.station);
        match &mut message {
            Message::AttenCharInd(report) => {
                (report.source_id, report.responder_id) = run.ids();
                station.transmit(run.offer.iter().cloned());
            }
            Message::SlacMatchCnf(confirmation) => (confirmation.pev_id, confirmation.evse_id) = run.ids(),
            _ => return None,
        }
        let frames = match run.sent.take() {
            Some((earlier, frames)) if earlier == message => frames,
            _ => match message.protected_bytes()? {
                (kind @ SecuredKind::SlacMatchCnf, content) => {
                    let (certificate, key) = run.peer.recipient.as_ref()?;
                    let envelope = envelope::seal(&content, certificate, key, &mut station.rng)?;
                    station.sign_content(car, kind, &envelope, &run.own)?
                }
                (kind, content) => station.sign_content(car, kind, &content, &run.own)?,
            },
        };
        station.transmit(frames.iter().cloned());
        run.sent = Some((message, frames));
        Some(())
    }
}
