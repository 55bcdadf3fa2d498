//! What charger and car do alike: frames in and out, certificates, signatures, and the bounds on all three.

use alloc::{collections::VecDeque, sync::Arc, vec::Vec};
use core::time::Duration;

use mme::{
    BROADCAST, Bytes, Frame, MacAddr, Message, MmType, PkcsCertCnf, PkcsCertInd, PkcsCertReq, PkcsCertRsp,
    Reassembler, RunId, Secured, SecuredKind, VlanTag,
};
use rand_chacha::ChaCha20Rng;
use rand_core::{Rng, SeedableRng};
use sha2::{Digest, Sha256};

use super::budget::Budget;
use super::config::Identity;
use super::signed::{self, Signed};
use super::trust::Peer;
use super::{Config, Suite};
use crate::layer::Refusal;
use crate::{Instant, Reason};

/// Verdicts on certificate packages that are remembered. Refusals give way first, then the oldest.
const MAX_VERDICTS: usize = 16;
/// After this a package is judged again, since its dates may have run out.
const VERDICT_LIFETIME: Duration = Duration::from_secs(15);
/// A peer is reported once per reason in this time, and no more than `MAX_REPORTED` refusals are.
const REPORT_INTERVAL: Duration = Duration::from_secs(5);
const MAX_REPORTED: usize = 8;

/// Status values of `CM_PKCS_CERT`. No public text assigns any, so these are ours. 0 is success.
const STATUSES: [(u8, Reason); 5] = [
    (1, Reason::NoCommonSuite),
    (2, Reason::CertificateUntrusted),
    (3, Reason::CertificateExpired),
    (4, Reason::CertificateUnfit),
    (5, Reason::ClockNotSet),
];

/// Why a certificate was refused, from the status in `CM_PKCS_CERT.RSP`. `None` for success and for numbers
/// that our profile does not assign.
pub fn certificate_refusal(status: u8) -> Option<Reason> {
    STATUSES.iter().find(|(code, _)| *code == status).map(|&(_, reason)| reason)
}

fn status(refusal: Option<Reason>) -> u8 {
    refusal
        .map_or(0, |reason| STATUSES.iter().find(|(_, it)| *it == reason).map_or(u8::MAX, |&(code, _)| code))
}

/// Whether this is a message, or part of one, that the plain machines have no use for.
pub(super) fn is_secure_only(message: &Message) -> bool {
    match message {
        Message::Fragment(part) => part.mmtype.is_slac(),
        Message::Secured(_) => true,
        _ => (MmType::PKCS_CERT_REQ..=MmType::PKCS_CERT_RSP).contains(&message.mmtype()),
    }
}

struct CheckedPackage {
    sender: MacAddr,
    suite: Suite,
    package_hash: [u8; 32],
    at: Instant,
    outcome: Result<Arc<Peer>, Reason>,
}

/// Whose signature is to be checked. Each has a budget of its own, so strangers cannot starve a run.
#[derive(Clone, Copy)]
pub(super) enum Signer {
    /// Has not yet shown that it holds its certificate's key.
    Stranger,
    Proven,
}

/// What checking a signature showed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SignatureCheck {
    Valid,
    Invalid,
    /// It was not checked, because too many were in the last second.
    OverBudget,
}

/// What checking a certificate package showed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Admission {
    Admitted,
    Refused(Reason),
    /// It was not checked, because too many were in the last second.
    OverBudget,
}

pub(super) struct Station {
    pub(super) config: Config,
    pub(super) rng: ChaCha20Rng,
    /// The host's address and tag, as seen in the machine's own frames.
    host: MacAddr,
    vlan: Option<VlanTag>,
    pub(super) modem: Option<MacAddr>,
    reassembler: Reassembler,
    sequence: u8,
    verdicts: Vec<CheckedPackage>,
    strangers: Budget,
    proven: Budget,
    answers: Budget,
    outbox: VecDeque<Vec<u8>>,
    refusals: VecDeque<Refusal>,
    reported: Vec<(Instant, Refusal)>,
}

