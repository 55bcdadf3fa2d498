//! What every part of a connector shares: its settings, the time, its timers and its outbox.

use alloc::boxed::Box;
use alloc::string::{String, ToString};

use mme::{Frame, Header, LOCAL_MODEM, MacAddr, Message, MmType, VlanTag};

use super::timers::{Timer, TimerTable};
use crate::layer::{Layer, Received, Security};
use crate::outbox::Outbox;
use crate::profile::Rules;
use crate::{Config, Counters, DropCause, Event, Instant, Reason, Run};

/// How many frames, and how many events, may wait for the caller.
const OUTBOX_LIMIT: usize = 128;

/// What became of a frame.
pub(super) type Handled = Result<(), DropCause>;

pub(super) struct Context {
    pub(super) config: Config,
    pub(super) rules: Rules,
    pub(super) address: MacAddr,
    /// Where frames for the modem go.
    pub(super) modem_address: MacAddr,
    /// What the log calls this connector.
    pub(super) name: String,
    pub(super) now: Instant,
    pub(super) timers: TimerTable,
    pub(super) outbox: Outbox<Event>,
    pub(super) counters: Counters,
    pub(super) last_failure: Option<Reason>,
    pub(super) layer: Option<Box<dyn Layer>>,
}

impl Context {
    pub(super) fn new(config: Config, address: MacAddr, now: Instant) -> Self {
        Self {
            rules: Rules::new(&config),
            config,
            address,
            modem_address: LOCAL_MODEM,
            name: address.to_string(),
            now,
            timers: TimerTable::default(),
            outbox: Outbox::new(OUTBOX_LIMIT),
            counters: Counters::default(),
            last_failure: None,
            layer: None,
        }
    }

    pub(super) fn start(&mut self, timer: Timer) {
        self.timers.set(timer, self.now + timer.length(self));
    }

    /// Whether the timer has run out. It is then stopped, so this is true once.
    pub(super) fn has_expired(&mut self, timer: Timer) -> bool {
        self.timers.take_if_expired(timer, self.now)
    }

    pub(super) fn send_to_modem(&mut self, message: impl Into<Message>) {
        self.send_local(self.modem_address, message);
    }

    /// Sends to this modem or alias on the host's own Ethernet.
    pub(super) fn send_local(&mut self, modem: MacAddr, message: impl Into<Message>) {
        self.outbox.transmit(self.frame(modem, message.into()).encode());
    }

    /// Sends a message that Secure SLAC does not protect.
    pub(super) fn send(&mut self, car: MacAddr, message: impl Into<Message>) {
        self.send_with(Security::Plain, car, message);
    }

    pub(super) fn send_with(&mut self, security: Security, car: MacAddr, message: impl Into<Message>) {
        let frame = self.frame(car, message.into()).encode();
        match &mut self.layer {
            Some(layer) => layer.send(self.now, frame, security),
            None => self.outbox.transmit(frame),
        }
        self.drain_layer();
    }

    /// Shows a SLAC frame to the security layer, if there is one.
    pub(super) fn show_to_layer(&mut self, frame: &[u8]) -> Received {
        let received = self.layer.as_mut().map_or(Received::Plain, |layer| layer.receive(self.now, frame));
        self.drain_layer();
        received
    }

    pub(super) fn report(&mut self, event: Event) {
        self.outbox.report(event);
    }

    pub(super) fn fail(&mut self, run: Option<Run>, reason: Reason) {
        self.counters.failures += 1;
        self.last_failure = Some(reason);
        self.report(Event::Failed { run, reason });
    }

    /// Counts a frame that was of no use, and logs why. The log never shows its body, which may hold a key.
    pub(super) fn note_drop(&mut self, frame: &[u8], cause: DropCause) {
        match Header::parse(frame) {
            Ok(Header { mmtype, source, .. }) => self.note_dropped_message(mmtype, source, cause),
            Err(error) => {
                self.counters.count_drops(cause, 1);
                log::trace!("{}: dropped a frame ({}): {error}", self.name, cause.code());
            }
        }
    }

    pub(super) fn note_dropped_message(&mut self, mmtype: MmType, source: MacAddr, cause: DropCause) {
        self.counters.count_drops(cause, 1);
        log::trace!("{}: dropped {mmtype} from {source} ({}): {cause}", self.name, cause.code());
    }

    pub(super) fn log_step(&self, run: Run, from: &str, to: &str) {
        log::trace!("{}: run {} of {}: {from} -> {to}", self.name, run.run_id, run.pev_mac);
    }

    pub(super) fn frame(&self, destination: MacAddr, message: Message) -> Frame {
        let tag = self.config.vlan.and_then(|vlan| VlanTag::new(vlan.id, vlan.priority));
        Frame::new(destination, self.address, message).with_vlan(tag)
    }

    fn drain_layer(&mut self) {
        while let Some(frame) = self.layer.as_mut().and_then(|layer| layer.poll_transmit()) {
            self.outbox.transmit(frame);
        }
        while let Some(refusal) = self.layer.as_mut().and_then(|layer| layer.poll_refusal()) {
            self.fail(Some(Run { pev_mac: refusal.peer, run_id: refusal.run_id }), refusal.reason);
        }
    }
}

pub(super) fn earliest(deadlines: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}

pub(super) fn require(holds: bool, otherwise: DropCause) -> Handled {
    if holds { Ok(()) } else { Err(otherwise) }
}
