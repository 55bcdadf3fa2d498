//! SPAKE2+ as the Go reference (github.com/DerAndereAndi/mash) computes it, which is not RFC 9383.

use p256::elliptic_curve::Group;
use p256::elliptic_curve::ff::{FromUniformBytes, PrimeField};
use p256::elliptic_curve::sec1::ToSec1Point;
use p256::{ProjectivePoint, PublicKey, Scalar};
use ring::{digest, hkdf, hmac};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::Error;
use crate::pki::ZoneId;
use crate::qr::SetupCode;
use crate::random;

const M: &str = "02886e2f97ace46e55ba9dd7242579f2993b64e16ef3dcab95afd497333d8fa12f";
const N: &str = "03d8bbd6c639c62937b04d997f38c3770719c629d7014d49a24b4f98baa1292b49";
const IDENTITIES: &[u8] = b"mash-controllermash-device";

pub(super) type Ephemeral = Zeroizing<Scalar>;
type Share = [u8; 65];

/// The two scalars that the setup code stands for.
pub(super) struct Secret {
    w0: Zeroizing<Scalar>,
    w1: Zeroizing<Scalar>,
}

/// What one side makes of a transcript: both confirmations, and the zone id.
pub(super) struct Keys {
    pub(super) controller: [u8; 32],
    pub(super) device: [u8; 32],
    zone: ZoneId,
}

impl Secret {
    pub(super) fn new(code: &SetupCode) -> Self {
        let seed = expand(IDENTITIES, code.digits().as_bytes(), b"SPAKE2+-P256-SHA256 w");
        Self { w0: reduce(&seed[..32]), w1: reduce(&seed[32..]) }
    }

    pub(super) fn controller_share(&self, x: &Scalar) -> Share {
        self.masked(x, M)
    }

    /// The device's step: its share, and its keys.
    pub(super) fn respond(&self, y: &Scalar, theirs: &[u8]) -> Result<(Share, Keys), Error> {
        let z = self.unmasked(theirs, M)? * y;
        let v = ProjectivePoint::GENERATOR * (*self.w1 * y);
        let ours = self.masked(y, N);
        Ok((ours, self.keys(theirs, &ours, &z, &v)))
    }

    /// The controller's step.
    pub(super) fn receive(&self, x: &Scalar, ours: &Share, theirs: &[u8]) -> Result<Keys, Error> {
        let point = self.unmasked(theirs, N)?;
        Ok(self.keys(ours, theirs, &(point * x), &(point * *self.w1)))
    }

    fn masked(&self, ephemeral: &Scalar, mask: &str) -> Share {
        encode(&(ProjectivePoint::GENERATOR * ephemeral + constant(mask) * *self.w0))
    }

    fn unmasked(&self, share: &[u8], mask: &str) -> Result<ProjectivePoint, Error> {
        let point = PublicKey::from_sec1_bytes(share).ok().filter(|_| share.len() == size_of::<Share>());
        let point = point.ok_or(Error::InvalidShare)?.to_projective() - constant(mask) * *self.w0;
        if point.is_identity().into() { Err(Error::InvalidShare) } else { Ok(point) }
    }

    fn keys(&self, controller: &[u8], device: &[u8], z: &ProjectivePoint, v: &ProjectivePoint) -> Keys {
        // Go hashes w0 as a big integer, so without leading zeros.
        let w0 = Zeroizing::new(<[u8; 32]>::from(self.w0.to_repr()));
        let w0 = &w0[w0.iter().take_while(|byte| **byte == 0).count()..];
        let transcript =
            Zeroizing::new([IDENTITIES, controller, device, &encode(z), &encode(v), w0].concat());
        let keys = expand(&[], digest::digest(&digest::SHA256, &transcript).as_ref(), b"SPAKE2+-P256-SHA256");
        let (shared, confirming) = keys.split_at(32);
        let confirm = |parts: [&[u8]; 3]| {
            let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, confirming), &parts.concat());
            tag.as_ref().try_into().expect("HMAC-SHA256 gives 32 bytes")
        };
        Keys {
            controller: confirm([b"client", controller, device]),
            device: confirm([b"server", device, controller]),
            zone: ZoneId::of(shared),
        }
    }
}

