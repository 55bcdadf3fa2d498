//! An authentication server behind HTTPS. It hands out keys, so both sides show a certificate.

use std::path::Path;

use mme::{Dak, MacAddr, SecurityLevel};
use mtls::{Address, Credentials, Roots};
use serde_json::{Value, json};
use slac::provision::{AuthenticationServer, NetworkKey};

use crate::{Context, Failure};

const PATH: &str = "/provision/v1";
const MAX_REASON_CHARS: usize = 200;

pub(super) struct HttpsRegister {
    address: Address,
    root: Roots,
    credentials: Credentials,
}

impl HttpsRegister {
    pub(super) fn new(
        address: Address,
        root: &Path,
        certificate: &Path,
        key: &Path,
    ) -> Result<Self, mtls::FileError> {
        Ok(Self { address, root: Roots::load(root)?, credentials: Credentials::load(certificate, key)? })
    }

    /// `read` names the field that is wrong and never its value, which may be a key.
    fn ask<T>(
        &self,
        topic: &str,
        station: MacAddr,
        read: impl FnOnce(&Value) -> Result<T, &'static str>,
    ) -> Result<T, Failure> {
        let Self { address, root, credentials } = self;
        let (path, request) = (format!("{PATH}/{topic}"), json!({ "mac": station.to_string() }).to_string());
        let exchange = crate::runtime()?.block_on(async {
            mtls::post(mtls::connect(address, root, credentials).await?, address, &path, &request).await
        });
        let (status, body) =
            exchange.map_err(|error| mtls::explain(&error)).context(format_args!("cannot ask {address}"))?;
        let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
        if status != 200 {
            let why = answer["message"].as_str().unwrap_or("it gave no reason");
            return Err(Failure::new(format_args!(
                "cannot ask {address}: the server answered with HTTP status {status}: {why:.MAX_REASON_CHARS$}"
            )));
        }
        read(&answer).context(format_args!("{address} gave an unusable answer to {path}"))
    }
}

impl AuthenticationServer for HttpsRegister {
    type Error = Failure;

    fn device_key(&mut self, station: MacAddr) -> Result<Option<Dak>, Failure> {
        self.ask("device-key", station, |answer| {
            key(answer.get("dak")).ok_or("`dak` must be 32 hex digits or null")
        })
    }

    fn may_join(&mut self, station: MacAddr) -> Result<bool, Failure> {
        self.ask("may-join", station, |answer| {
            answer["allowed"].as_bool().ok_or("`allowed` must be true or false")
        })
    }

    fn network_key(&mut self, station: MacAddr) -> Result<Option<NetworkKey>, Failure> {
        self.ask("network-key", station, network_key)
    }
}

fn network_key(answer: &Value) -> Result<Option<NetworkKey>, &'static str> {
    let level = match answer.get("level").map(Value::as_u64) {
        Some(Some(0)) => SecurityLevel::SimpleConnect,
        Some(Some(1)) | None => SecurityLevel::Secure,
        Some(_) => return Err("`level` must be 0 or 1"),
    };
    let nmk = key(answer.get("nmk")).ok_or("`nmk` must be 32 hex digits or null")?;
    Ok(nmk.map(|nmk| NetworkKey::new(nmk, level)))
}

/// `None` if the field is missing or bad, and `Some(None)` if it is null.
fn key<K: std::str::FromStr>(field: Option<&Value>) -> Option<Option<K>> {
    match field? {
        Value::Null => Some(None),
        value => value.as_str()?.parse().ok().map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_null_means_unknown_and_a_key_is_secure_unless_told() {
        let nmk = "01".repeat(16);
        let level = |answer| network_key(&answer).map(|key| key.map(|key| key.level()));
        assert_eq!(level(json!({ "nmk": nmk })), Ok(Some(SecurityLevel::Secure)));
        assert_eq!(level(json!({ "nmk": nmk, "level": 0 })), Ok(Some(SecurityLevel::SimpleConnect)));
        assert_eq!(level(json!({ "nmk": null })), Ok(None));
        for bad in [
            json!({}),
            json!([]),
            json!({ "nmk": "01" }),
            json!({ "nmk": 1 }),
            json!({ "nmk": nmk, "level": 2 }),
        ] {
            assert!(level(bad).is_err());
        }
    }
}
