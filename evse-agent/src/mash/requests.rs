//! The control socket's commands for MASH. Access to the socket is the user's consent.

use std::net::SocketAddr;
use std::time::Duration;

use mash::device::Error;
use mash::pki::{DeviceId, ZoneType};
use mash::qr::QrPayload;
use mash::wire::{Key, ids};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::member::Member;
use crate::hub::{Fields, Refusal, Reply, Request};

pub(super) const COMMANDS: &[&str] = &[
    "qr",
    "show_code",
    "displayed_code",
    "new_code",
    "window",
    "override",
    "factory_reset",
    "peers",
    "read_peer",
    "pics",
];
/// How long other members get to answer an mDNS query.
const BROWSE_TIME: Duration = Duration::from_secs(2);

#[derive(Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
enum Command {
    Qr {},
    ShowCode {},
    DisplayedCode {},
    NewCode {},
    Window { open: Option<bool>, seconds: Option<u32>, only: Option<ZoneType> },
    Override { connector: Option<String>, active: Option<bool> },
    FactoryReset {},
    Peers {},
    ReadPeer { device: DeviceId, address: Option<SocketAddr>, endpoint: u8, feature: u8 },
    Pics {},
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Setting(_) => Self::bad_request(error),
            Error::WindowClosed => Self::new("window_closed", format_args!("{error}; `ctl window` opens it")),
            Error::Full => Self::new("zones_full", error),
            _ => Self::new("failed", error),
        }
    }
}

/// A request to another device can take seconds. One runs at a time, beside all the others.
pub(super) async fn serve(member: &Member, mut requests: mpsc::Receiver<Request>) {
    let (slow, mut waiting) = mpsc::channel::<(Request, Command)>(4);
    let quick = async {
        while let Some(request) = requests.recv().await {
            match request.parse() {
                Err(refusal) => request.answer(Err(refusal)),
                Ok(command @ (Command::Peers {} | Command::ReadPeer { .. })) => match slow.try_reserve() {
                    Ok(place) => place.send((request, command)),
                    Err(_) => {
                        request.answer(Err(Refusal::new("busy", "too many requests wait for other devices")))
                    }
                },
                Ok(command) => request.answer(answer(member, command).await),
            }
        }
    };
    let one_by_one = async {
        while let Some((request, command)) = waiting.recv().await {
            request.answer(answer(member, command).await);
        }
    };
    tokio::select! {
        () = quick => {}
        () = one_by_one => {}
    }
}

async fn answer(member: &Member, command: Command) -> Reply {
    let device = member.charger.device();
    let code = |qr: Option<QrPayload>| json!({ "qr": qr.map(|qr| qr.text().to_string()) });
    let reply = match command {
        Command::Qr {} => code(Some(device.qr())),
        Command::ShowCode {} => device.show_code().map(|()| code(device.displayed_code()))?,
        Command::DisplayedCode {} => code(device.displayed_code()),
        Command::NewCode {} => device.renew_code().await.map(|()| code(Some(device.qr())))?,
        Command::FactoryReset {} => device.factory_reset().await.map(|()| code(Some(device.qr())))?,
        Command::Window { open, seconds, only } => {
            if open == Some(false) {
                device.close_window();
            } else {
                device.open_window(seconds, only)?;
            }
            json!({ "window_s": device.status().window_s })
        }
        Command::Override { connector, active } => {
            let port = member.hub.port(connector.as_deref())?;
            member.charger.set_override(port.index(), active.unwrap_or(true))?;
            Value::Null
        }
        Command::Peers {} => json!({ "peers": device.peers(BROWSE_TIME).await? }),
        Command::ReadPeer { device: id, address, endpoint, feature } => {
            let values = device.read_peer(id, address, endpoint, feature, Vec::new()).await?;
            let name = |key: &Key| match ids::attributes(feature).find(|(id, _)| key.as_int() == Some(*id)) {
                Some((_, name)) => name.into(),
                None => key.as_int::<i64>().unwrap_or_default().to_string(),
            };
            json!({ "values": values.iter().map(|(key, value)| (name(key), json!(value))).collect::<Fields>() })
        }
        Command::Pics {} => json!({ "pics": device.pics() }),
    };
    // Whoever asks for the status next must see what this command has done.
    member.publish().map_err(|failure| Refusal::new("failed", failure))?;
    Ok(reply)
}
