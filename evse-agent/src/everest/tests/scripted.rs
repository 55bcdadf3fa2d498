//! One EVSE of an EVerest that follows the order and timing of the real one, at commit aa8113f9.

use std::time::Duration;

use serde_json::{Value, json};
use slac::Pilot;

/// Between one of EVerest's processes and the next.
const HOP: Duration = Duration::from_millis(4);
const HEARTBEAT: Duration = Duration::from_secs(1);
/// From the ready beacon until the EVSE manager listens to the board and to SLAC.
const MANAGER_DELAY: Duration = Duration::from_millis(700);
/// From a command to SLAC until `session_info` tells of the same change.
const SESSION_DELAY: Duration = Duration::from_millis(240);
const CHECK_TIME_OUT: Duration = Duration::from_secs(5);
const VALIDATION_TIME: Duration = Duration::from_millis(500);
const T_STEP_X1: Duration = Duration::from_secs(3);
const T_STEP_EF: Duration = Duration::from_secs(4);
const X1_AFTER_STEP: Duration = Duration::from_millis(750);
/// How long an authorised AC car at 5 % has to begin ISO 15118.
const NOMINAL_FALLBACK: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Ac,
    AcFivePercent,
    Dc,
}

/// What the board is told to put on the pilot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Signal {
    X1,
    F,
    FivePercent,
    Nominal,
}

/// The EVSE manager's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Starting,
    Idle,
    WaitingForAuthentication,
    PrepareCharging,
    Charging,
    Paused,
    /// Only an unplug ends it.
    Finished,
}

#[derive(Clone)]
enum Job {
    Publish(String, Value),
    Beat(u64),
    Enable,
    Authorise(String),
    FallBackToNominal,
    Signal(Signal),
    EndStep(Stage),
}

pub(super) struct ScriptedEvse {
    pub(super) stage: Stage,
    pub(super) signal: Signal,
    pub(super) link_ready: bool,
    pub(super) payer: Option<String>,
    /// Every address that reached autocharge.
    pub(super) names: Vec<String>,
    pub(super) error_routines: u32,
    mode: Mode,
    slac: String,
    manager: Option<String>,
    now: Duration,
    jobs: Vec<(Duration, Job)>,
    outbox: Vec<(String, Value)>,
    last_check: Duration,
    pilot: Pilot,
    has_matching_started: bool,
    uses_five_percent: bool,
    is_in_step: bool,
    session: Value,
}

impl ScriptedEvse {
    /// Starts EVerest, with the modules `slac{number}` and perhaps `manager{number}`.
    pub(super) fn start(mode: Mode, number: usize, has_manager_api: bool, now: Duration) -> Self {
        let mut evse = Self {
            stage: Stage::Starting,
            signal: Signal::X1,
            link_ready: false,
            payer: None,
            names: Vec::new(),
            error_routines: 0,
            mode,
            slac: format!("everest_api/1/slac/slac{number}/"),
            manager: has_manager_api.then(|| format!("everest_api/1/evse_manager_consumer/manager{number}/")),
            now,
            jobs: Vec::new(),
            outbox: Vec::new(),
            last_check: now,
            pilot: Pilot::A,
            has_matching_started: false,
            uses_five_percent: false,
            is_in_step: false,
            session: Value::Null,
        };
        // Every API module sends the beacon, some before this one's heartbeat and some after.
        for hops in [0, 15] {
            evse.after(HOP * hops, Job::Publish("everest_api/ready_beacon".into(), json!({})));
        }
        evse.after(HOP * 2, Job::Beat(0));
        evse.after(MANAGER_DELAY, Job::Enable);
        evse
    }

    /// Does what is due, and returns what it publishes.
    pub(super) fn run_to(&mut self, now: Duration) -> Vec<(String, Value)> {
        self.now = now;
        while self.jobs.first().is_some_and(|(time, _)| *time <= now) {
            let (_, job) = self.jobs.remove(0);
            self.perform(job);
        }
        if now > self.last_check + CHECK_TIME_OUT && self.stage == Stage::WaitingForAuthentication {
            self.order("reset", json!(false));
            self.signal = Signal::X1;
            self.stage = Stage::Finished;
        }
        std::mem::take(&mut self.outbox)
    }

