//! `evse-agent pki`.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use slac::secure::{self, Certificate, KeyKind, Role, SoftwareKey, Suite, TestPki};
use zeroize::Zeroizing;

use crate::secure::{SuiteName, seed, station, unix_time};
use crate::{Context, Failure, Outcome};

const DAY: u64 = 24 * 60 * 60;
const CONFIG_FILE: &str = "charger.toml";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder to write to. No file in it is replaced
    #[arg(default_value = "pki")]
    dir: PathBuf,
    /// Make keys for this suite only; may be repeated [default: all]
    #[arg(long, value_parser = PossibleValuesParser::new(Suite::ALL.iter().map(|suite| suite.name())).try_map(SuiteName::try_from))]
    suite: Vec<SuiteName>,
    /// How long the charger's and the car's certificates last
    #[arg(long, default_value_t = 365, value_parser = clap::value_parser!(u64).range(1..=7300))]
    days: u64,
    /// The EVSE_ID in the charger's certificates, such as 'DE*ABC*E1234' [default: ZZ00000]
    #[arg(long, value_name = "ID", value_parser = parse_evse_id)]
    evse_id: Option<String>,
}

/// ISO 15118-2 allows 7 to 37 characters.
fn parse_evse_id(text: &str) -> Result<String, &'static str> {
    let is_valid = (7..=37).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'*');
    if is_valid { Ok(text.into()) } else { Err("an EVSE_ID has 7 to 37 letters, digits and asterisks") }
}

struct NewFile {
    path: PathBuf,
    content: Zeroizing<String>,
    mode: u32,
}

pub(crate) fn run(args: Args) -> Outcome {
    let dir = std::path::absolute(&args.dir).context(format_args!("cannot use {}", args.dir.display()))?;
    let chosen: Vec<Suite> = args.suite.iter().map(|name| name.0).collect();
    let suites = if chosen.is_empty() { Suite::ALL } else { &chosen };

    let now = unix_time();
    let mut pki = TestPki::from_entropy(*seed()?, now)?;
    if let Some(evse_id) = &args.evse_id {
        pki.set_evse_id(evse_id);
    }
    let mut files = Vec::from(pair(&dir.join("root"), pki.root(), pki.root_key()));
    for role in [Role::Charger, Role::Car] {
        for kind in role.key_kinds(suites) {
            // Yesterday, so that a peer whose clock is a little behind accepts it.
            let validity = now.saturating_sub(DAY)..=now + args.days * DAY;
            let (certificate, key) = pki.issue(role, &format!("Test {role}"), kind, validity)?;
            files.extend(pair(&stem(&dir, role, kind), &certificate, &key));
        }
    }
    files.push(NewFile { path: dir.join(CONFIG_FILE), content: section(&dir, suites)?.into(), mode: 0o644 });
    write_all(&dir, &files)?;

    let (mut out, dir) = (std::io::stdout().lock(), args.dir.display());
    for file in &files {
        writeln!(out, "{}", args.dir.join(file.path.file_name().unwrap_or_default()).display())?;
    }
    writeln!(out, "\nThese are for tests and benches. To use them:")?;
    writeln!(out, "  evse-agent run --config {} --interface IF", args.dir.join(CONFIG_FILE).display())?;
    writeln!(out, "  evse-agent sim --secure {dir} --interface FAR_END")?;
    Ok(())
}

/// The car whose files [`run`] has written to `dir`.
pub(crate) fn load_car(dir: &Path) -> Result<secure::Config, Failure> {
    let stems = Role::Car.key_kinds(Suite::ALL).into_iter().map(|kind| stem(dir, Role::Car, kind));
    let stems: Vec<PathBuf> = stems.filter(|stem| stem.with_extension("key").exists()).collect();
    if stems.is_empty() {
        let dir = dir.display();
        return Err(Failure::usage(format_args!(
            "{dir} holds no car.key; make one with `evse-agent pki {dir}`"
        )));
    }
    let [certificates, keys] = ["pem", "key"]
        .map(|extension| stems.iter().map(|stem| stem.with_extension(extension)).collect::<Vec<_>>());
    station(Role::Car, &[dir.join("root.pem")], &certificates, &keys)
}

fn stem(dir: &Path, role: Role, kind: KeyKind) -> PathBuf {
    dir.join(match kind {
        KeyKind::P256 => role.to_string(),
        _ => format!("{role}-{kind}").to_lowercase(),
    })
}

fn pair(stem: &Path, certificate: &Certificate, key: &SoftwareKey) -> [NewFile; 2] {
    [
        NewFile { path: stem.with_extension("pem"), content: certificate.to_pem().into(), mode: 0o644 },
        NewFile { path: stem.with_extension("key"), content: key.to_pem(), mode: 0o600 },
    ]
}

fn section(dir: &Path, suites: &[Suite]) -> Result<String, Failure> {
    let files = |extension| -> Vec<PathBuf> {
        let kinds = Role::Charger.key_kinds(suites).into_iter();
        kinds.map(|kind| stem(dir, Role::Charger, kind).with_extension(extension)).collect()
    };
    let mut text = String::from("[secure]\npolicy = \"preferred\"\n");
    for (key, paths) in
        [("roots", vec![dir.join("root.pem")]), ("certificates", files("pem")), ("keys", files("key"))]
    {
        // A JSON array of strings is one in TOML too.
        text +=
            &format!("{key} = {}\n", serde_json::to_string_pretty(&paths).context("cannot name the folder")?);
    }
    Ok(text)
}

/// Writes all of the files or none, since half a set would not match its root.
fn write_all(dir: &Path, files: &[NewFile]) -> Outcome {
    if let Some(file) = files.iter().find(|file| file.path.symlink_metadata().is_ok()) {
        let name = file.path.display();
        return Err(Failure::new(format_args!(
            "{name} exists already; nothing was written. Choose another folder"
        )));
    }
    fs::create_dir_all(dir).context(format_args!("cannot create {}", dir.display()))?;
    let mut created = Vec::new();
    let outcome = files.iter().try_for_each(|file| {
        let opened = OpenOptions::new().write(true).create_new(true).mode(file.mode).open(&file.path);
        let opened = opened.inspect(|_| created.push(&file.path));
        let written = opened.and_then(|mut it| it.write_all(file.content.as_bytes()));
        written.context(format_args!("cannot write {}", file.path.display()))
    });
    if outcome.is_err() {
        created.iter().for_each(|path| drop(fs::remove_file(path)));
    }
    outcome
}
