//! Waiting for what must come, and for what must not.

use std::time::Duration;

use mme::{Frame, LOCAL_MODEM, Message, MmType};
use slac::Instant;

use super::car::{Heard, Mark};
use super::rig::Stop;
use super::site::Site;
use super::{TRANSIT, Tester, checks, clock};
use crate::case::step::{Expectation, Signal, Stage, State};
use crate::layout::Layout;
use crate::typed::span;

const TT_MATCH_RESPONSE: Duration = Duration::from_millis(200);
const TT_EV_ATTEN_RESULTS: Duration = Duration::from_millis(1200);
const TT_MATCH_JOIN: Duration = Duration::from_secs(12);
/// TP_match_leave and the tester's allowance for travel. Also the limit where no standard gives one.
const TP_MATCH_LEAVE: Duration = Duration::from_millis(1250);
/// How long the tester listens on after a limit, so that it can say how late the answer was.
const OVERTIME: Duration = Duration::from_secs(1);
/// How often the tester looks at a simulated modem, and asks a real one.
const LOOK: Duration = Duration::from_millis(10);
const ASK: Duration = Duration::from_millis(50);

impl Tester<'_> {
    pub(super) fn expect(&mut self, expectation: &Expectation, car: usize) -> Result<(), Stop> {
        let signal = &expectation.signal;
        let (from, within) = self.limit(expectation, car);
        let expected =
            format!("Expected {} within {} of {}", self.describe(signal, car), span(within), from.name);
        let end = from.time + within + OVERTIME;
        let Some(time) = self.await_signal(signal, &[car], end, expectation.resend)? else {
            let reason = match (self.site.cars[car].failure, self.unexpected(signal, car)) {
                (_, Some(heard)) => format!("{expected}; {} came at {}.", heard.mmtype, clock(heard.time)),
                (Some((time, failure)), _) if matches!(signal, Signal::State(_)) => {
                    format!("{expected}; the car's attempt failed at {}. {failure}", clock(time))
                }
                _ => format!(
                    "{expected} at {}; it had not come {} later.",
                    clock(from.time),
                    span(end - from.time)
                ),
            };
            return Err(Stop::untimely(reason));
        };
        let came = format!("it came after {}, at {}", span(time - from.time), clock(time));
        if time - from.time > within {
            return Err(Stop::untimely(format!("{expected}; {came}, which is too late.")));
        }
        if time - from.time < expectation.not_before {
            let earliest = span(expectation.not_before);
            return Err(Stop::untimely(format!(
                "{expected}, and not before {earliest}; {came}, which is too early."
            )));
        }
        self.set_mark(time, &self.describe(signal, car));
        match signal {
            Signal::Message(message) => self.read(message, expectation, car)?,
            Signal::Event(name) => {
                let place = self.site.events.iter().position(|(_, event)| event == name);
                place.and_then(|place| self.site.events.remove(place));
            }
            Signal::State(State::Link | State::LinkAtFirstTry) => {
                self.site.cars[car].mark = self.mark.clone()
            }
            Signal::State(_) | Signal::AnyMessage => {}
        }
        Ok(())
    }

    pub(super) fn forbid(&mut self, signal: &Signal, time: Duration, cars: &[usize]) -> Result<(), Stop> {
        let from = self.mark.clone();
        if let Some(came) = self.await_signal(signal, cars, from.time + time, None)? {
            let car =
                cars.iter().copied().find(|car| self.site.find(signal, *car).is_some()).unwrap_or(cars[0]);
            let what = match signal {
                Signal::AnyMessage => {
                    self.site.cars[car].unread.front().map(|heard| heard.mmtype.to_string())
                }
                _ => None,
            };
            let expected = match signal {
                Signal::AnyMessage => format!("silence{}", self.whose(car, " towards")),
                Signal::State(_) => format!("not to see {}", self.describe(signal, car)),
                _ => format!("no {}", self.describe(signal, car)),
            };
            let reason = format!(
                "Expected {expected} for {} after {}; {} came after {}, at {}.",
                span(time),
                from.name,
                what.as_deref().unwrap_or("it"),
                span(came - from.time),
                clock(came)
            );
            return Err(Stop::untimely(reason));
        }
        self.set_mark(self.site.now(), "the wait");
        Ok(())
    }

    /// From when the limit counts, and how long it is.
    fn limit(&self, expectation: &Expectation, car: usize) -> (Mark, Duration) {
        let car = &self.site.cars[car];
        let (from, usual) = match (&expectation.signal, car.first_start) {
            (Signal::Message(message), Some(time))
                if message.mmtype == MmType::ATTEN_CHAR_IND && car.stage < Some(Stage::Report) =>
            {
                (Mark { time, name: "the first CM_START_ATTEN_CHAR.IND".into() }, TT_EV_ATTEN_RESULTS)
            }
            // A model car keeps its own time, so its steps follow each other only loosely.
            (Signal::Message(_), _) if car.role.model.is_some() => (self.mark.clone(), TT_MATCH_JOIN),
            (Signal::Message(_), _) => (car.mark.clone(), TT_MATCH_RESPONSE),
            (Signal::State(State::Link | State::LinkAtFirstTry), _) => (self.mark.clone(), TT_MATCH_JOIN),
            _ => (self.mark.clone(), TP_MATCH_LEAVE),
        };
        (from, expectation.within.unwrap_or(usual))
    }

    /// Runs until one of `cars` has the signal, and returns its time. Gives up at `end`, or when it can no longer come.
    fn await_signal(
        &mut self,
        signal: &Signal,
        cars: &[usize],
        end: Instant,
        resend: Option<Duration>,
    ) -> Result<Option<Instant>, Stop> {
        let is_real_link = matches!(signal, Signal::State(_)) && !self.site.terms.abilities.plays_modem;
        let pause = match signal {
            _ if is_real_link => Some(ASK),
            Signal::State(State::Link | State::LinkAtFirstTry | State::NoLink) => Some(LOOK),
            _ => resend,
        };
        let find = |site: &Site<'_>| cars.iter().find_map(|car| site.find(signal, *car));
        let is_lost = |site: &Site<'_>| {
            matches!(signal, Signal::State(State::LinkAtFirstTry)) && site.cars[cars[0]].failure.is_some()
        };
        if let Signal::State(State::KeyInOutput) = signal {
            self.site.run_to(end)?;
            let output = self.site.rig.output();
            let shows = |key| checks::shows_key(&output, key);
            return Ok(self.site.safety.given.keys().any(shows).then_some(self.site.now()));
        }
        loop {
            let limit = pause.map_or(end, |pause| end.min(self.site.now() + pause));
            let has_ended = self.site.run_until(limit, |site| find(site).is_some() || is_lost(site))?;
            if has_ended || limit == end {
                return Ok(find(&self.site));
            }
            let car = &self.site.cars[cars[0]];
            let question = Frame::new(LOCAL_MODEM, car.address, Message::QcaLinkStatusReq);
            if is_real_link {
                self.site.sim.send(car.station, Duration::ZERO, question.encode());
            } else if resend.is_some() {
                self.site.sim.send(car.station, Duration::ZERO, car.last_sent.clone());
                self.site.cars[cars[0]].asked_at = self.site.now() + TRANSIT;
            }
        }
    }

    /// Another message that came in place of the awaited one.
    fn unexpected(&self, signal: &Signal, car: usize) -> Option<&Heard> {
        let car = &self.site.cars[car];
        car.unread.front().filter(|_| matches!(signal, Signal::Message(_)) && car.role.model.is_none())
    }

    /// Takes the message that has come, and judges its content.
    fn read(&mut self, message: &Layout, expectation: &Expectation, index: usize) -> Result<(), Stop> {
        let names = self.site.names(index);
        let whose = self.whose(index, " for");
        let car = &mut self.site.cars[index];
        let heard = loop {
            let heard = car.unread.pop_front().expect("the message was found");
            // A repeat may cross the car's next message, and a model car has read its messages itself.
            let is_repeat = matches!(heard.mmtype, MmType::SLAC_PARM_CNF | MmType::ATTEN_CHAR_IND);
            if heard.mmtype == message.mmtype {
                break heard;
            } else if !is_repeat && car.role.model.is_none() {
                let (expected, at) = (message.name(), clock(heard.time));
                return Err(Stop::untimely(format!(
                    "Expected {expected}{whose}; {} came first, at {at}.",
                    heard.mmtype
                )));
            }
        };
        car.mark = self.mark.clone();
        let about = format!("{}{whose} at {}", message.name(), clock(heard.time));
        if let Some(fields) = &expectation.fields {
            let differences = message.differences(&heard.frame, fields, &names, &mut self.site.rng);
            if !differences.is_empty() {
                // Counts of sounds and toggles depend on when the bench sent them.
                let is_count =
                    message.mmtype == MmType::VALIDATE_CNF || fields.iter().any(|it| it.0 == "num_sounds");
                let reason =
                    format!("Expected other values in the {about}; it has {}.", differences.join(", "));
                return Err(Stop { depends_on_time: is_count, ..Stop::wrong(reason) });
            }
        }
        if let Some(check) = expectation.check {
            let offset_db = self.site.terms.abilities.declaration.attenuation_offset_db;
            checks::apply(check, &heard.frame, car, offset_db, &about)?;
        }
        match message.mmtype {
            MmType::SLAC_PARM_CNF => car.advance_to(Stage::Confirmation),
            MmType::ATTEN_CHAR_IND => {
                car.advance_to(Stage::Report);
                car.last_report = Some((checks::mean_db(&heard.frame), car.role.attenuation_db));
            }
            MmType::SLAC_MATCH_CNF => car.advance_to(Stage::Key),
            _ => {}
        }
        Ok(())
    }

    fn describe(&self, signal: &Signal, car: usize) -> String {
        match signal {
            Signal::Message(message) => format!("{}{}", message.name(), self.whose(car, " for")),
            Signal::AnyMessage => "a message".into(),
            Signal::Event(name) => format!("event {name}"),
            Signal::State(State::Link) => format!("the link{}", self.whose(car, " to")),
            Signal::State(State::LinkAtFirstTry) => "the link from the car's first attempt".into(),
            Signal::State(State::NoLink) => "the end of the link".into(),
            Signal::State(State::KeyLoaded) => "a key in the modem".into(),
            Signal::State(State::ChargerLeft) => {
                "the charger's leaving the network, by a new key or a reset,".into()
            }
            Signal::State(State::KeyInOutput) => "the key in the charger's output".into(),
        }
    }

    /// Names the car, where there are several.
    fn whose(&self, car: usize, preposition: &str) -> String {
        match &self.site.cars[..] {
            [_] => String::new(),
            cars => format!("{preposition} the car `{}`", cars[car].role.name),
        }
    }
}

