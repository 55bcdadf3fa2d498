//! The files in a server's folder, and writing them whole.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};

pub(crate) const ROOT: &str = "root.pem";
pub(crate) const SERVER_CERTIFICATE: &str = "server.pem";
pub(crate) const SERVER_KEY: &str = "server.key";
pub(crate) const LICENCE_CA: &str = "licence-ca.pem";
pub(crate) const LICENCE_CA_KEY: &str = "licence-ca.key";
pub(crate) const CRL: &str = "licences.crl";
/// A service's copy of the newest CRL that it has seen.
pub(crate) const CRL_IN_FORCE: &str = "in-force.crl";

pub(crate) const PUBLIC: u32 = 0o644;
pub(crate) const SECRET: u32 = 0o600;

/// A power cut leaves the old content or the new.
pub(crate) fn write(path: &Path, content: &str, mode: u32) -> Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let steps = || {
        fs::create_dir_all(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(content.as_bytes())?;
        file.as_file().set_permissions(Permissions::from_mode(mode))?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        File::open(folder)?.sync_all()
    };
    steps().with_context(|| format!("cannot write {}", path.display()))
}
