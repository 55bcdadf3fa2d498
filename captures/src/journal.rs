//! What a connector went through besides frames, as recordings hold it.
//!
//! An entry is the comment of a pcapng statistics block, which has an interface and a time but is no
//! frame to other tools. Version 1 reads `evse-agent/1 EVENT [DETAIL [CAR]]`.

use std::time::Duration;

use mme::MacAddr;
use slac::{Event, Pilot, Reason};

pub(crate) const PREFIX: &str = "evse-agent/1 ";
/// The events between which a flight recorder's entries stand.
pub(crate) const BEGINS: &str = "recorder_begins";
pub(crate) const SAVED: &str = "recorder_saved";
/// Longer words are not ours.
const MAX_WORD: usize = 40;

/// An entry as the recorder keeps it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Happening {
    Pilot(Pilot),
    Event { name: &'static str, reason: Option<Reason>, car: Option<MacAddr> },
}

impl Happening {
    /// Only what the frames do not show.
    pub(crate) fn from_event(event: &Event) -> Option<Self> {
        let is_kept = matches!(
            event,
            Event::ModemReady(_)
                | Event::ModemFault(_)
                | Event::ModemReset(_)
                | Event::LinkUp(_)
                | Event::LinkDown { .. }
                | Event::Failed { .. }
        );
        let car = event.run().map(|run| run.pev_mac);
        is_kept.then(|| Self::Event { name: event.name(), reason: event.reason(), car })
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Pilot(_) => "pilot",
            Self::Event { name, .. } => name,
        }
    }

    pub(crate) fn words(self) -> String {
        match self {
            Self::Pilot(state) => format!("pilot {state}"),
            Self::Event { name, reason, car } => {
                let car = car.map_or(String::new(), |car| format!(" {car}"));
                format!("{name} {}{car}", reason.map_or("-", Reason::code))
            }
        }
    }
}

/// An entry as it was read. A later release may write events and reasons that this one does not know.
#[derive(Clone, Debug)]
pub(crate) struct Entry {
    /// Since the Unix epoch.
    pub(crate) time: Duration,
    pub(crate) connector: String,
    pub(crate) event: String,
    /// The pilot's state, or the code of a reason.
    pub(crate) detail: Option<String>,
    pub(crate) car: Option<MacAddr>,
}

impl Entry {
    pub(crate) fn parse(time: Duration, connector: &str, comment: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(comment).ok()?.strip_prefix(PREFIX)?.split(' ');
        let is_code = |word: &&str| {
            word.len() <= MAX_WORD && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        let event = words.next().filter(is_code)?.to_owned();
        let detail = words.next().filter(is_code).map(str::to_owned);
        let car = words.next().and_then(|word| word.parse().ok());
        Some(Self { time, connector: connector.to_owned(), event, detail, car })
    }

    pub(crate) fn is_fault(&self) -> bool {
        self.event == "modem_fault"
    }

    pub(crate) fn is_recovery(&self) -> bool {
        self.event == "modem_ready"
    }

    pub(crate) fn sentence(&self) -> String {
        let detail = self.detail.as_deref().unwrap_or("unknown");
        let reason = Reason::ALL.iter().find(|reason| reason.code() == detail);
        let why = format!("({detail}).{}", reason.map_or(String::new(), |reason| format!(" {reason}")));
        let car = self.car.map_or(String::new(), |car| format!(" with {car}"));
        match self.event.as_str() {
            "pilot" => format!("The pilot went to {detail}."),
            "modem_ready" => "The modem is ready.".to_owned(),
            "modem_fault" => format!("Modem fault {why}"),
            "modem_reset" => format!("The agent restarted the modem {why}"),
            "link_up" => format!("The link{car} came up."),
            "link_down" => format!("The link{car} ended {why}"),
            "failed" => format!("The agent gave up{car} {why}"),
            other => format!("{other} {why}"),
        }
    }
}
