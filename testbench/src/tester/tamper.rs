//! Frames that a case drops, delays or changes on their way.

use std::collections::BTreeMap;

use mme::Header;
use rand_chacha::ChaCha8Rng;
use sim::Station;
use slac::Instant;
use slac::rand_core::SeedableRng;

use crate::case::step::{Fate, Tamper};
use crate::layout::Names;

/// Where a frame was caught, and so where it goes on.
#[derive(Clone, Copy)]
pub(super) enum Route {
    FromCar(Station),
    FromCharger,
    ToCharger,
}

pub(super) struct Tampering {
    pub(super) rules: Vec<Tamper>,
    pub(super) names: Names,
    /// What was done, for the ladder.
    pub(super) notes: Vec<String>,
    pub(super) now: Instant,
    delayed: BTreeMap<(Instant, u64), (Route, Vec<u8>)>,
    serial: u64,
    /// A car's frames that were delayed, and come by a second time.
    released: Vec<Vec<u8>>,
    rng: ChaCha8Rng,
}

impl Tampering {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            rules: Vec::new(),
            names: Names::default(),
            notes: Vec::new(),
            now: Instant::ZERO,
            delayed: BTreeMap::new(),
            serial: 0,
            released: Vec::new(),
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }

    /// Applies the first rule that fits. Returns whether the frame goes on at once.
    pub(super) fn lets_pass(&mut self, route: Route, frame: &mut Vec<u8>) -> bool {
        if let Some(place) = self.released.iter().position(|released| released == frame) {
            self.released.swap_remove(place);
            return true;
        }
        let Ok(Header { mmtype, .. }) = Header::parse(frame) else { return true };
        let Some(rule) = self.rules.iter_mut().find(|rule| rule.mmtype == mmtype && rule.times > 0) else {
            return true;
        };
        if rule.skip > 0 {
            rule.skip -= 1;
            return true;
        }
        rule.times -= 1;
        match &rule.fate {
            Fate::Drop => self.notes.push(format!("{mmtype} dropped")),
            Fate::Delay(delay) => {
                self.notes.push(format!("{mmtype} delayed"));
                self.serial += 1;
                self.delayed.insert((self.now + *delay, self.serial), (route, frame.clone()));
            }
            Fate::Change(layout, changes) => {
                self.notes.push(format!("{mmtype} changed"));
                layout.alter(frame, changes, &self.names, &mut self.rng);
            }
        }
        matches!(rule.fate, Fate::Change(..))
    }

    pub(super) fn next_release(&self) -> Option<Instant> {
        self.delayed.keys().next().map(|(time, _)| *time)
    }

    pub(super) fn release(&mut self, now: Instant) -> Option<(Route, Vec<u8>)> {
        let (route, frame) = self.delayed.first_entry().filter(|first| first.key().0 <= now)?.remove();
        if matches!(route, Route::FromCar(_)) {
            self.released.push(frame.clone());
        }
        Some((route, frame))
    }
}
