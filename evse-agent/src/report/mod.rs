//! Events and status as people and programs read them.

mod event;
mod status;

pub(crate) use event::{
    asking_sentence, dropped_notice, json_line, limit_notices, text_line, text_line_from_json,
};
#[cfg(feature = "http")]
pub(crate) use status::connector_facts;
pub(crate) use status::{status_json, status_text};
pub(crate) use textfile::printable;

/// The mean to a hundredth of a decibel, which prints without binary noise.
pub(crate) fn mean_db(attenuation: &slac::Attenuation) -> f64 {
    (f64::from(attenuation.mean_db()) * 100.0).round() / 100.0
}
