//! Cars with the timing and habits that recordings of real ones show.

use std::time::Duration;

use mme::RunId;
use slac::car::{Config, RunIds};

use crate::Habit::{self, *};
use crate::dice::Dice;

/// How a simulated car behaves. The default is a textbook car.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CarModel {
    /// A short name in lower case.
    pub name: &'static str,
    /// The name for people.
    pub title: &'static str,
    /// The settings of its state machine.
    pub config: Config,
    /// Its departures from the textbook.
    pub habits: Vec<Habit>,
    /// What a charger typically measures over the cable.
    pub attenuation_db: u8,
}

impl CarModel {
    /// Every model, the textbook car first.
    pub fn all() -> impl Iterator<Item = Self> {
        MODELS.iter().map(Self::from_row)
    }

    /// The model of this [`name`](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|model| model.name == name)
    }

    pub(crate) fn draw(dice: &mut Dice) -> Self {
        Self::from_row(&dice.pick(MODELS))
    }

    fn from_row(&(name, title, pauses, attenuation_db, run_ids, habits): &Row) -> Self {
        let mut config = Config::default();
        let timing = &mut config.timing;
        [timing.pause_before_sounding, timing.sound_gap, timing.pause_before_match] =
            pauses.map(Duration::from_millis);
        // The slowest choosers overrun the standard's limit by a few milliseconds.
        timing.results = timing.results.max(timing.sound_gap * 13 + timing.pause_before_match);
        config.run_ids = run_ids;
        Self { name, title, config, habits: habits.to_vec(), attenuation_db }
    }
}

impl Default for CarModel {
    fn default() -> Self {
        Self::from_row(&MODELS[0])
    }
}

/// Name; title; milliseconds before sounding, between sounds and before the match request; dB; RunIDs; habits.
type Row = (&'static str, &'static str, [u64; 3], u8, RunIds, &'static [Habit]);

const RANDOM: RunIds = RunIds::Random;
const HYUNDAI: RunIds = RunIds::Address([0, 0]);
const HYUNDAI_HABITS: &[Habit] = &[DoubleRequest, ConstantSounds];

const MODELS: &[Row] = &[
    ("textbook", "Textbook car", [50, 25, 50], 25, RANDOM, &[]),
    ("audi-q4", "Audi Q4", [239, 40, 14], 22, RANDOM, &[]),
    ("bmw-ix", "BMW iX", [110, 30, 840], 34, RANDOM, &[]),
    ("byd-atto3", "BYD Atto 3", [225, 28, 850], 42, RunIds::Address([0, 1]), &[TrailingGarbage]),
    ("citroen-ec4", "Citroen eC4", [180, 40, 14], 32, RANDOM, &[]),
    ("ioniq5", "Hyundai Ioniq 5", [210, 20, 960], 28, HYUNDAI, HYUNDAI_HABITS),
    ("kona", "Hyundai Kona", [115, 20, 960], 36, HYUNDAI, HYUNDAI_HABITS),
    ("mercedes-eqe", "Mercedes EQE", [190, 40, 256], 27, RANDOM, &[]),
    ("opel-ampera", "Opel Ampera-e", [95, 43, 9], 38, RunIds::Counting, &[LateNinthSound]),
    ("opel-mokka", "Opel Mokka-e", [170, 40, 20], 32, RANDOM, &[]),
    ("polestar2", "Polestar 2", [232, 40, 260], 30, RANDOM, &[]),
    ("renault-zoe", "Renault Zoe", [230, 30, 800], 35, RANDOM, &[]),
    ("taycan", "Porsche Taycan", [221, 40, 17], 31, RANDOM, &[]),
    ("tesla-y", "Tesla Model Y", [115, 24, 916], 36, RunIds::Fixed(RunId(*b"TESLA EV")), &[]),
    ("vw-id3", "VW ID.3", [140, 40, 14], 28, RANDOM, &[RandomAddress]),
    ("upward", "Car that counts upward", [100, 55, 50], 30, RANDOM, &[CountsUpward]),
    ("plc-utils", "open-plc-utils", [0, 20, 0], 25, RANDOM, &[ShortSounds, FilledIdentifier]),
];
