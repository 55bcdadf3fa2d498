use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;
use zeroize::Zeroizing;

use crate::{Error, StorageKey, disk, envelope};

/// The most that one record holds: 1 MiB.
pub const MAX_RECORD_BYTES: usize = 1 << 20;

const MAX_NAME_BYTES: usize = 128;
const SUFFIX: &str = ".sealed";

/// A directory of sealed records, locked against other users until dropped. Its calls block on the disk.
#[derive(Debug)]
pub struct Store {
    dir: PathBuf,
    key: StorageKey,
    lock: File,
    /// Whether the last change failed, and so may be visible without being on the disk.
    unsettled: Mutex<bool>,
}

impl Store {
    /// Opens `dir`, creating it owner-only if needed, and clears away what an interrupted write left.
    pub fn open(dir: impl Into<PathBuf>, key: &StorageKey) -> Result<Self, Error> {
        let dir = dir.into();
        disk::create_dir(&dir)?;
        let lock = disk::owner_only().open(dir.join(".lock")).map_err(Error::io("lock", &dir))?;
        flock(&lock, FlockOperation::NonBlockingLockExclusive).map_err(|errno| match errno {
            Errno::WOULDBLOCK => Error::Locked(dir.clone()),
            errno => Error::io("lock", &dir)(errno.into()),
        })?;
        let store = Self { dir, key: key.clone(), lock, unsettled: Mutex::new(false) };
        disk::shred_scratch(&store.dir)?;
        Ok(store)
    }

    /// The directory, for messages.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The names of all records, readable or not, in order.
    pub fn names(&self) -> Result<Vec<String>, Error> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.dir).map_err(Error::io("list", &self.dir))? {
            let file = entry.map_err(Error::io("list", &self.dir))?.file_name();
            let name = file.to_str().and_then(|file| file.strip_suffix(SUFFIX));
            names.extend(name.filter(|name| is_name(name)).map(str::to_owned));
        }
        names.sort();
        Ok(names)
    }

    /// The record's content, or `None` if there is no such record.
    pub fn read(&self, name: &str) -> Result<Option<Zeroizing<Vec<u8>>>, Error> {
        let _no_erasing_meanwhile = self.exclusive();
        self.unseal(name)
    }

    /// Stores `content` and returns once it is on the disk. Returns `false`, having written nothing, if the
    /// record already holds it. Fails as [`read`](Self::read) does rather than replace an unreadable record.
    pub fn write(&self, name: &str, content: &[u8]) -> Result<bool, Error> {
        if content.len() > MAX_RECORD_BYTES {
            return Err(Error::TooLarge(content.len()));
        }
        self.change(|| {
            if self.unseal(name)?.is_some_and(|stored| *stored == content) {
                return Ok(false);
            }
            let sealed = envelope::seal(&self.key, name, content)?;
            disk::replace(&self.dir, &self.path(name)?, &sealed).map(|()| true)
        })
    }

    /// Overwrites and removes the record, readable or not, and returns whether there was one. Flash memory
    /// may keep old blocks; those stay sealed.
    pub fn erase(&self, name: &str) -> Result<bool, Error> {
        let path = self.path(name)?;
        self.change(|| {
            if disk::exists(&path)? { disk::erase(&self.dir, &path).map(|()| true) } else { Ok(false) }
        })
    }

    fn change(&self, apply: impl FnOnce() -> Result<bool, Error>) -> Result<bool, Error> {
        let mut unsettled = self.exclusive();
        if std::mem::replace(&mut *unsettled, true) {
            disk::sync_dir(&self.dir).map_err(Error::io("write", &self.dir))?;
        }
        let changed = apply()?;
        *unsettled = false;
        Ok(changed)
    }

    fn exclusive(&self) -> MutexGuard<'_, bool> {
        self.unsettled.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn unseal(&self, name: &str) -> Result<Option<Zeroizing<Vec<u8>>>, Error> {
        let path = self.path(name)?;
        match disk::read_at_most(&path, MAX_RECORD_BYTES + envelope::OVERHEAD + 1) {
            Ok(sealed) => envelope::open(&self.key, name, &sealed, &path).map(Some),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(Error::io("read", &path)(error)),
        }
    }

    fn path(&self, name: &str) -> Result<PathBuf, Error> {
        if !is_name(name) {
            return Err(Error::BadName(name.to_owned()));
        }
        Ok(self.dir.join(format!("{name}{SUFFIX}")))
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // Closing is not enough while a child process, between fork and exec, shares the descriptor.
        let _ = flock(&self.lock, FlockOperation::Unlock);
    }
}

fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && !name.starts_with('.')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}
