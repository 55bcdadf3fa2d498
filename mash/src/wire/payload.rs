//! What requests and events carry.

use super::ids::device_info;
use super::{DecodeError, Map, Spelling, Value};

/// What a request asks for.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Operation {
    /// Reads the listed attributes, or all if none is listed.
    Read(Vec<u16>),
    /// Writes values by attribute id.
    Write(Map),
    /// Asks for notifications. The response has the subscription's id at key 1 and the present
    /// values at key 2.
    Subscribe {
        /// The attributes to report, or all if none is listed.
        attributes: Vec<u16>,
        /// How long changes are gathered; 0 means 1000.
        min_interval_ms: u32,
        /// The longest silence before a heartbeat; 0 means 60000.
        max_interval_ms: u32,
    },
    /// Ends a subscription. Sent to feature 0 of endpoint 0.
    Unsubscribe(u32),
    /// Runs a command.
    Invoke {
        /// The command's id within the feature.
        command: u8,
        /// Its parameters, by name.
        parameters: Map,
    },
}

impl Operation {
    pub(super) fn from_wire(code: u8, feature: u8, payload: Value) -> Result<Self, DecodeError> {
        let mut fields = match payload {
            Value::Map(fields) => fields,
            Value::Null => Map::new(),
            // The reference's controller sends a Read's list bare, and its runner a single id.
            list @ Value::Array(_) if code == 1 => Map::new().with(1, list),
            id if code == 1 && id.as_int::<u16>().is_some() => Map::new().with(1, Value::array([id])),
            _ => return Err(DecodeError::Field("payload")),
        };
        Ok(match code {
            1 => Self::Read(attribute_list(&fields)?),
            2 => Self::Write(fields),
            3 if feature == 0 => {
                Self::Unsubscribe(fields.int(1).ok_or(DecodeError::Field("subscription id"))?)
            }
            3 => Self::Subscribe {
                attributes: attribute_list(&fields)?,
                min_interval_ms: fields.optional_int(2, "minimum interval")?.unwrap_or(0),
                max_interval_ms: fields.optional_int(3, "maximum interval")?.unwrap_or(0),
            },
            4 => Self::Invoke {
                command: fields.int(1).ok_or(DecodeError::Field("command id"))?,
                parameters: match fields.remove(2).unwrap_or_default() {
                    Value::Map(parameters) => parameters,
                    Value::Null => Map::new(),
                    _ => return Err(DecodeError::Field("command parameters")),
                },
            },
            _ => return Err(DecodeError::Field("operation")),
        })
    }

    pub(super) fn to_wire(&self) -> (u8, Option<Map>) {
        let list =
            |ids: &[u16]| Map::new().with_some(1, (!ids.is_empty()).then(|| Value::array(ids.to_vec())));
        let nonzero = |interval: &u32| Some(*interval).filter(|interval| *interval != 0);
        let filled = |map: Map| Some(map).filter(|map| !map.is_empty());
        let (code, payload) = match self {
            Self::Read(attributes) => (1, list(attributes)),
            Self::Write(values) => (2, values.clone()),
            Self::Subscribe { attributes, min_interval_ms, max_interval_ms } => (
                3,
                list(attributes)
                    .with_some(2, nonzero(min_interval_ms))
                    .with_some(3, nonzero(max_interval_ms)),
            ),
            Self::Unsubscribe(subscription) => (3, Map::new().with(1, *subscription)),
            Self::Invoke { command, parameters } => {
                (4, Map::new().with(1, *command).with_some(2, filled(parameters.clone())))
            }
        };
        (code, filled(payload))
    }
}

fn attribute_list(fields: &Map) -> Result<Vec<u16>, DecodeError> {
    match fields.get(1) {
        None | Some(Value::Null) => Some(Vec::new()),
        Some(list) => list.as_array().and_then(|ids| ids.iter().map(Value::as_int).collect()),
    }
    .ok_or(DecodeError::Field("attribute list"))
}

/// DeviceInfo's command that makes a device leave a zone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RemoveZone {
    /// The zone to leave, as 16 hex digits.
    pub zone_id: String,
    /// The spelling of the parameter, and so of the result.
    pub spelling: Spelling,
}

impl RemoveZone {
    /// Reads the command's parameters.
    pub fn from_parameters(parameters: &Map) -> Result<Self, DecodeError> {
        let named = parameters.text("zoneId").map(|id| (id, Spelling::Reference));
        let found = named.or_else(|| parameters.text(1).map(|id| (id, Spelling::Text)));
        let (zone_id, spelling) = found.ok_or(DecodeError::Field("zoneId"))?;
        Ok(Self { zone_id: zone_id.into(), spelling })
    }

    /// The operation to send to DeviceInfo on endpoint 0.
    pub fn operation(&self) -> Operation {
        let parameters = match self.spelling {
            Spelling::Reference => Map::new().with("zoneId", self.zone_id.as_str()),
            Spelling::Text => Map::new().with(1, self.zone_id.as_str()),
        };
        Operation::Invoke { command: device_info::REMOVE_ZONE, parameters }
    }

    /// The result that says the zone is gone.
    pub fn removed(&self) -> Map {
        match self.spelling {
            Spelling::Reference => Map::new().with("removed", true),
            Spelling::Text => Map::new().with(1, true),
        }
    }
}

/// The event by which a device warns that its certificate runs out.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CertExpiring {
    /// The zone whose certificate it is.
    pub zone_id: String,
    /// When it expires, in Unix seconds.
    pub expires_at: u64,
    /// The days left, rounded up.
    pub days_remaining: u32,
}

impl CertExpiring {
    const NAME: &str = "cert_expiring";

    /// Reads a notification's values, if they are this event.
    pub fn from_values(values: &Map) -> Option<Self> {
        (values.text("event")? == Self::NAME).then_some(())?;
        Some(Self {
            zone_id: values.text("zoneId")?.into(),
            expires_at: values.int("expiresAt")?,
            days_remaining: values.int("daysRemaining")?,
        })
    }

    /// The values of the notification.
    pub(crate) fn to_values(&self) -> Map {
        Map::new()
            .with("event", Self::NAME)
            .with("zoneId", self.zone_id.as_str())
            .with("expiresAt", self.expires_at)
            .with("daysRemaining", self.days_remaining)
    }
}
