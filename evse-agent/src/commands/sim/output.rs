//! Pilot states on stdout and the rest in the log or, with `--json`, everything on stdout.

use std::io::{self, Write};

use sim::{Happening, Record, Simulation};
use slac::car::Event;
use slac::{Command, Pilot};

use super::{Args, Bay};
use crate::hub::{Announcement, Kind, Notice};
use crate::report::{json_line, mean_db};

pub(super) struct Output<'a>(&'a Args);

impl<'a> Output<'a> {
    pub(super) fn new(args: &'a Args) -> Self {
        Self(args)
    }

    pub(super) fn show(&self, bay: &Bay, record: &Record, sim: &Simulation) -> io::Result<()> {
        let announcement = match &record.what {
            Happening::Command(Command::Pilot(state)) => return self.pilot(bay, *state),
            Happening::Car(event) => {
                describe(event).map(|it| it.with("pev_mac", sim.address(bay.car).to_string()))
            }
            Happening::KeyLoaded(_) => {
                let side = if record.station == bay.car { "car" } else { "charger" };
                let shared = sim.modem(bay.car).key() == sim.modem(bay.charger).key();
                let what = if shared { "the other modem's key" } else { "a key" };
                let announcement =
                    Announcement::new("key_loaded", format!("The {side}'s modem took {what}."));
                Some(announcement.with("side", side).with("shared", shared))
            }
            _ => None,
        };
        announcement.map_or(Ok(()), |announcement| self.announce(bay, announcement))
    }

    pub(super) fn no_link(&self, bay: &Bay) -> io::Result<()> {
        self.announce(bay, Announcement::new("no_link", "The driver has waited long enough for a link."))
    }

    fn pilot(&self, bay: &Bay, state: Pilot) -> io::Result<()> {
        match &self.0.ends[..] {
            _ if self.0.json => self.print(bay, Kind::Pilot(state)),
            [only] if only.name.is_none() => writeln!(io::stdout(), "{state}"),
            _ => writeln!(io::stdout(), "{} {state}", self.name(bay)),
        }
    }

    fn announce(&self, bay: &Bay, announcement: Announcement) -> io::Result<()> {
        if self.0.json {
            return self.print(bay, Kind::Other(announcement));
        }
        log::info!("{}: {}", self.name(bay), announcement.sentence);
        Ok(())
    }

    fn print(&self, bay: &Bay, kind: Kind) -> io::Result<()> {
        let notice = Notice::now(Some((bay.index, self.name(bay).into())), kind);
        writeln!(io::stdout(), "{}", json_line(&notice))
    }

    fn name(&self, bay: &Bay) -> &str {
        let end = &self.0.ends[bay.index];
        end.name.as_ref().unwrap_or(&end.interface)
    }
}

fn describe(event: &Event) -> Option<Announcement> {
    Some(match event {
        Event::Started(run_id) => {
            Announcement::new("matching", format!("The car asks to match, with RunID {run_id}."))
                .with("run_id", run_id.to_string())
        }
        Event::Report { charger, attenuation, .. } => Announcement::new(
            "measured",
            format!("{charger} heard the car at {:.1} dB.", attenuation.mean_db()),
        )
        .with("evse_mac", charger.to_string())
        .with("attenuation_db", mean_db(attenuation)),
        Event::Matched { charger, run_id, secure, .. } => {
            let how = if *secure { ", encrypted" } else { "" };
            Announcement::new("matched", format!("The car got the key of {charger}{how}."))
                .with("secure", *secure)
                .with("evse_mac", charger.to_string())
                .with("run_id", run_id.to_string())
        }
        Event::LinkUp => Announcement::new("link_up", "The car has joined the network."),
        Event::LinkDown => Announcement::new("link_down", "The car has left the network."),
        Event::Failed(failure) => {
            Announcement::new("failed", failure.to_string()).with("reason", failure.code())
        }
        _ => return None,
    })
}
