//! File operations that survive a power cut, as steps that a test can stop between.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use zeroize::Zeroizing;

use crate::Error;
#[cfg(feature = "power-cut")]
use crate::power_cut::step;

/// Holds a file on its way in or out. The directory's lock allows only one at a time.
const SCRATCH: &str = ".scratch";

#[cfg(not(feature = "power-cut"))]
fn step(_dir: &Path) -> io::Result<()> {
    Ok(())
}

pub(crate) fn exists(path: &Path) -> Result<bool, Error> {
    path.try_exists().map_err(Error::io("read", path))
}

pub(crate) fn owner_only() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true).mode(0o600);
    options
}

/// Creates `dir` and its parents, owner-only, and syncs each new entry.
pub(crate) fn create_dir(dir: &Path) -> Result<(), Error> {
    if dir.is_dir() {
        return Ok(());
    }
    let parent = dir.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    if !parent.exists() && parent != dir {
        create_dir(parent)?;
    }
    let created = DirBuilder::new().recursive(true).mode(0o700).create(dir);
    created.and_then(|()| File::open(parent)?.sync_all()).map_err(Error::io("create the directory", dir))
}

pub(crate) fn read_at_most(path: &Path, limit: usize) -> io::Result<Zeroizing<Vec<u8>>> {
    let file = File::open(path)?;
    // Sized in advance, so that growing leaves no copy of a key behind.
    let size = usize::try_from(file.metadata()?.len()).map_or(limit, |size| size.min(limit));
    let mut content = Zeroizing::new(Vec::with_capacity(size));
    file.take(limit as u64).read_to_end(&mut content)?;
    Ok(content)
}

pub(crate) fn replace(dir: &Path, path: &Path, content: &[u8]) -> Result<(), Error> {
    let scratch = dir.join(SCRATCH);
    let steps = || {
        step(dir)?;
        let mut file = owner_only().truncate(true).open(&scratch)?;
        step(dir)?;
        file.write_all(content)?;
        step(dir)?;
        file.sync_all()?;
        step(dir)?;
        fs::rename(&scratch, path)?;
        sync_dir(dir)
    };
    steps().map_err(Error::io("write", path))
}

/// Takes the file out of sight first, so that a cut cannot leave a half-overwritten record.
pub(crate) fn erase(dir: &Path, path: &Path) -> Result<(), Error> {
    let steps = || {
        step(dir)?;
        fs::rename(path, dir.join(SCRATCH))?;
        sync_dir(dir)
    };
    steps().map_err(Error::io("erase", path))?;
    shred_scratch(dir)
}

pub(crate) fn shred_scratch(dir: &Path) -> Result<(), Error> {
    let scratch = dir.join(SCRATCH);
    let mut file = match OpenOptions::new().write(true).open(&scratch) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        opened => opened.map_err(Error::io("erase", &scratch))?,
    };
    let mut steps = || {
        step(dir)?;
        io::copy(&mut io::repeat(0).take(file.metadata()?.len()), &mut file)?;
        file.sync_all()?;
        step(dir)?;
        fs::remove_file(&scratch)
    };
    steps().map_err(Error::io("erase", &scratch))
}

pub(crate) fn sync_dir(dir: &Path) -> io::Result<()> {
    step(dir)?;
    File::open(dir)?.sync_all()
}
