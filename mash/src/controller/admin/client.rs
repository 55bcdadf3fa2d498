//! The app's side.

use std::net::SocketAddr;
use std::time::Duration;

use keystore::Store;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout, timeout_at};

use super::message::{self, Nonces, Order, Request};
use super::token::Secret;
use super::{AdminId, Permission};
use crate::controller::commission::{Candidate, Channel};
use crate::controller::link::{ANSWER_TIME, dial};
use crate::controller::owner::check_name;
use crate::controller::{Error, Options, Removal, Target, records};
use crate::discovery::{Record, Service};
use crate::pki::{self, Certificate, DeviceId, SigningRequest};
use crate::tls::{self, Alpn};
use crate::wire::{DecodeError, Map};

const RECORD: &str = "admin";
/// The user has the rest of the invitation's five minutes to answer.
const CONFIRM_TIME: Duration = Duration::from_secs(310);
/// The owner may have to find and call a device before it can answer.
const ORDER_TIME: Duration = Duration::from_secs(60);
const MAX_ADDRESSES: usize = 16;

/// An admin of one zone: its token, the zone's CA certificate, and where the owner was last.
///
/// It serialises with its token, so serialise it only into sealed storage, as [`save`](Self::save) does.
#[derive(Clone, Serialize, Deserialize)]
pub struct Admin {
    id: AdminId,
    secret: Secret,
    permissions: Vec<Permission>,
    expires_at: u64,
    ca: Certificate,
    owner: SocketAddr,
}

impl Admin {
    /// Takes up the invitation in `target` under `name`, and waits for the owner's user to answer.
    pub async fn pair(target: &Target, name: &str, options: &Options) -> Result<Self, Error> {
        check_name(name)?;
        let wanted = Some(target.qr.discriminator);
        let invites = |record: &Record| matches!(record, Record::Controller { invitation, .. } if *invitation == wanted);
        let prove = |address| async move {
            let handshake = tls::connect_commissioning(dial(address).await?, &[Alpn::AdminPairing]);
            let (stream, _, binding) = timeout(ANSWER_TIME, handshake).await??;
            let mut channel = Channel::new(stream);
            channel.prove(&target.qr.code, Some(&binding)).await?;
            Ok((channel, address))
        };
        let (mut channel, owner) = match target.address {
            Some(address) => prove(address).await?,
            None => reach(None, invites, prove, options).await?,
        };
        channel.write(&message::encode_introduction(name)).await?;
        let grant = message::decode_answer(&channel.read(CONFIRM_TIME).await?)?;
        let read = || {
            Some(Self {
                id: AdminId(grant.int(2)?),
                secret: Secret(grant.text(3)?.to_owned().into()),
                permissions: Permission::from_bits(grant.int(4)?),
                expires_at: grant.int(5)?,
                ca: Certificate::from_der(grant.bytes(6)?).ok()?,
                owner,
            })
        };
        Ok(read().ok_or(DecodeError::Field("token"))?)
    }

    /// The admin that was saved in `store`, if any.
    pub fn load(store: &Store) -> Result<Option<Self>, Error> {
        records::load(store, RECORD)
    }

    /// Stores this admin, in place of any other.
    pub fn save(&self, store: &Store) -> Result<(), Error> {
        records::save(store, RECORD, self)
    }

    /// The token's public part.
    pub fn id(&self) -> AdminId {
        self.id
    }

    /// What the token allows.
    pub fn permissions(&self) -> &[Permission] {
        &self.permissions
    }

    /// When the token expires.
    pub fn expires_at(&self) -> u64 {
        self.expires_at
    }

    /// The zone's CA certificate.
    pub fn ca(&self) -> &Certificate {
        &self.ca
    }

    /// Says where the owner is now, for networks without mDNS.
    pub fn set_owner_address(&mut self, address: SocketAddr) {
        self.owner = address;
    }

