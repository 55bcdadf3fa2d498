//! The connector with each modem model, in the situations in which a real board might lose a match.

use mme::{Header, MmType};
use sim::{CarModel, Happening, ModemFault, ModemModel, Record, Simulation, Station, Storage};
use slac::{Config, Event, ModemKind, Profile, ResetPolicy};

use crate::millis;

struct Board {
    sim: Simulation,
    charger: Station,
    car: Station,
    model: ModemModel,
    records: Vec<Record>,
}

impl Board {
    fn new(model: ModemModel, configure: impl Fn(&mut Config)) -> Self {
        let (mut sim, mut config, mut car) = (Simulation::new(1), Config::default(), CarModel::default());
        configure(&mut config);
        car.config.timing.rest = Some(millis(1000));
        let charger = sim.add_charger_with(config, model.config).expect("settings in range");
        Self { car: sim.add_car(&car), sim, charger, model, records: Vec::new() }
    }

    fn wait(&mut self, span_ms: u64) {
        let charger = self.charger;
        self.records.extend(self.sim.run_for(millis(span_ms)).into_iter().filter(|it| it.station == charger));
    }

    /// Plugs the car in, and requires a link in this time.
    #[track_caller]
    fn charge(&mut self, span_ms: u64) {
        self.sim.plug(self.car, self.charger, 25);
        self.wait(span_ms);
        let is_matched = self.sim.status(self.charger).expect("a charger").state.is_matched();
        assert!(
            is_matched && self.sim.is_linked(self.car, self.charger),
            "{}: {:?}",
            self.model.name,
            self.events()
        );
    }

    fn events(&self) -> Vec<&Event> {
        self.records
            .iter()
            .filter_map(|it| if let Happening::Charger(event) = &it.what { Some(event) } else { None })
            .collect()
    }

    fn seen(&self, name: &str) -> usize {
        self.events().iter().filter(|event| event.name() == name).count()
    }

    fn keys_taken(&self) -> usize {
        self.records.iter().filter(|record| matches!(record.what, Happening::KeyLoaded(_))).count()
    }

    fn time_of(&self, name: &str) -> Option<slac::Instant> {
        let is_it =
            |record: &&Record| matches!(&record.what, Happening::Charger(event) if event.name() == name);
        self.records.iter().find(is_it).map(|record| record.time)
    }
}

fn named(name: &str) -> ModemModel {
    ModemModel::named(name).expect("a known model")
}

#[test]
fn a_car_that_comes_at_any_moment_after_a_key_costs_one_key_and_one_match() {
    for (mut model, delay_ms) in
        ModemModel::all().flat_map(|it| [0, 1500, 2900, 3500, 5000, 9900].map(|ms| (it, ms)))
    {
        // Our car waits only a second for a link that has gone. The next test has it give up.
        model.config.boot_time = millis(700);
        let mut board = Board::new(model, |_| {});
        board.wait(delay_ms);
        board.charge(14_000);
        board.sim.unplug(board.car);
        board.wait(100 + delay_ms);
        board.charge(14_000);
        let counts = ["matched", "link_down", "modem_fault", "modem_reset"].map(|name| board.seen(name));
        let link_downs = usize::from(model.config.kind != ModemKind::Vertexcom);
        assert_eq!(
            (board.keys_taken(), counts),
            (2, [2, link_downs, 0, 0]),
            "{} after {delay_ms} ms",
            model.name
        );
    }
}

#[test]
fn a_car_that_gives_up_during_the_modems_restart_gets_the_same_key_so_that_no_further_restart_follows() {
    for (name, profile) in [("restarting", Profile::Tolerant), ("ethernet-phy", Profile::Strict)] {
        let mut board = Board::new(named(name), |config| config.profile = profile);
        board.charge(20_000);
        assert_eq!(
            (board.keys_taken(), board.seen("matched"), board.seen("modem_fault")),
            (1, 2, 0),
            "{name}"
        );
    }
}

#[test]
fn a_modem_that_refuses_the_key_after_a_short_visit_is_given_time() {
    let mut board = Board::new(named("refusing"), |_| {});
    board.charge(1200);
    board.sim.unplug(board.car);
    board.wait(3000);
    assert!(!board.sim.status(board.charger).unwrap().key_loaded);
    board.charge(8000);
    assert_eq!((board.seen("modem_fault"), board.seen("modem_reset")), (0, 0));
}

