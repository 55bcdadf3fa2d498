//! The one place where connectors and integrations meet.
//!
//! Connectors publish notices and snapshots here; integrations read those and send commands. No
//! integration knows another, and nothing here ever makes a connector wait.

mod car;
mod context;
mod notice;
mod port;
mod request;
mod snapshot;
mod trouble;

pub(crate) use car::Car;
#[cfg(any(feature = "mash", feature = "mqtt"))]
pub(crate) use car::{Identification, IdentificationKind};
pub(crate) use context::Context;
pub(crate) use notice::{Announcement, Kind, Notice};
pub(crate) use port::{Commands, Port, PortName};
pub(crate) use request::{Fields, Refusal, Reply, Request};
pub(crate) use snapshot::{Gauge, Limit, Meter, ReplyTimes, Section, Snapshot};
#[cfg(feature = "mash")]
pub(crate) use trouble::Trouble;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{broadcast, mpsc, oneshot, watch};

/// How far a subscriber may fall behind. Beyond it, it misses the oldest notices and is told so.
const NOTICE_BACKLOG: usize = 1024;
/// Requests that may wait for one integration. Further senders wait their turn.
const QUEUED_REQUESTS: usize = 8;

pub(crate) type Notices = broadcast::Receiver<Arc<Notice>>;

/// Gives an SVG element as of now, if there is anything to draw.
type Drawing = Arc<dyn Fn() -> Option<String> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Hub(Arc<Shared>);

struct Shared {
    ports: Vec<Port>,
    notices: broadcast::Sender<Arc<Notice>>,
    sections: Mutex<BTreeMap<&'static str, Section>>,
    drawings: Mutex<BTreeMap<usize, Drawing>>,
    troubles: Mutex<BTreeMap<&'static str, String>>,
    services: Mutex<BTreeMap<&'static str, mpsc::Sender<Request>>>,
    stop: watch::Sender<bool>,
}

impl Hub {
    /// Also returns each connector's end of its command queue.
    pub(crate) fn new(connectors: Vec<(PortName, slac::Status)>) -> (Self, Vec<Commands>) {
        let notices = broadcast::Sender::new(NOTICE_BACKLOG);
        let (ports, commands) = (connectors.into_iter().enumerate())
            .map(|(index, (name, status))| Port::new(index, name, status, notices.clone()))
            .unzip();
        let shared = Shared {
            ports,
            notices,
            sections: Mutex::default(),
            drawings: Mutex::default(),
            troubles: Mutex::default(),
            services: Mutex::default(),
            stop: watch::Sender::new(false),
        };
        (Self(Arc::new(shared)), commands)
    }

    /// The connectors, in the order of the configuration. There is at least one.
    pub(crate) fn ports(&self) -> &[Port] {
        &self.0.ports
    }

    /// Finds a connector by its name. A charger with only one needs no name.
    pub(crate) fn port(&self, name: Option<&str>) -> Result<&Port, Refusal> {
        let ports = self.ports();
        let only = |wanted: &dyn Fn(&Port) -> bool| {
            let mut found = ports.iter().filter(|port| wanted(port));
            found.next().filter(|_| found.next().is_none())
        };
        let found = match name {
            Some(name) => {
                only(&|port| port.name() == name).or_else(|| only(&|port| port.interface() == Some(name)))
            }
            None => only(&|_| true),
        };
        found.ok_or_else(|| {
            let known = ports.iter().map(Port::name).collect::<Vec<_>>().join(", ");
            let problem =
                name.map_or("name a connector".into(), |name| format!("no connector is called {name:?}"));
            Refusal::new("unknown_connector", format!("{problem}; this charger has {known}"))
        })
    }

    /// Notices from now on. After `Lagged`, read the snapshots again.
    pub(crate) fn subscribe(&self) -> Notices {
        self.0.notices.subscribe()
    }

    /// Publishes an event that concerns the whole charger.
    pub(crate) fn announce(&self, announcement: Announcement) {
        // Having no subscriber is not an error.
        let _ = self.0.notices.send(Arc::new(Notice::now(None, Kind::Other(announcement))));
    }

    /// Replaces an integration's part of the status, the page and the metrics.
    pub(crate) fn set_section(&self, name: &'static str, section: Section) {
        lock(&self.0.sections).insert(name, section);
    }

    pub(crate) fn remove_section(&self, name: &str) {
        lock(&self.0.sections).remove(name);
    }

    /// Replaces the drawing of a connector's prices, limits and plan. It must hold no text from outside.
    pub(crate) fn set_drawing(&self, port: &Port, draw: impl Fn() -> Option<String> + Send + Sync + 'static) {
        lock(&self.0.drawings).insert(port.index(), Arc::new(draw));
    }

    pub(crate) fn drawing(&self, port: &Port) -> Option<String> {
        let draw = lock(&self.0.drawings).get(&port.index()).cloned()?;
        draw()
    }

    pub(crate) fn sections(&self) -> BTreeMap<&'static str, Section> {
        lock(&self.0.sections).clone()
    }

    /// Makes the caller the one who answers these commands of the control socket.
    pub(crate) fn serve(&self, commands: &[&'static str]) -> mpsc::Receiver<Request> {
        let (sender, requests) = mpsc::channel(QUEUED_REQUESTS);
        lock(&self.0.services).extend(commands.iter().map(|&command| (command, sender.clone())));
        requests
    }

    /// Passes a command to whoever serves it, and waits for the answer.
    pub(crate) async fn request(&self, command: &str, arguments: Fields) -> Reply {
        let service =
            lock(&self.0.services).get_key_value(command).map(|(&name, sender)| (name, sender.clone()));
        let Some((command, service)) = service else {
            let message = format!("this agent knows no command {command:?}; is its integration switched on?");
            return Err(Refusal::new("unknown_command", message));
        };
        let (reply, answer) = oneshot::channel();
        let _ = service.send(Request { command, arguments, reply }).await;
        answer.await.unwrap_or_else(|_| Err(Refusal::stopping()))
    }

    pub(crate) fn stop(&self) {
        self.0.stop.send_replace(true);
    }

    /// Ends when the agent is asked to stop. An integration then has a second to finish.
    pub(crate) async fn stopping(&self) {
        let _ = self.0.stop.subscribe().wait_for(|&stop| stop).await;
    }
}

/// Every lock here guards plain data that is whole between statements, so poison means nothing.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
