//! Carries out a script, and checks the first rule whenever anything changes.

use std::collections::{BTreeMap, BTreeSet};
use std::future::pending;
use std::time::Duration;

use keystore::DiskCondition;
use mash::controller::{Delivery, Error, Keeping, Receipt, Topic, Wish};
use mash::simulation::Flow;
use mash::wire::ids::feature;
use mash::wire::{ChargingMode, ConstraintSlot, PriceSlot, Signal};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::hosts::{Board, Machine, OwnerHost, START, member_id};
use crate::oracle::{FAILSAFE_TIME, Matter, Ms, Oracle, Place, ROUNDING};
use crate::script::{Ending, Host, Layout, Order, Record, Step};
use crate::{Plant, Rule, Tally, Violation};

/// What 6 A are on three phases.
const FALLBACK_W: u64 = 4140;

pub(crate) type Verdict = Result<(), Violation>;

/// An owner's answer to an order.
struct Answer {
    number: usize,
    places: Vec<Place>,
    receipt: Result<Receipt, Error>,
}

pub(crate) struct Site {
    pub(crate) layout: Layout,
    pub(crate) boards: Vec<Board>,
    pub(crate) owners: Vec<OwnerHost>,
    pub(crate) oracle: Oracle,
    pub(crate) tally: Tally,
    pub(crate) plant: Option<Plant>,
    began: Instant,
    /// By zone and charger, where it is not open.
    pub(crate) flows: BTreeMap<(usize, usize), Flow>,
    /// By charger and connector.
    pub(crate) buttons: BTreeSet<(usize, usize)>,
    /// The zones whose owner has rebooted or had its clock set.
    lost_time: BTreeSet<usize>,
    /// The zones whose owner's disk takes no writes.
    troubled_disks: BTreeSet<usize>,
    /// By zone and charger: since when a charger that has lost its limits cannot have heard from the zone.
    unheard: BTreeMap<(usize, usize), Ms>,
    /// By charger: the number of the last order before it lost its limits.
    forgotten: BTreeMap<usize, usize>,
    answers: (mpsc::UnboundedSender<Answer>, mpsc::UnboundedReceiver<Answer>),
}

impl Site {
    pub(crate) fn new(layout: Layout, plant: Option<Plant>) -> Self {
        let boards: Vec<_> = (0..layout.chargers).map(|index| Board::new(index, layout)).collect();
        Self {
            owners: (0..layout.zones).map(|zone| OwnerHost::new(zone, &boards)).collect(),
            boards,
            layout,
            oracle: Oracle::default(),
            tally: Tally::default(),
            plant,
            began: Instant::now(),
            flows: BTreeMap::new(),
            buttons: BTreeSet::new(),
            lost_time: BTreeSet::new(),
            troubled_disks: BTreeSet::new(),
            unheard: BTreeMap::new(),
            forgotten: BTreeMap::new(),
            answers: mpsc::unbounded_channel(),
        }
    }

    pub(crate) fn now(&self) -> Ms {
        self.began.elapsed().as_millis() as Ms
    }

    pub(crate) fn violation(&self, rule: Rule, what: String) -> Violation {
        Violation { rule, what: format!("at {:.3} s: {what}", self.now() as f64 / 1000.0) }
    }

    pub(crate) fn hosts(&self) -> Vec<Host> {
        (0..self.layout.chargers).map(Host::Charger).chain((0..self.layout.zones).map(Host::Owner)).collect()
    }

    pub(crate) fn machine(&mut self, host: Host) -> &mut Machine {
        match host {
            Host::Owner(zone) => &mut self.owners[zone].machine,
            Host::Charger(charger) => &mut self.boards[charger].machine,
        }
    }

    pub(crate) async fn take(&mut self, step: &Step) -> Verdict {
        match *step {
            Step::Want { zone, charger, connector, ref order } => self.want(zone, charger, connector, order),
            Step::Plug { charger, connector, need_wh } => self.plug(charger, connector, need_wh)?,
            Step::Unplug { charger, connector } => self.unplug(charger, connector),
            Step::Button { charger, connector } => {
                if let Some(running) = &self.boards[charger].charger {
                    running.set_override(connector, true).unwrap();
                    self.buttons.insert((charger, connector));
                    self.boards[charger].obey();
                }
            }
            Step::End(host, ending) => self.end(host, ending).await,
            Step::StartAll => self.hosts().into_iter().for_each(|host| self.start(host)),
            Step::Restart(host, ending) => {
                self.end(host, ending).await;
                self.start(host);
            }
            Step::KillAtWrite { host, after, lands } => self.machine(host).disk.kill_after(after, lands),
            Step::Disk(host, condition) => self.set_disk(host, condition),
            Step::Damage { zone, charger, record } => self.damage(zone, charger, record).await,
            Step::SetClock(host, error) => self.set_clock(host, error),
            Step::Network { zone, charger, flow: Flow::Open } => drop(self.flows.remove(&(zone, charger))),
            Step::Network { zone, charger, flow } => drop(self.flows.insert((zone, charger), flow)),
            Step::StalledWatcher { zone, charger } => self.stall_a_watcher(zone, charger),
            Step::Outage(seconds) => {
                let pairs = (0..self.layout.zones)
                    .flat_map(|zone| (0..self.layout.chargers).map(move |one| (zone, one)));
                let cut = pairs.map(|pair| (pair, Flow::Cut)).collect();
                let flows = std::mem::replace(&mut self.flows, cut);
                self.pass(seconds).await?;
                self.flows = flows;
            }
        }
        Ok(())
    }

