//! The zone as a whole: its CA, the controller's certificate, and the state that all parts share.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use keystore::Store;
use tokio::sync::{broadcast, watch};

use super::admin::Invitation;
use super::records::{self, Controller, Member, Standing, Zone};
use super::wishes::{self, Book};
use super::{Error, Event, LimitStatus, Link, MemberState, MemberStatus, UnreadableMember, ZoneStatus};
use crate::clock::Clock;
use crate::discovery::Discovery;
use crate::pki::{
    CLOCK_SKEW, Certificate, Credentials, DeviceId, Identity, PrivateKey, VALIDITY, ZoneCa, ZoneId, ZoneType,
};
use crate::random;

/// A listener that falls further behind than this misses the oldest events.
const EVENT_BACKLOG: usize = 1024;

/// The surroundings of an owner or admin.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The time for certificates, tokens and invitations.
    pub clock: Clock,
    /// Where peers are found.
    pub discovery: Discovery,
    /// How long to look for a peer.
    pub browse_time: Duration,
    /// If there are any, members are reached through these in place of sockets.
    #[cfg(feature = "simulation")]
    pub cables: Vec<crate::simulation::Cable>,
}

impl Options {
    /// The system's clock, and 10 s to find a peer.
    pub fn new(discovery: Discovery) -> Self {
        Self {
            clock: Clock::system(),
            discovery,
            browse_time: Duration::from_secs(10),
            #[cfg(feature = "simulation")]
            cables: Vec::new(),
        }
    }
}

/// What a new zone is to be.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ZoneSettings {
    /// Its name: 1 to 63 bytes.
    pub name: String,
    /// Its owner's name: 1 to 63 bytes.
    pub owner: String,
    /// Its type, which sets its priority.
    pub zone_type: ZoneType,
    /// How long its CA lasts: 2 to 99 years.
    pub ca_years: u16,
}

impl ZoneSettings {
    /// A zone whose CA lasts 99 years.
    pub fn new(name: &str, zone_type: ZoneType) -> Self {
        Self { name: name.into(), owner: "MASH Zone".into(), zone_type, ca_years: 99 }
    }

    fn generate_ca(&self, now: u64) -> Result<ZoneCa, Error> {
        check_name(&self.name)?;
        check_name(&self.owner)?;
        if !(2..=99).contains(&self.ca_years) {
            return Err(Error::Invalid("a CA lasts 2 to 99 years"));
        }
        Ok(ZoneCa::generate_owned(&self.name, &self.owner, self.zone_type, self.ca_years, now)?)
    }
}

pub(super) fn check_name(name: &str) -> Result<(), Error> {
    if name.trim().is_empty() || name.len() > 63 || name.contains(char::is_control) {
        return Err(Error::Invalid("a name is 1 to 63 bytes of text, without control characters"));
    }
    Ok(())
}

/// The owner of a zone. Clones share it. A change to the member list or the tokens is on the disk before it
/// takes effect, and the calling thread waits for that. Members are reached and limited even if the disk fails.
#[derive(Clone)]
pub struct Owner(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub(super) options: Options,
    pub(super) store: Store,
    state: Mutex<State>,
    events: broadcast::Sender<Event>,
    /// Ticks when the member list, the CA or the invitation changes.
    pub(super) changes: watch::Sender<()>,
}

pub(super) struct State {
    pub(super) zone: Zone,
    pub(super) members: BTreeMap<DeviceId, Entry>,
    pub(super) unreadable: Vec<UnreadableMember>,
    pub(super) invitation: Option<Invitation>,
    /// Whether admins can reach us.
    pub(super) admin_port: Option<u16>,
    pub(super) erased: bool,
}

/// A member's record, and what is known of it only while we run.
pub(super) struct Entry {
    pub(super) record: Member,
    pub(super) link: Option<Link>,
    pub(super) address_hint: Option<SocketAddr>,
    pub(super) problem: Option<String>,
    pub(super) limits: Vec<LimitStatus>,
    pub(super) wishes: Book,
    /// Whether the disk has refused `record`.
    is_unsaved: bool,
    pub(super) turns: Arc<Turns>,
}

/// A device keeps one connection per zone and one pending key, so these are done one at a time.
#[derive(Default)]
pub(super) struct Turns {
    pub(super) dialling: tokio::sync::Mutex<()>,
    pub(super) renewing: tokio::sync::Mutex<()>,
    /// Keeps an earlier wish from overtaking a later one.
    pub(super) telling: tokio::sync::Mutex<()>,
    /// Tells the member's keeper that someone else has connected or revoked it, or wants something of it.
    pub(super) news: tokio::sync::Notify,
}

