//! The state as the device's tasks share it, and its way to the disk.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use keystore::Store;
use tokio::sync::watch;

use super::records::{CodeOrigin, Identity, Record, Settings};
use super::state::{Door, State};
use super::time::Stamp;
use super::{Config, Error};
use crate::qr::QrPayload;

pub(super) struct Shared {
    pub(super) config: Arc<Config>,
    pub(super) changes: watch::Sender<()>,
    state: Mutex<State>,
    /// Held from reading the state to recording what was written, and always taken before `state`.
    store: Mutex<Option<Store>>,
    /// The store lies in memory, so that no call to it blocks.
    is_simulated: bool,
}

/// When the settings are worth a write.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Occasion {
    /// A restart would lift a limit, or bring back a halt.
    Needed,
    /// They differ from the record.
    Changed,
    /// As `Changed`, or to note how much is left of the limits that end.
    Checkpoint,
}

/// What is wrong with the store.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Disk {
    /// Why the settings could not be read. The first write ends that.
    pub(super) unreadable: Option<String>,
    unwritable: Option<String>,
    read_only: Option<String>,
}

impl Disk {
    pub(super) fn with_unreadable(error: &Error) -> Self {
        Self { unreadable: Some(error.to_string()), ..Self::default() }
    }

    pub(super) fn fault(&self) -> Option<&String> {
        self.unreadable.as_ref().or(self.unwritable.as_ref()).or(self.read_only.as_ref())
    }

    fn note_access(&mut self, store: &Store) {
        self.read_only = (!store.is_writable()).then(|| format!("{} is read-only", store.dir().display()));
    }
}

impl Shared {
    pub(super) fn open(config: Config, store: Store) -> Result<Arc<Self>, Error> {
        let identity = match Identity::load(&store)? {
            Some(identity) => identity,
            None => {
                let identity = Identity::new(QrPayload::generate(), CodeOrigin::Boot);
                identity.save(&store)?;
                identity
            }
        };
        let config = Arc::new(config);
        let mut state =
            State::new(config.clone(), identity, |config, time| Settings::load(&store, config, time));
        state.disk.note_access(&store);
        Ok(Arc::new(Self {
            config,
            changes: watch::Sender::new(()),
            state: Mutex::new(state),
            is_simulated: store.is_simulated(),
            store: Mutex::new(Some(store)),
        }))
    }

    /// The state as of now. Use [`update`](Self::update) for a change that others must hear of.
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        state.pass_time();
        state
    }

    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state();
        let outcome = change(&mut state);
        state.revision += 1;
        drop(state);
        self.changes.send_replace(());
        outcome
    }

    /// Stores what `change` makes of the identity, and only then puts it in force, followed by `then`.
    pub(super) async fn change_identity<Refusal: From<Error> + Send + 'static>(
        self: &Arc<Self>,
        change: impl FnOnce(&State, &mut Identity) -> Result<(), Refusal> + Send + 'static,
        then: impl FnOnce(&mut State) + Send + 'static,
    ) -> Result<(), Refusal> {
        self.on_disk(|shared, store| {
            let state = shared.state();
            let (mut identity, old_qr) = (state.identity.clone(), state.identity.qr.clone());
            change(&state, &mut identity)?;
            drop(state);
            let door = (identity.qr != old_qr).then(|| Door::new(&identity.qr));
            identity.save(store)?;
            shared.update(|state| {
                state.identity = identity;
                if let Some(door) = door {
                    state.door = door;
                    state.window.close();
                }
                state.follow_identity();
                then(state);
            });
            // What is left of a zone that has gone is ignored at the next start, and a failure shows in the status.
            let _ = shared.write_settings(store, Occasion::Needed);
            Ok(())
        })
        .await
    }

    pub(super) async fn store_settings(self: &Arc<Self>, occasion: Occasion) -> Result<(), Error> {
        if occasion == Occasion::Needed && self.state().is_covered() {
            return Ok(());
        }
        self.on_disk(move |shared, store| shared.write_settings(store, occasion)).await
    }

    /// Tries again whatever has failed on the disk.
    pub(super) async fn mend_store(self: &Arc<Self>) -> Result<(), Error> {
        self.on_disk(|shared, store| {
            let (time, before) = {
                let state = shared.state();
                (state.time, state.disk.clone())
            };
            if let Some(Ok(found)) =
                before.unreadable.is_some().then(|| Settings::load(store, &shared.config, time))
            {
                shared.update(|state| {
                    state.settings.recover(&found);
                    state.stored_settings = found;
                    state.disk.unreadable = None;
                });
            }
            let mut disk = shared.state().disk.clone();
            disk.note_access(store);
            if disk != before {
                shared.update(|state| state.disk = disk);
            }
            shared.write_settings(store, Occasion::Needed)
        })
        .await
    }

    /// Unlocks the store, once a write that is under way has ended.
    pub(super) async fn release(self: &Arc<Self>) {
        let shared = self.clone();
        let _ = self.run_blocking(move || drop(lock(&shared.store).take())).await;
    }

    fn write_settings(&self, store: &Store, occasion: Occasion) -> Result<(), Error> {
        let mut state = self.state();
        let is_due = match occasion {
            Occasion::Needed => !state.is_covered(),
            Occasion::Checkpoint if state.has_timed_limits() => true,
            Occasion::Changed | Occasion::Checkpoint => state.settings != state.stored_settings,
        };
        if !is_due {
            return Ok(());
        }
        let (settings, written) = (state.settings.clone(), Stamp::of(&self.config.clock, state.time));
        // Until the write is known to have succeeded, the disk covers nothing.
        state.stored_settings = Settings { generation: u32::MAX, ..Settings::default() };
        let was_unreadable = state.disk.unreadable.is_some();
        drop(state);
        let copy = if was_unreadable { Settings::keep_copy(store) } else { Ok(()) };
        let outcome = copy.and_then(|()| settings.save(store, written));

        let mut state = self.state();
        let before = state.disk.clone();
        match &outcome {
            Ok(()) => {
                state.stored_settings = settings;
                state.disk = Disk::default();
            }
            Err(error) => state.disk.unwritable = Some(error.to_string()),
        }
        if state.disk != before {
            self.changes.send_replace(());
        }
        outcome
    }

    /// The work runs to its end even if the caller is cancelled, so memory and disk cannot part ways.
    async fn on_disk<Refusal: From<Error> + Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Store) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<(), Refusal> {
        let shared = self.clone();
        let work = move || work(&shared, lock(&shared.store).as_ref().ok_or(Error::Stopped)?);
        self.run_blocking(work).await?
    }

    async fn run_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        if self.is_simulated {
            return Ok(work());
        }
        tokio::task::spawn_blocking(work).await.map_err(|_| Error::Stopped)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
