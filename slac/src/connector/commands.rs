//! What a connector does with the pilot and the other commands.

use mme::MacAddr;

use super::Connector;
use super::pilot::Change;
use super::slac_init::SlacInit;
use crate::config::validate_amplitude_map;
use crate::{Command, CommandError, Event, Pilot, Reason};

impl Connector {
    pub(super) fn obey(&mut self, command: Command) -> Result<(), CommandError> {
        let Self { cx, modem, session, .. } = self;
        let matched = session.as_mut().ok_or(CommandError::NotMatched);
        match command {
            Command::Pilot(pilot) => self.set_pilot(pilot),
            Command::Pause => matched?.pause(cx),
            Command::Resume => matched?.resume(cx, modem),
            Command::SendUserData(body) => matched?.send_user_data(cx, body)?,
            Command::SetAmplitudeMap(map) => {
                map.as_deref().map_or(Ok(()), validate_amplitude_map)?;
                cx.config.amplitude_map = map;
                modem.load_amplitude_map(cx);
                session.iter_mut().for_each(|session| session.offer_amplitude_map(cx));
            }
            Command::Reset => {
                self.slac_init = SlacInit::default();
                self.start_afresh(Reason::Reset);
                self.cx.last_failure = None;
            }
            Command::Terminate => {
                self.start_afresh(Reason::Terminated);
                self.slac_init.doze();
            }
            Command::Error => self.start_afresh(Reason::UpperLayerError),
            Command::ResetModem => {
                self.start_afresh(Reason::Reset);
                self.modem.reset(&mut self.cx, Reason::Reset);
            }
            Command::InterfaceUp(address) => self.interface_up(address),
            Command::InterfaceDown => {
                self.lose_interface();
                self.modem.go_offline(&mut self.cx);
            }
        }
        Ok(())
    }

    pub(super) fn set_pilot(&mut self, pilot: Pilot) {
        if let Some(change) = self.pilot.set(pilot, self.cx.config.timers.unplug, self.cx.now) {
            self.follow_pilot(change);
        }
        self.receive_early_request();
    }

    pub(super) fn follow_pilot(&mut self, change: Change) {
        match change {
            Change::Plugged => {
                self.cx.counters.plug_ins += 1;
                self.cx.last_failure = None;
                self.cx.report(Event::Plugged);
                self.slac_init.wait(&self.cx);
                self.modem.check_key(&self.cx);
            }
            Change::Unplugged => {
                self.start_afresh(Reason::Unplugged);
                self.slac_init = SlacInit::default();
                self.cx.report(Event::Unplugged);
            }
            Change::Interrupted => {
                self.start_afresh(Reason::PilotFault);
                self.slac_init.suspend();
            }
            Change::Restored => self.slac_init.wait(&self.cx),
            Change::Closed => {
                self.matching.count_toggle();
                // A sleeping car wakes its charger with B-C-B.
                match &mut self.session {
                    Some(session) => session.resume(&self.cx, &mut self.modem),
                    None => self.slac_init.wake(&self.cx),
                }
            }
        }
    }

    /// Ends the match and every run, and waits for the car again if there is one.
    fn start_afresh(&mut self, reason: Reason) {
        self.end_match(reason);
        self.matching.clear(&mut self.cx, Some(reason));
        self.matching.forget_attempts();
        if let Some(layer) = &mut self.cx.layer {
            layer.reset();
        }
        if self.pilot.is_steady() {
            self.slac_init.wait(&self.cx);
        }
    }

    fn interface_up(&mut self, address: MacAddr) {
        if self.modem.is_online() && address == self.cx.address {
            // It may have been recreated, with a new modem behind it.
            if !self.is_linked() {
                self.modem.check_key(&self.cx);
            }
            return;
        }
        self.lose_interface();
        self.cx.address = address;
        self.modem.go_online(&self.cx);
    }

    fn lose_interface(&mut self) {
        self.cx.discard_unsent();
        self.lose_match(Reason::InterfaceDown);
        self.matching.clear(&mut self.cx, Some(Reason::InterfaceDown));
    }
}
