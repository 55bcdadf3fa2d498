//! Everything that a running device knows, and what time does to it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use super::connections::Connections;
use super::limits::{Claim, Control, Least, Voice, resolve};
use super::model::View;
use super::plan::Plan;
use super::records::{Identity, Settings, Zone};
use super::shared::Disk;
use super::test_control::Simulation;
use super::time::{EARLIEST_DATE, Time, duration};
use super::window::Window;
use super::{Cause, Config, Error, Limits, Process};
use crate::clock::DAY;
use crate::pase::Verifier;
use crate::pki::{self, Date, ZoneId, ZoneType};
use crate::qr::QrPayload;
use crate::wire::Map;
use crate::wire::ids::{electrical, feature};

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
    pub(super) disk: Disk,
    pub(super) window: Window,
    pub(super) connections: Connections,
    /// For each zone without a controller, when that counts as silence.
    pub(super) silent_from: BTreeMap<ZoneId, Duration>,
    pub(super) overridden: BTreeSet<u8>,
    /// The application's attributes, by endpoint and feature.
    pub(super) attributes: BTreeMap<(u8, u8), Map>,
    pub(super) simulation: Simulation,
    pub(super) plans: BTreeMap<u8, Plan>,
    /// For each endpoint whose application has said so.
    pub(super) processes: BTreeMap<u8, Process>,
    /// Rises with whatever may change an outlook.
    pub(super) revision: u64,
    /// A member was refused because our clock says that its certificate is not valid yet.
    pub(super) is_clock_behind: bool,
    /// When time last passed.
    pub(super) time: Time,
    /// The zones that had expired when time last passed.
    expired: BTreeSet<ZoneId>,
    /// Those of them that a step of the clock made expire. Their failsafe time does not run.
    stepped_past: BTreeSet<ZoneId>,
}

/// What meets a controller that comes with the setup code. Both parts are slow to make, and seldom needed.
pub(super) struct Door {
    qr: QrPayload,
    verifier: OnceLock<Verifier>,
    identity: OnceLock<pki::Identity>,
}

impl Door {
    pub(super) fn new(qr: &QrPayload) -> Arc<Self> {
        Arc::new(Self { qr: qr.clone(), verifier: OnceLock::new(), identity: OnceLock::new() })
    }

    pub(super) fn verifier(&self) -> &Verifier {
        self.verifier.get_or_init(|| Verifier::new(&self.qr.code))
    }

    pub(super) fn identity(&self, now: u64) -> Result<pki::Identity, Error> {
        if let Some(identity) = self.identity.get() {
            return Ok(identity.clone());
        }
        let identity = pki::Identity::commissioning(self.qr.discriminator, now)?;
        Ok(self.identity.get_or_init(|| identity).clone())
    }
}

/// The first days of our certificates, which the true date cannot lie before.
fn issued(identity: &Identity) -> impl Iterator<Item = u64> {
    identity.zones.iter().map(|zone| zone.certificate.not_before())
}

impl State {
    pub(super) fn new(
        config: Arc<Config>,
        identity: Identity,
        load: impl FnOnce(&Config, Time) -> Result<Settings, Error>,
    ) -> Self {
        let time = Time::read(&config.clock, issued(&identity).max().unwrap_or(0), None);
        let (settings, disk) = match load(&config, time) {
            Ok(settings) => (settings, Disk::default()),
            Err(error) => (Settings::unknown(&identity, &config, time), Disk::with_unreadable(&error)),
        };
        let planning = config.numbered().filter(|(_, endpoint)| endpoint.has_signals);
        let features = config.numbered().flat_map(|(id, endpoint)| {
            endpoint.features.iter().map(move |(feature, values)| ((id, *feature), values.clone()))
        });
        let mut state = Self {
            attributes: features.collect(),
            plans: planning.map(|(id, _)| (id, Plan::first())).collect(),
            processes: BTreeMap::new(),
            revision: 0,
            is_clock_behind: false,
            door: Door::new(&identity.qr),
            stored_settings: settings.clone(),
            settings,
            disk,
            window: Window::default(),
            connections: Connections::default(),
            silent_from: identity.zones.iter().map(|zone| (zone.id, time.steady)).collect(),
            overridden: BTreeSet::new(),
            simulation: Simulation::default(),
            time,
            expired: BTreeSet::new(),
            stepped_past: BTreeSet::new(),
            identity,
            config,
        };
        state.follow_identity();
        // An expiry opens the window once, not again at every start.
        let expired = state.identity.zones.iter().filter(|zone| zone.has_expired(state.now()));
        state.expired = expired.map(|zone| zone.id).collect();
        state
    }

    /// The time for certificates. Its floor is the start of our oldest certificate, so that no zone can make
    /// another's expire.
    pub(super) fn now(&self) -> u64 {
        let floor = if self.time.is_set { 0 } else { issued(&self.identity).min().unwrap_or(EARLIEST_DATE) };
        self.time.date.max(floor).saturating_add_signed(self.simulation.clock_offset_s.into())
    }

    pub(super) fn date(&self) -> Date {
        if self.time.is_set { Date::Known(self.now()) } else { Date::AtLeast(self.now()) }
    }

    pub(super) fn steady(&self) -> Duration {
        self.time.steady
    }

    /// A controller that is refused because of our clock is not silent, so the failsafe time starts again.
    pub(super) fn blame_clock(&mut self) {
        self.is_clock_behind = true;
        for silent_from in self.silent_from.values_mut() {
            *silent_from = self.time.steady.max(*silent_from);
        }
    }

    pub(super) fn is_covered(&self) -> bool {
        self.settings.are_covered_by(&self.stored_settings, |endpoint| self.least(endpoint))
    }

