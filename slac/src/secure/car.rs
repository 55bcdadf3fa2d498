//! The car's side of Secure SLAC.

use alloc::{sync::Arc, vec::Vec};

use mme::{BROADCAST, Frame, MacAddr, Message, RunId, Secured, SecuredKind, StationId};

use super::config::Identity;
use super::signed::Signed;
use super::station::{Admission, SignatureCheck, Signer, Station, is_secure_only};
use super::trust::Peer;
use super::{Config, Policy, Suite, envelope};
use crate::layer::{Layer, Received, Refusal, Security};
use crate::{Instant, Reason};

/// Chargers whose reports are accepted in one attempt. Later ones are ignored.
const MAX_CHARGERS: usize = 16;

/// A charger whose report verified. The first key to sign for an address keeps it.
struct Charger {
    mac: MacAddr,
    peer: Arc<Peer>,
    challenge: StationId,
}

/// A car sounds once for all chargers, so an attempt has one mode.
#[derive(Default)]
enum Mode {
    #[default]
    Plain,
    /// Suites were offered, and the chargers' answers are coming in.
    Negotiating,
    Secure {
        own: Arc<Identity>,
        /// Our `CM_PKCS_CERT.IND`.
        offer: Vec<Vec<u8>>,
    },
}

#[derive(Default)]
struct Attempt {
    run_id: Option<RunId>,
    mode: Mode,
    /// The suites that chargers chose.
    chosen: Vec<Suite>,
    /// A charger answered plain, or a certificate was refused by either side.
    plain_may_help: bool,
    chargers: Vec<Charger>,
    /// A report that came before its certificate.
    early_report: Option<Frame>,
    matched: bool,
}

/// What a charger chose in its CM_SLAC_PARM.CNF.
enum ChargerChoice {
    Secure,
    Plain,
    /// A suite that we lack, or none although we require one.
    Unusable,
}

pub(super) struct CarLayer {
    station: Station,
    attempt: Attempt,
    /// The suites of attempts that failed. The charger on our cable may have chosen another.
    tried: Vec<Suite>,
}

impl Layer for CarLayer {
    fn receive(&mut self, now: Instant, bytes: &[u8]) -> Received {
        let Ok(mut frame) = Frame::decode(bytes) else { return Received::Plain };
        let (charger, for_us) = (frame.source, self.station.is_for_us(&frame));
        match &mut frame.message {
            Message::SlacParmCnf(answer) if for_us && Some(answer.run_id) == self.attempt.run_id => {
                match self.note_answer(now, charger, answer.run_id, answer.suite.take()) {
                    ChargerChoice::Secure => Received::Secure(frame.encode()),
                    ChargerChoice::Plain => Received::Plain,
                    ChargerChoice::Unusable => Received::Taken,
                }
            }
            Message::SlacParmCnf(_) | Message::AttenCharInd(_) | Message::SlacMatchCnf(_) => {
                let plain = matches!(self.attempt.mode, Mode::Plain) && !self.required();
                if plain { Received::Plain } else { Received::Taken }
            }
            message if is_secure_only(message) => {
                let plain = if for_us { self.receive_secure(now, frame) } else { None };
                plain.map_or(Received::Taken, |frame| Received::Secure(frame.encode()))
            }
            _ => Received::Plain,
        }
    }

    fn send(&mut self, now: Instant, bytes: Vec<u8>, _security: Security) {
        let Some(mut frame) = self.station.read_own(&bytes) else { return };
        match &mut frame.message {
            Message::SlacParmReq(request) => {
                if self.attempt.run_id != Some(request.run_id)
                    || matches!(self.attempt.mode, Mode::Secure { .. })
                {
                    self.begin_attempt(request.run_id);
                }
                if let Mode::Negotiating = self.attempt.mode {
                    request.suites = Some(self.station.suite_codes());
                }
                return self.station.transmit([frame.encode()]);
            }
            Message::StartAttenCharInd(_) | Message::MnbcSoundInd(_) => self.choose_mode(),
            Message::AttenCharRsp(_) | Message::SlacMatchReq(_) => {}
            _ => return self.station.transmit([bytes]),
        }
        let Mode::Secure { own, offer } = &self.attempt.mode else {
            if !self.required() {
                self.station.transmit([bytes]);
            }
            return;
        };
        let to = frame.destination;
        let charger = self.attempt.chargers.iter().find(|charger| charger.mac == to);
        let ids = charger.map(|charger| (StationId(own.fingerprint), charger.challenge));
        match (&mut frame.message, ids) {
            // One before each start makes the three repeats that Green PHY asks for.
            (Message::StartAttenCharInd(_), _) => self.station.transmit(offer.iter().cloned()),
            (Message::MnbcSoundInd(_), _) => {}
            (Message::AttenCharRsp(response), Some(ids)) => (response.source_id, response.responder_id) = ids,
            (Message::SlacMatchReq(request), Some(ids)) => (request.pev_id, request.evse_id) = ids,
            _ => return,
        }
        match self.station.sign(to, &frame.message, own) {
            Some(frames) => self.station.transmit(frames),
            None => self.refuse(now, to, Reason::SigningFailed),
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
        self.attempt = Attempt::default();
        self.tried.clear();
    }
}

impl CarLayer {
    pub(super) fn new(config: Config, seed: [u8; 32]) -> Self {
        Self { station: Station::new(config, seed), attempt: Attempt::default(), tried: Vec::new() }
    }

