//! The owner's standing duties: one task per member keeps it connected and its certificate fresh.

use std::collections::BTreeSet;
use std::future::pending;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use super::members::announcements;
use super::wishes;
use super::{Error, LimitStatus, Link, MemberState, Owner, Topic, Watch};
use crate::discovery::{Announcement, Browser, Found, Record, Service};
use crate::pki::DeviceId;
use crate::random;
use crate::wire::Operation;
use crate::wire::ids::energy_control::{CONTROL_STATE, EFFECTIVE_CONSUMPTION_LIMIT, MY_CONSUMPTION_LIMIT};
use crate::wire::ids::feature;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(60);
/// Seconds until a renewal or removal that failed is tried again.
const DUTY_RETRY: u64 = 3600;
/// Leaves most of a device's 50 subscriptions to other watchers. Further endpoints are polled.
const MAX_WATCHED_ENDPOINTS: usize = 16;
const POLL_INTERVAL: Duration = Duration::from_secs(5);
/// EnergyControl's `controlState`.
const FAILSAFE: u8 = 3;
const LIMITS: [u16; 3] = [CONTROL_STATE, EFFECTIVE_CONSUMPTION_LIMIT, MY_CONSUMPTION_LIMIT];

impl Owner {
    /// Keeps every member connected and told what is [wanted](Self::want), renews their certificates and the
    /// controller's 30 days ahead, carries out pending removals, and announces the zone. With a listener, it
    /// also serves admins.
    ///
    /// Returns once the zone is dissolved. Dropping the future stops all of it but leaves connections open.
    pub async fn serve(&self, admins: Option<TcpListener>) -> Result<(), Error> {
        let port =
            admins.as_ref().and_then(|listener| listener.local_addr().ok()).map(|address| address.port());
        self.state().admin_port = port;
        let admins = async {
            match admins {
                Some(listener) => self.serve_admins(listener).await,
                None => pending().await,
            }
        };
        tokio::select! {
            outcome = self.supervise(port) => outcome,
            never = admins => match never {},
        }
    }

    async fn supervise(&self, admin_port: Option<u16>) -> Result<(), Error> {
        let options = &self.0.options;
        let browser = options.discovery.browse(Service::Operational)?;
        let mut changes = self.0.changes.subscribe();
        let (mut keepers, mut kept) = (JoinSet::new(), BTreeSet::new());
        let mut announced: Option<(Record, Announcement)> = None;
        while !self.state().erased {
            let renew_at = match self.credentials() {
                Ok(own) => own.certificate.renewal_date(self.now()),
                Err(error) => {
                    log::error!("cannot renew the controller's certificate: {error}");
                    self.now() + DUTY_RETRY
                }
            };
            for &id in self.state().members.keys().filter(|id| kept.insert(**id)) {
                let keeper = Keeper { owner: self.clone(), id, browser: browser.clone() };
                keepers.spawn(async move { (id, keeper.run().await) });
            }
            let (record, invitation_end) = self.announcement();
            let is_stored = self.catch_up_disk();
            if announced.as_ref().is_none_or(|(old, _)| *old != record) {
                drop(announced.take());
                // Port 1 is MASH's way of saying that nothing listens.
                match options.discovery.announce(record.clone(), admin_port.unwrap_or(1)) {
                    Ok(announcement) => announced = Some((record, announcement)),
                    Err(error) => log::warn!("cannot announce the zone: {error}"),
                }
            }
            tokio::select! {
                _ = changes.changed() => {}
                () = sleep(wishes::RETRY), if !is_stored => {}
                () = options.clock.sleep_until(renew_at.min(invitation_end)) => {}
                Some(Ok((id, _gone))) = keepers.join_next() => {
                    kept.remove(&id);
                }
            }
        }
        Ok(())
    }

