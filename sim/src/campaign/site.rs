//! Two chargers side by side, and the course of one plug-in: arrival, storm, calm and departure.

use std::time::Duration;

use mme::Bytes;
use slac::car::{self, Car};
use slac::timing::T_STEP_EF;
use slac::{
    Command, Config, Connector, Event, Instant, KeyResult, ModemKind, Pilot, Profile, ResetPolicy, State,
    Vlan,
};

use super::louder_car::LONGEST_WAIT;
use super::oracle::{Ledger, Oracle, SETTLING, require};
use super::security::Security;
use super::{Rule, Tally};
use crate::dice::Dice;
use crate::{
    CarModel, Habit, Happening, Impairments, ModemConfig, ModemFault, ModemModel, Record, Role, Simulation,
    Station,
};

/// The 12 s wait for a link that never forms, then an E/F step or a restart of the modem.
const READY_WITHIN: Duration = Duration::from_secs(20);
/// How long the layer above waits for a car after `link_unknown`, before it reports an error.
const UPPER_LAYER_PATIENCE: Duration = Duration::from_secs(18);
/// Sounding, validation and the 12 s in which the link may form. The car's own timers end it sooner.
const ONE_ATTEMPT: Duration = Duration::from_secs(20);
const RECOVERY_WITHIN: Duration = Duration::from_secs(120);
/// The longest that a frame or a request is under way in a storm.
pub(super) const LONGEST_DELAY: Duration = Duration::from_millis(900);
const TRAVEL_TIME: Duration = Duration::from_millis(2);
const GLANCE: Duration = Duration::from_millis(100);
const SHORTEST_VACANCY: Duration = Duration::from_millis(100);
pub(super) const CARRIERS: usize = 917;

type Install<'a> = &'a dyn Fn(&mut Simulation, Station, Connector);

/// A charger, and the station of whatever car comes to it.
#[derive(Clone, Copy)]
pub(super) struct Bay {
    pub(super) charger: Station,
    pub(super) car: Station,
}

#[derive(PartialEq, Eq)]
enum Attempt {
    Linked,
    /// The modem has lost each key before naming its network, and so looks like one that never names it.
    FailedOnHiddenLoss,
    Failed,
}

pub(super) struct Site<'a> {
    pub(super) sim: Simulation,
    pub(super) dice: Dice,
    pub(super) tally: Tally,
    pub(super) ours: Bay,
    pub(super) neighbours: Bay,
    pub(super) stranger: Station,
    pub(super) occupied: bool,
    pub(super) interface_down: bool,
    /// The storms harm neither the modem nor the way to it.
    pub(super) spares_the_modem: bool,
    /// When the charger last said that its modem does not tell the link.
    link_unknown_since: Option<Instant>,
    pub(super) last_car_frame: Bytes,
    /// Until when a loud stranger may keep our car from its key, or a faint one may still be given it.
    pub(super) contested_until: Instant,
    car_has_failed: bool,
    /// Our car has a habit that the profile forbids.
    may_refuse_car: bool,
    config: Config,
    sets_key_result: bool,
    oracles: [Oracle; 2],
    ledger: Ledger,
    security: &'a mut dyn Security,
    install: Install<'a>,
    trace: &'a mut dyn FnMut(&Record),
}

