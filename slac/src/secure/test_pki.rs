//! A certificate authority for benches, demonstrations and tests.

use alloc::{format, string::String, sync::Arc, vec, vec::Vec};
use core::{ops::RangeInclusive, time::Duration};

use der::asn1::{BitString, OctetString};
use der::oid::AssociatedOid;
use der::{Any, DateTime, Decode, Encode, Sequence, Tag};
use rand_chacha::ChaCha20Rng;
use rand_core::{Rng, SeedableRng};
use sha2::{Digest, Sha256};
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, KeyUsage, KeyUsages, SubjectKeyIdentifier,
};
use x509_cert::name::{RdnSequence, RelativeDistinguishedName};
use x509_cert::serial_number::SerialNumber;
use x509_cert::spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned};
use x509_cert::time::Validity;

use super::public_key::PublicKey;
use super::{
    Certificate, Config, Credential, Error, KeyHolder, KeyKind, Policy, Role, SoftwareKey, Suite, oid,
    public_key,
};

const DAY: u64 = 24 * 60 * 60;
const YEAR: u64 = 365 * DAY;
/// 1 January 2026.
const SIMULATED_DATE: u64 = 1_767_225_600;
/// The ID that ISO 15118-2 gives a charger that has none.
const UNKNOWN_EVSE_ID: &str = "ZZ00000";

/// What is wrong with the certificate of a station made by [`TestPki::flawed`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flaw {
    /// It was issued for the other end of the cable.
    WrongRole,
    /// It ran out yesterday.
    Expired,
    /// It comes from another root, which has the same name.
    ForeignRoot,
}

/// A P-256 root that issues certificates to chargers and cars. Not for stations in the field.
#[derive(Debug)]
pub struct TestPki {
    rng: ChaCha20Rng,
    now: u64,
    root: Certificate,
    root_key: SoftwareKey,
    stations: u32,
    evse_id: String,
}

impl TestPki {
    /// A root for simulations: the same seed gives the same keys, and its stations' clocks stand still.
    pub fn new(seed: u64) -> Self {
        Self::with_rng(ChaCha20Rng::seed_from_u64(seed), SIMULATED_DATE).expect("the date is in range")
    }

    /// A root whose keys come from `entropy`. It lasts twenty years from `now`, in seconds since 1970.
    pub fn from_entropy(entropy: [u8; 32], now: u64) -> Result<Self, Error> {
        Self::with_rng(ChaCha20Rng::from_seed(entropy), now)
    }

    /// Sets the EVSE_ID in the chargers' certificates from now on, such as `DE*ABC*E1234`. Default: `ZZ00000`.
    pub fn set_evse_id(&mut self, evse_id: &str) {
        self.evse_id = evse_id.into();
    }

    /// The certificate that both sides must trust.
    pub fn root(&self) -> &Certificate {
        &self.root
    }

    /// The root's private key.
    pub fn root_key(&self) -> &SoftwareKey {
        &self.root_key
    }

    /// Makes a key, and a certificate for it that is valid between two times in seconds since 1970.
    pub fn issue(
        &mut self,
        role: Role,
        name: &str,
        kind: KeyKind,
        validity: RangeInclusive<u64>,
    ) -> Result<(Certificate, SoftwareKey), Error> {
        let key = SoftwareKey::generate(kind, &mut self.rng);
        Ok((self.certify(role, name, &key, validity)?, key))
    }