impl Entry {
    pub(super) fn new(record: Member) -> Self {
        Self {
            record,
            link: None,
            address_hint: None,
            problem: None,
            limits: Vec::new(),
            wishes: Book::default(),
            is_unsaved: false,
            turns: Arc::default(),
        }
    }

    pub(super) fn open_link(&self) -> Option<Link> {
        self.link.clone().filter(Link::is_open)
    }

    pub(super) fn has_expired(&self, now: u64) -> bool {
        now > self.record.certificate.not_after() + CLOCK_SKEW
    }

    fn status(&self, zone: ZoneId, clock: &Clock) -> MemberStatus {
        let now = clock.now();
        let (record, connected) = (&self.record, self.open_link().is_some());
        MemberStatus {
            id: record.id,
            state: match record.standing {
                Standing::PendingRemoval => MemberState::PendingRemoval,
                _ if self.has_expired(now) => MemberState::Expired,
                _ if record.ca != zone => MemberState::OldCa,
                Standing::Unconfirmed => MemberState::Unconfirmed,
                Standing::Member => MemberState::Member,
            },
            connected,
            problem: self.problem.clone().or_else(|| self.wishes.problem()),
            description: record.description.clone(),
            certificate: (&record.certificate).into(),
            bound: record.zone_alias.is_none(),
            commissioned_at: record.commissioned_at,
            last_seen: if connected { Some(now) } else { record.last_seen },
            address: record.address,
            limits: if connected { self.limits.clone() } else { Vec::new() },
            wishes: self.wishes.status(clock),
        }
    }
}

impl State {
    pub(super) fn entry(&mut self, id: DeviceId) -> Result<&mut Entry, Error> {
        self.members.get_mut(&id).ok_or_else(|| match self.unreadable.iter().find(|member| member.id == id) {
            Some(member) => Error::UnreadableMember(id, member.problem.clone()),
            None => Error::NoMember(id),
        })
    }

    pub(super) fn zone_id(&self) -> ZoneId {
        self.zone.ca.certificate().zone_id()
    }

    pub(super) fn require_open(&self) -> Result<(), Error> {
        if self.zone.dissolving { Err(Error::Dissolving) } else { Ok(()) }
    }
}

impl Owner {
    /// Makes a zone in an empty `store`: its CA, and the controller's certificate.
    pub fn create(store: Store, settings: &ZoneSettings, options: Options) -> Result<Self, Error> {
        if !store.names()?.is_empty() {
            return Err(Error::ZoneExists);
        }
        let now = options.clock.now();
        let ca = settings.generate_ca(now)?;
        let controller_id = DeviceId::of(&random::bytes::<32>());
        let zone = Zone {
            controller: Controller::issue(&ca, controller_id, now, VALIDITY)?,
            ca,
            created_at: now,
            controller_id,
            retired: Vec::new(),
            admins: Vec::new(),
            revoked: Vec::new(),
            dissolving: false,
        };
        records::save(&store, records::ZONE, &zone)?;
        Self::open(store, options)
    }

    /// Loads the zone in `store`. A record that cannot be read is left alone. The zone's own is an error, and
    /// a member's is listed in [`ZoneStatus::unreadable`].
    pub fn open(store: Store, options: Options) -> Result<Self, Error> {
        let zone = records::load(&store, records::ZONE)?.ok_or(Error::NoZone)?;
        let names = store.names()?;
        let mut members = BTreeMap::new();
        let mut unreadable = Vec::new();
        for name in &names {
            let Some(Ok(id)) = name.strip_prefix(records::MEMBER_PREFIX).map(str::parse) else { continue };
            match records::load::<Member>(&store, name) {
                Ok(None) => {}
                Ok(Some(member)) => {
                    let wishes = Book::load(&store, &names, id, &options.clock);
                    members.insert(id, Entry { wishes, ..Entry::new(member) });
                }
                Err(error) => {
                    log::warn!("the member {id} is left out: {error}");
                    unreadable.push(UnreadableMember { id, problem: error.to_string() });
                }
            }
        }
        let state = Mutex::new(State {
            zone,
            members,
            unreadable,
            invitation: None,
            admin_port: None,
            erased: false,
        });
        let events = broadcast::Sender::new(EVENT_BACKLOG);
        Ok(Self(Arc::new(Shared { options, store, state, events, changes: watch::Sender::default() })))
    }

