//! The command line of `evse-agent sim`.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use sim::{CarModel, Impairments, ModemConfig, ModemFault, ModemModel};
use slac::car::Car;
use testbench::typed;

use crate::net::check_interface_name;
use crate::{Failure, Outcome};

const LONGEST_DELAY: Duration = Duration::from_secs(5);
const A_DAY: Duration = Duration::from_secs(86_400);
/// A car that has given up begins again after this, unless a charger can wake it.
const REST: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The far end of a charger's veth pair; repeat it for more chargers. NAME goes before each
    /// pilot state, and is the charger's name for that connector
    #[arg(long = "interface", value_name = "IF[:NAME]", required = true, value_parser = parse_end)]
    pub(super) ends: Vec<End>,
    /// Simulate only the modems: the car is a program at the other end of this veth pair. Give one
    /// for each --interface
    #[arg(long = "car-interface", value_name = "IF", value_parser = parse_interface)]
    #[arg(conflicts_with_all = ["cars", "validate", "plug_ins", "charge"])]
    pub(super) car_interfaces: Vec<String>,
    /// Simulate only the car: --interface leads to a car's modem
    #[arg(long, conflicts_with_all = ["car_interfaces", "Line"])]
    pub(super) car_only: bool,
    /// The car's model; several are dealt to the interfaces in turn [default: textbook]
    #[arg(long = "car", value_name = "MODEL", value_parser = model_parser())]
    cars: Vec<CarModel>,
    /// The car checks its choice by toggling the pilot
    #[arg(long)]
    validate: bool,
    /// The car goes on to pilot state C once it has a link, and back to B before it leaves
    #[arg(long)]
    pub(super) charge: bool,
    /// Let the cars see the charger's E/F steps. FILE, a named pipe or - for standard input, has the output of
    /// `run --json`, or lines of F or E and then B, each after NAME if there are several
    #[arg(long, value_name = "FILE")]
    pub(super) ef_from: Option<PathBuf>,
    /// Record the frames at each --interface, network keys included
    #[arg(long, value_name = "FILE")]
    pub(super) pcap: Option<PathBuf>,
    /// The car prefers Secure SLAC, with the certificates that `evse-agent pki` wrote to this folder
    #[cfg(feature = "secure")]
    #[arg(long, value_name = "DIR", conflicts_with = "car_interfaces")]
    secure: Option<PathBuf>,
    /// End after this many plug-ins on each interface, and fail if one got no link. Without it the
    /// car stays
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(1..))]
    pub(super) plug_ins: Option<u32>,
    /// How long the car stays once it has a link, as in 5s; a bare number is milliseconds
    #[arg(long, value_name = "TIME", default_value = "1s", requires = "plug_ins", value_parser = time(A_DAY))]
    pub(super) stay: Duration,
    /// How long the car waits for a link before it leaves
    #[arg(long, value_name = "TIME", default_value = "30s", requires = "plug_ins", value_parser = time(A_DAY))]
    pub(super) patience: Duration,
    /// The seed of all that is random
    #[arg(long, default_value_t = 1)]
    pub(super) seed: u64,
    /// Print events as JSON lines, in place of bare pilot states
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    pub(super) line: Line,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Modems and powerline")]
pub(super) struct Line {
    /// The charger's modem
    #[arg(long, value_name = "MODEL", default_value = "qualcomm", value_parser = modem_parser())]
    modem: ModemModel,
    /// What goes wrong with it, at the start or @TIME later: restart=TIME, hang=TIME, slow=TIME, miss-keys=COUNT,
    /// refuse-keys=COUNT, deny-link=COUNT, bootloader, no-profiles or no-link. Repeat it for more
    #[arg(long = "modem-fault", value_name = "FAULT[@TIME]", value_parser = parse_fault)]
    pub(super) faults: Vec<(Duration, ModemFault)>,
    /// The mean attenuation of each cable [default: the model's]
    #[arg(long, value_name = "DB", value_parser = value_parser!(u8).range(1..=120))]
    pub(super) attenuation: Option<u8>,
    /// Let every car reach the other chargers too, at this attenuation
    #[arg(long, value_name = "DB", value_parser = value_parser!(u8).range(1..=120))]
    pub(super) crosstalk: Option<u8>,
    /// The share of frames that the powerline loses, as in 20%
    #[arg(long, value_name = "SHARE", default_value = "0%", value_parser = typed::share)]
    loss: f64,
    /// The share of frames that arrives twice
    #[arg(long, value_name = "SHARE", default_value = "0%", value_parser = typed::share)]
    duplication: f64,
    /// Delay every frame by this much
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = time(LONGEST_DELAY))]
    delay: Duration,
    /// Delay each frame by a random time up to this, which changes their order
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = time(LONGEST_DELAY))]
    jitter: Duration,
}

