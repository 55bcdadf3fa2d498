//! Keeps the modem's amplitude map at the lower power of the charger's and the car's.

use alloc::vec::Vec;

use mme::AmpMapReq;

use crate::connector::context::Context;
use crate::connector::timers::Timer;
use crate::retry::Retry;
use crate::{Event, Reason};

#[derive(Default)]
pub(super) struct AmplitudeMap {
    cars: Vec<u8>,
    /// What the modem was last sent. Empty if it has its own default.
    sent: Vec<u8>,
    is_confirmed: bool,
    retry: Option<Retry>,
}

impl AmplitudeMap {
    /// Sets the car's map, which is empty once the car has gone. [`Self::load`] passes it on.
    pub(super) fn set_cars(&mut self, map: Vec<u8>) {
        self.cars = map;
    }

    /// The modem may have restarted, and is not to be asked until it is back.
    pub(super) fn doubt(&mut self) {
        self.is_confirmed = false;
        self.retry = None;
    }

    pub(super) fn load(&mut self, cx: &mut Context) {
        let own = cx.config.amplitude_map.as_deref().unwrap_or_default();
        let entry = |map: &[u8], carrier: usize| map.get(carrier).copied().unwrap_or(0);
        // Carriers that an earlier map turned down are given back. A higher entry is less power.
        let wanted: Vec<u8> = (0..own.len().max(self.cars.len()).max(self.sent.len()))
            .map(|carrier| entry(own, carrier).max(entry(&self.cars, carrier)))
            .collect();
        let is_loaded = wanted == self.sent && (self.is_confirmed || self.retry.is_some());
        if !wanted.is_empty() && !is_loaded {
            self.sent = wanted;
            self.is_confirmed = false;
            self.retry = Some(Retry::STANDARD);
            self.send(cx);
        }
    }

    pub(super) fn handle_answer(&mut self, cx: &mut Context, accepted: bool) {
        if accepted && self.retry.take().is_some() {
            self.is_confirmed = true;
            cx.report(Event::AmplitudeMap(self.sent.clone()));
            if self.sent.iter().all(|&entry| entry == 0) && cx.config.amplitude_map.is_none() {
                self.sent = Vec::new();
            }
        }
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if cx.has_expired(Timer::ModemAmpMapCnf)
            && let Some(retry) = &mut self.retry
        {
            if retry.again() {
                self.send(cx);
            } else {
                self.retry = None;
                cx.fail(None, Reason::AmplitudeMapFailed);
            }
        }
    }

    fn send(&self, cx: &mut Context) {
        cx.send_to_modem(AmpMapReq { amplitudes: self.sent.clone() });
        cx.start(Timer::ModemAmpMapCnf);
    }
}
