//! The two records in a device's store: JSON with a `version`, sealed by `keystore`.

use std::collections::BTreeMap;

use keystore::Store;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::limits::{Claim, Kind, Least, Term};
use super::signals::Signals;
use super::time::{Stamp, Time};
use super::{Cause, Config, Error};
use crate::pki::{Certificate, Credentials, DeviceId, PrivateKey, ZoneId, ZoneType};
use crate::qr::QrPayload;
use crate::random;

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
    /// Numbers signals and modes in the order of their arrival.
    #[serde(default)]
    pub(super) last_order: u64,
}

/// The settings as they are stored.
#[derive(Serialize, Deserialize)]
struct Stamped {
    written: Stamp,
    settings: Settings,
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
        static NONE: Claim = Claim {
            terms: BTreeMap::new(),
            failsafe_mw: None,
            failsafe_s: None,
            signals: Signals::NONE,
            tariff: None,
            mode: None,
        };
        self.claims.get(&zone).and_then(|claims| claims.get(&endpoint)).unwrap_or(&NONE)
    }

    pub(super) fn claim_mut(&mut self, zone: ZoneId, endpoint: u8) -> &mut Claim {
        self.claims.entry(zone).or_default().entry(endpoint).or_default()
    }

    pub(super) fn all_claims(&self) -> impl Iterator<Item = &Claim> {
        self.claims.values().flat_map(BTreeMap::values)
    }

    /// With their times on the present steady clock.
    pub(super) fn load(store: &Store, config: &Config, time: Time) -> Result<Self, Error> {
        let now = Stamp::of(&config.clock, time);
        let upgrade = |old| json!({ "written": now, "settings": settings_from_version_1(old, time) });
        let Some(Stamped { written, mut settings }) = Stamped::load_or_upgrade(store, upgrade)? else {
            return Ok(Self::default());
        };
        let shift = written.shift_to(&now);
        for claim in settings.claims.values_mut().flat_map(BTreeMap::values_mut) {
            let ends = claim.terms.values_mut().filter_map(|term| term.end_ms.as_mut());
            ends.for_each(|end| *end += shift.add_ms);
            claim.signals.carry_over(&shift);
        }
        Ok(settings)
    }

    pub(super) fn save(&self, store: &Store, written: Stamp) -> Result<(), Error> {
        Stamped { written, settings: self.clone() }.save(store)
    }

    /// Before a record that could not be read, perhaps a newer release's, is replaced.
    pub(super) fn keep_copy(store: &Store) -> Result<(), Error> {
        Ok(store.keep_copy(Stamped::NAME).map(drop)?)
    }

    /// What holds in place of a record that cannot be read, until each zone speaks or the failsafe time ends.
    pub(super) fn unknown(identity: &Identity, config: &Config, time: Time) -> Self {
        let mut settings = Self { generation: identity.generation, ..Self::default() };
        for (id, limits) in
            config.numbered().filter_map(|(id, endpoint)| Some((id, endpoint.limits.as_ref()?)))
        {
            let stand_in = Term {
                value: limits.failsafe_mw.unwrap_or(limits.least_mw),
                cause: Cause::LocalProtection,
                end_ms: Some(time.steady_ms() + i64::from(limits.failsafe_s) * 1000),
            };
            for zone in &identity.zones {
                settings.claim_mut(zone.id, id).terms.insert(Kind::Unknown, stand_in);
            }
        }
        settings
    }

    /// Takes from a record that can be read again whatever no zone has replaced meanwhile.
    pub(super) fn recover(&mut self, found: &Self) {
        let none = Self::default();
        let found = if found.generation == self.generation { found } else { &none };
        for (zone, claims) in &mut self.claims {
            for (endpoint, claim) in
                claims.iter_mut().filter(|(_, claim)| claim.value(Kind::Unknown).is_some())
            {
                claim.clone_from(found.claim(*zone, *endpoint));
            }
        }
        self.location = self.location.take().or(found.location.clone());
        self.label = self.label.take().or(found.label.clone());
        self.last_order = self.last_order.max(found.last_order);
    }

    /// Whether these differ from `stored` only by a loosening that can wait.
    pub(super) fn are_covered_by(&self, stored: &Self, least: impl Fn(u8) -> Least) -> bool {
        let covered = |(zone, claims): (&ZoneId, &BTreeMap<u8, Claim>)| {
            claims.iter().all(|(endpoint, claim)| {
                claim.is_covered_by(stored.claim(*zone, *endpoint), least(*endpoint))
            })
        };
        (self.generation, &self.location, &self.label) == (stored.generation, &stored.location, &stored.label)
            && stored.claims.keys().all(|zone| self.claims.contains_key(zone))
            && self.claims.iter().all(covered)
    }
}

/// Version 1 kept a limit's end as a date, beside its whole duration.
fn settings_from_version_1(mut settings: Value, time: Time) -> Value {
    fn members(object: &mut Value) -> impl Iterator<Item = &mut Value> {
        object.as_object_mut().into_iter().flat_map(|members| members.values_mut())
    }
    let claims = settings.get_mut("claims").into_iter().flat_map(members).flat_map(members);
    for term in claims.filter_map(|claim| claim.get_mut("terms")).flat_map(members) {
        if let Some((at, duration_s)) = term["end"]["at"].as_u64().zip(term["end"]["duration_s"].as_u64()) {
            let left_s = at.saturating_sub(time.date).min(duration_s).min(u32::MAX.into());
            term["end_ms"] = (time.steady_ms() + left_s.cast_signed() * 1000).into();
        }
    }
    settings
}

pub(super) trait Record: Serialize + DeserializeOwned {
    const NAME: &'static str;
    const VERSION: u32;

    fn load(store: &Store) -> Result<Option<Self>, Error> {
        Self::load_or_upgrade(store, |same| same)
    }

    /// `upgrade` turns an older version's content into the present one's.
    fn load_or_upgrade(store: &Store, upgrade: impl FnOnce(Value) -> Value) -> Result<Option<Self>, Error> {
        #[derive(Deserialize)]
        struct Header {
            version: u32,
        }
        let Some(bytes) = store.read(Self::NAME)? else { return Ok(None) };
        // serde's own text may quote the content, which is secret.
        let unreadable = |error: serde_json::Error| {
            Self::fault(store, format!("its content is not understood at byte {}", error.column()))
        };
        let Header { version } = serde_json::from_slice(&bytes).map_err(unreadable)?;
        let content = if version == Self::VERSION {
            serde_json::from_slice(&bytes)
        } else if (1..Self::VERSION).contains(&version) {
            serde_json::from_slice(&bytes).map(upgrade).and_then(serde_json::from_value)
        } else {
            return Err(Self::fault(store, format!("version {version} needs a newer release")));
        };
        content.map(Some).map_err(unreadable)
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
        serde_json::to_writer(&mut *bytes, &Versioned { version: Self::VERSION, content: self })
            .map_err(|error| Self::fault(store, error.to_string()))?;
        // What is in memory is whole, so a record that has rotted since the start is replaced.
        Ok(store.overwrite(Self::NAME, &bytes).map(drop)?)
    }

    fn fault(store: &Store, problem: String) -> Error {
        Error::Record { directory: store.dir().into(), record: Self::NAME, problem }
    }
}

impl Record for Identity {
    const NAME: &'static str = "identity";
    const VERSION: u32 = 1;
}

impl Record for Stamped {
    const NAME: &'static str = "settings";
    const VERSION: u32 = 2;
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
