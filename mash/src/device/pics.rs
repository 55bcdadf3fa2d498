//! The protocol implementation conformance statement.

use std::fmt::Display;

use super::model::{self, SPEC_VERSION, View};
use super::state::{State, WARNING_DAYS};
use crate::clock::DAY;
use crate::pki::{RENEWAL_WINDOW, VALIDITY, ZoneId};
use crate::wire::ids::feature;

/// Made from the settings, and from the very tables that answer a controller's reads.
pub(super) fn statement(state: &State) -> String {
    let (config, mut lines) = (&state.config, String::new());
    let mut item = |name: &str, value: &dyn Display| lines += &format!("MASH.S{name}={value}\n");
    item("", &1);
    item(".VERSION", &SPEC_VERSION);
    item(".ZONE.MAX_ZONES", &config.max_zones);
    item(".ZONE.ONE_PER_TYPE", &u8::from(config.one_zone_per_type));
    item(".COMM.WINDOW_SECONDS", &config.window_s);
    item(".COMM.BOUND", &1);
    item(".COMM.UNBOUND", &u8::from(config.allow_unbound));
    item(".COMM.PAIRING_REQUEST", &u8::from(config.allow_pairing_requests));
    item(".CERT.VALIDITY_DAYS", &(VALIDITY / DAY));
    item(".CERT.RENEWAL_WINDOW_DAYS", &(RENEWAL_WINDOW / DAY));
    item(".CERT.WARNING_DAYS", &WARNING_DAYS);
    item(".CERT.GRACE_PERIOD_DAYS", &config.grace_days);
    item(".CERT.SUPPORTS_IN_SESSION_RENEWAL", &1);
    item(".STORE.SECURE_ELEMENT", &0);
    item(".STORE.ENCRYPTED_KEYS", &1);
    item(".QR.GENERATED_AT", &state.identity.code_origin.name());
    item(".QR.DISPLAY_CAPABLE", &1);
    item(".QR.REGENERATE_ON_RESET", &1);
    item(".D2D.SUPPORTS_PEER_VERIFY", &1);
    item(".D2D.PUBLISHES_ZONE_ID", &1);
    for endpoint in 0..=config.endpoints.len() as u8 {
        for feature in model::features(state, endpoint).unwrap_or_default() {
            let view = View { zone: ZoneId::of(&[]), endpoint, feature };
            let prefix = format!(".E{endpoint:02X}.{}", code(feature));
            item(&prefix, &1);
            for id in view.all(state).iter().filter_map(|(key, _)| key.as_int::<u8>()) {
                item(&format!("{prefix}.A{id:02X}"), &1);
            }
            for command in view.commands(state) {
                item(&format!("{prefix}.C{command:02X}.Rsp"), &1);
            }
        }
    }
    lines
}

fn code(feature: u8) -> String {
    match feature {
        feature::DEVICE_INFO => "INFO".into(),
        feature::STATUS => "STAT".into(),
        feature::ELECTRICAL => "ELEC".into(),
        feature::MEASUREMENT => "MEAS".into(),
        feature::ENERGY_CONTROL => "CTRL".into(),
        feature::CHARGING_SESSION => "CHRG".into(),
        feature::TARIFF => "TAR".into(),
        feature::SIGNALS => "SIG".into(),
        feature::PLAN => "PLAN".into(),
        feature::TEST_CONTROL => "TCTRL".into(),
        other => format!("F{other:02X}"),
    }
}
