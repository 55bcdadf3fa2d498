//! Everything that a running device knows, and what time does to it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::connections::Connections;
use super::limits::{Control, Voice, resolve};
use super::records::{Identity, Settings, Zone};
use super::test_control::Simulation;
use super::window::Window;
use super::{Config, Error};
use crate::clock::DAY;
use crate::pase::Verifier;
use crate::pki::{self, ZoneId, ZoneType};
use crate::qr::QrPayload;
use crate::wire::Map;

/// How long before its end a certificate is warned of.
pub(super) const WARNING_DAYS: u64 = 7;

pub(super) struct State {
    pub(super) config: Arc<Config>,
    /// As on the disk.
    pub(super) identity: Identity,
    pub(super) door: Arc<Door>,
    /// As in force, which may be ahead of the disk.
    pub(super) settings: Settings,
    pub(super) stored_settings: Settings,
    pub(super) window: Window,
    pub(super) connections: Connections,
    /// For each zone without a controller, when that counts as silence.
    pub(super) silent_from: BTreeMap<ZoneId, Duration>,
    pub(super) overridden: BTreeSet<u8>,
    /// The application's attributes, by endpoint and feature.
    pub(super) attributes: BTreeMap<(u8, u8), Map>,
    pub(super) simulation: Simulation,
    /// The calendar and the steady clock when time last passed, so that one look sees one time.
    time: (u64, Duration),
    /// The zones that had expired when time last passed.
    expired: BTreeSet<ZoneId>,
}

/// What meets a controller that comes with the setup code.
pub(super) struct Door {
    pub(super) verifier: Verifier,
    pub(super) identity: pki::Identity,
}

impl Door {
    pub(super) fn new(qr: &QrPayload, now: u64) -> Result<Arc<Self>, Error> {
        let identity = pki::Identity::commissioning(qr.discriminator, now)?;
        Ok(Arc::new(Self { verifier: Verifier::new(&qr.code), identity }))
    }
}

impl State {
    pub(super) fn new(
        config: Arc<Config>,
        identity: Identity,
        mut settings: Settings,
    ) -> Result<Self, Error> {
        let (now, steady) = (config.clock.now(), config.clock.steady());
        let claims = settings.claims.values_mut().flat_map(BTreeMap::values_mut);
        for end in claims.flat_map(|claim| claim.terms.values_mut()).filter_map(|term| term.end.as_mut()) {
            end.steady = steady + Duration::from_secs(end.at.saturating_sub(now).min(end.duration_s.into()));
        }
        let features = config.numbered().flat_map(|(id, endpoint)| {
            endpoint.features.iter().map(move |(feature, values)| ((id, *feature), values.clone()))
        });
        let mut state = Self {
            attributes: features.collect(),
            door: Door::new(&identity.qr, now)?,
            stored_settings: settings.clone(),
            settings,
            window: Window::default(),
            connections: Connections::default(),
            silent_from: identity.zones.iter().map(|zone| (zone.id, steady)).collect(),
            overridden: BTreeSet::new(),
            simulation: Simulation::default(),
            time: (now, steady),
            expired: BTreeSet::new(),
            identity,
            config,
        };
        state.follow_identity();
        // An expiry opens the window once, not again at every start.
        let expired = state.identity.zones.iter().filter(|zone| zone.has_expired(now));
        state.expired = expired.map(|zone| zone.id).collect();
        Ok(state)
    }

    /// The time for certificates.
    pub(super) fn now(&self) -> u64 {
        self.time.0.saturating_add_signed(self.simulation.clock_offset_s.into())
    }

    pub(super) fn steady(&self) -> Duration {
        self.time.1
    }

    pub(super) fn serial(&self) -> &str {
        if self.config.info.serial.is_empty() { &self.identity.serial } else { &self.config.info.serial }
    }

    pub(super) fn current_zones(&self) -> impl Iterator<Item = &Zone> {
        let now = self.now();
        self.identity.zones.iter().filter(move |zone| !zone.has_expired(now))
    }

    /// An expired zone gives up its slot when that is needed. A runner's zone takes none.
    pub(super) fn has_free_slot(&self) -> bool {
        self.current_zones().filter(|zone| !zone.is_test()).count() < self.config.max_zones.into()
    }

    pub(super) fn open_window_unasked(&mut self) {
        if self.has_free_slot() {
            self.window.open_unasked(self.steady(), self.window_seconds());
        }
    }

