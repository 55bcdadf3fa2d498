//! The car's side of SLAC: find the charger at the other end of the cable, and join its network.

mod attempt;
mod config;
mod context;
mod event;
mod link;
mod validation;

use alloc::boxed::Box;
use alloc::vec::Vec;

use mme::{Frame, MacAddr, RunId};
use rand_core::CryptoRng;

use crate::Instant;
use attempt::Attempt;
use context::Context;
use link::Link;

pub use config::{Config, RunIds, Timing};
pub use event::{Command, Event, Failure};

/// A car with a Qualcomm modem.
///
/// Drive it like a [`Connector`](crate::Connector): after each `handle_` call, drain
/// [`poll_transmit`](Self::poll_transmit) and [`poll_event`](Self::poll_event), and call
/// [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
///
/// ```
/// use rand_chacha::{ChaCha20Rng, rand_core::SeedableRng};
/// use slac::Instant;
/// use slac::car::{Car, Command, Config};
///
/// let address = mme::MacAddr(2, 0, 0, 0, 0, 1);
/// let mut car = Car::new(Config::default(), address, ChaCha20Rng::seed_from_u64(1));
/// car.handle_command(Command::Plug, Instant::ZERO);
///
/// let request = car.poll_transmit().expect("the car speaks first");
/// assert_eq!(mme::Header::parse(&request)?.mmtype, mme::MmType::SLAC_PARM_REQ);
/// assert_eq!(car.poll_timeout(), Some(Instant::from_millis(200)));
/// # Ok::<(), mme::DecodeError>(())
/// ```
pub struct Car {
    cx: Context,
    phase: Phase,
    next_address: MacAddr,
    /// No attempt begins after this without a rest.
    give_up_at: Instant,
    run_counter: u8,
}

enum Phase {
    Unplugged,
    /// Between attempts. Without a deadline the car waits to be restarted.
    Resting,
    Matching(Attempt),
    Matched(Link),
}

impl Car {
    /// An unplugged car whose host has this address.
    pub fn new(config: Config, address: MacAddr, rng: impl CryptoRng + Send + 'static) -> Self {
        Self {
            cx: Context::new(config, address, Box::new(rng)),
            phase: Phase::Unplugged,
            next_address: address,
            give_up_at: Instant::ZERO,
            run_counter: 0,
        }
    }

    /// The address that the car sends from.
    pub fn address(&self) -> MacAddr {
        self.cx.address
    }

    /// Whether the modem has reported a link, and not its loss.
    pub fn is_linked(&self) -> bool {
        matches!(&self.phase, Phase::Matched(link) if link.is_up())
    }

    /// Takes a command.
    pub fn handle_command(&mut self, command: Command, now: Instant) {
        self.cx.now = now;
        match (command, !matches!(self.phase, Phase::Unplugged)) {
            (Command::Plug, false) | (Command::Restart, true) => {
                self.rest_until(Some(now + self.cx.config.timing.pause_before_request));
                self.handle_timeout(now);
            }
            (Command::Sleep, true) => self.rest_until(None),
            (Command::Unplug, true) => {
                self.rest_until(None);
                self.cx.reset_layer();
                self.phase = Phase::Unplugged;
            }
            (Command::ChangeAddress(address), _) => self.next_address = address,
            _ => {}
        }
    }

    /// Takes a frame from the modem. Frames that are of no use are ignored.
    pub fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        self.cx.now = now;
        if matches!(self.phase, Phase::Unplugged) {
            return;
        }
        let Some((Frame { source, message, .. }, secure)) = self.cx.receive(frame) else { return };
        match &mut self.phase {
            Phase::Matching(attempt) => match attempt.handle_message(&mut self.cx, source, message) {
                Ok(None) => {}
                Ok(Some(key)) => {
                    self.cx.report(Event::Matched { charger: source, run_id: key.run_id, secure });
                    self.phase = Phase::Matched(Link::join(&mut self.cx, source, key));
                }
                Err(failure) => self.fail(failure),
            },
            Phase::Matched(link) => link.handle_message(&mut self.cx, source, message),
            Phase::Unplugged | Phase::Resting => {}
        }
    }

    /// Does what is due. An early call is harmless.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.cx.now = now;
        if self.cx.deadline.take_if(|deadline| *deadline <= now).is_none() {
            return;
        }
        let progress = match &mut self.phase {
            Phase::Unplugged => Ok(()),
            Phase::Resting => {
                self.cx.address = self.next_address;
                self.cx.identify_modem();
                let run_id = self.next_run_id();
                self.phase = Phase::Matching(Attempt::begin(&mut self.cx, run_id));
                Ok(())
            }
            Phase::Matching(attempt) => attempt.handle_timeout(&mut self.cx),
            Phase::Matched(link) if link.is_lost() => {
                self.rest_until(Some(now + self.cx.config.timing.matching_rate));
                Ok(())
            }
            Phase::Matched(link) => link.handle_timeout(&mut self.cx),
        };
        if let Err(failure) = progress {
            self.fail(failure);
        }
    }

    /// The next frame to send.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.cx.outbox.poll_transmit()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.cx.outbox.poll_event()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.cx.deadline
    }

    #[cfg(feature = "secure")]
    pub(crate) fn set_layer(&mut self, layer: Box<dyn crate::layer::Layer>) {
        // Signed messages of an earlier attempt with the same name could be replayed.
        self.cx.config.run_ids = RunIds::Random;
        self.cx.layer = Some(layer);
    }

    /// Drops what is under way. A new series of attempts begins at `start`.
    fn rest_until(&mut self, start: Option<Instant>) {
        self.abandon();
        self.cx.deadline = start;
        if let Some(start) = start {
            self.give_up_at = start + self.cx.config.timing.matching_repetition;
        }
    }

    fn abandon(&mut self) {
        match core::mem::replace(&mut self.phase, Phase::Resting) {
            Phase::Matching(attempt) => attempt.abandon(&mut self.cx),
            Phase::Matched(link) => link.leave(&mut self.cx),
            Phase::Unplugged | Phase::Resting => {}
        }
    }

    fn fail(&mut self, failure: Failure) {
        let (now, timing) = (self.cx.now, self.cx.config.timing);
        self.cx.report(Event::Failed(failure));
        if matches!(self.phase, Phase::Matched(_)) {
            // The wait for a link outlasts the time for attempts, so it must not count against it.
            self.rest_until(Some(now + timing.matching_rate));
        } else if now < self.give_up_at {
            self.abandon();
            self.cx.wait(timing.matching_rate);
        } else {
            self.rest_until(timing.rest.map(|rest| now + rest));
            self.cx.report(Event::GaveUp);
        }
    }

    fn next_run_id(&mut self) -> RunId {
        let MacAddr(a, b, c, d, e, f) = self.cx.address;
        RunId(match self.cx.config.run_ids {
            RunIds::Random => self.cx.random(),
            RunIds::Fixed(RunId(bytes)) => bytes,
            RunIds::Address([g, h]) => [a, b, c, d, e, f, g, h],
            RunIds::Counting => core::array::from_fn(|_| {
                let byte = self.run_counter;
                self.run_counter = byte.wrapping_add(1);
                byte
            }),
        })
    }
}

impl core::fmt::Debug for Car {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Car").field("address", &self.cx.address).finish_non_exhaustive()
    }
}
