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
use crate::limit::Limit;
use crate::wishes::Endpoints;
use crate::{charging, schedule, signals};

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
    /// Keep a member from drawing power until `resume`
    Pause(charging::PauseArgs),
    /// End this zone's pause
    Resume(Endpoints),
    /// End the present charging session; the next car charges again
    Stop(Endpoints),
    /// Send prices from a CSV file with the columns "start" and "price"
    ///
    /// A row lasts until its "end", for its "duration", or else until the next row; the last row then lasts as
    /// long as the one before it. Prices are for each kWh, unless the heading says ct or MWh.
    Prices(signals::Prices),
    /// Send limits by the calendar from a CSV file with the columns "start" and "limit"
    ///
    /// A row lasts until its "end", for its "duration", or else until the next row; the last row then lasts as
    /// long as the one before it. A limit is in W, unless it or its heading says kW, or is "none".
    Constraints(signals::Table),
    /// Choose how a charger charges
    Mode(charging::ModeArgs),
    /// Ask a member for its plan, and show it
    Plan(charging::PlanArgs),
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
    let zone = owner.status();
    let unreadable = zone.unreadable.iter().map(|member| member.id);
    let unreadable = unreadable.filter(|id| id.to_string().starts_with(&name.to_ascii_lowercase()));
    let meant: Vec<DeviceId> =
        zone.members.into_iter().filter(is_meant).map(|member| member.id).chain(unreadable).collect();
    match meant[..] {
        [id] if !name.is_empty() => Ok(owner.member(id)?.id),
        [_, _, ..] => Err(Failure::Failed(format!("{name:?} fits several members: {meant:?}"))),
        _ => Err(Failure::Failed(format!("{name:?} is no member of this zone: see `mashctl list`"))),
    }
}

/// What a request has to tell its user before it ends.
#[derive(Serialize, Deserialize)]
pub(crate) enum Note {
    Result(Value),
    Warning(String),
}

/// Where a request's notes go.
#[derive(Clone)]
pub(crate) struct Results(pub(crate) mpsc::Sender<Note>);

impl Results {
    pub(crate) async fn send(&self, result: Value) -> Outcome {
        self.pass(Note::Result(result)).await
    }

    pub(crate) async fn warn(&self, warning: String) -> Outcome {
        self.pass(Note::Warning(warning)).await
    }

    pub(crate) async fn pass(&self, note: Note) -> Outcome {
        self.0.send(note).await.map_err(|_| Failure::OutputClosed)
    }
}

impl Request {
    pub(crate) fn completed(mut self, common: &Common) -> Outcome<Self> {
        match &mut self {
            Self::Commission(scanned) | Self::Recommission { scanned, .. } => drop(scanned.complete(common)?),
            Self::Prices(prices) => prices.complete()?,
            Self::Constraints(table) => table.complete(schedule::limits)?,
            _ => {}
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
            Self::Watch(selection) => return attributes::watch(owner, selection, &results).await,
            Self::Read(selection) => return attributes::read(owner, selection).await?.send(&results).await,
            Self::Write(args) => return attributes::write(owner, args).await?.send(&results).await,
            Self::Limit(limit) => return limit.set(owner).await?.send(&results).await,
            Self::Pause(args) => return charging::pause(owner, args).await?.send(&results).await,
            Self::Resume(args) => return charging::resume(owner, args).await?.send(&results).await,
            Self::Stop(args) => return charging::stop(owner, args).await?.send(&results).await,
            Self::Prices(prices) => return prices.send(owner).await?.send(&results).await,
            Self::Constraints(table) => return table.send_constraints(owner).await?.send(&results).await,
            Self::Mode(args) => return charging::set_mode(owner, args).await?.send(&results).await,
            Self::Plan(args) => return charging::show_plan(owner, args).await?.send(&results).await,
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
