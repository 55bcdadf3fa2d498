//! What the EVSE manager's `session_info` says about the cable.

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Session {
    pub(super) phase: Phase,
    /// Tells one car's session from the next.
    pub(super) started: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    NoCar,
    /// For a card, or for the car to begin.
    Waiting,
    Charging,
    /// Paused or finished, with the cable still in.
    Resting,
}

impl Session {
    /// None if EVerest does not know, or names a state that is new to us.
    pub(super) fn parse(payload: &[u8]) -> serde_json::Result<Option<Self>> {
        #[derive(Deserialize)]
        struct Info {
            state: String,
            session_start_time: Option<String>,
            transaction_start_time: Option<String>,
        }
        let Some(info) = super::api::variable::<Info>(payload)? else { return Ok(None) };
        let phase = match &*info.state {
            "Unplugged" | "Disabled" => Phase::NoCar,
            // A card starts a session too, but only a car starts a transaction.
            "Preparing" if info.transaction_start_time.is_none() => Phase::NoCar,
            "Preparing" | "AuthRequired" | "AuthTimeout" => Phase::Waiting,
            "Charging" => Phase::Charging,
            "ChargingPausedEV" | "ChargingPausedEVSE" | "Finished" | "FinishedEV" | "FinishedEVSE" => {
                Phase::Resting
            }
            _ => return Ok(None),
        };
        Ok(Some(Self { phase, started: info.session_start_time }))
    }

    pub(super) fn has_car(&self) -> bool {
        self.phase != Phase::NoCar
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_card_that_is_shown_before_the_plug_in_is_no_car() {
        for (payload, phase) in [
            (r#"{"state":"Preparing","session_start_time":"1"}"#, Some(Phase::NoCar)),
            (r#"{"state":"Preparing","transaction_start_time":"2"}"#, Some(Phase::Waiting)),
            (r#"{"state":"Unknown"}"#, None),
            ("null", None),
            ("true", None),
        ] {
            assert_eq!(Session::parse(payload.as_bytes()).unwrap().map(|session| session.phase), phase);
        }
    }
}
