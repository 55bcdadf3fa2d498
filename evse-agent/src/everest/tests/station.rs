//! A charger with two connectors on virtual time: cars, modems, boards, a broker, EVerest and the agent.

use std::time::Duration;

use sim::{CarModel, Happening, ModemConfig, Role, Simulation};
use slac::{Command, Connector, Event, Pilot, car};
use tokio::time::Instant;

use super::scripted::{Mode, ScriptedEvse, Signal, Stage};
use crate::everest::evse::{Evse, Output};
use crate::everest::{Charger, Config};

const STEP: Duration = Duration::from_millis(20);
const TICK: Duration = Duration::from_secs(1);
const CABLE_DB: u8 = 25;
const CROSSTALK_DB: u8 = 45;
/// How long the ISO 15118 stack takes to find that its link has gone.
const V2G_TIME_OUT: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Debug)]
pub(super) struct Setup {
    pub(super) modes: [Mode; 2],
    pub(super) has_manager_api: bool,
    /// Whether a car that loses its link asks again by itself, or waits for the pilot to change.
    pub(super) cars_retry: bool,
    /// More of the `[everest]` section.
    pub(super) settings: &'static str,
}

pub(super) struct Vehicle {
    pub(super) station: sim::Station,
    pub(super) wants_power: bool,
    pub(super) is_linked: bool,
    has_modem: bool,
    /// It neither asks nor notices the pilot.
    is_held: bool,
    draws_power: bool,
    /// Since when its ISO 15118 session has been without a link.
    cut_off: Option<Duration>,
}

pub(super) struct Bay {
    pub(super) modem: sim::Station,
    pub(super) car: Option<Vehicle>,
    pub(super) everest: Option<ScriptedEvse>,
    pub(super) agent: Option<Evse>,
    pub(super) pilot_known: bool,
    pub(super) events: Vec<Event>,
    /// Every address that the agent has published.
    pub(super) names: Vec<String>,
    signal: Signal,
}

pub(super) struct Station {
    pub(super) sim: Simulation,
    pub(super) bays: [Bay; 2],
    pub(super) time: Duration,
    setup: Setup,
    is_connected: bool,
    origin: Instant,
}

impl Station {
    pub(super) fn new(setup: Setup) -> Self {
        let mut sim = Simulation::new(1);
        let bays = [(); 2].map(|()| Bay {
            modem: sim.add_station(ModemConfig::new(Role::Charger)),
            car: None,
            everest: None,
            agent: None,
            pilot_known: false,
            events: Vec::new(),
            names: Vec::new(),
            signal: Signal::X1,
        });
        let mut station =
            Self { sim, bays, time: Duration::ZERO, setup, is_connected: true, origin: Instant::now() };
        station.start_agent();
        station.start_everest();
        station.run_for(Duration::from_secs(3));
        station
    }

    pub(super) fn start_agent(&mut self) {
        let mut text = format!("{}\n", self.setup.settings);
        for number in 0..2 {
            text +=
                &format!("[connector.{number}]\nslac = 'slac{number}'\nevse_manager = 'manager{number}'\n");
        }
        let config: Config = toml::from_str(&text).unwrap();
        let mut slac = slac::Config::default();
        config.preset(&mut slac);
        let charger =
            Charger { connectors: vec![("0", &slac), ("1", &slac)], takes_pilot: true, is_managed: false };
        for (bay, setup) in self.bays.iter_mut().zip(config.evses(&charger).unwrap()) {
            let connector =
                Connector::new(slac.clone(), self.sim.address(bay.modem), self.sim.rng(), self.sim.now());
            self.sim.install_charger(bay.modem, connector.unwrap());
            bay.agent.insert(Evse::new(setup)).connect();
            bay.pilot_known = false;
        }
    }

    pub(super) fn stop_agent(&mut self) {
        for bay in &mut self.bays {
            bay.agent = None;
            self.sim.set_pilot(bay.modem, Pilot::A);
        }
    }

