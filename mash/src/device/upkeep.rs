//! The work that no connection asks for: timers, mDNS records and lazy writes.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use super::shared::Shared;
use super::state::State;
use crate::discovery::{Announcement, Browser, Record};

/// How long a loosening may wait for the disk. A restart meanwhile brings back the tighter limit.
const LAZY_WRITE: Duration = Duration::from_secs(600);

/// `requests` follows pairing requests, if they are allowed.
pub(super) async fn keep_up(shared: Arc<Shared>, mut announcer: Announcer, mut requests: Option<Browser>) {
    let (clock, mut changes) = (&shared.config.clock, shared.changes.subscribe());
    let mut write_at = None;
    loop {
        changes.mark_unchanged();
        let (records, (steady, date)) = {
            let state = shared.state();
            let is_ahead = state.settings != state.stored_settings;
            write_at = is_ahead.then(|| write_at.unwrap_or(state.steady() + LAZY_WRITE));
            (records(&state), state.next_deadlines())
        };
        announcer.announce(&shared, records);
        tokio::select! {
            _ = changes.changed() => {}
            () = when(steady.map(|at| clock.sleep_until_steady(at))) => {}
            () = when(date.map(|at| clock.sleep_until(at))) => {}
            () = when(write_at.map(|at| clock.sleep_until_steady(at))) => {
                write_at = None;
                if let Err(error) = shared.store_settings().await {
                    log::error!("cannot store the MASH settings: {error}");
                }
            }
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
