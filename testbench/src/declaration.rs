//! What a maker says of a charger, and what a case needs of it.

use serde::Deserialize;
use sim::ModemModel;
use slac::Validation;

/// What a charger supports. It selects the cases, as a maker's declaration does in a laboratory.
///
/// The default is a charger that validates by toggles, takes amplitude maps, and is told nothing but the pilot.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Declaration {
    /// How it answers CM_VALIDATE.REQ.
    pub validation: Validation,
    /// It confirms a car's amplitude map.
    pub takes_amplitude_map: bool,
    /// It sends an amplitude map of its own once the link is up.
    pub sends_amplitude_map: bool,
    /// It can be given D-LINK requests.
    pub dlink: bool,
    /// It tells what happens, with the names of [`slac::Event::name`].
    pub events: bool,
    /// It charges with alternating current.
    pub ac: bool,
    /// It charges with direct current.
    pub dc: bool,
    /// What it adds to the attenuation that its modem measures.
    pub attenuation_offset_db: i8,
    /// The modem that cases give it, unless they name another. Cases about modems of another make are skipped.
    pub modem: ModemModel,
}

impl Default for Declaration {
    fn default() -> Self {
        Self {
            validation: Validation::Toggles,
            takes_amplitude_map: true,
            sends_amplitude_map: false,
            dlink: false,
            events: false,
            ac: true,
            dc: true,
            attenuation_offset_db: 0,
            modem: ModemModel::default(),
        }
    }
}

impl From<&slac::Config> for Declaration {
    /// What a [`slac::Connector`] with these settings supports.
    fn from(config: &slac::Config) -> Self {
        Self {
            validation: config.validation,
            sends_amplitude_map: config.amplitude_map.is_some(),
            dlink: true,
            events: true,
            attenuation_offset_db: config.attenuation_offset_db,
            modem: ModemModel::all()
                .find(|model| Some(model.config.kind) == config.modem.kind)
                .unwrap_or_default(),
            ..Self::default()
        }
    }
}

/// Something without which a case or a step is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Need {
    /// The bench starts the charger anew for the case.
    FreshCharger,
    /// The bench plays the charger's modem.
    SimulatedModem,
    /// The bench sets the pilot.
    Pilot,
    Validation,
    ValidationNotRequired,
    NoValidation,
    TakesAmplitudeMap,
    SendsAmplitudeMap,
    Dlink,
    Events,
    Ac,
    Dc,
}

/// The charger's declaration, and how far the bench's reach goes.
#[derive(Clone, Debug)]
pub(crate) struct Abilities {
    pub(crate) declaration: Declaration,
    pub(crate) starts_charger: bool,
    pub(crate) plays_modem: bool,
    pub(crate) sets_pilot: bool,
}

impl Abilities {
    /// Why `need` is not met, if it is not.
    pub(crate) fn lack(&self, need: Need) -> Option<&'static str> {
        let declared = &self.declaration;
        let (is_met, lack) = match need {
            Need::FreshCharger => (self.starts_charger, "a charger that the bench starts itself"),
            Need::SimulatedModem => (self.plays_modem, "the bench to play the charger's modem and the line"),
            Need::Pilot => (self.sets_pilot, "a way to set the pilot (--pilot-command)"),
            Need::Validation => (
                declared.validation == Validation::Toggles,
                "a charger that validates (--validation toggles)",
            ),
            Need::ValidationNotRequired => (
                declared.validation == Validation::NotRequired,
                "a charger that requires no validation (--validation not-required)",
            ),
            Need::NoValidation => (
                declared.validation == Validation::Unsupported,
                "a charger that cannot validate (--validation none)",
            ),
            Need::TakesAmplitudeMap => {
                (declared.takes_amplitude_map, "a charger that takes amplitude maps (--amplitude-map takes)")
            }
            Need::SendsAmplitudeMap => (
                declared.sends_amplitude_map,
                "a charger that sends an amplitude map (--amplitude-map sends)",
            ),
            Need::Dlink => (declared.dlink, "a way to give D-LINK requests (--dlink-command)"),
            Need::Events => (declared.events, "a charger that prints its events (--events)"),
            Need::Ac => (declared.ac, "an AC charger (--supply ac)"),
            Need::Dc => (declared.dc, "a DC charger (--supply dc)"),
        };
        (!is_met).then_some(lack)
    }
}
