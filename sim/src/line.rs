//! What lies between two modems, and what it does to frames.

use std::time::Duration;

use mme::ATTEN_GROUPS;
use slac::Instant;

use crate::Station;
use crate::dice::Dice;

/// A recorded charger heard a neighbour's car at 75 to 79 dB, and missed about one frame in five.
const FAINT_DB: u8 = 75;
const FAINT_LOSS: f64 = 0.2;
const INAUDIBLE_DB: u8 = 90;
/// Recorded profiles rise by about this much from the lowest group to the highest.
const TILT_DB: i32 = 14;

/// What goes wrong with frames on their way. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Impairments {
    /// The share of frames that is lost, from 0 to 1.
    pub loss: f64,
    /// The share of frames that arrives twice, from 0 to 1.
    pub duplication: f64,
    /// The time that every frame takes on top of the usual.
    pub delay: Duration,
    /// Each frame takes a random time up to this on top, so frames closer together may change places.
    pub jitter: Duration,
}

impl Impairments {
    /// Loss alone.
    pub fn loss(share: f64) -> Self {
        Self { loss: share, ..Self::default() }
    }

    /// The delay of each copy of one frame that arrives: none, one or two.
    pub(crate) fn arrivals(&self, dice: &mut Dice) -> impl Iterator<Item = Duration> + use<> {
        let arrives = !dice.chance(self.loss);
        let twice = arrives && dice.chance(self.duplication);
        let mut delay = || self.delay.saturating_add(dice.up_to(self.jitter));
        arrives.then(&mut delay).into_iter().chain(twice.then(delay))
    }
}

/// A cable, or crosstalk, from one station to another.
#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub(crate) to: Station,
    pub(crate) since: Instant,
    mean_db: u8,
    groups: [u8; ATTEN_GROUPS],
}

impl Path {
    /// Draws a profile with this mean: a slope, with a random walk for the cable's resonances.
    pub(crate) fn new(to: Station, mean_db: u8, since: Instant, dice: &mut Dice) -> Self {
        let count = ATTEN_GROUPS as i32;
        let mut ripple = 0;
        let shape: [i32; ATTEN_GROUPS] = std::array::from_fn(|group| {
            ripple = ripple * 7 / 8 + i32::from(dice.within(0..=40)) - 20;
            TILT_DB * group as i32 / count + ripple / 8
        });
        let missing = i32::from(mean_db) * count - shape.iter().sum::<i32>();
        let groups = std::array::from_fn(|group| {
            let share = (missing + group as i32).div_euclid(count);
            (shape[group] + share).clamp(1, 254) as u8
        });
        Self { to, since, mean_db, groups }
    }

    pub(crate) fn carries_a_frame(&self, dice: &mut Dice) -> bool {
        self.carries_a_link() || (self.mean_db < INAUDIBLE_DB && !dice.chance(FAINT_LOSS))
    }

    pub(crate) fn carries_a_link(&self) -> bool {
        self.mean_db < FAINT_DB
    }

    /// What a modem measures of one sound: each group is up to 1 dB off.
    pub(crate) fn measure(&self, dice: &mut Dice) -> Vec<u8> {
        let (up, down) = (dice.roll(), dice.roll());
        let bit = |bits: u64, group: usize| (bits >> group) as u8 & 1;
        self.groups.iter().enumerate().map(|(group, db)| db + bit(up, group) - bit(down, group)).collect()
    }
}
