//! Proving a setup code without sending it: two SPAKE2+ exchanges on P-256 behind one interface.
//!
//! The *bound* exchange is RFC 9383, tied to its TLS connection so that it cannot be relayed. The *unbound*
//! one is the Go reference's, which someone on the path can relay. The controller is the [`Prover`], and the
//! device the [`Verifier`].

mod bound;
mod unbound;

use spake2plus::{ConfirmP, ConfirmV, P256Sha256, ShareP, ShareV, VerifierRecord};

use crate::pki::ZoneId;
use crate::qr::SetupCode;
use crate::random;
use crate::tls::ChannelBinding;

/// Why an exchange failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The peer's share is not an uncompressed point of P-256, or cancels the code's mask.
    #[error("the peer's SPAKE2+ share is not a usable P-256 point")]
    InvalidShare,
    /// The two sides did not arrive at the same key.
    #[error("verification failed: the setup code is wrong, or someone is relaying the connection")]
    VerificationFailed,
    /// The verifier asks for a password hash that is too weak or too costly.
    #[error("the peer's salt or iteration count is out of range")]
    Parameters,
}

/// What a device needs to check its setup code. Making one runs the slow hash, so keep it.
pub struct Verifier {
    salt: [u8; 32],
    bound: VerifierRecord<P256Sha256>,
    unbound: unbound::Secret,
}

impl Verifier {
    /// Prepares both exchanges for `code`, with a fresh salt.
    pub fn new(code: &SetupCode) -> Self {
        let salt = random::bytes();
        let secret = bound::secret(code, &salt, bound::ITERATIONS).expect("our own parameters are in range");
        Self { salt, bound: secret.verifier_record(), unbound: unbound::Secret::new(code) }
    }

    /// The salt to send before a bound exchange.
    pub fn salt(&self) -> &[u8] {
        &self.salt
    }

    /// The iteration count to send before a bound exchange.
    pub fn iterations(&self) -> u32 {
        bound::ITERATIONS
    }

    /// Answers the prover's share: in the bound exchange with a `binding`, in the unbound one without.
    pub fn respond(&self, binding: Option<&ChannelBinding>, share: &[u8]) -> Result<Responder, Error> {
        let Some(binding) = binding else {
            let (share, keys) = self.unbound.respond(&unbound::random_scalar(), share)?;
            return Ok(Responder { share, confirmation: keys.device, awaits: Awaits::Unbound(keys) });
        };
        let theirs = ShareP::from_bytes(share).map_err(|_| Error::InvalidShare)?;
        let (verifier, ours) = bound::with_context(binding, |context| {
            spake2plus::Verifier::start(&self.bound, context, &mut random::generator())
        });
        let (confirming, confirmation) = verifier.receive(&theirs).map_err(|_| Error::InvalidShare)?;
        Ok(Responder {
            share: *ours.as_bytes(),
            confirmation: *confirmation.as_bytes(),
            awaits: Awaits::Bound(confirming),
        })
    }
}

/// The device's side of one exchange, waiting for the prover's confirmation.
pub struct Responder {
    share: [u8; 65],
    confirmation: [u8; 32],
    awaits: Awaits,
}

enum Awaits {
    Bound(spake2plus::VerifierConfirming<P256Sha256>),
    Unbound(unbound::Keys),
}

impl Responder {
    /// The device's share.
    pub fn share(&self) -> &[u8] {
        &self.share
    }

    /// The device's confirmation. Whoever sees it has had one guess at the code.
    pub fn confirmation(&self) -> &[u8] {
        &self.confirmation
    }

    /// Checks the prover's confirmation. The unbound exchange also yields a zone id.
    pub fn finish(self, confirmation: &[u8]) -> Result<Option<ZoneId>, Error> {
        match self.awaits {
            Awaits::Unbound(keys) => keys.check(&keys.controller, confirmation).map(Some),
            Awaits::Bound(confirming) => ConfirmP::from_bytes(confirmation)
                .and_then(|confirmation| confirming.finish(&confirmation))
                .map(|_| None)
                .map_err(|_| Error::VerificationFailed),
        }
    }
}

/// The controller's side of one exchange, waiting for the device's share.
pub struct Prover {
    share: [u8; 65],
    state: Proving,
}

enum Proving {
    Bound(Box<spake2plus::Prover<P256Sha256>>),
    Unbound(unbound::Secret, unbound::Ephemeral),
}

impl Prover {
    /// Starts the bound exchange with the device's `salt` and `iterations`.
    pub fn bound(
        code: &SetupCode,
        salt: &[u8],
        iterations: u32,
        binding: &ChannelBinding,
    ) -> Result<Self, Error> {
        let secret = bound::secret(code, salt, iterations)?;
        let (prover, share) = bound::with_context(binding, |context| {
            spake2plus::Prover::start(&secret, context, &mut random::generator())
        });
        Ok(Self { share: *share.as_bytes(), state: Proving::Bound(Box::new(prover)) })
    }

