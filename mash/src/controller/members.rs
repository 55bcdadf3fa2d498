//! What an owner does with one member: admit, connect, renew.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout_at};

use super::commission::{Candidate, acknowledged, requested};
use super::records::{Controller, Member, Standing};
use super::wishes::Book;
use super::{Description, Error, Event, Link, MemberState, MemberStatus, Owner, Target};
use crate::clock::DAY;
use crate::discovery::{Browser, Found, Record, Service};
use crate::pki::{Certificate, Credentials, DeviceId, SigningRequest, VALIDITY, ZoneId};
use crate::wire::ids::feature;
use crate::wire::{Operation, Renewal};
use crate::{random, tls};

const MAX_MEMBERS: usize = 1000;
/// A member answers an mDNS query within a second, so looking for it need not take the whole browse time.
pub(super) const MEMBER_BROWSE_TIME: Duration = Duration::from_secs(3);
/// Some devices take a moment to listen again after joining or leaving a zone.
const SETTLE_PAUSES: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_secs(1)];

impl Owner {
    /// Finds a device, proves its setup code, gives it a certificate and connects to it.
    pub async fn commission(&self, target: &Target) -> Result<MemberStatus, Error> {
        self.state().require_open()?;
        let candidate = Candidate::find(target, &self.ca(), &self.0.options).await?;
        let (id, certificate) = self.admit(&candidate.csr, candidate.zone_alias, candidate.address)?;
        match candidate.install(&certificate).await {
            Ok(()) => self.welcome(id).await,
            Err(error @ (Error::Install(_) | Error::Refused { .. })) => self.forget(id).and(Err(error)),
            // Only the acknowledgement may be lost, and then a connection tells.
            Err(error) => self.link(id).await.map_err(|_| error).and_then(|_| self.member(id)),
        }
    }

    /// Moves a member to the current CA. It gets a new id, and keeps what is wanted of it.
    ///
    /// If its window is open, it joins anew before it leaves. Otherwise it must leave first, which opens the
    /// window; a wrong code then leaves it outside the zone, to be commissioned with the right one.
    pub async fn recommission(&self, id: DeviceId, target: &Target) -> Result<MemberStatus, Error> {
        self.state().require_open()?;
        let link = self.link(id).await?;
        let target = Target { address: Some(link.address()), ..target.clone() };
        let wishes = self.state().entry(id)?.wishes.clone();
        match self.commission(&target).await {
            Ok(member) => {
                let member = self.hand_over(wishes, member.id).await?;
                return self.retire(id).await.map(|()| member);
            }
            Err(
                Error::WindowClosed { .. } | Error::Refused { .. } | Error::Tls(tls::Error::Handshake(_)),
            ) => {}
            Err(error) => return Err(error),
        }
        self.dismiss(id, &link).await?;
        let member = self.commission_patiently(&target).await?;
        self.hand_over(wishes, member.id).await
    }

    async fn hand_over(&self, wishes: Book, id: DeviceId) -> Result<MemberStatus, Error> {
        self.state().entry(id)?.wishes.inherit(wishes);
        self.catch_up_disk();
        // Otherwise the next connection tells it.
        if let Ok(link) = self.link(id).await {
            self.tell_pending(id, &link).await?;
        }
        self.member(id)
    }

    /// Ends the earlier membership of a device that has joined anew.
    async fn retire(&self, id: DeviceId) -> Result<(), Error> {
        let retired = async {
            let zone = self.state().zone_id();
            let record = self.state().entry(id)?.record.clone();
            if record.ca != zone || record.zone_alias.is_some() {
                return self.remove_because(id, "recommissioned").await.map(drop);
            }
            // The new membership has replaced it on the device, where RemoveZone would end the new one.
            self.revoke(id, "recommissioned")?;
            self.forget(id)
        };
        match retired.await {
            // Welcoming the new member has dropped it already.
            Err(Error::NoMember(_)) => Ok(()),
            outcome => outcome,
        }
    }

    async fn commission_patiently(&self, target: &Target) -> Result<MemberStatus, Error> {
        for pause in SETTLE_PAUSES {
            match self.commission(target).await {
                Err(Error::WindowClosed { .. } | Error::Unreachable(..) | Error::Tls(_)) => {
                    sleep(pause).await
                }
                outcome => return outcome,
            }
        }
        self.commission(target).await
    }

    /// Signs a new device's request and lists it as unconfirmed, so that no crash can lose a device that joins.
    pub(super) fn admit(
        &self,
        csr: &[u8],
        zone_alias: Option<ZoneId>,
        address: SocketAddr,
    ) -> Result<(DeviceId, Certificate), Error> {
        let request = SigningRequest::from_der(csr)?;
        let mut id = request.device_id();
        // The id is the TLS server name, and a name of digits alone is not allowed.
        while id.to_string().bytes().all(|digit| digit.is_ascii_digit()) {
            id = DeviceId::of(id.to_string().as_bytes());
        }
        let (mut state, now) = (self.state(), self.now());
        state.require_open()?;
        if state.members.len() >= MAX_MEMBERS {
            return Err(Error::Full("members", MAX_MEMBERS));
        }
        if state.members.contains_key(&id) || state.zone.revoked.iter().any(|revoked| revoked.device == id) {
            return Err(Error::Invalid("this certificate request has been answered before"));
        }
        let certificate = state.zone.ca.issue_device(&request, id, now)?;
        let member = Member {
            id,
            ca: state.zone_id(),
            zone_alias,
            certificate: certificate.clone(),
            sequence: 1,
            standing: Standing::Unconfirmed,
            commissioned_at: now,
            last_seen: None,
            address,
            description: Description::default(),
        };
        self.add_member(&mut state, member)?;
        Ok((id, certificate))
    }

