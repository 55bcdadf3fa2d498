//! What every phase of a car shares: its settings, its one timer, and its ways in and out.

use alloc::boxed::Box;
use core::time::Duration;

use mme::{Frame, Header, LOCAL_MODEM, MacAddr, Message};
use rand_core::CryptoRng;

use super::{Config, Event, Failure};
use crate::Instant;
use crate::layer::{Layer, Received, Security};
use crate::outbox::Outbox;

/// Frames and events that wait for the caller. Beyond this the oldest gives way.
const QUEUE_LIMIT: usize = 64;

pub(super) struct Context {
    pub(super) config: Config,
    pub(super) address: MacAddr,
    pub(super) now: Instant,
    pub(super) deadline: Option<Instant>,
    pub(super) layer: Option<Box<dyn Layer>>,
    rng: Box<dyn CryptoRng + Send>,
    pub(super) outbox: Outbox<Event>,
}

impl Context {
    pub(super) fn new(config: Config, address: MacAddr, rng: Box<dyn CryptoRng + Send>) -> Self {
        let outbox = Outbox::new(QUEUE_LIMIT);
        Self { config, address, now: Instant::ZERO, deadline: None, layer: None, rng, outbox }
    }

    pub(super) fn random<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.rng.fill_bytes(&mut bytes);
        bytes
    }

    /// Sets the timer. It always lies ahead, so that no setting can make the caller spin.
    pub(super) fn wait(&mut self, span: Duration) {
        self.deadline = Some(self.now + span.max(Duration::from_micros(1)));
    }

    /// Decodes a frame that is addressed to this car, and tells whether its signature was verified.
    pub(super) fn receive(&mut self, frame: &[u8]) -> Option<(Frame, bool)> {
        let received = self.layer.as_mut().map_or(Received::Plain, |layer| layer.receive(self.now, frame));
        self.drain_layer();
        let (frame, secure) = match &received {
            Received::Plain => (frame, false),
            Received::Secure(verified) => (verified.as_slice(), true),
            Received::Taken | Received::Dropped(_) => return None,
        };
        Header::parse(frame).ok().filter(|header| header.destination == self.address)?;
        let frame = Frame::decode(frame).ok()?;
        if let (Message::QcaSwVerCnf(_), Some(layer)) = (&frame.message, &mut self.layer) {
            layer.set_modem(frame.source);
        }
        Some((frame, secure))
    }

    /// A secure car names its modem along with its certificate, so it has to learn the address.
    pub(super) fn identify_modem(&mut self) {
        if self.layer.is_some() {
            self.send(LOCAL_MODEM, Message::QcaSwVerReq);
        }
    }

    pub(super) fn send(&mut self, destination: MacAddr, message: impl Into<Message>) {
        let frame = Frame::new(destination, self.address, message).encode();
        match &mut self.layer {
            Some(layer) => layer.send(self.now, frame, Security::Plain),
            None => self.outbox.transmit(frame),
        }
        self.drain_layer();
    }

    /// Sends a message that needs an answer.
    pub(super) fn ask(&mut self, destination: MacAddr, message: impl Into<Message>) {
        self.send(destination, message);
        self.wait(self.config.timing.match_response);
    }

    pub(super) fn report(&mut self, event: Event) {
        self.outbox.report(event);
    }

    pub(super) fn reset_layer(&mut self) {
        if let Some(layer) = &mut self.layer {
            layer.reset();
        }
    }

    fn drain_layer(&mut self) {
        let Some(layer) = &mut self.layer else { return };
        while let Some(frame) = layer.poll_transmit() {
            self.outbox.transmit(frame);
        }
        while let Some(refusal) = layer.poll_refusal() {
            self.outbox.report(Event::Failed(Failure::Refused(refusal.reason)));
        }
    }
}
