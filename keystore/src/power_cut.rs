use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// For tests: stops every store in or below a directory at a chosen step, as if the process were killed.
///
/// From that step on, every write and erasure fails and touches nothing, until this is dropped. Raise the
/// step until the cut no longer happens, and every point has been tried:
///
/// ```
/// # use keystore::{PowerCut, StorageKey, Store};
/// # let key = StorageKey::from_secret(b"for a test");
/// for steps in 0.. {
///     let dir = tempfile::tempdir()?;
///     let cut = PowerCut::after(steps, dir.path());
///     let _ = Store::open(dir.path(), &key)?.write("zone", b"new");
///     let happened = cut.happened();
///     drop(cut);
///     let found = Store::open(dir.path(), &key)?.read("zone")?;
///     assert!(found.is_none_or(|content| *content == b"new"));
///     if !happened {
///         break;
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
#[must_use = "dropping it restores the power"]
pub struct PowerCut(Arc<Fuse>);

impl PowerCut {
    /// Lets `steps` file operations under `dir` pass, and no more.
    pub fn after(steps: usize, dir: &Path) -> Self {
        let fuse = Arc::new(Fuse { dir: dir.to_owned(), steps_left: Mutex::new(Some(steps)) });
        lock(&FUSES).push(fuse.clone());
        Self(fuse)
    }

    /// Whether an operation has been stopped.
    pub fn happened(&self) -> bool {
        lock(&self.0.steps_left).is_none()
    }
}

impl Drop for PowerCut {
    fn drop(&mut self) {
        lock(&FUSES).retain(|fuse| !Arc::ptr_eq(fuse, &self.0));
    }
}

#[derive(Debug)]
struct Fuse {
    dir: PathBuf,
    steps_left: Mutex<Option<usize>>,
}

static FUSES: Mutex<Vec<Arc<Fuse>>> = Mutex::new(Vec::new());

pub(crate) fn step(dir: &Path) -> io::Result<()> {
    for fuse in lock(&FUSES).iter().filter(|fuse| dir.starts_with(&fuse.dir)) {
        let mut steps_left = lock(&fuse.steps_left);
        *steps_left = steps_left.and_then(|steps| steps.checked_sub(1));
        steps_left.ok_or_else(|| io::Error::other("simulated power cut"))?;
    }
    Ok(())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