#[derive(Clone)]
pub(super) struct End {
    pub(super) interface: String,
    pub(super) name: Option<String>,
}

impl End {
    /// A line without a name is for every connector.
    pub(super) fn is_called(&self, name: Option<&str>) -> bool {
        name.is_none_or(|name| name == self.name.as_ref().unwrap_or(&self.interface))
    }
}

impl Args {
    pub(super) fn check(&self) -> Outcome {
        if let Some(path) = self.ef_from.as_ref().filter(|path| path.as_os_str() != "-" && !path.exists()) {
            return Err(Failure::usage(format_args!(
                "there is no {0}; `mkfifo {0}` makes a named pipe",
                path.display()
            )));
        }
        let (chargers, cars) = (self.ends.len(), self.car_interfaces.len());
        if cars != 0 && cars != chargers {
            return Err(Failure::usage(format_args!(
                "give one --car-interface for each --interface, not {cars} for {chargers}"
            )));
        }
        let mut all: Vec<_> =
            self.ends.iter().map(|end| &end.interface).chain(&self.car_interfaces).collect();
        all.sort();
        match all.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Failure::usage(format_args!("the interface {} is given twice", pair[0]))),
            None => Ok(()),
        }
    }

    /// Gives a car the certificates that were asked for.
    pub(super) fn equip(&self, car: Car) -> Result<Car, Failure> {
        #[cfg(feature = "secure")]
        if let Some(dir) = &self.secure {
            return Ok(car.with_security(&crate::commands::pki::load_car(dir)?, *crate::secure::seed()?)?);
        }
        Ok(car)
    }

    /// The car for this place among the interfaces.
    pub(super) fn model(&self, index: usize) -> CarModel {
        let mut model = self.cars.iter().cycle().nth(index).cloned().unwrap_or_default();
        model.config.always_validate = self.validate;
        model.config.timing.rest = self.ef_from.is_none().then_some(REST);
        model
    }
}

impl Line {
    pub(super) fn chargers_modem(&self) -> ModemConfig {
        self.modem.config
    }

    pub(super) fn impairments(&self) -> Impairments {
        let mut impairments = Impairments::loss(self.loss);
        impairments.duplication = self.duplication;
        (impairments.delay, impairments.jitter) = (self.delay, self.jitter);
        impairments
    }
}

fn parse_end(text: &str) -> Result<End, String> {
    let (interface, name) =
        text.split_once(':').map_or((text, None), |(interface, name)| (interface, Some(name)));
    if name.is_some_and(|name| name.is_empty() || name.contains(char::is_control)) {
        return Err("a connector's name must follow the colon".into());
    }
    Ok(End { interface: parse_interface(interface)?, name: name.map(Into::into) })
}

pub(crate) fn parse_interface(name: &str) -> Result<String, String> {
    check_interface_name(name).map(|()| name.into())
}

fn model_parser() -> impl TypedValueParser<Value = CarModel> {
    PossibleValuesParser::new(CarModel::all().map(|model| PossibleValue::new(model.name)))
        .try_map(|name| CarModel::named(&name).ok_or("no such model"))
}

pub(crate) fn modem_parser() -> impl TypedValueParser<Value = ModemModel> {
    let value = |model: ModemModel| {
        PossibleValue::new(model.name).help(format!("{}. {}", model.title, model.evidence))
    };
    PossibleValuesParser::new(ModemModel::all().map(value))
        .try_map(|name| ModemModel::named(&name).ok_or("no such model"))
}

fn parse_fault(text: &str) -> Result<(Duration, ModemFault), String> {
    let (fault, at) = text.split_once('@').unwrap_or((text, "0"));
    Ok((time(A_DAY)(at)?, typed::modem_fault(fault)?))
}

/// A bare whole number is milliseconds.
fn time(longest: Duration) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    move |text| {
        let time = text.trim().parse().map(Duration::from_millis).or_else(|_| typed::duration(text))?;
        if time > longest { Err(format!("the limit is {} s", longest.as_secs())) } else { Ok(time) }
    }
}