    pub(super) fn receive(&mut self, topic: &str, payload: &Value) {
        if self.manager.as_ref().is_some_and(|prefix| topic == format!("{prefix}m2e/session_info/get")) {
            let reply_to = payload["headers"]["replyTo"].as_str().expect("a topic for the reply");
            let answer = if self.session.is_null() { true.into() } else { self.session.clone() };
            self.after(HOP, Job::Publish(reply_to.into(), answer));
        }
        match topic.strip_prefix(&self.slac) {
            Some("m2e/communication_check") => self.last_check = self.now,
            // Autocharge listens from the very start.
            Some("m2e/ev_mac_address") => {
                let name = payload.as_str().expect("an address");
                self.names.push(name.into());
                self.present(name);
            }
            _ if self.stage == Stage::Starting => {}
            Some("m2e/state") => self.has_matching_started = payload != "UNMATCHED",
            Some("m2e/dlink_ready") => self.link_ready = payload == true,
            Some("m2e/request_error_routine") if self.is_waiting() => {
                self.error_routines += 1;
                self.order("reset", json!(false));
                self.step_through_f(Duration::ZERO, self.stage);
            }
            _ => {}
        }
    }

    pub(super) fn present(&mut self, token: &str) {
        self.after(VALIDATION_TIME, Job::Authorise(token.into()));
    }

    pub(super) fn see_pilot(&mut self, pilot: Pilot) {
        let before = self.pilot;
        if self.stage == Stage::Starting || pilot == before {
            return;
        }
        self.pilot = pilot;
        match (before, pilot) {
            (_, Pilot::A) => self.unplug(),
            (_, Pilot::F) => self.order("leave_bcd", json!(true)),
            (Pilot::A, _) => self.plug_in(),
            (Pilot::F, _) => self.order("enter_bcd", json!(true)),
            (_, Pilot::B) if self.stage == Stage::Charging => self.enter(Stage::Paused),
            // With PWM the car resumes by state C, and without it by B-C-B.
            (_, Pilot::C) if self.stage == Stage::Paused && self.signal == Signal::Nominal => {
                self.enter(Stage::PrepareCharging)
            }
            (_, Pilot::B) if self.stage == Stage::Paused && self.signal == Signal::X1 => {
                self.enter(Stage::PrepareCharging)
            }
            _ => {}
        }
        if pilot == Pilot::C && self.stage == Stage::PrepareCharging && !self.is_in_step {
            self.enter(Stage::Charging);
        }
    }

    /// The ISO 15118 stack has come as far as the power delivery.
    pub(super) fn finish_v2g_setup(&mut self) {
        if self.payer.is_some() && self.stage == Stage::WaitingForAuthentication && !self.is_in_step {
            self.enter(Stage::PrepareCharging);
        }
    }

    pub(super) fn pause_link(&mut self) {
        self.signal = Signal::X1;
        self.order("dlink_pause", json!(true));
    }

    /// The ISO 15118 stack has timed out.
    pub(super) fn fail_link(&mut self) {
        self.order("dlink_error", json!(true));
        if self.signal == Signal::FivePercent {
            self.signal = Signal::X1;
            self.step_through_f(T_STEP_X1, Stage::WaitingForAuthentication);
        }
    }

    /// As for a change of phases, or to wake a car that does not begin.
    pub(super) fn step_by_itself(&mut self) {
        self.step_through_f(Duration::ZERO, Stage::PrepareCharging);
    }

