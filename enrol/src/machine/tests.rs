use std::time::Duration;

use proptest::prelude::*;

use super::Outcome::{Connected, Deferred, Failed, Licensed, Redirected, Referred, Refused};
use super::Stage::{Central, Registration, Service};
use super::{Machine, Outcome, Stage};

const HOUR: u64 = 3600;
const DAY: u64 = 86_400;
const MONTH: u64 = 30 * DAY;
const TO_A_DAY: [u64; 6] = [0, 30, 300, 900, HOUR, DAY];
const TO_A_MONTH: [u64; 8] = [0, 30, 300, 900, HOUR, DAY, 7 * DAY, MONTH];
const ACCEPTED: Outcome = Connected { renew_in: seconds(240 * DAY), expires_in: seconds(360 * DAY) };

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A device on virtual time, in the middle of an attempt.
struct Device {
    machine: Machine,
    now: Duration,
}

impl Device {
    #[track_caller]
    fn boot(resume: Option<Stage>) -> Self {
        let mut device = Self { machine: Machine::new(Duration::ZERO, resume, 1), now: Duration::ZERO };
        device.expect(resume.unwrap_or(Central), 0);
        device
    }

    fn connected() -> Self {
        let mut device = Self::boot(Some(Service));
        device.report(ACCEPTED);
        device
    }

    fn report(&mut self, outcome: Outcome) {
        self.machine.handle(self.now, outcome);
    }

    /// Sleeps until the next attempt and starts it.
    fn advance(&mut self) -> (Stage, Duration) {
        let (stage, at) = self.machine.next_attempt().expect("an attempt is planned");
        let waited = at.saturating_sub(self.now);
        if !waited.is_zero() {
            assert_eq!(self.machine.poll_attempt(at - Duration::from_nanos(1)), None);
        }
        self.now += waited;
        assert_eq!(self.machine.poll_attempt(self.now), Some(stage));
        (stage, waited)
    }

    #[track_caller]
    fn expect(&mut self, stage: Stage, wait: u64) {
        let allowed = if wait == MONTH { wait - wait / 10..=wait } else { wait..=wait + (wait / 10).max(1) };
        let (next, waited) = self.advance();
        assert_eq!(next, stage);
        assert!(
            (seconds(*allowed.start())..=seconds(*allowed.end())).contains(&waited),
            "{waited:?} for {wait} s"
        );
    }

    #[track_caller]
    fn step(&mut self, outcome: Outcome, stage: Stage, wait: u64) {
        self.report(outcome);
        self.expect(stage, wait);
    }

    #[track_caller]
    fn climb(&mut self, stage: Stage, waits: &[u64]) {
        for wait in waits {
            self.step(Failed(stage), stage, *wait);
        }
    }
}

#[test]
fn the_central_ladder_stays_at_a_month() {
    let mut device = Device::boot(None);
    device.climb(Central, &TO_A_MONTH);
    device.climb(Central, &[MONTH; 240]);
    device.step(Refused(Central), Central, MONTH);
}

#[test]
fn come_back_in_is_obeyed_within_bounds_and_resets_the_ladder() {
    let mut device = Device::boot(None);
    device.climb(Central, &TO_A_DAY);
    device.step(Deferred(seconds(1234)), Central, 1234);
    device.step(Deferred(Duration::ZERO), Central, 10);
    device.step(Deferred(Duration::MAX), Central, MONTH);
    device.climb(Central, &TO_A_DAY);
}

#[test]
fn a_device_that_never_had_a_licence_circles_every_five_minutes_without_a_write() {
    let mut device = Device::boot(None);
    for outcome in [Failed(Registration), Refused(Registration)].repeat(20) {
        device.step(Referred, Registration, 0);
        device.step(outcome, Central, 300);
        assert_eq!(device.machine.resume(), None);
    }
}

#[test]
fn a_total_outage_falls_back_after_the_day_and_after_the_month() {
    let mut device = Device::connected();
    device.climb(Service, &TO_A_DAY);
    assert_eq!(device.machine.resume(), Some(Service));
    device.step(Failed(Service), Registration, 0);
    assert_eq!(device.machine.resume(), Some(Registration));
    device.climb(Registration, &TO_A_MONTH);
    device.step(Failed(Registration), Central, 0);
    device.climb(Central, &TO_A_MONTH);

    device.step(Referred, Registration, 0);
    assert_eq!(device.machine.resume(), Some(Central));
    device.climb(Registration, &TO_A_DAY);
    device.step(Licensed, Service, 0);
    assert_eq!(device.machine.resume(), Some(Service));
    device.climb(Service, &TO_A_DAY);
}

