//! A small table with one value for each car, which no number of cars can grow.

use alloc::collections::VecDeque;

use mme::MacAddr;

use crate::Status;

/// Holds as many cars as can be measured at once. The one that was stored longest ago is forgotten first.
pub(super) struct RecentCars<T>(VecDeque<(MacAddr, T)>);

impl<T> Default for RecentCars<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> RecentCars<T> {
    pub(super) fn insert(&mut self, car: MacAddr, value: T) {
        self.remove(car);
        self.0.truncate(Status::MAX_RUNS - 1);
        self.0.push_front((car, value));
    }

    pub(super) fn remove(&mut self, car: MacAddr) -> Option<T> {
        let index = self.0.iter().position(|(known, _)| *known == car)?;
        self.0.remove(index).map(|(_, value)| value)
    }

    pub(super) fn is_full(&self) -> bool {
        self.0.len() == Status::MAX_RUNS
    }

    pub(super) fn get_mut(&mut self, car: MacAddr) -> Option<&mut T> {
        self.0.iter_mut().find(|(known, _)| *known == car).map(|(_, value)| value)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(_, value)| value)
    }
}
