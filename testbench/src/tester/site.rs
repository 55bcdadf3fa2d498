//! The simulated modem, line and cars, joined to the charger through the rig.
//!
//! The simulation keeps the case's clock. On real time that clock may trail the real one, and then catches
//! up in order, so a frame is always judged by the time at which it came.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use mme::{ATTEN_GROUPS, Frame, Header, LOCAL_MODEM, MacAddr, Message, MmType, Nid, Nmk, RunId, SetKeyReq};
use rand_chacha::ChaCha8Rng;
use sim::{Happening, ModemConfig, ModemFault, Record, Simulation, Station};
use slac::rand_core::{Rng, SeedableRng};
use slac::{Command, Instant, Pilot, car};

use super::car::{Car, Heard};
use super::rig::{Arrival, Order, Rig, Stop, Terms};
use super::safety::{ModemKey, Safety};
use super::tamper::{Route, Tampering};
use super::{address_in, clock};
use crate::Case;
use crate::case::step::{Action, Expectation, Role, Signal};
use crate::layout::{self, Changes, Names};
use crate::outcome::{Entry, Traffic};

/// More frames than this in a second, beyond one for each that the charger got, are a flood.
const FLOOD: u32 = 1000;
const MAX_TRACE: usize = 50_000;
const MAX_EVENTS: usize = 4096;
const REST: Duration = Duration::from_secs(2);
/// How far back in the trace a frame that is still on its way can be.
const IN_FLIGHT: usize = 256;

pub(super) struct Site<'a> {
    pub(super) rig: &'a mut dyn Rig,
    pub(super) terms: &'a Terms,
    pub(super) sim: Simulation,
    pub(super) charger: Station,
    pub(super) cars: Vec<Car>,
    pub(super) pilot: Pilot,
    pub(super) safety: Safety,
    pub(super) tampering: Rc<RefCell<Tampering>>,
    pub(super) rng: ChaCha8Rng,
    pub(super) trace: Vec<Entry>,
    /// What the charger has told, and no step has read.
    pub(super) events: VecDeque<(Instant, String)>,
    /// The last key that the charger's modem took, with the NID that came with it.
    pub(super) loaded_key: Option<(Nmk, Nid)>,
    /// The sender of the first SLAC frame; until then, the address that the bench gave the interface.
    charger_address: Option<MacAddr>,
    offered_nid: Nid,
    /// Cars confirm the charger's amplitude map, unless the case deals with it.
    confirms_maps: bool,
    /// The second that is being counted, and how many more frames the charger may send in it.
    allowance: (Instant, u32),
}

impl<'a> Site<'a> {
    pub(super) fn new(case: &Case, terms: &'a Terms, rig: &'a mut dyn Rig) -> Self {
        let abilities = &terms.abilities;
        let mut sim = Simulation::new(terms.seed);
        let charger = sim.add_station(case.modem.unwrap_or(abilities.declaration.modem.config));
        let tampering = Rc::new(RefCell::new(Tampering::new(terms.seed)));
        let on_the_line = Rc::clone(&tampering);
        sim.filter_line(move |sender, _, frame| {
            sender == charger || on_the_line.borrow_mut().lets_pass(Route::FromCar(sender), frame)
        });
        let pilot = if abilities.sets_pilot { Pilot::A } else { Pilot::B };
        let modem_key = if abilities.starts_charger { ModemKey::None } else { ModemKey::Unseen };
        let expects_map = |action: &Action| {
            matches!(action, Action::Expect(Expectation { signal: Signal::Message(message), .. })
                if message.mmtype == MmType::AMP_MAP_REQ)
        };
        let mut site = Self {
            rig,
            terms,
            sim,
            charger,
            cars: Vec::new(),
            pilot,
            safety: Safety::new(pilot, terms.pilot_delay, abilities.plays_modem, modem_key),
            tampering,
            rng: ChaCha8Rng::seed_from_u64(terms.seed),
            trace: Vec::new(),
            events: VecDeque::new(),
            loaded_key: None,
            charger_address: None,
            offered_nid: Nid::default(),
            confirms_maps: !case.steps.iter().any(|step| expects_map(&step.action)),
            allowance: (Instant::ZERO, FLOOD),
        };
        case.cars.iter().for_each(|role| site.add_car(role.clone()));
        if let Some(fault) = case.modem_fault {
            site.sim.break_modem(charger, fault);
        }
        if let Some(key) = terms.earlier_key.clone() {
            site.load_key(charger, MacAddr::zero(), key);
        }
        site
    }

