//! `evse-agent ctl`.

#[cfg(feature = "mash")]
mod mash;

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::control::{Client, DEFAULT_SOCKET};
use crate::new_file::{self, Readers};
use crate::report::{printable, text_line_from_json};
use crate::{Context, Failure, Outcome};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The agent's control socket
    #[arg(long, global = true, value_name = "SOCKET", default_value = DEFAULT_SOCKET)]
    control: PathBuf,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show every connector and integration
    Status,
    /// Print the limits in force, and then events as they happen
    Watch,
    /// Report the state of the control pilot
    #[command(allow_missing_positional = true)]
    Pilot {
        /// The same as --connector, in the order of `--pilot stdin`
        #[arg(conflicts_with = "connector")]
        name: Option<String>,
        /// A to F, or such as B1 or C2
        state: slac::Pilot,
        #[command(flatten)]
        target: Target,
    },
    /// Report a meter reading; what is left out counts as not measured
    Meter(Meter),
    /// Tell what the car needs, until it is unplugged; what is left out stays as it is
    Car(crate::control::CarArgs),
    /// End, pause or resume the link to the car, or restart the modem
    Link {
        action: crate::control::LinkAction,
        #[command(flatten)]
        target: Target,
    },
    /// Send CM_SLAC_USER_DATA to the matched car
    UserData {
        /// The message's body, in hexadecimal
        data: String,
        #[command(flatten)]
        target: Target,
    },
    /// Replace the charger's amplitude map; without entries, remove it
    AmplitudeMap {
        /// For each carrier, 0 (full power) to 15 (off)
        #[arg(value_delimiter = ',')]
        amplitudes: Vec<u8>,
        #[command(flatten)]
        target: Target,
    },
    /// Try the grid operator now, and start the retry ladder again
    #[cfg(feature = "enrolment")]
    Enrol,
    #[cfg(feature = "mash")]
    #[command(flatten)]
    Mash(mash::Command),
    /// Save the last attempts as a pcapng file, with keys blanked
    Recording {
        /// Where to write it; - is standard output
        file: PathBuf,
        /// Only this connector
        #[arg(long, value_name = "NAME")]
        connector: Option<String>,
    },
}

#[derive(clap::Args)]
struct Target {
    /// Needed if there are several
    #[arg(long, value_name = "NAME")]
    connector: Option<String>,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
struct Meter {
    /// Power towards the car, in watts
    #[arg(long, value_name = "W")]
    power_w: Option<f64>,
    /// The meter's total of energy delivered, in watt-hours
    #[arg(long, value_name = "WH")]
    energy_wh: Option<f64>,
    /// Amperes on each phase
    #[arg(long, value_name = "A,A,A", value_delimiter = ',')]
    current_a: Option<Vec<f64>>,
    /// Volts on each phase
    #[arg(long, value_name = "V,V,V", value_delimiter = ',')]
    voltage_v: Option<Vec<f64>>,
    /// The grid's frequency, in hertz
    #[arg(long, value_name = "HZ")]
    frequency_hz: Option<f64>,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(Args { control, json, command }: Args) -> Outcome {
    let client = &mut Client::connect(&control)?;
    let request = match command {
        Command::Status => return status(client, json),
        #[cfg(feature = "mash")]
        Command::Mash(command) => return mash::run(client, command, json),
        Command::Watch => return watch(client, json),
        Command::Recording { file, connector } => return save_recording(client, connector, &file),
        #[cfg(feature = "enrolment")]
        Command::Enrol => json!({ "command": "enrol" }),
        Command::Pilot { name, state, target } => {
            json!({ "command": "pilot", "connector": name.or(target.connector), "state": state.to_string() })
        }
        Command::Meter(meter) => json!({
            "command": "meter",
            "connector": meter.target.connector,
            "power_w": meter.power_w,
            "energy_wh": meter.energy_wh,
            "current_a": meter.current_a,
            "voltage_v": meter.voltage_v,
            "frequency_hz": meter.frequency_hz,
        }),
        Command::Car(car) => car.request(),
        Command::Link { action, target } => {
            json!({ "command": "link", "connector": target.connector, "action": action })
        }
        Command::UserData { data, target } => {
            json!({ "command": "user_data", "connector": target.connector, "data": data })
        }
        Command::AmplitudeMap { amplitudes, target } => {
            let amplitudes = Some(amplitudes).filter(|entries| !entries.is_empty());
            json!({ "command": "amplitude_map", "connector": target.connector, "amplitudes": amplitudes })
        }
    };
    client.request(request).map(drop)
}

fn status(client: &mut Client, json: bool) -> Outcome {
    let answer = client.request(json!({ "command": "status", "text": !json }))?;
    let mut out = std::io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{}", printable(&answer.to_string()))?);
    }
    for line in answer["lines"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        writeln!(out, "{}", printable(line))?;
    }
    Ok(())
}

fn watch(client: &mut Client, json: bool) -> Outcome {
    client.request(json!({ "command": "watch" }))?;
    let mut out = std::io::stdout().lock();
    while let Some(line) = client.next_event()? {
        let shown = if json { Some(line) } else { text_line_from_json(&serde_json::from_str(&line)?) };
        if let Some(line) = shown {
            writeln!(out, "{line}")?;
        }
    }
    Err(Failure::new("the agent closed the connection"))
}

fn save_recording(client: &mut Client, connector: Option<String>, file: &Path) -> Outcome {
    let answer = client.request(json!({ "command": "recording", "connector": connector }))?;
    let recording =
        hex::decode(answer["pcapng"].as_str().unwrap_or_default()).context("the agent's answer")?;
    if file == Path::new("-") {
        return Ok(std::io::stdout().write_all(&recording)?);
    }
    let written = new_file::recording(file, Readers::All).and_then(|mut file| file.write_all(&recording));
    written.context(format_args!("cannot write {}", file.display()))
}