    /// A report is only the cue to read: the Go reference's leave out the zone's own limit, and can be stale.
    pub(super) async fn read_limits(&self, id: DeviceId, link: &Link, endpoint: u8) -> Result<(), Error> {
        let read = link.request(endpoint, feature::ENERGY_CONTROL, Operation::Read(LIMITS.into()));
        let Ok(values) = read.await else { return Ok(()) };
        let mut state = self.state();
        let limits = &mut state.entry(id)?.limits;
        limits.retain(|limit| limit.endpoint != endpoint);
        limits.push(LimitStatus {
            endpoint,
            control_state: values.int(CONTROL_STATE),
            effective_mw: values.int(EFFECTIVE_CONSUMPTION_LIMIT),
            own_mw: values.int(MY_CONSUMPTION_LIMIT),
        });
        limits.sort_by_key(|limit| limit.endpoint);
        Ok(())
    }

    /// The zone's mDNS record, and when it goes out of date by itself.
    fn announcement(&self) -> (Record, u64) {
        let state = self.state();
        let invitation = state.invitation.as_ref().filter(|invitation| self.now() < invitation.expires_at);
        let record = Record::Controller {
            zone: state.zone_id(),
            name: state.zone.ca.certificate().common_name().into(),
            devices: state.members.len().try_into().ok(),
            invitation: invitation.map(|invitation| invitation.discriminator),
        };
        (record, invitation.map_or(u64::MAX, |invitation| invitation.expires_at))
    }
}

struct Keeper {
    owner: Owner,
    id: DeviceId,
    browser: Browser,
}

impl Keeper {
    /// Fails only with [`Error::NoMember`], which is how it ends.
    async fn run(mut self) -> Result<(), Error> {
        let (owner, id) = (self.owner.clone(), self.id);
        let mut retry = FIRST_RETRY;
        if owner.member(id)?.state == MemberState::Unconfirmed {
            // Whoever is commissioning it connects first.
            self.pause(FIRST_RETRY, announcements(&self.browser, id)).await?;
        }
        loop {
            let seen = announcements(&self.browser, id);
            // Boxed, so that a member does not carry a handshake's memory for as long as it is connected.
            if let Ok(link) = Box::pin(owner.connect(id, Duration::ZERO)).await {
                let since = Instant::now();
                self.attend(&link).await?;
                owner.note_lost(id, &link.ended().await);
                // A member that drops us at once, again and again, is not to be called every second.
                if since.elapsed() > FIRST_RETRY {
                    retry = FIRST_RETRY;
                }
            }
            let expired = owner.state().entry(id)?.has_expired(owner.now());
            if expired
                && owner.is_leaving(id)?
                && let Err(error) = owner.forget(id)
            {
                log::error!("cannot drop the expired member {id}: {error}");
            }
            self.pause(retry, seen).await?;
            retry = LAST_RETRY.min(retry * 2);
        }
    }

    /// Waits `time` and up to a quarter more, or until there is news of the member.
    async fn pause(&mut self, time: Duration, seen: Vec<Found>) -> Result<(), Error> {
        let turns = self.owner.state().entry(self.id)?.turns.clone();
        let jitter = self.jitter(time);
        let reappears = async {
            loop {
                let now = announcements(&self.browser, self.id);
                if !now.is_empty() && now != seen {
                    break;
                }
                self.browser.changed().await;
            }
            // Bounds the rate at which forged announcements can make us dial.
            sleep(Duration::from_millis(20)).await;
        };
        tokio::select! {
            () = sleep(time + jitter) => {}
            () = turns.news.notified() => {}
            () = reappears => {}
        }
        Ok(())
    }

    /// A simulation has none, so that a run can be repeated.
    fn jitter(&self, time: Duration) -> Duration {
        if self.owner.0.store.is_simulated() { Duration::ZERO } else { time * random::below(250) / 1000 }
    }

