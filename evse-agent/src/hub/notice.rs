//! What happened, to which connector, and when.

use std::sync::Arc;
use std::time::SystemTime;

use serde_json::Value;

use super::{Fields, Limit, Meter};

#[derive(Clone, Debug)]
pub(crate) struct Notice {
    pub(crate) time: SystemTime,
    /// The connector's place in [`Hub::ports`](super::Hub::ports), and its name.
    pub(crate) connector: Option<(usize, Arc<str>)>,
    pub(crate) kind: Kind,
}

impl Notice {
    pub(crate) fn now(connector: Option<(usize, Arc<str>)>, kind: Kind) -> Self {
        Self { time: SystemTime::now(), connector, kind }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Slac(slac::Event),
    /// The pilot changed. Unlike `Plugged` and `Unplugged`, this is not debounced.
    Pilot(slac::Pilot),
    Meter(Meter),
    Limit(Limit),
    Other(Announcement),
}

/// An event that only people and programs outside the agent read.
#[derive(Clone, Debug)]
pub(crate) struct Announcement {
    pub(crate) name: &'static str,
    pub(crate) sentence: String,
    pub(crate) fields: Fields,
}

impl Announcement {
    /// `name` is the stable `event` of the JSON line, and `sentence` is for people.
    pub(crate) fn new(name: &'static str, sentence: impl Into<String>) -> Self {
        Self { name, sentence: sentence.into(), fields: Fields::new() }
    }

    pub(crate) fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.fields.insert(field.into(), value.into());
        self
    }
}
