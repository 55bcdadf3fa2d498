use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use zeroize::Zeroizing;

use crate::medium::{Directory, Medium};
use crate::{Error, StorageKey, envelope};

/// The most that one record holds: 1 MiB.
pub const MAX_RECORD_BYTES: usize = 1 << 20;

const MAX_NAME_BYTES: usize = 128;
pub(crate) const SUFFIX: &str = ".sealed";

/// A directory of sealed records, locked against other users until dropped. Its calls block on the disk.
#[derive(Debug)]
pub struct Store {
    dir: PathBuf,
    key: StorageKey,
    medium: Box<dyn Medium>,
    /// Whether the last change failed, and so may be visible without being on the disk.
    unsettled: Mutex<bool>,
}

impl Store {
    /// Opens `dir`, creating it owner-only if needed, and clears away what an interrupted write left.
    /// On a read-only disk an existing store opens, and every change fails.
    pub fn open(dir: impl Into<PathBuf>, key: &StorageKey) -> Result<Self, Error> {
        let dir = dir.into();
        Ok(Self::on(Box::new(Directory::open(&dir)?), dir, key))
    }

    pub(crate) fn on(medium: Box<dyn Medium>, dir: PathBuf, key: &StorageKey) -> Self {
        Self { dir, key: key.clone(), medium, unsettled: Mutex::new(false) }
    }

    /// Whether the directory allows changes just now. A full disk does, though a write may still fail.
    pub fn is_writable(&self) -> bool {
        self.medium.is_writable()
    }

    /// Whether it lies in memory, where no call blocks.
    #[doc(hidden)]
    pub fn is_simulated(&self) -> bool {
        self.medium.is_simulated()
    }

    /// The directory, for messages.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The names of all records, readable or not, in order.
    pub fn names(&self) -> Result<Vec<String>, Error> {
        let mut names = Vec::new();
        for file in self.medium.file_names().map_err(Error::io("list", &self.dir))? {
            let name = file.strip_suffix(SUFFIX);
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
            self.medium.replace(&self.path(name)?, &sealed).map(|()| true)
        })
    }

    /// Like [`write`](Self::write), for a caller that knows better than an unreadable record. A copy of that is
    /// kept as `NAME.damaged`, and at no moment is the record missing.
    pub fn overwrite(&self, name: &str, content: &[u8]) -> Result<bool, Error> {
        let path = self.path(name)?;
        if content.len() > MAX_RECORD_BYTES || self.read(name).is_ok() {
            return self.write(name, content);
        }
        self.keep_copy(name)?;
        self.change(|| self.medium.replace(&path, &envelope::seal(&self.key, name, content)?).map(|()| true))
    }

    /// Copies the record's file to `NAME.damaged`, and returns whether its bytes could be read.
    pub fn keep_copy(&self, name: &str) -> Result<bool, Error> {
        let path = self.path(name)?;
        self.change(|| match self.medium.read(&path, MAX_RECORD_BYTES + envelope::OVERHEAD) {
            Ok(bytes) => self.medium.replace(&path.with_extension("damaged"), &bytes).map(|()| true),
            Err(_) => Ok(false),
        })
    }

    /// Overwrites and removes the record, readable or not, and returns whether there was one. Flash memory
    /// may keep old blocks; those stay sealed.
    pub fn erase(&self, name: &str) -> Result<bool, Error> {
        let path = self.path(name)?;
        self.change(|| {
            if self.medium.exists(&path)? { self.medium.erase(&path).map(|()| true) } else { Ok(false) }
        })
    }

    /// Renames the record's file to `NAME.damaged`, in place of any earlier such file, so that the name can be
    /// written again and the bytes can still be examined. Returns whether there was such a record.
    pub fn set_aside(&self, name: &str) -> Result<bool, Error> {
        let path = self.path(name)?;
        self.change(|| {
            if !self.medium.exists(&path)? {
                return Ok(false);
            }
            self.medium.rename(&path, &path.with_extension("damaged")).map_err(Error::io("move", &path))?;
            Ok(true)
        })
    }

    fn change(&self, apply: impl FnOnce() -> Result<bool, Error>) -> Result<bool, Error> {
        let mut unsettled = self.exclusive();
        if std::mem::replace(&mut *unsettled, true) {
            self.medium.sync().map_err(Error::io("write", &self.dir))?;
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
        match self.medium.read(&path, MAX_RECORD_BYTES + envelope::OVERHEAD + 1) {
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

fn is_name(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && !name.starts_with('.')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}