impl<'a> Site<'a> {
    pub(super) fn new(
        seed: u64,
        security: &'a mut dyn Security,
        install: Install<'a>,
        trace: &'a mut dyn FnMut(&Record),
    ) -> Self {
        let mut dice = Dice::new(seed);
        let mut sim = Simulation::new(dice.roll());
        let models = Vec::from_iter(ModemModel::all());
        let (round, turn) = (seed / models.len() as u64, seed % models.len() as u64);
        let [ours, neighbours] = [models[turn as usize], dice.pick(&models)].map(|model| Bay {
            charger: sim.add_station(vary(model, &mut dice)),
            car: sim.add_station(ModemConfig::new(Role::Car)),
        });
        let mut site = Self {
            stranger: sim.add_station(ModemConfig::new(Role::Car)),
            config: draw_config(&mut dice),
            sets_key_result: dice.chance(0.5),
            oracles: [ours, neighbours].map(|bay| Oracle::new(bay.charger)),
            sim,
            dice,
            tally: Tally::default(),
            ours,
            neighbours,
            occupied: false,
            interface_down: false,
            spares_the_modem: round % 3 == 2,
            link_unknown_since: None,
            last_car_frame: Bytes::new(),
            contested_until: Instant::ZERO,
            car_has_failed: false,
            may_refuse_car: false,
            ledger: Ledger::new(),
            security,
            install,
            trace,
        };
        site.oracles[0].meddling.is_excused = !site.spares_the_modem;
        for oracle in &mut site.oracles {
            oracle.meddling.resets_after_each_key = site.config.modem.reset == ResetPolicy::AfterEachKey;
        }
        if !site.spares_the_modem && site.dice.chance(0.3) {
            site.sim.break_modem(ours.charger, ModemFault::Restart(site.dice.up_to(Duration::from_secs(8))));
        }
        site.start_software(ours.charger);
        site.start_software(neighbours.charger);
        site
    }

    pub(super) fn host_a_car(&mut self) -> Result<(), Rule> {
        self.tally.plug_ins += 1;
        self.storm(0..=2)?;
        self.arrive(self.ours);
        self.occupied = true;
        self.storm(1..=8)?;
        if !self.dice.chance(0.1) {
            self.calm();
            if !self.may_refuse_car {
                self.recover()?;
            }
        }
        self.sim.unplug(self.ours.car);
        self.occupied = false;
        self.pass(SHORTEST_VACANCY)
    }