    pub(super) fn start_everest(&mut self) {
        for (number, bay) in self.bays.iter_mut().enumerate() {
            bay.everest = Some(ScriptedEvse::start(
                self.setup.modes[number],
                number,
                self.setup.has_manager_api,
                self.time,
            ));
        }
    }

    pub(super) fn stop_everest(&mut self) {
        self.bays.iter_mut().for_each(|bay| bay.everest = None);
    }

    pub(super) fn disconnect(&mut self) {
        self.is_connected = false;
        let now = self.origin + self.time;
        self.bays.iter_mut().flat_map(|bay| &mut bay.agent).for_each(|agent| agent.disconnect(now));
    }

    pub(super) fn connect(&mut self) {
        self.is_connected = true;
        self.bays.iter_mut().flat_map(|bay| &mut bay.agent).for_each(Evse::connect);
    }

    /// The car is silent until it is [released](Self::release).
    pub(super) fn plug(&mut self, number: usize, has_modem: bool) {
        let station = self.sim.add_car(&CarModel::default());
        self.sim.couple(station, self.bays[number].modem, CABLE_DB);
        self.bays[number].car = Some(Vehicle {
            station,
            wants_power: false,
            is_linked: false,
            has_modem,
            is_held: true,
            draws_power: false,
            cut_off: None,
        });
    }

    pub(super) fn release(&mut self, number: usize) {
        if let Some(car) = self.bays[number].car.as_mut().filter(|car| car.is_held && car.has_modem) {
            car.is_held = false;
            self.sim.command_car(car.station, car::Command::Plug);
        }
    }

    pub(super) fn unplug(&mut self, number: usize) {
        if let Some(car) = self.bays[number].car.take() {
            self.send_away(number, car.station);
        }
    }

    /// A car at a neighbour's charger that is out of order. It asks until it is sent away.
    pub(super) fn add_stranger(&mut self, number: usize) -> sim::Station {
        let mut model = CarModel::default();
        model.config.timing.rest = Some(Duration::from_millis(500));
        let stranger = self.sim.add_car(&model);
        self.sim.couple(stranger, self.bays[number].modem, CROSSTALK_DB);
        self.sim.command_car(stranger, car::Command::Plug);
        stranger
    }

    pub(super) fn send_away(&mut self, number: usize, car: sim::Station) {
        self.sim.decouple(car, self.bays[number].modem);
        self.sim.command_car(car, car::Command::Unplug);
    }

    pub(super) fn name(&self, car: sim::Station) -> String {
        self.sim.address(car).to_string().to_uppercase()
    }

    pub(super) fn status(&self, number: usize) -> slac::Status {
        self.sim.status(self.bays[number].modem).unwrap()
    }

    pub(super) fn everest(&mut self, number: usize) -> &mut ScriptedEvse {
        self.bays[number].everest.as_mut().unwrap()
    }

    pub(super) fn run_for(&mut self, span: Duration) {
        self.run_until(span, |_| false);
    }

    pub(super) fn run_until(&mut self, patience: Duration, is_done: impl Fn(&Self) -> bool) -> bool {
        let end = self.time + patience;
        while !is_done(self) && self.time < end {
            self.step();
        }
        is_done(self)
    }

    fn step(&mut self) {
        self.time += STEP;
        self.run_powerline();
        let time = self.time;
        let published: Vec<_> =
            self.bays.iter_mut().flat_map(|bay| &mut bay.everest).flat_map(|it| it.run_to(time)).collect();
        let now = self.origin + time;
        for number in 0..2 {
            for (topic, payload) in &published {
                if self.is_connected {
                    self.tell_agent(number, |agent| {
                        agent.handle_message(topic, payload.to_string().as_bytes(), now).unwrap()
                    });
                    self.run_powerline();
                }
            }
            if time.as_millis().is_multiple_of(TICK.as_millis()) {
                let status = self.status(number);
                self.tell_agent(number, |agent| agent.tick(&status, now));
            }
            if self.bays[number]
                .agent
                .as_ref()
                .and_then(Evse::deadline)
                .is_some_and(|deadline| deadline <= now)
            {
                self.tell_agent(number, |agent| agent.handle_timeout(now));
            }
            self.run_board(number);
        }
    }

