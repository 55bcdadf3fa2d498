//! What an owner stores: records for the zone, for each member and for its wishes, each as versioned JSON.

use std::net::SocketAddr;

use keystore::Store;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::Error;
use super::admin::Grant;
use crate::pki::{Certificate, Credentials, DeviceId, PrivateKey, ZoneCa, ZoneId};
use crate::wire::ids::device_info;
use crate::wire::{Map, Value};

const VERSION: u32 = 1;
pub(super) const ZONE: &str = "zone";
pub(super) const MEMBER_PREFIX: &str = "member-";
pub(super) const WISH_PREFIX: &str = "wish-";
/// A device's texts are cut to this many characters.
const LONGEST_TEXT: usize = 128;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Zone {
    pub(super) ca: ZoneCa,
    pub(super) created_at: u64,
    pub(super) controller_id: DeviceId,
    pub(super) controller: Controller,
    /// The controller's credentials under replaced CAs, for as long as members remain under those.
    pub(super) retired: Vec<Controller>,
    pub(super) admins: Vec<Grant>,
    pub(super) revoked: Vec<Revocation>,
    pub(super) dissolving: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Controller {
    pub(super) ca: Certificate,
    pub(super) certificate: Certificate,
    key: PrivateKey,
}

impl Controller {
    /// A new key and certificate under the same id.
    pub(super) fn issue(ca: &ZoneCa, id: DeviceId, now: u64, lifetime: u64) -> Result<Self, Error> {
        let key = PrivateKey::generate();
        let certificate = ca.issue_controller_lasting(&key, id, now, lifetime)?;
        Ok(Self { ca: ca.certificate().clone(), certificate, key })
    }

    pub(super) fn credentials(&self) -> Credentials {
        Credentials { ca: self.ca.clone(), certificate: self.certificate.clone(), key: self.key.clone() }
    }
}

/// A certificate that the controller no longer accepts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Revocation {
    /// Its serial number, in hex.
    pub serial: String,
    /// Whose it is.
    pub device: DeviceId,
    /// When it was revoked.
    pub revoked_at: u64,
    /// When it expires, and the entry goes.
    pub expires_at: u64,
    /// `user_requested`, `zone_dissolved`, `recommissioned` or `not_installed`.
    pub reason: String,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Member {
    pub(super) id: DeviceId,
    /// The id of the CA that signed `certificate`.
    pub(super) ca: ZoneId,
    /// The device's own name for the zone, if it was commissioned with the unbound exchange.
    pub(super) zone_alias: Option<ZoneId>,
    pub(super) certificate: Certificate,
    pub(super) sequence: u32,
    pub(super) standing: Standing,
    pub(super) commissioned_at: u64,
    /// To the day, to spare the flash.
    pub(super) last_seen: Option<u64>,
    pub(super) address: SocketAddr,
    pub(super) description: Description,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Standing {
    /// Its certificate is signed, but it has not said that it holds it.
    Unconfirmed,
    Member,
    PendingRemoval,
}

impl Member {
    pub(super) fn record_name(id: DeviceId) -> String {
        format!("{MEMBER_PREFIX}{id}")
    }
}

/// What a device says about itself. The texts are the device's own: escape them before showing them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// Its maker.
    pub vendor: String,
    /// Its model.
    pub product: String,
    /// Its serial number.
    pub serial_number: String,
    /// The name that its user gave it.
    pub label: String,
    /// Its endpoints, in order.
    pub endpoints: Vec<EndpointInfo>,
}

/// One part of a device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EndpointInfo {
    /// 0 is the device itself.
    pub id: u8,
    /// Its features, in order.
    pub features: Vec<u8>,
}

impl Description {
    pub(super) fn from_device_info(values: &Map) -> Self {
        let text =
            |attribute: u16| values.text(attribute).unwrap_or_default().chars().take(LONGEST_TEXT).collect();
        let listed = values.get(device_info::ENDPOINTS).and_then(Value::as_array).unwrap_or_default();
        let mut endpoints: Vec<_> = listed.iter().filter_map(EndpointInfo::from_value).collect();
        endpoints.sort_by_key(|endpoint| endpoint.id);
        endpoints.dedup_by_key(|endpoint| endpoint.id);
        Self {
            vendor: text(device_info::VENDOR_NAME),
            product: text(device_info::PRODUCT_NAME),
            serial_number: text(device_info::SERIAL_NUMBER),
            label: text(device_info::LABEL),
            endpoints,
        }
    }

    /// The endpoints that have `feature`.
    pub fn endpoints_with(&self, feature: u8) -> impl Iterator<Item = u8> {
        self.endpoints
            .iter()
            .filter(move |endpoint| endpoint.features.contains(&feature))
            .map(|endpoint| endpoint.id)
    }
}

impl EndpointInfo {
    fn from_value(value: &Value) -> Option<Self> {
        let fields = value.as_map()?;
        let mut features: Vec<u8> = fields.get(4)?.as_array()?.iter().filter_map(Value::as_int).collect();
        features.sort_unstable();
        features.dedup();
        Some(Self { id: fields.int(1)?, features })
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    content: T,
}

pub(super) fn save(store: &Store, name: &str, content: &impl Serialize) -> Result<(), Error> {
    let json = serde_json::to_vec(&Versioned { version: VERSION, content });
    store.write(name, &Zeroizing::new(json.expect("our records are plain JSON")))?;
    Ok(())
}

/// For content that is whole in memory. A damaged record is kept beside the new one.
pub(super) fn save_over_damage(store: &Store, name: &str, content: &impl Serialize) -> Result<(), Error> {
    match save(store, name, content) {
        Err(Error::Store(keystore::Error::Damaged(_))) => {
            store.set_aside(name)?;
            save(store, name, content)
        }
        outcome => outcome,
    }
}

pub(super) fn load<T: DeserializeOwned>(store: &Store, name: &str) -> Result<Option<T>, Error> {
    let Some(json) = store.read(name)? else { return Ok(None) };
    let unreadable = |cause| Error::Record { name: name.into(), cause };
    // The parser's own message could quote a key.
    let malformed =
        |error: serde_json::Error| unreadable(format!("it is malformed at byte {}", error.column()));
    let Versioned::<serde::de::IgnoredAny> { version, .. } =
        serde_json::from_slice(&json).map_err(malformed)?;
    if version != VERSION {
        return Err(unreadable(format!("it has version {version}")));
    }
    serde_json::from_slice(&json).map(|record: Versioned<T>| Some(record.content)).map_err(malformed)
}
