//! What happens in one run: a site, and the steps that a seed chooses.

use keystore::DiskCondition;
use mash::simulation::Flow;
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};

const STEPS: usize = 16;
const HOUR: i64 = 3600;
const DAY: i64 = 24 * HOUR;

#[derive(Clone, Debug)]
pub(crate) struct Script {
    pub(crate) layout: Layout,
    /// Each step is followed by a wait of so many seconds.
    pub(crate) steps: Vec<(Step, u64)>,
}

/// Zone 0 is a grid zone, and the others are local.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub(crate) zones: usize,
    pub(crate) chargers: usize,
    pub(crate) connectors: usize,
    pub(crate) total_w: Option<u32>,
    pub(crate) failsafe_w: Option<u32>,
}

/// A program with its own disk and clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Host {
    Owner(usize),
    Charger(usize),
}

/// What a zone's user asks for. Power is in watts, and time in seconds.
#[derive(Clone, Debug)]
pub(crate) enum Order {
    Limit {
        watts: u64,
        is_protection: bool,
        duration: Option<u32>,
    },
    NoLimit,
    Pause {
        duration: Option<u32>,
    },
    Resume,
    /// The slots begin `delay` from now.
    Constraints {
        delay: u32,
        slots: Vec<(u32, Option<u64>)>,
    },
    NoConstraints,
    /// One for each quarter of an hour.
    Prices(Vec<i32>),
    Mode {
        is_optimised: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Ending {
    Orderly,
    Kill,
    /// The peers hear nothing of it, and the time since boot starts again.
    PowerCut,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Record {
    ChargerSettings,
    ChargerIdentity,
    OwnerMember,
    OwnerLimits,
}

#[derive(Clone, Debug)]
pub(crate) enum Step {
    /// On one connector, or on all.
    Want {
        zone: usize,
        charger: usize,
        connector: Option<usize>,
        order: Order,
    },
    /// A car leaves if there is one, and another comes with a need in Wh.
    Plug {
        charger: usize,
        connector: usize,
        need_wh: Option<u32>,
    },
    Unplug {
        charger: usize,
        connector: usize,
    },
    Button {
        charger: usize,
        connector: usize,
    },
    End(Host, Ending),
    /// Starts every program that is not running.
    StartAll,
    Restart(Host, Ending),
    KillAtWrite {
        host: Host,
        after: usize,
        lands: bool,
    },
    Disk(Host, DiskCondition),
    /// The program is killed, and starts with a bit flipped in this record.
    Damage {
        zone: usize,
        charger: usize,
        record: Record,
    },
    /// The clock is set to be wrong by so many seconds, or to 1970.
    SetClock(Host, Option<i64>),
    Network {
        zone: usize,
        charger: usize,
        flow: Flow,
    },
    /// Someone subscribes through the owner and never reads.
    StalledWatcher {
        zone: usize,
        charger: usize,
    },
    /// Every owner is cut off for so many seconds.
    Outage(u64),
}

impl Step {
    pub(crate) fn is_fault(&self) -> bool {
        use Step::*;
        !matches!(
            self,
            Want { .. }
                | Plug { .. }
                | Unplug { .. }
                | Button { .. }
                | StartAll
                | Disk(_, DiskCondition::Healthy)
                | SetClock(_, Some(0))
                | Network { flow: Flow::Open, .. }
        )
    }
}

struct Dice(ChaCha8Rng);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0.next_u32() as usize % bound
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    /// From a halt to more than the rating.
    fn watts(&mut self) -> u64 {
        if self.one_in(5) { 0 } else { 3000 + self.below(9000) as u64 }
    }

    fn duration(&mut self) -> Option<u32> {
        self.pick(&[None, None, None, Some(20), Some(100), Some(600), Some(3600), Some(86_400)])
    }

    fn order(&mut self) -> Order {
        match self.below(16) {
            0..5 => {
                Order::Limit { watts: self.watts(), is_protection: self.one_in(3), duration: self.duration() }
            }
            5..7 => Order::NoLimit,
            7 => Order::Pause { duration: self.duration() },
            8 => Order::Resume,
            9..12 => {
                let (delay, count) = (self.pick(&[0, 0, 30, 900]), 1 + self.below(4));
                let slot = |_| (self.pick(&[40, 150, 900, 14_400]), (!self.one_in(4)).then(|| self.watts()));
                Order::Constraints { delay, slots: (0..count).map(slot).collect() }
            }
            12 => Order::NoConstraints,
            13 => self.prices(),
            _ => Order::Mode { is_optimised: !self.one_in(4) },
        }
    }

    fn prices(&mut self) -> Order {
        Order::Prices((0..12).map(|_| self.below(400_000) as i32 - 50_000).collect())
    }

    fn step(&mut self, layout: Layout) -> Step {
        let (zone, charger) = (self.below(layout.zones), self.below(layout.chargers));
        let connector = self.below(layout.connectors);
        let host = self.pick(&[Host::Owner(zone), Host::Charger(charger)]);
        let ending = self.pick(&[Ending::Orderly, Ending::Kill, Ending::PowerCut, Ending::PowerCut]);
        match self.below(40) {
            0..14 => Step::Want {
                zone,
                charger,
                connector: self.one_in(3).then_some(connector),
                order: self.order(),
            },
            14..16 => {
                Step::Plug { charger, connector, need_wh: self.pick(&[None, Some(4000), Some(30_000)]) }
            }
            16 => self.pick(&[Step::Unplug { charger, connector }, Step::Button { charger, connector }]),
            17..19 => Step::End(host, ending),
            19..22 => Step::StartAll,
            22..26 => Step::Restart(host, ending),
            26..28 => Step::KillAtWrite { host, after: self.below(3), lands: self.one_in(2) },
            28..31 => Step::Disk(
                host,
                self.pick(&[DiskCondition::Full, DiskCondition::ReadOnly, DiskCondition::Healthy]),
            ),
            31 => {
                use Record::*;
                let record =
                    self.pick(&[ChargerSettings, ChargerSettings, ChargerIdentity, OwnerMember, OwnerLimits]);
                Step::Damage { zone, charger, record }
            }
            32..35 => {
                let errors = [0, 0, 90, -90, 3 * HOUR, -3 * HOUR, 30 * DAY, -10 * DAY, 400 * DAY];
                Step::SetClock(host, (!self.one_in(5)).then(|| self.pick(&errors)))
            }
            35..38 => {
                let flow =
                    self.pick(&[Flow::Cut, Flow::Cut, Flow::ToDeviceOnly, Flow::ToOwnerOnly, Flow::Open]);
                Step::Network { zone, charger, flow }
            }
            38 => Step::StalledWatcher { zone, charger },
            _ => Step::Outage(self.pick(&[600, 3600, 9000])),
        }
    }
}

impl Script {
    pub(crate) fn from_seed(seed: u64) -> Self {
        let mut dice = Dice(ChaCha8Rng::seed_from_u64(seed));
        let layout = Layout {
            zones: dice.pick(&[2, 2, 2, 3]),
            chargers: dice.pick(&[1, 1, 1, 2]),
            connectors: dice.pick(&[1, 2]),
            total_w: dice.one_in(5).then_some(10_000),
            failsafe_w: dice.one_in(4).then_some(5000),
        };
        let mut steps = Vec::new();
        if dice.one_in(3) {
            let want = |order| (Step::Want { zone: 1, charger: 0, connector: None, order }, 0);
            steps.push((Step::Plug { charger: 0, connector: 0, need_wh: Some(8000) }, 0));
            steps.extend([want(dice.prices()), want(Order::Mode { is_optimised: true })]);
        }
        steps.extend((0..STEPS).map(|_| (dice.step(layout), dice.pick(&[0, 0, 1, 1, 2, 5, 12, 45]))));
        Self { layout, steps }
    }
}
