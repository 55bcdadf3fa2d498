//! The charger's side of SLAC, for one cable and its modem.

mod commands;
mod frames;
mod matching;
mod modem;
mod occupancy;
mod patience;
mod port;
mod reprieve;
mod session;

use alloc::boxed::Box;
use alloc::vec::Vec;

use mme::MacAddr;
use rand_core::CryptoRng;

use crate::{Command, CommandError, Config, ConfigError, Event, Instant, Pilot, Reason, State, Status};
use matching::Matching;
use modem::Modem;
use occupancy::Occupancy;
use patience::Patience;
use port::{Port, earliest};
use reprieve::Reprieve;
use session::Session;

/// Runs in a row without a measurement, or matches without a link, after which the chip is restarted.
const FAILURES_BEFORE_RESET: u8 = 2;

/// One connector of a charger: it finds out which car is on its cable, gives that car the network key,
/// watches the link, and keeps its modem ready.
///
/// It has no socket, clock or randomness of its own. Feed it with the three `handle_` methods. After each,
/// drain [`poll_transmit`](Self::poll_transmit) and [`poll_event`](Self::poll_event), and call
/// [`handle_timeout`](Self::handle_timeout) when [`poll_timeout`](Self::poll_timeout) says. No input makes
/// it panic or grow without bound.
///
/// ```
/// use mme::{Frame, MacAddr, Message, RunId, SlacParmReq};
/// use slac::rand_core::SeedableRng;
/// use slac::{Command, Config, Connector, Instant, Pilot, State};
///
/// // In a product, seed the generator from the operating system: it makes the keys.
/// let rng = rand_chacha::ChaCha20Rng::seed_from_u64(1);
/// let (charger, car) = (MacAddr(2, 0, 0, 0, 0, 1), MacAddr(2, 0, 0, 0, 0, 2));
/// let now = Instant::ZERO;
/// let mut connector = Connector::new(Config::default(), charger, rng, now)?;
///
/// connector.handle_command(Command::Pilot(Pilot::B), now)?;
/// let request = SlacParmReq { run_id: RunId(*b"TESLA EV"), suites: None };
/// connector.handle_frame(&Frame::new(mme::BROADCAST, car, request).encode(), now);
///
/// let sent: Vec<_> = core::iter::from_fn(|| connector.poll_transmit()).collect();
/// assert!(matches!(Frame::decode(&sent[0])?.message, Message::SetKeyReq(_)));
/// assert!(matches!(Frame::decode(&sent[sent.len() - 1])?.message, Message::SlacParmCnf(_)));
/// assert_eq!(connector.state(), State::Matching);
/// assert!(connector.poll_timeout() > Some(now));
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
pub struct Connector {
    port: Port,
    occupancy: Occupancy,
    patience: Patience,
    modem: Modem,
    matching: Matching,
    session: Option<Session>,
    /// The latest request that came while the pilot showed no car.
    early_request: Option<(Instant, Vec<u8>)>,
    /// Matches in a row that led to no link.
    failed_joins: u8,
    reprieve: Reprieve,
    reported_state: State,
}

