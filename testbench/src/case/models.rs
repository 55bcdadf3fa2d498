//! A case for each of the simulator's cars and modems.

use sim::{CarModel, Habit, ModemConfig, ModemModel};

use super::{Case, Suite, file};
use crate::typed::unknown;

pub(super) fn cars() -> impl Iterator<Item = Case> {
    let pattern = pattern(include_str!("../../cases/each-car.toml"), Suite::Cars);
    CarModel::all().map(move |mut model| {
        // ISO 15118-5 demands that a request with a filled identifier goes unanswered.
        model.habits.retain(|habit| *habit != Habit::FilledIdentifier);
        let mut case = pattern.for_model(model.name, model.title);
        case.cars[0].attenuation_db = model.attenuation_db;
        case.cars[0].model = Some(model);
        case
    })
}

pub(super) fn modems() -> impl Iterator<Item = Case> {
    let pattern = pattern(include_str!("../../cases/each-modem.toml"), Suite::Field);
    ModemModel::all().map(move |model| {
        let mut case = pattern.for_model(model.name, model.title);
        case.source =
            format!("the simulator's model of this modem. {}", model.evidence.trim_end_matches('.'));
        case.modem = Some(model.config);
        case.is_for_one_make = true;
        case
    })
}

pub(super) fn modem(name: &str) -> Result<ModemConfig, String> {
    let known = ModemModel::all().map(|model| model.name);
    ModemModel::named(name).map(|model| model.config).ok_or_else(|| unknown("modem", name, known))
}

fn pattern(text: &str, suite: Suite) -> Case {
    file::parse(text, suite.name()).expect("tests read the built-in cases").remove(0)
}

impl Case {
    fn for_model(&self, name: &str, title: &str) -> Self {
        Self {
            name: format!("{}-{name}", self.name),
            title: format!("{title}: {}", self.title),
            ..self.clone()
        }
    }
}
