//! Optional parts that do not work just now. Cars match meanwhile.

use std::fmt::Display;

use serde_json::json;

use super::{Announcement, Gauge, Hub, Section, lock};

const SECTION: &str = "troubles";

/// One part's place in the status. Saying the same again changes nothing, so a retry loop need not keep track.
#[derive(Clone)]
pub(crate) struct Trouble {
    hub: Hub,
    part: &'static str,
}

impl Hub {
    /// `part` is a stable word in snake case.
    pub(crate) fn trouble(&self, part: &'static str) -> Trouble {
        Trouble { hub: self.clone(), part }
    }
}

impl Trouble {
    /// Logs, announces and shows why the part does not work.
    pub(crate) fn report(&self, why: impl Display) {
        let why = why.to_string();
        if self.set(Some(why.clone())) {
            log::warn!("{}: {why}; matching goes on", self.part);
        }
    }

    pub(crate) fn clear(&self) {
        if self.set(None) {
            log::info!("{}: working again", self.part);
        }
    }

    /// For a part that does its own logging. Returns whether this was news.
    pub(crate) fn set(&self, why: Option<String>) -> bool {
        let (part, shared) = (self.part, &self.hub.0);
        let mut troubles = lock(&shared.troubles);
        if troubles.get(part) == why.as_ref() {
            return false;
        }
        let event = match why {
            Some(why) => {
                let event = Announcement::new("trouble", format!("{part}: {why}."));
                troubles.insert(part, why);
                event
            }
            None => {
                troubles.remove(part);
                Announcement::new("trouble_ended", format!("{part}: working again."))
            }
        };
        if troubles.is_empty() {
            self.hub.remove_section(SECTION);
        } else {
            let gauge = |part: &&str| Gauge {
                name: "trouble",
                help: "An optional part that does not work just now.",
                labels: vec![("part", part.to_string())],
                value: 1.0,
            };
            let section = Section {
                summary: troubles.iter().map(|(part, why)| format!("{part}: {why}")).collect(),
                details: json!(*troubles),
                gauges: troubles.keys().map(gauge).collect(),
            };
            self.hub.set_section(SECTION, section);
        }
        self.hub.announce(event.with("part", part));
        true
    }
}
