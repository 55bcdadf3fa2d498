use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use zeroize::Zeroizing;

use crate::medium::Medium;
use crate::{Error, StorageKey, Store};

const DIRECTORY: &str = "simulated";

/// For tests: a disk in memory that can be full, read-only or damaged, and whose user can be killed at a write.
/// Clones share it.
///
/// ```
/// # use keystore::{DiskCondition, SimulatedDisk, StorageKey};
/// let (disk, key) = (SimulatedDisk::default(), StorageKey::from_secret(b"for a test"));
/// let store = disk.open(&key);
/// store.write("zone", b"old")?;
/// disk.set_condition(DiskCondition::Full);
/// assert!(store.write("zone", b"new").is_err());
/// assert_eq!(disk.open(&key).read("zone")?.unwrap().as_slice(), b"old");
/// # Ok::<(), keystore::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct SimulatedDisk(Arc<Mutex<Contents>>);

/// What a [`SimulatedDisk`] does with changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiskCondition {
    /// It takes them.
    #[default]
    Healthy,
    /// It refuses writes, but erases and renames.
    Full,
    /// It refuses them all.
    ReadOnly,
    /// It reports success and changes nothing, which no program can survive.
    Lying,
}

#[derive(Debug, Default)]
struct Contents {
    files: BTreeMap<PathBuf, Vec<u8>>,
    condition: DiskCondition,
    /// Counts the openings. Only the latest store is alive.
    user: u64,
    kill: Option<Kill>,
    is_user_killed: bool,
    writes: u64,
}

#[derive(Debug)]
struct Kill {
    changes_left: usize,
    lands: bool,
}

impl SimulatedDisk {
    /// A store on this disk. Any earlier one can change nothing from now on, like a process that has ended.
    pub fn open(&self, key: &StorageKey) -> Store {
        let mut contents = self.contents();
        contents.user += 1;
        contents.is_user_killed = false;
        Store::on(Box::new(Mount { disk: self.clone(), user: contents.user }), DIRECTORY.into(), key)
    }

    /// A healthy disk of its own with the same files.
    pub fn copy(&self) -> Self {
        Self(Arc::new(Mutex::new(Contents { files: self.contents().files.clone(), ..Contents::default() })))
    }

    /// Holds until it is set again.
    pub fn set_condition(&self, condition: DiskCondition) {
        self.contents().condition = condition;
    }

    /// Lets `changes` writes or erasures pass, and kills the store's user in the next one, which may still
    /// `land` on the disk. That change and all later ones of the same store fail.
    pub fn kill_after(&self, changes: usize, lands: bool) {
        self.contents().kill = Some(Kill { changes_left: changes, lands });
    }

    /// Withdraws a kill that has not happened yet.
    pub fn spare(&self) {
        self.contents().kill = None;
    }

    /// Whether the latest store's user has been killed.
    pub fn has_killed(&self) -> bool {
        self.contents().is_user_killed
    }

    /// Flips a bit in a record, and returns whether there is such a record. A second call flips it back.
    pub fn flip_bit(&self, name: &str) -> bool {
        let mut contents = self.contents();
        let file =
            contents.files.get_mut(&Path::new(DIRECTORY).join(format!("{name}{}", crate::store::SUFFIX)));
        file.and_then(|file| file.last_mut()).map(|byte| *byte ^= 1).is_some()
    }

    /// How many records have been written, as a measure of wear.
    pub fn writes(&self) -> u64 {
        self.contents().writes
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug)]
struct Mount {
    disk: SimulatedDisk,
    user: u64,
}

impl Mount {
    fn change(&self, needs_space: bool, apply: impl FnOnce(&mut Contents)) -> io::Result<()> {
        let killed = || io::Error::other("simulated kill");
        let mut contents = self.disk.contents();
        if contents.user != self.user || contents.is_user_killed {
            return Err(killed());
        }
        match contents.condition {
            DiskCondition::Full if needs_space => return Err(ErrorKind::StorageFull.into()),
            DiskCondition::ReadOnly => return Err(ErrorKind::ReadOnlyFilesystem.into()),
            DiskCondition::Lying => return Ok(()),
            DiskCondition::Healthy | DiskCondition::Full => {}
        }
        match contents.kill.take() {
            Some(Kill { changes_left: 0, lands }) => {
                if lands {
                    apply(&mut contents);
                }
                contents.is_user_killed = true;
                Err(killed())
            }
            later => {
                contents.kill = later.map(|kill| Kill { changes_left: kill.changes_left - 1, ..kill });
                apply(&mut contents);
                Ok(())
            }
        }
    }
}

impl Medium for Mount {
    fn file_names(&self) -> io::Result<Vec<String>> {
        let contents = self.disk.contents();
        Ok(contents.files.keys().filter_map(|path| Some(path.file_name()?.to_str()?.to_owned())).collect())
    }

    fn read(&self, path: &Path, _limit: usize) -> io::Result<Zeroizing<Vec<u8>>> {
        self.disk.contents().files.get(path).cloned().map(Zeroizing::new).ok_or(ErrorKind::NotFound.into())
    }

    fn exists(&self, path: &Path) -> Result<bool, Error> {
        Ok(self.disk.contents().files.contains_key(path))
    }

    fn replace(&self, path: &Path, content: &[u8]) -> Result<(), Error> {
        let write = |contents: &mut Contents| {
            contents.writes += 1;
            contents.files.insert(path.into(), content.into());
        };
        self.change(true, write).map_err(Error::io("write", path))
    }

    fn erase(&self, path: &Path) -> Result<(), Error> {
        self.change(false, |contents| drop(contents.files.remove(path))).map_err(Error::io("erase", path))
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.change(false, |contents| {
            let file = contents.files.remove(from);
            contents.files.extend(file.map(|file| (to.into(), file)));
        })
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn is_writable(&self) -> bool {
        self.disk.contents().condition != DiskCondition::ReadOnly
    }

    fn is_simulated(&self) -> bool {
        true
    }
}
