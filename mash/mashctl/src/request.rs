//! The commands that need the zone. Whichever process holds it carries them out.

use std::net::SocketAddr;

use clap::{Args, Subcommand};
use mash::controller::{MemberStatus, Owner};
use mash::pki::DeviceId;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::attributes::{self, Assignment, Selection};
use crate::cli::{Common, Grant, Scanned};
use crate::failure::{Failure, Outcome};
use crate::limit::{self, Limit};

#[derive(Subcommand, Clone, Serialize, Deserialize)]
pub(crate) enum Request {
    /// Add the device with this QR code to the zone
    Commission(Scanned),
    /// Show the zone, its members, its tokens and its revocation list
    List,
    /// Read a member's attributes
    Read(Selection),
    /// Print a member's attributes, and then each change
    Watch(Selection),
    /// Write one attribute
    Write(Assignment),
    /// Limit a member's consumption, or lift this zone's limit
    Limit(Limit),
    /// Give a member a new key and certificate now
    Renew(Member),
    /// Give the controller a new key and certificate now
    RenewController,
    /// Take a member out of the zone; one that is offline is revoked, and told later
    Remove(Member),
    /// Make a token for HTTPS: for a backend, or to log in to the owner's page
    Token {
        /// Who holds it
        name: String,
        #[command(flatten)]
        grant: Grant,
    },
    /// Take back a token, or an admin's rights
    Revoke {
        /// The id that `list` shows
        id: String,
    },
    /// Print the zone's CA certificate in PEM
    Ca,
    /// Replace a compromised CA and revoke every token; then recommission each member
    ReplaceCa {
        /// How long the new CA lasts
        #[arg(long, default_value_t = 99, value_parser = clap::value_parser!(u16).range(2..=99))]
        ca_years: u16,
        /// Confirm that the old CA's key is to be destroyed
        #[arg(long, required = true)]
        yes: bool,
    },
    /// Move a member to the current CA
    Recommission {
        /// Its id or the start of it, its serial number, or its label
        member: String,
        #[command(flatten)]
        scanned: Scanned,
    },
    /// Remove every member and erase the zone
    Dissolve {
        /// Confirm that the zone is to be destroyed
        #[arg(long, required = true)]
        yes: bool,
        /// Erase it even if some members cannot be told
        #[arg(long)]
        force: bool,
    },
    #[command(skip)]
    Invite(Grant),
    #[command(skip)]
    Answer(bool),
}

/// A member, as a user names it.
#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Member {
    /// Its id or the start of it, its serial number, or its label
    member: String,
    /// Where it is now, if it has moved and mDNS does not reach it
    #[arg(long, value_name = "IP:PORT")]
    address: Option<SocketAddr>,
}

impl Member {
    pub(crate) fn find(&self, owner: &Owner) -> Outcome<DeviceId> {
        let id = find(owner, &self.member)?;
        if let Some(address) = self.address {
            owner.suggest_address(id, address)?;
        }
        Ok(id)
    }
}

/// A whole id always wins: devices choose their own labels, and must not take each other's place.
fn find(owner: &Owner, name: &str) -> Outcome<DeviceId> {
    if let Ok(id) = name.parse()
        && owner.member(id).is_ok()
    {
        return Ok(id);
    }
    let is_meant = |member: &MemberStatus| {
        member.id.to_string().starts_with(&name.to_ascii_lowercase())
            || member.description.serial_number == name
            || member.description.label == name
    };
    let meant: Vec<DeviceId> =
        owner.status().members.into_iter().filter(is_meant).map(|member| member.id).collect();
    match meant[..] {
        [id] if !name.is_empty() => Ok(id),
        [_, _, ..] => Err(Failure::Failed(format!("{name:?} fits several members: {meant:?}"))),
        _ => Err(Failure::Failed(format!("{name:?} is no member of this zone: see `mashctl list`"))),
    }
}

/// Where a request's results go.
pub(crate) struct Results(pub(crate) mpsc::Sender<Value>);

impl Results {
    pub(crate) async fn send(&self, result: Value) -> Outcome {
        self.0.send(result).await.map_err(|_| Failure::OutputClosed)
    }
}

impl Request {
    pub(crate) fn completed(mut self, common: &Common) -> Outcome<Self> {
        if let Self::Commission(scanned) | Self::Recommission { scanned, .. } = &mut self {
            scanned.complete(common)?;
        }
        Ok(self)
    }

    pub(crate) fn is_endless(&self) -> bool {
        matches!(self, Self::Watch(_))
    }

    pub(crate) fn is_local(&self) -> bool {
        use Request::*;
        matches!(self, List | RenewController | Token { .. } | Revoke { .. } | Ca | ReplaceCa { .. })
    }

    pub(crate) async fn execute(&self, owner: &Owner, results: Results) -> Outcome {
        let result = match self {
            Self::Read(selection) => return attributes::read(owner, selection, &results).await,
            Self::Watch(selection) => return attributes::watch(owner, selection, &results).await,
            Self::Write(assignment) => return attributes::write(owner, assignment, &results).await,
            Self::Limit(limit) => return limit::set(owner, limit, &results).await,
            Self::Commission(scanned) => json!(owner.commission(&scanned.target()?).await?),
            Self::Recommission { member, scanned } => {
                json!(owner.recommission(find(owner, member)?, &scanned.target()?).await?)
            }
            Self::List => json!(owner.status()),
            Self::Renew(member) => json!(owner.renew(member.find(owner)?).await?),
            Self::RenewController => owner.renew_controller().map(|()| json!(owner.status()))?,
            Self::Remove(member) => {
                let id = member.find(owner)?;
                json!({"id": id, "removal": owner.remove(id).await?})
            }
            Self::Token { name, grant } => {
                let (admin, token) = owner.grant_bearer(name, &grant.terms())?;
                json!({"admin": admin, "token": *token})
            }
            Self::Revoke { id } => owner.revoke_admin(id.parse()?).map(|()| json!({"id": id}))?,
            Self::Ca => json!({"pem": pem::encode_config(
                &pem::Pem::new("CERTIFICATE", owner.ca().der()),
                pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF),
            )}),
            Self::ReplaceCa { ca_years, .. } => owner.replace_ca(*ca_years).map(|_| json!(owner.status()))?,
            Self::Dissolve { force, .. } => {
                let untold = owner.dissolve().await?;
                if *force {
                    owner.erase()?;
                }
                json!({"erased": *force || untold.is_empty(), "untold": untold})
            }
            Self::Invite(grant) => json!({"qr": *owner.invite(&grant.terms())?.text()}),
            Self::Answer(accept) => json!(owner.answer(*accept)?),
        };
        results.send(result).await
    }
}
