//! What every part of a connector shares: its settings, the time, and its ways out.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

use mme::{Frame, LOCAL_MODEM, MacAddr, Message, VlanTag};

use crate::layer::{Layer, Received};
use crate::{Config, Counters, DropCause, Event, Instant, Reason, Run};

/// Each message is sent once and repeated twice (C_EV_match_retry).
pub(super) const TRIES: u8 = 3;
/// Frames, and events, that wait for the caller. Beyond this the oldest gives way.
const QUEUE_LIMIT: usize = 128;

/// What became of a frame.
pub(super) type Handled = Result<(), DropCause>;

pub(super) struct Context {
    pub(super) config: Config,
    pub(super) address: MacAddr,
    pub(super) now: Instant,
    pub(super) counters: Counters,
    pub(super) last_failure: Option<Reason>,
    pub(super) layer: Option<Box<dyn Layer>>,
    frames: VecDeque<Vec<u8>>,
    events: VecDeque<Event>,
}

impl Context {
    pub(super) fn new(config: Config, address: MacAddr, now: Instant) -> Self {
        let (counters, frames, events) = Default::default();
        Self { config, address, now, counters, last_failure: None, layer: None, frames, events }
    }

    pub(super) fn is_due(&self, deadline: Option<Instant>) -> bool {
        deadline.is_some_and(|deadline| deadline <= self.now)
    }

    pub(super) fn send_to_modem(&mut self, message: impl Into<Message>) {
        let frame = self.encode(LOCAL_MODEM, message.into());
        self.queue(frame);
    }

    pub(super) fn send(&mut self, car: MacAddr, message: impl Into<Message>) {
        self.send_signed_if(false, car, message);
    }

    pub(super) fn send_signed_if(&mut self, secure: bool, car: MacAddr, message: impl Into<Message>) {
        let frame = self.encode(car, message.into());
        match &mut self.layer {
            Some(layer) => layer.send(self.now, frame, secure),
            None => self.queue(frame),
        }
        self.drain_layer();
    }

    /// Shows a SLAC frame to the security layer, if there is one.
    pub(super) fn screen(&mut self, frame: &[u8]) -> Received {
        let received = self.layer.as_mut().map_or(Received::Plain, |layer| layer.receive(self.now, frame));
        self.drain_layer();
        received
    }

    pub(super) fn report(&mut self, event: Event) {
        if self.events.len() == QUEUE_LIMIT {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    pub(super) fn fail(&mut self, run: Option<Run>, reason: Reason) {
        self.counters.failures += 1;
        self.last_failure = Some(reason);
        self.report(Event::Failed { run, reason });
    }

    /// Frames that were meant for a car or an interface that has gone.
    pub(super) fn discard_unsent(&mut self) {
        self.frames.clear();
    }

    pub(super) fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.frames.pop_front().inspect(|_| self.counters.frames_sent += 1)
    }

    pub(super) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn encode(&self, destination: MacAddr, message: Message) -> Vec<u8> {
        let tag = self.config.vlan.and_then(|vlan| VlanTag::new(vlan.id, vlan.priority));
        Frame::new(destination, self.address, message).with_vlan(tag).encode()
    }

    fn queue(&mut self, frame: Vec<u8>) {
        if self.frames.len() == QUEUE_LIMIT {
            self.frames.pop_front();
            self.counters.count_drop(DropCause::Overflow);
        }
        self.frames.push_back(frame);
    }

    fn drain_layer(&mut self) {
        while let Some(frame) = self.layer.as_mut().and_then(|layer| layer.poll_transmit()) {
            self.queue(frame);
        }
        while let Some(refusal) = self.layer.as_mut().and_then(|layer| layer.poll_refusal()) {
            self.fail(Some(Run { pev_mac: refusal.peer, run_id: refusal.run_id }), refusal.reason);
        }
    }
}

/// A message that is sent until it is answered, [`TRIES`] times at most.
#[derive(Clone, Copy)]
pub(super) struct Repeat {
    sent: u8,
    pub(super) due: Instant,
}

impl Repeat {
    /// For a message that has just been sent for the first time.
    pub(super) fn new(cx: &Context) -> Self {
        Self { sent: 1, due: cx.now + cx.config.timers.match_response }
    }

    /// Once it is due: whether to send again.
    pub(super) fn again(&mut self, cx: &Context) -> bool {
        *self = Self { sent: self.sent + 1, ..Self::new(cx) };
        self.sent <= TRIES
    }
}

pub(super) fn earliest(deadlines: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    deadlines.into_iter().flatten().min()
}

pub(super) fn require(holds: bool, otherwise: DropCause) -> Handled {
    if holds { Ok(()) } else { Err(otherwise) }
}
