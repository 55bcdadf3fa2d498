//! One charger's cable, and the driver who plugs a car in and out of it.

use std::io;
use std::time::Duration;

use sim::{CarModel, Happening, ModemConfig, ModemFault, Record, Role, Simulation, Station};
use slac::car::{self, Car};
use slac::{Instant, Pilot};

use super::Args;
use super::ef_steps::Signal;
use super::output::Output;
use super::wires::{Outside, Wires};
use crate::Failure;

/// Before each plug-in: time for a charger to start, or to see that the last car has gone.
const VACANCY: Duration = Duration::from_millis(500);
/// From the link to state C: the time of the talks above SLAC, much shortened.
const NEGOTIATION: Duration = Duration::from_millis(300);
const T_STEP_EF: Duration = Duration::from_secs(4);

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
    /// The pilot as the cable has it.
    pilot: Pilot,
    charge_at: Option<Instant>,
    release_at: Option<Instant>,
    /// The modem's faults that are still to come.
    faults: Vec<(Duration, ModemFault)>,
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
        Ok(Self {
            index,
            charger,
            car,
            model,
            plug_ins: 0,
            links: 0,
            phase: Phase::Vacant,
            due,
            pilot: Pilot::A,
            charge_at: None,
            release_at: None,
            faults: args.line.faults.clone(),
        })
    }

    pub(super) fn holds(&self, station: Station) -> bool {
        [self.charger, self.car].contains(&station)
    }

    pub(super) fn is_done(&self) -> bool {
        self.phase == Phase::Done
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let faults = self.faults.iter().map(|(at, _)| Instant::ZERO + *at);
        [self.due, self.charge_at, self.release_at].into_iter().flatten().chain(faults).min()
    }

    /// Passes on to the car what the charger does to the pilot.
    pub(super) fn take_signal(&mut self, signal: Signal, sim: &mut Simulation) {
        let is_held = matches!(self.pilot, Pilot::E | Pilot::F);
        self.release_at = (signal == Signal::Step).then(|| sim.now() + T_STEP_EF);
        let (state, command) = match signal {
            _ if self.pilot == Pilot::A => return,
            Signal::Hold(state) => (state, car::Command::Sleep),
            Signal::Step => (Pilot::F, car::Command::Sleep),
            Signal::Release if is_held => (Pilot::B, car::Command::Restart),
            Signal::Release => return,
        };
        self.set_pilot(state, sim);
        sim.command_car(self.car, command);
    }

    fn set_pilot(&mut self, state: Pilot, sim: &mut Simulation) {
        if std::mem::replace(&mut self.pilot, state) != state {
            sim.set_pilot(self.charger, state);
        }
    }

    /// Does what is due besides plugging.
    fn act(&mut self, sim: &mut Simulation) {
        let now = sim.now();
        for (_, fault) in self.faults.extract_if(.., |(at, _)| Instant::ZERO + *at <= now) {
            sim.break_modem(self.charger, fault);
        }
        if self.release_at.take_if(|at| *at <= now).is_some() {
            self.take_signal(Signal::Release, sim);
        }
        if self.charge_at.take_if(|at| *at <= now).is_some() && self.pilot == Pilot::B {
            self.set_pilot(Pilot::C, sim);
        }
    }

    pub(super) fn follow(&mut self, record: &Record, args: &Args, sim: &mut Simulation) {
        match record.what {
            Happening::Car(car::Event::LinkUp) if args.charge => {
                self.charge_at = Some(record.time + NEGOTIATION)
            }
            Happening::Car(car::Event::LinkDown) => self.stop_charging(sim),
            _ => {}
        }
        if self.phase == Phase::Waiting && record.what == Happening::Car(car::Event::LinkUp) {
            self.links += 1;
            (self.phase, self.due) = (Phase::Linked, args.plug_ins.map(|_| record.time + args.stay));
        }
    }

    fn stop_charging(&mut self, sim: &mut Simulation) {
        self.charge_at = None;
        if self.pilot == Pilot::C {
            self.set_pilot(Pilot::B, sim);
        }
    }

    /// Plugs or unplugs, if that is due.
    pub(super) fn drive(&mut self, sim: &mut Simulation, args: &Args, output: &Output<'_>) -> io::Result<()> {
        self.act(sim);
        let now = sim.now();
        if self.due.take_if(|due| *due <= now).is_none() {
            return Ok(());
        }
        if self.phase == Phase::Vacant {
            sim.plug(self.car, self.charger, args.line.attenuation.unwrap_or(self.model.attenuation_db));
            self.pilot = Pilot::B;
            self.plug_ins = self.plug_ins.saturating_add(1);
            (self.phase, self.due) = (Phase::Waiting, args.plug_ins.map(|_| now + args.patience));
            return Ok(());
        }
        if self.phase == Phase::Waiting {
            output.no_link(self)?;
        }
        self.stop_charging(sim);
        sim.unplug(self.car);
        self.pilot = Pilot::A;
        (self.phase, self.due) = match args.plug_ins {
            Some(wanted) if self.plug_ins >= wanted => (Phase::Done, None),
            _ => (Phase::Vacant, Some(now + VACANCY)),
        };
        Ok(())
    }
}