    fn set_disk(&mut self, host: Host, condition: DiskCondition) {
        match host {
            Host::Owner(zone) if condition == DiskCondition::Healthy => self.troubled_disks.remove(&zone),
            Host::Owner(zone) => self.troubled_disks.insert(zone),
            Host::Charger(_) => false,
        };
        let lies = match host {
            Host::Charger(_) => self.plant == Some(Plant::ChargerAcknowledgesUnstored),
            Host::Owner(_) => self.plant == Some(Plant::OwnerKeepsNothing),
        };
        self.machine(host).disk.set_condition(if lies { DiskCondition::Lying } else { condition });
    }

    fn set_clock(&mut self, host: Host, error: Option<i64>) {
        let right = START + self.now() / 1000;
        let date = error.map_or(0, |error| right.saturating_add_signed(error));
        let clock = &self.machine(host).clock;
        if clock.now().abs_diff(date) <= 1 {
            return;
        }
        clock.set(date);
        if let Host::Owner(zone) = host {
            self.lost_time.insert(zone);
        }
    }

    fn start(&mut self, host: Host) {
        match host {
            Host::Owner(zone) if self.owners[zone].owner.is_none() => {
                self.oracle.owner_restarted(zone, self.lost_time.contains(&zone));
                self.owners[zone].start();
            }
            Host::Charger(charger) if self.boards[charger].charger.is_none() => {
                let board = &mut self.boards[charger];
                board.start();
                board.is_running = board.charger.is_some() || self.plant != Some(Plant::AgentEndsWithMash);
            }
            _ => {}
        }
    }

    async fn end(&mut self, host: Host, ending: Ending) {
        let is_orderly = matches!(ending, Ending::Orderly);
        match host {
            Host::Owner(zone) => {
                let host = &mut self.owners[zone];
                host.tasks.shutdown().await;
                let is_heard = (0..self.layout.chargers).all(|one| !self.flows.contains_key(&(zone, one)));
                if let Some(owner) = host.owner.take().filter(|_| is_orderly && is_heard) {
                    owner.disconnect().await;
                    tokio::task::yield_now().await;
                }
                host.cables.iter().for_each(|cable| cable.reset());
            }
            Host::Charger(charger) => {
                self.owners.iter().for_each(|owner| owner.cables[charger].reset());
                if let Some(running) = self.boards[charger].charger.take().filter(|_| is_orderly) {
                    running.stop().await;
                }
                self.boards[charger].is_running = false;
                self.buttons.retain(|(pressed, _)| *pressed != charger);
            }
        }
        if matches!(ending, Ending::PowerCut) {
            self.machine(host).has_power = false;
            if let Host::Owner(zone) = host {
                self.lost_time.insert(zone);
            }
        }
    }

    async fn damage(&mut self, zone: usize, charger: usize, record: Record) {
        let id = member_id(zone, charger);
        let (host, name, is_restored) = match record {
            Record::ChargerSettings => (Host::Charger(charger), "settings".to_owned(), false),
            Record::ChargerIdentity => (Host::Charger(charger), "identity".to_owned(), true),
            Record::OwnerMember => (Host::Owner(zone), format!("member-{id}"), true),
            Record::OwnerLimits => (Host::Owner(zone), format!("wish-{id}-limit"), false),
        };
        self.end(host, Ending::Kill).await;
        match (self.machine(host).damage(&name, is_restored), record) {
            (true, Record::ChargerSettings) => {
                self.oracle.void(|place| place.charger == charger);
                self.forgotten.insert(charger, self.tally.orders as usize);
                let now = self.now();
                self.unheard.extend((0..self.layout.zones).map(|zone| ((zone, charger), now)));
                if self.plant == Some(Plant::DamageMeansNoLimit) {
                    self.machine(host).erase(&name);
                }
            }
            (true, Record::OwnerLimits) => {
                self.oracle.lose(|place| {
                    (place.zone, place.charger, place.matter) == (zone, charger, Matter::Limit)
                });
            }
            _ => {}
        }
        self.start(host);
    }