    pub(super) fn window_seconds(&self) -> u32 {
        self.simulation.window_s.unwrap_or(self.config.window_s)
    }

    /// Drops whatever belonged to a zone or a generation that is gone.
    pub(super) fn follow_identity(&mut self) {
        let identity = &self.identity;
        if self.settings.generation != identity.generation {
            self.settings = Settings { generation: identity.generation, ..Settings::default() };
        }
        self.settings.claims.retain(|zone, _| identity.zone(*zone).is_some());
        self.silent_from.retain(|zone, _| identity.zone(*zone).is_some());
        self.connections.close_seats(|seat| identity.zone(seat.zone).is_none());
        if self.current_zones().next().is_none() {
            self.open_window_unasked();
        }
    }

    pub(super) fn control(&self, endpoint: u8) -> Option<Control> {
        let overridden = self.overridden.contains(&endpoint);
        // A runner's zone watches; it has no say.
        let zones = self.identity.zones.iter().filter(|zone| !zone.is_test());
        let voices: Vec<_> = zones.map(|zone| self.voice(zone, endpoint)).collect();
        Some(resolve(&voices, self.config.limits(endpoint)?, overridden, self.steady()))
    }

    fn voice(&self, zone: &Zone, endpoint: u8) -> Voice<'_> {
        Voice {
            claim: self.settings.claim(zone.id, endpoint),
            priority: zone.ca.zone_type().priority(),
            silent_from: self.silent_from.get(&zone.id).copied(),
        }
    }

    pub(super) fn zone_type(&self, zone: ZoneId) -> Option<ZoneType> {
        self.identity.zone(zone).map(|zone| zone.ca.zone_type())
    }

    /// Ends what has run out. Every look at the state does this first, so no timer can be late.
    pub(super) fn pass_time(&mut self) {
        self.time = (self.config.clock.now(), self.config.clock.steady());
        let (now, steady) = (self.now(), self.steady());
        self.window.pass_time(steady);
        for (zone, claims) in &mut self.settings.claims {
            let silent_from = self.silent_from.get(zone).copied();
            for (endpoint, claim) in claims {
                let voice = Voice { claim, priority: 0, silent_from };
                let abandoned = self.config.limits(*endpoint).and_then(|limits| voice.failsafe_end(limits));
                let is_over = |end: Option<Duration>| end.is_some_and(|end| end <= steady);
                claim.terms.retain(|_, term| !is_over(abandoned) && !is_over(term.end.map(|end| end.steady)));
            }
        }

        let expired = self.identity.zones.iter().filter(|zone| zone.has_expired(now));
        let expired: BTreeSet<_> = expired.map(|zone| zone.id).collect();
        if !expired.is_subset(&self.expired) {
            log::warn!("a MASH certificate has expired; its zone has to commission this device again");
            self.open_window_unasked();
        }
        self.expired = expired;
        let (identity, grace) = (&self.identity, self.grace());
        self.connections.close_seats(|seat| {
            let ours = identity.zone(seat.zone).map_or(0, Zone::expires_at).saturating_add(grace);
            now > ours.min(seat.peer_expires_at)
        });
    }

    fn grace(&self) -> u64 {
        u64::from(self.config.grace_days) * DAY
    }

    /// When time next changes something: on the steady clock, and on the calendar.
    pub(super) fn next_deadlines(&self) -> (Option<Duration>, Option<u64>) {
        let mut steady = vec![self.window.closes, self.window.code_hides];
        let mut dates: Vec<_> =
            self.connections.seats().map(|seat| seat.peer_expires_at.saturating_add(1)).collect();
        for zone in &self.identity.zones {
            for (id, endpoint) in self.config.numbered() {
                let (Some(limits), voice) = (&endpoint.limits, self.voice(zone, id)) else { continue };
                steady.extend([voice.silent_from, voice.failsafe_end(limits)]);
                steady.extend(voice.claim.terms.values().map(|term| term.end.map(|end| end.steady)));
            }
            let end = zone.expires_at();
            dates.extend((1..=WARNING_DAYS).map(|days| end.saturating_sub(days * DAY)));
            dates.extend([end + 1, end + 1 + self.grace()]);
        }
        let offset = i64::from(self.simulation.clock_offset_s);
        let date = dates.into_iter().filter(|date| *date > self.now() && *date != u64::MAX).min();
        let next = steady.into_iter().flatten().filter(|at| *at > self.steady()).min();
        (next, date.map(|date| date.saturating_add_signed(-offset)))
    }
}
