//! What a device remembers: one sealed record, so that a licence and its key change together.

use keystore::Store;
use rcgen::KeyPair;
use rustls::pki_types::PrivatePkcs8KeyDer;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::identity::Facts;
use crate::wire::{Der, Referral};
use crate::{Address, DeviceCode, Error, KeyAlgorithm, Stage};
use mtls::Credentials;

pub(crate) const NAME: &str = "licence";
const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    version: u32,
    device: DeviceCode,
    pub(crate) licence: Option<Licence>,
    pub(crate) resume: Option<Stage>,
    /// Stored before it is sent in a request, so that a lost answer can be asked for again.
    pub(crate) next_key: Option<Key>,
}

impl Record {
    pub(crate) fn load(store: &Store, device: &DeviceCode) -> Result<Self, Error> {
        match store.read(NAME)? {
            Some(json) => Self::parse(&json, device)
                .map_err(|problem| Error::file(store.dir(), format!("the stored licence {problem}"))),
            None => Ok(Self {
                version: VERSION,
                device: device.clone(),
                licence: None,
                resume: None,
                next_key: None,
            }),
        }
    }

    pub(crate) fn to_json(&self) -> Zeroizing<Vec<u8>> {
        // Roomy, so that growing leaves no copy of a key behind.
        let mut json = Zeroizing::new(Vec::with_capacity(4096));
        serde_json::to_writer(&mut *json, self).expect("a record is plain data");
        json
    }

    fn parse(json: &[u8], device: &DeviceCode) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let damaged = |_| "is damaged and was left as it is: move it away to enrol afresh".to_owned();
        let Versioned { version } = serde_json::from_slice(json).map_err(damaged)?;
        if version > VERSION {
            return Err(format!(
                "has format version {version} and was left as it is: it needs a newer release"
            ));
        }
        let mut record: Self = serde_json::from_slice(json).map_err(damaged)?;
        if record.device != *device {
            return Err(format!("belongs to {}, not {device}: move it away to enrol afresh", record.device));
        }
        record.resume = record.licence.as_ref().map(|_| record.resume.unwrap_or(Stage::Service));
        Ok(record)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Licence {
    pub(crate) chain: Vec<Der>,
    pub(crate) key: Key,
    pub(crate) service: Address,
    /// Where the next licence comes from, and the token for it.
    pub(crate) issuer: Referral,
}

impl Licence {
    pub(crate) fn credentials(&self) -> Result<Credentials, rustls::Error> {
        let chain = self.chain.iter().map(|der| der.0.to_vec().into()).collect();
        Credentials::new(chain, PrivatePkcs8KeyDer::from(self.key.pkcs8.0.to_vec()).into())
    }

    pub(crate) fn facts(&self) -> Option<Facts> {
        Facts::of(&self.chain.first()?.0)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Key {
    pub(crate) algorithm: KeyAlgorithm,
    pkcs8: Der,
}

impl Key {
    pub(crate) fn generate(algorithm: KeyAlgorithm) -> Result<Self, rcgen::Error> {
        let pair = Zeroizing::new(KeyPair::generate_for(match algorithm {
            KeyAlgorithm::P256 => &rcgen::PKCS_ECDSA_P256_SHA256,
            KeyAlgorithm::P384 => &rcgen::PKCS_ECDSA_P384_SHA384,
            KeyAlgorithm::Ed25519 => &rcgen::PKCS_ED25519,
        })?);
        Ok(Self { algorithm, pkcs8: pair.serialize_der().into() })
    }

    pub(crate) fn pair(&self) -> Result<Zeroizing<KeyPair>, rcgen::Error> {
        KeyPair::try_from(self.pkcs8.0.as_slice()).map(Zeroizing::new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = include_str!("../fixtures/licence-v1.json");

    fn parse(json: &str, device: &str) -> Result<Record, String> {
        Record::parse(json.as_bytes(), &device.parse().unwrap())
    }

    #[test]
    fn version_1_opens_whole() {
        let record = parse(VERSION_1, "ACME-1").unwrap();
        let json = |bytes: &[u8]| serde_json::from_slice::<serde_json::Value>(bytes).unwrap();
        assert_eq!(json(&record.to_json()), json(VERSION_1.as_bytes()));
        let licence = record.licence.unwrap();
        licence.credentials().unwrap();
        assert_eq!(licence.facts().unwrap().common_name, "ACME-1");
        assert_eq!(record.next_key.unwrap().pair().unwrap().algorithm(), &rcgen::PKCS_ED25519);
    }

    #[test]
    fn a_newer_a_damaged_and_another_devices_record_are_told_apart() {
        assert!(parse(r#"{"version":2}"#, "ACME-1").unwrap_err().contains("newer release"));
        assert!(parse(r#"{"version":1}"#, "ACME-1").unwrap_err().contains("damaged"));
        assert!(parse(VERSION_1, "ACME-2").unwrap_err().contains("belongs to ACME-1"));
    }
}
