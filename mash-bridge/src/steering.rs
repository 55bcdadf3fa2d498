//! Brings the zones' limits, the plans, the delays and the total together, into each connector's allowance.

use std::time::Duration;

use mash::clock::{Clock, DAY};
use mash::device::{Control, ControlState, Device, Error, Outlook, Process};
use mash::wire::ChargingMode;
use mash::wire::ids::feature;

use crate::connector::{Connector, Facts};
use crate::course::{Course, Strategy, Stretch};
use crate::pacing::{Call, Gate, Phases};
use crate::planner::Range;
use crate::planning::{self, Basis, Visit};
use crate::share::{Wish, share};
use crate::supply::{Ceiling, Supply};
use crate::{Allowance, Settings, Source, endpoint_of};

/// How long a connector whose pilot is unknown counts as being in use.
const UNKNOWN_TIME: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(crate) struct Steering {
    pub(crate) bays: Vec<Bay>,
    /// The connectors that are or may be in use, in the order in which their cars came.
    queue: Vec<usize>,
    /// When the plans were last compared with the cars, in Unix seconds.
    last_look: u64,
}

/// One connector, with all that is remembered to steer it.
#[derive(Debug)]
pub(crate) struct Bay {
    pub(crate) connector: Connector,
    rating: Supply,
    /// On the steady clock.
    unknown_since: Option<Duration>,
    /// With the revision and the control that it is good for.
    outlook: Option<(u64, Control, Outlook)>,
    basis: Option<Basis>,
    pub(crate) course: Course,
    is_course_published: bool,
    gate: Gate,
    phases: Phases,
}

/// Who is served first from the total.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Rank {
    /// The plans have left the others their shares.
    Planned,
    InUse,
    /// Its pilot has been unknown for long.
    Doubtful,
}

impl Steering {
    pub(crate) fn new(ratings: impl Iterator<Item = Supply>) -> Self {
        let bay = |rating| Bay {
            connector: Connector::default(),
            rating,
            unknown_since: None,
            outlook: None,
            basis: None,
            course: Course::NONE,
            is_course_published: false,
            gate: Gate::default(),
            phases: Phases::default(),
        };
        Self { bays: ratings.map(bay).collect(), queue: Vec::new(), last_look: 0 }
    }

    pub(crate) fn report(
        &mut self,
        index: usize,
        facts: Facts,
        device: &Device,
        clock: &Clock,
    ) -> Result<(), Error> {
        let bay = self.bays.get_mut(index).ok_or(Error::NoEndpoint(endpoint_of(index)))?;
        if bay.connector.facts.plugged && !facts.plugged {
            device.set_override(endpoint_of(index), false)?;
            bay.phases = Phases::default();
        }
        let is_unknown = facts.pilot_unknown && !facts.plugged;
        bay.unknown_since = is_unknown.then(|| bay.unknown_since.unwrap_or(clock.steady()));
        if !facts.plugged && !is_unknown {
            self.queue.retain(|waiting| *waiting != index);
            // Also at the start, since a Stop that was stored must not meet the next car.
            device.set_process(endpoint_of(index), Process::None)?;
            bay.is_course_published = false;
        } else if !self.queue.contains(&index) {
            self.queue.push(index);
        }
        if bay.connector.facts.plugged != facts.plugged {
            bay.course = Course::NONE;
        }
        bay.connector.update(facts, clock.now());
        Ok(())
    }

    /// Also returns when time alone next changes something, on the steady clock.
    pub(crate) fn steer(
        &mut self,
        settings: &Settings,
        device: &Device,
        clock: &Clock,
    ) -> Result<(Vec<Allowance>, Option<Duration>), Error> {
        let (date, steady) = (clock.date(), clock.steady());
        let now = date.as_secs();
        let mut controls = Vec::new();
        let mut has_news = false;
        for (index, bay) in self.bays.iter_mut().enumerate() {
            let control = device.control(endpoint_of(index)).ok_or(Error::NoEndpoint(endpoint_of(index)))?;
            has_news |= bay.look_ahead(device, endpoint_of(index), control, now);
            controls.push(control);
        }
        self.plan(settings, has_news, now);

        let mut ceilings = Vec::new();
        for (index, (bay, control)) in self.bays.iter_mut().zip(&controls).enumerate() {
            let firm = || device.firm_control(endpoint_of(index)).unwrap_or(*control);
            ceilings.push(bay.ceiling(settings, control, firm, now, steady));
        }
        if let Some(total_w) = settings.total_w {
            self.share_total(total_w.into(), &mut ceilings, steady);
        }

        let wait = Duration::from_secs(settings.phase_switch_s.into());
        let (mut allowances, mut deadlines) = (Vec::new(), Vec::new());
        for (index, bay) in self.bays.iter_mut().enumerate() {
            let allowance = bay.phases.offer(bay.supply(), ceilings[index], wait, steady);
            bay.publish(settings, device, endpoint_of(index), allowance, now)?;
            allowances.push(allowance);
            let look =
                bay.course.next_look(now).map(|at| steady + Duration::from_secs(at).saturating_sub(date));
            let gate = bay.outlook().and_then(|outlook| bay.gate.deadline(outlook.mode));
            deadlines.extend([
                look,
                gate,
                bay.phases.deadline(wait),
                bay.unknown_since.map(|at| at + UNKNOWN_TIME),
            ]);
        }
        Ok((allowances, deadlines.into_iter().flatten().filter(|at| *at > steady).min()))
    }

