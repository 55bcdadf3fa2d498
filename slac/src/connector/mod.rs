//! The charger's side of SLAC, for one cable and its modem.
//!
//! Read [`run`] first: it holds the protocol, as one enum of steps and one `match`. Around it:
//!
//! | Module | Its job |
//! |---|---|
//! | [`frames`], [`commands`] | Sort what comes in. |
//! | [`matching`], [`requests`] | Keep the runs of several cars, and find the one that a message belongs to. |
//! | [`sounding`], [`validation`] | Average the profiles, and read CM_VALIDATE.REQ. |
//! | [`louder_car`] | Keep the key from a faint car while a louder one chooses. |
//! | [`session`] | Exchange amplitude maps and user data with the matched car. |
//! | [`pilot`], [`slac_init`], [`asking_car`] | Follow the control pilot, ask for E/F steps, and notice a pilot that is not wired. |
//! | [`modem`], [`recovery`] | Keep a key in the modem, and reset it when it fails. |
//! | [`timers`], [`crate::profile`] | Name every timer, and every rule that depends on the profile. |

mod asking_car;
mod commands;
mod context;
mod frames;
mod louder_car;
mod matching;
mod modem;
mod pilot;
mod quota;
mod recent_cars;
mod recovery;
mod requests;
mod run;
mod session;
mod slac_init;
mod sounding;
mod timers;
mod user_data;
mod validation;

use alloc::boxed::Box;
use alloc::vec::Vec;

use mme::MacAddr;
use rand_core::CryptoRng;