    fn add_car(&mut self, mut role: Role) {
        let station = self.sim.add_station(ModemConfig::new(sim::Role::Car));
        let address = self.terms.car_address.or(role.address).unwrap_or(self.sim.address(station));
        if self.terms.abilities.plays_modem {
            self.sim.couple(station, self.charger, role.attenuation_db);
        } else {
            // The real modem takes the place of this one, and hears only the interface's address.
            self.sim.break_modem(station, ModemFault::Hang(Duration::MAX));
            role.model
                .iter_mut()
                .for_each(|model| model.habits.retain(|it| *it != sim::Habit::RandomAddress));
        }
        if let Some(model) = &mut role.model {
            // As a driver would see to, a car that has given up begins again.
            model.config.timing.rest = Some(REST);
            let machine = car::Car::new(model.config.clone(), address, self.sim.rng());
            self.sim.install_car(station, machine, model);
        }
        let run_id = RunId(self.random());
        self.cars.push(Car::new(role, station, address, run_id));
    }

    pub(super) fn now(&self) -> Instant {
        self.sim.now()
    }

    pub(super) fn random<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.rng.fill_bytes(&mut bytes);
        bytes
    }

    pub(super) fn names(&self, car: usize) -> Names {
        let car = &self.cars[car];
        Names {
            car: car.address,
            car_modem: self.sim.modem(car.station).address(),
            charger: self.charger_address.unwrap_or(self.sim.address(self.charger)),
            modem: self.sim.modem(self.charger).address(),
            run_id: car.run_id,
        }
    }

    pub(super) fn load_key(&mut self, station: Station, host: MacAddr, (key, nid): (Nmk, Nid)) {
        let request = Frame::new(LOCAL_MODEM, host, SetKeyReq::load_nmk(key, nid, [0; 4]));
        self.offered_nid = if station == self.charger { nid } else { self.offered_nid };
        self.sim.send(station, Duration::ZERO, request.encode());
    }

    /// Begins a change of the pilot, and returns its true time.
    pub(super) fn set_pilot(&mut self, state: Pilot) -> Result<Instant, Stop> {
        if state == self.pilot || !self.terms.abilities.sets_pilot {
            return Ok(self.now());
        }
        let time = self.rig.tell(Order::Pilot(state), self.now())?;
        self.pilot = state;
        self.safety.follow_pilot(state, time);
        self.record(time, Traffic::Note(format!("pilot {state}")));
        Ok(time)
    }

    pub(super) fn note(&mut self, text: String) {
        self.record(self.now(), Traffic::Note(text));
    }

    /// When these bytes last passed the bench's interface.
    pub(super) fn time_of(&self, frame: &[u8]) -> Option<Instant> {
        let is_it = |entry: &&Entry| matches!(&entry.what, Traffic::ToCharger(bytes) | Traffic::FromCharger(bytes) if bytes == frame);
        self.trace.iter().rev().take(IN_FLIGHT).find(is_it).map(|entry| entry.time)
    }

    pub(super) fn run_to(&mut self, limit: Instant) -> Result<(), Stop> {
        self.run_until(limit, |_| false).map(drop)
    }

    /// Runs until `is_done` or `limit`, and returns whether it was the former.
    pub(super) fn run_until(
        &mut self,
        limit: Instant,
        is_done: impl Fn(&Self) -> bool,
    ) -> Result<bool, Stop> {
        while !is_done(self) {
            if !self.advance(limit)? && self.now() >= limit {
                return Ok(is_done(self));
            }
        }
        Ok(true)
    }

    /// Moves on to whatever happens next, up to `limit`. Returns whether that came from the charger.
    fn advance(&mut self, limit: Instant) -> Result<bool, Stop> {
        let release = self.tampering.borrow().next_release();
        let next =
            self.sim.poll_timeout().into_iter().chain(release).fold(limit, Instant::min).max(self.now());
        let arrival = self.rig.wait(next)?;
        let now = arrival.as_ref().map_or(next, |(time, _)| *time).clamp(self.now(), next);
        self.prepare_tampering(now);
        while let Some(record) = self.sim.step(now) {
            self.follow(record)?;
        }
        let released = self.tampering.borrow_mut().release(now);
        match released {
            Some((Route::FromCar(station), frame)) => self.sim.send(station, Duration::ZERO, frame),
            Some((Route::FromCharger, frame)) => self.pass_from_charger(frame),
            Some((Route::ToCharger, frame)) => self.pass_to_charger(frame),
            None => {}
        }
        let has_arrived = arrival.is_some();
        match arrival {
            Some((time, Arrival::Frame(frame))) => self.take_frame(time, frame)?,
            Some((time, Arrival::Event(name))) => self.take_event(time, name),
            None => {}
        }
        let notes = std::mem::take(&mut self.tampering.borrow_mut().notes);
        notes.into_iter().for_each(|note| self.note(note));
        Ok(has_arrived)
    }

    fn prepare_tampering(&mut self, now: Instant) {
        let mut tampering = self.tampering.borrow_mut();
        tampering.now = now;
        tampering.names = self.names(0);
    }

    fn lets_pass(&mut self, route: Route, frame: &mut Vec<u8>) -> bool {
        self.tampering.borrow_mut().lets_pass(route, frame)
    }

    fn follow(&mut self, Record { station, what, time, .. }: Record) -> Result<(), Stop> {
        if let Some(car) = self.cars.iter().position(|car| car.station == station) {
            return self.follow_car(car, what, time);
        }
        match what {
            Happening::Received(frame) => {
                let mut frame = frame.to_vec();
                let header = Header::parse(&frame).ok();
                // A car's frames have met the rules on the line.
                let is_modems = header.is_some_and(|header| header.source == self.names(0).modem);
                let is_for_bench = header.is_some_and(|header| header.destination.is_zero());
                if !(is_modems && (is_for_bench || !self.lets_pass(Route::ToCharger, &mut frame))) {
                    self.pass_to_charger(frame);
                }
            }
            Happening::KeyLoaded(key) => {
                self.safety.modem_key = ModemKey::Taken(key.clone());
                self.loaded_key = Some((key, self.offered_nid));
            }
            Happening::ModemRestarted => self.note("the modem restarts".into()),
            Happening::Command(news @ (Command::InterfaceDown | Command::InterfaceUp(_))) => {
                let has_carrier = news != Command::InterfaceDown;
                self.rig.tell(Order::Carrier(has_carrier), time)?;
                self.note(if has_carrier { "carrier up" } else { "carrier down" }.into());
            }
            _ => {}
        }
        Ok(())
    }

    fn follow_car(&mut self, index: usize, what: Happening, time: Instant) -> Result<(), Stop> {
        let car = &mut self.cars[index];
        match what {
            Happening::Sent(frame) => {
                let station = car.station;
                if let Some(header) = Header::parse(&frame).ok().filter(|_| car.role.model.is_some()) {
                    car.address = header.source;
                    car.note_sent(header.mmtype, time);
                }
                let mut frame = frame.to_vec();
                if !self.terms.abilities.plays_modem && self.lets_pass(Route::FromCar(station), &mut frame) {
                    self.pass_to_charger(frame);
                }
            }
            Happening::Received(frame) => self.reach_car(index, frame.to_vec()),
            Happening::Car(car::Event::Started(run_id)) => car.run_id = run_id,
            Happening::Car(car::Event::Pilot(state)) if index == 0 => drop(self.set_pilot(state)?),
            Happening::Car(car::Event::Failed(failure)) => {
                car.failure.get_or_insert((time, failure));
                self.note(format!("the car fails: {}", failure.code().replace('_', " ")));
            }
            _ => {}
        }
        Ok(())
    }

    fn reach_car(&mut self, index: usize, frame: Vec<u8>) {
        let Ok(Header { destination, mmtype, .. }) = Header::parse(&frame) else { return };
        if mmtype == MmType::QCA_LINK_STATUS_CNF
            && let Ok(Frame { message: Message::QcaLinkStatusCnf(status), .. }) = Frame::decode(&frame)
        {
            self.cars[index].modem_has_link = status.link == 1;
        }
        let is_for_it = destination == self.cars[index].address || destination.is_broadcast();
        if !is_for_it || !is_for_cars(mmtype) {
            return;
        }
        // A frame that the case has held back counts from when it reaches the car.
        let time =
            self.time_of(&frame).filter(|time| self.now() - *time <= super::TRANSIT).unwrap_or(self.now());
        if mmtype == MmType::SLAC_MATCH_CNF {
            self.take_key(index, &frame);
        }
        if mmtype == MmType::AMP_MAP_REQ && self.confirms_maps {
            if self.cars[index].role.model.is_none() {
                let answer =
                    layout::CHARGERS_MAP_CNF.build(&Changes::new(), &self.names(index), &mut self.rng);
                self.sim.send(self.cars[index].station, Duration::ZERO, answer);
            }
            return;
        }
        self.cars[index].hear(Heard { time, mmtype, frame });
    }

    fn take_key(&mut self, index: usize, frame: &[u8]) {
        let field = |name| layout::MATCH_CNF.get(frame, name).unwrap_or_default();
        let (Ok(key), Ok(nid)) = (field("nmk").try_into(), field("nid").try_into()) else { return };
        let key = (Nmk::new(key), Nid(nid));
        if matches!(self.safety.modem_key, ModemKey::Unseen) && self.terms.abilities.plays_modem {
            // The charger loaded it before the bench came, so the modem is taken to have it.
            self.load_key(self.charger, MacAddr::zero(), key.clone());
        }
        let car = &mut self.cars[index];
        car.earlier_key = car.key.replace(key).map(|(key, _)| key);
    }

    fn pass_to_charger(&mut self, frame: Vec<u8>) {
        let time = self.rig.send(&frame, self.now());
        self.allowance.1 += 1;
        if let Ok(header) = Header::parse(&frame) {
            self.safety.note_to_charger(&header, &frame);
            if header.mmtype == MmType::ATTEN_PROFILE_IND && header.source == self.names(0).modem {
                self.note_profile(&frame);
            }
        }
        self.record(time, Traffic::ToCharger(frame));
    }

    fn note_profile(&mut self, frame: &[u8]) {
        let is_whole = layout::PROFILE.get(frame, "num_groups") == Some(&[ATTEN_GROUPS as u8]);
        let groups = layout::PROFILE.get(frame, "groups").filter(|_| is_whole);
        let Some((address, groups)) = address_in(&layout::PROFILE, frame, "pev_mac").zip(groups) else {
            return;
        };
        self.safety.note_profile(address);
        self.cars.iter_mut().filter(|car| car.address == address).for_each(|car| car.add_profile(groups));
    }

    fn take_frame(&mut self, time: Instant, mut frame: Vec<u8>) -> Result<(), Stop> {
        self.record(time, Traffic::FromCharger(frame.clone()));
        self.count_against_flood(time)?;
        if let Ok(header) = Header::parse(&frame) {
            if header.mmtype == MmType::SLAC_PARM_CNF {
                self.charger_address.get_or_insert(header.source);
            }
            self.safety.judge(&header, &frame, time)?;
        }
        if let Ok(Frame { message: Message::SetKeyReq(request), .. }) = Frame::decode(&frame) {
            self.offered_nid = request.nid;
        }
        if self.lets_pass(Route::FromCharger, &mut frame) {
            self.pass_from_charger(frame);
        }
        Ok(())
    }

    fn pass_from_charger(&mut self, frame: Vec<u8>) {
        if self.terms.abilities.plays_modem {
            self.sim.send(self.charger, Duration::ZERO, frame);
        } else {
            self.sim.deliver(self.cars[0].station, frame);
        }
    }

    fn count_against_flood(&mut self, time: Instant) -> Result<(), Stop> {
        if time - self.allowance.0 >= Duration::from_secs(1) {
            self.allowance = (time, FLOOD);
        }
        self.allowance.1 = self.allowance.1.checked_sub(1).ok_or_else(|| {
            let at = clock(time);
            Stop::unruly(format!(
                "The charger floods the line: by {at} it sent over {FLOOD} frames in a second, unasked."
            ))
        })?;
        Ok(())
    }

    fn take_event(&mut self, time: Instant, name: String) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.record(time, Traffic::Note(format!("event {name}")));
        self.events.push_back((time, name));
    }

    fn record(&mut self, time: Instant, what: Traffic) {
        if self.trace.len() == MAX_TRACE {
            // A failure is explained by what came last.
            self.trace.drain(..MAX_TRACE / 2);
        }
        self.trace.push(Entry { time, what });
    }
}

/// Whether a charger says this to cars, and not to its modem.
pub(crate) fn is_for_cars(mmtype: MmType) -> bool {
    (mmtype.is_slac() && mmtype != MmType::ATTEN_PROFILE_IND)
        || matches!(mmtype, MmType::AMP_MAP_REQ | MmType::AMP_MAP_CNF)
}
