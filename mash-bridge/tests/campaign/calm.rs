//! The end of a run: the faults stop, and each connector must come to offer just what its zones want.

use keystore::DiskCondition;
use mash::wire::ids::{feature, plan};
use mash::wire::{Operation, PlanSlot, Signal, Slot};

use crate::Rule;
use crate::hosts::{RATING_W, START, member_id};
use crate::oracle::{Ms, ROUNDING};
use crate::script::{Ending, Step};
use crate::site::{Site, Verdict};

/// An owner dials at least once a minute, and says again after half a minute what was not taken.
const RECOVERY_S: u64 = 100;
const WATTS_PER_AMPERE: u64 = 3 * 230;

impl Site {
    pub(crate) async fn calm_down(&mut self) -> Verdict {
        self.flows.clear();
        for host in self.hosts() {
            self.machine(host).disk.spare();
            self.take(&Step::Disk(host, DiskCondition::Healthy)).await?;
            self.take(&Step::SetClock(host, Some(0))).await?;
            if self.machine(host).damaged.values().any(|is_restored| *is_restored) {
                self.take(&Step::End(host, Ending::Kill)).await?;
                self.machine(host).restore();
            }
        }
        self.pass(0).await?;
        self.take(&Step::StartAll).await?;
        for (place, order) in self.oracle.lost() {
            let connector = Some(place.connector);
            self.take(&Step::Want { zone: place.zone, charger: place.charger, connector, order }).await?;
        }
        let connectors = self.settle_cars().await?;
        self.pass(RECOVERY_S).await?;
        while self.oracle.is_near_edge(self.now()) {
            self.pass(2).await?;
        }
        for (charger, connector) in connectors {
            self.check_offer(charger, connector).await?;
        }
        Ok(())
    }

    /// Ends the overrides, and leaves one car where a total is shared. Returns the connectors to check.
    async fn settle_cars(&mut self) -> Result<Vec<(usize, usize)>, crate::Violation> {
        let mut connectors = Vec::new();
        for charger in 0..self.layout.chargers {
            for connector in 0..self.layout.connectors {
                if self.layout.total_w.is_some() && connector > 0 {
                    self.take(&Step::Unplug { charger, connector }).await?;
                    continue;
                }
                let is_empty = !self.boards[charger].facts[connector].plugged;
                if is_empty && self.layout.total_w.is_some() || self.buttons.contains(&(charger, connector)) {
                    // The first car ends an override that began without one.
                    for _ in 0..2 {
                        self.take(&Step::Plug { charger, connector, need_wh: None }).await?;
                    }
                }
                connectors.push((charger, connector));
            }
        }
        Ok(connectors)
    }

    fn allowed(&self, charger: usize, connector: usize, time: Ms) -> u64 {
        let total = self.layout.total_w.map(u64::from);
        [self.oracle.wanted(charger, connector, time), total].into_iter().flatten().fold(RATING_W, u64::min)
    }

    async fn check_offer(&mut self, charger: usize, connector: usize) -> Verdict {
        let place = format!("charger {charger}, connector {connector}");
        let mut expected = self.allowed(charger, connector, self.now());
        let mut rule = Rule::WhatZonesWant;
        if self.boards[charger].facts[connector].plugged {
            let plan = self.read_plan(charger, connector).await?;
            let true_time = |date: u64| date.saturating_sub(START) * 1000;
            for (start, end, slot) in plan.spans() {
                let (start, end) = (true_time(start).max(self.now()), true_time(end));
                let planned = slot.planned_power_mw.cast_unsigned() / 1000;
                let mut moments = [start + ROUNDING, end.saturating_sub(ROUNDING)].into_iter();
                let is_over_limit = |time: &Ms| {
                    (start..end).contains(time)
                        && !self.oracle.is_near_edge(*time)
                        && planned > self.allowed(charger, connector, *time)
                };
                if let Some(time) = moments.find(is_over_limit) {
                    return Err(self.violation(
                        Rule::PlanIsKept,
                        format!("{place} plans {planned} W at {time} ms: {plan:?}"),
                    ));
                }
                let is_running = start == self.now() && start < end;
                if is_running
                    && planned < expected / WATTS_PER_AMPERE * WATTS_PER_AMPERE
                    && self.is_following_a_plan(charger, connector)
                {
                    self.tally.plans_followed += 1;
                    (expected, rule) = (planned, Rule::PlanIsKept);
                }
            }
        }
        let mut offer = self.boards[charger].offers[connector];
        if rule == Rule::PlanIsKept && self.plant == Some(crate::Plant::PlanIsIgnored) {
            offer = self.allowed(charger, connector, self.now());
        }
        // Below 6 A a car pauses, whatever the number of watts, and a plan counts in whole amperes.
        let step = if self.is_following_a_plan(charger, connector) { WATTS_PER_AMPERE } else { 1 };
        let current = |watts: u64| if watts < 6 * WATTS_PER_AMPERE { 0 } else { watts / step };
        if current(offer) == current(expected) {
            return Ok(());
        }
        Err(self.violation(rule, format!("{place} offers {offer} W, and not {expected} W")))
    }

    fn is_following_a_plan(&self, charger: usize, connector: usize) -> bool {
        self.boards[charger].has_need(connector) && self.oracle.may_optimise(charger, connector)
    }

    async fn read_plan(
        &self,
        charger: usize,
        connector: usize,
    ) -> Result<Signal<PlanSlot>, crate::Violation> {
        let owner = self.owners[0].owner.as_ref().unwrap();
        let read = async {
            let link = owner.link(member_id(0, charger)).await?;
            link.request(connector as u8 + 1, feature::PLAN, Operation::Read(Vec::new())).await
        };
        let values =
            read.await.map_err(|error| self.violation(Rule::PlanIsKept, format!("no plan: {error}")))?;
        let slots = PlanSlot::list_from(values.get(plan::SLOTS).unwrap()).unwrap();
        Ok(Signal::new(0, values.int(plan::START_TIME).unwrap_or_default(), slots))
    }
}
