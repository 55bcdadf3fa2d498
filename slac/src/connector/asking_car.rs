//! Notices a car that keeps asking while the pilot says A, as when the pilot is not wired.
//!
//! In a car park the neighbours' cars ask all day. Their own chargers answer them and they go on to sound, so
//! only a car that nobody answers counts.

use core::time::Duration;

use mme::MacAddr;

use super::context::Context;
use super::recent_cars::RecentCars;
use super::timers::Timer;
use crate::timing::C_EV_MATCH_RETRY;
use crate::{Event, Instant};

/// One more than a whole attempt has.
const REQUESTS: u8 = 1 + C_EV_MATCH_RETRY + 1;
/// A car's requests are counted anew after a pause this long.
const PAUSE: Duration = Duration::from_secs(60);
const BETWEEN_EVENTS: Duration = Duration::from_secs(10 * 60);
/// A pilot that has shown a car before is wired, so the one that asks is most likely a neighbour's.
const BETWEEN_EVENTS_IF_WIRED: Duration = Duration::from_secs(60 * 60);

#[derive(Default)]
pub(super) struct AskingCars {
    unanswered: RecentCars<Unanswered>,
    suspect: Option<MacAddr>,
    quiet_until: Instant,
}

struct Unanswered {
    requests: u8,
    latest: Instant,
}

impl AskingCars {
    /// The car that the status names.
    pub(super) fn suspect(&self) -> Option<MacAddr> {
        self.suspect
    }

    pub(super) fn note_request(&mut self, car: MacAddr, cx: &mut Context) {
        let earlier = self.unanswered.remove(car).filter(|earlier| cx.now - earlier.latest < PAUSE);
        let requests = earlier.map_or(1, |earlier| earlier.requests.saturating_add(1));
        self.unanswered.insert(car, Unanswered { requests, latest: cx.now });
        if requests < REQUESTS {
            return;
        }
        self.suspect = Some(car);
        cx.start(Timer::AskingCar);
        if cx.now >= self.quiet_until {
            let is_wired = cx.counters.plug_ins > 0;
            self.quiet_until = cx.now + if is_wired { BETWEEN_EVENTS_IF_WIRED } else { BETWEEN_EVENTS };
            cx.report(Event::CarAsking(car));
        }
    }

    /// The car goes on with its run, so another charger has answered it.
    pub(super) fn note_answered(&mut self, car: MacAddr) {
        self.unanswered.remove(car);
        self.suspect.take_if(|suspect| *suspect == car);
    }

    /// The pilot shows a car, or [`Timer::AskingCar`] has run out.
    pub(super) fn forget(&mut self, cx: &mut Context) {
        self.unanswered = RecentCars::default();
        self.suspect = None;
        cx.timers.stop(Timer::AskingCar);
    }
}
