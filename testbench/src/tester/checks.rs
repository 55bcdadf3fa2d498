//! What a report and a key must hold beyond fixed values.

use mme::{ATTEN_GROUPS, SecurityLevel};

use super::car::Car;
use super::rig::Stop;
use crate::case::step::Check;
use crate::layout::REPORT;

/// A mean in whole dB may be rounded either way.
const ROUNDING_DB: f64 = 1.0;
const LINE_TOLERANCE_DB: f64 = 3.0;

/// `about` names the message and its time.
pub(super) fn apply(check: Check, frame: &[u8], car: &Car, offset_db: i8, about: &str) -> Result<(), Stop> {
    let wrong = |reason| Err(Stop::wrong(reason));
    match (check, &car.key) {
        (Check::Measured, _) => is_measured(frame, car, offset_db, about),
        (Check::FollowsLine, _) => follows_line(frame, car, about),
        (Check::SameKey, Some((key, _))) if car.earlier_key.as_ref() != Some(key) => {
            wrong(format!("Expected the same key as before in the {about}; it has another."))
        }
        (Check::StrongKey, Some((key, _))) if is_weak(key.expose()) => wrong(format!(
            "Expected 16 random bytes as the key in the {about}; it has only letters and digits, or few different bytes."
        )),
        (Check::StrongKey, Some((key, nid))) if key.nid(SecurityLevel::SimpleConnect) != *nid => {
            let derived = key.nid(SecurityLevel::SimpleConnect);
            wrong(format!("Expected the NID {derived}, derived from the key, in the {about}; it has {nid}."))
        }
        (Check::SameKey | Check::StrongKey, _) => Ok(()),
    }
}

/// A random key is either with a chance below one in a billion.
fn is_weak(key: &[u8; 16]) -> bool {
    let different: std::collections::BTreeSet<&u8> = key.iter().collect();
    key.iter().all(u8::is_ascii_alphanumeric) || different.len() < 8
}

fn is_measured(frame: &[u8], car: &Car, offset_db: i8, about: &str) -> Result<(), Stop> {
    let stated = REPORT.get(frame, "num_sounds").map_or(0, |count| count[0]);
    if u32::from(stated) != car.profiles {
        let reason = format!(
            "Expected num_sounds {} in the {about}, as its modem measured; it has {stated}.",
            car.profiles
        );
        return Err(Stop::untimely(reason));
    }
    let groups = REPORT.get(frame, "groups").unwrap_or(&[0; ATTEN_GROUPS]);
    for (group, (reported, sum)) in (1..).zip(groups.iter().zip(car.profile_sums)) {
        let mean = (f64::from(sum) / f64::from(car.profiles.max(1)) + f64::from(offset_db)).clamp(0.0, 255.0);
        if (f64::from(*reported) - mean).abs() > ROUNDING_DB {
            return Err(Stop::untimely(format!(
                "Expected the measured attenuation in the {about}: {mean:.1} dB in group {group}, the mean of the \
                 modem's profiles; it has {reported} dB. Declare a calibration with --attenuation-offset."
            )));
        }
    }
    Ok(())
}

fn follows_line(frame: &[u8], car: &Car, about: &str) -> Result<(), Stop> {
    let no_earlier =
        || Stop::inconclusive("The case compares a report with an earlier one that it never read.".into());
    let (earlier_mean, earlier_line) = car.last_report.ok_or_else(no_earlier)?;
    let wanted = f64::from(car.role.attenuation_db) - f64::from(earlier_line);
    let change = mean_db(frame) - earlier_mean;
    if (change - wanted).abs() > LINE_TOLERANCE_DB {
        return Err(Stop::wrong(format!(
            "Expected the mean attenuation in the {about} to change by {wanted} dB, as the line's did; it changed by {change:.1} dB."
        )));
    }
    Ok(())
}

pub(super) fn mean_db(report: &[u8]) -> f64 {
    let groups = REPORT.get(report, "groups").unwrap_or_default();
    groups.iter().copied().map(f64::from).sum::<f64>() / ATTEN_GROUPS as f64
}

/// Whether `output` has the key as it is, or in hex with any case and separators.
pub(super) fn shows_key(output: &[u8], key: &[u8; 16]) -> bool {
    let text = String::from_utf8_lossy(output).to_ascii_lowercase().replace("0x", "");
    let digits: String = text.chars().filter(char::is_ascii_hexdigit).collect();
    let python = format!("b'{}'", key.escape_ascii()).to_ascii_lowercase();
    digits.contains(&hex::encode(key))
        || text.contains(&python)
        || output.windows(key.len()).any(|bytes| bytes == key)
}
