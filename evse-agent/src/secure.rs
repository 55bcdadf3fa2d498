//! The `[secure]` section, and the files that it names.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use rand_core::Rng;
use serde::Deserialize;
use slac::secure::{self, Certificate, Credential, Role, SoftwareKey, Suite};
use zeroize::Zeroizing;

use crate::Failure;

/// Room for several hundred roots.
const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Section {
    policy: Policy,
    roots: Vec<PathBuf>,
    certificates: Vec<PathBuf>,
    keys: Vec<PathBuf>,
    suites: Option<Vec<SuiteName>>,
    unset_clock: UnsetClock,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Policy {
    Off,
    #[default]
    Preferred,
    Required,
}

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum UnsetClock {
    #[default]
    Estimate,
    Refuse,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct SuiteName(pub(crate) Suite);

impl TryFrom<String> for SuiteName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        Suite::from_name(&name).map(Self).ok_or_else(|| {
            let names: Vec<&str> = Suite::ALL.iter().map(|suite| suite.name()).collect();
            format!("unknown suite {name:?}; here you can write {}", names.join(", "))
        })
    }
}

impl Section {
    pub(crate) fn files(&self) -> impl Iterator<Item = &Path> {
        self.roots.iter().chain(&self.certificates).chain(&self.keys).map(PathBuf::as_path)
    }

    /// Reads and checks the files. `None` if the policy is `off`.
    pub(crate) fn load(&self) -> Result<Option<secure::Config>, Failure> {
        self.settings().map_err(|error| Failure::usage(format_args!("[secure]: {error}")))
    }

    fn settings(&self) -> Result<Option<secure::Config>, Failure> {
        let policy = match self.policy {
            Policy::Off => return Ok(None),
            Policy::Preferred => secure::Policy::Preferred,
            Policy::Required => secure::Policy::Required,
        };
        let unset_clock = match self.unset_clock {
            UnsetClock::Estimate => secure::UnsetClock::Estimate,
            UnsetClock::Refuse => secure::UnsetClock::Refuse,
        };
        let lists = [("roots", &self.roots), ("certificates", &self.certificates), ("keys", &self.keys)];
        if let Some((name, _)) = lists.iter().find(|(_, files)| files.is_empty()) {
            return Err(Failure::new(format_args!(
                "`{name}` must list at least one file; `evse-agent pki` makes a set for tests"
            )));
        }
        let mut config = station(Role::Charger, &self.roots, &self.certificates, &self.keys)?;
        if let Some(names) = &self.suites {
            config = config.with_suites(&names.iter().map(|name| name.0).collect::<Vec<_>>())?;
        }
        if !config.suites().any(|suite| suite == Suite::DsaRsaAes128) {
            log::warn!(
                "[secure]: the suite {}, which Green PHY makes mandatory, is not in use; a car that knows no other cannot use Secure SLAC here",
                Suite::DsaRsaAes128.name()
            );
        }
        Ok(Some(config.with_policy(policy).with_unset_clock(unset_clock)))
    }
}

/// Pairs each key with its certificate, wherever in the files that is.
pub(crate) fn station(
    role: Role,
    roots: &[PathBuf],
    certificates: &[PathBuf],
    keys: &[PathBuf],
) -> Result<secure::Config, Failure> {
    let (roots, certificates) = (read_certificates(roots)?, read_certificates(certificates)?);
    let credential = |path: &PathBuf| {
        let credential =
            read(path, |file| Credential::new(&certificates, Arc::new(SoftwareKey::read(file)?)))?;
        warn_of_weaknesses(role, path, credential.certificate());
        Ok(credential)
    };
    let credentials = keys.iter().map(credential).collect::<Result<Vec<_>, Failure>>()?;
    Ok(secure::Config::new(role, &roots, &credentials, unix_time)?)
}

pub(crate) fn seed() -> Result<Zeroizing<[u8; 32]>, Failure> {
    let mut seed = Zeroizing::new([0; 32]);
    crate::key_generator()?.fill_bytes(seed.as_mut());
    Ok(seed)
}

pub(crate) fn unix_time() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// None of these stops the agent: a charger that is down helps no driver, and the clock may yet be set.
fn warn_of_weaknesses(role: Role, key: &Path, certificate: &Certificate) {
    let (name, validity, now) = (key.display(), certificate.validity(), unix_time());
    if key.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0) {
        log::warn!("{name}: every user can read this private key; run `chmod o-r` on it");
    }
    if role == Role::Charger && certificate.evse_id().is_none() {
        log::warn!(
            "{name}: this key's certificate has no EVSE_ID, which Green PHY requires; put it in the subject's UID"
        );
    }
    if now < *validity.start() {
        log::warn!("{name}: the clock is behind the start of this key's certificate, and counts as not set");
    } else if now > *validity.end() {
        log::warn!("{name}: this key's certificate has expired, so peers will refuse it");
    }
}

fn read_certificates(paths: &[PathBuf]) -> Result<Vec<Certificate>, Failure> {
    let files = paths.iter().map(|path| read(path, Certificate::read_all));
    Ok(files.collect::<Result<Vec<_>, _>>()?.concat())
}

fn read<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, secure::Error>) -> Result<T, Failure> {
    let name = path.display();
    let file =
        read_bytes(path).map_err(|error| Failure::usage(format_args!("cannot read {name}: {error}")))?;
    parse(&file).map_err(|error| Failure::usage(format_args!("{name}: {error}")))
}

fn read_bytes(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    // Room for any key, so that none is left behind in a buffer that had to grow.
    let mut bytes = Zeroizing::new(Vec::with_capacity(16 << 10));
    if File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("larger than the limit of {MAX_FILE_BYTES} bytes")));
    }
    Ok(bytes)
}
