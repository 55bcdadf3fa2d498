//! The two records in a device's store: JSON with a `version`, sealed by `keystore`.

use std::collections::BTreeMap;

use keystore::Store;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Error;
use super::limits::Claim;
use crate::pki::{Certificate, Credentials, DeviceId, PrivateKey, ZoneId, ZoneType};
use crate::qr::QrPayload;
use crate::random;

const VERSION: u32 = 1;

/// The setup code and every zone. They share a record, so that a factory reset is a single write.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Identity {
    #[serde(with = "qr_text")]
    pub(super) qr: QrPayload,
    pub(super) code_origin: CodeOrigin,
    /// Stands in when the maker has configured none.
    pub(super) serial: String,
    /// Counts factory resets. Settings from an earlier generation are void.
    pub(super) generation: u32,
    /// The newest last.
    pub(super) zones: Vec<Zone>,
}

/// When the setup code was made.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum CodeOrigin {
    Manufacturing,
    Boot,
    Reset,
}

impl CodeOrigin {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Manufacturing => "MANUFACTURING",
            Self::Boot => "BOOT",
            Self::Reset => "RESET",
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Zone {
    /// From the CA's fingerprint.
    pub(super) id: ZoneId,
    /// What a controller calls the zone after the unbound exchange.
    pub(super) alias: Option<ZoneId>,
    pub(super) device_id: DeviceId,
    pub(super) ca: Certificate,
    pub(super) certificate: Certificate,
    pub(super) key: PrivateKey,
    pub(super) sequence: u32,
    pub(super) commissioned_at: u64,
}

/// What controllers have written. It changes far more often than the keys, and so lies apart from them.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Settings {
    pub(super) generation: u32,
    pub(super) location: Option<String>,
    pub(super) label: Option<String>,
    /// By zone, then by endpoint.
    pub(super) claims: BTreeMap<ZoneId, BTreeMap<u8, Claim>>,
}

impl Identity {
    pub(super) fn new(qr: QrPayload, code_origin: CodeOrigin) -> Self {
        Self {
            qr,
            code_origin,
            serial: hex::encode_upper(random::bytes::<6>()),
            generation: 0,
            zones: Vec::new(),
        }
    }

    pub(super) fn zone(&self, id: ZoneId) -> Option<&Zone> {
        self.zones.iter().find(|zone| zone.id == id)
    }
}

impl Zone {
    pub(super) fn announced_id(&self) -> ZoneId {
        self.alias.unwrap_or(self.id)
    }

    pub(super) fn is_called(&self, id: ZoneId) -> bool {
        self.id == id || self.alias == Some(id)
    }

    pub(super) fn is_test(&self) -> bool {
        self.ca.zone_type() == ZoneType::Test
    }

    pub(super) fn expires_at(&self) -> u64 {
        self.certificate.not_after().min(self.ca.not_after())
    }

    pub(super) fn has_expired(&self, now: u64) -> bool {
        now > self.expires_at()
    }

    pub(super) fn credentials(&self) -> Credentials {
        Credentials { ca: self.ca.clone(), certificate: self.certificate.clone(), key: self.key.clone() }
    }
}

impl Settings {
    pub(super) fn claim(&self, zone: ZoneId, endpoint: u8) -> &Claim {
        static NONE: Claim = Claim { terms: BTreeMap::new(), failsafe_mw: None, failsafe_s: None };
        self.claims.get(&zone).and_then(|claims| claims.get(&endpoint)).unwrap_or(&NONE)
    }

    pub(super) fn claim_mut(&mut self, zone: ZoneId, endpoint: u8) -> &mut Claim {
        self.claims.entry(zone).or_default().entry(endpoint).or_default()
    }

    /// Whether these differ from `stored` by loosening alone, which can wait.
    pub(super) fn are_covered_by(&self, stored: &Self) -> bool {
        let covered = |(zone, claims): (&ZoneId, &BTreeMap<u8, Claim>)| {
            claims.iter().all(|(endpoint, claim)| claim.is_covered_by(stored.claim(*zone, *endpoint)))
        };
        (self.generation, &self.location, &self.label) == (stored.generation, &stored.location, &stored.label)
            && stored.claims.keys().all(|zone| self.claims.contains_key(zone))
            && self.claims.iter().all(covered)
    }
}

pub(super) trait Record: Serialize + DeserializeOwned {
    const NAME: &'static str;

    fn load(store: &Store) -> Result<Option<Self>, Error> {
        #[derive(Deserialize)]
        struct Header {
            version: u32,
        }
        let Some(bytes) = store.read(Self::NAME)? else { return Ok(None) };
        // serde's own text may quote the content, which is secret.
        let unreadable = |error: serde_json::Error| {
            Self::fault(store, format!("its content is not understood at byte {}", error.column()))
        };
        match serde_json::from_slice(&bytes).map_err(unreadable)? {
            Header { version: VERSION } => serde_json::from_slice(&bytes).map(Some).map_err(unreadable),
            Header { version } => Err(Self::fault(store, format!("version {version} needs a newer release"))),
        }
    }

    fn save(&self, store: &Store) -> Result<(), Error> {
        #[derive(Serialize)]
        struct Versioned<'a, T> {
            version: u32,
            #[serde(flatten)]
            content: &'a T,
        }
        // Room for five zones, since a buffer that grows leaves copies of the keys behind.
        let mut bytes = Zeroizing::new(Vec::with_capacity(32 << 10));
        serde_json::to_writer(&mut *bytes, &Versioned { version: VERSION, content: self })
            .map_err(|error| Self::fault(store, error.to_string()))?;
        Ok(store.write(Self::NAME, &bytes).map(drop)?)
    }

    fn fault(store: &Store, problem: String) -> Error {
        Error::Record { directory: store.dir().into(), record: Self::NAME, problem }
    }
}

impl Record for Identity {
    const NAME: &'static str = "identity";
}

impl Record for Settings {
    const NAME: &'static str = "settings";
}

mod qr_text {
    use serde::{Deserialize, Deserializer, Serializer};
    use zeroize::Zeroizing;

    use crate::qr::QrPayload;

    pub(super) fn serialize<S: Serializer>(qr: &QrPayload, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&qr.text())
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<QrPayload, D::Error> {
        Zeroizing::new(String::deserialize(from)?).parse().map_err(serde::de::Error::custom)
    }
}
