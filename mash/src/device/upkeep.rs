//! The work that no connection asks for: timers, mDNS records and lazy writes.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use super::shared::{Occasion, Shared};
use super::signals::Signals;
use super::state::State;
use crate::discovery::{Announcement, Browser, Record};

/// How long a loosening may wait for the disk. A restart meanwhile brings back the tighter limit.
const LAZY_WRITE: Duration = Duration::from_secs(600);

/// For a change that no controller waits for, such as the end of a pause.
const PROMPT_WRITE: Duration = Duration::from_secs(1);
/// How often the rest of a timed limit is stored. A power cut makes it last up to this much longer.
const CHECKPOINT: Duration = Duration::from_secs(3600);
/// The first and the longest pause before a failed store is tried again.
const RETRY: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(60));

/// When each kind of work on the disk is due, on the steady clock.
#[derive(Default)]
struct DiskTimers {
    mend: Option<Duration>,
    prompt: Option<Duration>,
    lazy: Option<Duration>,
    checkpoint: Option<Duration>,
    failures: u32,
}

impl DiskTimers {
    /// Returns the nearest.
    fn follow(&mut self, state: &State) -> Option<Duration> {
        let has_fault = state.disk.fault().is_some();
        if !has_fault {
            self.failures = 0;
        }
        let is_ahead = state.settings != state.stored_settings;
        let timers = [
            (&mut self.mend, has_fault, RETRY.1.min(RETRY.0 * (1 + self.failures))),
            (&mut self.prompt, is_ahead && !has_fault && !state.is_covered(), PROMPT_WRITE),
            (&mut self.lazy, is_ahead, LAZY_WRITE),
            (&mut self.checkpoint, state.has_timed_limits(), CHECKPOINT),
        ];
        let set = |(timer, is_wanted, wait): (&mut Option<Duration>, bool, Duration)| {
            *timer = is_wanted.then(|| timer.unwrap_or(state.steady() + wait));
            *timer
        };
        timers.into_iter().filter_map(set).min()
    }

    /// A failure shows in the device's status.
    async fn work(&mut self, shared: &Arc<Shared>) {
        let now = shared.config.clock.steady();
        let is_due = |timer: &mut Option<Duration>| timer.take_if(|at| *at <= now).is_some();
        if is_due(&mut self.mend) {
            self.failures = (self.failures + 1).min(100);
            let _ = shared.mend_store().await;
        }
        let writes = [
            (&mut self.checkpoint, Occasion::Checkpoint),
            (&mut self.lazy, Occasion::Changed),
            (&mut self.prompt, Occasion::Needed),
        ];
        for (timer, occasion) in writes {
            if is_due(timer) {
                let _ = shared.store_settings(occasion).await;
            }
        }
    }
}

/// `requests` follows pairing requests, if they are allowed.
pub(super) async fn keep_up(shared: Arc<Shared>, mut announcer: Announcer, mut requests: Option<Browser>) {
    let (clock, mut changes) = (&shared.config.clock, shared.changes.subscribe());
    let (mut disk, mut revision) = (DiskTimers::default(), 0);
    loop {
        changes.mark_unchanged();
        let (records, (steady, date), disk_at, minds_steps) = {
            let state = shared.state();
            if state.revision != revision {
                // Time alone may have raised it.
                revision = state.revision;
                shared.changes.send_replace(());
                changes.mark_unchanged();
            }
            (records(&state), state.next_deadlines(), disk.follow(&state), minds_steps(&state))
        };
        announcer.announce(&shared, records);
        tokio::select! {
            biased;
            () = when(disk_at.map(|at| clock.sleep_until_steady(at))) => disk.work(&shared).await,
            _ = changes.changed() => {}
            () = when(steady.map(|at| clock.sleep_until_steady(at))) => {}
            () = when(date.map(|at| clock.sleep_until(at))) => {}
            () = clock.maybe_stepped(), if minds_steps => {}
            () = when(requests.as_mut().map(Browser::changed)) => {
                let ours = shared.state().identity.qr.discriminator;
                let is_ours = |record: &Record| {
                    matches!(record, Record::PairingRequest { discriminator, .. } if *discriminator == ours)
                };
                if requests.as_ref().is_some_and(|requests| !requests.matching(is_ours).is_empty()) {
                    shared.update(State::open_window_unasked);
                }
            }
        }
        if steady.is_some_and(|at| at <= clock.steady()) || date.is_some_and(|at| at <= clock.now()) {
            shared.changes.send_replace(());
        }
    }
}

/// Whether a step of the date must be noticed at once. It moves the ends of limits in a plan, too.
fn minds_steps(state: &State) -> bool {
    let has_expired = state.identity.zones.iter().any(|zone| zone.has_expired(state.now()));
    let has_signals = state.settings.all_claims().any(|claim| claim.signals != Signals::NONE);
    !state.time.is_set || state.is_clock_behind || has_expired || has_signals || state.has_timed_limits()
}

async fn when(event: Option<impl Future<Output = ()>>) {
    match event {
        Some(event) => event.await,
        None => pending().await,
    }
}

/// Keeps the announced records equal to the wanted ones.
pub(super) struct Announcer {
    port: u16,
    announced: Vec<(Record, Announcement)>,
}

impl Announcer {
    pub(super) fn start(shared: &Shared, port: u16) -> Self {
        let (mut announcer, records) = (Self { port, announced: Vec::new() }, records(&shared.state()));
        announcer.announce(shared, records);
        announcer
    }

    fn announce(&mut self, shared: &Shared, wanted: Vec<Record>) {
        self.announced.retain(|(record, _)| wanted.contains(record));
        for record in wanted {
            if self.announced.iter().all(|(announced, _)| *announced != record) {
                match shared.config.discovery.announce(record.clone(), self.port) {
                    Ok(announcement) => self.announced.push((record, announcement)),
                    Err(error) => log::warn!("cannot announce this device: {error}"),
                }
            }
        }
    }
}

fn records(state: &State) -> Vec<Record> {
    let info = &state.config.info;
    let waiting = state.window.is_open().then(|| Record::Commissionable {
        discriminator: state.identity.qr.discriminator,
        categories: info.categories.clone(),
        serial: state.serial().into(),
        brand: info.vendor.clone(),
        model: info.product.clone(),
        name: state.settings.label.clone(),
    });
    let memberships = state.current_zones().map(|zone| Record::Operational {
        zone: zone.announced_id(),
        device: zone.device_id,
        vendor_product: info.vendor_id.and_then(|id| id.try_into().ok()).zip(info.product_id),
        firmware: Some(info.software_version.clone()),
        endpoints: Some(state.config.endpoints.len() as u8 + 1),
        zone_count: Some(state.identity.zones.len() as u8),
    });
    memberships.chain(waiting).collect()
}
