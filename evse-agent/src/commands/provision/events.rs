//! A station's events as lines, in the form that `run` prints.

use std::io::Write;
use std::sync::Arc;

use mme::{MacAddr, SecurityLevel};
use slac::provision::{Event, NetworkKey, Status};

use crate::hub::{Announcement, Kind, Notice};
use crate::report::{json_line, text_line};

pub(super) struct Printer {
    interface: Arc<str>,
    json: bool,
    show_keys: bool,
}

impl Printer {
    pub(super) fn new(interface: &str, json: bool, show_keys: bool) -> Self {
        Self { interface: interface.into(), json, show_keys }
    }

    /// The first line about a station.
    pub(super) fn introduce(&self, mac: MacAddr, key: &NetworkKey) {
        self.print(mac, self.about_key("station", &format!("This is {mac}."), key));
    }

    pub(super) fn event(&self, mac: MacAddr, event: &Event) {
        self.describe(event).into_iter().for_each(|announcement| self.print(mac, announcement));
    }

    pub(super) fn print(&self, station: MacAddr, announcement: Announcement) {
        let kind = Kind::Other(announcement.with("station", station.to_string()));
        let notice = Notice::now(Some((0, self.interface.clone())), kind);
        let line = if self.json { Some(json_line(&notice)) } else { text_line(&notice) };
        // A reader that has gone must not cut an exchange short, nor pass for its success.
        let _ = line.map(|line| writeln!(std::io::stdout(), "{line}"));
    }

    pub(super) fn describe(&self, event: &Event) -> Option<Announcement> {
        Some(match event {
            Event::KeyChanged { key, method, peer, .. } => {
                (self.about_key("key_changed", method.sentence(), key))
                    .with("method", method.code())
                    .with("peer", peer.map(|peer| peer.to_string()))
            }
            Event::Added { peer, method, .. } if peer.is_broadcast() => {
                Announcement::new("added", format!("The device with that password holds our key. {method}"))
                    .with("method", method.code())
                    .with("peer", None::<String>)
            }
            Event::Added { peer, method, .. } => {
                Announcement::new("added", format!("{peer} holds our key. {method}"))
                    .with("method", method.code())
                    .with("peer", peer.to_string())
            }
            Event::ModemLoaded => Announcement::new("modem_loaded", "The modem has confirmed the key."),
            Event::Failed { peer, reason, .. } => failure("failed", *peer, reason.code(), reason.sentence()),
            Event::Refused { peer, reason, .. } => {
                failure("refused", Some(*peer), reason.code(), reason.sentence())
            }
            Event::Status(status) => indicators(status),
            _ => return None,
        })
    }

    fn about_key(&self, name: &'static str, opening: &str, key: &NetworkKey) -> Announcement {
        let (nid, (level, level_name)) = (format!("{:X}", key.nid()), level(key.level()));
        let mut announcement =
            Announcement::new(name, format!("{opening} Network {nid}, {level_name} level."));
        if self.show_keys {
            let nmk = hex::encode_upper(key.nmk().expose());
            announcement.sentence += &format!(" NMK {nmk}.");
            announcement = announcement.with("nmk", nmk);
        }
        announcement.with("nid", nid).with("level", level)
    }
}

pub(super) fn failure(name: &'static str, peer: Option<MacAddr>, code: &str, sentence: &str) -> Announcement {
    let sentence = peer.map_or_else(|| sentence.to_owned(), |peer| format!("{peer}: {sentence}"));
    Announcement::new(name, sentence).with("peer", peer.map(|peer| peer.to_string())).with("reason", code)
}

fn indicators(
    &Status { traffic, in_network, connecting, nid, level: security, .. }: &Status,
) -> Announcement {
    let (level, level_name) = level(security);
    let sentence = format!(
        "{}, {}, {level_name} level{}.",
        if in_network { "In a network" } else { "Alone" },
        if traffic { "traffic seen" } else { "no traffic" },
        if connecting { ", button in effect" } else { "" },
    );
    Announcement::new("indicators", sentence)
        .with("traffic", traffic)
        .with("in_network", in_network)
        .with("connecting", connecting)
        .with("level", level)
        .with("nid", format!("{nid:X}"))
}

fn level(level: SecurityLevel) -> (u8, &'static str) {
    match level {
        SecurityLevel::SimpleConnect => (0, "Simple Connect"),
        SecurityLevel::Secure => (1, "secure"),
    }
}

#[cfg(test)]
mod tests {
    use slac::provision::{Method, Reason};

    #[test]
    fn the_manual_names_every_reason_and_method() {
        let manual = include_str!("../../../../docs/provisioning.md");
        let codes = Reason::ALL.iter().map(|it| it.code()).chain(Method::ALL.iter().map(|it| it.code()));
        codes.for_each(|code| assert!(manual.contains(&format!("`{code}`")), "{code}"));
    }
}