    /// Makes a certificate for a key that exists, such as one in a secure element.
    pub fn certify(
        &mut self,
        role: Role,
        name: &str,
        key: &dyn KeyHolder,
        validity: RangeInclusive<u64>,
    ) -> Result<Certificate, Error> {
        let evse_id = (role == Role::Charger).then_some(self.evse_id.as_str());
        if evse_id.into_iter().chain([name]).any(|text| !(1..=64).contains(&text.chars().count())) {
            return Err(Error::Unencodable);
        }
        let usage = match (role, PublicKey::of(key)?.kind()) {
            (Role::Car, KeyKind::P256) => KeyUsages::DigitalSignature | KeyUsages::KeyAgreement,
            (Role::Car, KeyKind::Rsa) => KeyUsages::DigitalSignature | KeyUsages::KeyEncipherment,
            _ => KeyUsages::DigitalSignature.into(),
        };
        let draft = Draft { name, role: Some(role), evse_id, key, usage: KeyUsage(usage), validity };
        draft.sign(Some(&self.root), &self.root_key, &mut self.rng).map_err(|_| Error::Unencodable)
    }

    /// The settings of a new charger with a P-256 certificate.
    pub fn charger(&mut self, policy: Policy) -> Config {
        self.station(Role::Charger, &[Suite::P256Aes256]).with_policy(policy)
    }

    /// The settings of a new car with a P-256 certificate.
    pub fn car(&mut self, policy: Policy) -> Config {
        self.station(Role::Car, &[Suite::P256Aes256]).with_policy(policy)
    }

    /// The settings of a new station that knows these suites. Making an RSA key can take seconds.
    ///
    /// # Panics
    /// If `suites` is empty.
    pub fn station(&mut self, role: Role, suites: &[Suite]) -> Config {
        let credentials = self.credentials(role, &role.key_kinds(suites), self.now + YEAR);
        self.config(role, &credentials).with_suites(suites).expect("each suite got its keys")
    }

    /// The settings of a P-256 station that trusts this root, but which its peers must refuse.
    pub fn flawed(&mut self, role: Role, flaw: Flaw) -> Config {
        let (kinds, next_year) = ([KeyKind::P256], self.now + YEAR);
        let credentials = match flaw {
            Flaw::WrongRole => self.credentials(role.other(), &kinds, next_year),
            Flaw::Expired => self.credentials(role, &kinds, self.now.saturating_sub(DAY)),
            Flaw::ForeignRoot => Self::with_rng(ChaCha20Rng::from_rng(&mut self.rng), self.now)
                .expect("the date served this root")
                .credentials(role, &kinds, next_year),
        };
        self.config(role, &credentials)
    }

    fn with_rng(mut rng: ChaCha20Rng, now: u64) -> Result<Self, Error> {
        let root_key = SoftwareKey::generate(KeyKind::P256, &mut rng);
        let draft = Draft {
            name: "SLAC test root",
            role: None,
            evse_id: None,
            key: &root_key,
            usage: KeyUsage(KeyUsages::KeyCertSign.into()),
            validity: now.saturating_sub(YEAR)..=now.saturating_add(20 * YEAR),
        };
        let root = draft.sign(None, &root_key, &mut rng).map_err(|_| Error::Unencodable)?;
        Ok(Self { rng, now, root, root_key, stations: 0, evse_id: UNKNOWN_EVSE_ID.into() })
    }

    fn credentials(&mut self, role: Role, kinds: &[KeyKind], until: u64) -> Vec<Credential> {
        self.stations += 1;
        let name = format!("Test {role} {}", self.stations);
        let validity = self.now.saturating_sub(30 * DAY)..=until;
        let credential = |&kind| {
            let (certificate, key) = self.issue(role, &name, kind, validity.clone())?;
            Credential::new(&[certificate], Arc::new(key))
        };
        kinds.iter().map(credential).collect::<Result<_, _>>().expect("the name and dates are in range")
    }

    fn config(&self, role: Role, credentials: &[Credential]) -> Config {
        let now = self.now;
        // A car with a charger's certificate has no key to decrypt with, so the certificate picks the suites.
        let issued_to =
            if credentials.iter().all(|it| it.certificate().has_role(role)) { role } else { role.other() };
        Config::new(issued_to, core::slice::from_ref(&self.root), credentials, move || now)
            .expect("the credentials serve a suite")
            .posing_as(role)
    }
}

