//! The responder's thread and sockets, which follow the interfaces as they come and go.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::sync::Arc;
use std::task::Poll;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Socket, Type};
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::sleep_until;

use super::changes::Changes;
use super::dns::Packet;
use super::responder::{Multicast, Responder};
use super::{MAX_ADDRESSES, Record};

const PORT: u16 = 5353;
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb);
const HOPS: u32 = 255;
const LARGEST_PACKET: usize = 9000;
/// Changes come in bursts, and one look at the interfaces serves a whole burst.
const SETTLING_TIME: Duration = Duration::from_millis(100);
const RETRY_TIME: Duration = Duration::from_secs(10);

/// Whether to keep off the interface with this name.
pub(super) type Excluded = Arc<dyn Fn(&str) -> bool + Send + Sync>;

pub(super) enum Order {
    Announce(u64, Record, u16),
    Withdraw(u64),
    Stop,
}

/// A running responder. Dropping it waits for the goodbyes to leave.
pub(super) struct Links {
    /// Only our own records feed it, never the network.
    orders: UnboundedSender<Order>,
    thread: Option<JoinHandle<()>>,
}

impl Links {
    pub(super) fn start(excluded: Excluded) -> io::Result<Self> {
        let (orders, inbox) = unbounded_channel();
        let work = move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            if let Err(error) = runtime.and_then(|runtime| runtime.block_on(serve(&excluded, inbox))) {
                log::error!("cannot start the mDNS responder: {error}");
            }
        };
        Ok(Self { orders, thread: Some(std::thread::Builder::new().name("mdns".into()).spawn(work)?) })
    }

    /// Whether the responder is there to take it.
    pub(super) fn order(&self, order: Order) -> bool {
        self.orders.send(order).is_ok()
    }
}

