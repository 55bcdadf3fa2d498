//! What each request of the control socket does.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use slac::Command;

use super::pilot_owners::{ClientId, PilotOwners};
use crate::hub::{Car, Fields, Hub, Port, Refusal, Reply};
use crate::report::{status_json, status_text};

#[derive(Clone)]
pub(super) struct Desk {
    pub(super) hub: Hub,
    /// Two sources of the pilot would contradict each other.
    pub(super) takes_pilot: bool,
    pub(super) pilot_owners: PilotOwners,
}

#[derive(Clone, Copy, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum LinkAction {
    /// D-LINK_TERMINATE: leave the network; the car may match again
    Terminate,
    /// D-LINK_ERROR: leave the network because a higher layer failed
    Error,
    /// D-LINK_PAUSE: keep the key while the car sleeps
    Pause,
    /// End a pause
    Resume,
    /// Forget all attempts and failures, and listen again
    Reset,
    /// Restart the modem chip
    #[value(name = "reset_modem", alias = "reset-modem")]
    ResetModem,
}

/// Declares the fields of a request, beside `command`, `id` and `connector`.
macro_rules! arguments {
    ($fields:ident => $($name:ident: $type:ty),*) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Arguments { $($name: $type),* }
        let Arguments { $($name),* } = Refusal::unless_parsed($fields)?;
    };
}

impl Desk {
    pub(super) async fn answer(&self, command: &str, mut fields: Fields, client: ClientId) -> Reply {
        let order = match command {
            "status" => return self.status(fields),
            "recording" => return self.recording(fields),
            "meter" => {
                let port = self.port(&mut fields)?;
                return port.report_meter(Refusal::unless_parsed(fields)?).map(|()| Value::Null);
            }
            "car" => return car(self.port(&mut fields)?, fields),
            "pilot" if !self.takes_pilot => {
                let message = "this agent takes the pilot from elsewhere; start it with --pilot control";
                return Err(Refusal::new("refused", message));
            }
            "pilot" => return self.pilot(fields, client).await,
            "link" => link,
            "user_data" => user_data,
            "amplitude_map" => amplitude_map,
            _ => return self.hub.request(command, fields).await,
        };
        let port = self.port(&mut fields)?;
        port.command(order(fields)?).await.map(|()| Value::Null)
    }

    fn port(&self, fields: &mut Fields) -> Result<&Port, Refusal> {
        match fields.remove("connector") {
            None | Some(Value::Null) => self.hub.port(None),
            Some(Value::String(name)) => self.hub.port(Some(&name)),
            Some(_) => Err(Refusal::bad_request("connector must be a name in quotes")),
        }
    }

    async fn pilot(&self, mut fields: Fields, client: ClientId) -> Reply {
        let port = self.port(&mut fields)?;
        arguments!(fields => state: String, own: Option<bool>);
        let state = state.parse().map_err(Refusal::bad_request)?;
        match own {
            Some(true) => self.pilot_owners.claim(port, client),
            Some(false) => self.pilot_owners.give_up(port, client),
            None => {}
        }
        port.update(|snapshot| snapshot.pilot_fault = false);
        port.command(Command::Pilot(state)).await.map(|()| Value::Null)
    }

    fn status(&self, fields: Fields) -> Reply {
        arguments!(fields => text: Option<bool>);
        Ok(if text == Some(true) {
            json!({ "lines": status_text(&self.hub) })
        } else {
            status_json(&self.hub)
        })
    }

    fn recording(&self, fields: Fields) -> Reply {
        arguments!(fields => connector: Option<String>);
        let ports = match connector {
            Some(name) => std::slice::from_ref(self.hub.port(Some(&name))?),
            None => self.hub.ports(),
        };
        let pcapng = last_attempts(ports).map_err(|error| Refusal::new("failed", error))?;
        Ok(json!({ "pcapng": hex::encode(pcapng) }))
    }
}

fn last_attempts(ports: &[Port]) -> std::io::Result<Vec<u8>> {
    let recorders: Vec<_> = ports.iter().map(|port| (port.name(), port.recorder().clone())).collect();
    captures::FlightRecorder::save(&recorders, std::time::SystemTime::now(), Vec::new())
}

/// What is left out stays as it is, and null forgets it, since the driver and the car each know a part.
fn car(port: &Port, mut fields: Fields) -> Reply {
    if let Some(none @ Value::Null) = fields.get_mut("identifications") {
        *none = json!([]);
    }
    let told: Car = Refusal::unless_parsed(fields.clone())?;
    let merge = |known: &mut Car| {
        macro_rules! take {
            ($($name:ident),*) => {$(
                if fields.contains_key(stringify!($name)) {
                    known.$name = told.$name;
                }
            )*};
        }
        take!(energy_needed_wh, departure, soc_percent, target_soc_percent, capacity_wh);
        take!(min_current_a, max_current_a, max_power_w, phases, identifications);
        known.restatements = known.restatements.wrapping_add(fields.contains_key("energy_needed_wh").into());
    };
    port.report_car(merge).map(|()| Value::Null)
}

fn link(fields: Fields) -> Result<Command, Refusal> {
    arguments!(fields => action: LinkAction);
    Ok(match action {
        LinkAction::Terminate => Command::Terminate,
        LinkAction::Error => Command::Error,
        LinkAction::Pause => Command::Pause,
        LinkAction::Resume => Command::Resume,
        LinkAction::Reset => Command::Reset,
        LinkAction::ResetModem => Command::ResetModem,
    })
}

fn user_data(fields: Fields) -> Result<Command, Refusal> {
    arguments!(fields => data: String);
    let not_hex = |error| Refusal::bad_request(format_args!("data must be hexadecimal: {error}"));
    hex::decode(data).map(Command::SendUserData).map_err(not_hex)
}

fn amplitude_map(fields: Fields) -> Result<Command, Refusal> {
    arguments!(fields => amplitudes: Option<Vec<u8>>);
    Ok(Command::SetAmplitudeMap(amplitudes))
}
