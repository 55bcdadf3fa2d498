//! What the fuzz targets `cms` and `certificate` run. Not part of the public interface.

use alloc::{sync::Arc, vec, vec::Vec};
use core::slice;

use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

use super::signed::{self, Signed};
use super::{Certificate, Config, Credential, KeyKind, Policy, Role, SoftwareKey, Suite, TestPki, envelope};

const CONTENT: &[u8] = b"the only content that was ever signed";

/// A charger, and a car with a key of each kind. They are the same each time, so saved inputs stay useful.
#[derive(Debug)]
pub struct Stations {
    charger: Config,
    car: Vec<Credential>,
}

impl Default for Stations {
    fn default() -> Self {
        let mut pki = TestPki::new(0);
        let rsa = SoftwareKey::read(include_bytes!("tests/keys/rsa-car.pem")).expect("a test key");
        let [p256, dsa] = [KeyKind::P256, KeyKind::Dsa].map(|kind| SoftwareKey::generate(kind, &mut rng()));
        let car = [p256, rsa, dsa].map(|key| {
            let certificate = pki.certify(Role::Car, "car", &key, pki.root().validity());
            Credential::new(&[certificate.expect("a valid name")], Arc::new(key)).expect("a pair")
        });
        Self { charger: pki.charger(Policy::Required), car: car.into() }
    }
}

impl Stations {
    /// Sound inputs for [`Self::read_cms`].
    pub fn cms_samples(&self) -> Vec<Vec<u8>> {
        let samples = self.car.iter().flat_map(|own| {
            let key = own.certificate().public_key().expect("a supported key");
            [signed::sign(CONTENT, own).ok(), envelope::seal(CONTENT, own.certificate(), &key, &mut rng())]
        });
        samples.flatten().collect()
    }

    /// Verifies and decrypts with every key, and says whether either worked.
    ///
    /// # Panics
    /// If content verifies that was never signed.
    pub fn read_cms(&self, input: &[u8]) -> bool {
        let signed = Signed::read(input);
        let verifies = |own: &Credential| {
            let claimed = signed.as_ref().filter(|signed| signed.claims(own.certificate()));
            let verified =
                claimed.filter(|it| own.certificate().public_key().is_ok_and(|key| it.is_signed_by(&key)));
            verified.inspect(|signed| assert_eq!(signed.content, CONTENT)).is_some()
        };
        self.car.iter().any(|own| verifies(own) || envelope::open(input, own, &mut rng()).is_some())
    }

    /// Sound inputs for [`Self::read_certificates`]: packages, and certificates in DER and in PEM.
    pub fn certificate_samples(&self) -> Vec<Vec<u8>> {
        let all: Vec<Certificate> = self.car.iter().map(|own| own.certificate().clone()).collect();
        let packages =
            [&all[..1], &all[1..]].map(|some| signed::pack_certificates(some).expect("certificates"));
        all.iter().map(Certificate::to_der).chain(packages).chain([all[0].to_pem().into()]).collect()
    }

    /// Takes the input as a car's package and as a file, and says whether a car was admitted.
    ///
    /// # Panics
    /// If a key is admitted that the root never certified.
    pub fn read_certificates(&self, input: &[u8]) -> bool {
        let mut packages = vec![input.to_vec()];
        for certificate in Certificate::read_all(input).unwrap_or_default() {
            // A package's keys are only read once an authority has vouched for them; a file's are at once.
            let _ = (certificate.public_key(), certificate.subject(), certificate.may_issue(0));
            let again = Certificate::read_all(certificate.to_pem().as_bytes());
            assert_eq!(again.map(|all| all[0].to_der()), Ok(certificate.to_der()));
            packages.extend(signed::pack_certificates(slice::from_ref(&certificate)));
        }
        let verdicts =
            packages.iter().flat_map(|it| Suite::ALL.iter().map(|&suite| self.charger.judge(it, suite)));
        let is_ours =
            |signer: &Certificate| self.car.iter().any(|own| own.certificate().tbs() == signer.tbs());
        verdicts.flatten().inspect(|peer| assert!(is_ours(&peer.signer))).count() > 0
    }
}

/// Reads fuzzer input as changes to a sample, so that it gets past the outer layers without a corpus.
///
/// The first byte picks the sample. Each four bytes after it give a place, an action and a value. If the
/// first byte is 128 or more, the rest is the result itself.
pub fn edit(samples: &[Vec<u8>], input: &[u8]) -> Vec<u8> {
    let [pick @ ..0x80, edits @ ..] = input else { return input.get(1..).unwrap_or_default().to_vec() };
    let mut bytes = samples[usize::from(*pick) % samples.len()].clone();
    for &[high, low, action, value] in edits.as_chunks().0 {
        let Some(at) = usize::from(u16::from_be_bytes([high, low])).checked_rem(bytes.len()) else { break };
        match action % 8 {
            0 => bytes.insert(at, value),
            1 => drop(bytes.remove(at)),
            2 => bytes[at] = bytes[at].wrapping_add(value),
            3 => bytes[at..].iter_mut().take(usize::from(action)).for_each(|byte| *byte = value),
            _ => bytes[at] = value,
        }
    }
    bytes
}

fn rng() -> ChaCha20Rng {
    ChaCha20Rng::seed_from_u64(0)
}

#[cfg(test)]
mod tests {
    use rand_core::Rng;

    use super::*;

    /// The sample cut short, and with one edit, at places drawn from a seed.
    fn damaged(sample: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        let mut rng = rng();
        (0..60).flat_map(move |_| {
            let changed = edit(&[sample.to_vec()], &[&[0][..], &rng.next_u32().to_le_bytes()].concat());
            [sample[..rng.next_u32() as usize % sample.len()].to_vec(), changed]
        })
    }

    #[test]
    fn damaged_cms_objects_forge_nothing() {
        let stations = Stations::default();
        for sample in stations.cms_samples() {
            assert!(stations.read_cms(&sample));
            assert!(damaged(&sample).filter(|input| !stations.read_cms(input)).count() > 60);
        }
    }

    #[test]
    fn damaged_certificates_forge_nothing() {
        let stations = Stations::default();
        let samples = stations.certificate_samples();
        // A DSA key alone cannot decrypt.
        assert_eq!(samples.iter().filter(|sample| !stations.read_certificates(sample)).count(), 1);
        for sample in samples {
            assert!(damaged(&sample).filter(|input| !stations.read_certificates(input)).count() > 60);
        }
    }
}