impl Site<'_> {
    /// When the signal came, if it has.
    fn find(&self, signal: &Signal, car: usize) -> Option<Instant> {
        let car = &self.cars[car];
        let is_linked = || match self.terms.abilities.plays_modem {
            true => self.sim.is_linked(car.station, self.charger),
            false => car.modem_has_link,
        };
        let holds = match signal {
            Signal::Message(message) => {
                return car
                    .unread
                    .iter()
                    .find(|heard| heard.mmtype == message.mmtype)
                    .map(|heard| heard.time);
            }
            Signal::AnyMessage => return car.unread.front().map(|heard| heard.time),
            Signal::Event(name) => {
                return self.events.iter().find(|(_, event)| event == name).map(|(time, _)| *time);
            }
            Signal::State(State::Link) => is_linked(),
            Signal::State(State::LinkAtFirstTry) => car.failure.is_none() && is_linked(),
            Signal::State(State::NoLink) => !is_linked(),
            Signal::State(State::KeyLoaded) => self.sim.modem(self.charger).key().is_some(),
            Signal::State(State::ChargerLeft) => {
                car.key.as_ref().is_some_and(|(key, _)| self.sim.modem(self.charger).key() != Some(key))
            }
            Signal::State(State::KeyInOutput) => false,
        };
        holds.then_some(self.now())
    }
}
