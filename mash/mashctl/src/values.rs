//! Powers and durations as people type them.

use serde::{Deserialize, Serialize};

const LONGEST_DURATION_S: u32 = 86_400;
const MOST_MILLIWATTS: f64 = 1e12;
/// No device is limited to so few watts, so a bare number below this was probably meant in kW or A.
pub(crate) const FEWEST_LIKELY_WATTS: f64 = 100.0;

/// A limit, or none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Power {
    pub(crate) milliwatts: Option<i64>,
    /// It was a small whole number without a unit, and is taken as watts.
    pub(crate) is_doubtful: bool,
}

pub(crate) fn power(text: &str) -> Result<Power, String> {
    let lower = text.trim().to_ascii_lowercase();
    if lower == "none" {
        return Ok(Power { milliwatts: None, is_doubtful: false });
    }
    let (digits, scale) = match lower.strip_suffix("kw") {
        Some(digits) => (digits, 1e6),
        None => (lower.strip_suffix('w').unwrap_or(&lower), 1e3),
    };
    let number = digits.trim().parse::<f64>().unwrap_or(f64::NAN);
    let milliwatts =
        milliwatts(number * scale).ok_or("give watts from 0 up, as in 4200 or 4.2kW, or none")?;
    let is_doubtful = digits == lower && number > 0.0 && number < FEWEST_LIKELY_WATTS;
    if is_doubtful && digits.contains('.') {
        return Err(format!(
            "did you mean {digits}kW? A bare number is watts; write {digits}W if you meant that"
        ));
    }
    Ok(Power { milliwatts: Some(milliwatts), is_doubtful })
}

pub(crate) fn milliwatts(number: f64) -> Option<i64> {
    (0.0..=MOST_MILLIWATTS).contains(&number).then(|| number.round() as i64)
}

/// In seconds, from 0 to a day. A bare number is seconds.
pub(crate) fn delay(text: &str) -> Result<u32, String> {
    let seconds = text.trim().parse().ok().or_else(|| {
        let duration = humantime::parse_duration(text.trim()).ok()?;
        (duration.subsec_nanos() == 0).then_some(duration.as_secs())
    });
    (seconds.and_then(|seconds: u64| u32::try_from(seconds).ok()))
        .filter(|seconds| *seconds <= LONGEST_DURATION_S)
        .ok_or_else(|| "give whole seconds up to a day, as in 3600, 90min or 1h30m".into())
}

/// Like [`delay`], but not 0.
pub(crate) fn duration(text: &str) -> Result<u32, String> {
    match delay(text)? {
        0 => Err("give at least 1 s, or leave it out for no end".into()),
        seconds => Ok(seconds),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<(Option<i64>, bool), String> {
        power(text).map(|power| (power.milliwatts, power.is_doubtful))
    }

    #[test]
    fn power_is_read_with_or_without_a_unit() {
        for text in ["4200", "4200W", "4.2kW", "4.2 KW"] {
            assert_eq!(read(text), Ok((Some(4_200_000), false)), "{text}");
        }
        assert_eq!(read("0"), Ok((Some(0), false)));
        assert_eq!(read("None"), Ok((None, false)));
        for text in ["", "-1", "NaN", "inf", "4,2kW", "16A", "5mW", "1e30"] {
            assert!(read(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_small_bare_number_is_questioned() {
        assert!(read("4.2").unwrap_err().starts_with("did you mean 4.2kW?"));
        assert!(read("11.0").is_err());
        assert_eq!(read("11"), Ok((Some(11_000), true)));
        assert_eq!(read("4.2W"), Ok((Some(4200), false)));
    }

    #[test]
    fn a_duration_has_units_and_bounds() {
        for (text, seconds) in
            [("3600", 3600), ("1h", 3600), ("90min", 5400), ("1h30m", 5400), ("1.5h", 5400), ("1d", 86_400)]
        {
            assert_eq!(duration(text), Ok(seconds), "{text}");
        }
        for text in ["", "0", "0s", "-1", "25h", "1M", "500ms", "soon", "99999999999999999999h"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