impl Drop for Links {
    fn drop(&mut self) {
        self.order(Order::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Our addresses, by the index of their interface.
type Interfaces = BTreeMap<u32, Vec<IpAddr>>;

struct Link {
    socket: UdpSocket,
    group: SocketAddr,
}

async fn serve(excluded: &Excluded, mut orders: UnboundedReceiver<Order>) -> io::Result<()> {
    let changes = Changes::watch()?;
    let (mut responder, mut interfaces, mut links) = (Responder::new(), Interfaces::new(), Vec::new());
    let (mut buffer, mut turn) = (vec![0; LARGEST_PACKET], 0);
    let mut scan_at = Some(Instant::now());
    loop {
        let now = Instant::now();
        if !responder.is_idle() && scan_at.take_if(|at| *at <= now).is_some() {
            match scan(excluded) {
                Some(found) if found == interfaces => {}
                Some(found) => {
                    let addresses;
                    (links, addresses) = open_all(&found);
                    responder.set_links(addresses, now);
                    interfaces = found;
                }
                None => scan_at = Some(now + RETRY_TIME),
            }
        }
        multicast(&links, responder.poll(now));
        let wake_at = responder.deadline().into_iter().chain(scan_at).min().filter(|_| !responder.is_idle());
        tokio::select! {
            order = orders.recv() => match order {
                Some(Order::Announce(id, record, port)) => responder.add(id, record, port, Instant::now()),
                Some(Order::Withdraw(id)) => multicast(&links, responder.remove(id)),
                Some(Order::Stop) | None => return Ok(()),
            },
            () = changes.next(), if scan_at.is_none() => scan_at = Some(Instant::now() + SETTLING_TIME),
            (link, heard) = receive(&links, turn, &mut buffer) => {
                turn = link + 1;
                match heard {
                    Some((packet, from)) if from.port() == PORT => responder.receive(link, &packet, Instant::now()),
                    Some((query, from)) => {
                        responder.answer_once(link, &query).iter().for_each(|reply| links[link].send(reply, from));
                    }
                    None => {}
                }
            }
            () = sleep_until(wake_at.unwrap_or(now).into()), if wake_at.is_some() => {}
        }
    }
}

/// Looks at the links from `first` on, so that a flood on one starves no other.
async fn receive(links: &[Link], first: usize, buffer: &mut [u8]) -> (usize, Option<(Packet, SocketAddr)>) {
    poll_fn(|context| {
        for link in (first..first + links.len()).map(|link| link % links.len()) {
            let mut bytes = ReadBuf::new(buffer);
            if let Poll::Ready(from) = links[link].socket.poll_recv_from(context, &mut bytes) {
                return Poll::Ready((link, Packet::decode(bytes.filled()).zip(from.ok())));
            }
        }
        Poll::Pending
    })
    .await
}

fn multicast(links: &[Link], packets: Vec<Multicast>) {
    packets.iter().for_each(|(link, packet)| links[*link].send(packet, links[*link].group));
}

fn scan(excluded: &Excluded) -> Option<Interfaces> {
    let mut all = if_addrs::get_if_addrs().inspect_err(|error| log::debug!("no interfaces: {error}")).ok()?;
    all.retain(|one| (one.is_oper_up() || one.is_loopback()) && !one.is_p2p() && !excluded(&one.name));
    // Programs on this host hear the other interfaces too, and the Go reference never forgets a record
    // that it has heard with two sets of addresses.
    let has_network = all.iter().any(|one| one.ip().is_ipv4() && !one.is_loopback());
    all.retain(|one| !one.is_loopback() || !has_network && one.ip().is_ipv4());
    all.sort_by_key(if_addrs::Interface::ip);
    let mut interfaces = Interfaces::new();
    for (index, address) in all.iter().filter_map(|one| Some((one.index?, one.ip()))) {
        let addresses = interfaces.entry(index).or_default();
        addresses.push(address);
        addresses.truncate(MAX_ADDRESSES);
    }
    Some(interfaces)
}

fn open_all(interfaces: &Interfaces) -> (Vec<Link>, Vec<Vec<IpAddr>>) {
    let mut links = Vec::new();
    for (index, addresses) in interfaces {
        for family in [IpAddr::is_ipv4, IpAddr::is_ipv6] {
            let Some(address) = addresses.iter().find(|address| family(address)) else { continue };
            match Link::open(*index, *address) {
                Ok(link) => links.push((link, addresses.clone())),
                Err(error) => log::warn!("cannot use mDNS at {address}: {error}"),
            }
        }
    }
    links.into_iter().unzip()
}

impl Link {
    /// Bound to the group on one interface, it hears no unicast and nothing from another interface.
    fn open(index: u32, address: IpAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address((address, PORT).into()), Type::DGRAM, None)?;
        let group = if let IpAddr::V4(address) = address {
            socket.set_multicast_all_v4(false)?;
            socket.join_multicast_v4_n(&GROUP_V4, &InterfaceIndexOrAddress::Index(index))?;
            socket.set_multicast_if_v4(&address)?;
            socket.set_multicast_ttl_v4(HOPS)?;
            SocketAddr::from((GROUP_V4, PORT))
        } else {
            socket.join_multicast_v6(&GROUP_V6, index)?;
            socket.set_multicast_hops_v6(HOPS)?;
            SocketAddrV6::new(GROUP_V6, PORT, 0, index).into()
        };
        socket.set_reuse_address(true)?;
        socket.set_nonblocking(true)?;
        socket.bind(&group.into())?;
        Ok(Self { socket: UdpSocket::from_std(socket.into())?, group })
    }

    /// Never waits: whoever misses a packet asks again.
    fn send(&self, packet: &Packet, to: SocketAddr) {
        let bytes = packet.encode().map_err(io::Error::other);
        if let Err(error) = bytes.and_then(|bytes| SockRef::from(&self.socket).send_to(&bytes, &to.into())) {
            log::debug!("cannot send mDNS to {to}: {error}");
        }
    }
}