    /// Plans again if anything that a plan rests on has changed, or a car has left its plan.
    fn plan(&mut self, settings: &Settings, has_new_prices: bool, now: u64) {
        let last_look = std::mem::replace(&mut self.last_look, now);
        let is_outdated = |bay: &Bay| bay.course.is_outdated(bay.connector.need_ws(), last_look, now);
        let mut has_changed = vec![false; self.bays.len()];
        for (bay, has_changed) in self.bays.iter_mut().zip(&mut has_changed) {
            let basis = bay.basis(settings, now);
            bay.basis.iter_mut().for_each(|old| old.ranges.retain(|(end, _)| *end > now));
            *has_changed = basis != bay.basis;
            bay.basis = basis;
            if bay.basis.is_none() && (*has_changed || is_outdated(bay)) {
                let idle = Stretch { start: now, end: now + DAY, watts: 0, range: Range::default() };
                bay.adopt(Course::new(Strategy::NoCar, vec![idle], None, now), now);
            }
        }
        // With a total, a change at one connector is one for all.
        let concerns_all = settings.total_w.is_some() && has_changed.contains(&true);
        let has_changed = |index: usize| concerns_all || has_changed[index] || is_outdated(&self.bays[index]);
        if !has_new_prices && !(0..self.bays.len()).any(has_changed) {
            return;
        }
        let visit = |&index: &usize| {
            let bay = &self.bays[index];
            let outlook = bay.outlook()?;
            let is_promised = outlook.mode.mode == ChargingMode::Scheduled && outlook.is_plan_accepted;
            let stands = is_promised && bay.course.strategy == Strategy::Cheapest && !has_changed(index);
            let (prices, kept) = (outlook.prices.as_ref(), stands.then_some(&bay.course));
            Some((
                index,
                Visit { basis: bay.basis.as_ref()?, prices, need_ws: bay.connector.need_ws(), kept },
            ))
        };
        let concerns = |index: &&usize| has_new_prices || settings.total_w.is_some() || has_changed(**index);
        let (indices, visits): (Vec<_>, Vec<_>) =
            self.queue.iter().filter(concerns).filter_map(visit).unzip();
        let courses = planning::courses(&visits, settings.total_w.map(u64::from), now);
        for (index, course) in indices.into_iter().zip(courses) {
            self.bays[index].adopt(course, now);
        }
    }

    fn share_total(&self, mut left_w: u64, ceilings: &mut [Ceiling], steady: Duration) {
        let mut shares = vec![0; self.bays.len()];
        // No plan has left a share to a connector whose pilot is unknown.
        let is_unforeseen = |bay: &Bay| bay.unknown_since.is_some() && bay.rank(steady) == Rank::InUse;
        let do_plans_yield = self.bays.iter().any(is_unforeseen);
        let rank_of = |index: usize| match self.bays[index].rank(steady) {
            Rank::Planned if do_plans_yield => Rank::InUse,
            rank => rank,
        };
        for rank in [Rank::Planned, Rank::InUse, Rank::Doubtful] {
            let members = || self.queue.iter().copied().filter(|index| rank_of(*index) == rank);
            let wish = |index: usize| {
                let supply = self.bays[index].supply();
                let offer = supply.offer(ceilings[index]);
                Wish { least_w: supply.least_w(), most_w: if offer.is_pause() { 0 } else { offer.watts } }
            };
            let given = share(left_w, &members().map(wish).collect::<Vec<_>>());
            for (index, share) in members().zip(given) {
                shares[index] = share;
                left_w -= share;
            }
        }
        for ((ceiling, share), bay) in ceilings.iter_mut().zip(shares).zip(&self.bays) {
            let binds = share < bay.supply().offer(*ceiling).watts;
            *ceiling = ceiling.lowered(binds.then_some(share), Source::Total);
        }
    }
}

impl Bay {
    pub(crate) fn outlook(&self) -> Option<&Outlook> {
        self.outlook.as_ref().map(|(_, _, outlook)| outlook)
    }

    pub(crate) fn supply(&self) -> Supply {
        self.rating.with(&self.connector.facts.car_data)
    }

    /// Returns whether the prices have changed.
    fn look_ahead(&mut self, device: &Device, endpoint: u8, control: Control, now: u64) -> bool {
        let revision = device.revision();
        let is_good = |(known, known_control, outlook): &(u64, Control, Outlook)| {
            (*known, *known_control) == (revision, control)
                && outlook.controls.get(1).is_none_or(|next| next.0 > now)
        };
        if self.outlook.as_ref().is_some_and(is_good) {
            return false;
        }
        let old = self.outlook.take().and_then(|(_, _, outlook)| outlook.prices);
        self.outlook = device.outlook(endpoint).map(|outlook| (revision, control, outlook));
        old.as_ref() != self.outlook().and_then(|outlook| outlook.prices.as_ref())
    }