use crate::layer::Security;
use crate::{
    Command, CommandError, Config, ConfigError, DropCause, Event, Instant, Pilot, Reason, State, Status,
};
use asking_car::AskingCars;
use context::{Context, earliest};
use matching::Matching;
use modem::Modem;
use pilot::PilotFilter;
use run::{ActiveRun, Input};
use session::Session;
use slac_init::SlacInit;
use timers::Timer;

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
/// assert_eq!(Frame::decode(&sent[0])?.destination, mme::LOCAL_MODEM);
/// assert!(matches!(Frame::decode(&sent[sent.len() - 1])?.message, Message::SlacParmCnf(_)));
/// assert_eq!(connector.state(), State::Matching);
/// assert!(connector.poll_timeout() > Some(now));
/// # Ok::<(), Box<dyn core::error::Error>>(())
/// ```
#[doc(alias = "EVSE", alias = "SECC")]
pub struct Connector {
    cx: Context,
    pilot: PilotFilter,
    asking_cars: AskingCars,
    slac_init: SlacInit,
    modem: Modem,
    matching: Matching,
    session: Option<Session>,
    /// The latest request that came while the pilot showed no car.
    early_request: Option<(Instant, Vec<u8>)>,
    /// Matches in a row that led to no link.
    failed_joins: u8,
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
        let mut cx = Context::new(config, address, now);
        let mut connector = Self {
            pilot: PilotFilter::new(),
            asking_cars: AskingCars::default(),
            slac_init: SlacInit::default(),
            modem: Modem::new(&mut cx, Box::new(rng)),
            matching: Matching::default(),
            session: None,
            early_request: None,
            failed_joins: 0,
            reported_state: State::Unoccupied,
            cx,
        };
        if !connector.cx.config.has_pilot {
            connector.set_pilot(Pilot::B);
            connector.report_state();
        }
        Ok(connector)
    }

    /// Names this connector in the log, in place of its address. At the level `trace`, the `log` crate is
    /// told each change of state, and why each frame was dropped.
    pub fn set_name(&mut self, name: &str) {
        self.cx.name = name.into();
    }

    /// Takes an Ethernet frame from the interface. One that is of no use is counted and dropped.
    pub fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        self.handle_timeout(now);
        self.cx.counters.frames_received += 1;
        if let Err(cause) = self.receive(frame) {
            self.cx.note_drop(frame, cause);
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
        if self.is_timeout_due() {
            self.settle();
        }
    }

    /// The next frame for the interface.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        let frame = self.cx.outbox.poll_transmit()?;
        self.cx.counters.frames_sent += 1;
        Some(frame)
    }

    /// The next event. Of more than 128 that wait, the oldest are lost.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.cx.outbox.poll_event()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due. For a new connector that is at once.
    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([
            self.cx.timers.next(),
            self.matching.next_timeout(),
            self.session.as_ref().and_then(|session| session.run.next_timeout()),
        ])
    }

    /// Where matching stands.
    pub fn state(&self) -> State {
        match &self.session {
            Some(session) => session.run.state(),
            None if !self.pilot.is_plugged() => State::Unoccupied,
            None if self.matching.is_busy() => State::Matching,
            None => State::Unmatched,
        }
    }

    /// A snapshot, with the counters.
    pub fn status(&self) -> Status {
        let matched = self.session.as_ref().map(|session| &session.run);
        let mut counters = self.cx.counters.clone();
        counters.count_drops(DropCause::Overflow, self.cx.outbox.lost_frames());
        Status {
            state: self.state(),
            pilot: self.pilot.state(),
            asking_car: self.asking_cars.suspect(),
            modem: self.modem.info(),
            modem_fault: self.modem.fault(),
            key_loaded: self.modem.has_key(),
            run: matched.map(|run| run.id),
            attenuation: matched.and_then(ActiveRun::attenuation).cloned(),
            secure: matched.is_some_and(|run| run.security == Security::Secure),
            last_failure: self.cx.last_failure,
            requests: self.matching.request_count(),
            runs: self.matching.run_count(),
            counters,
        }
    }

    #[cfg(feature = "secure")]
    pub(crate) fn set_layer(&mut self, layer: Box<dyn crate::layer::Layer>) {
        self.cx.layer = Some(layer);
    }

    fn is_timeout_due(&self) -> bool {
        self.poll_timeout().is_some_and(|due| due <= self.cx.now)
    }

    /// Takes every step that is due or has become possible.
    fn settle(&mut self) {
        loop {
            if self.cx.has_expired(Timer::Unplug)
                && let Some(change) = self.pilot.handle_timeout()
            {
                self.follow_pilot(change);
            }
            if self.cx.has_expired(Timer::AskingCar) {
                self.asking_cars.forget(&mut self.cx);
            }
            if self.cx.has_expired(Timer::ModemCarrier) {
                self.go_offline();
            }
            self.answer_held_restart();
            self.matching.drop_foreign_measurements(&mut self.cx, &self.modem);
            self.matching.compare_cars(&mut self.cx, &mut self.modem);
            self.grant_key();
            self.matching.handle_timeouts(&mut self.cx, &mut self.modem);
            if let Some(session) = &mut self.session {
                session.handle_timeouts(&mut self.cx, &mut self.modem);
            }
            self.end_failed_match();
            self.reset_modem_if_deaf();
            let state = self.state();
            self.modem.handle_timeouts(&mut self.cx, state);
            if self.cx.has_expired(Timer::TtEvseSlacInit) {
                if self.matching.has_run_under_way() {
                    self.slac_init.handle_timeout_during_run(&mut self.cx);
                } else {
                    self.slac_init.handle_timeout(&mut self.cx);
                    self.modem.note_car_unheard(&mut self.cx);
                }
            }
            self.report_state();
            if !self.is_timeout_due() {
                return;
            }
        }
    }

    /// Gives the key to the run that has asked for it, once the modem holds it and the pilot shows a car.
    fn grant_key(&mut self) {
        let Some(&ActiveRun { id, security, .. }) = self.matching.next_for_key() else { return };
        if security == Security::Secure {
            // A secure confirmation carries a key that was never sent before.
            self.end_match(Reason::Restarted);
        }
        if self.session.as_ref().is_some_and(|session| session.run.has_failed_to_join(&self.cx))
            && self.modem.may_hide_lost_key(&self.cx)
        {
            // From such a modem, a car that starts over is the only sign that the key is lost.
            self.end_match(Reason::Restarted);
            self.note_restart_without_link();
        }
        if !self.modem.has_key() {
            return self.modem.note_car_waits(&mut self.cx);
        }
        if !self.pilot.shows_car() {
            return;
        }
        let Some(mut run) = self.matching.finish_with(id, &mut self.cx) else { return };
        if let Some(earlier) = self.session.take() {
            earlier.end(Reason::Restarted, &mut self.cx);
        }
        let _ = run.handle(Input::KeyGranted, &mut self.cx, &mut self.modem);
        self.session = Some(Session::new(run));
        self.slac_init.reset(&mut self.cx);
    }

    /// Leaves the network, and returns the run that was matched.
    fn end_match(&mut self, reason: Reason) -> Option<ActiveRun> {
        let run = self.session.take()?.end(reason, &mut self.cx);
        self.modem.leave_network(&mut self.cx);
        if matches!(reason, Reason::Terminated | Reason::Unplugged) && !self.modem.answers_about_link() {
            // Nothing speaks against a link that such a modem never told of.
            self.failed_joins = 0;
        }
        self.slac_init.start(&mut self.cx);
        Some(run)
    }

    fn end_failed_match(&mut self) {
        if let Some(reason) = self.session.as_ref().and_then(|session| session.run.failure()) {
            self.lose_match(reason);
        }
    }

    /// Ends a match that nobody wanted to end.
    fn lose_match(&mut self, reason: Reason) {
        let Some(run) = self.end_match(reason) else { return };
        self.cx.last_failure = Some(reason);
        if run.reported.link_up && reason != Reason::NoWakeUp {
            self.cx.counters.links_lost += 1;
        } else {
            self.cx.fail(Some(run.id), reason);
        }
        match reason {
            Reason::NoWakeUp => self.slac_init.request_ef_step(&mut self.cx),
            Reason::LinkLost if self.cx.config.link.ef_step_on_loss => {
                self.slac_init.request_ef_step(&mut self.cx)
            }
            Reason::LinkTimeout => {
                self.failed_joins = self.failed_joins.saturating_add(1);
                if self.cx.config.link.ef_step_on_timeout {
                    self.slac_init.request_ef_step(&mut self.cx);
                }
            }
            _ => {}
        }
    }

    fn is_linked(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.run.state() == State::Linked)
    }

    fn report_state(&mut self) {
        let state = self.state();
        if state != self.reported_state {
            log::trace!("{}: {} -> {}", self.cx.name, self.reported_state.name(), state.name());
            self.reported_state = state;
            self.cx.report(Event::StateChanged(state));
        }
    }
}

impl core::fmt::Debug for Connector {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Connector").field(&self.status()).finish()
    }
}