    /// Starts the unbound exchange.
    pub fn unbound(code: &SetupCode) -> Self {
        let secret = unbound::Secret::new(code);
        let x = unbound::random_scalar();
        Self { share: secret.controller_share(&x), state: Proving::Unbound(secret, x) }
    }

    /// The controller's share.
    pub fn share(&self) -> &[u8] {
        &self.share
    }

    /// Takes the device's share.
    pub fn receive(self, share: &[u8]) -> Result<Proof, Error> {
        match self.state {
            Proving::Unbound(secret, x) => {
                let keys = secret.receive(&x, &self.share, share)?;
                Ok(Proof { confirmation: keys.controller, checks: Checks::Unbound(keys) })
            }
            Proving::Bound(prover) => {
                let confirming = ShareV::from_bytes(share).and_then(|share| prover.receive(&share));
                let (confirmation, waiting) = confirming.map_err(|_| Error::InvalidShare)?.confirm_first();
                Ok(Proof { confirmation: *confirmation.as_bytes(), checks: Checks::Bound(waiting) })
            }
        }
    }
}

/// The controller's side of one exchange, waiting for the device's confirmation.
pub struct Proof {
    confirmation: [u8; 32],
    checks: Checks,
}

enum Checks {
    Bound(spake2plus::ProverConfirmedFirst<P256Sha256>),
    Unbound(unbound::Keys),
}

impl Proof {
    /// The controller's confirmation. In the bound exchange, send it only after [`finish`](Self::finish).
    pub fn confirmation(&self) -> &[u8] {
        &self.confirmation
    }

    /// Checks the device's confirmation. The unbound exchange also yields a zone id.
    pub fn finish(self, confirmation: &[u8]) -> Result<Option<ZoneId>, Error> {
        match self.checks {
            Checks::Unbound(keys) => keys.check(&keys.device, confirmation).map(Some),
            Checks::Bound(waiting) => ConfirmV::from_bytes(confirmation)
                .and_then(|confirmation| waiting.finish(&confirmation))
                .map(|_| None)
                .map_err(|_| Error::VerificationFailed),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Verdict = Result<Option<ZoneId>, Error>;

    fn code(digits: &str) -> SetupCode {
        digits.parse().unwrap()
    }

    fn run(prover: Prover, verifier: &Verifier, binding: Option<&ChannelBinding>) -> [Verdict; 2] {
        let responder = verifier.respond(binding, prover.share()).unwrap();
        let proof = prover.receive(responder.share()).unwrap();
        let (from_prover, from_verifier) = (proof.confirmation().to_vec(), responder.confirmation().to_vec());
        [proof.finish(&from_verifier), responder.finish(&from_prover)]
    }

    #[test]
    fn the_bound_exchange_needs_the_same_code_and_the_same_connection() {
        let verifier = Verifier::new(&code("20202021"));
        let (here, elsewhere) = (ChannelBinding([1; 32]), ChannelBinding([2; 32]));
        let attempt = |digits, binding| {
            let prover = Prover::bound(&code(digits), verifier.salt(), verifier.iterations(), binding);
            run(prover.unwrap(), &verifier, Some(&here))
        };
        assert_eq!(attempt("20202021", &here), [Ok(None); 2]);
        assert_eq!(attempt("20202022", &here), [Err(Error::VerificationFailed); 2]);
        assert_eq!(attempt("20202021", &elsewhere), [Err(Error::VerificationFailed); 2]);
    }

    #[test]
    fn the_unbound_exchange_agrees_on_a_zone_id() {
        let verifier = Verifier::new(&code("20202021"));
        let [controller, device] = run(Prover::unbound(&code("20202021")), &verifier, None);
        assert!(matches!(controller, Ok(Some(_))));
        assert_eq!(controller, device);
        let wrong = run(Prover::unbound(&code("20202022")), &verifier, None);
        assert_eq!(wrong, [Err(Error::VerificationFailed); 2]);
    }

    #[test]
    fn shares_that_are_no_points_are_refused() {
        let verifier = Verifier::new(&code("20202021"));
        let compressed = hex::decode("02886e2f97ace46e55ba9dd7242579f2993b64e16ef3dcab95afd497333d8fa12f");
        for share in [vec![], vec![0], vec![4; 65], compressed.unwrap()] {
            for binding in [None, Some(&ChannelBinding([1; 32]))] {
                assert_eq!(verifier.respond(binding, &share).err(), Some(Error::InvalidShare));
            }
        }
    }

    #[test]
    fn a_device_cannot_ask_for_a_weak_or_endless_hash() {
        let binding = ChannelBinding([1; 32]);
        for (salt, iterations) in [(&[0; 15][..], 10_000), (&[0; 32], 999), (&[0; 32], 100_001)] {
            let prover = Prover::bound(&code("20202021"), salt, iterations, &binding);
            assert_eq!(prover.err(), Some(Error::Parameters));
        }
    }
}
