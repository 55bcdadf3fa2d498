//! The state as the device's tasks share it, and its way to the disk.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use keystore::Store;
use tokio::sync::watch;

use super::records::{CodeOrigin, Identity, Record, Settings};
use super::state::{Door, State};
use super::{Config, Error};
use crate::qr::QrPayload;

pub(super) struct Shared {
    pub(super) config: Arc<Config>,
    pub(super) changes: watch::Sender<()>,
    state: Mutex<State>,
    /// Held from reading the state to recording what was written, and always taken before `state`.
    store: Mutex<Option<Store>>,
}

impl Shared {
    pub(super) fn open(config: Config, store: Store) -> Result<Arc<Self>, Error> {
        let settings = Settings::load(&store)?;
        let identity = match Identity::load(&store)? {
            Some(identity) => identity,
            None => {
                let identity = Identity::new(QrPayload::generate(), CodeOrigin::Boot);
                identity.save(&store)?;
                identity
            }
        };
        let config = Arc::new(config);
        let state = Mutex::new(State::new(config.clone(), identity, settings.unwrap_or_default())?);
        Ok(Arc::new(Self { config, changes: watch::Sender::new(()), state, store: Mutex::new(Some(store)) }))
    }

    /// The state as of now. Use [`update`](Self::update) for a change that others must hear of.
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        state.pass_time();
        state
    }

    pub(super) fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let outcome = change(&mut self.state());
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
            let (mut identity, old_qr, now) =
                (state.identity.clone(), state.identity.qr.clone(), state.now());
            change(&state, &mut identity)?;
            drop(state);
            let door = (identity.qr != old_qr).then(|| Door::new(&identity.qr, now)).transpose()?;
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
            // What is left of a zone that has gone is ignored at the next start, so this may fail.
            if let Err(error) = shared.write_settings(store, Settings::are_covered_by) {
                log::error!("cannot store the MASH settings: {error}");
            }
            Ok(())
        })
        .await
    }

    /// Writes the settings if a restart would otherwise lift something.
    pub(super) async fn store_tightening(self: &Arc<Self>) -> Result<(), Error> {
        let is_covered = {
            let state = self.state();
            state.settings.are_covered_by(&state.stored_settings)
        };
        if is_covered {
            return Ok(());
        }
        self.store_settings().await
    }

    pub(super) async fn store_settings(self: &Arc<Self>) -> Result<(), Error> {
        self.on_disk(|shared, store| shared.write_settings(store, Settings::eq)).await
    }

    /// Unlocks the store, once a write that is under way has ended.
    pub(super) async fn release(self: &Arc<Self>) {
        let shared = self.clone();
        let _ = tokio::task::spawn_blocking(move || drop(lock(&shared.store).take())).await;
    }

    fn write_settings(&self, store: &Store, can_wait: fn(&Settings, &Settings) -> bool) -> Result<(), Error> {
        let mut state = self.state();
        if can_wait(&state.settings, &state.stored_settings) {
            return Ok(());
        }
        let settings = state.settings.clone();
        // Until the write is known to have succeeded, the disk covers nothing.
        state.stored_settings = Settings { generation: u32::MAX, ..Settings::default() };
        drop(state);
        settings.save(store)?;
        self.state().stored_settings = settings;
        Ok(())
    }

    /// The work runs to its end even if the caller is cancelled, so memory and disk cannot part ways.
    async fn on_disk<Refusal: From<Error> + Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Store) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<(), Refusal> {
        let shared = self.clone();
        let work = move || work(&shared, lock(&shared.store).as_ref().ok_or(Error::Stopped)?);
        tokio::task::spawn_blocking(work).await.map_err(|_| Error::Stopped)?
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
