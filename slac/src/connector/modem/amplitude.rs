//! Keeps the modem's amplitude map at the lower power of the charger's and the car's.
//!
//! A confirmation does not say which map it is for, so only one is under way at a time.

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
    delivery: Delivery,
}

#[derive(Default)]
enum Delivery {
    #[default]
    Unsent,
    Awaited(Retry),
    Confirmed,
    Failed,
}

/// What has become of the map that is wanted.
pub(in crate::connector) enum MapOutcome {
    Open,
    Confirmed,
    Failed,
}

impl AmplitudeMap {
    /// Sets the car's map, which is empty once the car has gone. [`Self::load`] passes it on.
    pub(super) fn set_cars(&mut self, map: Vec<u8>, cx: &Context) {
        self.cars = map;
        if !matches!(self.delivery, Delivery::Awaited(_)) && self.wanted(cx) != self.sent {
            self.delivery = Delivery::Unsent;
        }
    }

    /// The modem may have restarted, and is not to be asked until it is back.
    pub(super) fn doubt(&mut self, cx: &mut Context) {
        self.delivery = Delivery::Unsent;
        cx.timers.stop(Timer::ModemAmpMapCnf);
    }

    pub(super) fn outcome(&self) -> MapOutcome {
        match self.delivery {
            Delivery::Unsent | Delivery::Awaited(_) => MapOutcome::Open,
            Delivery::Confirmed => MapOutcome::Confirmed,
            Delivery::Failed => MapOutcome::Failed,
        }
    }

    pub(super) fn load(&mut self, cx: &mut Context) {
        let wanted = self.wanted(cx);
        let is_needed = match self.delivery {
            Delivery::Awaited(_) => false,
            Delivery::Confirmed => wanted != self.sent,
            Delivery::Unsent | Delivery::Failed => true,
        };
        if is_needed && !wanted.is_empty() {
            self.sent = wanted;
            self.delivery = Delivery::Awaited(Retry::STANDARD);
            self.send(cx);
        }
    }

    pub(super) fn handle_answer(&mut self, accepted: bool, cx: &mut Context) {
        if matches!(self.delivery, Delivery::Awaited(_)) {
            self.finish(if accepted { Delivery::Confirmed } else { Delivery::Failed }, cx);
        }
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if cx.has_expired(Timer::ModemAmpMapCnf)
            && let Delivery::Awaited(retry) = &mut self.delivery
        {
            if retry.again() { self.send(cx) } else { self.finish(Delivery::Failed, cx) }
        }
    }

    fn finish(&mut self, delivery: Delivery, cx: &mut Context) {
        cx.timers.stop(Timer::ModemAmpMapCnf);
        let is_confirmed = matches!(delivery, Delivery::Confirmed);
        self.delivery = delivery;
        if is_confirmed {
            cx.report(Event::AmplitudeMap(self.sent.clone()));
        } else {
            cx.fail(None, Reason::AmplitudeMapFailed);
        }
        if self.wanted(cx) != self.sent {
            self.load(cx);
        } else if cx.config.amplitude_map.is_none() && self.sent.iter().all(|&entry| entry == 0) {
            self.sent = Vec::new();
        }
    }

    /// Carriers that an earlier map turned down are given back. A higher entry is less power.
    fn wanted(&self, cx: &Context) -> Vec<u8> {
        let own = cx.config.amplitude_map.as_deref().unwrap_or_default();
        let entry = |map: &[u8], carrier: usize| map.get(carrier).copied().unwrap_or(0);
        (0..own.len().max(self.cars.len()).max(self.sent.len()))
            .map(|carrier| entry(own, carrier).max(entry(&self.cars, carrier)))
            .collect()
    }

    fn send(&self, cx: &mut Context) {
        cx.send_to_modem(AmpMapReq { amplitudes: self.sent.clone() });
        cx.start(Timer::ModemAmpMapCnf);
    }
}
