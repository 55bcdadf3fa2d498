//! Finding the other members of our zones, and reading from them.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Serialize;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::listener::{Channel, PATIENCE};
use super::records::Zone;
use super::{Device, Error};
use crate::discovery::{Browser, Record, Service};
use crate::pki::{self, DeviceId, ZoneId};
use crate::tls;
use crate::wire::{Control, Map, Message, MessageIds, Operation, Request, Status};

const CONNECT_TIME: Duration = Duration::from_secs(3);
const SEARCH_TIME: Duration = Duration::from_secs(3);

/// A device that says it is in one of our zones. Reading from it verifies that.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Peer {
    /// Its id in that zone.
    pub id: DeviceId,
    /// The zone.
    pub zone: ZoneId,
    /// Where it listens.
    pub addresses: Vec<SocketAddr>,
}

impl Device {
    /// Listens for `time`, and lists the other members of our zones.
    ///
    /// The unbound exchange gives each member a zone id of its own, so such members are not listed.
    /// [`read_peer`](Self::read_peer) finds them by their device id.
    pub async fn peers(&self, time: Duration) -> Result<Vec<Peer>, Error> {
        let browser = self.shared.config.discovery.browse(Service::Operational)?;
        sleep(time).await;
        let zones = self.current_zones();
        let is_fellow =
            |peer: &Peer| zones.iter().any(|zone| zone.is_called(peer.zone) && zone.device_id != peer.id);
        Ok(announced(&browser).filter(is_fellow).collect())
    }

    /// Connects to the member `id`, verifies that it is in one of our zones, and reads the listed attributes,
    /// or all. Without an `address` it is found with mDNS.
    pub async fn read_peer(
        &self,
        id: DeviceId,
        address: Option<SocketAddr>,
        endpoint: u8,
        feature: u8,
        attributes: Vec<u16>,
    ) -> Result<Map, Error> {
        let (zones, now) = (self.current_zones(), self.shared.state().now());
        let addresses = match address {
            Some(address) => vec![address],
            None => self.find(id).await?,
        };
        let request = Request {
            id: MessageIds::default().take(),
            endpoint,
            feature,
            operation: Operation::Read(attributes),
        };
        let mut failure = Error::NoZone;
        for zone in zones {
            let tcp = connect(&addresses).await?;
            match timeout(PATIENCE, Box::pin(tls::connect(tcp, &zone.credentials(), id, now))).await? {
                Ok((stream, _)) => {
                    return timeout(PATIENCE, ask(Channel::new(Box::new(stream)), request)).await?;
                }
                Err(error @ tls::Error::Certificate(pki::Error::OtherZone)) => failure = error.into(),
                Err(error) => return Err(error.into()),
            }
        }
        Err(failure)
    }

    async fn find(&self, id: DeviceId) -> Result<Vec<SocketAddr>, Error> {
        let mut browser = self.shared.config.discovery.browse(Service::Operational)?;
        let search = async {
            loop {
                if let Some(peer) = announced(&browser).find(|peer| peer.id == id) {
                    return peer.addresses;
                }
                browser.changed().await;
            }
        };
        timeout(SEARCH_TIME, search).await.map_err(|_| Error::NoPeer(id))
    }

    fn current_zones(&self) -> Vec<Zone> {
        self.shared.state().current_zones().cloned().collect()
    }
}

fn announced(browser: &Browser) -> impl Iterator<Item = Peer> + use<> {
    browser.current().into_iter().filter_map(|found| match found.record {
        Record::Operational { zone, device, .. } => {
            Some(Peer { id: device, zone, addresses: found.addresses })
        }
        _ => None,
    })
}

async fn connect(addresses: &[SocketAddr]) -> Result<TcpStream, Error> {
    let mut failure = Error::Timeout;
    for address in addresses {
        match timeout(CONNECT_TIME, TcpStream::connect(address)).await {
            Ok(Ok(tcp)) => return Ok(tcp),
            Ok(Err(error)) => failure = error.into(),
            Err(_) => {}
        }
    }
    Err(failure)
}

async fn ask(mut channel: Channel, request: Request) -> Result<Map, Error> {
    let id = request.id;
    channel.write(&Message::Request(request).encode()).await?;
    let response = loop {
        match Message::decode(&channel.read().await?) {
            Ok(Message::Response(response)) if response.id == id => break response,
            _ => {}
        }
    };
    // We have the answer, whether or not the peer hears our goodbye.
    let _ = channel.write(&Message::Control(Control::Close).encode()).await;
    channel.close().await;
    if response.status == Status::SUCCESS {
        Ok(response.payload)
    } else {
        Err(Error::Refused(response.status))
    }
}
