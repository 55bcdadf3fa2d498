//! The conformance tester's good run, by which a case reaches the point that it is about.

use std::time::Duration;

use slac::Pilot;

use super::Tester;
use super::rig::Stop;
use crate::case::step::{Deed, Expectation, Sending, Signal, Stage, State};
use crate::layout::{self, Layout, Value};

const REQUEST_TO_START: Duration = Duration::from_millis(300);
/// Step 2 asks for a count over 2 s, which the tester reads 250 ms later.
const COUNT_TIMER: u16 = 19;
const COUNT_READ: Duration = Duration::from_millis(2250);
const TOGGLES: u8 = 3;
const STAGES: [Stage; 9] = [
    Stage::Request,
    Stage::Confirmation,
    Stage::Starts,
    Stage::Sounds,
    Stage::Report,
    Stage::Acknowledgement,
    Stage::Validation,
    Stage::Key,
    Stage::Link,
];

impl Tester<'_> {
    /// Brings all `cars` to `goal` side by side. Only a goal of validation includes one.
    pub(super) fn reach(&mut self, goal: Stage, cars: &[usize]) -> Result<(), Stop> {
        if self.site.pilot == Pilot::A {
            self.act(Deed::Plug, 0)?;
        }
        let is_on_the_way = |stage: &Stage| *stage == goal || (*stage < goal && *stage != Stage::Validation);
        for stage in STAGES.into_iter().filter(is_on_the_way) {
            let is_behind = |car: &usize| self.site.cars[*car].stage < Some(stage);
            let behind: Vec<usize> = cars.iter().copied().filter(is_behind).collect();
            if !behind.is_empty() {
                self.take_stage(stage, &behind)?;
            }
            behind.iter().for_each(|car| self.site.cars[*car].advance_to(stage));
        }
        Ok(())
    }

    fn take_stage(&mut self, stage: Stage, cars: &[usize]) -> Result<(), Stop> {
        match stage {
            Stage::Request => self.send(&Sending::once(&layout::PARM_REQ), cars),
            Stage::Confirmation => self.await_any(&layout::PARM_CNF, cars),
            Stage::Starts => {
                self.site.run_to(self.site.cars[cars[0]].asked_at + REQUEST_TO_START)?;
                self.send(&Sending { times: 3, ..Sending::once(&layout::START) }, cars)
            }
            Stage::Sounds => self.send(&Sending { times: 10, ..Sending::once(&layout::SOUND) }, cars),
            Stage::Report => self.await_any(&layout::REPORT, cars),
            Stage::Acknowledgement => self.send(&Sending::once(&layout::REPORT_RSP), cars),
            Stage::Validation => cars.iter().try_for_each(|car| self.validate(*car)),
            Stage::Key => {
                self.send(&Sending::once(&layout::MATCH_REQ), cars)?;
                self.await_any(&layout::MATCH_CNF, cars)
            }
            Stage::Link => cars.iter().try_for_each(|car| {
                self.join(*car)?;
                self.expect(&Expectation::of(Signal::State(State::Link)), *car)
            }),
        }
    }

    /// Compares no field, so that one wrong field fails the cases about that message and not all others too.
    fn await_any(&mut self, message: &'static Layout, cars: &[usize]) -> Result<(), Stop> {
        let expectation = Expectation { fields: None, ..Expectation::of(Signal::Message(message)) };
        cars.iter().try_for_each(|car| self.expect(&expectation, *car))
    }

    fn validate(&mut self, car: usize) -> Result<(), Stop> {
        let ready = Expectation::of(Signal::Message(&layout::VALIDATE_CNF));
        self.send(&Sending::once(&layout::VALIDATE_REQ), &[car])?;
        self.expect(&ready, car)?;
        let changes = vec![("destination", Value::Broadcast), ("timer", Value::Number(COUNT_TIMER))];
        self.send(&Sending { changes, ..Sending::once(&layout::VALIDATE_REQ) }, &[car])?;
        let read_at = self.mark.time + COUNT_READ;
        self.toggle(TOGGLES)?;
        let success = vec![("toggles", Value::Any), ("result", Value::Number(2))];
        self.expect(&Expectation { within: Some(COUNT_READ), fields: Some(success), ..ready }, car)?;
        self.site.run_to(read_at)?;
        self.set_mark(read_at, "the validation");
        Ok(())
    }
}
