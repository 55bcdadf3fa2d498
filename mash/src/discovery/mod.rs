//! Announcing and finding devices and controllers with mDNS.

mod changes;
mod dns;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod links;
mod record;
mod responder;

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use mdns_sd::{IfKind, IfPredicate, ResolvedService, ScopedIp, ServiceDaemon, ServiceEvent};
use tokio::sync::watch;

pub use record::{Record, Service};

use self::links::{Excluded, Links, Order};

/// How many announcements of one service are kept. Beyond that, new ones are ignored until others end.
const MAX_FOUND: usize = 2048;
const MAX_ADDRESSES: usize = 8;
/// How many hosts are being asked for an IPv4 address at once, and for how long. The oldest gives way.
const MAX_LOOKUPS: usize = 16;
const LOOKUP_MS: u64 = 4000;

/// mDNS could not be started or used.
#[derive(Debug, thiserror::Error)]
#[error("mDNS failed: {0}")]
pub struct Error(String);

impl From<mdns_sd::Error> for Error {
    fn from(error: mdns_sd::Error) -> Self {
        Self(error.to_string())
    }
}

/// An announcement that was heard.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// What it says.
    pub record: Record,
    /// Where its sender listens, IPv4 first.
    pub addresses: Vec<SocketAddr>,
    /// Changes when one of our devices restarts, which makes its announcement news again.
    host: String,
}

/// The announcements of one service, by instance name.
type Table = watch::Sender<BTreeMap<String, Found>>;

/// One responder and browser. Clones share it, and it stops with the last clone, announcement and browser.
#[derive(Clone)]
pub struct Discovery(Arc<Shared>);

struct Shared {
    /// `None` in memory.
    network: Option<Network>,
    tables: Mutex<BTreeMap<Service, Table>>,
    next_id: AtomicUsize,
}

struct Network {
    excluded: Excluded,
    responder: Links,
    /// Started by the first browser, since most devices never have one.
    daemon: Mutex<Option<ServiceDaemon>>,
}

impl Network {
    fn daemon(&self) -> Result<ServiceDaemon, Error> {
        let mut slot = lock(&self.daemon);
        if let Some(daemon) = &*slot {
            return Ok(daemon.clone());
        }
        let (daemon, excluded) = (ServiceDaemon::new()?, self.excluded.clone());
        let is_excluded = IfPredicate::new(move |interface| excluded(&interface.name));
        daemon.disable_interface(IfKind::Predicate(is_excluded))?;
        Ok(slot.insert(daemon).clone())
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let _ = lock(&self.daemon).as_ref().map(ServiceDaemon::shutdown);
    }
}

impl Discovery {
    /// Starts mDNS on every interface, present or future, except those named and their VLANs and aliases
    /// (`eth1.2`, `eth1:0`). It runs in threads of its own.
    pub fn mdns(exclude: &[String]) -> Result<Self, Error> {
        let exclude = exclude.to_vec();
        Self::mdns_except(move |interface| {
            let mut suffixes = exclude.iter().filter_map(|name| interface.strip_prefix(name));
            suffixes.any(|suffix| suffix.is_empty() || suffix.starts_with(['.', ':']))
        })
    }

    /// Like [`mdns`](Self::mdns), but asks `is_excluded` about each interface's name whenever it looks at them.
    pub fn mdns_except(is_excluded: impl Fn(&str) -> bool + Send + Sync + 'static) -> Result<Self, Error> {
        let excluded: Excluded = Arc::new(is_excluded);
        let responder = Links::start(excluded.clone()).map_err(|error| Error(error.to_string()))?;
        Ok(Self::with(Some(Network { excluded, responder, daemon: Mutex::default() })))
    }

    /// Uses no network: clones see each other's announcements, at 127.0.0.1, and nothing else.
    pub fn in_memory() -> Self {
        Self::with(None)
    }

    fn with(network: Option<Network>) -> Self {
        Self(Arc::new(Shared { network, tables: Mutex::default(), next_id: AtomicUsize::default() }))
    }

    /// Announces `record` until the result is dropped. To change a record, drop the old one first.
    pub fn announce(&self, record: Record, port: u16) -> Result<Announcement, Error> {
        let (service, id) = (record.service(), self.0.next_id.fetch_add(1, Ordering::Relaxed) as u64);
        if let Some(network) = &self.0.network {
            if !network.responder.order(Order::Announce(id, record, port)) {
                return Err(Error("the responder has stopped".into()));
            }
        } else {
            let addresses = vec![(Ipv4Addr::LOCALHOST, port).into()];
            insert(&self.table(service)?, id.to_string(), Found { record, addresses, host: id.to_string() });
        }
        Ok(Announcement { discovery: self.clone(), service, id })
    }

    /// Follows the announcements of `service`. Call it within a Tokio runtime.
    pub fn browse(&self, service: Service) -> Result<Browser, Error> {
        Ok(Browser { table: self.table(service)?.subscribe(), _discovery: self.clone() })
    }