    /// The zone as it is now.
    pub fn status(&self) -> ZoneStatus {
        let (state, now) = (self.state(), self.now());
        let (zone, ca, id) = (&state.zone, state.zone.ca.certificate(), state.zone_id());
        ZoneStatus {
            id,
            name: ca.common_name().into(),
            owner: ca.organisation().into(),
            zone_type: ca.zone_type(),
            priority: ca.zone_type().priority(),
            created_at: zone.created_at,
            dissolving: zone.dissolving,
            ca: ca.into(),
            controller_id: zone.controller_id,
            controller: (&zone.controller.certificate).into(),
            members: state.members.values().map(|entry| entry.status(id, &self.0.options.clock)).collect(),
            admins: zone.admins.iter().map(Into::into).collect(),
            invitation: state.invitation.as_ref().and_then(|invitation| invitation.status(now)),
            revoked: zone.revoked.clone(),
            unreadable: state.unreadable.clone(),
        }
    }

    /// One member as it is now.
    pub fn member(&self, id: DeviceId) -> Result<MemberStatus, Error> {
        let mut state = self.state();
        let zone = state.zone_id();
        Ok(state.entry(id)?.status(zone, &self.0.options.clock))
    }

    /// What happens from now on.
    pub fn events(&self) -> broadcast::Receiver<Event> {
        self.0.events.subscribe()
    }

    /// The zone's CA certificate.
    pub fn ca(&self) -> Certificate {
        self.state().zone.ca.certificate().clone()
    }

    /// The controller's own credentials, renewed first if they end within 30 days.
    pub fn credentials(&self) -> Result<Credentials, Error> {
        let (mut state, now) = (self.state(), self.now());
        let certificate = &state.zone.controller.certificate;
        if now >= certificate.renewal_date(now) {
            let lifetime = certificate.successor_lifetime(now);
            match self.renew_own(&mut state, lifetime) {
                // No device knows a controller's certificate beforehand, so one in memory serves as well.
                Err(Error::Store(error)) => {
                    log::warn!("the controller's new certificate is not stored: {error}");
                    state.zone.controller =
                        Controller::issue(&state.zone.ca, state.zone.controller_id, now, lifetime)?;
                }
                outcome => outcome?,
            }
        }
        Ok(state.zone.controller.credentials())
    }

    /// Gives the controller a new key and certificate now. Its id and its connections stay.
    pub fn renew_controller(&self) -> Result<(), Error> {
        self.renew_own(&mut self.state(), VALIDITY)
    }

    fn renew_own(&self, state: &mut State, lifetime: u64) -> Result<(), Error> {
        let controller = Controller::issue(&state.zone.ca, state.zone.controller_id, self.now(), lifetime)?;
        let expires_at = controller.certificate.not_after();
        self.change_zone(state, |zone| zone.controller = controller)?;
        self.emit(Event::ControllerRenewed { expires_at });
        Ok(())
    }

    /// A key and certificate for a web server at `hosts`, which whoever trusts the zone's CA will accept.
    pub fn web_identity(&self, hosts: &[String]) -> Result<Identity, Error> {
        let key = PrivateKey::generate();
        Ok(Identity { certificate: self.state().zone.ca.issue_web_server(&key, hosts, self.now())?, key })
    }

    /// Replaces a compromised CA with one that lasts `ca_years`, destroys its key and revokes every token.
    ///
    /// The members stay reachable until their certificates end. Move each with
    /// [`recommission`](Self::recommission): until then, whoever has the old key can command it too.
    pub fn replace_ca(&self, ca_years: u16) -> Result<ZoneId, Error> {
        let (mut state, now) = (self.state(), self.now());
        state.require_open()?;
        let (old, id) = (state.zone.ca.certificate(), state.zone.controller_id);
        let (name, owner) = (old.common_name().into(), old.organisation().into());
        let ca = ZoneSettings { name, owner, zone_type: old.zone_type(), ca_years }.generate_ca(now)?;
        // The old CA's last act: a controller certificate that outlasts every member's.
        let lifetime = state.zone.controller.certificate.successor_lifetime(now);
        let retired = Controller::issue(&state.zone.ca, id, now, lifetime)?;
        let controller = Controller::issue(&ca, id, now, VALIDITY)?;
        self.change_zone(&mut state, |zone| {
            (zone.ca, zone.controller) = (ca, controller);
            zone.retired.push(retired);
            zone.admins.iter_mut().for_each(|grant| grant.revoked = true);
        })?;
        state.invitation = None;
        self.emit(Event::CaReplaced { zone: state.zone_id() });
        Ok(state.zone_id())
    }