    fn perform(&mut self, job: Job) {
        match job {
            Job::Publish(topic, payload) => self.outbox.push((topic, payload)),
            Job::Beat(count) => {
                let prefixes = [Some(&self.slac), self.manager.as_ref()].into_iter().flatten();
                self.outbox.extend(prefixes.map(|prefix| (format!("{prefix}e2m/heartbeat"), count.into())));
                self.after(HEARTBEAT, Job::Beat(count + 1));
            }
            Job::Enable => self.enter(Stage::Idle),
            Job::Authorise(token) if self.payer.is_none() => {
                self.payer = Some(token);
                self.start_transaction();
            }
            Job::FallBackToNominal if self.stage == Stage::WaitingForAuthentication && !self.is_in_step => {
                self.uses_five_percent = false;
                self.is_in_step = true;
                self.signal = Signal::X1;
                self.after(T_STEP_X1, Job::EndStep(Stage::PrepareCharging));
            }
            Job::Authorise(_) | Job::FallBackToNominal => {}
            Job::Signal(signal) => self.signal = signal,
            Job::EndStep(stage) => {
                self.is_in_step = false;
                self.enter(stage);
            }
        }
    }

    fn plug_in(&mut self) {
        self.order("enter_bcd", json!(true));
        self.session["session_start_time"] = format!("{:?}", self.now).into();
        self.session["transaction_start_time"] = Value::Null;
        self.tell_session("Preparing");
        self.enter(Stage::WaitingForAuthentication);
    }

    fn unplug(&mut self) {
        self.order("leave_bcd", json!(true));
        if self.has_matching_started {
            self.order("reset", json!(false));
        }
        self.jobs.retain(|(_, job)| matches!(job, Job::Publish(..) | Job::Beat(_)));
        self.is_in_step = false;
        self.payer = None;
        self.enter(Stage::Idle);
    }

    fn start_transaction(&mut self) {
        if self.payer.is_none() || self.stage != Stage::WaitingForAuthentication || self.is_in_step {
            return;
        }
        self.session["transaction_start_time"] = format!("{:?}", self.now).into();
        self.tell_session("Preparing");
        match self.mode {
            Mode::AcFivePercent if self.has_matching_started => {
                self.after(NOMINAL_FALLBACK, Job::FallBackToNominal)
            }
            Mode::AcFivePercent => {
                self.uses_five_percent = false;
                self.step_by_itself();
            }
            Mode::Ac | Mode::Dc => self.enter(Stage::PrepareCharging),
        }
    }

    fn enter(&mut self, stage: Stage) {
        self.stage = stage;
        match stage {
            Stage::Idle => {
                self.signal = Signal::X1;
                self.tell_session("Unplugged");
            }
            Stage::WaitingForAuthentication => {
                self.uses_five_percent = self.mode != Mode::Ac;
                self.signal = if self.uses_five_percent { Signal::FivePercent } else { Signal::X1 };
                self.tell_session("AuthRequired");
                self.start_transaction();
            }
            Stage::PrepareCharging => {
                self.signal = if self.uses_five_percent { Signal::FivePercent } else { Signal::Nominal };
                self.tell_session("Preparing");
            }
            Stage::Charging => self.tell_session("Charging"),
            Stage::Paused => {
                self.tell_session("FinishedEV");
                self.tell_session("ChargingPausedEV");
            }
            Stage::Starting | Stage::Finished => {}
        }
    }

    fn step_through_f(&mut self, delay: Duration, next: Stage) {
        self.is_in_step = true;
        self.after(delay + HOP * 2, Job::Signal(Signal::F));
        self.after(delay + T_STEP_EF, Job::Signal(Signal::X1));
        self.after(delay + T_STEP_EF + X1_AFTER_STEP, Job::EndStep(next));
    }

    fn is_waiting(&self) -> bool {
        !self.is_in_step && matches!(self.stage, Stage::WaitingForAuthentication | Stage::PrepareCharging)
    }

    fn order(&mut self, command: &str, payload: Value) {
        self.after(HOP, Job::Publish(format!("{}e2m/{command}", self.slac), payload));
    }

    fn tell_session(&mut self, state: &str) {
        self.session["state"] = state.into();
        if let Some(prefix) = &self.manager {
            self.after(
                SESSION_DELAY,
                Job::Publish(format!("{prefix}e2m/session_info"), self.session.clone()),
            );
        }
    }

    fn after(&mut self, delay: Duration, job: Job) {
        let due = self.now + delay;
        self.jobs.insert(self.jobs.partition_point(|(time, _)| *time <= due), (due, job));
    }
}
