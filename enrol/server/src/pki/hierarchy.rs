//! The certificates of all parties, in one folder for each machine and one for the safe.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::{DirBuilderExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use enrol::internal::unix_time;
use rcgen::CertificateParams;
use rcgen::ExtendedKeyUsagePurpose::{self, ClientAuth, ServerAuth};
use rustls::pki_types::ServerName;

use super::identity::NO_EXPIRY;
use super::{Authority, ca, certify, leaf};
use crate::values::{self, DAY};
use crate::{files, output};

const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];
const CA_YEARS: i64 = 50;
const SERVER_YEARS: i64 = 5;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The folder to fill. Nothing in it is replaced
    pub(crate) dir: PathBuf,
    /// The names and IP addresses of the central party's server [default: loopback]
    #[arg(long, value_name = "HOST,...", value_delimiter = ',', value_parser = host)]
    pub(crate) central: Vec<String>,
    /// An operator, with the names and IP addresses of its servers [default: loopback]
    #[arg(long = "operator", value_name = "NAME[=HOST,...]", value_parser = operator)]
    pub(crate) operators: Vec<Operator>,
    /// A manufacturer, by the start of its device codes
    #[arg(long = "manufacturer", value_name = "CODE", value_parser = values::manufacturer)]
    pub(crate) manufacturers: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct Operator {
    pub(crate) name: String,
    pub(crate) hosts: Vec<String>,
}

fn host(text: &str) -> Result<String, String> {
    let host = text.trim().trim_start_matches('[').trim_end_matches(']').to_ascii_lowercase();
    match ServerName::try_from(host.as_str()) {
        Ok(_) => Ok(host),
        Err(_) => Err(format!("{text:?} is no host name or IP address; leave out the port")),
    }
}

fn operator(text: &str) -> Result<Operator, String> {
    let (name, hosts) = text.split_once('=').map_or((text, None), |(name, hosts)| (name, Some(hosts)));
    let hosts = hosts.into_iter().flat_map(|hosts| hosts.split(',')).map(host).collect::<Result<_, _>>()?;
    Ok(Operator { name: values::operator(name)?, hosts })
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let made = make(options)?;
    if made.is_empty() {
        return output::line("nothing is missing; to renew a certificate, remove it and keep its key");
    }
    made.iter().try_for_each(|path| output::line(format_args!("made {}", path.display())))
}

/// Returns the certificates that were missing.
pub(crate) fn make(options: &Options) -> Result<Vec<PathBuf>> {
    let dir = &options.dir;
    let offline = dir.join("offline");
    let (root, sub_ca) = (offline.join(files::ROOT), offline.join("sub-ca.pem"));
    ensure!(
        root.exists() || !dir.join(files::ROOT).exists(),
        "{} is missing: bring it back from the safe, since a new root would cut off every device",
        root.display()
    );
    (DirBuilder::new().recursive(true).create(dir))
        .and_then(|()| DirBuilder::new().recursive(true).mode(0o700).create(&offline))
        .with_context(|| format!("cannot make {}", offline.display()))?;

    let mut maker = Maker { made: Vec::new() };
    maker.certificate(&root, ca("Central party root CA", years(CA_YEARS), 2)?, None)?;
    maker.certificate(&sub_ca, ca("Central party sub-CA", years(CA_YEARS), 1)?, Some(&root))?;
    copy(&root, &dir.join(files::ROOT))?;
    let central = dir.join("central");
    maker.server(&central, "Central party", &options.central, &[ServerAuth], &sub_ca)?;
    copy(&root, &central.join(files::ROOT))?;

    for Operator { name, hosts } in &options.operators {
        let operator_ca = offline.join("operators").join(format!("{name}.pem"));
        maker.certificate(
            &operator_ca,
            ca(&format!("{name} server CA"), years(CA_YEARS), 0)?,
            Some(&sub_ca),
        )?;
        let [registration, service] =
            ["registration", "service"].map(|role| dir.join("operators").join(name).join(role));
        // The registration server is also a client, of the central party.
        maker.server(
            &registration,
            &format!("{name} registration"),
            hosts,
            &[ServerAuth, ClientAuth],
            &operator_ca,
        )?;
        maker.server(&service, &format!("{name} service"), hosts, &[ServerAuth], &operator_ca)?;
        [&registration, &service].iter().try_for_each(|dir| copy(&root, &dir.join(files::ROOT)))?;
        maker.licence_ca(name, &registration, &service)?;
    }
    for code in &options.manufacturers {
        let path = dir.join("manufacturers").join(code).join("ca.pem");
        maker.certificate(&path, ca(code, NO_EXPIRY, 1)?, None)?;
    }
    Ok(maker.made)
}

struct Maker {
    made: Vec<PathBuf>,
}

impl Maker {
    fn certificate(&mut self, path: &Path, params: CertificateParams, issuer: Option<&Path>) -> Result<()> {
        if !path.exists() {
            certify(path, params, issuer.map(Authority::load).transpose()?.as_ref())?;
            self.made.push(path.to_owned());
        }
        Ok(())
    }

    fn server(
        &mut self,
        dir: &Path,
        name: &str,
        hosts: &[String],
        uses: &[ExtendedKeyUsagePurpose],
        issuer: &Path,
    ) -> Result<()> {
        let hosts = if hosts.is_empty() { LOOPBACK.map(String::from).into() } else { hosts.to_vec() };
        let mut params = leaf(name, years(SERVER_YEARS), uses)?;
        params.subject_alt_names = CertificateParams::new(hosts)?.subject_alt_names;
        self.certificate(&dir.join(files::SERVER_CERTIFICATE), params, Some(issuer))
    }

    /// A root of its own: its key is online, and must not be able to certify a server.
    fn licence_ca(&mut self, operator: &str, registration: &Path, service: &Path) -> Result<()> {
        let path = registration.join(files::LICENCE_CA);
        self.certificate(&path, ca(&format!("{operator} licence CA"), years(CA_YEARS), 0)?, None)?;
        copy(&path, &service.join(files::LICENCE_CA))?;
        let (crl, link) = (registration.join(files::CRL), service.join(files::CRL));
        // Once licences exist, only the registration server knows what belongs on the list.
        if !crl.exists() && !registration.join("registration.db").exists() {
            files::write(&crl, &Authority::load(&path)?.crl(1, Vec::new())?, files::PUBLIC)?;
        }
        if link.symlink_metadata().is_err() {
            symlink(Path::new("../registration").join(files::CRL), &link)
                .with_context(|| format!("cannot make {}", link.display()))?;
        }
        Ok(())
    }
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    if to.exists() { Ok(()) } else { files::write(to, &fs::read_to_string(from)?, files::PUBLIC) }
}

fn years(count: i64) -> i64 {
    unix_time() + count * 365 * DAY
}
