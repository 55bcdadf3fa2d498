//! `mashctl discover`.

use std::time::Duration;

use mash::discovery::{Found, Record, Service};
use serde_json::{Value, json};

use crate::cli::Common;
use crate::failure::Outcome;
use crate::{output, text};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How long to listen
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
}

pub(crate) async fn run(common: &Common, args: &Args) -> Outcome {
    let discovery = common.mdns()?;
    let services =
        [Service::Commissionable, Service::Operational, Service::Controller, Service::PairingRequest];
    let browsers =
        services.iter().map(|service| discovery.browse(*service)).collect::<Result<Vec<_>, _>>()?;
    tokio::time::sleep(Duration::from_secs(args.seconds)).await;
    let heard: Vec<Found> = browsers.iter().flat_map(|browser| browser.current()).collect();
    if heard.is_empty() {
        log::info!("nothing answered within {} s", args.seconds);
    }
    heard.iter().try_for_each(|found| output::print(common.json, &describe(found), text::announcement))
}

fn describe(found: &Found) -> Value {
    let mut fields = match &found.record {
        Record::Commissionable { discriminator, serial, brand, model, name, .. } => json!({
            "kind": "commissionable",
            "discriminator": discriminator,
            "brand": brand,
            "model": model,
            "serial": serial,
            "name": name,
        }),
        Record::Operational { zone, device, firmware, .. } => {
            json!({"kind": "member", "zone": zone, "device": device, "firmware": firmware})
        }
        Record::Controller { zone, name, devices, .. } => {
            json!({"kind": "controller", "zone": zone, "name": name, "devices": devices})
        }
        Record::PairingRequest { zone, discriminator, name } => {
            json!({"kind": "pairing_request", "zone": zone, "discriminator": discriminator, "name": name})
        }
    };
    fields["addresses"] = json!(found.addresses);
    fields
}
