//! Keys and certificates made by the `openssl` program.

use std::process::Command;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};
use std::{format, fs, vec};
use std::{string::String, vec::Vec};

use tempfile::TempDir;

use crate::secure::{Certificate, Config, Credential, KeyKind, Policy, Role, SoftwareKey, Suite};

pub(super) const AUTHORITY: &str = "basicConstraints=critical,CA:TRUE keyUsage=critical,keyCertSign";
pub(super) const SIGNS: &str = "keyUsage=critical,digitalSignature";
pub(super) const SIGNS_AND_AGREES: &str = "keyUsage=critical,digitalSignature,keyAgreement";

/// A folder in which each `NAME` has a `NAME.key` and a `NAME.pem`. It begins with the P-256 `root`.
pub(super) struct Openssl(TempDir);

impl Openssl {
    pub(super) fn new() -> Self {
        let openssl = Self(TempDir::new().unwrap());
        openssl.certify("root", "/CN=root", None, AUTHORITY);
        openssl
    }

    /// Runs a command line whose arguments hold no spaces, and returns its output.
    pub(super) fn run(&self, arguments: &str) -> Vec<u8> {
        let mut command = Command::new("openssl");
        command.args(arguments.split_whitespace()).current_dir(&self.0).env("OPENSSL_CONF", "/dev/null");
        let output = command.output().expect("these tests need the openssl program");
        assert!(output.status.success(), "openssl {arguments}: {}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }

    /// Runs `openssl cms` from DER to DER.
    pub(super) fn cms(&self, arguments: &str, input: &[u8]) -> Vec<u8> {
        self.write("input", input);
        self.run(&format!("cms -binary -inform DER -outform DER -in input {arguments}"))
    }

    pub(super) fn write(&self, file: &str, content: &[u8]) {
        fs::write(self.0.path().join(file), content).unwrap();
    }

    pub(super) fn read(&self, file: &str) -> Vec<u8> {
        fs::read(self.0.path().join(file)).unwrap()
    }

    /// Gives `name` one of the keys in `keys/`.
    pub(super) fn use_key(&self, name: &str, fixture: &str) {
        let path = format!("{}/src/secure/tests/keys/{fixture}.pem", env!("CARGO_MANIFEST_DIR"));
        self.write(&format!("{name}.key"), &fs::read(path).unwrap());
    }

    /// Issues a certificate for 30 days. A name that has no key gets a P-256 one.
    pub(super) fn certify(&self, name: &str, subject: &str, issuer: Option<&str>, extensions: &str) {
        let key = match self.0.path().join(format!("{name}.key")).exists() {
            true => "-key",
            false => "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout",
        };
        let issuer = issuer.map(|it| format!("-CA {it}.pem -CAkey {it}.key")).unwrap_or_default();
        let extensions: String = extensions.split_whitespace().map(|it| format!(" -addext {it}")).collect();
        self.run(&format!(
            "req -x509 {key} {name}.key -subj {subject} {issuer} {extensions} -out {name}.pem"
        ));
    }

    pub(super) fn certificates(&self, names: &[&str]) -> Vec<Certificate> {
        names
            .iter()
            .flat_map(|name| Certificate::read_all(&self.read(&format!("{name}.pem"))).unwrap())
            .collect()
    }

    /// The first name's key, with the certificates of all.
    pub(super) fn credential(&self, chain: &[&str]) -> Credential {
        let key = SoftwareKey::read(&self.read(&format!("{}.key", chain[0]))).unwrap();
        Credential::new(&self.certificates(chain), Arc::new(key)).unwrap()
    }

    pub(super) fn config(&self, role: Role, credentials: &[Credential]) -> Config {
        Config::new(role, &self.certificates(&["root"]), credentials, now)
            .unwrap()
            .with_policy(Policy::Required)
    }

    /// A station for one suite. Its certificates are named by [`name`].
    pub(super) fn station(&self, role: Role, suite: Suite) -> Config {
        let mut kinds = vec![suite.signing_key()];
        kinds.extend((role == Role::Car).then(|| suite.decrypting_key()));
        kinds.dedup();
        let credential = |&kind: &KeyKind| {
            let name = name(role, kind);
            if kind != KeyKind::P256 {
                self.use_key(&name, &name);
            }
            let usage = match (role, kind) {
                (Role::Car, KeyKind::P256) => SIGNS_AND_AGREES,
                (Role::Car, KeyKind::Rsa) => "keyUsage=critical,digitalSignature,keyEncipherment",
                _ => SIGNS,
            };
            self.certify(&name, &format!("/DC={}/CN={role}", role.attribute()), Some("root"), usage);
            self.credential(&[&name])
        };
        self.config(role, &kinds.iter().map(credential).collect::<Vec<_>>()).with_suites(&[suite]).unwrap()
    }
}

pub(super) fn name(role: Role, kind: KeyKind) -> String {
    format!("{kind}-{role}").to_lowercase()
}

pub(super) fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}
