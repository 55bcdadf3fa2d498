//! The state machines behind the modems, and the cable and pilot between a car and its charger.

use std::time::Duration;

use mme::{Bytes, MacAddr};
use slac::car::{self, Car};
use slac::timing::T_STEP_EF;
use slac::{Command, CommandError, ConfigError, Connector, Event, Pilot, Status};

use super::Simulation;
use super::agenda::Action;
use crate::{CarModel, Charger, Habit, Happening, ModemConfig, Role, Station, habits};

/// A machine whose timer does not move on must not stop the clock.
const SHORTEST_SLEEP: Duration = Duration::from_micros(100);

pub(super) enum Host {
    Caller,
    Charger(Box<dyn Charger>),
    Car(Box<Vehicle>),
}

pub(super) struct Vehicle {
    car: Car,
    model: CarModel,
}

impl Simulation {
    /// Adds a connector with a QCA7000.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn add_charger(&mut self, config: slac::Config) -> Result<Station, ConfigError> {
        self.add_charger_with(config, ModemConfig::new(Role::Charger))
    }

    /// Adds a connector with this modem.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn add_charger_with(
        &mut self,
        config: slac::Config,
        modem: ModemConfig,
    ) -> Result<Station, ConfigError> {
        config.validate()?;
        let station = self.add_station(modem);
        let connector = Connector::new(config, self.address(station), self.rng(), self.now)?;
        self.install_charger(station, connector);
        Ok(station)
    }

    /// Adds an unplugged car.
    pub fn add_car(&mut self, model: &CarModel) -> Station {
        let station = self.add_station(ModemConfig::new(Role::Car));
        let car = Car::new(model.config.clone(), self.address(station), self.rng());
        self.install_car(station, car, model);
        station
    }

    /// Puts a charger of your own behind a modem, and tells it how the pilot and the interface stand.
    /// In place of an earlier one, this is a restart of the charger's software.
    pub fn install_charger(&mut self, station: Station, charger: impl Charger + 'static) {
        let node = &mut self.nodes[station.0];
        node.host = Host::Charger(Box::new(charger));
        let outage = (!node.carries_frames()).then_some(Command::InterfaceDown);
        let pilot = (node.pilot != Pilot::A).then_some(Command::Pilot(node.pilot));
        self.drain(station);
        for news in outage.into_iter().chain(pilot) {
            let _ = self.pass_command(station, news);
        }
    }

    /// Puts an unplugged car of your own behind a modem, with the habits of `model`.
    pub fn install_car(&mut self, station: Station, car: Car, model: &CarModel) {
        self.nodes[station.0].host = Host::Car(Box::new(Vehicle { car, model: model.clone() }));
        self.drain(station);
    }

    /// Joins a car and a charger by a cable with this mean attenuation, and puts the pilot in B. From then
    /// on the pilot follows the car, and an E/F step that the charger asks for restarts the car.
    pub fn plug(&mut self, car: Station, charger: Station, attenuation_db: u8) {
        self.unplug(car);
        if let Some(other_car) = self.nodes[charger.0].partner {
            self.unplug(other_car);
        }
        self.nodes[car.0].partner = Some(charger);
        self.nodes[charger.0].partner = Some(car);
        self.couple(car, charger, attenuation_db);
        self.set_pilot(charger, Pilot::B);
        if matches!(&self.nodes[car.0].host, Host::Car(vehicle) if vehicle.model.habits.contains(&Habit::RandomAddress))
        {
            let [b, c, d, e, f] = self.dice.bytes();
            self.command_car(car, car::Command::ChangeAddress(MacAddr(0x06, b, c, d, e, f)));
        }
        self.command_car(car, car::Command::Plug);
    }

    /// Pulls a car's cable, if it has one, and puts the charger's pilot in A.
    pub fn unplug(&mut self, car: Station) {
        let Some(charger) = self.nodes[car.0].partner.take() else { return };
        self.nodes[charger.0].partner = None;
        self.decouple(car, charger);
        self.command_car(car, car::Command::Unplug);
        self.set_pilot(charger, Pilot::A);
    }

    /// Tells a charger its pilot state, whatever the cable does.
    pub fn set_pilot(&mut self, charger: Station, state: Pilot) {
        self.tell(charger, Command::Pilot(state));
    }

    /// Gives a charger a command. While its interface is down, no frame passes between it and its modem.
    ///
    /// # Errors
    /// If the charger refuses.
    pub fn command(&mut self, charger: Station, command: Command) -> Result<(), CommandError> {
        let node = &mut self.nodes[charger.0];
        match command {
            Command::Pilot(state) => node.pilot = state,
            Command::InterfaceDown => node.interface_up = false,
            Command::InterfaceUp(address) => (node.interface_up, node.address) = (true, address),
            _ => {}
        }
        if matches!(command, Command::InterfaceUp(_)) && !node.carries_frames() {
            // The charger is told when the carrier returns.
            return Ok(());
        }
        self.pass_command(charger, command)
    }

    pub(super) fn pass_command(&mut self, charger: Station, command: Command) -> Result<(), CommandError> {
        self.record(charger, Happening::Command(command.clone()));
        if let Host::Charger(machine) = &mut self.nodes[charger.0].host {
            machine.handle_command(command, self.now)?;
            self.drain(charger);
        }
        Ok(())
    }

    /// Gives a car a command. Other stations ignore it.
    pub fn command_car(&mut self, car: Station, command: car::Command) {
        if let Host::Car(vehicle) = &mut self.nodes[car.0].host {
            vehicle.car.handle_command(command, self.now);
            self.drain(car);
        }
    }

    /// A charger's snapshot. Other stations have none.
    pub fn status(&self, charger: Station) -> Option<Status> {
        match &self.nodes[charger.0].host {
            Host::Charger(machine) => Some(machine.status()),
            _ => None,
        }
    }

    /// Ends a host's software. Its modem works on.
    pub(crate) fn stop_host(&mut self, station: Station) {
        let node = &mut self.nodes[station.0];
        (node.host, node.wake_at) = (Host::Caller, None);
    }

    /// For news of the pilot and the interface, which a charger cannot refuse.
    pub(crate) fn tell(&mut self, charger: Station, news: Command) {
        let _ = self.command(charger, news);
    }

    pub(super) fn reach_host(&mut self, station: Station, frame: Bytes) {
        let node = &mut self.nodes[station.0];
        if !node.carries_frames() {
            return;
        }
        match &mut node.host {
            Host::Caller => {}
            Host::Charger(machine) => machine.handle_frame(&frame, self.now),
            Host::Car(vehicle) => vehicle.car.handle_frame(&frame, self.now),
        }
        self.record(station, Happening::Received(frame));
        self.drain(station);
    }

    pub(super) fn wake_hosts(&mut self) {
        for station in (0..self.nodes.len()).map(Station) {
            let node = &mut self.nodes[station.0];
            match &mut node.host {
                _ if node.wake_at.is_none_or(|time| time > self.now) => continue,
                Host::Caller => {}
                Host::Charger(machine) => machine.handle_timeout(self.now),
                Host::Car(vehicle) => vehicle.car.handle_timeout(self.now),
            }
            self.drain(station);
            if let Some(time) = self.nodes[station.0].wake_at.as_mut().filter(|time| **time <= self.now) {
                *time = self.now + SHORTEST_SLEEP;
            }
        }
    }

    pub(super) fn end_ef_step(&mut self, charger: Station) {
        let node = &self.nodes[charger.0];
        if let (Pilot::F, Some(car)) = (node.pilot, node.partner) {
            self.set_pilot(charger, Pilot::B);
            self.command_car(car, car::Command::Restart);
        }
    }

    /// Takes from a host all that it has to say.
    fn drain(&mut self, station: Station) {
        // The host steps out of its node meanwhile, since what it says changes the rest of the simulation.
        let mut host = std::mem::replace(&mut self.nodes[station.0].host, Host::Caller);
        let mut consequences = Vec::new();
        self.nodes[station.0].wake_at = match &mut host {
            Host::Caller => None,
            Host::Charger(machine) => {
                while let Some(frame) = machine.poll_transmit() {
                    self.leave_host(station, frame.into());
                }
                consequences.extend(std::iter::from_fn(|| machine.poll_event()).map(Happening::Charger));
                machine.poll_timeout()
            }
            Host::Car(vehicle) => {
                self.send_with_habits(station, vehicle);
                consequences.extend(std::iter::from_fn(|| vehicle.car.poll_event()).map(Happening::Car));
                vehicle.car.poll_timeout()
            }
        };
        self.nodes[station.0].host = host;
        consequences.into_iter().for_each(|event| self.follow(station, event));
    }

    fn send_with_habits(&mut self, station: Station, Vehicle { car, model }: &mut Vehicle) {
        self.nodes[station.0].address = car.address();
        while let Some(frame) = car.poll_transmit() {
            for (delay, frame) in
                habits::apply(&model.habits, frame, model.config.timing.sound_gap, &mut self.dice)
            {
                self.send(station, delay, frame);
            }
        }
    }

    /// Records an event, and plays the part of the charger's board.
    fn follow(&mut self, station: Station, event: Happening) {
        let toggle = if let Happening::Car(car::Event::Pilot(state)) = event { Some(state) } else { None };
        let wants_ef_step = matches!(event, Happening::Charger(Event::EfStepRequested));
        self.record(station, event);
        let Some(partner) = self.nodes[station.0].partner else { return };
        if let Some(state) = toggle.filter(|_| self.nodes[partner.0].pilot.is_connected()) {
            self.set_pilot(partner, state);
        } else if wants_ef_step {
            self.set_pilot(station, Pilot::F);
            self.command_car(partner, car::Command::Sleep);
            self.agenda.add(self.now + T_STEP_EF, station, Action::EndEfStep);
        }
    }
}