impl Keys {
    pub(super) fn check(&self, expected: &[u8], received: &[u8]) -> Result<ZoneId, Error> {
        if expected.ct_eq(received).into() { Ok(self.zone) } else { Err(Error::VerificationFailed) }
    }
}

pub(super) fn random_scalar() -> Ephemeral {
    reduce(&*Zeroizing::new(random::bytes::<64>()))
}

/// A big-endian number of at most 64 bytes, modulo the group order.
fn reduce(bytes: &[u8]) -> Zeroizing<Scalar> {
    let mut wide = Zeroizing::new([0; 64]);
    wide[64 - bytes.len()..].copy_from_slice(bytes);
    Zeroizing::new(Scalar::from_uniform_bytes(&wide))
}

fn constant(point: &str) -> ProjectivePoint {
    let key = hex::decode(point).ok().and_then(|bytes| PublicKey::from_sec1_bytes(&bytes).ok());
    key.expect("M and N are on the curve").to_projective()
}

/// The identity, which a random scalar all but never yields, becomes zeros, and every peer refuses those.
fn encode(point: &ProjectivePoint) -> Share {
    point.to_sec1_point(false).as_bytes().try_into().unwrap_or([0; 65])
}

/// 64 bytes of HKDF-SHA256.
fn expand(salt: &[u8], secret: &[u8], info: &[u8]) -> Zeroizing<[u8; 64]> {
    struct Length;
    impl hkdf::KeyType for Length {
        fn len(&self) -> usize {
            64
        }
    }
    let mut output = Zeroizing::new([0; 64]);
    let key = hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(secret);
    key.expand(&[info], Length).and_then(|okm| okm.fill(&mut *output)).expect("HKDF can give 64 bytes");
    output
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exchange(code: &str) -> (Share, Share, Keys) {
        let secret = Secret::new(&code.parse().unwrap());
        let (x, y) = (reduce(&[0x11; 32]), reduce(&[0x22; 32]));
        let controller = secret.controller_share(&x);
        let (device, at_device) = secret.respond(&y, &controller).unwrap();
        let keys = secret.receive(&x, &controller, &device).unwrap();
        assert_eq!((keys.controller, keys.device), (at_device.controller, at_device.device));
        (controller, device, keys)
    }

    #[test]
    fn known_answers_of_the_go_reference() {
        let (controller, device, keys) = exchange("20202021");
        assert_eq!(
            hex::encode(controller),
            "04fe464168b1c17f9f058248bd1359165f311232a6676131e6efb2b6cdc4b37e53\
             cb6d19413ccc6d05baaba0ed30cd76522ce3e62f0b11747bb6a0f52c69c4fc24"
        );
        assert_eq!(
            hex::encode(device),
            "04a5e8944ed897d622e5877b2ecdfe9574a6951232aef47a0180aaf1213c7e37cb\
             c7def14e6ae42ef7d4745adaab656abaf8ab0173b689971689e6657777bce6a8"
        );
        assert_eq!(
            hex::encode(keys.controller),
            "eaeed883cd4d045f7fd1d57fb1a0c074939ddccd6d24eb7a3336d0104306209b"
        );
        assert_eq!(
            hex::encode(keys.device),
            "5c1220837e4c5cc186ef318d7af918653edab1b0af882e18051736284e904e76"
        );
        assert_eq!(keys.zone.to_string(), "2c789b30b97f8a6f");
    }

    #[test]
    fn a_w0_with_a_leading_zero_is_hashed_short() {
        let (.., keys) = exchange("20202163");
        assert_eq!(
            hex::encode(keys.controller),
            "4ec67d5a064d467d792a171f0498e46c67c42a0409ad5dd0557e20867e13f582"
        );
        assert_eq!(keys.zone.to_string(), "3c1c7a082d8c7ff7");
    }

    #[test]
    fn a_share_that_cancels_the_mask_is_refused() {
        let secret = Secret::new(&"20202021".parse().unwrap());
        let share = secret.controller_share(&Scalar::ZERO);
        assert_eq!(secret.respond(&random_scalar(), &share).err(), Some(Error::InvalidShare));
    }
}
