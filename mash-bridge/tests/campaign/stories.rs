//! Faults that were met in use, as fixed scripts under the campaign's rules.

use keystore::DiskCondition::{Full, ReadOnly};
use mash::simulation::Flow;

use crate::script::Ending::{Kill, PowerCut};
use crate::script::{Host, Layout, Order, Record, Script, Step};

const OWNER: Host = Host::Owner(0);
const CHARGER: Host = Host::Charger(0);
const HOUR: u32 = 3600;

fn want(order: Order) -> Step {
    Step::Want { zone: 0, charger: 0, connector: None, order }
}

fn limit(watts: u64, duration: Option<u32>) -> Step {
    want(Order::Limit { watts, is_protection: false, duration })
}

/// `acknowledged` counts the orders that a connector must have taken at once.
#[track_caller]
fn tell(steps: &[Step], acknowledged: u64) {
    tell_with_zones(2, steps, acknowledged);
}

#[track_caller]
fn tell_with_zones(zones: usize, steps: &[Step], acknowledged: u64) {
    let layout = Layout { zones, chargers: 2, connectors: 2, total_w: None, failsafe_w: None };
    let script = Script { layout, steps: steps.iter().map(|step| (step.clone(), 5)).collect() };
    let tally = crate::run(&script, None, true).unwrap();
    assert!(tally.acknowledged >= acknowledged, "{tally:?}");
}

#[test]
fn a_lifted_limit_stays_lifted_after_a_power_cut() {
    for watts in [0, 5000] {
        tell(
            &[
                limit(watts, None),
                want(Order::NoLimit),
                Step::Restart(OWNER, Kill),
                Step::Restart(CHARGER, PowerCut),
            ],
            4,
        );
    }
}

#[test]
fn a_limit_that_lapsed_in_a_long_outage_returns() {
    tell(&[limit(5000, None), Step::Outage(9000), Step::Restart(OWNER, PowerCut)], 2);
}

#[test]
fn what_a_charger_has_forgotten_returns() {
    let constraints = want(Order::Constraints { delay: 0, slots: vec![(HOUR, Some(4500))] });
    let damage = Step::Damage { zone: 0, charger: 0, record: Record::ChargerSettings };
    for order in [limit(5000, Some(HOUR)), want(Order::Pause { duration: None }), constraints] {
        tell(&[order, Step::Restart(OWNER, Kill), damage.clone()], 2);
    }
}

#[test]
fn a_limit_reaches_a_charger_that_was_away_when_it_was_set() {
    tell(&[Step::End(CHARGER, PowerCut), limit(5000, None), Step::Outage(60), Step::Restart(OWNER, Kill)], 0);
}

#[test]
fn the_button_on_one_connector_keeps_no_limit_from_the_other() {
    tell(&[Step::Button { charger: 0, connector: 0 }, limit(5000, None)], 1);
}

#[test]
fn a_board_that_is_behind_and_gets_its_time_keeps_timed_limits_across_a_restart() {
    let constraints = want(Order::Constraints { delay: 0, slots: vec![(HOUR, Some(4500))] });
    for order in [limit(5000, Some(HOUR)), constraints] {
        let (behind, right) = (Step::SetClock(CHARGER, Some(-3 * 3600)), Step::SetClock(CHARGER, Some(0)));
        tell(&[behind, order, Step::End(OWNER, Kill), right, Step::Restart(CHARGER, PowerCut)], 2);
    }
}

#[test]
fn a_board_that_boots_in_1970_takes_limits() {
    let boot = [
        Step::End(CHARGER, PowerCut),
        Step::SetClock(CHARGER, None),
        Step::StartAll,
        Step::Restart(OWNER, Kill),
    ];
    tell(&[&boot[..], &[limit(5000, None)]].concat(), 2);
}

#[test]
fn an_owner_with_a_full_disk_limits_its_members_and_never_brings_back_the_looser_limit() {
    let restart = Step::Restart(OWNER, Kill);
    tell(&[limit(9000, None), Step::Disk(OWNER, Full), restart.clone(), limit(5000, None), restart], 4);
}

#[test]
fn an_owner_whose_clock_jumps_ahead_ends_no_limit() {
    let constraints = want(Order::Constraints { delay: 0, slots: vec![(HOUR, Some(4500))] });
    for order in [limit(5000, Some(HOUR)), want(Order::Pause { duration: Some(HOUR) }), constraints] {
        for ahead in [3590, 3 * 3600] {
            tell(
                &[
                    order.clone(),
                    Step::SetClock(OWNER, Some(ahead)),
                    Step::Restart(OWNER, PowerCut),
                    Step::Outage(60),
                ],
                2,
            );
        }
    }
}

#[test]
fn an_owner_whose_clock_falls_behind_does_not_start_its_constraints_anew() {
    let constraints = want(Order::Constraints { delay: 5, slots: vec![(HOUR, Some(0))] });
    tell(&[constraints, Step::SetClock(OWNER, Some(-3 * 3600)), Step::Restart(OWNER, Kill)], 2);
}

#[test]
fn one_damaged_member_record_leaves_the_other_members_in_reach() {
    tell(&[Step::Damage { zone: 0, charger: 1, record: Record::OwnerMember }, limit(5000, None)], 2);
}

#[test]
fn a_limit_that_a_charger_could_not_store_is_said_until_it_can() {
    for condition in [Full, ReadOnly] {
        let cut = Step::Network { zone: 1, charger: 0, flow: Flow::Cut };
        tell(&[Step::Disk(CHARGER, condition), limit(5000, None), cut, Step::Restart(CHARGER, PowerCut)], 0);
    }
}

#[test]
fn an_owner_whose_clock_was_far_ahead_reaches_a_charger_that_had_no_date() {
    for (zones, days, charger_clock) in
        [(1, 340, None), (1, 400, None), (1, 20_000, Some(0)), (2, 400, Some(0))]
    {
        let steps = [
            Step::SetClock(CHARGER, None),
            Step::SetClock(OWNER, Some(days * 86_400)),
            Step::SetClock(OWNER, Some(0)),
            Step::SetClock(CHARGER, charger_clock),
            Step::Restart(OWNER, Kill),
            limit(5000, None),
        ];
        tell_with_zones(zones, &steps, 2);
    }
}

#[test]
fn a_date_that_is_set_back_after_a_power_cut_lifts_no_constraint() {
    // The step is longer than the 100 s by which the rules let a slot start late after an outage.
    let steps = [
        Step::SetClock(CHARGER, Some(150)),
        want(Order::Constraints { delay: 0, slots: vec![(300, None), (400, Some(0))] }),
        Step::End(OWNER, Kill),
        Step::Outage(250),
        Step::Restart(CHARGER, PowerCut),
        Step::SetClock(CHARGER, Some(0)),
        Step::Outage(200),
    ];
    tell(&steps, 2);
}
