//! What EVerest's SLAC module is told about one connector, free of I/O.

use serde_json::{Value, json};
use slac::{Event, Reason, Run, State, Status};

/// Fixed, so that an agent that has restarted can clear the error of its predecessor.
const SUB_TYPE: &str = "modem";
const ERROR_TYPES: [&str; 3] = ["CommunicationFault", "VendorError", "VendorWarning"];

/// A topic's last level, and its payload.
pub(super) type Message = (&'static str, Value);

pub(super) struct Variables {
    faults_are_warnings: bool,
    state: &'static str,
    link_ready: bool,
    error_type: Option<&'static str>,
    /// A car's address is sent once, since EVerest may take it for a card held to the reader.
    introduced: Option<Run>,
}

impl Variables {
    pub(super) fn new(faults_are_warnings: bool) -> Self {
        let state = state_name(State::Unoccupied);
        Self { faults_are_warnings, state, link_ready: false, error_type: None, introduced: None }
    }

    /// `connected` says whether the messages will be sent.
    pub(super) fn follow(&mut self, event: &Event, connected: bool) -> Vec<Message> {
        let mut messages = Vec::new();
        match event {
            Event::Matched { run, .. } => {
                self.introduced = connected.then_some(*run);
                messages.push(address(run));
            }
            Event::LinkUp(_) | Event::LinkUnknown(_) => {
                messages.extend(self.set_state(State::Linked));
                self.link_ready = true;
                messages.push(("dlink_ready", true.into()));
            }
            Event::LinkDown { .. } => messages.extend(self.lose_link()),
            Event::StateChanged(state) => {
                messages.extend((!state.is_matched()).then(|| self.lose_link()).flatten());
                messages.extend(self.set_state(*state));
            }
            Event::EfStepRequested => messages.push(("request_error_routine", Value::Null)),
            Event::ModemFault(reason) => {
                // Raised first, so that EVerest never sees a moment without a fault.
                let before = self.error_type;
                messages.push(self.raise(*reason));
                messages.extend(before.filter(|_| before != self.error_type).map(clear));
            }
            Event::ModemReady(_) => messages.extend(self.error_type.take().map(clear)),
            _ => {}
        }
        messages
    }

    /// Everything, for an EVerest that may know nothing or something old.
    pub(super) fn all(&mut self, status: &Status) -> Vec<Message> {
        self.state = state_name(status.state);
        self.link_ready = status.state == State::Linked || self.link_ready && status.state.is_matched();
        self.error_type = None;
        let mut messages = Vec::from_iter(status.modem_fault.map(|reason| self.raise(reason)));
        messages.extend(ERROR_TYPES.into_iter().filter(|&kind| Some(kind) != self.error_type).map(clear));
        let introduced = std::mem::replace(&mut self.introduced, status.run);
        messages.extend(status.run.as_ref().filter(|_| introduced != status.run).map(address));
        messages.extend([("state", self.state.into()), ("dlink_ready", self.link_ready.into())]);
        messages
    }

    fn set_state(&mut self, state: State) -> Option<Message> {
        let name = state_name(state);
        (std::mem::replace(&mut self.state, name) != name).then(|| ("state", name.into()))
    }

    fn lose_link(&mut self) -> Option<Message> {
        std::mem::take(&mut self.link_ready).then(|| ("dlink_ready", false.into()))
    }

    fn raise(&mut self, reason: Reason) -> Message {
        let [unreachable, faulty, warning] = ERROR_TYPES;
        let kind = match reason {
            _ if self.faults_are_warnings => warning,
            Reason::InterfaceDown | Reason::ModemSilent => unreachable,
            _ => faulty,
        };
        self.error_type = Some(kind);
        let message = format!("{}: {reason}", reason.code());
        ("raise_error", json!({ "type": kind, "sub_type": SUB_TYPE, "message": message }))
    }
}

fn clear(kind: &str) -> Message {
    ("clear_error", json!({ "type": kind, "sub_type": SUB_TYPE }))
}

fn address(run: &Run) -> Message {
    ("ev_mac_address", run.pev_mac.to_string().to_uppercase().into())
}

fn state_name(state: State) -> &'static str {
    match state {
        State::Matching => "MATCHING",
        _ if state.is_matched() => "MATCHED",
        _ => "UNMATCHED",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_modem_that_cannot_tell_its_link_does_not_keep_everest_waiting() {
        let run = Run { pev_mac: mme::MacAddr::zero(), run_id: mme::RunId([0; 8]) };
        let mut variables = Variables::new(false);
        let mut follow = |event| variables.follow(&event, true);
        assert_eq!(follow(Event::StateChanged(State::Matched)), [("state", json!("MATCHED"))]);
        assert_eq!(follow(Event::LinkUnknown(run)), [("dlink_ready", json!(true))]);
        let ended = [("dlink_ready", json!(false)), ("state", json!("UNMATCHED"))];
        assert_eq!(follow(Event::StateChanged(State::Unoccupied)), ended);
    }

    #[test]
    fn a_new_kind_of_fault_is_raised_before_the_old_is_cleared() {
        let mut variables = Variables::new(false);
        variables.follow(&Event::ModemFault(Reason::ModemSilent), true);
        let messages = variables.follow(&Event::ModemFault(Reason::KeyRefused), true);
        assert_eq!((messages[0].0, &messages[0].1["type"]), ("raise_error", &json!("VendorError")));
        assert_eq!(messages[1..], [clear("CommunicationFault")]);
    }
}