    /// Proves a device's setup code, has the owner sign its request, and installs the certificate.
    pub async fn commission(&self, target: &Target, options: &Options) -> Result<DeviceId, Error> {
        let mut owner = self.connect(options).await?;
        owner.ask(&Order::Check).await?;
        let device = Candidate::find(target, &self.ca, options).await?;
        let request = SigningRequest::from_der(&device.csr)?;
        let sign =
            Order::Sign { csr: device.csr.clone(), address: device.address, zone_alias: device.zone_alias };
        let certificate = Certificate::from_der(owner.ask(&sign).await?.bytes(2).unwrap_or_default())?;
        certificate.verify(&self.ca, options.clock.now())?;
        let id = certificate.device_id().filter(|_| request.is_answered_by(&certificate));
        let id = id.ok_or(pki::Error::OtherSubject)?;
        let installed = device.install(&certificate).await;
        // If we cannot tell, the owner keeps the device as unconfirmed and finds out for itself.
        if matches!(installed, Ok(()) | Err(Error::Install(_) | Error::Refused { .. })) {
            owner.ask(&Order::Report { installed: installed.is_ok() }).await?;
        }
        installed.map(|()| id)
    }

    /// Has the owner remove a member.
    pub async fn remove(&self, device: DeviceId, options: &Options) -> Result<Removal, Error> {
        let answer = self.connect(options).await?.ask(&Order::Remove(device)).await?;
        Ok(if answer.get(2) == Some(&true.into()) { Removal::Done } else { Removal::Pending })
    }

    pub(super) async fn connect(&self, options: &Options) -> Result<Conversation<'_>, Error> {
        let ours = self.ca.zone_id();
        let owns = |record: &Record| matches!(record, Record::Controller { zone, .. } if *zone == ours);
        let open = |address| async move {
            let handshake = tls::connect_owner(dial(address).await?, &self.ca, options.clock.now());
            Ok(timeout(ANSWER_TIME, handshake).await??)
        };
        let (stream, binding) = reach(Some(self.owner), owns, open, options).await?;
        Ok(Conversation { admin: self, channel: Channel::new(stream), nonces: Nonces::new(binding) })
    }
}

impl std::fmt::Debug for Admin {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Admin({} of zone {})", self.id, self.ca.zone_id())
    }
}

pub(super) struct Conversation<'a> {
    admin: &'a Admin,
    channel: Channel,
    nonces: Nonces,
}

impl Conversation<'_> {
    pub(super) async fn ask(&mut self, order: &Order) -> Result<Map, Error> {
        let request = self.sign(order);
        self.send(&request).await
    }

    pub(super) fn sign(&mut self, order: &Order) -> Vec<u8> {
        Request::encode(self.admin.id, &self.admin.secret, self.nonces.next(), order)
    }

    pub(super) async fn send(&mut self, request: &[u8]) -> Result<Map, Error> {
        self.channel.write(request).await?;
        message::decode_answer(&self.channel.read(ORDER_TIME).await?)
    }
}

/// Tries the `known` address, and then those of the controllers that are `wanted`, until `attempt` succeeds.
async fn reach<T, F: Future<Output = Result<T, Error>>>(
    known: Option<SocketAddr>,
    wanted: impl Fn(&Record) -> bool,
    attempt: impl Fn(SocketAddr) -> F,
    options: &Options,
) -> Result<T, Error> {
    let mut browser = options.discovery.browse(Service::Controller)?;
    let deadline = Instant::now() + options.browse_time;
    let (mut tried, mut failure) = (Vec::new(), Error::NoAddress);
    while tried.len() < MAX_ADDRESSES {
        let announced = browser.matching(&wanted).into_iter().map(|found| found.addresses);
        let untried = known.map(|known| vec![known]).into_iter().chain(announced).find_map(|addresses| {
            Some((*addresses.iter().find(|address| !tried.contains(*address))?, addresses))
        });
        let Some((address, all)) = untried else {
            if timeout_at(deadline, browser.changed()).await.is_err() {
                break;
            }
            continue;
        };
        match attempt(address).await {
            Ok(reached) => return Ok(reached),
            Err(error @ Error::Unreachable(..)) => {
                tried.push(address);
                if matches!(failure, Error::NoAddress) {
                    failure = error;
                }
            }
            // It has answered, and would say the same at its other addresses.
            Err(error) => {
                tried.extend(all);
                failure = error;
            }
        }
    }
    Err(failure)
}