    fn table(&self, service: Service) -> Result<Table, Error> {
        let mut tables = lock(&self.0.tables);
        if let Some(table) = tables.get(&service) {
            return Ok(table.clone());
        }
        let table = Table::default();
        if let Some(network) = &self.0.network {
            let events = network.daemon()?.browse(service.domain())?;
            tokio::spawn(follow(Arc::downgrade(&self.0), service, events, table.clone()));
        }
        tables.insert(service, table.clone());
        Ok(table)
    }
}

impl std::fmt::Debug for Discovery {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if self.0.network.is_some() { "Discovery(mDNS)" } else { "Discovery(in memory)" })
    }
}

/// A record that is being announced. Dropping it withdraws the record.
#[derive(Debug)]
#[must_use = "the record is withdrawn when this is dropped"]
pub struct Announcement {
    discovery: Discovery,
    service: Service,
    id: u64,
}

impl Drop for Announcement {
    fn drop(&mut self) {
        if let Some(network) = &self.discovery.0.network {
            network.responder.order(Order::Withdraw(self.id));
        } else if let Ok(table) = self.discovery.table(self.service) {
            table.send_if_modified(|table| table.remove(&self.id.to_string()).is_some());
        }
    }
}

/// A live view of one service.
#[derive(Clone, Debug)]
pub struct Browser {
    table: watch::Receiver<BTreeMap<String, Found>>,
    _discovery: Discovery,
}

impl Browser {
    /// Everything that is announced now.
    pub fn current(&self) -> Vec<Found> {
        self.matching(|_| true)
    }

    /// The current announcements that `wanted` accepts.
    pub fn matching(&self, wanted: impl Fn(&Record) -> bool) -> Vec<Found> {
        self.table.borrow().values().filter(|found| wanted(&found.record)).cloned().collect()
    }

    /// Waits for an announcement to appear, change or end since the last call. Safe to cancel.
    pub async fn changed(&mut self) {
        // The discovery that we hold keeps the sender alive.
        let _ = self.table.changed().await;
    }
}

async fn follow(
    shared: Weak<Shared>,
    service: Service,
    mut events: mdns_sd::Receiver<ServiceEvent>,
    table: Table,
) {
    // A lookup lasts only while its receiver does. Its results arrive as `events`.
    let mut lookups = VecDeque::new();
    let daemon = || shared.upgrade()?.network.as_ref()?.daemon().ok();
    loop {
        while let Ok(event) = events.recv_async().await {
            match event {
                ServiceEvent::ServiceResolved(resolved) => {
                    let Some(found) = interpret(service, &resolved) else { continue };
                    // A responder that has just answered someone over IPv4 answers us over IPv6 alone, with
                    // addresses on which it may not listen, and never repeats what we then know.
                    let lacks_ipv4 = !found.addresses.iter().any(SocketAddr::is_ipv4);
                    if insert(&table, resolved.fullname, found) && lacks_ipv4 {
                        lookups.truncate(MAX_LOOKUPS - 1);
                        let lookup =
                            |daemon: ServiceDaemon| daemon.resolve_hostname(&resolved.host, Some(LOOKUP_MS));
                        lookups.push_front(daemon().map(lookup));
                    }
                }
                ServiceEvent::ServiceRemoved(_, name) => {
                    table.send_if_modified(|table| table.remove(&name).is_some());
                }
                _ => {}
            }
        }
        // The daemon ends a subscription that falls behind. A new one starts with all that it has cached.
        let Some(Ok(again)) = daemon().map(|daemon| daemon.browse(service.domain())) else { return };
        events = again;
        table.send_modify(BTreeMap::clear);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether that was news.
fn insert(table: &Table, name: String, found: Found) -> bool {
    table.send_if_modified(|table| {
        let fits = table.len() < MAX_FOUND || table.contains_key(&name);
        fits && table.insert(name, found.clone()) != Some(found)
    })
}

fn interpret(service: Service, resolved: &ResolvedService) -> Option<Found> {
    let record = Record::from_txt(service, |key| resolved.get_property_val_str(key))?;
    let socket = |ip: &ScopedIp| match ip {
        ScopedIp::V6(ip) if ip.addr().is_unicast_link_local() => {
            SocketAddrV6::new(*ip.addr(), resolved.port, 0, ip.scope_id().index).into()
        }
        _ => SocketAddr::new(ip.to_ip_addr(), resolved.port),
    };
    let mut addresses: Vec<SocketAddr> = resolved.addresses.iter().map(socket).collect();
    addresses.sort_by_key(|address| (address.is_ipv6(), address.ip().is_loopback(), *address));
    addresses.dedup();
    addresses.truncate(MAX_ADDRESSES);
    Some(Found { record, addresses, host: resolved.host.clone() })
}
