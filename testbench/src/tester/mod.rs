//! Plays one case to one charger. It has no socket and no clock of its own: both are the rig's.

mod car;
mod checks;
mod expect;
mod good_run;
pub(crate) mod rig;
mod safety;
mod site;
mod tamper;

use std::time::Duration;

use mme::{Header, MacAddr, MmType, Nid, Nmk, RunId, SecurityLevel};
use sim::Impairments;
use slac::rand_core::Rng;
use slac::{Command, Instant, Pilot};

use crate::case::step::{Action, Deed, Sending, Step};
use crate::layout::{self, Layout, Sender, Value};
use crate::typed::span;
use crate::{Case, Outcome, Verdict};
use car::Mark;
use rig::{Order, Rig, Stop, Terms};
use site::Site;
pub(crate) use site::is_for_cars;

/// Longer than a frame takes through two simulated modems.
const TRANSIT: Duration = Duration::from_millis(2);
/// TP_EV_vald_state_duration, as the conformance tester keeps it.
const TOGGLE_STATE: Duration = Duration::from_millis(300);
/// How often the tester looks whether an order has arrived.
const ORDER_POLL: Duration = Duration::from_millis(5);

/// What came of a case, and what the next one at a running charger must know.
pub(crate) struct Played {
    pub(crate) outcome: Outcome,
    pub(crate) loaded_key: Option<(Nmk, Nid)>,
}

pub(crate) fn play(case: &Case, terms: &Terms, rig: &mut dyn Rig) -> Played {
    let mut tester = Tester {
        site: Site::new(case, terms, rig),
        mark: Mark { time: Instant::ZERO, name: "the start".into() },
        quiet_until: Instant::ZERO,
        pilot_changed: Instant::ZERO,
        notes: Vec::new(),
    };
    let result =
        tester.await_charger().and_then(|()| case.steps.iter().try_for_each(|step| tester.perform(step)));
    let mut outcome = Outcome::new(case, Verdict::Pass, case.title().into());
    outcome.depends_on_time = true;
    if let Err(stop) = result {
        stop.apply_to(&mut outcome);
    }
    outcome.duration = tester.site.now() - Instant::ZERO;
    tester.leave_real_network();
    outcome.notes = tester.notes;
    outcome.trace = tester.site.trace;
    outcome.trace.sort_by_key(|entry| entry.time);
    Played { outcome, loaded_key: tester.site.loaded_key }
}

impl Stop {
    pub(crate) fn apply_to(self, outcome: &mut Outcome) {
        outcome.verdict = self.verdict;
        outcome.reason = self.reason;
        outcome.depends_on_time = self.depends_on_time;
        if let Some((rule, source)) = self.rule {
            outcome.rule = rule.into();
            outcome.source = source.into();
        }
    }
}

struct Tester<'a> {
    site: Site<'a>,
    /// The end of the step before.
    mark: Mark,
    /// No car speaks before this, so that the charger can learn of the pilot.
    quiet_until: Instant,
    pilot_changed: Instant,
    notes: Vec<String>,
}