    /// `None` without a car.
    fn basis(&self, settings: &Settings, now: u64) -> Option<Basis> {
        let (facts, outlook) = (&self.connector.facts, self.outlook()?);
        let (supply, need_ws) = (facts.plugged.then(|| self.supply())?, self.connector.need_ws());
        let departure = facts.car_data.departure.filter(|time| *time > now);
        let ends = outlook.controls.iter().skip(1).map(|(start, _)| *start).chain([u64::MAX]);
        let range = |(end, (_, control)): (u64, &(u64, Control))| {
            (
                end,
                supply
                    .range(settings.ceiling(control).lowered(settings.total_w.map(u64::from), Source::Total)),
            )
        };
        let mut ranges: Vec<_> =
            ends.zip(&outlook.controls).map(range).filter(|(end, _)| *end > now).collect();
        ranges.reverse();
        ranges.dedup_by_key(|(_, range)| *range);
        ranges.reverse();

        let has_prices =
            |until| outlook.prices.as_ref().is_some_and(|all| all.start_time < until && now < all.end_time());
        let strategy = match departure {
            _ if outlook.controls[0].1.state == ControlState::Override => Strategy::Override,
            _ if outlook.mode.mode == ChargingMode::Off => Strategy::ModeOff,
            _ if need_ws.is_none() => Strategy::NoNeed,
            _ if !outlook.is_clock_set => Strategy::NoClock,
            None => Strategy::NoDeparture,
            Some(departure) if !has_prices(departure) => Strategy::NoPrices,
            Some(_) => Strategy::Cheapest,
        };
        Some(Basis {
            strategy,
            ranges,
            least_w: supply.least_w(),
            departure,
            statement: (self.connector.statements(), need_ws == Some(0)),
        })
    }

    fn adopt(&mut self, course: Course, now: u64) {
        self.course = course.succeed(&self.course, now);
        self.is_course_published = false;
    }

    /// The zones' limits and the plan, with the delays applied.
    fn ceiling(
        &mut self,
        settings: &Settings,
        control: &Control,
        firm: impl Fn() -> Control,
        now: u64,
        steady: Duration,
    ) -> Ceiling {
        let (supply, mode) = (self.supply(), self.outlook().map(|outlook| outlook.mode).unwrap_or_default());
        let ceiling = settings.ceiling(control).lowered(self.course.limit_w(now), Source::Plan);
        let firm = || settings.ceiling(&firm());
        let is_urgent = matches!(self.course.strategy, Strategy::Override | Strategy::TooLittleTime);
        let call = match supply.offer(ceiling).is_pause() {
            _ if control.paused || !self.connector.facts.plugged => Call::Pause,
            true if mode.stop_delay_s == 0 || supply.offer(firm()).is_pause() => Call::HaltAtOnce,
            true => Call::Halt,
            false if is_urgent => Call::ChargeAtOnce,
            false => Call::Charge,
        };
        self.gate.follow(call, mode, steady);
        match self.gate {
            Gate::Opening(_) => ceiling.lowered(Some(0), Source::Delay),
            Gate::Closing(_) => {
                // On the phases in use, so that a halt costs no switch.
                let phases = if self.phases == Phases::All { supply.phases } else { 1 };
                firm().lowered(Some(supply.least_on(phases)), Source::Delay)
            }
            Gate::Ready | Gate::Open | Gate::Closed => ceiling,
        }
    }

    /// For a connector in the queue.
    fn rank(&self, steady: Duration) -> Rank {
        let is_drawing = self.connector.facts.meter.power_w.is_some_and(|watts| watts > 0.0);
        match self.unknown_since {
            Some(since) if is_drawing || steady < since + UNKNOWN_TIME => Rank::InUse,
            Some(_) => Rank::Doubtful,
            None if self.course.strategy == Strategy::Cheapest && !matches!(self.gate, Gate::Closing(_)) => {
                Rank::Planned
            }
            None => Rank::InUse,
        }
    }

    fn publish(
        &mut self,
        settings: &Settings,
        device: &Device,
        endpoint: u8,
        allowance: Allowance,
        now: u64,
    ) -> Result<(), Error> {
        // Electrical goes first, since it caps EnergyControl's effective limit.
        device.set(endpoint, feature::ELECTRICAL, self.supply().add_to(settings.electrical(self.rating)))?;
        for (feature, attributes) in self.connector.features(settings, Some(allowance)) {
            device.set(endpoint, feature, attributes)?;
        }
        if !self.is_course_published {
            device.set_plan(endpoint, self.course.start(), self.course.slots())?;
            self.is_course_published = true;
        }
        match self.course.limit_w(now) {
            _ if !self.connector.facts.plugged => Ok(()),
            Some(0) if self.connector.need_ws() == Some(0) => {
                device.set_process(endpoint, Process::Completed)
            }
            Some(0) => device.set_process(endpoint, Process::Scheduled),
            _ => device.set_process(endpoint, Process::Running),
        }
    }
}
