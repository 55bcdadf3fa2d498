//! Values that people type.

use std::time::Duration;

use enrol::DeviceCode;

pub(crate) const DAY: i64 = 86_400;
const MAX_OPERATOR_BYTES: usize = 40;
const LONGEST: Duration = Duration::from_secs(3650 * DAY as u64);

/// In lower case, and safe as a folder's name.
pub(crate) fn operator(text: &str) -> Result<String, String> {
    let is_plain = text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if is_plain && text.len() <= MAX_OPERATOR_BYTES {
        return Ok(text.to_ascii_lowercase());
    }
    Err(format!(
        "{:?} is no operator's name: write 1 to {MAX_OPERATOR_BYTES} letters, digits, '-', '_' and '.'",
        enrol::internal::excerpt(text)
    ))
}

/// What a manufacturer's device codes start with, in upper case.
pub(crate) fn manufacturer(text: &str) -> Result<String, String> {
    match format!("{text}-1").parse::<DeviceCode>() {
        Ok(_) => Ok(text.to_ascii_uppercase()),
        Err(_) => Err("write the start of its device codes, such as ACME or ACME-WB11".into()),
    }
}

pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let (count, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let units = [("ms", 1), ("", 1000), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
    let unit = units.into_iter().find(|(name, _)| *name == unit);
    (count.parse::<u64>().ok().zip(unit))
        .map(|(count, (_, milliseconds))| Duration::from_millis(count.saturating_mul(milliseconds)))
        .filter(|duration| !duration.is_zero() && *duration <= LONGEST)
        .ok_or_else(|| "write a whole number with ms, s, m, h or d, from 1ms to 3650d".into())
}

/// A duration in whole seconds, rounded up.
pub(crate) fn seconds(text: &str) -> Result<i64, String> {
    duration(text).map(|duration| duration.as_millis().div_ceil(1000) as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_have_units_and_bounds() {
        assert_eq!(["1ms", "90", "5m", "3650d"].map(seconds), [Ok(1), Ok(90), Ok(300), Ok(3650 * DAY)]);
        for typed in ["", "0", "-1s", "1.5h", "1y", "3651d", "99999999999999999d", "é"] {
            assert!(duration(typed).is_err(), "{typed:?}");
        }
    }

    #[test]
    fn no_name_leads_out_of_a_folder() {
        for typed in ["", "..", "a/b", "/a", "-a", "a b"] {
            assert!(operator(typed).is_err() && manufacturer(typed).is_err(), "{typed:?}");
        }
    }
}