#[test]
fn a_moved_device_is_unknown_twice_and_then_referred() {
    let mut device = Device::connected();
    device.step(Failed(Service), Service, 0);
    device.step(Refused(Service), Registration, 0);
    device.step(Refused(Registration), Central, 300);
    device.step(Referred, Registration, 0);
    device.step(Licensed, Service, 0);
}

#[test]
fn a_power_cycle_or_a_person_starts_the_ladder_again_from_any_rung() {
    for (stage, ladder) in [(Central, &TO_A_MONTH[..]), (Registration, &TO_A_MONTH), (Service, &TO_A_DAY)] {
        for height in 0..ladder.len() {
            let mut device = Device::boot(Some(stage));
            device.climb(stage, &ladder[..height]);
            device.report(Failed(stage));
            Device::boot(device.machine.resume()).climb(stage, ladder);

            device.machine.restart(device.now);
            assert_eq!(device.advance(), (stage, Duration::ZERO));
            device.climb(stage, ladder);
        }
    }
}

#[test]
fn a_restart_leaves_a_working_connection_alone() {
    let mut device = Device::connected();
    let planned = device.machine.next_attempt();
    device.machine.restart(device.now);
    assert_eq!(device.machine.next_attempt(), planned);
}

#[test]
fn only_a_connection_that_lasted_resets_the_ladder() {
    let mut device = Device::boot(Some(Service));
    for wait in TO_A_DAY {
        device.report(ACCEPTED);
        device.now += seconds(59);
        device.step(Failed(Service), Service, wait);
    }
    device.report(ACCEPTED);
    device.now += seconds(60);
    device.climb(Service, &TO_A_DAY);
}

#[test]
fn servers_that_disagree_cannot_make_a_device_spin() {
    let mut refused = Device::boot(Some(Service));
    for wait in TO_A_DAY.into_iter().chain([DAY; 3]) {
        refused.step(Refused(Service), Registration, wait);
        refused.step(Licensed, Service, 0);
    }
    let mut redirected = Device::boot(Some(Service));
    for wait in [0, 0].into_iter().chain(TO_A_DAY) {
        redirected.report(ACCEPTED);
        redirected.step(Redirected, Service, wait);
    }
}

#[test]
fn a_licence_is_renewed_ahead_of_expiry_but_not_twice_in_an_hour() {
    let mut device = Device::connected();
    let (stage, waited) = device.advance();
    assert!(stage == Registration && (seconds(216 * DAY)..=seconds(240 * DAY)).contains(&waited));
    device.step(Licensed, Service, 0);
    device.step(Connected { renew_in: Duration::ZERO, expires_in: Duration::ZERO }, Registration, HOUR);
}

#[test]
fn a_failing_renewal_keeps_the_connection_and_tries_at_least_daily() {
    let mut device = Device::connected();
    device.advance();
    device.climb(Registration, &TO_A_DAY);
    device.climb(Registration, &[DAY, DAY]);
    device.step(Failed(Registration), Central, 0);
    device.climb(Central, &TO_A_DAY);
    device.climb(Central, &[DAY; 30]);
    assert_eq!(device.machine.resume(), Some(Service));
    device.step(Referred, Registration, 0);
    device.step(Licensed, Service, 0);
}

#[test]
fn a_fleet_spreads_over_the_whole_jitter() {
    let mut tenths = [0; 10];
    for seed in 0..1000 {
        let mut machine = Machine::new(Duration::ZERO, None, seed);
        machine.poll_attempt(seconds(1));
        let (_, at) = machine.handle(seconds(1), Deferred(seconds(1000))).unwrap();
        tenths[(at.as_secs() as usize - 1001) / 10] += 1;
    }
    assert!(tenths.iter().all(|count| (60..140).contains(count)), "{tenths:?}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(8), ..Default::default() })]

    #[test]
    fn whatever_happens_a_device_without_a_connection_tries_again_within_a_month(
        choices in prop::collection::vec((0..13usize, 0..DAY), 0..200),
    ) {
        let outcomes = [
            Referred, Deferred(Duration::MAX), Licensed, ACCEPTED, Redirected, Refused(Central),
            Refused(Registration), Refused(Service), Failed(Central), Failed(Registration), Failed(Service),
            Connected { renew_in: Duration::ZERO, expires_in: Duration::MAX },
        ];
        let (mut machine, mut now) = (Machine::new(Duration::ZERO, None, 3), Duration::ZERO);
        for (choice, pause) in choices {
            now += seconds(pause);
            while machine.poll_attempt(now).is_some() {}
            match outcomes.get(choice) {
                Some(outcome) => drop(machine.handle(now, *outcome)),
                None => machine.restart(now),
            }
            let mut cut_off = machine.clone();
            for stage in [Central, Registration, Service] {
                cut_off.handle(now, Failed(stage));
            }
            prop_assert!(cut_off.next_attempt().is_some_and(|(_, at)| at <= now + seconds(MONTH)));
        }
    }
}
