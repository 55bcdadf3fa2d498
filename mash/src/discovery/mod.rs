//! Announcing and finding devices and controllers with mDNS.

mod record;

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use mdns_sd::{IfKind, IfPredicate, ResolvedService, ScopedIp, ServiceDaemon, ServiceEvent, ServiceInfo};
use tokio::sync::watch;

pub use record::{Record, Service};

use crate::random;

/// How many announcements of one service are kept. Beyond that, new ones are ignored until others end.
const MAX_FOUND: usize = 2048;
const MAX_ADDRESSES: usize = 8;
/// How many hosts are being asked for an IPv4 address at once, and for how long. The oldest gives way.
const MAX_LOOKUPS: usize = 16;
const LOOKUP_MS: u64 = 4000;
/// The lifetime of our records, in seconds.
const TTL: u32 = 120;
/// The daemon repeats a goodbye after 120 ms, which would cancel a record announced again meanwhile.
const GOODBYE_TIME: Duration = Duration::from_millis(200);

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
    daemon: Option<ServiceDaemon>,
    tables: Mutex<BTreeMap<Service, Table>>,
    goodbyes: Mutex<BTreeMap<String, Goodbye>>,
}

/// A name that has just been withdrawn.
struct Goodbye {
    over_at: Instant,
    /// What is announced under it next.
    successor: Option<ServiceInfo>,
}

impl Discovery {
    /// Starts mDNS on every interface, present or future, except those named and their VLANs and aliases
    /// (`eth1.2`, `eth1:0`). It runs in a thread of its own.
    pub fn mdns(exclude: &[String]) -> Result<Self, Error> {
        let discovery = Self::with(Some(ServiceDaemon::new()?));
        if let Some(daemon) = &discovery.0.daemon {
            let exclude = exclude.to_vec();
            daemon.disable_interface(IfKind::Predicate(IfPredicate::new(move |interface| {
                let mut suffixes = exclude.iter().filter_map(|name| interface.name.strip_prefix(name));
                suffixes.any(|suffix| suffix.is_empty() || suffix.starts_with(['.', ':']))
            })))?;
        }
        Ok(discovery)
    }

    /// Uses no network: clones see each other's announcements, at 127.0.0.1, and nothing else.
    pub fn in_memory() -> Self {
        Self::with(None)
    }

    fn with(daemon: Option<ServiceDaemon>) -> Self {
        Self(Arc::new(Shared { daemon, tables: Mutex::default(), goodbyes: Mutex::default() }))
    }

    /// Announces `record` until the result is dropped. To change a record, drop the old one first.
    pub fn announce(&self, record: Record, port: u16) -> Result<Announcement, Error> {
        self.announce_on(record, port, false)
    }

    /// With `prefer_ipv4`, an interface that has an IPv4 address announces no other. The daemon sends each
    /// family in a packet of its own, and the Go reference takes the first but cannot dial an IPv6 address.
    pub(crate) fn announce_on(
        &self,
        record: Record,
        port: u16,
        prefer_ipv4: bool,
    ) -> Result<Announcement, Error> {
        let service = record.service();
        let name = if let Some(daemon) = &self.0.daemon {
            let (instance, txt) = (record.instance(), record.txt());
            // A goodbye takes its host's addresses along, so no two records share a host name.
            let host = format!("mash-{}.local.", hex::encode(random::bytes::<6>()));
            let mut info =
                ServiceInfo::new(service.domain(), &instance, &host, (), port, &txt[..])?.enable_addr_auto();
            info.set_other_ttl(TTL)?;
            if prefer_ipv4 {
                info.set_interfaces(vec![IfKind::IPv4, IfKind::Predicate(IfPredicate::new(is_beyond_ipv4))]);
            }
            // Names with an id in them are unique, and probing for a clash would cost a second.
            info.set_requires_probe(matches!(service, Service::Commissionable | Service::Controller));
            let name = info.get_fullname().to_owned();
            self.register(daemon, info)?;
            name
        } else {
            let name = format!("{}-{}", record.instance(), hex::encode(random::bytes::<8>()));
            let found =
                Found { record, addresses: vec![(Ipv4Addr::LOCALHOST, port).into()], host: name.clone() };
            insert(&self.table(service)?, name.clone(), found);
            name
        };
        Ok(Announcement { discovery: self.clone(), service, name })
    }