    fn run_powerline(&mut self) {
        let now = self.origin + self.time;
        while let Some(record) = self.sim.step(slac::Instant::ZERO + self.time) {
            for number in 0..2 {
                let bay = &mut self.bays[number];
                let car = bay.car.as_mut().filter(|car| car.station == record.station);
                match (&record.what, car) {
                    (Happening::Charger(event), _) if record.station == bay.modem => {
                        bay.events.push(event.clone());
                        self.tell_agent(number, |agent| agent.handle_event(event, now));
                    }
                    (Happening::Car(car::Event::LinkUp), Some(car)) => car.is_linked = true,
                    (Happening::Car(car::Event::LinkDown), Some(car)) => {
                        car.is_linked = false;
                        if !self.setup.cars_retry {
                            self.sim.command_car(car.station, car::Command::Sleep);
                        }
                    }
                    _ => {}
                }
            }
        }
    }

    fn tell_agent(&mut self, number: usize, news: impl FnOnce(&mut Evse)) {
        let bay = &mut self.bays[number];
        let Some(agent) = &mut bay.agent else { return };
        news(agent);
        for output in agent.take_outputs(self.origin + self.time) {
            match output {
                Output::Publish(topic, payload) => {
                    bay.names.extend(
                        payload.as_str().filter(|_| topic.ends_with("ev_mac_address")).map(String::from),
                    );
                    bay.everest.iter_mut().for_each(|everest| everest.receive(&topic, &payload));
                }
                Output::Command(command) => {
                    bay.pilot_known |= matches!(command, Command::Pilot(_));
                    // A pause is refused when the match has just ended.
                    let _ = self.sim.command(bay.modem, command);
                }
                Output::ForgetPilot => {
                    bay.pilot_known = false;
                    self.sim.set_pilot(bay.modem, Pilot::A);
                }
                _ => {}
            }
        }
    }

    /// Plays the pilot's wire, the car's switch and the ISO 15118 stack.
    fn run_board(&mut self, number: usize) {
        let bay = &mut self.bays[number];
        let signal = bay.everest.as_ref().map_or(Signal::X1, |everest| everest.signal);
        let before = std::mem::replace(&mut bay.signal, signal);
        if let Some(car) = bay.car.as_mut().filter(|car| !car.is_held) {
            match (before, signal) {
                (_, Signal::F) => self.sim.command_car(car.station, car::Command::Sleep),
                (Signal::F, _) => self.sim.command_car(car.station, car::Command::Restart),
                _ => {}
            }
        }
        let Some(everest) = &mut bay.everest else { return };
        if let Some(car) = &mut bay.car {
            let has_session = car.is_linked && everest.link_ready && car.cut_off.is_none();
            if car.wants_power && has_session {
                everest.finish_v2g_setup();
            }
            if signal == Signal::FivePercent && car.draws_power && !has_session {
                car.cut_off = Some(self.time);
            }
            if car.cut_off.take_if(|since| *since + V2G_TIME_OUT <= self.time).is_some() {
                everest.fail_link();
            }
            let may_draw = match signal {
                Signal::Nominal => true,
                Signal::FivePercent => {
                    has_session && matches!(everest.stage, Stage::PrepareCharging | Stage::Charging)
                }
                Signal::X1 | Signal::F => false,
            };
            // A paused car wakes the charger with B-C-B.
            let toggles = signal == Signal::X1
                && everest.stage == Stage::Paused
                && !car.draws_power
                && car.cut_off.is_none();
            car.draws_power = car.wants_power && (may_draw || toggles);
        }
        everest.see_pilot(match &bay.car {
            _ if signal == Signal::F => Pilot::F,
            None => Pilot::A,
            Some(car) if car.draws_power => Pilot::C,
            Some(_) => Pilot::B,
        });
    }
}