#[test]
fn a_reset_after_each_key_is_no_fault_and_a_modem_with_flash_gets_the_key_once() {
    for model in ModemModel::all() {
        let mut board = Board::new(model, |config| config.modem.reset = ResetPolicy::AfterEachKey);
        for _ in 0..3 {
            board.wait(20_000);
            board.charge(3000);
            board.sim.unplug(board.car);
        }
        let shows_its_key =
            model.config.storage == Storage::Flash && model.config.kind != ModemKind::Vertexcom;
        let counts = (board.keys_taken(), board.seen("modem_reset"), board.seen("modem_fault"));
        assert_eq!(counts, (if shows_its_key { 3 } else { 6 }, 3, 0), "{}", model.name);
    }
}

#[test]
fn the_reset_follows_the_key_after_its_delay_and_then_the_chip_is_left_to_boot() {
    let mut board = Board::new(named("flash"), |config| {
        config.modem.reset = ResetPolicy::AfterEachKey;
        config.modem.reset_delay = millis(250);
        config.modem.reset_wait = millis(2000);
    });
    board.wait(5000);
    let sent = Vec::from_iter(board.records.iter().filter_map(|record| match &record.what {
        Happening::Sent(frame) => Some((record.time, Header::parse(frame).ok()?.mmtype)),
        _ => None,
    }));
    let place = |mmtype| sent.iter().position(|&(_, it)| it == mmtype).unwrap();
    let (key, reset) = (place(MmType::SET_KEY_REQ), place(MmType::QCA_RESET_REQ));
    assert_eq!((sent[reset].0 - sent[key].0).as_millis(), 250);
    assert_eq!(sent[reset + 1].0 - sent[reset].0, millis(2000));
}

#[test]
fn a_modem_that_really_fails_recovers_without_a_replug_whenever_that_happens() {
    let faults =
        [ModemFault::Restart(millis(1000)), ModemFault::Hang(millis(20_000)), ModemFault::Bootloader];
    for (model, fault) in ModemModel::all().flat_map(|model| faults.map(|fault| (model, fault))) {
        for delay_ms in [300, 8000, 15_000] {
            let mut board = Board::new(model, |_| {});
            board.wait(delay_ms);
            board.sim.break_modem(board.charger, fault);
            board.charge(45_000);
        }
    }
}

#[test]
fn a_modem_that_is_slower_than_any_recorded_one_is_given_longer_each_time() {
    let mut model = named("settling-old-network");
    model.config.settle_time = millis(16_000);
    let mut board = Board::new(model, |_| {});
    board.wait(40_000);
    board.charge(2000);
    board.sim.unplug(board.car);
    board.wait(120_000);
    board.charge(2000);
    assert_eq!((board.keys_taken(), board.seen("modem_fault")), (4, 0));
}

#[test]
fn the_layer_above_hears_after_a_second_that_the_modem_does_not_tell_its_link() {
    let mut board = Board::new(named("mse102x"), |_| {});
    board.charge(30_000);
    assert_eq!(board.time_of("link_unknown").unwrap() - board.time_of("matched").unwrap(), millis(1000));
    assert_eq!(board.seen("link_unknown"), 1);
    assert_eq!(board.sim.status(board.charger).unwrap().modem.kind, Some(ModemKind::Vertexcom));
}

#[test]
fn a_lumissil_modem_that_speaks_its_makers_form_refuses_with_zero() {
    let mut board = Board::new(named("cg5317"), |_| {});
    board.sim.break_modem(board.charger, ModemFault::RefuseKeys(1));
    board.wait(400);
    assert!(!board.sim.status(board.charger).unwrap().key_loaded);
    board.charge(2000);
    assert_eq!(board.seen("link_up"), 1);
}

#[test]
fn a_link_that_is_really_lost_while_the_modem_settles_is_reported_at_once() {
    let mut model = named("ethernet-phy");
    model.config.boot_time = millis(700);
    let mut board = Board::new(model, |_| {});
    board.charge(7000);
    board.sim.decouple(board.car, board.charger);
    board.wait(700);
    assert_eq!(board.seen("link_down"), 1);
}