    fn required(&self) -> bool {
        self.station.config.policy() == Policy::Required
    }

    fn refuse(&mut self, now: Instant, charger: MacAddr, reason: Reason) {
        self.station.refuse(now, charger, self.attempt.run_id.unwrap_or_default(), reason);
    }

    /// After a failure, goes through the other suites that chargers chose and then, if allowed, tries plain.
    fn begin_attempt(&mut self, run_id: RunId) {
        let earlier = core::mem::take(&mut self.attempt);
        let mut mode = Mode::Negotiating;
        if let Mode::Secure { own, .. } = earlier.mode
            && !earlier.matched
        {
            if !self.tried.contains(&own.suite) {
                self.tried.push(own.suite);
            }
            if earlier.chosen.iter().all(|suite| self.tried.contains(suite)) {
                self.tried.clear();
                if earlier.plain_may_help && !self.required() {
                    mode = Mode::Plain;
                }
            }
        }
        self.attempt = Attempt { run_id: Some(run_id), mode, ..Attempt::default() };
    }

    fn note_answer(
        &mut self,
        now: Instant,
        charger: MacAddr,
        run_id: RunId,
        choice: Option<u16>,
    ) -> ChargerChoice {
        let suite = self.station.config.suites().find(|suite| Some(suite.code()) == choice);
        let refusal = match (suite, choice) {
            (Some(suite), _) => {
                if !self.attempt.chosen.contains(&suite) {
                    self.attempt.chosen.push(suite);
                }
                return ChargerChoice::Secure;
            }
            (None, Some(_)) => Reason::NoCommonSuite,
            (None, None) if self.required() => Reason::SecurityRequired,
            (None, None) => {
                self.attempt.plain_may_help = true;
                return ChargerChoice::Plain;
            }
        };
        self.station.refuse(now, charger, run_id, refusal);
        ChargerChoice::Unusable
    }

    fn choose_mode(&mut self) {
        let Mode::Negotiating = self.attempt.mode else { return };
        let config = &self.station.config;
        let chosen = config.suites().filter(|suite| self.attempt.chosen.contains(suite));
        let suite = chosen.min_by_key(|suite| self.tried.contains(suite));
        self.attempt.mode = match suite.and_then(|suite| config.identity(suite)).cloned() {
            Some(own) => Mode::Secure { offer: self.station.offer(BROADCAST, &own), own },
            None => Mode::Plain,
        };
    }

    /// Returns a report or a match confirmation that passed every check.
    fn receive_secure(&mut self, now: Instant, frame: Frame) -> Option<Frame> {
        let Mode::Secure { own, .. } = &self.attempt.mode else { return None };
        let own = own.clone();
        let frame = self.station.reassemble(now, frame)?;
        let charger = frame.source;
        match &frame.message {
            Message::Secured(_) => return self.unwrap(now, frame, &own),
            Message::PkcsCertReq(request) => self.station.answer_request(now, charger, request, &own),
            Message::PkcsCertRsp(response) => self.attempt.plain_may_help |= response.status != 0,
            Message::PkcsCertInd(offer) => {
                let admission = self.admit(now, charger, &own, offer.suite, &offer.package);
                self.station.answer_offer(now, charger, offer.target, admission);
                if admission != Admission::OverBudget {
                    return self.retry_early_report(now, charger, &own);
                }
            }
            Message::PkcsCertCnf(answer) if answer.status == 0 => {
                let admission = self.admit(now, charger, &own, answer.suite, &answer.package);
                if admission == Admission::Admitted {
                    return self.retry_early_report(now, charger, &own);
                }
            }
            _ => {}
        }
        None
    }

