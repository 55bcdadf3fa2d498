//! What EVerest's SLAC module is told about one connector, free of I/O.

use serde_json::{Value, json};
use slac::{Event, Reason, Run, State, Status};

/// Fixed, so that an agent that has restarted can clear the error of its predecessor.
const SUB_TYPE: &str = "modem";
const ERROR_TYPES: [&str; 3] = ["CommunicationFault", "VendorError", "VendorWarning"];
const UNMATCHED: &str = "UNMATCHED";

/// A topic's last level, and its payload.
pub(super) type Message = (&'static str, Value);

/// Follows the connector's events, and says what EVerest does not know yet.
pub(super) struct Variables {
    faults_are_warnings: bool,
    state: State,
    link_ready: bool,
    fault: Option<Reason>,
    run: Option<Run>,
    /// A car's address is sent once, since EVerest may take it for a card held to the reader.
    has_named_car: bool,
    told: Told,
}

/// None where EVerest may know nothing, or something old.
#[derive(Default)]
struct Told {
    state: Option<&'static str>,
    link_ready: Option<bool>,
    fault: Option<Option<Reason>>,
}

impl Variables {
    pub(super) fn new(faults_are_warnings: bool) -> Self {
        Self {
            faults_are_warnings,
            state: State::Unoccupied,
            link_ready: false,
            fault: None,
            run: None,
            has_named_car: false,
            told: Told::default(),
        }
    }

    pub(super) fn state(&self) -> State {
        self.state
    }

    pub(super) fn told_unmatched(&self) -> bool {
        self.told.state.is_none_or(|state| state == UNMATCHED)
    }

    pub(super) fn follow(&mut self, event: &Event) {
        match *event {
            Event::Matched { run, .. } => {
                self.state = State::Matched;
                self.run = Some(run);
                self.has_named_car = false;
            }
            Event::LinkUp(_) | Event::LinkUnknown(_) => {
                self.link_ready = true;
                // It is said again after a pause.
                self.told.link_ready = None;
            }
            Event::LinkDown { .. } => self.link_ready = false,
            Event::StateChanged(state) => self.set_state(state),
            Event::ModemFault(reason) => self.fault = Some(reason),
            Event::ModemReady(_) => self.fault = None,
            _ => {}
        }
    }

    /// Takes the place of events that were missed.
    pub(super) fn catch_up(&mut self, status: &Status) {
        self.set_state(status.state);
        self.link_ready |= status.state == State::Linked;
        self.fault = status.modem_fault;
        self.has_named_car &= self.run == status.run;
        self.run = status.run;
    }

    /// The connector is about to end its match, and EVerest must not hear of that match meanwhile.
    pub(super) fn drop_match(&mut self) {
        if self.state.is_matched() {
            self.set_state(State::Unmatched);
        }
    }

    /// Makes the next [`news`](Self::news) say everything but the car's address again.
    pub(super) fn repeat(&mut self) {
        self.told = Told::default();
    }

    /// With `awaits_match`, a connector that no car has asked yet counts as MATCHING.
    pub(super) fn news(&mut self, awaits_match: bool, may_name_car: bool) -> Vec<Message> {
        let mut messages = self.fault_news();
        if let Some(run) = self.run.filter(|_| may_name_car && !self.has_named_car) {
            self.has_named_car = true;
            messages.push(("ev_mac_address", run.pev_mac.to_string().to_uppercase().into()));
        }
        let state = match self.state {
            state if state.is_matched() => "MATCHED",
            State::Matching => "MATCHING",
            _ if awaits_match => "MATCHING",
            _ => UNMATCHED,
        };
        let state_news = (self.told.state != Some(state)).then(|| ("state", state.into()));
        let link_news =
            (self.told.link_ready != Some(self.link_ready)).then(|| ("dlink_ready", self.link_ready.into()));
        self.told.state = Some(state);
        self.told.link_ready = Some(self.link_ready);
        // A link lies within its match.
        let in_order = if self.link_ready { [state_news, link_news] } else { [link_news, state_news] };
        messages.extend(in_order.into_iter().flatten());
        messages
    }

    fn set_state(&mut self, state: State) {
        self.state = state;
        if !state.is_matched() {
            self.link_ready = false;
            self.run = None;
        }
    }

    /// A fault is raised before the last is cleared, so that EVerest never sees a moment without one.
    fn fault_news(&mut self) -> Vec<Message> {
        let outdated = match self.told.fault.replace(self.fault) {
            Some(told) if told == self.fault => return Vec::new(),
            Some(told) => Vec::from_iter(told.map(|reason| self.error_type(reason))),
            None => ERROR_TYPES.into(),
        };
        let raised = self.fault.map(|reason| {
            let message = format!("{}: {reason}", reason.code());
            (
                "raise_error",
                json!({ "type": self.error_type(reason), "sub_type": SUB_TYPE, "message": message }),
            )
        });
        let in_force = self.fault.map(|reason| self.error_type(reason));
        raised
            .into_iter()
            .chain(outdated.into_iter().filter(|&kind| Some(kind) != in_force).map(clear))
            .collect()
    }

    fn error_type(&self, reason: Reason) -> &'static str {
        let [unreachable, faulty, warning] = ERROR_TYPES;
        match reason {
            _ if self.faults_are_warnings => warning,
            Reason::InterfaceDown | Reason::ModemSilent => unreachable,
            _ => faulty,
        }
    }
}

fn clear(kind: &str) -> Message {
    ("clear_error", json!({ "type": kind, "sub_type": SUB_TYPE }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn follower() -> impl FnMut(Event) -> Vec<Message> {
        let mut variables = Variables::new(false);
        variables.news(false, true);
        move |event| {
            variables.follow(&event);
            variables.news(false, true)
        }
    }

    #[test]
    fn a_modem_that_cannot_tell_its_link_does_not_keep_everest_waiting() {
        let run = Run { pev_mac: mme::MacAddr::zero(), run_id: mme::RunId([0; 8]) };
        let mut follow = follower();
        assert_eq!(follow(Event::StateChanged(State::Matched)), [("state", json!("MATCHED"))]);
        assert_eq!(follow(Event::LinkUnknown(run)), [("dlink_ready", json!(true))]);
        let ended = [("dlink_ready", json!(false)), ("state", json!("UNMATCHED"))];
        assert_eq!(follow(Event::StateChanged(State::Unoccupied)), ended);
    }

    #[test]
    fn a_new_kind_of_fault_is_raised_before_the_old_is_cleared() {
        let mut follow = follower();
        follow(Event::ModemFault(Reason::ModemSilent));
        let messages = follow(Event::ModemFault(Reason::KeyRefused));
        assert_eq!((messages[0].0, &messages[0].1["type"]), ("raise_error", &json!("VendorError")));
        assert_eq!(messages[1..], [clear("CommunicationFault")]);
    }
}
