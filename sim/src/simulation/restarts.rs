//! What a modem does unasked: it restarts, takes the carrier with it, and calls its host.

use std::time::Duration;

use slac::{Command, Instant};

use super::Simulation;
use super::agenda::Action;
use crate::{Attachment, Happening, Station, Storage};

/// How long `qcaspi` keeps the carrier away once it has found its chip down.
const QCASPI_OUTAGE: Duration = Duration::from_millis(1020);
/// Between two VS_HOST_ACTION.IND.
const HOST_ACTION_GAP: Duration = Duration::from_millis(500);

impl Simulation {
    pub(crate) fn has_carrier(&self, station: Station) -> bool {
        self.nodes[station.0].carries_frames()
    }
    /// Records a restart that has just begun, and plans what follows from it.
    pub(super) fn follow_restart(&mut self, station: Station) {
        self.record(station, Happening::ModemRestarted);
        let modem = self.modem(station);
        let (config, booted_at) = (modem.config, modem.booted_at());
        if config.storage == Storage::Host {
            self.plan_host_action(station, booted_at);
        }
        if config.attachment == Attachment::EthernetPhy {
            // The confirmation of a reset still gets out.
            self.agenda.add(self.now + super::HOST_LINK_TIME * 2, station, Action::DropCarrier(booted_at));
        }
    }

    /// Plans what follows from a key that the modem has just taken.
    pub(super) fn follow_key(&mut self, station: Station) {
        if let Some(due) = self.modem(station).restart_due {
            self.agenda.add(due, station, Action::RestartAfterKey);
        }
        self.plan_host_action(station, self.now);
    }

    pub(super) fn restart_after_key(&mut self, station: Station) {
        if self.nodes[station.0].modem.restart_if_due(self.now) {
            self.follow_restart(station);
        }
    }

    /// Plays `qcaspi`, which finds that its chip is down only when it has a frame for it.
    pub(super) fn offer_frame_to_driver(&mut self, station: Station) {
        let modem = self.modem(station);
        if modem.config.attachment == Attachment::Qcaspi && self.now < modem.booted_at() {
            self.drop_carrier(station, modem.booted_at().max(self.now + QCASPI_OUTAGE));
        }
    }

    pub(super) fn drop_carrier(&mut self, station: Station, until: Instant) {
        let node = &mut self.nodes[station.0];
        let was_working = node.carries_frames();
        node.carrier_returns = Some(until);
        self.agenda.add(until.max(self.now), station, Action::RestoreCarrier);
        if was_working {
            let _ = self.pass_command(station, Command::InterfaceDown);
        }
    }

    pub(super) fn restore_carrier(&mut self, station: Station) {
        let node = &mut self.nodes[station.0];
        if node.carrier_returns.take_if(|due| *due <= self.now).is_some() && node.interface_up {
            let _ = self.pass_command(station, Command::InterfaceUp(self.address(station)));
        }
    }

    /// Has the modem call its host from this time on, unless it is calling already.
    pub(super) fn plan_host_action(&mut self, station: Station, from: Instant) {
        let node = &mut self.nodes[station.0];
        if !node.is_calling_host && node.modem.host_action(from).is_some() {
            node.is_calling_host = true;
            self.agenda.add(from, station, Action::CallHost);
        }
    }

    pub(super) fn call_host(&mut self, station: Station) {
        let modem = self.modem(station);
        let Some(indication) = modem.host_action(self.now) else {
            self.nodes[station.0].is_calling_host = false;
            return;
        };
        if modem.is_in_bootloader(self.now) || !modem.is_silent(self.now) {
            self.pass_to_host(station, indication.encode().into());
        }
        self.agenda.add(self.now + HOST_ACTION_GAP, station, Action::CallHost);
    }

    /// Lets a modem that acts on its link see whether it has one. It looks again while it has a path.
    pub(super) fn watch_link(&mut self, station: Station) {
        const GLANCE: Duration = Duration::from_millis(100);
        let has_link = !self.peers(station).is_empty();
        let node = &mut self.nodes[station.0];
        node.is_watching_link = !node.paths.is_empty();
        if node.is_watching_link {
            self.agenda.add(self.now + GLANCE, station, Action::WatchLink);
        }
        for report in node.modem.note_link(has_link, self.now) {
            self.pass_to_host(station, report.encode().into());
        }
        self.plan_host_action(station, self.now);
    }

    pub(super) fn begin_watching_link(&mut self, station: Station) {
        let node = &self.nodes[station.0];
        if node.modem.acts_on_its_link() && !node.is_watching_link {
            self.watch_link(station);
        }
    }
}
