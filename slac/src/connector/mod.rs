//! The charger's side of SLAC, for one cable and its modem.

mod commands;
mod context;
mod frames;
mod matching;
mod modem;
mod pilot;
mod recovery;
mod session;
mod slac_init;

use alloc::boxed::Box;
use alloc::vec::Vec;

use mme::MacAddr;
use rand_core::CryptoRng;

use crate::{Command, CommandError, Config, ConfigError, Event, Instant, Pilot, Reason, State, Status};
use context::{Context, earliest};
use matching::Matching;
use modem::Modem;
use pilot::PilotFilter;
use recovery::ResetDelay;
use session::Session;
use slac_init::SlacInit;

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
    cx: Context,
    pilot: PilotFilter,
    slac_init: SlacInit,
    modem: Modem,
    matching: Matching,
    session: Option<Session>,
    /// The latest request that came while the pilot showed no car.
    early_request: Option<(Instant, Vec<u8>)>,
    /// Matches in a row that led to no link.
    failed_joins: u8,
    reset_delay: ResetDelay,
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
        let cx = Context::new(config, address, now);
        let mut connector = Self {
            pilot: PilotFilter::new(),
            slac_init: SlacInit::default(),
            modem: Modem::new(&cx, Box::new(rng)),
            matching: Matching::new(&cx.config),
            session: None,
            early_request: None,
            failed_joins: 0,
            reset_delay: ResetDelay::default(),
            reported_state: State::Unoccupied,
            cx,
        };
        if !connector.cx.config.has_pilot {
            connector.set_pilot(Pilot::B);
            connector.report_state();
        }
        Ok(connector)
    }

    /// Takes an Ethernet frame from the interface. One that is of no use is counted and dropped.
    pub fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        self.handle_timeout(now);
        self.cx.counters.frames_received += 1;
        if let Err(cause) = self.receive(frame) {
            self.cx.counters.count_drop(cause);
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
            self.cx.now = self.cx.now.max(now);
        } else {
            self.handle_timeout(now);
        }
        let outcome = self.obey(command);
        self.settle();
        outcome
    }

    /// Does what is due. Calling it early or late is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.cx.now = self.cx.now.max(now);
        if self.cx.is_due(self.poll_timeout()) {
            self.settle();
        }
    }

    /// The next frame for the interface.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.cx.poll_transmit()
    }

    /// The next event. Of more than 128 that wait, the oldest are lost.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.cx.poll_event()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. For a new connector that is at once.
    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([
            self.pilot.deadline(),
            self.matching.deadline(&self.cx),
            self.session.as_ref().and_then(Session::deadline),
            self.modem.deadline(self.is_linked()),
            self.slac_init.deadline(),
            self.reset_delay.deadline(),
        ])
    }

    /// Where matching stands.
    pub fn state(&self) -> State {
        match &self.session {
            Some(session) => session.state(),
            None if !self.pilot.is_plugged() => State::Unoccupied,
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
            pilot: self.pilot.pilot(),
            modem: self.modem.info(),
            modem_fault: self.modem.fault(),
            key_loaded: self.modem.has_key(),
            run: session.map(|session| session.run),
            attenuation: session.map(|session| session.attenuation.clone()),
            secure: session.is_some_and(|session| session.secure),
            last_failure: self.cx.last_failure,
            requests,
            runs,
            counters: self.cx.counters.clone(),
        }
    }

    #[cfg(feature = "secure")]
    pub(crate) fn set_layer(&mut self, layer: Box<dyn crate::layer::Layer>) {
        self.cx.layer = Some(layer);
    }

    /// Takes every step that is due or has become possible.
    fn settle(&mut self) {
        loop {
            if let Some(change) = self.pilot.settle(self.cx.now) {
                self.follow_pilot(change);
            }
            self.matching.drop_foreign_measurements(&mut self.cx, |sender| self.modem.may_be(sender));
            self.grant_key();
            self.matching.handle_timeout(&mut self.cx);
            if let Some(Err(reason)) =
                self.session.as_mut().map(|session| session.handle_timeout(&mut self.cx, &mut self.modem))
            {
                self.lose_match(reason);
            }
            self.reset_deaf_modem();
            let state = self.state();
            self.modem.handle_timeout(&mut self.cx, state);
            self.slac_init.handle_timeout(&mut self.cx, self.matching.has_run_under_way());
            self.report_state();
            if !self.cx.is_due(self.poll_timeout()) {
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
        if self.modem.has_key() && self.pilot.shows_car() {
            let earlier = self.session.take();
            self.session = Some(Session::begin(&mut self.cx, &mut self.modem, choice, earlier));
            self.matching.clear(&mut self.cx, None);
            self.slac_init = SlacInit::default();
        }
    }

    /// Leaves the network. Returns the match that ended, and whether it had a link.
    fn end_match(&mut self, reason: Reason) -> Option<(crate::Run, bool)> {
        let session = self.session.take()?;
        let had_link = session.report_end(&mut self.cx, reason);
        self.modem.leave_network(&self.cx);
        self.slac_init.wait(&self.cx);
        Some((session.run, had_link))
    }

    /// Ends a match that nobody wanted to end.
    fn lose_match(&mut self, reason: Reason) {
        let Some((run, had_link)) = self.end_match(reason) else { return };
        self.cx.last_failure = Some(reason);
        if had_link && reason != Reason::NoWakeUp {
            self.cx.counters.links_lost += 1;
        } else {
            self.cx.fail(Some(run), reason);
        }
        match reason {
            Reason::NoWakeUp => self.slac_init.escalate(&mut self.cx),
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
            None => self.reset_delay = ResetDelay::default(),
            Some(_) if self.reset_delay.holds(&self.cx, self.matching.latest_request()) => {}
            Some((_, reason)) => {
                (self.matching.unmeasured_runs, self.failed_joins) = (0, 0);
                self.modem.try_reset(&mut self.cx, reason);
            }
        }
    }

    fn is_linked(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.state() == State::Linked)
    }

    fn report_state(&mut self) {
        let state = self.state();
        if core::mem::replace(&mut self.reported_state, state) != state {
            self.cx.report(Event::StateChanged(state));
        }
    }
}

impl core::fmt::Debug for Connector {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Connector").field(&self.status()).finish()
    }
}
