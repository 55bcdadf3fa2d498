//! The status page, the metrics and the health route. Nothing here can change the charger.

mod address;
mod health;
mod history;
mod metrics;
mod page;
mod server;

pub(crate) use address::Address;

use std::cell::RefCell;
use std::rc::Rc;

use serde::Deserialize;
use tokio::sync::broadcast::error::RecvError;

use crate::Failure;
use crate::hub::{Context, Hub, Notices};
use crate::net::Listeners;
use history::History;
use server::Server;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) listen: Address,
}

/// All that the routes show.
struct View {
    hub: Hub,
    history: RefCell<History>,
}

pub(crate) fn start(config: &Config, context: &Context) -> Result<impl Future<Output = ()> + use<>, Failure> {
    let hub = context.hub.clone();
    let notices = hub.subscribe();
    let mut listeners = Listeners::open("HTTP", config.listen.0, context.connector_interfaces())?;
    log::info!("the status page is at http://{}/", listeners.address());
    let view = Rc::new(View { history: RefCell::new(History::new(hub.ports().len())), hub });
    let mut server = Server::new(Rc::clone(&view), listeners.address().ip().is_loopback());
    Ok(async move {
        let serve = async {
            loop {
                server.serve(listeners.accept().await);
            }
        };
        tokio::select! {
            biased;
            () = view.hub.stopping() => {}
            () = remember(notices, &view.history) => {}
            () = serve => {}
        }
    })
}

async fn remember(mut notices: Notices, history: &RefCell<History>) {
    loop {
        match notices.recv().await {
            Ok(notice) => history.borrow_mut().note(&notice),
            Err(RecvError::Lagged(missed)) => history.borrow_mut().missed_events += missed,
            Err(RecvError::Closed) => return,
        }
    }
}