impl Connector {
    /// A connector whose interface has the MAC `address`. Keys are drawn from `rng`.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn new(
        config: Config,
        address: MacAddr,
        rng: impl CryptoRng + Send + 'static,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        config.validate()?;
        let port = Port::new(config, address, now);
        let mut connector = Self {
            occupancy: Occupancy::new(),
            patience: Patience::default(),
            modem: Modem::new(&port, Box::new(rng)),
            matching: Matching::new(&port.config),
            session: None,
            early_request: None,
            failed_joins: 0,
            reprieve: Reprieve::default(),
            reported_state: State::Unoccupied,
            port,
        };
        if !connector.port.config.has_pilot {
            connector.set_pilot(Pilot::B);
            connector.report_state();
        }
        Ok(connector)
    }

    /// Takes an Ethernet frame from the interface. One that is of no use is counted and dropped.
    pub fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        self.handle_timeout(now);
        self.port.counters.frames_received += 1;
        if let Err(cause) = self.receive(frame) {
            self.port.counters.count_drop(cause);
        }
        self.settle();
    }

    /// Takes a command from the rest of the charger.
    ///
    /// # Errors
    /// If the command does not suit the state or holds a bad value. It then changes nothing.
    pub fn handle_command(&mut self, command: Command, now: Instant) -> Result<(), CommandError> {
        if matches!(command, Command::InterfaceUp(_) | Command::InterfaceDown) {
            // What is due must not go out on the interface as it was.
            self.port.now = self.port.now.max(now);
        } else {
            self.handle_timeout(now);
        }
        let outcome = self.obey(command);
        self.settle();
        outcome
    }

    /// Does what is due. Calling it early or late is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.port.now = self.port.now.max(now);
        if self.port.is_due(self.poll_timeout()) {
            self.settle();
        }
    }

    /// The next frame for the interface.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.port.poll_transmit()
    }

    /// The next event. Of more than 128 that wait, the oldest are lost.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.port.poll_event()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. For a new connector that is at once.
    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([
            self.occupancy.deadline(),
            self.matching.deadline(&self.port),
            self.session.as_ref().and_then(Session::deadline),
            self.modem.deadline(self.is_linked()),
            self.patience.deadline(),
            self.reprieve.deadline(),
        ])
    }

    /// Where matching stands.
    pub fn state(&self) -> State {
        match &self.session {
            Some(session) => session.state(),
            None if !self.occupancy.is_plugged() => State::Unoccupied,
            None if self.matching.is_busy() => State::Matching,
            None => State::Unmatched,
        }
    }

    /// A snapshot, with the counters.
    pub fn status(&self) -> Status {
        let (requests, runs) = self.matching.sizes();
        let session = self.session.as_ref();
        Status {
            state: self.state(),
            pilot: self.occupancy.pilot(),
            modem: self.modem.info(),
            modem_fault: self.modem.fault(),
            key_loaded: self.modem.has_key(),
            run: session.map(|session| session.run),
            attenuation: session.map(|session| session.attenuation.clone()),
            secure: session.is_some_and(|session| session.secure),
            last_failure: self.port.last_failure,
            requests,
            runs,
            counters: self.port.counters.clone(),
        }
    }

    #[cfg(feature = "secure")]
    pub(crate) fn set_layer(&mut self, layer: Box<dyn crate::layer::Layer>) {
        self.port.layer = Some(layer);
    }

    /// Takes every step that is due or has become possible.
    fn settle(&mut self) {
        loop {
            if let Some(change) = self.occupancy.settle(self.port.now) {
                self.follow_pilot(change);
            }
            self.matching.drop_foreign_measurements(&mut self.port, |sender| self.modem.may_be(sender));
            self.grant_key();
            self.matching.handle_timeout(&mut self.port);
            if let Some(Err(reason)) =
                self.session.as_mut().map(|session| session.handle_timeout(&mut self.port, &mut self.modem))
            {
                self.lose_match(reason);
            }
            self.reset_deaf_modem();
            let state = self.state();
            self.modem.handle_timeout(&mut self.port, state);
            self.patience.handle_timeout(&mut self.port, self.matching.has_run_under_way());
            self.report_state();
            if !self.port.is_due(self.poll_timeout()) {
                return;
            }
        }
    }

    /// Gives the key to the car that has earned it, once the modem holds it and the pilot is steady.
    fn grant_key(&mut self) {
        let Some(choice) = self.matching.choice() else { return };
        if choice.secure && self.session.is_some() {
            // A secure confirmation carries a key that was never sent before.
            self.end_match(Reason::Restarted);
        }
        if self.modem.has_key() && self.occupancy.shows_car() {
            let earlier = self.session.take();
            self.session = Some(Session::begin(&mut self.port, &mut self.modem, choice, earlier));
            self.matching.clear(&mut self.port, None);
            self.patience = Patience::default();
        }
    }

    /// Leaves the network. Returns the match that ended, and whether it had a link.
    fn end_match(&mut self, reason: Reason) -> Option<(crate::Run, bool)> {
        let session = self.session.take()?;
        let had_link = session.report_end(&mut self.port, reason);
        self.modem.leave_network(&self.port);
        self.patience.wait(&self.port);
        Some((session.run, had_link))
    }

    /// Ends a match that nobody wanted to end.
    fn lose_match(&mut self, reason: Reason) {
        let Some((run, had_link)) = self.end_match(reason) else { return };
        self.port.last_failure = Some(reason);
        if had_link && reason != Reason::NoWakeUp {
            self.port.counters.links_lost += 1;
        } else {
            self.port.fail(Some(run), reason);
        }
        match reason {
            Reason::NoWakeUp => self.patience.escalate(&mut self.port),
            Reason::LinkTimeout => self.failed_joins = self.failed_joins.saturating_add(1),
            _ => {}
        }
    }

    fn reset_deaf_modem(&mut self) {
        if self.is_linked() {
            self.failed_joins = 0;
        }
        let is_in_use = self.session.is_some() || self.matching.has_run_under_way();
        let streaks =
            [(self.matching.unmeasured_runs, Reason::NoProfiles), (self.failed_joins, Reason::LinkTimeout)];
        match streaks.into_iter().find(|(streak, _)| !is_in_use && *streak >= FAILURES_BEFORE_RESET) {
            None => self.reprieve = Reprieve::default(),
            Some(_) if self.reprieve.holds(&self.port, self.matching.latest_request()) => {}
            Some((_, reason)) => {
                (self.matching.unmeasured_runs, self.failed_joins) = (0, 0);
                self.modem.try_reset(&mut self.port, reason);
            }
        }
    }

    fn is_linked(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.state() == State::Linked)
    }

    fn report_state(&mut self) {
        let state = self.state();
        if core::mem::replace(&mut self.reported_state, state) != state {
            self.port.report(Event::StateChanged(state));
        }
    }
}

impl core::fmt::Debug for Connector {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Connector").field(&self.status()).finish()
    }
}