    pub(super) fn has_timed_limits(&self) -> bool {
        self.settings.all_claims().any(Claim::is_timed)
    }

    /// The larger of what holds now and what would hold just after a restart.
    fn least(&self, endpoint: u8) -> Least {
        let at_start = self.config.endpoint(endpoint).and_then(|one| one.features.get(&feature::ELECTRICAL));
        let both = [at_start, self.attributes.get(&(endpoint, feature::ELECTRICAL))];
        let largest = |id: u16| both.iter().filter_map(|values| (*values)?.int(id)).max().unwrap_or(0);
        let least_mw = self.config.limits(endpoint).map_or(0, |limits| limits.least_mw);
        Least {
            mw: least_mw.max(largest(electrical::NOMINAL_MIN_POWER)),
            ma: largest(electrical::MIN_CURRENT_PER_PHASE),
        }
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

    /// A runner's zone watches; it has no say.
    pub(super) fn voting_zones(&self) -> impl Iterator<Item = &Zone> {
        self.identity.zones.iter().filter(|zone| !zone.is_test())
    }

    pub(super) fn control(&self, endpoint: u8) -> Option<Control> {
        self.control_at(endpoint, self.time, None)
    }

    /// What will hold at `time`, without the optimising limits of the zone `yielding`.
    pub(super) fn control_at(&self, endpoint: u8, time: Time, yielding: Option<ZoneId>) -> Option<Control> {
        let (limits, overridden) = (self.config.limits(endpoint)?, self.overridden.contains(&endpoint));
        let voice = |zone: &Zone| {
            let (claim, zone_type) = (self.settings.claim(zone.id, endpoint), zone.ca.zone_type());
            let silence =
                self.silent_from.get(&zone.id).map(|from| *from..failsafe_end(*from, claim, limits));
            Voice {
                claim,
                limits,
                zone_type,
                is_silent: silence.is_some_and(|silence| silence.contains(&self.steady())),
                is_overridden: overridden && limits.overrides(zone_type),
                is_yielding: yielding == Some(zone.id),
            }
        };
        Some(resolve(&self.voting_zones().map(voice).collect::<Vec<_>>(), overridden, time))
    }

    /// Whether the user's override reaches this zone's setpoints just now.
    pub(super) fn is_overridden(&self, view: View) -> bool {
        let place = self.config.limits(view.endpoint).zip(self.zone_type(view.zone));
        self.overridden.contains(&view.endpoint) && place.is_some_and(|(limits, kind)| limits.overrides(kind))
    }

    /// Whether it lifts a limit of this zone with this cause.
    pub(super) fn is_lifted(&self, view: View, cause: Cause) -> bool {
        let lifts =
            self.config.limits(view.endpoint).is_some_and(|limits| limits.override_lifts.contains(&cause));
        lifts && self.is_overridden(view)
    }

    pub(super) fn zone_type(&self, zone: ZoneId) -> Option<ZoneType> {
        self.identity.zone(zone).map(|zone| zone.ca.zone_type())
    }

    /// Ends what has run out. Every look at the state does this first, so no timer can be late.
    pub(super) fn pass_time(&mut self) {
        let before = self.time;
        self.time = Time::read(&self.config.clock, issued(&self.identity).max().unwrap_or(0), Some(before));
        if (before.epoch_ms, before.is_set) != (self.time.epoch_ms, self.time.is_set) {
            self.is_clock_behind = false;
            self.revision += 1;
        }
        if self.time.epoch_ms < before.epoch_ms {
            let claims = self.settings.claims.values_mut().flat_map(BTreeMap::values_mut);
            claims
                .flat_map(|claim| &mut claim.signals.constraints)
                .for_each(|held| held.remember_date(before));
        }
        self.window.pass_time(self.steady());
        self.follow_expiry(before);
        self.end_limits();
    }

    fn end_limits(&mut self) {
        let time = self.time;
        for (zone, claims) in &mut self.settings.claims {
            let silent_from = self.silent_from.get(zone).copied();
            for (endpoint, claim) in claims {
                let silence = silent_from.zip(self.config.limits(*endpoint));
                let is_abandoned =
                    silence.is_some_and(|(from, limits)| failsafe_end(from, claim, limits) <= time.steady);
                claim
                    .terms
                    .retain(|_, term| !is_abandoned && term.end_ms.is_none_or(|end| end > time.steady_ms()));
                if claim.signals.drop_past(time) {
                    self.revision += 1;
                }
            }
        }
    }

    fn follow_expiry(&mut self, before: Time) {
        let now = self.now();
        let expired = self.identity.zones.iter().filter(|zone| zone.has_expired(now));
        let expired: BTreeSet<_> = expired.map(|zone| zone.id).collect();
        if before.is_set && before.epoch_ms != self.time.epoch_ms {
            self.stepped_past.extend(expired.difference(&self.expired));
        }
        for (_, silent_from) in
            self.silent_from.iter_mut().filter(|(zone, _)| self.stepped_past.contains(zone))
        {
            *silent_from = self.time.steady.max(*silent_from);
        }
        self.stepped_past.retain(|zone| expired.contains(zone));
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
                let Some(limits) = &endpoint.limits else { continue };
                let (claim, silent_from) =
                    (self.settings.claim(zone.id, id), self.silent_from.get(&zone.id).copied());
                steady.extend([silent_from, silent_from.map(|from| failsafe_end(from, claim, limits))]);
                let edges = claim.edges(self.time).chain(claim.signals.ends(self.time));
                steady.push(edges.filter(|edge| *edge > self.time.steady_ms()).min().map(duration));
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

fn failsafe_end(silent_from: Duration, claim: &Claim, limits: &Limits) -> Duration {
    silent_from + Duration::from_secs(claim.failsafe_time(limits).into())
}