    fn admit(
        &mut self,
        now: Instant,
        charger: MacAddr,
        own: &Identity,
        suite: u16,
        package: &[u8],
    ) -> Admission {
        let admission = if suite == own.suite.code() {
            self.station.admit(now, charger, own.suite, package)
        } else {
            Admission::Refused(Reason::NoCommonSuite)
        };
        if let Admission::Refused(reason) = admission {
            self.attempt.plain_may_help = true;
            self.refuse(now, charger, reason);
        }
        admission
    }

    fn retry_early_report(&mut self, now: Instant, charger: MacAddr, own: &Identity) -> Option<Frame> {
        let report = self.attempt.early_report.take_if(|report| report.source == charger)?;
        self.unwrap(now, report, own)
    }

    fn unwrap(&mut self, now: Instant, frame: Frame, own: &Identity) -> Option<Frame> {
        let Message::Secured(Secured { kind, cms }) = &frame.message else { return None };
        let signed = Signed::read(cms)?;
        let message = match kind {
            SecuredKind::AttenCharInd => self.unwrap_report(now, &frame, &signed, own),
            SecuredKind::SlacMatchCnf => self.unwrap_confirmation(now, frame.source, &signed, own),
            _ => None,
        }?;
        Some(Frame { message, ..frame })
    }

    fn unwrap_report(
        &mut self,
        now: Instant,
        frame: &Frame,
        signed: &Signed,
        own: &Identity,
    ) -> Option<Message> {
        let mac = frame.source;
        let Message::AttenCharInd(mut report) =
            SecuredKind::AttenCharInd.decode_protected(&signed.content).ok()?
        else {
            return None;
        };
        if Some(report.run_id) != self.attempt.run_id {
            return None;
        }
        let known = self.attempt.chargers.iter().find(|charger| charger.mac == mac);
        let (peer, signer) = match known.map(|charger| charger.peer.clone()) {
            Some(peer) => (peer, Signer::Proven),
            None => (self.signer_of_report(now, frame, signed, own)?, Signer::Stranger),
        };
        // The IDs show whose sounds were measured, and by whom: no report can be passed off as another's.
        let (measured, challenge) =
            (core::mem::take(&mut report.source_id), core::mem::take(&mut report.responder_id));
        let about_us = measured.0 == own.fingerprint && challenge.0.starts_with(&mac.octets());
        let check =
            if about_us { self.station.verify(now, signed, &peer, signer) } else { SignatureCheck::Invalid };
        if check == SignatureCheck::Invalid {
            self.refuse(now, mac, Reason::BadSignature);
        }
        if check != SignatureCheck::Valid {
            return None;
        }
        if let Signer::Stranger = signer {
            if self.attempt.chargers.len() == MAX_CHARGERS {
                return None;
            }
            self.attempt.chargers.push(Charger { mac, peer, challenge });
        }
        Some(report.into())
    }

    /// Without the certificate, asks for it and keeps the report until it comes.
    fn signer_of_report(
        &mut self,
        now: Instant,
        report: &Frame,
        signed: &Signed,
        own: &Identity,
    ) -> Option<Arc<Peer>> {
        let mac = report.source;
        let found = self.station.signer_of(now, mac, signed);
        if let Err(Reason::CertificateMissing) = found {
            self.station.ask_for_certificate(now, mac, [own.suite.code()].into());
            if self.attempt.early_report.replace(report.clone()).is_some_and(|earlier| earlier.source == mac)
            {
                self.refuse(now, mac, Reason::CertificateMissing);
            }
        }
        found.ok()
    }

    /// The signature is checked first, so only the charger that signed the report can make us decrypt.
    /// Every failure has the same effect: one reason in the log, and silence on the wire.
    fn unwrap_confirmation(
        &mut self,
        now: Instant,
        mac: MacAddr,
        signed: &Signed,
        own: &Identity,
    ) -> Option<Message> {
        let charger = self.attempt.chargers.iter().find(|charger| charger.mac == mac)?;
        let ids = (StationId(own.fingerprint), charger.challenge);
        let recipient = match self.station.verify(now, signed, &charger.peer, Signer::Proven) {
            SignatureCheck::Valid => own.recipient.as_ref(),
            SignatureCheck::Invalid => None,
            SignatureCheck::OverBudget => return None,
        };
        let content = recipient.and_then(|own| envelope::open(&signed.content, own, &mut self.station.rng));
        if let Some(content) = content
            && let Ok(Message::SlacMatchCnf(mut confirmation)) =
                SecuredKind::SlacMatchCnf.decode_protected(&content)
            && (core::mem::take(&mut confirmation.pev_id), core::mem::take(&mut confirmation.evse_id)) == ids
            && Some(confirmation.run_id) == self.attempt.run_id
        {
            self.attempt.matched = true;
            return Some(confirmation.into());
        }
        self.refuse(now, mac, Reason::BadSignature);
        None
    }
}
