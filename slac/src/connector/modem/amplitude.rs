//! Keeps the modem's amplitude map at the lower power of the charger's and the car's.

use alloc::vec::Vec;

use mme::AmpMapReq;

use crate::connector::port::{Port, Repeat};
use crate::{Event, Instant, Reason};

#[derive(Default)]
pub(super) struct AmplitudeMap {
    cars: Vec<u8>,
    /// What the modem was last sent. Empty if it has its own default.
    sent: Vec<u8>,
    is_confirmed: bool,
    repeat: Option<Repeat>,
}

impl AmplitudeMap {
    /// Sets the car's map, which is empty once the car has gone. [`Self::load`] passes it on.
    pub(super) fn set_cars(&mut self, map: Vec<u8>) {
        self.cars = map;
    }

    /// The modem may have restarted, and is not to be asked until it is back.
    pub(super) fn doubt(&mut self) {
        (self.is_confirmed, self.repeat) = (false, None);
    }

    pub(super) fn load(&mut self, port: &mut Port) {
        let own = port.config.amplitude_map.as_deref().unwrap_or_default();
        let entry = |map: &[u8], carrier: usize| map.get(carrier).copied().unwrap_or(0);
        // Carriers that an earlier map turned down are given back. A higher entry is less power.
        let wanted: Vec<u8> = (0..own.len().max(self.cars.len()).max(self.sent.len()))
            .map(|carrier| entry(own, carrier).max(entry(&self.cars, carrier)))
            .collect();
        let is_loaded = wanted == self.sent && (self.is_confirmed || self.repeat.is_some());
        if !wanted.is_empty() && !is_loaded {
            (self.sent, self.is_confirmed, self.repeat) = (wanted, false, Some(Repeat::new(port)));
            self.send(port);
        }
    }

    pub(super) fn handle_answer(&mut self, port: &mut Port, accepted: bool) {
        if accepted && self.repeat.take().is_some() {
            self.is_confirmed = true;
            port.report(Event::AmplitudeMap(self.sent.clone()));
            if self.sent.iter().all(|&entry| entry == 0) && port.config.amplitude_map.is_none() {
                self.sent = Vec::new();
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.repeat.map(|repeat| repeat.due)
    }

    pub(super) fn handle_timeout(&mut self, port: &mut Port) {
        let Some(mut repeat) = self.repeat.take_if(|repeat| repeat.due <= port.now) else { return };
        if repeat.again(port) {
            self.repeat = Some(repeat);
            self.send(port);
        } else {
            port.fail(None, Reason::AmplitudeMapFailed);
        }
    }

    fn send(&self, port: &mut Port) {
        port.send_to_modem(AmpMapReq { amplitudes: self.sent.clone() });
    }
}
