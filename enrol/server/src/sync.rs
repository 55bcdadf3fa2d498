//! The exchange by which a registration server learns of its devices and lodges their tokens.
//!
//! Each side repeats what the other has not confirmed, so a lost request or answer costs only time.

use enrol::DeviceCode;
use enrol::internal::{Der, Token};
use serde::{Deserialize, Serialize};

pub(crate) const PATH: &str = "/v1/operator/sync";
/// The most entries of one kind in a message.
pub(crate) const BATCH: usize = 1000;

#[derive(Serialize, Deserialize)]
pub(crate) struct Request {
    #[serde(default)]
    pub(crate) tokens: Vec<Lodged>,
    /// The departures that have been carried out.
    #[serde(default)]
    pub(crate) released: Vec<i64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Lodged {
    pub(crate) device: DeviceCode,
    pub(crate) token: Token,
    pub(crate) expires: i64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Answer {
    pub(crate) departed: Vec<Departure>,
    /// Devices of this operator whose token is missing or past half its life.
    pub(crate) wanted: Vec<DeviceCode>,
    pub(crate) manufacturers: Vec<Manufacturer>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Departure {
    pub(crate) id: i64,
    pub(crate) device: DeviceCode,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Manufacturer {
    pub(crate) code: String,
    pub(crate) ca: Der,
}

impl PartialEq for Manufacturer {
    fn eq(&self, other: &Self) -> bool {
        self.code == other.code && self.ca.0 == other.ca.0
    }
}
