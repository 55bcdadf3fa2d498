//! A MASH device: it is commissioned into zones, shows them its attributes, and works out their limits.
//!
//! The application describes its endpoints, feeds in attributes with [`Device::set`], and obeys
//! [`Device::control`] whenever [`Changes::next`] returns.
//!
//! ```no_run
//! use mash::device::{Config, Device, Endpoint, Info, Limits};
//!
//! # async fn run(store: keystore::Store) -> Result<(), mash::device::Error> {
//! let discovery = mash::discovery::Discovery::mdns(&[])?;
//! let mut config = Config::new(Info::new("Acme", "Heater", "SN-1"), discovery);
//! config.endpoints.push(Endpoint::new(7).with_limits(Limits::new(3_000_000)));
//! let device = Device::start(config, store, tokio::net::TcpListener::bind("[::]:8443").await?)?;
//! let mut changes = device.changes();
//! loop {
//!     println!("{:?}", device.control(1));
//!     changes.next().await;
//! }
//! # }
//! ```

mod commissioning;
mod config;
mod connections;
mod energy_control;
mod error;
mod held;
mod incoming;
mod limits;
mod listener;
mod model;
mod modes;
mod outlook;
mod peers;
mod pics;
mod plan;
mod records;
mod renewal;
mod session;
mod shared;
mod signals;
mod state;
mod status;
mod subscriptions;
mod test_control;
mod time;
mod upkeep;
mod window;

use std::net::SocketAddr;
use std::sync::Arc;

use keystore::Store;
use tokio::sync::watch;
use tokio::task::JoinSet;

pub use config::{Cause, Config, EnableKey, Endpoint, Info, Limits};
pub use error::Error;
pub use limits::{Control, ControlState};
pub use listener::Listener;
pub use modes::Mode;
pub use outlook::{Outlook, Process};
pub use peers::Peer;
pub use status::{ClockFault, Membership, Status};

use self::records::{CodeOrigin, Identity, Record};
use self::shared::{Occasion, Shared};
use self::state::State;
use crate::discovery::Service;
use crate::pki::ZoneType;
use crate::qr::QrPayload;
use crate::wire::Map;

/// Gives an empty store its setup code, at manufacture. Returns the serial number that the device shows
/// unless its [`Info`] has one.
pub fn provision(store: &Store, qr: QrPayload) -> Result<String, Error> {
    if !qr.code.is_allowed() {
        return Err(Error::Setting("that setup code is too easy to guess"));
    }
    if Identity::load(store)?.is_some() {
        return Err(Error::Provisioned(store.dir().into()));
    }
    let identity = Identity::new(qr, CodeOrigin::Manufacturing);
    identity.save(store)?;
    Ok(identity.serial)
}

/// Erases what a store holds of a device that cannot start, so that its next start is like the first. A copy of
/// the setup code and the zones is kept, for whoever wants to examine it.
pub fn start_afresh(store: &Store) -> Result<(), Error> {
    store.erase("settings")?;
    store.set_aside(Identity::NAME)?;
    Ok(())
}

/// A running device. Dropping it is like a power cut; [`stop`](Self::stop) is the orderly way.
pub struct Device {
    shared: Arc<Shared>,
    address: SocketAddr,
    tasks: JoinSet<()>,
}

/// Tells of changes to a device's [`Control`], [`Status`] or displayed code.
#[derive(Clone, Debug)]
pub struct Changes(watch::Receiver<()>);

impl Changes {
    /// Returns once something may have changed since the last call. Safe to cancel.
    pub async fn next(&mut self) {
        if self.0.changed().await.is_err() {
            std::future::pending().await
        }
    }
}

impl Device {
    /// Starts serving on `listener`, in the current Tokio runtime. An empty store gets a new setup code.
    /// A device that is in no zone opens its commissioning window. Limits that cannot be read, and a disk that
    /// takes no writes, do not keep it from starting: see [`Status::store_fault`].
    pub fn start(config: Config, store: Store, listener: impl Listener) -> Result<Self, Error> {
        config.check()?;
        let address = listener.address()?;
        let requests =
            config.allow_pairing_requests.then(|| config.discovery.browse(Service::PairingRequest));
        let (requests, shared) = (requests.transpose()?, Shared::open(config, store)?);
        let mut tasks = JoinSet::new();
        tasks.spawn(listener::listen(shared.clone(), listener));
        tasks.spawn(upkeep::keep_up(
            shared.clone(),
            upkeep::Announcer::start(&shared, address.port()),
            requests,
        ));
        Ok(Self { shared, address, tasks })
    }