impl Tester<'_> {
    fn await_charger(&mut self) -> Result<(), Stop> {
        let terms = self.site.terms;
        self.site.loaded_key = None;
        self.site.run_until(self.site.now() + terms.key_wait, |site| site.loaded_key.is_some())?;
        self.site.run_to(self.site.now() + terms.settle_time)?;
        self.set_mark(self.site.now(), "the start");
        Ok(())
    }

    /// A real modem would keep the link into the next case.
    fn leave_real_network(&mut self) {
        if !self.site.terms.abilities.plays_modem {
            self.leave(0);
            // The verdict stands, whatever happens now.
            let _ = self.site.run_to(self.site.now() + TRANSIT);
        }
    }

    fn perform(&mut self, step: &Step) -> Result<(), Stop> {
        if step.only_if.is_some_and(|need| self.site.terms.abilities.lack(need).is_some()) {
            return Ok(());
        }
        let mut cars = step.cars.iter().copied();
        match &step.action {
            Action::Pilot(state) => self.set_pilot(*state)?,
            Action::Toggle(count) => self.toggle(*count)?,
            Action::Wait(time) => self.wait(*time)?,
            Action::At(time) => self.wait((self.pilot_changed + *time) - self.mark.time)?,
            Action::Idle(time) => self.idle(*time)?,
            Action::Reach(stage) => self.reach(*stage, &step.cars)?,
            Action::Send(sending) => self.send(sending, &step.cars)?,
            Action::Play(gap, frame) => self.play_recorded(*gap, frame.clone())?,
            Action::Expect(expectation) => cars.try_for_each(|car| self.expect(expectation, car))?,
            Action::Forbid(signal, time) => self.forbid(signal, *time, &step.cars)?,
            Action::Do(deed) => cars.try_for_each(|car| self.act(*deed, car))?,
            Action::Dlink(request) => {
                let time = self.site.rig.tell(Order::Dlink(*request), self.site.now())?;
                self.site.note(format!("D-LINK {}", request.name()));
                self.await_order()?;
                self.set_mark(time, &format!("the D-LINK request to {}", request.name()));
            }
            Action::ModemFault(fault) => {
                self.site.sim.break_modem(self.site.charger, *fault);
                self.note_and_mark("the modem's fault");
            }
            Action::Attenuation(db) => cars.for_each(|car| self.set_attenuation(car, *db)),
            Action::Loss(share) => {
                self.site.sim.impair_line(Impairments::loss(*share));
                self.note_and_mark(&format!("the change to {}% loss", share * 100.0));
            }
            Action::Tamper(tamper) => self.site.tampering.borrow_mut().rules.push(tamper.clone()),
        }
        Ok(())
    }

    fn set_mark(&mut self, time: Instant, name: &str) {
        self.mark = Mark { time, name: name.into() };
    }

    fn note_and_mark(&mut self, name: &str) {
        self.site.note(name.into());
        self.set_mark(self.site.now(), name);
    }

    fn wait(&mut self, time: Duration) -> Result<(), Stop> {
        self.site.run_to(self.mark.time + time)?;
        self.set_mark(self.site.now(), "the wait");
        Ok(())
    }

    fn idle(&mut self, time: Duration) -> Result<(), Stop> {
        let longest = self.site.terms.longest_idle;
        if time > longest {
            self.notes.push(format!(
                "The idle time of {} was cut to {} (--idle).",
                span(time),
                span(longest)
            ));
        }
        self.wait(time.min(longest))
    }

    fn set_pilot(&mut self, state: Pilot) -> Result<(), Stop> {
        let is_news = state != self.site.pilot;
        let time = self.site.set_pilot(state)?;
        if is_news {
            self.pilot_changed = time;
            self.await_order()?;
        }
        self.set_mark(time, &format!("pilot state {state}"));
        Ok(())
    }

    fn await_order(&mut self) -> Result<(), Stop> {
        while self.site.rig.is_telling() {
            self.site.safety.note_told(self.site.now() + ORDER_POLL);
            self.site.run_to(self.site.now() + ORDER_POLL)?;
        }
        self.quiet_until = self.site.now() + self.site.terms.pilot_delay;
        Ok(())
    }

    fn toggle(&mut self, count: u8) -> Result<(), Stop> {
        let mut due = self.site.now();
        for state in (0..count).flat_map(|_| [Pilot::C, Pilot::B]) {
            due += TOGGLE_STATE;
            self.site.run_to(due)?;
            self.set_pilot(state)?;
        }
        self.mark.name = "the toggle".into();
        Ok(())
    }

    fn set_attenuation(&mut self, car: usize, db: u8) {
        self.site.cars[car].role.attenuation_db = db;
        self.site.sim.couple(self.site.cars[car].station, self.site.charger, db);
    }

    fn act(&mut self, deed: Deed, index: usize) -> Result<(), Stop> {
        let (station, charger) = (self.site.cars[index].station, self.site.charger);
        match deed {
            Deed::Plug => self.plug(index)?,
            Deed::Unplug => {
                self.leave(index);
                self.site.sim.unplug(station);
                self.site.sim.decouple(station, charger);
                self.site.sim.command_car(station, slac::car::Command::Unplug);
                self.set_pilot(Pilot::A)?;
            }
            Deed::Start => {
                self.site.run_to(self.quiet_until)?;
                self.site.cars[index].failure = None;
                self.site.sim.command_car(station, slac::car::Command::Unplug);
                self.site.sim.command_car(station, slac::car::Command::Plug);
                self.note_and_mark("the car's start");
            }
            Deed::NewRun => self.begin_run(index),
            Deed::Join => self.join(index)?,
            Deed::Leave => {
                self.site.run_to(self.quiet_until)?;
                self.leave(index);
                self.note_and_mark("the car's leaving");
            }
            Deed::HealModem => {
                self.site.sim.heal_modem(charger);
                self.note_and_mark("the modem's recovery");
            }
            Deed::CarrierDown => self.set_carrier(Command::InterfaceDown),
            Deed::CarrierUp => self.set_carrier(Command::InterfaceUp(self.site.sim.address(charger))),
            Deed::RestartCharger => {
                self.site.note("the charger restarts".into());
                self.site.rig.tell(Order::Restart, self.site.now())?;
                self.await_charger()?;
                if self.site.pilot != Pilot::A {
                    self.site.rig.tell(Order::Pilot(self.site.pilot), self.site.now())?;
                    self.await_order()?;
                }
            }
        }
        Ok(())
    }

    fn set_carrier(&mut self, news: Command) {
        // Only a charger inside the simulation could refuse.
        let _ = self.site.sim.command(self.site.charger, news);
        self.set_mark(self.site.now(), "the carrier's change");
    }

    fn plug(&mut self, index: usize) -> Result<(), Stop> {
        self.set_pilot(Pilot::B)?;
        self.begin_run(index);
        let (station, charger) = (self.site.cars[index].station, self.site.charger);
        let db = self.site.cars[index].role.attenuation_db;
        if self.site.cars[index].role.model.is_some() {
            self.site.run_to(self.quiet_until)?;
            self.site.sim.plug(station, charger, db);
        } else {
            self.site.sim.couple(station, charger, db);
        }
        self.mark.name = "the plug-in".into();
        self.site.cars[index].mark = self.mark.clone();
        Ok(())
    }

    fn begin_run(&mut self, index: usize) {
        let (run_id, now) = (RunId(self.site.random()), self.site.now());
        let car = &mut self.site.cars[index];
        car.forget_unread(now);
        car.abandoned_runs.push(car.run_id);
        car.run_id = run_id;
        car.stage = None;
        car.failure = None;
    }

    fn join(&mut self, index: usize) -> Result<(), Stop> {
        let car = &self.site.cars[index];
        let no_key = || Stop::inconclusive("The case lets a car join before it has a key.".into());
        self.site.load_key(car.station, car.address, car.key.clone().ok_or_else(no_key)?);
        self.note_and_mark("the car's joining");
        Ok(())
    }

    fn leave(&mut self, index: usize) {
        let key = Nmk::new(self.site.random());
        let nid = key.nid(SecurityLevel::SimpleConnect);
        let (station, address) = (self.site.cars[index].station, self.site.cars[index].address);
        self.site.cars[index].modem_has_link = false;
        self.site.sim.command_car(station, slac::car::Command::Sleep);
        self.site.load_key(station, address, (key, nid));
    }

    fn send(&mut self, sending: &Sending, cars: &[usize]) -> Result<(), Stop> {
        let Sending { message, times, gap, .. } = *sending;
        let is_in_burst = matches!(message.mmtype, MmType::START_ATTEN_CHAR_IND | MmType::MNBC_SOUND_IND);
        let mut due = self.site.now().max(self.quiet_until);
        if message.mmtype == MmType::MNBC_SOUND_IND {
            due = due.max(self.site.cars[cars[0]].mark.time + gap);
        }
        for sent in 0..times {
            self.site.run_to(due)?;
            due += gap;
            let mut frames = Vec::new();
            for &car in cars {
                if sent == 0 && message.sender == Sender::Car && !is_in_burst {
                    let now = self.site.now();
                    self.site.cars[car].forget_unread(now);
                }
                frames.push((car, self.compose(sending, sent, car)));
            }
            if message.sender == Sender::Modem {
                frames.into_iter().for_each(|(_, frame)| self.site.sim.deliver(self.site.charger, frame));
                self.site.run_to(self.site.now() + TRANSIT)?;
                self.set_mark(self.site.now(), message.name());
            } else {
                self.emit(frames)?;
            }
        }
        Ok(())
    }

    fn compose(&mut self, sending: &Sending, sent: u16, car: usize) -> Vec<u8> {
        let mut changes = sending.changes.clone();
        if sending.message.mmtype == MmType::MNBC_SOUND_IND {
            // The count falls from 9, or from where the step sets it.
            let first = match changes.iter().rfind(|(name, _)| *name == "count") {
                Some((_, Value::Number(first))) => *first,
                _ => 9,
            };
            changes.push(("count", Value::Number(first.saturating_sub(sent))));
        }
        let mut frame = sending.message.build(&changes, &self.site.names(car), &mut self.site.rng);
        let whole = frame.len();
        frame.resize(sending.size.unwrap_or(whole), 0);
        self.site.rng.fill_bytes(frame.get_mut(whole..).unwrap_or_default());
        frame
    }

    /// Lets cars send, and marks when each frame reached the charger.
    fn emit(&mut self, frames: Vec<(usize, Vec<u8>)>) -> Result<(), Stop> {
        let now = self.site.now();
        for (car, frame) in &frames {
            self.site.sim.send(self.site.cars[*car].station, Duration::ZERO, frame.clone());
        }
        self.site.run_to(now + TRANSIT)?;
        for (car, frame) in frames {
            let time = self.site.time_of(&frame).unwrap_or(now).max(now);
            let header = Header::parse(&frame).ok();
            self.set_mark(time, &header.map_or("the frame".into(), |header| header.mmtype.to_string()));
            let car = &mut self.site.cars[car];
            if let Some(header) = header.filter(|header| header.source == car.address) {
                car.note_sent(header.mmtype, time);
                if let Some(run_id) = run_id_of_request(&header, &frame) {
                    car.run_id = run_id;
                }
            }
            car.mark = self.mark.clone();
            car.last_sent = frame;
        }
        Ok(())
    }

    /// Sends a recorded frame, changing only the address of the charger that it was for.
    fn play_recorded(&mut self, gap: Duration, mut frame: Vec<u8>) -> Result<(), Stop> {
        self.site.run_to(self.quiet_until.max(self.mark.time + gap.saturating_sub(TRANSIT)))?;
        if Header::parse(&frame).is_ok_and(|header| !header.destination.is_broadcast()) {
            let mut changes = vec![("destination", Value::Charger)];
            if Header::parse(&frame).is_ok_and(|header| header.mmtype == MmType::SLAC_MATCH_REQ) {
                changes.push(("evse_mac", Value::Charger));
            }
            layout::MATCH_REQ.alter(&mut frame, &changes, &self.site.names(0), &mut self.site.rng);
        }
        self.emit(vec![(0, frame)])
    }
}

fn run_id_of_request(header: &Header<'_>, frame: &[u8]) -> Option<RunId> {
    let bytes = layout::PARM_REQ.get(frame, "run_id").filter(|_| header.mmtype == MmType::SLAC_PARM_REQ)?;
    bytes.try_into().ok().map(RunId)
}

fn address_in(layout: &Layout, frame: &[u8], field: &str) -> Option<MacAddr> {
    <[u8; 6]>::try_from(layout.get(frame, field)?).ok().map(MacAddr::from)
}

/// A moment of the case, as the ladder shows it.
pub(crate) fn clock(time: Instant) -> String {
    format!("{:.3} s", (time - Instant::ZERO).as_secs_f64())
}
