//! The choices that RFC 9383 leaves to its user: the password hash, the context and the identities.

use std::num::NonZeroU32;
use std::ops::RangeInclusive;

use ring::pbkdf2;
use spake2plus::{Context, P256Sha256, ProverSecret};
use zeroize::Zeroizing;

use super::Error;
use crate::qr::SetupCode;
use crate::tls::ChannelBinding;

pub(super) const ITERATIONS: u32 = 10_000;
const ACCEPTED_ITERATIONS: RangeInclusive<u32> = 1_000..=100_000;
const ACCEPTED_SALT_BYTES: RangeInclusive<usize> = 16..=32;

const CONTEXT: &[u8] = b"MASH bound PASE v1";
const PROVER: &[u8] = b"mash-controller";
const VERIFIER: &[u8] = b"mash-device";

/// w0 and w1 as in RFC 9383 section 3.2, with PBKDF2-HMAC-SHA256.
pub(super) fn secret(
    code: &SetupCode,
    salt: &[u8],
    iterations: u32,
) -> Result<ProverSecret<P256Sha256>, Error> {
    let rounds = NonZeroU32::new(iterations)
        .filter(|_| ACCEPTED_ITERATIONS.contains(&iterations) && ACCEPTED_SALT_BYTES.contains(&salt.len()))
        .ok_or(Error::Parameters)?;
    let mut input = Zeroizing::new(Vec::with_capacity(64));
    for part in [code.digits().as_bytes(), PROVER, VERIFIER] {
        input.extend((part.len() as u64).to_le_bytes());
        input.extend(part);
    }
    let mut output = Zeroizing::new([0; 80]);
    pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, rounds, salt, &input, &mut *output);
    ProverSecret::from_pbkdf_output(&*output).map_err(|_| Error::Parameters)
}

pub(super) fn with_context<T>(binding: &ChannelBinding, start: impl FnOnce(&Context<'_>) -> T) -> T {
    start(&Context { context: &[CONTEXT, &binding.0].concat(), prover_id: PROVER, verifier_id: VERIFIER })
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use spake2plus::rand_core::{TryCryptoRng, TryRng};
    use spake2plus::{Prover, Verifier};

    use super::*;

    /// Yields one scalar, padded with leading zeros.
    struct Fixed(&'static str);

    impl TryRng for Fixed {
        type Error = Infallible;

        fn try_next_u32(&mut self) -> Result<u32, Infallible> {
            unreachable!("scalars are drawn as bytes")
        }

        fn try_next_u64(&mut self) -> Result<u64, Infallible> {
            unreachable!("scalars are drawn as bytes")
        }

        fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
            hex::decode_to_slice(format!("{:0>1$}", self.0, 2 * bytes.len()), bytes).unwrap();
            Ok(())
        }
    }

    impl TryCryptoRng for Fixed {}

    #[test]
    fn rfc_9383_known_answers() {
        let w0 = "bb8e1bbcf3c48f62c08db243652ae55d3e5586053fca77102994f23ad95491b3";
        let w1 = "7e945f34d78785b8a3ef44d0df5a1a97d6b3b460409a345ca7830387a74b1dba";
        let mut x = Fixed("d1232c8e8693d02368976c174e2088851b8365d0d79a9eee709c6a05a2fad539");
        let mut y = Fixed("717a72348a182085109c8d3917d6c43d59b224dc6a7fc4f0483232fa6516d8b3");
        let halves = hex::decode(format!("{w0:0>80}{w1:0>80}")).unwrap();
        let secret = ProverSecret::<P256Sha256>::from_pbkdf_output(&halves).unwrap();
        let context = Context {
            context: b"SPAKE2+-P256-SHA256-HKDF-SHA256-HMAC-SHA256 Test Vectors",
            prover_id: b"client",
            verifier_id: b"server",
        };
        let (prover, share_p) = Prover::start(&secret, &context, &mut x);
        let (verifier, share_v) = Verifier::start(&secret.verifier_record(), &context, &mut y);
        let (verifier, confirm_v) = verifier.receive(&share_p).unwrap();
        let (confirm_p, key) = prover.receive(&share_v).unwrap().finish(&confirm_v).unwrap();
        assert_eq!(
            [confirm_p.as_bytes(), confirm_v.as_bytes(), key.as_bytes()].map(hex::encode),
            [
                "926cc713504b9b4d76c9162ded04b5493e89109f6d89462cd33adc46fda27527",
                "9747bcc4f8fe9f63defee53ac9b07876d907d55047e6ff2def2e7529089d3e68",
                "0c5f8ccd1413423a54f6c1fb26ff01534a87f893779c6e68666d772bfd91f3e7",
            ]
        );
        assert_eq!(verifier.finish(&confirm_p).unwrap().as_bytes(), key.as_bytes());
    }

    /// The expected value is from Python's `hashlib.pbkdf2_hmac`.
    #[test]
    fn w0_follows_the_documented_hash() {
        let secret = secret(&"20202021".parse().unwrap(), &[0x33; 32], ITERATIONS).unwrap();
        assert_eq!(
            hex::encode(&secret.verifier_record().to_bytes()[..32]),
            "aece8fb548cf0c34204854c211b162b4d2cc5abfae226374b73659fce8cf63d1"
        );
    }
}
