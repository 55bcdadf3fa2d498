//! One connector and its modules in EVerest, free of I/O.
//!
//! Call one of the methods that take the time, then carry out what [`Evse::take_outputs`] returns.

use serde_json::{Value, json};
use slac::{Command, DropCause, Event, Status};
use tokio::time::Instant;

use super::api::{self, Api};
use super::config::{EvseSetup, MatchingFrom, ModuleId};
use super::heartbeat::{Beat, Heartbeat, StartSign, Starts};
use super::needs;
use super::pilot::{Action, Input, PilotTracker};
use super::session::Session;
use super::variables::Variables;
use crate::Failure;
use crate::hub::{Car, Identification, Meter};

/// EVerest confirms nothing and forgets a limit when it restarts, so a limit is repeated this often.
const TICKS_PER_LIMIT: u8 = 10;

#[derive(Debug, PartialEq)]
pub(super) enum Output {
    Publish(String, Value),
    /// Publish the connector's limit on this topic, if it has one.
    PublishLimit(String),
    Command(Command),
    ForgetPilot,
    Reading(Meter),
    /// The last reading is no longer true, apart from its total of energy.
    ExpireReading,
    /// What EVerest said of the car before, and what it says now.
    Needs(Box<[Car; 2]>),
    Payer(Identification),
}

/// A module that we serve, as the status shows it.
#[derive(Clone, PartialEq)]
pub(super) struct ModuleStatus {
    pub(super) id: ModuleId,
    pub(super) is_heard: bool,
    /// Otherwise its silence is no fault.
    pub(super) is_expected: bool,
}

struct Module {
    api: Api,
    id: ModuleId,
    prefix: String,
    heartbeat: Heartbeat,
}

pub(super) struct Evse {
    setup: EvseSetup,
    modules: Vec<Module>,
    pilot: PilotTracker,
    variables: Variables,
    starts: Starts,
    is_connected: bool,
    matched_at: Option<Instant>,
    /// How many frames the connector had turned away at the last tick.
    turned_away: u64,
    ticks: u8,
    has_reading: bool,
    needs: Car,
    outputs: Vec<Output>,
}

impl Evse {
    pub(super) fn new(setup: EvseSetup) -> Self {
        let ids = [
            (Api::Slac, &setup.modules.slac),
            (Api::EnergyLimits, &setup.modules.energy_limits),
            (Api::EvseManager, &setup.modules.evse_manager),
            (Api::BoardSupport, &setup.modules.board_support),
        ];
        let module = |(api, id): (Api, &Option<ModuleId>)| {
            id.clone().map(|id| Module { api, prefix: api.prefix(&id), id, heartbeat: Heartbeat::default() })
        };
        Self {
            modules: ids.into_iter().filter_map(module).collect(),
            pilot: PilotTracker::new(setup.wakes_cars),
            variables: Variables::new(setup.faults_are_warnings),
            setup,
            starts: Starts::default(),
            is_connected: false,
            matched_at: None,
            turned_away: 0,
            ticks: 0,
            has_reading: false,
            needs: Car::default(),
            outputs: Vec::new(),
        }
    }

    pub(super) fn subscriptions(&self) -> impl Iterator<Item = String> {
        (self.modules.iter())
            .flat_map(|module| module.api.subscriptions().iter().map(|topic| module.prefix.clone() + topic))
    }

    pub(super) fn module_statuses(&self) -> impl Iterator<Item = ModuleStatus> {
        self.served().map(|Module { id, heartbeat, .. }| ModuleStatus {
            id: id.clone(),
            is_heard: heartbeat.is_heard(),
            is_expected: heartbeat.was_ever_heard() || !self.setup.optional.contains(id),
        })
    }

    pub(super) fn is_heard(&self, api: Api) -> bool {
        self.module(api).is_some_and(|module| module.heartbeat.is_heard())
    }

    pub(super) fn take_outputs(&mut self, now: Instant) -> Vec<Output> {
        if let Some(slac) = self.module(Api::Slac).filter(|_| self.is_connected) {
            // A dead EVerest cannot tell us that its car has left, and the next one would take a stranger's name.
            let may_name_car =
                self.setup.publish_mac && self.pilot.vouches_for_car() && !slac.heartbeat.is_overdue(now);
            let awaits_match = self.setup.matching_from == MatchingFrom::PlugIn && self.pilot.awaits_match();
            for (name, payload) in self.variables.news(awaits_match, may_name_car) {
                self.publish(Api::Slac, name, payload);
            }
        }
        std::mem::take(&mut self.outputs)
    }