struct Draft<'a> {
    name: &'a str,
    /// `None` for the root.
    role: Option<Role>,
    evse_id: Option<&'a str>,
    key: &'a dyn KeyHolder,
    usage: KeyUsage,
    validity: RangeInclusive<u64>,
}

/// `TBSCertificate` of RFC 5280. The type in `x509-cert` can be read, but not put together.
#[derive(Sequence)]
struct ToBeSigned {
    #[asn1(context_specific = "0")]
    version: x509_cert::Version,
    serial_number: SerialNumber,
    signature: AlgorithmIdentifierOwned,
    issuer: RdnSequence,
    validity: Validity,
    subject: RdnSequence,
    public_key: SubjectPublicKeyInfoOwned,
    #[asn1(context_specific = "3")]
    extensions: Vec<Extension>,
}

#[derive(Sequence)]
struct Issued {
    to_be_signed: ToBeSigned,
    algorithm: AlgorithmIdentifierOwned,
    signature: BitString,
}

impl Draft<'_> {
    fn sign(
        self,
        issuer: Option<&Certificate>,
        signer: &SoftwareKey,
        rng: &mut ChaCha20Rng,
    ) -> der::Result<Certificate> {
        let mut subject = RdnSequence::default();
        let role = self.role.map(|role| (oid::DOMAIN_COMPONENT, Tag::Ia5String, role.attribute()));
        let evse_id = self.evse_id.map(|id| (oid::USER_ID, Tag::Utf8String, id));
        for (oid, tag, text) in
            role.into_iter().chain(evse_id).chain([(oid::COMMON_NAME, Tag::Utf8String, self.name)])
        {
            let attribute = AttributeTypeAndValue { oid, value: Any::new(tag, text.as_bytes())? };
            subject.push(RelativeDistinguishedName::try_from(vec![attribute])?);
        }
        let public_key = SubjectPublicKeyInfoOwned::from_der(&self.key.public_key())?;
        // RFC 7093, method 1.
        let key_id = OctetString::new(&Sha256::digest(public_key.subject_public_key.raw_bytes())[..20])?;
        let mut extensions = vec![
            extension(true, &BasicConstraints { ca: issuer.is_none(), path_len_constraint: None })?,
            extension(true, &self.usage)?,
            extension(false, &SubjectKeyIdentifier(key_id))?,
        ];
        if let Some(SubjectKeyIdentifier(id)) = issuer.and_then(Certificate::key_id) {
            let id = AuthorityKeyIdentifier { key_identifier: Some(id), ..Default::default() };
            extensions.push(extension(false, &id)?);
        }
        let time = |&seconds| DateTime::from_unix_duration(Duration::from_secs(seconds)).map(Into::into);
        let algorithm = public_key::signature_algorithm(KeyKind::P256);
        let to_be_signed = ToBeSigned {
            version: x509_cert::Version::V3,
            serial_number: SerialNumber::new(&(rng.next_u64() | 1 << 62).to_be_bytes())?,
            signature: algorithm.clone(),
            issuer: issuer.map_or_else(|| subject.clone(), |it| it.tbs().subject().clone().into()),
            validity: Validity::new(time(self.validity.start())?, time(self.validity.end())?),
            subject,
            public_key,
            extensions,
        };
        let signature = signer.sign(&Sha256::digest(to_be_signed.to_der()?).into());
        let signature = BitString::from_bytes(&signature.map_err(|_| der::ErrorKind::Failed)?)?;
        let der = Issued { to_be_signed, algorithm, signature }.to_der()?;
        x509_cert::Certificate::from_der(&der).map(Certificate::new)
    }
}

fn extension<T: AssociatedOid + Encode>(critical: bool, value: &T) -> der::Result<Extension> {
    Ok(Extension { extn_id: T::OID, critical, extn_value: OctetString::new(value.to_der()?)? })
}