    /// A car that finds the program stopped by a fault of the script matches once that has started.
    fn plug(&mut self, charger: usize, connector: usize, need_wh: Option<u32>) -> Verdict {
        self.start(Host::Charger(charger));
        self.unplug(charger, connector);
        self.tally.cars += 1;
        let now = self.now();
        if self.boards[charger].plug(connector, need_wh, now) {
            return Ok(());
        }
        Err(self.violation(Rule::CarsMatch, format!("no match on charger {charger}, connector {connector}")))
    }

    fn unplug(&mut self, charger: usize, connector: usize) {
        if self.boards[charger].facts[connector].plugged {
            self.buttons.remove(&(charger, connector));
            self.boards[charger].unplug(connector);
        }
    }

    fn stall_a_watcher(&mut self, zone: usize, charger: usize) {
        let Some(owner) = self.owners[zone].owner.clone() else { return };
        self.owners[zone].tasks.spawn(async move {
            let _events = owner.events();
            let Ok(link) = owner.link(member_id(zone, charger)).await else { return };
            let topic = Topic { endpoint: 1, feature: feature::ENERGY_CONTROL, attributes: Vec::new() };
            let _watch = link.watch(&[topic]).await;
            pending().await
        });
    }

    fn want(&mut self, zone: usize, charger: usize, connector: Option<usize>, order: &Order) {
        let id = member_id(zone, charger);
        let Some(owner) = self.owners[zone].owner.clone().filter(|owner| owner.member(id).is_ok()) else {
            return;
        };
        self.tally.orders += 1;
        let (number, now, matter) = (self.tally.orders as usize, self.now(), order.matter());
        let connectors = (0..self.layout.connectors).filter(|one| connector.is_none_or(|only| only == *one));
        let places: Vec<_> = connectors.map(|connector| Place { charger, connector, zone, matter }).collect();
        places.iter().for_each(|place| self.oracle.order(*place, number, order, now));

        let mut endpoints: Vec<u8> = places.iter().map(|place| place.connector as u8 + 1).collect();
        if self.plant == Some(Plant::OnlyTheFirstConnector) {
            endpoints.truncate(1);
        }
        let mut date = self.owners[zone].machine.clock.now();
        if self.plant == Some(Plant::SlotsInAnotherTimeZone) {
            date += 3600;
        }
        if self.troubled_disks.contains(&zone) {
            self.oracle
                .unstored(|place| (place.zone, place.charger, place.matter) == (zone, charger, matter));
        }
        let (wish, answers) = (wish(order, date), self.answers.0.clone());
        self.owners[zone].tasks.spawn(async move {
            let receipt = owner.want(id, &endpoints, wish).await;
            let _ = answers.send(Answer { number, places, receipt });
        });
    }

    fn hear(&mut self, Answer { number, places, receipt }: Answer) -> Verdict {
        let Place { zone, charger, matter, .. } = places[0];
        if self.owners[zone].machine.disk.has_killed() {
            return Ok(());
        }
        let receipt = receipt.map_err(|error| self.violation(Rule::WhatZonesWant, error.to_string()))?;
        for (place, (_, delivery)) in places.iter().zip(&receipt.deliveries) {
            match delivery {
                Delivery::Acknowledged => {
                    self.oracle.acknowledged(*place, number, self.now());
                    self.tally.acknowledged += 1;
                }
                // A charger may think that prices are over, and a mode may lose to another zone's.
                Delivery::Refused(why) if !matches!(matter, Matter::Prices | Matter::Mode) => {
                    return Err(self.violation(Rule::WhatZonesWant, format!("{place:?} was refused: {why}")));
                }
                _ => {}
            }
        }
        // An owner that is redialling hands out its receipt late. What was acknowledged may be lost by then.
        let member =
            self.owners[zone].owner.as_ref().and_then(|owner| owner.member(member_id(zone, charger)).ok());
        let is_connected = member.is_some_and(|member| member.connected);
        if !is_connected && self.forgotten.get(&charger).is_some_and(|last| number <= *last) {
            self.oracle.void(|place| places.contains(place));
        }
        match receipt.keeping {
            Keeping::Stored => places.iter().for_each(|place| self.oracle.stored(*place, number)),
            // Its user has been told that an earlier order may come back.
            Keeping::Outdated(_) => self.oracle.void(|place| places.contains(place)),
            _ => {}
        }
        Ok(())
    }

