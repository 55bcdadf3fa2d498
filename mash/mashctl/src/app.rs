//! `mashctl app`: the admin's side, as an installer's tool.

use std::net::SocketAddr;

use clap::Subcommand;
use keystore::Store;
use mash::controller::Options;
use mash::controller::admin::Admin;
use mash::pki::DeviceId;
use serde_json::json;

use crate::cli::{Common, Scanned};
use crate::failure::{Failure, Outcome};
use crate::{output, text, zone};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Take up an owner's invitation, and wait for its user to confirm
    Pair {
        #[command(flatten)]
        invitation: Scanned,
        /// The name that the owner's user sees
        #[arg(long)]
        name: String,
    },
    /// Add the device with this QR code to the owner's zone
    Commission {
        #[command(flatten)]
        device: Scanned,
        #[command(flatten)]
        owner: OwnerAddress,
    },
    /// Have the owner remove a member
    Remove {
        /// The member's whole id
        id: DeviceId,
        #[command(flatten)]
        owner: OwnerAddress,
    },
}

#[derive(clap::Args)]
pub(crate) struct OwnerAddress {
    /// Where the owner is now, if it has moved and mDNS does not reach it
    #[arg(long, value_name = "IP:PORT")]
    owner: Option<SocketAddr>,
}

pub(crate) async fn run(common: &Common, command: Command) -> Outcome {
    let options = Options::new(common.mdns()?);
    let directory = common.state_dir()?.join("app");
    let load = |OwnerAddress { owner }| -> Outcome<Admin> {
        let unpaired = || Failure::Failed("this is no admin of any zone: see `mashctl app pair`".into());
        if !directory.exists() {
            return Err(unpaired());
        }
        let store = Store::open(&directory, &zone::storage_key(common)?)?;
        let mut admin = Admin::load(&store)?.ok_or_else(unpaired)?;
        if let Some(address) = owner {
            admin.set_owner_address(address);
        }
        Ok(admin)
    };
    match command {
        Command::Pair { mut invitation, name } => {
            let target = invitation.complete(common)?;
            let store = Store::open(&directory, &zone::new_storage_key(common)?)?;
            // An invitation serves once, so a store that cannot take the token must show before.
            if let Some(old) = Admin::load(&store)? {
                log::warn!("the token for the zone \"{}\" will be replaced", old.ca().common_name());
            }
            log::info!("the owner's user will be asked to confirm \"{name}\"");
            let admin = Admin::pair(&target, &name, &options).await?;
            admin.save(&store)?;
            let result = json!({
                "id": admin.id(),
                "name": name,
                "zone": admin.ca().zone_id(),
                "permissions": admin.permissions(),
                "expires_at": admin.expires_at(),
            });
            output::print(common.json, &result, text::admin)
        }
        Command::Commission { mut device, owner } => {
            let target = device.complete(common)?;
            let id = load(owner)?.commission(&target, &options).await?;
            output::print(common.json, &json!({"id": id}), |_| format!("{id} has joined the zone"))
        }
        Command::Remove { id, owner } => {
            let removal = load(owner)?.remove(id, &options).await?;
            output::print(common.json, &json!({"id": id, "removal": removal}), text::removal)
        }
    }
}
