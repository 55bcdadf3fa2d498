//! Listening everywhere but on the connectors' interfaces.
//!
//! Linux takes a packet for any of its addresses on any interface, so no choice of address keeps a
//! car out. Beyond loopback, each allowed interface therefore gets a socket that is tied to it.

use std::collections::BTreeMap;
use std::future::{pending, poll_fn};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::Poll;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

use super::device_binder::bind_to_device;
use super::{CarSide, InterfaceWatch};
use crate::{Context, Failure};

const BACKLOG: i32 = 32;
/// After an error such as having no descriptor left, which would otherwise repeat at once.
const PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Listeners {
    /// What is served, for messages.
    service: &'static str,
    address: SocketAddr,
    forbidden: Vec<String>,
    /// By the index of their interface.
    sockets: BTreeMap<u32, TcpListener>,
    watch: Option<InterfaceWatch>,
}

impl Listeners {
    pub(crate) fn open(
        service: &'static str,
        address: SocketAddr,
        forbidden: Vec<String>,
    ) -> Result<Self, Failure> {
        let mut listeners = Self { service, address, forbidden, sockets: BTreeMap::new(), watch: None };
        if let Some(interface) = listeners.connector_holding(address.ip())? {
            return Err(Failure::usage(format_args!(
                "{address} belongs to the connector's interface {interface}, which any car can reach; \
                 serve {service} on another address"
            )));
        }
        let opened = if address.ip().is_loopback() || listeners.forbidden.is_empty() {
            listeners.add(0, None)
        } else {
            listeners.watch = Some(InterfaceWatch::new()?);
            listeners.refresh()
        };
        opened.context(format_args!("cannot serve {service} on {address}"))?;
        Ok(listeners)
    }

    /// With the port that the kernel chose, if it was asked to.
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) async fn accept(&mut self) -> TcpStream {
        loop {
            let client = poll_fn(|context| {
                let mut polls = self.sockets.values().map(|socket| socket.poll_accept(context));
                polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
            });
            let change = async {
                match &self.watch {
                    Some(watch) => watch.changed().await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                _ = change => if let Err(error) = self.refresh() {
                    log::warn!("cannot serve {} on every interface: {error}", self.service);
                },
                client = client => match client {
                    Ok((stream, _)) => return stream,
                    Err(_) => tokio::time::sleep(PAUSE).await,
                },
            }
        }
    }

    /// Follows the interfaces as they come, go and are renamed.
    fn refresh(&mut self) -> io::Result<()> {
        let scope = match self.address {
            SocketAddr::V6(address) if address.scope_id() != 0 => Some(address.scope_id()),
            _ => None,
        };
        let car_side = CarSide::of(&self.forbidden)?;
        let allowed: BTreeMap<u32, Vec<u8>> = (nix::net::if_::if_nameindex()?.iter())
            .filter(|interface| !car_side.has(&interface.name().to_string_lossy()))
            .filter(|interface| scope.is_none_or(|index| index == interface.index()))
            .map(|interface| (interface.index(), interface.name().to_bytes().into()))
            .collect();
        self.sockets.retain(|index, _| allowed.contains_key(index));
        let mut outcome = Ok(());
        for (index, name) in allowed {
            if !self.sockets.contains_key(&index) {
                outcome = outcome.and(self.add(index, Some(&name)));
            }
        }
        outcome
    }

    fn add(&mut self, index: u32, interface: Option<&[u8]>) -> io::Result<()> {
        let socket = Socket::new(Domain::for_address(self.address), Type::STREAM.nonblocking(), None)?;
        if let Some(interface) = interface {
            bind_to_device(&socket, interface)?;
        }
        if self.address.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.set_reuse_address(true)?;
        socket.bind(&self.address.into())?;
        socket.listen(BACKLOG)?;
        let listener = TcpListener::from_std(socket.into())?;
        self.address.set_port(listener.local_addr()?.port());
        self.sockets.insert(index, listener);
        Ok(())
    }

    fn connector_holding(&self, ip: IpAddr) -> io::Result<Option<String>> {
        let mut holders = nix::ifaddrs::getifaddrs()?.filter_map(|entry| {
            let address = entry.address?;
            let v4 = address.as_sockaddr_in().map(|address| IpAddr::V4(address.ip()));
            let held = v4.or(address.as_sockaddr_in6().map(|address| IpAddr::V6(address.ip())))?;
            (held == ip).then_some(entry.interface_name)
        });
        let car_side = CarSide::of(&self.forbidden)?;
        Ok(holders.find(|name| car_side.has(name)))
    }
}