impl Station {
    pub(super) fn new(config: Config, seed: [u8; 32]) -> Self {
        let mut rng = ChaCha20Rng::from_seed(seed);
        Self {
            config,
            sequence: rng.next_u32() as u8,
            rng,
            host: MacAddr::zero(),
            vlan: None,
            modem: None,
            reassembler: Reassembler::new(),
            verdicts: Vec::new(),
            // Enough for eight cars that begin at once, and for five that sound every 20 ms without end.
            strangers: Budget::new(50, 64),
            proven: Budget::new(250, 128),
            answers: Budget::new(50, 48),
            outbox: VecDeque::new(),
            refusals: VecDeque::new(),
            reported: Vec::new(),
        }
    }

    pub(super) fn host(&self) -> MacAddr {
        self.host
    }

    pub(super) fn reset(&mut self) {
        self.reassembler = Reassembler::new();
        self.verdicts.clear();
        self.reported.clear();
    }

    pub(super) fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.outbox.pop_front()
    }

    pub(super) fn poll_refusal(&mut self) -> Option<Refusal> {
        self.refusals.pop_front()
    }

    pub(super) fn refuse(&mut self, now: Instant, peer: MacAddr, run_id: RunId, reason: Reason) {
        self.reported.retain(|&(at, _)| now - at < REPORT_INTERVAL);
        let known = self.reported.iter().any(|(_, earlier)| (earlier.peer, earlier.reason) == (peer, reason));
        if !known && self.reported.len() < MAX_REPORTED {
            let refusal = Refusal { peer, run_id, reason };
            self.reported.push((now, refusal));
            self.refusals.push_back(refusal);
        }
    }

    /// Whether a frame from the wire is another station's, and meant for this one.
    pub(super) fn is_for_us(&self, frame: &Frame) -> bool {
        frame.source != self.host && (frame.destination == self.host || frame.destination == BROADCAST)
    }

    /// Returns a whole message as it is, and a fragmented one once it is complete.
    pub(super) fn reassemble(&mut self, now: Instant, frame: Frame) -> Option<Frame> {
        self.reassembler.push(now - Instant::ZERO, frame).ok()?
    }

    /// Reads a frame that the machine wants sent.
    pub(super) fn read_own(&mut self, bytes: &[u8]) -> Option<Frame> {
        let frame = Frame::decode(bytes).ok()?;
        if frame.message.mmtype().is_slac() {
            (self.host, self.vlan) = (frame.source, frame.vlan);
        }
        Some(frame)
    }

    pub(super) fn transmit(&mut self, frames: impl IntoIterator<Item = Vec<u8>>) {
        self.outbox.extend(frames);
    }

    pub(super) fn send(&mut self, to: MacAddr, message: impl Into<Message>) {
        let frames = self.encode(to, message);
        self.transmit(frames);
    }

    /// Frames that are sent again keep their sequence number, so the parts of two repeats can be joined.
    fn encode(&mut self, to: MacAddr, message: impl Into<Message>) -> Vec<Vec<u8>> {
        self.sequence = self.sequence.wrapping_add(1);
        let frame = Frame::new(to, self.host, message).with_vlan(self.vlan);
        // Certificate packages are bounded by `Config`, and nothing else comes near the limit.
        frame.encode_fragments(self.sequence).unwrap_or_default()
    }

    pub(super) fn sign(&mut self, to: MacAddr, message: &Message, own: &Identity) -> Option<Vec<Vec<u8>>> {
        let (kind, content) = message.protected_bytes()?;
        self.sign_content(to, kind, &content, own)
    }

    pub(super) fn sign_content(
        &mut self,
        to: MacAddr,
        kind: SecuredKind,
        content: &[u8],
        own: &Identity,
    ) -> Option<Vec<Vec<u8>>> {
        let cms = signed::sign(content, &own.signer).ok()?.into();
        Some(self.encode(to, Secured { kind, cms }))
    }

    pub(super) fn verify(
        &mut self,
        now: Instant,
        signed: &Signed,
        peer: &Peer,
        signer: Signer,
    ) -> SignatureCheck {
        if !signed.claims(&peer.signer) {
            return SignatureCheck::Invalid;
        }
        let budget = match signer {
            Signer::Stranger => &mut self.strangers,
            Signer::Proven => &mut self.proven,
        };
        if !budget.spend(now, 1) {
            SignatureCheck::OverBudget
        } else if signed.is_signed_by(&peer.signing_key) {
            SignatureCheck::Valid
        } else {
            SignatureCheck::Invalid
        }
    }

    /// The frames of the `CM_PKCS_CERT.IND` that offers our certificates.
    pub(super) fn offer(&mut self, to: MacAddr, own: &Identity) -> Vec<Vec<u8>> {
        let target = self.modem.unwrap_or(self.host);
        let package = Bytes::copy_from_slice(&own.package);
        self.encode(to, PkcsCertInd { target, suite: own.suite.code(), package })
    }

    pub(super) fn ask_for_certificate(&mut self, now: Instant, from: MacAddr, suites: Vec<u16>) {
        if self.answers.spend(now, 1) {
            self.send(from, PkcsCertReq { target: from, suites });
        }
    }

    pub(super) fn answer_request(
        &mut self,
        now: Instant,
        to: MacAddr,
        request: &PkcsCertReq,
        own: &Identity,
    ) {
        let suite = own.suite.code();
        let (refusal, package) = if request.suites.contains(&suite) {
            (None, Bytes::copy_from_slice(&own.package))
        } else {
            (Some(Reason::NoCommonSuite), Bytes::new())
        };
        if [Some(self.host), self.modem].contains(&Some(request.target)) && self.answers.spend(now, 4) {
            self.send(to, PkcsCertCnf { target: request.target, status: status(refusal), suite, package });
        }
    }

    pub(super) fn answer_offer(&mut self, now: Instant, to: MacAddr, target: MacAddr, admission: Admission) {
        let refusal = match admission {
            Admission::Admitted => None,
            Admission::Refused(reason) => Some(reason),
            Admission::OverBudget => return,
        };
        let suites = match refusal {
            Some(Reason::NoCommonSuite) => self.suite_codes(),
            _ => Vec::new(),
        };
        if self.answers.spend(now, 1) {
            self.send(to, PkcsCertRsp { target, status: status(refusal), suites });
        }
    }

    pub(super) fn suite_codes(&self) -> Vec<u16> {
        self.config.suites().map(Suite::code).collect()
    }

    /// Judges a certificate package and remembers the verdict.
    ///
    /// Packages are unsigned, so a later one never replaces an earlier from the same address.
    pub(super) fn admit(&mut self, now: Instant, sender: MacAddr, suite: Suite, package: &[u8]) -> Admission {
        self.verdicts.retain(|verdict| now - verdict.at < VERDICT_LIFETIME);
        let package_hash = Sha256::digest(package).into();
        let same =
            |it: &&CheckedPackage| (it.sender, it.suite, it.package_hash) == (sender, suite, package_hash);
        let outcome = match self.verdicts.iter().find(same) {
            Some(verdict) => verdict.outcome.clone(),
            None => {
                if !self.strangers.spend(now, signed::MAX_CERTIFICATES as u32) {
                    return Admission::OverBudget;
                }
                if self.verdicts.len() == MAX_VERDICTS {
                    self.verdicts
                        .remove(self.verdicts.iter().position(|it| it.outcome.is_err()).unwrap_or(0));
                }
                let outcome = self.config.judge(package, suite).map(Arc::new);
                self.verdicts.push(CheckedPackage {
                    sender,
                    suite,
                    package_hash,
                    at: now,
                    outcome: outcome.clone(),
                });
                outcome
            }
        };
        outcome.map_or_else(Admission::Refused, |_| Admission::Admitted)
    }

    /// The admitted peer at `sender` under whose certificate the message claims to be signed.
    pub(super) fn signer_of(
        &self,
        now: Instant,
        sender: MacAddr,
        signed: &Signed,
    ) -> Result<Arc<Peer>, Reason> {
        let mut reason = Reason::CertificateMissing;
        let verdicts =
            self.verdicts.iter().rev().filter(|it| it.sender == sender && now - it.at < VERDICT_LIFETIME);
        for verdict in verdicts {
            match &verdict.outcome {
                Ok(peer) if signed.claims(&peer.signer) => return Ok(peer.clone()),
                Ok(_) => {}
                Err(refusal) => reason = *refusal,
            }
        }
        Err(reason)
    }
}
