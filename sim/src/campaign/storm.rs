//! The faults, dealt at random moments.

use std::ops::RangeInclusive;
use std::time::Duration;

use slac::{Command, Pilot, car};

use super::Rule;
use super::site::{Bay, CARRIERS, LONGEST_DELAY, Site};
use crate::simulation::HOST_LINK_TIME;
use crate::{Impairments, ModemFault};

/// The pause after a fault is below one of these, so that faults both pile up and land in every phase.
const PAUSES_MS: [u64; 8] = [2, 30, 150, 300, 300, 700, 1500, 4000];

impl Site<'_> {
    pub(super) fn storm(&mut self, faults: RangeInclusive<u8>) -> Result<(), Rule> {
        for _ in 0..self.dice.within(faults) {
            self.pause()?;
            self.deal_a_fault()?;
            self.tally.faults += 1;
        }
        self.pause()
    }

    fn pause(&mut self) -> Result<(), Rule> {
        let limit = self.dice.pick(&PAUSES_MS);
        self.pass_up_to(limit)
    }

    fn pass_up_to(&mut self, millis: u64) -> Result<(), Rule> {
        let span = self.span(millis);
        self.pass(span)
    }

    fn span(&mut self, millis: u64) -> Duration {
        self.dice.up_to(Duration::from_millis(millis))
    }

    fn deal_a_fault(&mut self) -> Result<(), Rule> {
        let mut fault = self.dice.within(0..=19);
        while self.spares_the_modem && (4..=10).contains(&fault) {
            fault = self.dice.within(0..=19);
        }
        match fault {
            0..=3 => self.spoil_the_line(),
            4 => self.spoil_the_host_link(),
            5..=8 => self.break_the_modem(),
            9 => self.disturb_the_interface()?,
            10 => self.restart_the_software()?,
            11..=12 => self.bring_a_neighbour()?,
            13..=14 => self.bring_a_stranger(),
            15 => self.disturb_the_car(),
            16..=17 => self.command_from_above(),
            _ => self.disturb_the_pilot()?,
        }
        Ok(())
    }

    fn spoil_the_line(&mut self) {
        let impairments = Impairments {
            loss: self.dice.pick(&[0.0, 0.05, 0.2, 0.2, 0.5, 1.0]),
            duplication: self.dice.pick(&[0.0, 0.1, 0.5]),
            delay: Duration::from_millis(self.dice.pick(&[0, 0, 20, 150])),
            jitter: Duration::from_millis(self.dice.pick(&[0, 5, 60, 300])),
        };
        self.sim.impair_line(impairments);
    }

    /// SPI may lose a frame and a switch may double one, but neither changes their order.
    fn spoil_the_host_link(&mut self) {
        let mut impairments = Impairments::loss(self.dice.pick(&[0.0, 0.1, 0.4]));
        impairments.duplication = self.dice.pick(&[0.0, 0.3]);
        self.sim.impair_host_link(self.ours.charger, impairments);
    }

    fn break_the_modem(&mut self) {
        let fault = match self.dice.within(0..=9) {
            0..=1 => ModemFault::Restart(self.span(4000)),
            2 => ModemFault::Hang(self.span(4000)),
            3 => ModemFault::Bootloader,
            4 => ModemFault::Slow(self.dice.up_to(LONGEST_DELAY)),
            5 if !self.is_blind_to_refusals() => ModemFault::RefuseKeys(self.dice.within(1..=8)),
            5..=6 => ModemFault::MissKeys(self.dice.within(1..=8)),
            7 => ModemFault::DenyLink(self.dice.within(1..=5)),
            8 => ModemFault::NoProfiles,
            _ => ModemFault::NoLink,
        };
        self.sim.break_modem(self.ours.charger, fault);
    }

    /// The driver drops the carrier, often because the modem has restarted.
    fn disturb_the_interface(&mut self) -> Result<(), Rule> {
        self.sim.tell(self.ours.charger, Command::InterfaceDown);
        self.interface_down = true;
        if self.dice.chance(0.5) {
            let boot_time = self.span(1000);
            self.sim.break_modem(self.ours.charger, ModemFault::Restart(boot_time));
        }
        if self.dice.chance(0.8) {
            self.pause()?;
            self.restore_interface();
        }
        Ok(())
    }

    /// The new process starts once the modem has answered the old one. With the zero nonce that the
    /// standard asks for, nothing in an answer would tell the two apart.
    fn restart_the_software(&mut self) -> Result<(), Rule> {
        let charger = self.ours.charger;
        self.sim.stop_host(charger);
        self.pass(HOST_LINK_TIME)?;
        self.pass(self.sim.modem(charger).busy_until - self.sim.now() + HOST_LINK_TIME)?;
        self.start_software(charger);
        Ok(())
    }

    /// At the loud end of this range, a car whose own report is lost chooses the wrong charger.
    fn bring_a_neighbour(&mut self) -> Result<(), Rule> {
        let (ours, theirs) = (self.ours, self.neighbours);
        self.sim.unplug(theirs.car);
        self.pass_up_to(300)?;
        self.sim.couple(theirs.car, ours.charger, self.dice.within(48..=80));
        self.sim.couple(ours.car, theirs.charger, self.dice.within(48..=80));
        self.arrive(theirs);
        Ok(())
    }

    fn disturb_the_car(&mut self) {
        let boot_time = self.span(2000);
        if self.dice.chance(0.7) {
            self.sim.command_car(self.ours.car, car::Command::Restart);
        } else {
            self.sim.break_modem(self.ours.car, ModemFault::Restart(boot_time));
        }
    }

    fn command_from_above(&mut self) {
        const EMPTY_USER_DATA: [u8; 5] = [0; 5];
        let command = match self.dice.within(0..=7) {
            0 => Command::Reset,
            1 => Command::Terminate,
            2 => Command::Error,
            3 => Command::Pause,
            4 => Command::Resume,
            5 if self.spares_the_modem => return,
            5 => Command::ResetModem,
            6 => Command::SendUserData(EMPTY_USER_DATA.into()),
            _ => Command::SetAmplitudeMap(self.dice.chance(0.3).then(|| vec![3; CARRIERS])),
        };
        // A command at the wrong moment is refused, and that is part of the storm.
        let _ = self.sim.command(self.ours.charger, command);
    }

    fn disturb_the_pilot(&mut self) -> Result<(), Rule> {
        let Bay { charger, .. } = self.ours;
        let (state, millis) = match self.occupied {
            true => self.dice.pick(&[
                (Pilot::A, 70),
                (Pilot::A, 300),
                (Pilot::C, 500),
                (Pilot::E, 500),
                (Pilot::F, 500),
            ]),
            false => (Pilot::B, 70),
        };
        let before = self.sim.status(charger).map_or(Pilot::A, |status| status.pilot);
        // The charger is in an E/F step of its own, which must be left to end.
        if before == Pilot::F {
            return Ok(());
        }
        self.sim.set_pilot(charger, state);
        self.pass_up_to(millis)?;
        if self.sim.status(charger).is_some_and(|status| status.pilot == state) {
            self.sim.set_pilot(charger, if self.occupied { Pilot::B } else { Pilot::A });
        }
        Ok(())
    }
}
