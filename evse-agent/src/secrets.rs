//! Passwords and keys that a user gives (as an argument, at a prompt or on standard input), or must not see.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal, Write};
use std::str::FromStr;

use mme::{Header, MmType, ParseHexError, SecurityLevel};
use nix::sys::termios::{LocalFlags, SetArg, tcgetattr, tcsetattr};
use zeroize::Zeroizing;

use crate::{Context, Failure};

/// The lengths that HomePlug allows.
const SHORTEST_PASSWORD: usize = 12;
const LONGEST_PASSWORD: usize = 64;
const FEWEST_DISTINCT_CHARACTERS: usize = 6;
const MAX_INPUT_BYTES: usize = 4096;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Level {
    /// Simple Connect: the key may also travel at the push of a button
    #[value(name = "0", alias = "simple-connect")]
    SimpleConnect,
    /// Secure: the key travels only by password
    #[value(name = "1", alias = "secure")]
    Secure,
}

impl From<Level> for SecurityLevel {
    fn from(level: Level) -> Self {
        match level {
            Level::SimpleConnect => Self::SimpleConnect,
            Level::Secure => Self::Secure,
        }
    }
}

/// The password that was given, or else asked for. A weak one is used, with a warning.
pub(crate) fn password(given: Option<String>, name: &str) -> Result<Zeroizing<String>, Failure> {
    let password = obtain(given, name)?;
    if let Some(weakness) = weakness(&password) {
        log::warn!("the {name} {weakness}");
    }
    Ok(password)
}

/// The key in hex that was given, or else asked for.
pub(crate) fn key<K: FromStr<Err = ParseHexError>>(given: Option<String>, name: &str) -> Result<K, Failure> {
    obtain(given, name)?
        .parse()
        .map_err(|error| Failure::usage(format_args!("the {name} is no key: {error}")))
}

/// Blanks the key that a host gives its own modem: after a secure run, the only copy in clear.
pub(crate) fn blank_modem_key(frame: &mut [u8]) {
    if Header::parse(frame).is_ok_and(|header| header.mmtype == MmType::SET_KEY_REQ) {
        mme::blank_keys(frame);
    }
}

/// What was given, or else asked for.
pub(crate) fn obtain(given: Option<String>, name: &str) -> Result<Zeroizing<String>, Failure> {
    let secret = match given.filter(|text| text != "-") {
        Some(text) => Zeroizing::new(text),
        None if io::stdin().is_terminal() => {
            prompt(name).context(format_args!("cannot ask for the {name}"))?
        }
        None => read_piped(name)?,
    };
    if secret.is_empty() { Err(Failure::usage(format_args!("the {name} is empty"))) } else { Ok(secret) }
}

fn read_piped(name: &str) -> Result<Zeroizing<String>, Failure> {
    let refuse = |why: &dyn std::fmt::Display| {
        Failure::usage(format_args!("cannot read the {name} from standard input: {why}"))
    };
    let text =
        Zeroizing::new(textfile::read_from(io::stdin(), MAX_INPUT_BYTES).map_err(|error| refuse(&error))?);
    match text.trim_matches('\n') {
        line if line.contains('\n') => Err(refuse(&"there is more than one line")),
        line if line.contains(char::REPLACEMENT_CHARACTER) => Err(refuse(&"it is not in UTF-8")),
        line => Ok(Zeroizing::new(line.to_owned())),
    }
}

fn prompt(name: &str) -> io::Result<Zeroizing<String>> {
    let usual = tcgetattr(io::stdin())?;
    let mut hidden = usual.clone();
    hidden.local_flags = (usual.local_flags - LocalFlags::ECHO) | LocalFlags::ECHONL;
    tcsetattr(io::stdin(), SetArg::TCSANOW, &hidden)?;
    let mut line = Zeroizing::new(String::with_capacity(MAX_INPUT_BYTES));
    let read = write!(io::stderr(), "Type the {name}: ").and_then(|()| io::stdin().read_line(&mut line));
    tcsetattr(io::stdin(), SetArg::TCSANOW, &usual)?;
    read.map(|_| Zeroizing::new(line.trim_end_matches(['\r', '\n']).to_owned()))
}

fn weakness(password: &str) -> Option<String> {
    const ADVICE: &str = "`evse-agent key random password` makes a strong one";
    let length = password.chars().count();
    Some(if length < SHORTEST_PASSWORD {
        format!("is weak: it has fewer than {SHORTEST_PASSWORD} characters. {ADVICE}")
    } else if password.chars().collect::<BTreeSet<_>>().len() < FEWEST_DISTINCT_CHARACTERS {
        format!("is weak: it repeats a few characters. {ADVICE}")
    } else if password.chars().all(|character| character.is_ascii_digit()) && length < 2 * SHORTEST_PASSWORD {
        format!("is weak: it has only digits. {ADVICE}")
    } else if password.starts_with("HomePlugAV") {
        format!("is weak: devices leave the factory with it. {ADVICE}")
    } else if length > LONGEST_PASSWORD || !password.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        format!(
            "may not work on other devices, which take up to {LONGEST_PASSWORD} printable ASCII characters"
        )
    } else if password.trim() != password {
        "begins or ends with a space, which counts as part of it".to_owned()
    } else {
        return None;
    })
}

#[cfg(test)]
mod tests {
    use super::weakness;

    #[test]
    fn each_weakness_is_named() {
        for (password, hint) in [
            ("eleven char", "fewer than 12"),
            ("abcabcabcabcabc", "repeats"),
            ("123456789012", "only digits"),
            ("HomePlugAV0123", "factory"),
            ("mot de passe privé", "ASCII"),
            (&"0123456789abc".repeat(5), "up to 64"),
            ("a space at the end ", "space"),
        ] {
            assert!(weakness(password).is_some_and(|text| text.contains(hint)), "{password}");
        }
        assert_eq!(weakness("twelve chars"), None);
    }
}
