//! Cases on virtual time, against a state machine in this process.

use std::time::Duration;

use mme::MacAddr;
use rand_chacha::ChaCha8Rng;
use sim::Charger;
use slac::rand_core::SeedableRng;
use slac::{Command, ConfigError, Connector, Instant};

use crate::case::step::Dlink;
use crate::declaration::Abilities;
use crate::tester::rig::{Arrival, Order, Rig, Stop, Terms};
use crate::{CHARGER_ADDRESS, Case, Declaration, Outcome, Verdict, tester};

/// A machine whose timer does not move on must not stop the clock.
const SHORTEST_SLEEP: Duration = Duration::from_micros(100);
/// Nor may one that never stops telling events.
const MAX_EVENTS_AT_ONCE: u32 = 10_000;

/// What a charger is made from, each time that a case starts one.
#[derive(Debug)]
#[non_exhaustive]
pub struct Start {
    /// The address of its interface.
    pub address: MacAddr,
    /// The virtual time.
    pub now: Instant,
    /// A seed for its keys. It is the same in every run of a case, so those keys are no secret.
    pub seed: u64,
}

impl Case {
    /// Runs the case on virtual time against a [`Connector`] with these settings, which also make the
    /// [`Declaration`]. The pilot and VLAN settings are not used.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn run_connector(&self, config: &slac::Config) -> Result<Outcome, ConfigError> {
        config.validate()?;
        let mut config = config.clone();
        config.has_pilot = true;
        config.vlan = None;
        Ok(self.run(&Declaration::from(&config), |start| {
            Connector::new(config.clone(), start.address, ChaCha8Rng::seed_from_u64(start.seed), start.now)
                .expect("the settings were validated")
        }))
    }

    /// Runs the case on virtual time against the machine that `make` makes. The same machine always gets the
    /// same outcome.
    pub fn run<C: Charger>(&self, declaration: &Declaration, mut make: impl FnMut(Start) -> C) -> Outcome {
        let declaration = declaration.clone();
        let abilities = Abilities { declaration, starts_charger: true, plays_modem: true, sets_pilot: true };
        if let Some(obstacle) = self.obstacle(&abilities) {
            return Outcome::new(self, Verdict::Skip, obstacle);
        }
        let terms = Terms {
            abilities,
            pilot_delay: Duration::ZERO,
            key_wait: Duration::from_secs(2),
            settle_time: Duration::from_millis(200),
            longest_idle: Duration::MAX,
            car_address: None,
            earlier_key: None,
            seed: 1,
        };
        let charger = make(Start { address: CHARGER_ADDRESS, now: Instant::ZERO, seed: 0 });
        let mut rig =
            VirtualRig { charger, make, now: Instant::ZERO, woken_at: None, restarts: 0, events: 0 };
        tester::play(self, &terms, &mut rig).outcome
    }
}

struct VirtualRig<C, F> {
    charger: C,
    make: F,
    now: Instant,
    woken_at: Option<Instant>,
    restarts: u64,
    /// The events since the machine last had nothing to say.
    events: u32,
}

impl<C: Charger, F: FnMut(Start) -> C> Rig for VirtualRig<C, F> {
    fn wait(&mut self, until: Instant) -> Result<Option<(Instant, Arrival)>, Stop> {
        loop {
            if let Some(frame) = self.charger.poll_transmit() {
                return Ok(Some((self.now, Arrival::Frame(frame))));
            }
            if let Some(event) = self.charger.poll_event() {
                self.events += 1;
                if self.events > MAX_EVENTS_AT_ONCE {
                    return Err(Stop::unruly("The charger tells events without end.".into()));
                }
                return Ok(Some((self.now, Arrival::Event(event.name().into()))));
            }
            self.events = 0;
            let earliest = if self.woken_at == Some(self.now) { self.now + SHORTEST_SLEEP } else { self.now };
            let due = self.charger.poll_timeout().map(|due| if due > self.now { due } else { earliest });
            let Some(due) = due.filter(|due| *due <= until) else {
                self.now = until;
                return Ok(None);
            };
            self.now = due;
            self.woken_at = Some(due);
            self.charger.handle_timeout(due);
        }
    }

    fn send(&mut self, frame: &[u8], _: Instant) -> Instant {
        self.charger.handle_frame(frame, self.now);
        self.now
    }

    fn tell(&mut self, order: Order, _: Instant) -> Result<Instant, Stop> {
        let command = match order {
            Order::Pilot(state) => Command::Pilot(state),
            Order::Dlink(Dlink::Terminate) => Command::Terminate,
            Order::Dlink(Dlink::Error) => Command::Error,
            Order::Dlink(Dlink::Pause) => Command::Pause,
            Order::Dlink(Dlink::Resume) => Command::Resume,
            Order::Carrier(true) => Command::InterfaceUp(CHARGER_ADDRESS),
            Order::Carrier(false) => Command::InterfaceDown,
            Order::Restart => {
                self.restarts += 1;
                self.charger =
                    (self.make)(Start { address: CHARGER_ADDRESS, now: self.now, seed: self.restarts });
                return Ok(self.now);
            }
        };
        let refused =
            |error| Stop::wrong(format!("Expected the charger to take {command:?}; it refused: {error}."));
        self.charger.handle_command(command.clone(), self.now).map_err(refused)?;
        Ok(self.now)
    }

    fn is_telling(&self) -> bool {
        false
    }

    fn output(&mut self) -> Vec<u8> {
        Vec::new()
    }
}