    /// Closes every connection, withdraws the announcements, stores what was waiting, and unlocks the store.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
        if let Err(error) = self.shared.store_settings(Occasion::Checkpoint).await {
            log::error!("cannot store the MASH settings: {error}");
        }
        self.shared.release().await;
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Changes from now on.
    pub fn changes(&self) -> Changes {
        Changes(self.shared.changes.subscribe())
    }

    /// Its zones and its window.
    pub fn status(&self) -> Status {
        Status::of(&self.shared.state())
    }

    /// What the zones allow `endpoint` now, if it takes limits.
    pub fn control(&self, endpoint: u8) -> Option<Control> {
        self.shared.state().control(endpoint)
    }

    /// Replaces the attributes of a feature given to [`Endpoint::with_feature`], and tells its subscribers.
    pub fn set(&self, endpoint: u8, feature: u8, attributes: Map) -> Result<(), Error> {
        let mut state = self.shared.state();
        let known = state.attributes.get_mut(&(endpoint, feature)).ok_or(Error::NoEndpoint(endpoint))?;
        if *known != attributes {
            *known = attributes;
            self.shared.changes.send_replace(());
        }
        Ok(())
    }

    /// Begins or ends the user's override, which lifts [`Limits::override_lifts`]. A restart ends it too.
    pub fn set_override(&self, endpoint: u8, active: bool) -> Result<(), Error> {
        self.shared.config.limits(endpoint).ok_or(Error::NoEndpoint(endpoint))?;
        self.shared.update(|state| {
            if active { state.overridden.insert(endpoint) } else { state.overridden.remove(&endpoint) }
        });
        Ok(())
    }

    /// Opens the commissioning window at the user's request: for `seconds` rather than the configured time,
    /// and for zones of `only` one type rather than any. Ends the back-off.
    pub fn open_window(&self, seconds: Option<u32>, only: Option<ZoneType>) -> Result<(), Error> {
        let seconds = seconds.unwrap_or(self.shared.config.window_s);
        if !config::WINDOW_SECONDS.contains(&seconds) {
            return Err(Error::Setting(config::WINDOW_RULE));
        }
        self.shared.update(|state| {
            state.has_free_slot().then(|| state.window.open(state.steady(), seconds, only)).ok_or(Error::Full)
        })
    }

    /// Closes the commissioning window, also on a controller that is half-way through.
    pub fn close_window(&self) {
        self.shared.update(|state| state.window.close());
    }

    /// The secret on the device's label.
    pub fn qr(&self) -> QrPayload {
        self.shared.state().identity.qr.clone()
    }

    /// At the user's request, makes [`displayed_code`](Self::displayed_code) give the code for 120 s.
    pub fn show_code(&self) -> Result<(), Error> {
        self.shared.update(|state| {
            state.window.is_open().then(|| state.window.show_code(state.steady())).ok_or(Error::WindowClosed)
        })
    }

    /// What a display should show now. The code also goes when the window closes.
    pub fn displayed_code(&self) -> Option<QrPayload> {
        let state = self.shared.state();
        state.window.code_hides.map(|_| state.identity.qr.clone())
    }

    /// Replaces the setup code, and so voids the label. The zones stay.
    pub async fn renew_code(&self) -> Result<(), Error> {
        let renew = |_: &State, identity: &mut Identity| {
            (identity.qr, identity.code_origin) = (QrPayload::generate(), CodeOrigin::Reset);
            Ok(())
        };
        self.shared.change_identity(renew, |_| {}).await
    }

    /// Erases every zone with its keys and limits, makes a new setup code, and opens the window.
    pub async fn factory_reset(&self) -> Result<(), Error> {
        let reset = |_: &State, identity: &mut Identity| {
            (identity.qr, identity.code_origin) = (QrPayload::generate(), CodeOrigin::Reset);
            identity.generation = identity.generation.wrapping_add(1);
            identity.zones.clear();
            Ok(())
        };
        let reopen = |state: &mut State| state.window.open(state.steady(), state.window_seconds(), None);
        self.shared.change_identity(reset, reopen).await
    }

    /// The protocol implementation conformance statement of this device, as `NAME=value` lines.
    pub fn pics(&self) -> String {
        pics::statement(&self.shared.state())
    }
}

impl std::fmt::Debug for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Device").field("address", &self.address).finish_non_exhaustive()
    }
}
