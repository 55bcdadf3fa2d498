//! Files that a user names as output. A slip of the name must not cost a configuration or a recording.

use std::fs::{File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

const SNIFFED_BYTES: u64 = 64;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Readers {
    Owner,
    All,
}

/// Replaces anything but text, since a power cut can leave an earlier recording in any state.
pub(crate) fn recording(path: &Path, readers: Readers) -> io::Result<File> {
    let start = start_of(path);
    if !start.is_empty() && start.iter().all(|byte| byte.is_ascii_whitespace() || !byte.is_ascii_control()) {
        return Err(io::Error::other("it holds text and no recording, so it is left as it is"));
    }
    create(path, readers)
}

/// Replaces only a page.
pub(crate) fn page(path: &Path, readers: Readers) -> io::Result<File> {
    if start_of(path).trim_ascii_start().first().is_some_and(|&byte| byte != b'<') {
        return Err(io::Error::other("it holds something other than a page, so it is left as it is"));
    }
    create(path, readers)
}

/// Replaces only an earlier report.
pub(crate) fn doctor_report(path: &Path) -> io::Result<File> {
    let start = start_of(path);
    if !start.is_empty() && !String::from_utf8_lossy(&start).contains("\"doctor_report\"") {
        return Err(io::Error::other("it holds something other than a report, so it is left as it is"));
    }
    create(path, Readers::All)
}

/// Nothing for a pipe or a device, which reading would disturb.
fn start_of(path: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    if path.is_file() {
        // If it cannot be read, creating it will say why.
        let _ = File::open(path).and_then(|file| file.take(SNIFFED_BYTES).read_to_end(&mut start));
    }
    start
}

fn create(path: &Path, readers: Readers) -> io::Result<File> {
    let mode = if readers == Readers::Owner { 0o600 } else { 0o666 };
    let file = File::options().write(true).create(true).truncate(true).mode(mode).open(path)?;
    // A file that was there before has kept its mode.
    if readers == Readers::Owner && file.metadata()?.is_file() {
        file.set_permissions(Permissions::from_mode(mode))?;
    }
    Ok(file)
}