    /// Lets the programs run, and checks after each change and wherever a promise begins to bind.
    pub(crate) async fn pass(&mut self, seconds: u64) -> Verdict {
        let end = self.now() + (seconds * 1000).max(10);
        loop {
            self.bury_the_killed().await;
            self.connect_cables();
            self.check_promises()?;
            if self.now() >= end {
                return Ok(());
            }
            let wake = self.oracle.next_check(self.now()).map_or(end, |check| check.min(end));
            let is_asleep = self.plant == Some(Plant::ChargerMissesSlotEdges);
            let second = async {
                match self.boards.get(1) {
                    Some(board) => board.changed().await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                () = self.boards[0].changed(), if !is_asleep => self.boards[0].obey(),
                () = second, if !is_asleep => self.boards[1].obey(),
                Some(answer) = self.answers.1.recv() => {
                    if is_asleep {
                        self.boards.iter_mut().for_each(Board::obey);
                    }
                    self.hear(answer)?;
                }
                () = sleep_until(self.began + Duration::from_millis(wake)) => {}
            }
        }
    }

    async fn bury_the_killed(&mut self) {
        for host in self.hosts() {
            let is_running = match host {
                Host::Owner(zone) => self.owners[zone].owner.is_some(),
                Host::Charger(charger) => self.boards[charger].is_running,
            };
            if is_running && self.machine(host).disk.has_killed() {
                self.tally.kills_at_a_write += 1;
                self.end(host, Ending::Kill).await;
            }
        }
    }

    fn connect_cables(&mut self) {
        for (zone, owner) in self.owners.iter().enumerate() {
            for (charger, (cable, board)) in owner.cables.iter().zip(&self.boards).enumerate() {
                let flow = self.flows.get(&(zone, charger)).copied().unwrap_or_default();
                let flow = if owner.machine.has_power && board.machine.has_power { flow } else { Flow::Cut };
                cable.set_flow(flow);
                if flow != Flow::Open {
                    self.oracle.stalled(zone, charger);
                } else if owner.owner.is_some() {
                    self.unheard.remove(&(zone, charger));
                }
            }
        }
    }

    fn check_promises(&mut self) -> Verdict {
        self.tally.checks += 1;
        let now = self.now();
        let fallback = self.layout.failsafe_w.map_or(FALLBACK_W, u64::from);
        for (charger, board) in self.boards.iter().enumerate().filter(|(_, board)| board.is_running) {
            let mut unheard = self.unheard.iter().filter(|((_, one), _)| *one == charger);
            let is_blind = unheard.any(|(_, since)| now + ROUNDING < since + FAILSAFE_TIME);
            for (connector, &offer) in board.offers.iter().enumerate() {
                let is_overridden = self.buttons.contains(&(charger, connector));
                let promise = self.oracle.promise(charger, connector, is_overridden, now);
                let broken = match promise {
                    _ if board.charger.is_none() || is_blind => {
                        (offer > fallback).then(|| "its limits cannot be read".to_owned())
                    }
                    Some((watts, place)) if offer > watts => {
                        Some(format!("{watts} W were promised for {place:?}"))
                    }
                    _ => None,
                };
                if let Some(why) = broken {
                    let what =
                        format!("charger {charger}, connector {connector} offers {offer} W, but {why}");
                    return Err(self.violation(Rule::NoMoreThanAcknowledged, what));
                }
            }
            let in_use = board.offers.iter().zip(&board.facts).filter(|(_, facts)| facts.plugged);
            let sum: u64 = in_use.map(|(offer, _)| offer).sum();
            if self.layout.total_w.is_some_and(|total| sum > total.into()) {
                return Err(self.violation(
                    Rule::NoMoreThanAcknowledged,
                    format!("charger {charger} offers {sum} W in all"),
                ));
            }
        }
        Ok(())
    }
}

/// `date` is what the owner's clock says.
fn wish(order: &Order, date: u64) -> Wish {
    let milliwatts = |watts: u64| watts.cast_signed() * 1000;
    match *order {
        Order::Limit { watts, is_protection, duration } => {
            let cause = if is_protection { 2 } else { 3 };
            Wish::Limit { milliwatts: milliwatts(watts), cause, duration_s: duration }
        }
        Order::NoLimit => Wish::NoLimit,
        Order::Pause { duration } => Wish::Pause { duration_s: duration },
        Order::Resume => Wish::Resume,
        Order::Constraints { delay, ref slots } => {
            let slot = |&(seconds, watts): &(u32, Option<u64>)| {
                let mut slot = ConstraintSlot::new(seconds);
                slot.consumption_max_mw = watts.map(milliwatts);
                slot
            };
            Wish::Constraints(Signal::new(3, date + u64::from(delay), slots.iter().map(slot).collect()))
        }
        Order::NoConstraints => Wish::NoConstraints,
        Order::Prices(ref prices) => Wish::Prices(Signal::new(
            3,
            date,
            prices.iter().map(|price| PriceSlot::new(900, *price)).collect(),
        )),
        Order::Mode { is_optimised } => {
            let mode = if is_optimised { ChargingMode::PriceOptimised } else { ChargingMode::Off };
            Wish::Mode { mode, start_delay_s: None, stop_delay_s: None }
        }
    }
}