    /// Lets time pass under the oracles' eyes.
    pub(super) fn pass(&mut self, span: Duration) -> Result<(), Rule> {
        let limit = self.sim.now() + span;
        while let Some(record) = self.sim.step(limit) {
            (self.trace)(&record);
            if let Some(oracle) = self.oracles.iter_mut().find(|oracle| oracle.charger == record.station) {
                self.tally.frames += u64::from(record.frame().is_some());
                if let Happening::Charger(Event::KeyHeld { .. }) = record.what {
                    self.contested_until = self.contested_until.max(record.time + LONGEST_WAIT);
                }
                match record.what {
                    _ if record.station != self.ours.charger => {}
                    Happening::Charger(Event::LinkUnknown(_)) => self.link_unknown_since = Some(record.time),
                    Happening::Charger(Event::StateChanged(_)) => self.link_unknown_since = None,
                    _ => {}
                }
                let record = self.security.reveal(record)?;
                self.tally.keys += u64::from(oracle.judge(&record, &self.sim, &mut self.ledger)?);
            } else if record.station == self.ours.car {
                match record.what {
                    Happening::Sent(frame) => self.last_car_frame = frame,
                    Happening::Car(car::Event::Failed(_)) => self.car_has_failed = true,
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Where success is 0, either result counts by default, so a new connector cannot tell that its first key
    /// was refused.
    pub(super) fn is_blind_to_refusals(&self) -> bool {
        !self.sim.modem(self.ours.charger).confirms_with_one() && !self.sets_key_result
    }

    pub(super) fn start_software(&mut self, charger: Station) {
        self.oracles[0].has_named_network = false;
        let mut config = self.config.clone();
        if self.sets_key_result && !self.sim.modem(charger).confirms_with_one() {
            config.modem.key_result = KeyResult::Zero;
        }
        let connector = Connector::new(config, self.sim.address(charger), self.sim.rng(), self.sim.now());
        let connector = connector.expect("the campaign's settings are in range");
        (self.install)(&mut self.sim, charger, self.security.equip_charger(connector, &mut self.dice));
    }

    pub(super) fn arrive(&mut self, bay: Bay) {
        self.sim.unplug(bay.car);
        let model = draw_car(&mut self.dice);
        if bay.car == self.ours.car {
            self.may_refuse_car =
                self.config.profile != Profile::Tolerant && model.habits.contains(&Habit::FilledIdentifier);
        }
        let car = Car::new(model.config.clone(), self.sim.address(bay.car), self.sim.rng());
        self.sim.install_car(bay.car, self.security.equip_car(car, &mut self.dice), &model);
        self.sim.plug(bay.car, bay.charger, self.dice.within(8..=47));
    }

    pub(super) fn restore_interface(&mut self) {
        if std::mem::take(&mut self.interface_down) {
            self.sim.tell(self.ours.charger, Command::InterfaceUp(self.sim.address(self.ours.charger)));
        }
    }

    /// Ends all that comes from outside. What ails the modem stays.
    fn calm(&mut self) {
        let Bay { charger, car } = self.ours;
        self.sim.impair_line(Impairments::default());
        self.sim.impair_host_link(charger, Impairments::default());
        self.sim.break_modem(charger, ModemFault::Slow(Duration::ZERO));
        self.sim.unplug(self.neighbours.car);
        self.sim.decouple(charger, self.neighbours.car);
        self.sim.decouple(charger, self.stranger);
        self.sim.decouple(car, self.neighbours.charger);
        self.restore_interface();
        if self.sim.status(charger).is_some_and(|status| status.state == State::Paused) {
            self.sim.tell(charger, Command::Resume);
        }
    }

    fn recover(&mut self) -> Result<(), Rule> {
        let calm_since = self.sim.now();
        if self.config.profile == Profile::Strict {
            self.renew_attempts()?;
            self.match_at_the_next_attempt()?;
        } else if self.dice.chance(0.5) {
            self.match_at_the_next_attempt()?;
        } else {
            require(self.wait_for(RECOVERY_WITHIN, Self::is_linked)?, Rule::RecoversByItself)?;
        }
        self.tally.recoveries += 1;
        self.tally.slowest_recovery = self.tally.slowest_recovery.max(self.sim.now() - calm_since);
        Ok(())
    }

    /// A strict charger may have given up on the car, until an E/F step.
    fn renew_attempts(&mut self) -> Result<(), Rule> {
        self.sim.command_car(self.ours.car, car::Command::Sleep);
        self.sim.set_pilot(self.ours.charger, Pilot::F);
        self.pass(T_STEP_EF)?;
        self.sim.set_pilot(self.ours.charger, Pilot::B);
        Ok(())
    }

    fn match_at_the_next_attempt(&mut self) -> Result<(), Rule> {
        let mut attempt = self.try_once()?;
        if attempt == Attempt::FailedOnHiddenLoss {
            attempt = self.try_once()?;
        }
        require(attempt == Attempt::Linked, Rule::NextAttemptMatches)
    }

    fn try_once(&mut self) -> Result<Attempt, Rule> {
        let Bay { charger, car } = self.ours;
        self.sim.heal_modem(charger);
        self.sim.heal_modem(car);
        let ready_by = self.sim.now() + READY_WITHIN + SETTLING;
        // The charger must still say that it is ready when the request reaches it.
        loop {
            self.sim.command_car(car, car::Command::Sleep);
            self.pass(LONGEST_DELAY)?;
            self.pass(self.contested_until - self.sim.now())?;
            let is_ready =
                self.wait_for(ready_by - self.sim.now(), |site| site.is_ready() || site.is_linked())?;
            require(is_ready && self.sim.now() <= ready_by, Rule::NextAttemptMatches)?;
            // The end of an E/F step has woken the car, which has matched.
            if self.is_linked() {
                return Ok(Attempt::Linked);
            }
            self.car_has_failed = false;
            self.sim.command_car(car, car::Command::Restart);
            self.pass(TRAVEL_TIME)?;
            if self.is_ready() {
                break;
            }
        }
        let may_never_name_network =
            self.sim.modem(charger).key().is_none() && !self.oracles[0].has_named_network;
        self.wait_for(ONE_ATTEMPT, |site| site.car_has_failed || site.is_linked())?;
        Ok(if self.is_linked() && !self.car_has_failed {
            Attempt::Linked
        } else if may_never_name_network {
            Attempt::FailedOnHiddenLoss
        } else {
            Attempt::Failed
        })
    }

    fn wait_for(&mut self, patience: Duration, done: impl Fn(&Self) -> bool) -> Result<bool, Rule> {
        let limit = self.sim.now() + patience;
        while !done(self) && self.sim.now() < limit {
            self.pass(GLANCE)?;
            self.play_the_layer_above();
        }
        Ok(done(self))
    }

    /// Where the modem does not tell the link, only the layer above notices that no car speaks.
    fn play_the_layer_above(&mut self) {
        let Bay { charger, car } = self.ours;
        let is_overdue =
            self.link_unknown_since.is_some_and(|since| self.sim.now() - since >= UPPER_LAYER_PATIENCE);
        if is_overdue && !self.sim.is_linked(car, charger) {
            self.link_unknown_since = None;
            self.sim.tell(charger, Command::Error);
        }
    }

    /// No charger can serve a car through a modem that is restarting, or that lost its key while it settled.
    fn is_ready(&self) -> bool {
        let (modem, now) = (self.sim.modem(self.ours.charger), self.sim.now());
        let hides_loss = modem.key().is_none() && now < self.oracles[0].settling_until;
        let is_steady = modem.restart_due.is_none()
            && now >= modem.booted_at() + modem.config.settle_time
            && modem.is_on_the_line(now)
            && self.sim.has_carrier(self.ours.charger);
        is_steady
            && !hides_loss
            && self.sim.status(self.ours.charger).is_some_and(|status| {
                status.key_loaded && status.pilot == Pilot::B && !status.state.is_matched()
            })
    }

    /// The modems are in one network, and the charger knows with whom.
    fn is_linked(&self) -> bool {
        let Bay { charger, car } = self.ours;
        let tells_link = self.sim.modem(charger).config.kind != ModemKind::Vertexcom;
        self.sim.is_linked(car, charger)
            && self.sim.status(charger).is_some_and(|status| {
                status.state == if tells_link { State::Linked } else { State::Matched }
                    && status.run.is_some_and(|run| run.pev_mac == self.sim.address(car))
            })
    }
}

/// The times that are recorded stay as they are.
fn vary(model: ModemModel, dice: &mut Dice) -> ModemConfig {
    let mut modem = model.config;
    modem.vendor_profiles = modem.kind == ModemKind::Qualcomm && dice.chance(0.3);
    if modem.restart_after_key.is_none() {
        modem.boot_time = Duration::from_millis(200) + dice.up_to(Duration::from_secs(3));
    }
    modem.join_time = dice.up_to(Duration::from_secs(1));
    modem
}

fn draw_config(dice: &mut Dice) -> Config {
    let mut config = Config::default();
    config.profile = match dice.within(0..=9) {
        0 => Profile::Strict,
        1..=3 => Profile::Certified,
        _ => Profile::Tolerant,
    };
    config.link.ef_step_on_loss = dice.chance(0.1);
    config.restart_while_linked = dice.chance(0.2);
    config.amplitude_map = dice.chance(0.05).then(|| vec![1; CARRIERS]);
    config.vlan = dice.chance(0.1).then_some(Vlan { id: 7, priority: 5 });
    if dice.chance(0.1) {
        config.report_delay = dice.up_to(Duration::from_millis(200));
    }
    if dice.chance(0.1) {
        config.modem.reset = ResetPolicy::AfterEachKey;
    }
    config
}

fn draw_car(dice: &mut Dice) -> CarModel {
    let mut model = CarModel::draw(dice);
    model.config.always_validate = dice.chance(0.1);
    model.config.amplitude_map = dice.chance(0.05).then(|| vec![2; CARRIERS]);
    model.config.timing.rest = Some(dice.up_to(Duration::from_secs(5)));
    model
}