    /// When [`handle_timeout`](Self::handle_timeout) is due.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.modules
            .iter()
            .filter_map(|module| module.heartbeat.deadline())
            .chain(self.pilot.deadline())
            .min()
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        for index in 0..self.modules.len() {
            let Module { api, heartbeat, .. } = &mut self.modules[index];
            if heartbeat.deadline().is_none_or(|deadline| now < deadline) {
                continue;
            }
            heartbeat.fall_silent();
            let keeps_match = self.matched_at.is_some_and(|time| heartbeat.was_heard_since(time));
            match api {
                Api::Slac => self.track(Input::OutOfTouch { keeps_match }, now),
                Api::EvseManager => self.expire_reading(),
                _ => {}
            }
        }
        self.track(Input::Review, now);
    }

    /// Call it each second.
    pub(super) fn tick(&mut self, status: &Status, now: Instant) {
        let turned_away = status.counters.dropped(DropCause::Unoccupied)
            + status.counters.dropped(DropCause::AlreadyMatched);
        let is_car_asking = turned_away > self.turned_away;
        self.turned_away = turned_away;
        if is_car_asking {
            self.track(Input::TurnedAway, now);
        }
        self.send_checks();
        self.ask_for_session();
        self.ticks = (self.ticks + 1) % TICKS_PER_LIMIT;
        if self.ticks == 0 {
            self.send_limit();
        }
    }

    pub(super) fn connect(&mut self) {
        self.is_connected = true;
        self.send_all();
    }

    pub(super) fn disconnect(&mut self, now: Instant) {
        self.is_connected = false;
        self.modules.iter_mut().for_each(|module| module.heartbeat.disconnect());
        self.expire_reading();
        self.track(Input::OutOfTouch { keeps_match: true }, now);
    }

    /// For when events or messages were lost.
    pub(super) fn catch_up(&mut self, status: &Status) {
        self.variables.catch_up(status);
        self.send_all();
    }

    pub(super) fn handle_event(&mut self, event: &Event, now: Instant) {
        self.variables.follow(event);
        match event {
            Event::Plugged => self.ask_manager("ev_info"),
            // The hub has forgotten the car.
            Event::Unplugged => self.needs = Car::default(),
            Event::Matched { .. } => {
                self.matched_at = Some(now);
                self.track(Input::WaitEnded, now);
            }
            Event::Fallback => self.track(Input::WaitEnded, now),
            Event::EfStepRequested => {
                self.publish(Api::Slac, "request_error_routine", Value::Null);
                self.track(Input::StepRequested, now);
            }
            Event::StateChanged(_) => self.track(Input::Review, now),
            _ => {}
        }
    }

    pub(super) fn send_limit(&mut self) {
        let topic = self.topic(Api::EnergyLimits, "set_external_limits");
        self.outputs.extend(topic.map(Output::PublishLimit));
    }

    pub(super) fn stop_transaction(&mut self) {
        let Some(manager) = self.module(Api::EvseManager) else { return };
        let mut request = api::request(&manager.prefix, "stop_transaction");
        request["payload"] = json!({ "reason": "Remote" });
        self.publish(Api::EvseManager, "stop_transaction", request);
    }

    /// A message for another connector is ignored.
    pub(super) fn handle_message(
        &mut self,
        topic: &str,
        payload: &[u8],
        now: Instant,
    ) -> Result<(), Failure> {
        if topic == api::READY_BEACON {
            self.follow_start(StartSign::Beacon, now);
            return Ok(());
        }
        let Some(module) = self.modules.iter_mut().find(|module| topic.starts_with(&module.prefix)) else {
            return Ok(());
        };
        match (module.api, &topic[module.prefix.len()..]) {
            (api, "e2m/heartbeat") => {
                let beat = module.heartbeat.hear(serde_json::from_slice(payload)?, now);
                self.follow_heartbeat(api, beat, now);
            }
            (Api::Slac, name) => self.track(self.parse_order(name, payload)?, now),
            (Api::BoardSupport, _) => {
                if let Some(pilot) = api::board_event(payload)? {
                    self.track(Input::Board(pilot), now);
                }
            }
            (_, name) => self.follow_manager(name, payload, now)?,
        }
        Ok(())
    }

    fn parse_order(&self, name: &str, payload: &[u8]) -> Result<Input, Failure> {
        Ok(match name {
            "e2m/reset" => Input::Reset { listen: serde_json::from_slice(payload)? },
            "e2m/enter_bcd" => Input::EnterBcd,
            "e2m/leave_bcd" => Input::LeaveBcd {
                unplug_brings_reset: self.is_heard(Api::Slac) && !self.variables.told_unmatched(),
            },
            "e2m/dlink_terminate" => Input::Terminate,
            "e2m/dlink_error" => Input::Error,
            "e2m/dlink_pause" => Input::Pause,
            _ => return Err(Failure::new("this agent knows no such command")),
        })
    }

    fn follow_manager(&mut self, name: &str, payload: &[u8], now: Instant) -> Result<(), Failure> {
        match name {
            "e2m/powermeter" => {
                self.outputs.push(Output::Reading(api::meter(payload)?));
                self.has_reading = true;
            }
            "e2m/session_info" | "evse-agent/session_info" => {
                if let Some(session) = Session::parse(payload)? {
                    self.track(Input::Session(session), now);
                }
            }
            "e2m/ev_info" | "evse-agent/ev_info" => self.set_needs(needs::parse_ev_info(payload)?),
            "e2m/session_event" => self.outputs.extend(needs::parse_payer(payload)?.map(Output::Payer)),
            "evse-agent/stop_transaction" if payload != b"true" => {
                log::info!("EVerest had no transaction to stop")
            }
            _ => {}
        }
        Ok(())
    }

    fn follow_heartbeat(&mut self, api: Api, beat: Beat, now: Instant) {
        match (api, beat) {
            (_, Beat::InSequence) => return,
            (Api::Slac, Beat::First) => return self.follow_start(StartSign::Heartbeat, now),
            (Api::Slac, Beat::AfterRestart) => {
                self.track(Input::Started, now);
                self.track(Input::InTouch, now);
            }
            (Api::Slac, Beat::AfterGap) => self.track(Input::InTouch, now),
            (Api::Slac, Beat::AfterSilence) => self.track(Input::Resumed, now),
            (Api::EvseManager, Beat::First | Beat::AfterRestart) => self.expire_reading(),
            _ => {}
        }
        // The module may have missed something of ours.
        self.publish(api, "communication_check", true.into());
        match api {
            Api::Slac => self.variables.repeat(),
            Api::EnergyLimits => self.send_limit(),
            _ => self.ask_for_session(),
        }
    }

    fn follow_start(&mut self, sign: StartSign, now: Instant) {
        let is_new = self.starts.is_new(sign, now);
        // Without a heartbeat, any of the beacons may be the first to find the module listening.
        if sign == StartSign::Beacon && self.starts.has_heartbeat() {
            return;
        }
        // This goes first: EVerest begins with a fault that only the check clears, and that ends a car's session.
        self.send_checks();
        if is_new {
            self.expire_reading();
            self.set_needs(Car::default());
            self.track(Input::Started, now);
        }
        self.send_state();
    }

    fn track(&mut self, input: Input, now: Instant) {
        if self.module(Api::Slac).is_none() {
            return;
        }
        for action in self.pilot.handle(input, self.variables.state(), now) {
            match action {
                Action::Command(command) => {
                    if command == Command::Reset {
                        self.variables.drop_match();
                    }
                    self.outputs.push(Output::Command(command));
                }
                Action::ForgetPilot => self.outputs.push(Output::ForgetPilot),
                Action::RequestErrorRoutine => self.publish(Api::Slac, "request_error_routine", Value::Null),
            }
        }
    }

    fn set_needs(&mut self, needs: Car) {
        let before = std::mem::replace(&mut self.needs, needs.clone());
        if before != needs {
            self.outputs.push(Output::Needs(Box::new([before, needs])));
        }
    }

    fn expire_reading(&mut self) {
        if self.has_reading {
            self.has_reading = false;
            self.outputs.push(Output::ExpireReading);
        }
    }

    fn send_all(&mut self) {
        self.send_checks();
        self.send_state();
    }

    fn send_state(&mut self) {
        self.variables.repeat();
        self.send_limit();
        self.ask_for_session();
        self.ask_manager("ev_info");
    }

    fn send_checks(&mut self) {
        let apis: Vec<Api> = self.served().map(|module| module.api).collect();
        apis.into_iter().for_each(|api| self.publish(api, "communication_check", true.into()));
    }

    fn ask_for_session(&mut self) {
        if self.module(Api::Slac).is_some() && self.pilot.wants_session() {
            self.ask_manager("session_info");
        }
    }

    fn ask_manager(&mut self, variable: &str) {
        if let Some(manager) = self.module(Api::EvseManager) {
            self.publish(
                Api::EvseManager,
                &format!("{variable}/get"),
                api::request(&manager.prefix, variable),
            );
        }
    }

    fn publish(&mut self, api: Api, name: &str, payload: Value) {
        self.outputs.extend(self.topic(api, name).map(|topic| Output::Publish(topic, payload)));
    }

    /// None if nothing can be sent there.
    fn topic(&self, api: Api, name: &str) -> Option<String> {
        self.module(api).filter(|_| self.is_connected).map(|module| format!("{}m2e/{name}", module.prefix))
    }

    /// The board's module is the board's to serve.
    fn served(&self) -> impl Iterator<Item = &Module> {
        self.modules.iter().filter(|module| module.api != Api::BoardSupport)
    }

    fn module(&self, api: Api) -> Option<&Module> {
        self.modules.iter().find(|module| module.api == api)
    }
}