    /// Follows the announcements of `service`. Call it within a Tokio runtime.
    pub fn browse(&self, service: Service) -> Result<Browser, Error> {
        Ok(Browser { table: self.table(service)?.subscribe(), _discovery: self.clone() })
    }

    fn register(&self, daemon: &ServiceDaemon, info: ServiceInfo) -> Result<(), Error> {
        let (name, mut goodbyes) = (info.get_fullname().to_owned(), lock(&self.0.goodbyes));
        let Some(goodbye) = goodbyes.get_mut(&name).filter(|goodbye| goodbye.over_at > Instant::now()) else {
            return Ok(daemon.register(info)?);
        };
        let (shared, daemon, over_at) = (Arc::downgrade(&self.0), daemon.clone(), goodbye.over_at);
        let later = move || {
            std::thread::sleep(over_at.saturating_duration_since(Instant::now()));
            let Some(shared) = shared.upgrade() else { return };
            let mut goodbyes = lock(&shared.goodbyes);
            let ours = goodbyes.get_mut(&name).filter(|goodbye| goodbye.over_at == over_at);
            if let Some(Err(error)) =
                ours.and_then(|ours| ours.successor.take()).map(|info| daemon.register(info))
            {
                log::warn!("cannot announce {name}: {error}");
            }
        };
        std::thread::Builder::new().spawn(later).map_err(|error| Error(error.to_string()))?;
        goodbye.successor = Some(info);
        Ok(())
    }

    fn table(&self, service: Service) -> Result<Table, Error> {
        let mut tables = lock(&self.0.tables);
        if let Some(table) = tables.get(&service) {
            return Ok(table.clone());
        }
        let table = Table::default();
        if let Some(daemon) = &self.0.daemon {
            let events = daemon.browse(service.domain())?;
            tokio::spawn(follow(Arc::downgrade(&self.0), service, events, table.clone()));
        }
        tables.insert(service, table.clone());
        Ok(table)
    }
}

impl std::fmt::Debug for Discovery {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if self.0.daemon.is_some() { "Discovery(mDNS)" } else { "Discovery(in memory)" })
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // Waiting lets the goodbyes leave before the process ends; they take well under a millisecond.
        if let Some(Ok(stopped)) = self.daemon.as_ref().map(ServiceDaemon::shutdown) {
            let _ = stopped.recv_timeout(Duration::from_millis(200));
        }
    }
}

/// A record that is being announced. Dropping it withdraws the record.
#[derive(Debug)]
#[must_use = "the record is withdrawn when this is dropped"]
pub struct Announcement {
    discovery: Discovery,
    service: Service,
    name: String,
}

impl Drop for Announcement {
    fn drop(&mut self) {
        if let Some(daemon) = &self.discovery.0.daemon {
            let (mut goodbyes, now) = (lock(&self.discovery.0.goodbyes), Instant::now());
            goodbyes.retain(|_, goodbye| goodbye.over_at > now || goodbye.successor.is_some());
            goodbyes.insert(self.name.clone(), Goodbye { over_at: now + GOODBYE_TIME, successor: None });
            if let Err(error) = daemon.unregister(&self.name) {
                log::warn!("cannot withdraw the mDNS record {}: {error}", self.name);
            }
        } else if let Ok(table) = self.discovery.table(self.service) {
            table.send_if_modified(|table| table.remove(&self.name).is_some());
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
                        lookups.push_front(shared.upgrade().and_then(|shared| {
                            shared.daemon.as_ref()?.resolve_hostname(&resolved.host, Some(LOOKUP_MS)).ok()
                        }));
                    }
                }
                ServiceEvent::ServiceRemoved(_, name) => {
                    table.send_if_modified(|table| table.remove(&name).is_some());
                }
                _ => {}
            }
        }
        // The daemon ends a subscription that falls behind. A new one starts with all that it has cached.
        let again = shared.upgrade().and_then(|shared| shared.daemon.as_ref()?.browse(service.domain()).ok());
        let Some(again) = again else { return };
        events = again;
        table.send_modify(BTreeMap::clear);
    }
}

/// Whether this address would be announced only where IPv4 is not. A link-local one is announced everywhere.
fn is_beyond_ipv4(address: &if_addrs::Interface) -> bool {
    let shares_a_link = |other: &if_addrs::Interface| other.name == address.name || address.is_link_local();
    let all = if_addrs::get_if_addrs().unwrap_or_default();
    !all.iter().any(|other| other.ip().is_ipv4() && !other.is_loopback() && shares_a_link(other))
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
