//! The control socket: one JSON object a line, in both directions.

mod car_args;
mod client;
mod listener;
mod pilot_owners;
mod requests;
mod session;

pub(crate) use car_args::CarArgs;
pub(crate) use client::Client;
pub(crate) use requests::LinkAction;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use tokio::sync::Semaphore;

use crate::Failure;
use crate::hub::Hub;
use listener::Listener;
use pilot_owners::{ClientId, PilotOwners};
use requests::Desk;

pub(crate) const DEFAULT_SOCKET: &str = "/run/evse-agent/control.sock";
const MAX_CLIENTS: usize = 256;
/// Accepting fails when descriptors run out, and would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The `[control]` section.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) socket: Option<PathBuf>,
    /// Lets the members of the agent's group in too.
    pub(crate) group_access: bool,
}

/// With `takes_pilot`, clients are the source of the pilot's state.
pub(crate) fn start(
    config: Config,
    takes_pilot: bool,
    hub: Hub,
) -> Result<impl Future<Output = ()>, Failure> {
    let path = config.socket.as_deref().unwrap_or(Path::new(DEFAULT_SOCKET));
    let listener = Listener::bind(path, config.group_access)?;
    let desk = Desk { hub, takes_pilot, pilot_owners: PilotOwners::default() };
    Ok(async move {
        tokio::select! {
            () = accept_clients(&listener, &desk) => {}
            () = desk.hub.stopping() => {}
        }
    })
}

async fn accept_clients(listener: &Listener, desk: &Desk) {
    let seats = Arc::new(Semaphore::new(MAX_CLIENTS));
    for client in (0..).map(ClientId) {
        match (listener.accept().await, Arc::clone(&seats).try_acquire_owned()) {
            (Ok(stream), Ok(seat)) => {
                let session = session::serve(stream, client, desk.clone());
                tokio::task::spawn_local(async move {
                    session.await;
                    drop(seat);
                });
            }
            (Ok(stream), Err(_)) => session::turn_away(stream, MAX_CLIENTS),
            (Err(error), _) => {
                log::warn!("cannot accept a client of the control socket: {error}");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
