//! What a connector does with the pilot and the other commands.

use mme::MacAddr;

use super::Connector;
use super::occupancy::Change;
use super::patience::Patience;
use crate::config::validate_amplitude_map;
use crate::{Command, CommandError, Event, Pilot, Reason};

impl Connector {
    pub(super) fn obey(&mut self, command: Command) -> Result<(), CommandError> {
        let Self { port, modem, session, .. } = self;
        let matched = session.as_mut().ok_or(CommandError::NotMatched);
        match command {
            Command::Pilot(pilot) => self.set_pilot(pilot),
            Command::Pause => matched?.pause(port),
            Command::Resume => matched?.resume(port, modem),
            Command::SendUserData(body) => matched?.send_user_data(port, body)?,
            Command::SetAmplitudeMap(map) => {
                map.as_deref().map_or(Ok(()), validate_amplitude_map)?;
                port.config.amplitude_map = map;
                modem.load_amplitude_map(port);
                session.iter_mut().for_each(|session| session.offer_amplitude_map(port));
            }
            Command::Reset => {
                self.patience = Patience::default();
                self.start_afresh(Reason::Reset);
                self.port.last_failure = None;
            }
            Command::Terminate => {
                self.start_afresh(Reason::Terminated);
                self.patience.doze();
            }
            Command::Error => self.start_afresh(Reason::UpperLayerError),
            Command::ResetModem => {
                self.start_afresh(Reason::Reset);
                self.modem.reset(&mut self.port, Reason::Reset);
            }
            Command::InterfaceUp(address) => self.interface_up(address),
            Command::InterfaceDown => {
                self.lose_interface();
                self.modem.go_offline(&mut self.port);
            }
        }
        Ok(())
    }

    pub(super) fn set_pilot(&mut self, pilot: Pilot) {
        if let Some(change) = self.occupancy.set(pilot, self.port.config.timers.unplug, self.port.now) {
            self.follow_pilot(change);
        }
        self.receive_early_request();
    }

    pub(super) fn follow_pilot(&mut self, change: Change) {
        match change {
            Change::Plugged => {
                self.port.counters.plug_ins += 1;
                self.port.last_failure = None;
                self.port.report(Event::Plugged);
                self.patience.wait(&self.port);
                self.modem.check_key(&self.port);
            }
            Change::Unplugged => {
                self.start_afresh(Reason::Unplugged);
                self.patience = Patience::default();
                self.port.report(Event::Unplugged);
            }
            Change::Interrupted => {
                self.start_afresh(Reason::PilotFault);
                self.patience.suspend();
            }
            Change::Restored => self.patience.wait(&self.port),
            Change::Closed => {
                self.matching.count_toggle();
                // A sleeping car wakes its charger with B-C-B.
                match &mut self.session {
                    Some(session) => session.resume(&self.port, &mut self.modem),
                    None => self.patience.wake(&self.port),
                }
            }
        }
    }

    /// Ends the match and every run, and waits for the car again if there is one.
    fn start_afresh(&mut self, reason: Reason) {
        self.end_match(reason);
        self.matching.clear(&mut self.port, Some(reason));
        self.matching.forget_attempts();
        if let Some(layer) = &mut self.port.layer {
            layer.reset();
        }
        if self.occupancy.is_steady() {
            self.patience.wait(&self.port);
        }
    }

    fn interface_up(&mut self, address: MacAddr) {
        if self.modem.is_online() && address == self.port.address {
            // It may have been recreated, with a new modem behind it.
            if !self.is_linked() {
                self.modem.check_key(&self.port);
            }
            return;
        }
        self.lose_interface();
        self.port.address = address;
        self.modem.go_online(&self.port);
    }

    fn lose_interface(&mut self) {
        self.port.discard_unsent();
        self.lose_match(Reason::InterfaceDown);
        self.matching.clear(&mut self.port, Some(Reason::InterfaceDown));
    }
}
