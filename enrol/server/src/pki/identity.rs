//! What a device gets in the factory.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use enrol::DeviceCode;
use rcgen::ExtendedKeyUsagePurpose::ClientAuth;

use super::{Authority, certify, leaf};
use crate::output;

/// The last second of 9999, which RFC 5280 sets aside for certificates that last as long as their device.
pub(super) const NO_EXPIRY: i64 = 253_402_300_799;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Device codes, such as ACME-WB11-000123
    #[arg(value_name = "DEVICE", required = true)]
    devices: Vec<DeviceCode>,
    /// The manufacturer's CA certificate. Its key lies beside it, with the ending .key
    #[arg(long, value_name = "FILE")]
    ca: PathBuf,
    /// Where to put DEVICE.pem and DEVICE.key
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

pub(crate) fn run(Options { devices, ca, out }: &Options) -> Result<()> {
    let ca = Authority::load(ca)?;
    for device in devices {
        output::line(format_args!("made {}", make(&ca, device, out)?.display()))?;
    }
    Ok(())
}

/// Returns the certificate's path. The key lies beside it.
pub(crate) fn make(ca: &Authority, device: &DeviceCode, out: &Path) -> Result<PathBuf> {
    let path = out.join(format!("{device}.pem"));
    ensure!(!path.exists(), "{} exists already and was left as it is", path.display());
    certify(&path, leaf(device.as_str(), NO_EXPIRY, &[ClientAuth])?, Some(ca))?;
    Ok(path)
}
