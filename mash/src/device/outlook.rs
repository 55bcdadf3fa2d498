//! What an application needs in order to plan, and how it publishes its plan.

use super::limits::{Control, Kind};
use super::modes::{self, Mode};
use super::state::State;
use super::{Device, Error, signals};
use crate::wire::{MAX_SLOTS, PlanSlot, PriceSlot, Signal};

/// What the zones have told an endpoint of the future.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outlook {
    /// What holds now, and from each later time on, in Unix seconds. A limit without a duration is expected
    /// to stay, and a silent controller to stay silent.
    pub controls: Vec<(u64, Control)>,
    /// The prices in force.
    pub prices: Option<Signal<PriceSlot>>,
    /// Their currency, if their zone has named it.
    pub currency: Option<String>,
    /// The mode in force.
    pub mode: Mode,
    /// A zone has accepted the present version of the plan.
    pub is_plan_accepted: bool,
    /// False if the date is surely wrong, so that a departure cannot be placed.
    pub is_clock_set: bool,
}

/// What an endpoint is busy with, as far as its application knows. The zones add pauses and stops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Process {
    /// Nothing.
    #[default]
    None = 0,
    /// It waits for its planned time.
    Scheduled = 2,
    /// It is under way.
    Running = 3,
    /// It has reached its goal.
    Completed = 5,
}

impl Device {
    /// What the zones have told `endpoint` of the future, if it takes limits.
    pub fn outlook(&self, endpoint: u8) -> Option<Outlook> {
        let state = self.shared.state();
        let prices = signals::leading::<PriceSlot>(&state, endpoint).map(|(_, held)| held);
        Some(Outlook {
            controls: controls(&state, endpoint)?,
            prices: prices.filter(|held| held.is_current(state.time)).map(|held| held.dated(state.time)),
            currency: signals::leading_tariff(&state, endpoint).map(|tariff| tariff.currency.clone()),
            mode: modes::leading(&state, endpoint).map(|(_, mode)| mode).unwrap_or_default(),
            is_plan_accepted: state.plans.get(&endpoint).is_some_and(|plan| plan.is_accepted(&state)),
            is_clock_set: state.time.is_set,
        })
    }

    /// An [`outlook`](Self::outlook) is good for as long as this number and the [`control`](Self::control) stay
    /// the same.
    pub fn revision(&self) -> u64 {
        self.shared.state().revision
    }

    /// The part of [`control`](Self::control) that no stop delay may put off. It leaves out only the setpoints,
    /// and the limits by which the zone that has set the delay optimises.
    pub fn firm_control(&self, endpoint: u8) -> Option<Control> {
        let state = self.shared.state();
        let yielding = modes::leading(&state, endpoint).map(|(zone, _)| zone);
        let control = state.control_at(endpoint, state.time, yielding)?;
        Some(Control { setpoint_mw: None, ..control })
    }

    /// Publishes the plan of an endpoint [with signals](super::Endpoint::with_signals). A change raises its
    /// version and voids its acceptance. Slots beyond [`MAX_SLOTS`] are left out.
    pub fn set_plan(&self, endpoint: u8, start: u64, mut slots: Vec<PlanSlot>) -> Result<(), Error> {
        slots.truncate(MAX_SLOTS);
        let mut state = self.shared.state();
        if state.plans.get_mut(&endpoint).ok_or(Error::NoEndpoint(endpoint))?.revise(start, slots) {
            self.shared.changes.send_replace(());
        }
        Ok(())
    }

    /// Says what the endpoint is busy with. [`Process::None`] ends a zone's Stop, and the plan of the process.
    pub fn set_process(&self, endpoint: u8, process: Process) -> Result<(), Error> {
        self.shared.config.limits(endpoint).ok_or(Error::NoEndpoint(endpoint))?;
        let mut state = self.shared.state();
        let before = state.processes.insert(endpoint, process);
        if before == Some(process) {
            return Ok(());
        }
        if process == Process::None {
            for claim in state.settings.claims.values_mut().filter_map(|claims| claims.get_mut(&endpoint)) {
                claim.terms.remove(&Kind::Stop);
            }
            if let Some(plan) = state.plans.get_mut(&endpoint).filter(|_| before.is_some()) {
                plan.end();
            }
        }
        self.shared.changes.send_replace(());
        Ok(())
    }
}

fn controls(state: &State, endpoint: u8) -> Option<Vec<(u64, Control)>> {
    let time = state.time;
    let claims = state.voting_zones().map(|zone| state.settings.claim(zone.id, endpoint));
    let mut edges: Vec<i64> = claims.flat_map(|claim| claim.edges(time)).collect();
    edges.retain(|edge| *edge > time.steady_ms());
    edges.sort_unstable();
    edges.dedup();
    let mut controls = vec![(time.date, state.control(endpoint)?)];
    for edge in edges {
        controls.push((time.date_of(edge), state.control_at(endpoint, time.at(edge), None)?));
    }
    controls.dedup_by_key(|(_, control)| *control);
    Some(controls)
}