    /// Does what is due until the connection ends.
    async fn attend(&self, link: &Link) -> Result<(), Error> {
        let (owner, id) = (&self.owner, self.id);
        let turns = owner.state().entry(id)?.turns.clone();
        let mut limits = if owner.is_leaving(id)? { None } else { self.watch_limits(link).await? };
        let mut not_before: u64 = 0;
        let mut polled: Vec<u8> =
            (owner.state().entry(id)?.record.description.endpoints_with(feature::ENERGY_CONTROL))
                .skip(MAX_WATCHED_ENDPOINTS)
                .collect();
        let mut poll_at = Instant::now();
        let mut retell_at = None;
        let mut reassured = BTreeSet::new();
        while link.is_open() {
            let is_pending = !owner.is_leaving(id)? && owner.state().entry(id)?.wishes.is_pending();
            retell_at = is_pending.then(|| retell_at.unwrap_or(Instant::now() + wishes::RETRY));
            if owner.is_leaving(id)? {
                polled.clear();
            } else if !is_pending {
                self.reassure(link, &mut reassured).await?;
            }
            let now = owner.now();
            // The clock may have been set back since the last try.
            not_before = not_before.min(now + DUTY_RETRY);
            let due = self.duty_date(now)?.max(not_before);
            if now >= due {
                if let Err(error) = Box::pin(self.duty(link)).await {
                    log::warn!("member {id}: {error}");
                    owner.state().entry(id)?.problem = Some(error.to_string());
                    not_before = owner.now() + DUTY_RETRY;
                    if owner.state().entry(id)?.has_expired(owner.now()) {
                        link.close().await;
                    }
                }
                continue;
            }
            tokio::select! {
                biased;
                _ = link.ended() => {}
                () = turns.news.notified() => {}
                () = owner.0.options.clock.sleep_during(now..due) => {}
                () = sleep_until(retell_at.unwrap_or(poll_at)), if retell_at.is_some() => {
                    retell_at = None;
                    owner.tell_pending(id, link).await?;
                }
                () = sleep_until(poll_at), if !polled.is_empty() => {
                    for endpoint in &polled {
                        owner.read_limits(id, link, *endpoint).await?;
                    }
                    poll_at = Instant::now() + POLL_INTERVAL;
                }
                report = async { limits.as_mut()?.next().await }, if limits.is_some() => match report {
                    Some(report) => owner.read_limits(id, link, report.endpoint).await?,
                    None => limits = self.watch_limits(link).await?,
                },
            }
        }
        Ok(())
    }

    /// Speaks once to each endpoint that is in failsafe and holds no limit of this zone.
    async fn reassure(&self, link: &Link, reassured: &mut BTreeSet<u8>) -> Result<(), Error> {
        let limits = self.owner.state().entry(self.id)?.limits.clone();
        for limit in limits {
            if limit.control_state == Some(FAILSAFE)
                && limit.own_mw.is_none()
                && reassured.insert(limit.endpoint)
            {
                self.owner.confirm_no_limit(self.id, link, limit.endpoint).await?;
            }
        }
        Ok(())
    }

    fn duty_date(&self, now: u64) -> Result<u64, Error> {
        if self.owner.is_leaving(self.id)? {
            return Ok(0);
        }
        // A clock that says less than the CA's first day is not set, and cannot date a certificate.
        let earliest = self.owner.ca().not_before();
        Ok(self.owner.state().entry(self.id)?.record.certificate.renewal_date(now).max(earliest))
    }

    async fn duty(&self, link: &Link) -> Result<(), Error> {
        if self.owner.is_leaving(self.id)? {
            self.owner.dismiss(self.id, link).await
        } else {
            let lifetime =
                self.owner.state().entry(self.id)?.record.certificate.successor_lifetime(self.owner.now());
            self.owner.renew_lasting(self.id, lifetime).await.map(drop)
        }
    }

    /// `None` if the device has no limits to show, or will not show them.
    async fn watch_limits(&self, link: &Link) -> Result<Option<Watch>, Error> {
        let topic =
            |endpoint| Topic { endpoint, feature: feature::ENERGY_CONTROL, attributes: LIMITS.into() };
        let topics: Vec<Topic> = {
            let mut state = self.owner.state();
            let entry = state.entry(self.id)?;
            // Until an endpoint has been read, it must not pass for one without a limit.
            entry.limits.clear();
            let endpoints = entry.record.description.endpoints_with(feature::ENERGY_CONTROL);
            endpoints.take(MAX_WATCHED_ENDPOINTS).map(topic).collect()
        };
        Ok(Box::pin(link.watch(&topics)).await.ok().filter(|_| !topics.is_empty()))
    }
}