    /// Connects to a device that has just acknowledged its certificate. It is a member even if that fails.
    pub(super) async fn welcome(&self, id: DeviceId) -> Result<MemberStatus, Error> {
        for pause in SETTLE_PAUSES {
            if self.connect(id, Duration::ZERO).await.is_ok() {
                break;
            }
            sleep(pause).await;
        }
        self.confirm(id, |_| {})?;
        let member = self.member(id)?;
        self.drop_former_entries(&member).await?;
        Ok(member)
    }

    /// A device that joins again, as after a reset or an expiry, has a new id. Devices choose their own serial
    /// numbers, so an old entry goes only if it has expired or its own address no longer answers for it.
    async fn drop_former_entries(&self, new: &MemberStatus) -> Result<(), Error> {
        let name = |one: &Description| (one.vendor.clone(), one.serial_number.clone());
        let is_namesake = |old: &MemberStatus| {
            old.id != new.id && !old.connected && name(&old.description) == name(&new.description)
        };
        if new.description.serial_number.is_empty() {
            return Ok(());
        }
        for old in self.status().members.into_iter().filter(is_namesake) {
            let is_dead = old.state == MemberState::Expired || self.is_displaced(&old).await;
            // Its keeper may be quicker.
            if is_dead && self.member(old.id).is_ok() {
                self.revoke(old.id, "recommissioned")?;
                self.forget(old.id)?;
            }
        }
        Ok(())
    }

    /// Whether its address answers, though not as this member, and the member is nowhere else. The new
    /// entry's address says nothing about that, since a device may have several.
    async fn is_displaced(&self, old: &MemberStatus) -> bool {
        let Ok(credentials) = self.credentials_for(old.id) else { return false };
        self.connect(old.id, Duration::ZERO).await.is_err()
            && matches!(self.greet(old.id, old.address, &credentials).await, Err(Error::Tls(_)))
    }

    fn confirm(&self, id: DeviceId, change: impl FnOnce(&mut Member)) -> Result<(), Error> {
        let mut joined = false;
        self.note_member(id, |member| {
            change(member);
            joined = member.standing == Standing::Unconfirmed;
            if joined {
                member.standing = Standing::Member;
            }
        })?;
        if joined {
            self.emit(Event::Commissioned { device: id });
        }
        Ok(())
    }

    /// Says where a member is, for networks without mDNS. The address is stored once it has worked.
    pub fn suggest_address(&self, id: DeviceId, address: SocketAddr) -> Result<(), Error> {
        self.state().entry(id)?.address_hint = Some(address);
        Ok(())
    }

    /// The connection to a member, made now if there is none. A new one first repeats what is
    /// [wanted](Self::want).
    pub async fn link(&self, id: DeviceId) -> Result<Link, Error> {
        if self.is_leaving(id)? {
            return Err(Error::Revoked(id));
        }
        self.connect(id, MEMBER_BROWSE_TIME).await
    }

    /// Closes every connection, with a goodbye.
    pub async fn disconnect(&self) {
        let links: Vec<Link> =
            self.state().members.values_mut().filter_map(|entry| entry.link.take()).collect();
        JoinSet::from_iter(links.into_iter().map(|link| async move { link.close().await })).join_all().await;
    }

    pub(super) fn is_leaving(&self, id: DeviceId) -> Result<bool, Error> {
        let mut state = self.state();
        Ok(state.entry(id)?.record.standing == Standing::PendingRemoval || state.zone.dissolving)
    }

    /// Tries the known addresses, and then those that are announced within `browse_time`.
    pub(super) async fn connect(&self, id: DeviceId, browse_time: Duration) -> Result<Link, Error> {
        let turns = self.state().entry(id)?.turns.clone();
        let _turn = turns.dialling.lock().await;
        if let Some(link) = self.state().entry(id)?.open_link() {
            return Ok(link);
        }
        let outcome = self.search(id, browse_time.min(self.0.options.browse_time)).await;
        let link = outcome.inspect_err(|error| self.note_lost(id, error))?;
        {
            let mut state = self.state();
            let entry = state.entry(id)?;
            (entry.link, entry.problem, entry.address_hint) = (Some(link.clone()), None, None);
            entry.wishes.forget_deliveries();
        }
        turns.news.notify_one();
        self.emit(Event::Connected { device: id });
        if !self.is_leaving(id)? {
            self.tell_pending(id, &link).await?;
        }
        Ok(link)
    }

