//! Where a store's files lie.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use rustix::fs::{Access, FlockOperation, access, flock};
use rustix::io::Errno;
use zeroize::Zeroizing;

use crate::{Error, disk};

/// The file operations of a store. Each change is atomic, and on the medium when it returns.
pub(crate) trait Medium:
    std::fmt::Debug + Send + Sync + std::panic::RefUnwindSafe + std::panic::UnwindSafe
{
    fn file_names(&self) -> io::Result<Vec<String>>;
    fn read(&self, path: &Path, limit: usize) -> io::Result<Zeroizing<Vec<u8>>>;
    fn exists(&self, path: &Path) -> Result<bool, Error>;
    fn replace(&self, path: &Path, content: &[u8]) -> Result<(), Error>;
    fn erase(&self, path: &Path) -> Result<(), Error>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    /// Completes a change that failed half-way.
    fn sync(&self) -> io::Result<()>;
    fn is_writable(&self) -> bool;

    fn is_simulated(&self) -> bool {
        false
    }
}

/// A real directory, locked until dropped.
#[derive(Debug)]
pub(crate) struct Directory {
    path: PathBuf,
    lock: File,
}

impl Directory {
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        disk::create_dir(path)?;
        let lock_file = path.join(".lock");
        // A lock needs no write access, so a read-only disk can still be read.
        let lock =
            disk::owner_only().open(&lock_file).or_else(|error| File::open(&lock_file).map_err(|_| error));
        let lock = lock.map_err(Error::io("lock", path))?;
        flock(&lock, FlockOperation::NonBlockingLockExclusive).map_err(|errno| match errno {
            Errno::WOULDBLOCK => Error::Locked(path.into()),
            errno => Error::io("lock", path)(errno.into()),
        })?;
        let directory = Self { path: path.into(), lock };
        match disk::shred_scratch(path) {
            // What an interrupted write left is sealed, and can wait for a disk that takes writes.
            Err(Error::Io { cause, .. })
                if cause.kind() == ErrorKind::StorageFull || !directory.is_writable() => {}
            outcome => outcome?,
        }
        Ok(directory)
    }
}

impl Medium for Directory {
    fn file_names(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn read(&self, path: &Path, limit: usize) -> io::Result<Zeroizing<Vec<u8>>> {
        disk::read_at_most(path, limit)
    }

    fn exists(&self, path: &Path) -> Result<bool, Error> {
        disk::exists(path)
    }

    fn replace(&self, path: &Path, content: &[u8]) -> Result<(), Error> {
        disk::replace(&self.path, path, content)
    }

    fn erase(&self, path: &Path) -> Result<(), Error> {
        disk::erase(&self.path, path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)?;
        self.sync()
    }

    fn sync(&self) -> io::Result<()> {
        disk::sync_dir(&self.path)
    }

    fn is_writable(&self) -> bool {
        access(&self.path, Access::WRITE_OK).is_ok()
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // Closing is not enough while a child process, between fork and exec, shares the descriptor.
        let _ = flock(&self.lock, FlockOperation::Unlock);
    }
}
