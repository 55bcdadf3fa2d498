//! What a connector does with the pilot and the other commands.

use mme::MacAddr;

use super::Connector;
use super::modem::Outage;
use super::pilot::PilotChange;
use super::run::Input;
use super::timers::Timer;
use crate::config::validate_amplitude_map;
use crate::{Command, CommandError, Event, Pilot, Reason};

impl Connector {
    pub(super) fn obey(&mut self, command: Command) -> Result<(), CommandError> {
        match command {
            Command::Pilot(pilot) => self.set_pilot(pilot),
            Command::Pause => self.tell_matched_run(Input::Pause)?,
            Command::Resume => self.tell_matched_run(Input::Resume)?,
            Command::SendUserData(body) => {
                self.session.as_mut().ok_or(CommandError::NotMatched)?.send_user_data(body, &mut self.cx)?;
            }
            Command::SetAmplitudeMap(map) => {
                map.as_deref().map_or(Ok(()), validate_amplitude_map)?;
                self.cx.config.amplitude_map = map;
                self.modem.load_amplitude_map(&mut self.cx);
                if let Some(session) = &mut self.session {
                    session.offer_amplitude_map(&mut self.cx);
                }
            }
            Command::Reset => {
                self.slac_init.reset(&mut self.cx);
                self.restart_matching(Reason::Reset);
                self.cx.last_failure = None;
            }
            Command::Terminate => {
                self.restart_matching(Reason::Terminated);
                self.slac_init.handle_terminate(&mut self.cx);
            }
            Command::Error => self.restart_matching(Reason::UpperLayerError),
            Command::ResetModem => {
                self.restart_matching(Reason::Reset);
                self.modem.reset(Reason::Reset, &mut self.cx);
            }
            Command::InterfaceUp(address) => self.interface_up(address),
            Command::InterfaceDown => match self.modem.lose_carrier(&mut self.cx) {
                Outage::Excused => {}
                Outage::Fault => self.go_offline(),
            },
        }
        Ok(())
    }

    pub(super) fn set_pilot(&mut self, pilot: Pilot) {
        if let Some(change) = self.pilot.set(pilot, &mut self.cx) {
            self.follow_pilot(change);
        }
        self.receive_early_request();
    }

    pub(super) fn follow_pilot(&mut self, change: PilotChange) {
        match change {
            PilotChange::Plugged => {
                self.cx.counters.plug_ins += 1;
                self.cx.last_failure = None;
                self.cx.report(Event::Plugged);
                self.asking_cars.forget(&mut self.cx);
                self.slac_init.start(&mut self.cx);
                self.modem.check_key(&mut self.cx);
            }
            PilotChange::Unplugged => {
                self.restart_matching(Reason::Unplugged);
                self.slac_init.reset(&mut self.cx);
                self.cx.report(Event::Unplugged);
            }
            PilotChange::EfStepBegan => {
                self.restart_matching(Reason::PilotFault);
                self.cx.timers.stop(Timer::TtEvseSlacInit);
            }
            PilotChange::EfStepEnded => self.slac_init.start(&mut self.cx),
            PilotChange::Toggled => {
                self.matching.handle_pilot_toggle(&mut self.cx, &mut self.modem);
                if self.tell_matched_run(Input::PilotToggle).is_err() {
                    self.slac_init.handle_pilot_toggle(&mut self.cx);
                }
            }
        }
    }

    fn tell_matched_run(&mut self, input: Input<'_>) -> Result<(), CommandError> {
        let session = self.session.as_mut().ok_or(CommandError::NotMatched)?;
        // A second pause, or a resume without one, is harmless.
        let _ = session.run.handle(input, &mut self.cx, &mut self.modem);
        Ok(())
    }

    /// Ends the match and every run, and waits for the car again if there is one.
    fn restart_matching(&mut self, reason: Reason) {
        self.end_match(reason);
        self.matching.fail_all(reason, &mut self.cx);
        self.matching.forget_attempts();
        if let Some(layer) = &mut self.cx.layer {
            layer.reset();
        }
        if self.pilot.is_steady() {
            self.slac_init.start(&mut self.cx);
        }
    }

    fn interface_up(&mut self, address: MacAddr) {
        if address != self.cx.address {
            self.lose_interface();
            self.cx.address = address;
            self.modem.forget_interface(&mut self.cx);
        }
        self.modem.go_online(&mut self.cx);
        // The interface may have been made anew, with another modem behind it.
        if !self.is_linked() {
            self.modem.check_key(&mut self.cx);
        }
    }

    pub(super) fn go_offline(&mut self) {
        self.lose_interface();
        self.modem.go_offline(&mut self.cx);
    }

    fn lose_interface(&mut self) {
        self.cx.outbox.discard_frames();
        self.lose_match(Reason::InterfaceDown);
        self.matching.fail_all(Reason::InterfaceDown, &mut self.cx);
    }
}