    pub(super) fn note_lost(&self, id: DeviceId, error: &Error) {
        let reason = error.to_string();
        if self
            .state()
            .entry(id)
            .is_ok_and(|entry| entry.problem.replace(reason.clone()).as_ref() != Some(&reason))
        {
            self.emit(Event::Disconnected { device: id, reason });
        }
    }

    async fn search(&self, id: DeviceId, browse_time: Duration) -> Result<Link, Error> {
        let credentials = self.credentials_for(id)?;
        let mut browser = self.0.options.discovery.browse(Service::Operational)?;
        let deadline = Instant::now() + browse_time;
        let (hint, stored) =
            self.state().entry(id).map(|entry| (entry.address_hint, entry.record.address))?;
        let (mut tried, mut failure) = (Vec::new(), Error::NoAddress);
        loop {
            let announced = announcements(&browser, id).into_iter().flat_map(|found| found.addresses);
            // Forged announcements must not keep us from the address that worked last time.
            let mut addresses = hint.into_iter().chain(announced.take(8)).chain([stored]);
            let Some(address) =
                addresses.find(|address| !tried.contains(address)).filter(|_| tried.len() < 32)
            else {
                if timeout_at(deadline, browser.changed()).await.is_err() || Instant::now() >= deadline {
                    return Err(failure);
                }
                continue;
            };
            tried.push(address);
            match self.greet(id, address, &credentials).await {
                Ok(link) => return Ok(link),
                Err(Error::Unreachable(..)) if !matches!(failure, Error::NoAddress) => {}
                Err(error) => failure = error,
            }
        }
    }

    fn credentials_for(&self, id: DeviceId) -> Result<Credentials, Error> {
        let current = self.credentials()?;
        let mut state = self.state();
        let ca = state.entry(id)?.record.ca;
        Ok(state
            .zone
            .retired
            .iter()
            .find(|old| old.ca.zone_id() == ca)
            .map_or(current, Controller::credentials))
    }

    /// Connects, and reads the device's description, which also shows that it has accepted us.
    async fn greet(
        &self,
        id: DeviceId,
        address: SocketAddr,
        credentials: &Credentials,
    ) -> Result<Link, Error> {
        let link = Link::open(&self.0.options, address, credentials, id).await?;
        if self.is_leaving(id)? {
            return Ok(link);
        }
        let (description, now) = (describe(&link).await?, self.now());
        self.confirm(id, |member| {
            // This differs when the acknowledgement of a renewal was lost.
            member.certificate = link.certificate().clone();
            member.description = description;
            member.address = address;
            member.last_seen = member.last_seen.filter(|seen| now.abs_diff(*seen) < DAY).or(Some(now));
        })?;
        Ok(link)
    }

    /// Reads a member's description and limits again, after a change that it may not report.
    pub async fn refresh(&self, id: DeviceId) -> Result<(), Error> {
        let link = self.link(id).await?;
        for limit in self.member(id)?.limits {
            self.read_limits(id, &link, limit.endpoint).await?;
        }
        let description = describe(&link).await?;
        self.note_member(id, |member| member.description = description)
    }

    /// Gives a member a new key and certificate now, on the live connection.
    pub async fn renew(&self, id: DeviceId) -> Result<MemberStatus, Error> {
        self.renew_lasting(id, VALIDITY).await
    }

    pub(super) async fn renew_lasting(&self, id: DeviceId, lifetime: u64) -> Result<MemberStatus, Error> {
        if self.member(id)?.state == MemberState::OldCa {
            return Err(Error::Invalid("the member is under a replaced CA: recommission it"));
        }
        let link = self.link(id).await?;
        let turns = self.state().entry(id)?.turns.clone();
        let _turn = turns.renewing.lock().await;
        let nonce = random::bytes::<32>().to_vec();
        let answer = link.renewal(Renewal::Request { nonce: nonce.clone(), zone_ca: None }).await?;
        let request = SigningRequest::from_der(&requested(answer, &nonce)?)?;
        // It may have been revoked while it made its key.
        if self.is_leaving(id)? {
            return Err(Error::Revoked(id));
        }
        let certificate = self.state().zone.ca.issue_device_lasting(&request, id, self.now(), lifetime)?;
        let sequence = self.state().entry(id)?.record.sequence.wrapping_add(1);
        acknowledged(
            &link.renewal(Renewal::Install { certificate: certificate.der().to_vec(), sequence }).await?,
        )?;
        let (expires_at, now) = (certificate.not_after(), self.now());
        self.note_member(id, |member| {
            (member.certificate, member.sequence, member.last_seen) = (certificate, sequence, Some(now));
        })?;
        self.state().entry(id)?.problem = None;
        self.emit(Event::Renewed { device: id, expires_at });
        self.member(id)
    }
}

async fn describe(link: &Link) -> Result<Description, Error> {
    Ok(Description::from_device_info(
        &link.request(0, feature::DEVICE_INFO, Operation::Read(Vec::new())).await?,
    ))
}

/// Device ids are unique, while the zone id in an announcement depends on the exchange that was used.
pub(super) fn announcements(browser: &Browser, id: DeviceId) -> Vec<Found> {
    browser.matching(|record| matches!(record, Record::Operational { device, .. } if *device == id))
}
