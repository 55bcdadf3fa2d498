//! One charger's cable, and the driver who plugs a car in and out of it.

use std::io;
use std::time::Duration;

use sim::{CarModel, Happening, ModemConfig, Record, Role, Simulation, Station};
use slac::Instant;
use slac::car::{self, Car};

use super::Args;
use super::output::Output;
use super::wires::{Outside, Wires};
use crate::Failure;

/// Before each plug-in: time for a charger to start, or to see that the last car has gone.
const VACANCY: Duration = Duration::from_millis(500);

pub(super) struct Bay {
    pub(super) index: usize,
    pub(super) charger: Station,
    pub(super) car: Station,
    pub(super) model: CarModel,
    pub(super) plug_ins: u32,
    /// Plug-ins in which the car had a link.
    pub(super) links: u32,
    phase: Phase,
    due: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Vacant,
    Waiting,
    Linked,
    Done,
}

impl Bay {
    pub(super) fn new(
        index: usize,
        args: &Args,
        sim: &mut Simulation,
        wires: &mut Wires,
    ) -> Result<Self, Failure> {
        let (interface, mut model) = (&args.ends[index].interface, args.model(index));
        let charger = sim.add_station(args.line.chargers_modem());
        let car = sim.add_station(ModemConfig::new(Role::Car));
        if args.car_only {
            // A real interface hears only its own address, and a real modem gets keys that nobody can guess.
            let address = wires.attach(interface, Outside::Modem, car, sim)?;
            model.habits.retain(|habit| *habit != sim::Habit::RandomAddress);
            sim.install_car(
                car,
                args.equip(Car::new(model.config.clone(), address, crate::key_generator()?))?,
                &model,
            );
        } else {
            wires.attach(interface, Outside::Host, charger, sim)?;
            if let Some(interface) = args.car_interfaces.get(index) {
                wires.attach(interface, Outside::Host, car, sim)?;
            } else {
                let machine = Car::new(model.config.clone(), sim.address(car), sim.rng());
                sim.install_car(car, args.equip(machine)?, &model);
            }
        }
        let due = Some(sim.now() + VACANCY);
        Ok(Self { index, charger, car, model, plug_ins: 0, links: 0, phase: Phase::Vacant, due })
    }

    pub(super) fn holds(&self, station: Station) -> bool {
        [self.charger, self.car].contains(&station)
    }

    pub(super) fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.due
    }

    pub(super) fn follow(&mut self, record: &Record, args: &Args) {
        if self.phase == Phase::Waiting && record.what == Happening::Car(car::Event::LinkUp) {
            self.links += 1;
            (self.phase, self.due) = (Phase::Linked, args.plug_ins.map(|_| record.time + args.stay));
        }
    }

    /// Plugs or unplugs, if that is due.
    pub(super) fn drive(&mut self, sim: &mut Simulation, args: &Args, output: &Output<'_>) -> io::Result<()> {
        let now = sim.now();
        if self.due.take_if(|due| *due <= now).is_none() {
            return Ok(());
        }
        if self.phase == Phase::Vacant {
            sim.plug(self.car, self.charger, args.line.attenuation.unwrap_or(self.model.attenuation_db));
            self.plug_ins = self.plug_ins.saturating_add(1);
            (self.phase, self.due) = (Phase::Waiting, args.plug_ins.map(|_| now + args.patience));
            return Ok(());
        }
        if self.phase == Phase::Waiting {
            output.no_link(self)?;
        }
        sim.unplug(self.car);
        (self.phase, self.due) = match args.plug_ins {
            Some(wanted) if self.plug_ins >= wanted => (Phase::Done, None),
            _ => (Phase::Vacant, Some(now + VACANCY)),
        };
        Ok(())
    }
}
