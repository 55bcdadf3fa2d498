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

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::Failure;
use crate::config::{Config, DEFAULT_CONTROL_SOCKET, PilotSource};
use crate::daemon::Context;
use listener::Listener;
use pilot_owners::{ClientId, PilotOwners};
use requests::Desk;

const MAX_CLIENTS: usize = 256;
/// Accepting fails when descriptors run out, and would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) fn start(config: &Config, context: &Context) -> Result<impl Future<Output = ()> + use<>, Failure> {
    let control = config.control.clone().unwrap_or_default();
    let path = control.socket.as_deref().unwrap_or(Path::new(DEFAULT_CONTROL_SOCKET));
    let listener = Listener::bind(path, control.group_access).map_err(|failure| {
        let advice = if config.asks_for_control() { "" } else { "; name another path with --control" };
        Failure::new(format_args!("{failure}{advice}"))
    })?;
    let desk = Desk {
        hub: context.hub.clone(),
        takes_pilot: config.pilot() == PilotSource::Control,
        pilot_owners: PilotOwners::default(),
    };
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
