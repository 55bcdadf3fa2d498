//! Plan on the wire. The application plans; this keeps the plan's versions and who has accepted it.

use std::collections::BTreeSet;

use super::model::{Answer, View, refuse};
use super::state::State;
use crate::pki::ZoneId;
use crate::wire::ids::plan::*;
use crate::wire::{DecodeError, Map, PlanSlot, Signal, Slot, Status, Value};

pub(super) const COMMANDS: &[u8] = &[REQUEST_PLAN, ACCEPT_PLAN];

/// Plan's `commitment`.
enum Commitment {
    Preliminary = 0,
    Tentative = 1,
    Committed = 2,
    Executing = 3,
}

pub(super) struct Plan {
    id: u32,
    version: u32,
    course: Signal<PlanSlot>,
    /// A controller has asked for it, and so is expected to accept each version.
    is_requested: bool,
    accepted_by: BTreeSet<ZoneId>,
}

impl Plan {
    pub(super) fn first() -> Self {
        let course = Signal::new(0, 0, Vec::new());
        Self { id: 1, version: 0, course, is_requested: false, accepted_by: BTreeSet::new() }
    }

    /// The next process gets a plan of its own.
    pub(super) fn end(&mut self) {
        *self = Self { id: self.id.wrapping_add(1).max(1), ..Self::first() };
    }

    /// Returns whether that is a change.
    pub(super) fn revise(&mut self, start: u64, slots: Vec<PlanSlot>) -> bool {
        let course = Signal::new(0, start, slots);
        if course == self.course {
            return false;
        }
        self.course = course;
        self.version = self.version.wrapping_add(1).max(1);
        self.accepted_by.clear();
        true
    }

    /// A runner's acceptance binds nothing.
    pub(super) fn is_accepted(&self, state: &State) -> bool {
        state.voting_zones().any(|zone| self.accepted_by.contains(&zone.id))
    }

    fn commitment(&self, state: &State, view: View) -> Commitment {
        let has_begun = || {
            let first = self.course.spans().find(|(_, _, slot)| slot.planned_power_mw > 0);
            first.is_some_and(|(start, ..)| start <= state.time.date)
        };
        match self.is_accepted(state) || self.accepted_by.contains(&view.zone) {
            true if has_begun() => Commitment::Executing,
            true => Commitment::Committed,
            false if self.is_requested => Commitment::Tentative,
            false => Commitment::Preliminary,
        }
    }
}

pub(super) fn attributes(state: &State, view: View) -> Map {
    let Some(plan) = state.plans.get(&view.endpoint) else { return Map::new() };
    let course = Some(&plan.course).filter(|course| !course.slots.is_empty());
    let energy = |slot: &PlanSlot| i128::from(slot.planned_power_mw) * i128::from(slot.duration_s);
    let total_mwh = |course: &Signal<PlanSlot>| (course.slots.iter().map(energy).sum::<i128>() / 3600) as i64;
    Map::new()
        .with(PLAN_ID, plan.id)
        .with(PLAN_VERSION, plan.version)
        .with(COMMITMENT, plan.commitment(state, view) as u8)
        .with(START_TIME, course.map(|course| course.start_time))
        .with(END_TIME, course.map(Signal::end_time))
        .with(TOTAL_ENERGY_PLANNED, course.map(total_mwh))
        .with(SLOTS, course.map(|course| Value::array(course.slots.iter().map(Slot::to_map))))
}

pub(super) fn invoke(state: &mut State, view: View, command: u8, parameters: &Map) -> Answer {
    let Some(plan) = state.plans.get_mut(&view.endpoint) else {
        return refuse(Status::INVALID_FEATURE, "feature not found");
    };
    if command == REQUEST_PLAN {
        // There is one plan, and it covers the whole process, whatever part of it is asked for.
        parameters.optional_int::<u64>("startTime", "startTime")?;
        parameters.optional_int::<u32>("duration", "duration")?;
        plan.is_requested = true;
        return Ok(Map::new().with("planId", plan.id));
    }
    let id: u32 = parameters.int("planId").ok_or(DecodeError::Field("planId"))?;
    // The Go reference's controller always sends version 0.
    let version =
        parameters.optional_int::<u32>("planVersion", "planVersion")?.filter(|version| *version != 0);
    if id != plan.id || version.is_some_and(|version| version != plan.version) {
        return refuse(
            Status::CONSTRAINT_ERROR,
            format!("the plan is {} in version {}", plan.id, plan.version),
        );
    }
    plan.is_requested = true;
    plan.accepted_by.insert(view.zone);
    Ok(Map::new().with_some("newCommitment", attributes(state, view).remove(COMMITMENT)))
}
