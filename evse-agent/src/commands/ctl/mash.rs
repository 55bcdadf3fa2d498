//! The MASH subcommands of `evse-agent ctl`.

use std::io::Write;
use std::net::SocketAddr;

use mash::pki::DeviceId;
use mash::qr::QrPayload;
use mash::wire::ids;
use serde_json::{Value, json};

use crate::control::Client;
use crate::report::printable;
use crate::{Failure, Outcome};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Draw the QR code with which an energy manager commissions this charger
    Qr(Drawing),
    /// Open the commissioning window, for a further zone
    Window {
        /// Close it instead
        #[arg(long, conflicts_with_all = ["seconds", "only"])]
        close: bool,
        /// For how long, from 180 to 10800 [default: as configured, else 900]
        #[arg(long)]
        seconds: Option<u32>,
        /// Admit only a zone of this type
        #[arg(long, value_name = "TYPE", value_parser = ["grid", "local"])]
        only: Option<String>,
    },
    /// Report the charger's button: lift the zones' limits until the car is unplugged
    Override {
        /// Needed if there are several
        #[arg(long, value_name = "NAME")]
        connector: Option<String>,
        /// End the override instead
        #[arg(long)]
        end: bool,
    },
    /// Let the charger's display show the setup code for two minutes
    ShowCode(Drawing),
    /// Replace the setup code, which voids the label; the zones stay
    NewCode(Consent),
    /// Leave every zone, erase its keys and limits, and make a new setup code
    #[command(alias = "reset")]
    FactoryReset(Consent),
    /// List the other members of this charger's zones
    Peers,
    /// Verify another member, and read one of its features
    ReadPeer {
        /// Its id, as `peers` lists it
        device: DeviceId,
        /// Such as DeviceInfo or Measurement
        #[arg(default_value = "DeviceInfo", value_parser = feature_number)]
        feature: u8,
        /// [default: 0 for DeviceInfo, else 1]
        #[arg(long)]
        endpoint: Option<u8>,
        /// Where it is, instead of looking for it
        #[arg(long, value_name = "ADDR:PORT")]
        address: Option<SocketAddr>,
    },
    /// Print the MASH conformance statement (PICS) of this charger
    Pics,
}

#[derive(Default, clap::Args)]
pub(crate) struct Drawing {
    /// Print only the text that the code holds
    #[arg(long, conflicts_with = "svg")]
    text: bool,
    /// Print an SVG image
    #[arg(long)]
    svg: bool,
}

#[derive(clap::Args)]
pub(crate) struct Consent {
    /// Do it; it cannot be undone
    #[arg(long, required = true)]
    yes: bool,
}

pub(crate) fn run(client: &mut Client, command: Command, json: bool) -> Outcome {
    let answer = client.request(request(&command))?;
    let text = match command {
        _ if json => format!("{}\n", printable(&answer.to_string())),
        Command::Qr(drawing) | Command::ShowCode(drawing) => drawing.of(&answer)?,
        Command::NewCode(_) | Command::FactoryReset(_) => Drawing::default().of(&answer)?,
        Command::Window { close: true, .. } | Command::Override { .. } => String::new(),
        Command::Window { .. } => format!("The commissioning window is open for {} s.\n", answer["window_s"]),
        Command::Peers => {
            let word = |value: &Value| value.as_str().unwrap_or("-").to_owned();
            let line = |peer: &Value| {
                format!(
                    "{}  in zone {}  at {}\n",
                    word(&peer["id"]),
                    word(&peer["zone"]),
                    word(&peer["addresses"][0])
                )
            };
            let lines: String = answer["peers"].as_array().into_iter().flatten().map(line).collect();
            if lines.is_empty() { "No other member was found.\n".into() } else { lines }
        }
        Command::ReadPeer { .. } => {
            let line =
                |(name, value): (&String, &Value)| format!("{name:<28} {}\n", printable(&value.to_string()));
            answer["values"].as_object().into_iter().flatten().map(line).collect()
        }
        Command::Pics => answer["pics"].as_str().unwrap_or_default().into(),
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

fn request(command: &Command) -> Value {
    match command {
        Command::Qr(_) => json!({ "command": "qr" }),
        Command::ShowCode(_) => json!({ "command": "show_code" }),
        Command::NewCode(_) => json!({ "command": "new_code" }),
        Command::FactoryReset(_) => json!({ "command": "factory_reset" }),
        Command::Peers => json!({ "command": "peers" }),
        Command::Pics => json!({ "command": "pics" }),
        Command::Window { close, seconds, only } => {
            json!({ "command": "window", "open": !close, "seconds": seconds, "only": only })
        }
        Command::Override { connector, end } => {
            json!({ "command": "override", "connector": connector, "active": !end })
        }
        Command::ReadPeer { device, feature, endpoint, address } => json!({
            "command": "read_peer",
            "device": device,
            "address": address,
            "endpoint": endpoint.unwrap_or(u8::from(*feature != ids::feature::DEVICE_INFO)),
            "feature": feature,
        }),
    }
}

impl Drawing {
    fn of(&self, answer: &Value) -> Result<String, Failure> {
        let qr: QrPayload = answer["qr"].as_str().unwrap_or_default().parse()?;
        Ok(if self.text {
            format!("{}\n", *qr.text())
        } else if self.svg {
            format!("{}\n", qr.svg())
        } else {
            format!("{}\n{}\n", qr.terminal(), *qr.text())
        })
    }
}

fn feature_number(name: &str) -> Result<u8, String> {
    let known = ids::features().iter().find(|(_, known)| known.eq_ignore_ascii_case(name));
    known.map(|(number, _)| *number).or(name.parse().ok()).ok_or_else(|| {
        let names: Vec<&str> = ids::features().iter().map(|(_, name)| *name).collect();
        format!("give a number or one of {}", names.join(", "))
    })
}
