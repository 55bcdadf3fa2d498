//! What the zones have asked for and been promised. It knows nothing of how owners and chargers keep that.

use std::collections::BTreeMap;

use crate::script::Order;

/// Milliseconds of true time since the run began.
pub(crate) type Ms = u64;

/// Durations and slots travel as whole seconds, so an edge may be off by this much.
pub(crate) const ROUNDING: Ms = 3000;
/// A silent zone's limits and pauses may lapse after this time.
pub(crate) const FAILSAFE_TIME: Ms = 7_200_000;
/// Constraints start on arrival, and a stalled connection can hold them for this long before it is given up.
const LONGEST_STALL: Ms = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Matter {
    Limit,
    Pause,
    Constraints,
    Prices,
    Mode,
}

impl Order {
    pub(crate) fn matter(&self) -> Matter {
        match self {
            Self::Limit { .. } | Self::NoLimit => Matter::Limit,
            Self::Pause { .. } | Self::Resume => Matter::Pause,
            Self::Constraints { .. } | Self::NoConstraints => Matter::Constraints,
            Self::Prices(_) => Matter::Prices,
            Self::Mode { .. } => Matter::Mode,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub(crate) charger: usize,
    pub(crate) connector: usize,
    pub(crate) zone: usize,
    pub(crate) matter: Matter,
}

/// One order, as ceilings over time.
#[derive(Clone, Debug)]
struct Demand {
    number: usize,
    /// Start, end and watts.
    ceilings: Vec<(Ms, Ms, u64)>,
    is_protection: bool,
}

impl Demand {
    fn new(number: usize, order: &Order, now: Ms) -> Self {
        let until =
            |duration: &Option<u32>| duration.map_or(Ms::MAX, |seconds| now + Ms::from(seconds) * 1000);
        let ceilings = match order {
            Order::Limit { watts, duration, .. } => vec![(0, until(duration), *watts)],
            Order::Pause { duration } => vec![(0, until(duration), 0)],
            Order::Constraints { delay, slots } => {
                let mut end = now + Ms::from(*delay) * 1000;
                let ceiling = |&(seconds, watts): &(u32, Option<u64>)| {
                    let start = end;
                    end += Ms::from(seconds) * 1000;
                    Some((start, end, watts?))
                };
                slots.iter().filter_map(ceiling).collect()
            }
            _ => Vec::new(),
        };
        Self { number, ceilings, is_protection: matches!(order, Order::Limit { is_protection: true, .. }) }
    }

    /// Leaves out the first `late` and the last `early` of each ceiling.
    fn ceiling(&self, time: Ms, late: Ms, early: Ms) -> Option<u64> {
        let covers =
            |(start, end, _): &&(Ms, Ms, u64)| (*start == 0 || start + late <= time) && time + early < *end;
        self.ceilings.iter().find(covers).map(|(.., watts)| *watts)
    }

    fn is_timed(&self) -> bool {
        self.ceilings.iter().any(|(_, end, _)| *end != Ms::MAX)
    }
}

/// One zone's orders on one matter of one connector.
#[derive(Debug)]
struct History {
    latest: Order,
    /// The last one that was acknowledged, and all later ones. The charger may hold any of them.
    possible: Vec<Demand>,
    /// When the first of `possible` was acknowledged, unless that promise is void.
    promised_at: Option<Ms>,
    /// The owner has said that the latest order is on its disk.
    is_stored: bool,
    /// The owner cannot know the latest order for sure, and its user has been told so or can see why.
    is_lost: bool,
    /// Its connection has stalled since the promise.
    may_run_late: bool,
}

#[derive(Default)]
pub(crate) struct Oracle {
    histories: BTreeMap<Place, History>,
}

impl Oracle {
    pub(crate) fn order(&mut self, place: Place, number: usize, order: &Order, now: Ms) {
        let history = self.histories.entry(place).or_insert_with(|| History {
            latest: order.clone(),
            possible: Vec::new(),
            promised_at: None,
            is_stored: false,
            is_lost: false,
            may_run_late: false,
        });
        history.latest = order.clone();
        history.possible.push(Demand::new(number, order, now));
        history.is_stored = false;
        history.is_lost = false;
    }

    pub(crate) fn acknowledged(&mut self, place: Place, number: usize, now: Ms) {
        let history = self.histories.get_mut(&place).unwrap();
        history.possible.retain(|demand| demand.number >= number);
        history.promised_at = Some(now);
    }

    pub(crate) fn stored(&mut self, place: Place, number: usize) {
        let history = self.histories.get_mut(&place).unwrap();
        history.is_stored = history.possible.last().is_some_and(|demand| demand.number == number);
    }

    /// A full disk costs the stored orders of a whole matter, until the owner has written them again.
    pub(crate) fn unstored(&mut self, is_hit: impl Fn(&Place) -> bool) {
        self.each(is_hit).for_each(|history| history.is_stored = false);
    }

    pub(crate) fn void(&mut self, is_hit: impl Fn(&Place) -> bool) {
        self.each(is_hit).for_each(|history| history.promised_at = None);
    }

    pub(crate) fn lose(&mut self, is_hit: impl Fn(&Place) -> bool) {
        self.each(is_hit).for_each(|history| history.is_lost = true);
    }

    pub(crate) fn stalled(&mut self, zone: usize, charger: usize) {
        let is_hit = |place: &Place| (place.zone, place.charger) == (zone, charger);
        self.each(is_hit).for_each(|history| history.may_run_late = true);
    }

    /// After a reboot or a step of its clock, an owner can only guess how long a timed order has left.
    pub(crate) fn owner_restarted(&mut self, zone: usize, has_lost_time: bool) {
        for history in self.each(|place| place.zone == zone) {
            let is_guess = has_lost_time && history.possible.last().is_some_and(Demand::is_timed);
            history.is_lost |= !history.is_stored || is_guess;
            // What the charger holds is safe. What it has yet to get is placed by the wrong clock.
            if has_lost_time && history.possible.iter().skip(1).any(Demand::is_timed) {
                history.promised_at = None;
            }
        }
    }

    fn each(&mut self, is_hit: impl Fn(&Place) -> bool) -> impl Iterator<Item = &mut History> {
        self.histories.iter_mut().filter(move |(place, _)| is_hit(place)).map(|(_, history)| history)
    }

    fn of(&self, charger: usize, connector: usize) -> impl Iterator<Item = (&Place, &History)> {
        self.histories
            .iter()
            .filter(move |(place, _)| (place.charger, place.connector) == (charger, connector))
    }

    /// The orders that a user would have to give again.
    pub(crate) fn lost(&self) -> Vec<(Place, Order)> {
        let lost = self.histories.iter().filter(|(_, history)| history.is_lost);
        lost.map(|(place, history)| (*place, history.latest.clone())).collect()
    }

    /// The smallest acknowledged limit that is still due, and whose it is.
    pub(crate) fn promise(
        &self,
        charger: usize,
        connector: usize,
        is_overridden: bool,
        now: Ms,
    ) -> Option<(u64, Place)> {
        let promise = |(place, history): (&Place, &History)| {
            let may_have_lapsed = now + ROUNDING >= history.promised_at? + FAILSAFE_TIME;
            if may_have_lapsed && place.matter != Matter::Constraints {
                return None;
            }
            let late = if history.may_run_late { LONGEST_STALL } else { ROUNDING };
            let ceiling = |demand: &Demand| {
                demand.ceiling(now, late, ROUNDING).filter(|_| demand.is_protection || !is_overridden)
            };
            let ceilings: Option<Vec<u64>> = history.possible.iter().map(ceiling).collect();
            Some((ceilings?.into_iter().max()?, *place))
        };
        self.of(charger, connector).filter_map(promise).min()
    }

    /// The smallest of what the zones have last asked for at `time`.
    pub(crate) fn wanted(&self, charger: usize, connector: usize, time: Ms) -> Option<u64> {
        self.of(charger, connector)
            .filter_map(|(_, history)| history.possible.last()?.ceiling(time, 0, 0))
            .min()
    }

    /// Whether the zone of the highest priority that has a mode wants it optimised. Equals may go either way.
    pub(crate) fn may_optimise(&self, charger: usize, connector: usize) -> bool {
        let modes = self.of(charger, connector).filter_map(|(place, history)| match history.latest {
            Order::Mode { is_optimised } => Some((place.zone, is_optimised)),
            _ => None,
        });
        let modes: BTreeMap<usize, bool> = modes.collect();
        modes.get(&0).copied().unwrap_or_else(|| modes.values().any(|is_optimised| *is_optimised))
    }

    fn edges(&self) -> impl Iterator<Item = Ms> {
        let demands = self.histories.values().flat_map(|history| &history.possible);
        demands.flat_map(|demand| &demand.ceilings).flat_map(|(start, end, _)| [*start, *end])
    }

    pub(crate) fn is_near_edge(&self, time: Ms) -> bool {
        self.edges().any(|edge| edge.abs_diff(time) <= ROUNDING)
    }

    /// When a promise may next begin to bind.
    pub(crate) fn next_check(&self, now: Ms) -> Option<Ms> {
        let checks =
            self.edges().flat_map(|edge| [ROUNDING, LONGEST_STALL].map(|late| edge.saturating_add(late)));
        checks.filter(|time| *time > now).min()
    }
}
