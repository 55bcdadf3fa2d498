//! Values as people type them, in cases and on the command line. No part of the stable API.

use std::time::Duration;

use sim::ModemFault;

/// How unlike a known word may be and still be suggested, on the Jaro-Winkler scale.
const LEAST_LIKENESS: f64 = 0.75;
const MODEM_FAULTS: [&str; 9] = [
    "restart=TIME",
    "hang=TIME",
    "slow=TIME",
    "miss-keys=COUNT",
    "refuse-keys=COUNT",
    "deny-link=COUNT",
    "bootloader",
    "no-profiles",
    "no-link",
];

/// Reads a time with its unit, such as `200ms`, `1.5 s` or `2min`.
pub fn duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(&text.trim().to_lowercase())
        .map_err(|_| format!("`{text}` is not a time; write it with its unit, as in 200ms, 1.5s or 2min"))
}

/// Reads a percentage, such as `20%` or `2.5`, as a share from 0 to 1.
pub fn share(text: &str) -> Result<f64, String> {
    let number = text.trim().strip_suffix('%');
    match number.unwrap_or(text).trim().parse::<f64>() {
        Ok(percent) if number.is_none() && 0.0 < percent && percent < 1.0 => {
            Err(format!("`{text}` could be {percent}% or {}%; write the sign", (percent * 1e4).round() / 1e2))
        }
        Ok(percent) if (0.0..=100.0).contains(&percent) => Ok(percent / 100.0),
        _ => Err(format!("`{text}` is not a share from 0% to 100%")),
    }
}

/// Reads a modem's fault, such as `refuse-keys=2`, `restart=1s` or `no-link`.
pub fn modem_fault(text: &str) -> Result<ModemFault, String> {
    let (name, amount) = text.split_once('=').map_or((text, None), |(name, amount)| (name, Some(amount)));
    let name = name.trim().replace('_', "-");
    let time = || duration(amount.ok_or_else(|| format!("say for how long, as in {name}=1s"))?);
    let count = || {
        let count = amount.and_then(|amount| amount.trim().parse().ok());
        count.ok_or_else(|| format!("say how often, up to 255, as in {name}=2"))
    };
    let bare = |fault| amount.map_or(Ok(fault), |_| Err(format!("{name} takes no amount")));
    match name.as_str() {
        "restart" => time().map(ModemFault::Restart),
        "hang" => time().map(ModemFault::Hang),
        "slow" => time().map(ModemFault::Slow),
        "miss-keys" => count().map(ModemFault::MissKeys),
        "refuse-keys" => count().map(ModemFault::RefuseKeys),
        "deny-link" => count().map(ModemFault::DenyLink),
        "bootloader" => bare(ModemFault::Bootloader),
        "no-profiles" => bare(ModemFault::NoProfiles),
        "no-link" => bare(ModemFault::NoLink),
        _ => Err(unknown("modem fault", &name, MODEM_FAULTS)),
    }
}

/// Says that `typed` is no known `kind`, and what was probably meant.
pub fn unknown<'a>(kind: &str, typed: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let plain = |word: &str| word.to_lowercase().trim_start_matches("cm_").to_owned();
    let likeness = |word: &str| strsim::jaro_winkler(&plain(typed), &plain(word));
    let nearest = known.iter().max_by(|one, other| likeness(one).total_cmp(&likeness(other)));
    match nearest.filter(|word| likeness(word) >= LEAST_LIKENESS) {
        Some(word) => format!("unknown {kind} `{typed}`; did you mean `{word}`?"),
        None => format!("unknown {kind} `{typed}`; here you can write {}", known.join(", ")),
    }
}

/// A time for people: `0.4 ms`, `312 ms`, `1.25 s`.
pub(crate) fn span(time: Duration) -> String {
    let millis = time.as_secs_f64() * 1e3;
    match time.as_millis() {
        ..1000 => format!("{} ms", (millis * 10.0).round() / 10.0),
        _ => format!("{} s", millis.round() / 1e3),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_need_a_unit() {
        for (text, millis) in [("5s", 5000), ("1.5 s", 1500), ("200MS", 200), ("2min", 120_000)] {
            assert_eq!(duration(text), Ok(Duration::from_millis(millis)));
        }
        for text in ["5", "-1s", "1,5s", ""] {
            assert!(duration(text).unwrap_err().contains("with its unit"), "{text}");
        }
    }

    #[test]
    fn a_bare_fraction_is_not_guessed_at() {
        assert_eq!([share("20%"), share("20"), share("0.5 %")], [Ok(0.2), Ok(0.2), Ok(0.005)]);
        assert_eq!(share("0.2").unwrap_err(), "`0.2` could be 0.2% or 20%; write the sign");
        assert!(share("101%").is_err() && share("NaN").is_err());
    }

    #[test]
    fn faults_say_what_they_lack() {
        assert_eq!(modem_fault("refuse_keys=2"), Ok(ModemFault::RefuseKeys(2)));
        assert_eq!(modem_fault("hang").unwrap_err(), "say for how long, as in hang=1s");
        assert!(modem_fault("restrat=1s").unwrap_err().ends_with("did you mean `restart=TIME`?"));
    }
}
