//! The energy campaign: owners, chargers and several zones under seeded faults, on virtual time.
//! `docs/mashctl.md` gives its rules and commands.
#![allow(clippy::unwrap_used, reason = "these are tests")]

mod calm;
mod hosts;
mod oracle;
mod script;
mod site;
mod stories;

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::script::{Script, Step};
use crate::site::Site;

const RUNS_IN_CI: u64 = 200;
const VIOLATIONS_SHOWN: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rule {
    /// At every step a connector offers no more than any acknowledged limit that is still due.
    NoMoreThanAcknowledged,
    /// Once the faults stop, it offers exactly what its zones want.
    WhatZonesWant,
    /// Then, too, its plan stays within those limits, and it offers what the plan says.
    PlanIsKept,
    /// Every car matches, whatever has become of MASH.
    CarsMatch,
}

#[derive(Debug)]
struct Violation {
    rule: Rule,
    what: String,
}

/// A fault put in on purpose, at the edges of the real code, to show that the rules can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Plant {
    ChargerAcknowledgesUnstored,
    ChargerMissesSlotEdges,
    DamageMeansNoLimit,
    SlotsInAnotherTimeZone,
    OwnerKeepsNothing,
    OnlyTheFirstConnector,
    PlanIsIgnored,
    AgentEndsWithMash,
}

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    runs: u64,
    faults: u64,
    kills_at_a_write: u64,
    orders: u64,
    acknowledged: u64,
    cars: u64,
    plans_followed: u64,
    checks: u64,
    virtual_s: u64,
}

impl Tally {
    fn add(&mut self, other: Self) {
        self.runs += other.runs;
        self.faults += other.faults;
        self.kills_at_a_write += other.kills_at_a_write;
        self.orders += other.orders;
        self.acknowledged += other.acknowledged;
        self.cars += other.cars;
        self.plans_followed += other.plans_followed;
        self.checks += other.checks;
        self.virtual_s += other.virtual_s;
    }
}

/// With `trace`, it prints each step and what the connectors offer after it.
fn run(script: &Script, plant: Option<Plant>, trace: bool) -> Result<Tally, Violation> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    runtime.block_on(async {
        let mut site = Site::new(script.layout, plant);
        for host in site.hosts() {
            site.take(&Step::Disk(host, keystore::DiskCondition::Healthy)).await?;
        }
        site.take(&Step::StartAll).await?;
        for (step, wait) in &script.steps {
            if trace {
                let offers: Vec<_> = site.boards.iter().map(|board| &board.offers).collect();
                println!("{:>9} ms, offering {offers:?}: {step:?}", site.now());
            }
            site.take(step).await?;
            site.pass(*wait).await?;
        }
        site.calm_down().await?;
        let faults = script.steps.iter().filter(|(step, _)| step.is_fault()).count() as u64;
        Ok(Tally { runs: 1, faults, virtual_s: site.now() / 1000, ..site.tally })
    })
}

/// Uses every processor.
fn campaign(seeds: Range<u64>) -> (Tally, Vec<String>) {
    let (next, results) = (AtomicUsize::new(0), Mutex::new((Tally::default(), Vec::new())));
    let work = || {
        loop {
            let seed = seeds.start + next.fetch_add(1, Ordering::Relaxed) as u64;
            if seed >= seeds.end || results.lock().unwrap().1.len() >= VIOLATIONS_SHOWN {
                return;
            }
            let script = Script::from_seed(seed);
            let is_alone = seeds.end - seeds.start == 1;
            if is_alone {
                println!("{:?}", script.layout);
            }
            let outcome = std::panic::catch_unwind(|| run(&script, None, is_alone));
            let (tally, violations) = &mut *results.lock().unwrap();
            match outcome {
                Ok(Ok(one)) => tally.add(one),
                Ok(Err(Violation { rule, what })) => {
                    violations.push(format!("seed {seed} breaks {rule:?} {what}"))
                }
                Err(_) => violations.push(format!("seed {seed} panics")),
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(work);
        }
    });
    results.into_inner().unwrap()
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} must be a number")))
}

#[test]
fn no_rule_is_broken() {
    let (first, runs) = (setting("ENERGY_SEED").unwrap_or(0), setting("ENERGY_RUNS").unwrap_or(RUNS_IN_CI));
    let (tally, violations) = campaign(first..first + runs);
    println!("{tally:?}");
    assert!(violations.is_empty(), "{}", violations.join("\n"));
    assert_eq!(tally.runs, runs);
    if runs >= RUNS_IN_CI {
        assert!(tally.kills_at_a_write > 0 && tally.plans_followed > 0 && tally.acknowledged > runs);
    }
}

#[test]
fn seeds_that_once_broke_a_rule_pass() {
    let certified_ahead = [8894, 20793, 23759, 27897, 30985, 32595, 37857, 38749, 41118, 51367, 56655, 61291];
    let plan_misdated = [6221, 15159, 28955, 53799, 61158];
    let (date_set_back, late_receipt) = ([36542], [17593, 55145]);
    for seed in [&certified_ahead[..], &plan_misdated, &date_set_back, &late_receipt].concat() {
        run(&Script::from_seed(seed), None, false).unwrap_or_else(|broken| panic!("seed {seed}: {broken:?}"));
    }
}

#[test]
fn each_planted_fault_breaks_its_rule() {
    for (plant, rule) in [
        (Plant::ChargerAcknowledgesUnstored, Rule::NoMoreThanAcknowledged),
        (Plant::ChargerMissesSlotEdges, Rule::NoMoreThanAcknowledged),
        (Plant::DamageMeansNoLimit, Rule::NoMoreThanAcknowledged),
        (Plant::SlotsInAnotherTimeZone, Rule::NoMoreThanAcknowledged),
        (Plant::OwnerKeepsNothing, Rule::WhatZonesWant),
        (Plant::OnlyTheFirstConnector, Rule::WhatZonesWant),
        (Plant::PlanIsIgnored, Rule::PlanIsKept),
        (Plant::AgentEndsWithMash, Rule::CarsMatch),
    ] {
        let is_caught = |script: &Script| {
            run(script, Some(plant), false).is_err_and(|violation| violation.rule == rule)
                && run(script, None, false).is_ok()
        };
        let seed = (0..RUNS_IN_CI).find(|seed| is_caught(&Script::from_seed(*seed)));
        println!("{plant:?} is caught by seed {seed:?}");
        assert!(seed.is_some(), "{plant:?} goes unnoticed");
    }
}
