//! Cases, and where they come from.

mod file;
mod models;
mod raw_step;
mod recording;
pub(crate) mod step;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use sim::{ModemConfig, ModemFault};

use crate::declaration::{Abilities, Need};
use crate::layout;
use step::{Action, Expectation, Role, Signal, Stage, Step};

/// A case that waits this long is not [quick](Case::is_quick).
const LONG_WAIT: Duration = Duration::from_secs(10);
const MAX_FILE_BYTES: usize = 1 << 20;

/// One test of a charger: what the bench does, and what it expects.
#[derive(Clone, Debug)]
pub struct Case {
    name: String,
    suite: String,
    title: String,
    source: String,
    /// Why no bench at a socket can run it.
    impossible: Option<String>,
    needs: Vec<Need>,
    /// How long a good charger takes, where the steps do not show it.
    takes: Duration,
    pub(crate) modem: Option<ModemConfig>,
    /// It is only for chargers that are declared to have a modem of that make.
    is_for_one_make: bool,
    /// What ails the modem before the charger starts.
    pub(crate) modem_fault: Option<ModemFault>,
    pub(crate) cars: Vec<Role>,
    pub(crate) steps: Vec<Step>,
}

/// The built-in cases, by where they come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Suite {
    /// The charger's SLAC cases of ISO 15118-5, as public transcriptions give them.
    Conformance,
    /// Failures that were reported from the field, awkward modems, and the neighbour's car.
    Field,
    /// Every model of a car.
    Cars,
}

/// Why cases cannot be read. It names the line where there is one, but not the file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CaseError(String);

impl Suite {
    /// Every suite.
    pub const ALL: &[Self] = &[Self::Conformance, Self::Field, Self::Cars];

    /// A stable name in lower case.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Conformance => "conformance",
            Self::Field => "field",
            Self::Cars => "cars",
        }
    }

    /// Its cases.
    pub fn cases(self) -> &'static [Case] {
        fn read(suite: Suite, files: &[&str]) -> Vec<Case> {
            let parse = |text: &&str| file::parse(text, suite.name()).expect("tests read the built-in cases");
            files.iter().flat_map(parse).collect()
        }
        static CONFORMANCE: LazyLock<Vec<Case>> = LazyLock::new(|| {
            let files = [
                include_str!("../../cases/slac-parm.toml"),
                include_str!("../../cases/attenuation.toml"),
                include_str!("../../cases/validate.toml"),
                include_str!("../../cases/slac-match.toml"),
                include_str!("../../cases/link-status.toml"),
                include_str!("../../cases/amp-map.toml"),
            ];
            read(Suite::Conformance, &files)
        });
        static FIELD: LazyLock<Vec<Case>> = LazyLock::new(|| {
            let files = [
                include_str!("../../cases/field-matching.toml"),
                include_str!("../../cases/field-link.toml"),
            ];
            read(Suite::Field, &files).into_iter().chain(models::modems()).collect()
        });
        static CARS: LazyLock<Vec<Case>> = LazyLock::new(|| models::cars().collect());
        match self {
            Self::Conformance => &CONFORMANCE,
            Self::Field => &FIELD,
            Self::Cars => &CARS,
        }
    }
}

impl Case {
    /// The built-in case of this name.
    pub fn named(name: &str) -> Option<&'static Self> {
        Suite::ALL.iter().find_map(|suite| suite.cases().iter().find(|case| case.name == name))
    }

    /// Reads cases in the TOML form, as members of `suite`.
    ///
    /// # Errors
    /// The first mistake, with its line.
    pub fn parse(text: &str, suite: &str) -> Result<Vec<Self>, CaseError> {
        file::parse(text, suite).map_err(CaseError)
    }

    /// Reads a TOML file of up to 1 MiB. Its name, without the extension, names the suite.
    ///
    /// # Errors
    /// If the file cannot be read, or has a mistake.
    pub fn read(path: &Path) -> Result<Vec<Self>, CaseError> {
        let text = textfile::read(path, MAX_FILE_BYTES).map_err(|error| CaseError(error.to_string()))?;
        Self::parse(&text, &textfile::printable(&path.file_stem().unwrap_or_default().to_string_lossy()))
    }

    /// Makes cases that play the cars of a recording with their own bytes and timing.
    ///
    /// # Errors
    /// If the file is no recording.
    pub fn from_recording(path: &Path) -> Result<Vec<Self>, CaseError> {
        recording::cases(path).map_err(|error| CaseError(error.to_string()))
    }

    /// Its name. That of a conformance case is the standard's.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name of its suite.
    pub fn suite(&self) -> &str {
        &self.suite
    }

    /// The rule that it tests, in a sentence.
    pub fn title(&self) -> &str {
        &self.title
    }

    /// Where that rule comes from.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// Whether it has no long wait.
    pub fn is_quick(&self) -> bool {
        self.least_time() < LONG_WAIT
    }

    fn new(suite: &str, name: String, title: String, source: String) -> Self {
        Self {
            name,
            suite: suite.into(),
            title,
            source,
            impossible: None,
            needs: Vec::new(),
            takes: Duration::ZERO,
            modem: None,
            is_for_one_make: false,
            modem_fault: None,
            cars: vec![Role::scripted()],
            steps: Vec::new(),
        }
    }

    /// Asks until the charger answers, to learn that it runs and how long it takes to start.
    pub(crate) fn probe(patience: Duration) -> Self {
        let title = "The charger starts, and answers a car's CM_SLAC_PARM.REQ in pilot state B.";
        let mut case = Self::new("", "probe".into(), title.into(), "Green PHY chapter 13".into());
        let answer = Expectation {
            within: Some(patience),
            resend: Some(Duration::from_millis(200)),
            fields: None,
            ..Expectation::of(Signal::Message(&layout::PARM_CNF))
        };
        case.cars[0].address = Some(mme::MacAddr(2, 0, 0, 0, 0xFF, 0xFF));
        case.steps = [Action::Reach(Stage::Request), Action::Expect(answer)].map(Step::from).into();
        case
    }

    pub(crate) fn least_time(&self) -> Duration {
        let add = |sum: Duration, step: &Step| match step.action {
            Action::At(time) => sum.max(time),
            _ => sum + step.action.least_time(),
        };
        self.takes.max(self.steps.iter().fold(Duration::ZERO, add))
    }

    /// Why the case cannot run here, if it cannot.
    pub(crate) fn obstacle(&self, abilities: &Abilities) -> Option<String> {
        if self.impossible.is_some() {
            return self.impossible.clone();
        }
        let make = self.modem.map(|modem| modem.kind).filter(|_| self.is_for_one_make);
        if let Some(make) = make.filter(|make| *make != abilities.declaration.modem.config.kind) {
            return Some(format!("It needs a charger with a {} modem (--modem).", make.name()));
        }
        let is_played = |step: &&Step| step.only_if.is_none_or(|need| abilities.lack(need).is_none());
        let mut needs: BTreeSet<Need> =
            self.steps.iter().filter(is_played).filter_map(|step| step.action.need()).collect();
        needs.extend(&self.needs);
        if needs.contains(&Need::Validation) {
            needs.insert(Need::Pilot);
        }
        if self.modem.is_some() || self.modem_fault.is_some() {
            needs.insert(Need::FreshCharger);
        }
        if self.cars.len() > 1 || self.cars.iter().any(|car| car.address.is_some()) {
            needs.insert(Need::SimulatedModem);
        }
        let lacks: Vec<&str> = needs.into_iter().filter_map(|need| abilities.lack(need)).collect();
        (!lacks.is_empty()).then(|| format!("It needs {}.", lacks.join(" and ")))
    }
}