    /// Erases the zone and its keys without telling anyone. Members keep the zone until they are reset or
    /// their certificates end, so [`dissolve`](Self::dissolve) comes first.
    pub fn erase(&self) -> Result<(), Error> {
        let mut state = self.state();
        if state.erased {
            return Ok(());
        }
        let unreadable = state.unreadable.iter().map(|member| member.id);
        for id in state.members.keys().copied().chain(unreadable).collect::<Vec<_>>() {
            self.erase_records(id)?;
            state.members.remove(&id);
        }
        state.unreadable.clear();
        // Wishes are left over where someone has moved a member's record away.
        for name in self.0.store.names()?.iter().filter(|name| name.starts_with(records::WISH_PREFIX)) {
            self.0.store.erase(name)?;
        }
        self.0.store.erase(records::ZONE)?;
        (state.erased, state.zone.dissolving) = (true, true);
        state.zone.admins.clear();
        self.emit(Event::Dissolved);
        Ok(())
    }

    /// Stores a changed zone record, without what has outlived its use, and then adopts it.
    pub(super) fn change_zone(&self, state: &mut State, change: impl FnOnce(&mut Zone)) -> Result<(), Error> {
        if state.erased {
            return Err(Error::NoZone);
        }
        let (mut zone, now) = (state.zone.clone(), self.now());
        change(&mut zone);
        zone.revoked.retain(|revocation| now <= revocation.expires_at + CLOCK_SKEW);
        zone.retired.retain(|old| {
            let ca = old.ca.zone_id();
            !state.unreadable.is_empty() || state.members.values().any(|entry| entry.record.ca == ca)
        });
        records::save_over_damage(&self.0.store, records::ZONE, &zone)?;
        state.zone = zone;
        Ok(())
    }

    pub(super) fn add_member(&self, state: &mut State, member: Member) -> Result<(), Error> {
        records::save(&self.0.store, &Member::record_name(member.id), &member)?;
        state.members.insert(member.id, Entry::new(member));
        self.0.changes.send_replace(());
        Ok(())
    }

    /// Stores a changed member record, if it did change, and then adopts it.
    pub(super) fn change_member(&self, id: DeviceId, change: impl FnOnce(&mut Member)) -> Result<(), Error> {
        let mut state = self.state();
        let entry = state.entry(id)?;
        let mut member = entry.record.clone();
        change(&mut member);
        records::save_over_damage(&self.0.store, &Member::record_name(id), &member)?;
        entry.record = member;
        Ok(())
    }

    /// Adopts what a member has shown of itself, whether or not the disk takes it.
    pub(super) fn note_member(&self, id: DeviceId, change: impl FnOnce(&mut Member)) -> Result<(), Error> {
        let mut state = self.state();
        let entry = state.entry(id)?;
        let before = entry.record.clone();
        change(&mut entry.record);
        if entry.record == before {
            return Ok(());
        }
        let saved = records::save_over_damage(&self.0.store, &Member::record_name(id), &entry.record);
        if let Err(error) = &saved
            && !entry.is_unsaved
        {
            log::warn!("what is new of the member {id} is not stored: {error}");
            self.0.changes.send_replace(());
        }
        entry.is_unsaved = saved.is_err();
        Ok(())
    }

    /// Tries again to store what the disk has refused, and returns whether all is stored.
    pub(super) fn catch_up_disk(&self) -> bool {
        let store = &self.0.store;
        let mut is_stored = true;
        for (&id, entry) in &mut self.state().members {
            if entry.is_unsaved {
                entry.is_unsaved =
                    records::save_over_damage(store, &Member::record_name(id), &entry.record).is_err();
            }
            is_stored &= entry.wishes.catch_up(store, id).is_ok() && !entry.is_unsaved;
        }
        is_stored
    }

    fn erase_records(&self, id: DeviceId) -> Result<(), Error> {
        wishes::erase(&self.0.store, id)?;
        self.0.store.erase(&Member::record_name(id))?;
        Ok(())
    }

    /// Takes a member off the list, and with the last one of a dissolving zone erases the zone.
    pub(super) fn forget(&self, id: DeviceId) -> Result<(), Error> {
        let mut state = self.state();
        self.erase_records(id)?;
        if state.members.remove(&id).is_none() {
            return Ok(());
        }
        self.emit(Event::Removed { device: id });
        if state.zone.dissolving && state.members.is_empty() && state.unreadable.is_empty() {
            drop(state);
            return self.erase();
        }
        self.change_zone(&mut state, |_| {})
    }

    pub(super) fn emit(&self, event: Event) {
        // Nobody need be listening.
        let _ = self.0.events.send(event);
        self.0.changes.send_replace(());
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn now(&self) -> u64 {
        self.0.options.clock.now()
    }
}

impl std::fmt::Debug for Owner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Owner({})", self.0.store.dir().display())
    }
}
