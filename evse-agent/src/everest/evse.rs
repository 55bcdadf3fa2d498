//! One connector and its modules in EVerest.

use std::time::SystemTime;

use rumqttc::Publish;
use serde_json::Value;
use slac::Event;
use tokio::time::Instant;

use super::Outbox;
use super::api::{self, Api};
use super::orders::{Interpreter, Order};
use super::variables::{Message, Variables};
use crate::Failure;
use crate::config::{Everest, ModuleId, Modules};
use crate::hub::{Hub, Kind, Meter, Port};

/// EVerest confirms nothing and forgets a limit when it restarts, so a limit is repeated this often.
const TICKS_PER_LIMIT: u8 = 10;

struct Module {
    api: Api,
    id: ModuleId,
    prefix: String,
    /// The latest on this connection.
    heartbeat: Option<u64>,
}

pub(super) struct Evse {
    hub: Hub,
    index: usize,
    modules: Vec<Module>,
    interpreter: Interpreter,
    variables: Variables,
    ticks: u8,
    has_reading: bool,
    doubted_limits: bool,
}

impl Evse {
    pub(super) fn new(hub: &Hub, index: usize, ids: &Modules, settings: &Everest) -> Self {
        let ids = [
            (Api::Slac, &ids.slac),
            (Api::EnergyLimits, &ids.energy_limits),
            (Api::EvseManager, &ids.evse_manager),
            (Api::BoardSupport, &ids.board_support),
        ];
        let module = |(api, id): (Api, &Option<ModuleId>)| {
            id.clone().map(|id| Module { api, prefix: api.prefix(&id), id, heartbeat: None })
        };
        Self {
            hub: hub.clone(),
            index,
            modules: ids.into_iter().filter_map(module).collect(),
            interpreter: Interpreter::default(),
            variables: Variables::new(settings.faults_are_warnings),
            ticks: 0,
            has_reading: false,
            doubted_limits: false,
        }
    }

    pub(super) fn subscriptions(&self) -> impl Iterator<Item = String> {
        (self.modules.iter())
            .flat_map(|module| module.api.subscriptions().iter().map(|topic| module.prefix.clone() + topic))
    }

    /// Each module that we serve, and whether it has been heard on this connection.
    pub(super) fn heartbeats(&self) -> impl Iterator<Item = (&ModuleId, bool)> {
        self.served().map(|module| (&module.id, module.heartbeat.is_some()))
    }

    pub(super) async fn receive(&mut self, message: &Publish, outbox: &mut Outbox) -> Result<(), Failure> {
        let Some(module) = self.modules.iter_mut().find(|module| message.topic.starts_with(&module.prefix))
        else {
            return Ok(());
        };
        // EVerest retains nothing, and a command from the past must not be obeyed at each connection.
        if message.retain && module.api == Api::Slac {
            return Err(Failure::new("the broker had retained it"));
        }
        let payload = &message.payload[..];
        let order = match (module.api, &message.topic[module.prefix.len()..]) {
            (api, "e2m/heartbeat") => {
                let count: u64 = serde_json::from_slice(payload)?;
                // After a gap or a restart, it may have missed something of ours.
                if module.heartbeat.replace(count).is_none_or(|last| last.wrapping_add(1) != count) {
                    self.send_state(api, outbox);
                }
                return Ok(());
            }
            (Api::EvseManager, "e2m/powermeter") => {
                self.port().report_meter(api::meter(payload)?)?;
                self.has_reading = true;
                return Ok(());
            }
            (Api::BoardSupport, "m2e/event") => match api::board_event(payload)? {
                Some(pilot) => Order::Board(pilot),
                None => return Ok(()),
            },
            (Api::Slac, "e2m/reset") => Order::Reset { listen: serde_json::from_slice(payload)? },
            (Api::Slac, "e2m/enter_bcd") => Order::EnterBcd,
            (Api::Slac, "e2m/leave_bcd") => Order::LeaveBcd,
            (Api::Slac, "e2m/dlink_terminate") => Order::Terminate,
            (Api::Slac, "e2m/dlink_error") => Order::Error,
            (Api::Slac, "e2m/dlink_pause") => Order::Pause,
            _ => return Err(Failure::new("this agent knows no such command")),
        };
        for command in self.interpreter.interpret(order, self.port().snapshot().slac.state, Instant::now()) {
            self.port().command(command).await?;
        }
        Ok(())
    }

    pub(super) fn follow(&mut self, kind: &Kind, outbox: &mut Outbox) {
        match kind {
            Kind::Slac(event) => {
                if *event == Event::EfStepRequested {
                    self.interpreter.expect_step(Instant::now());
                }
                let messages = self.variables.follow(event, outbox.is_connected());
                self.send(Api::Slac, messages, outbox);
            }
            Kind::Limit(_) => self.send_state(Api::EnergyLimits, outbox),
            _ => {}
        }
    }

    pub(super) fn send_all(&mut self, outbox: &mut Outbox) {
        self.send_state(Api::Slac, outbox);
        self.send_state(Api::EnergyLimits, outbox);
        self.send_checks(outbox);
    }

    pub(super) async fn tick(&mut self, outbox: &mut Outbox) {
        if let Some(command) = self.interpreter.tick(Instant::now()) {
            // A pilot state is never refused.
            let _ = self.port().command(command).await;
        }
        if !outbox.is_connected() {
            return;
        }
        self.send_checks(outbox);
        self.ticks = (self.ticks + 1) % TICKS_PER_LIMIT;
        if self.ticks == 0 && self.port().snapshot().limit.is_some() {
            self.send_state(Api::EnergyLimits, outbox);
            let heard = self.module(Api::EnergyLimits).is_some_and(|module| module.heartbeat.is_some());
            if !heard && !std::mem::replace(&mut self.doubted_limits, true) {
                let name = self.port().name();
                log::warn!(
                    "{name}: limits may not reach EVerest, since no energy_limits module has been heard"
                );
            }
        }
    }

    /// A match stands, since the car is none the worse for it. A reading does not.
    pub(super) fn disconnected(&mut self) {
        self.modules.iter_mut().for_each(|module| module.heartbeat = None);
        self.ticks = 0;
        if std::mem::take(&mut self.has_reading) {
            let energy_wh = self.port().snapshot().meter.energy_wh;
            // That total was accepted before.
            let _ = self.port().report_meter(Meter { energy_wh, ..Meter::default() });
        }
    }

    fn send_state(&mut self, api: Api, outbox: &mut Outbox) {
        let snapshot = self.port().snapshot();
        let messages = match (api, snapshot.limit) {
            (Api::Slac, _) if outbox.is_connected() => self.variables.all(&snapshot.slac),
            (Api::EnergyLimits, Some(limit)) => {
                vec![("set_external_limits", api::external_limits(limit, SystemTime::now()))]
            }
            _ => return,
        };
        self.send(api, messages, outbox);
    }

    fn send_checks(&self, outbox: &mut Outbox) {
        self.served().for_each(|module| {
            self.send(module.api, vec![("communication_check", Value::Bool(true))], outbox)
        });
    }

    fn send(&self, api: Api, messages: Vec<Message>, outbox: &mut Outbox) {
        let Some(Module { prefix, .. }) = self.module(api) else { return };
        messages.into_iter().for_each(|(name, payload)| outbox.send(format!("{prefix}m2e/{name}"), &payload));
    }

    /// The board's module is the board's to serve.
    fn served(&self) -> impl Iterator<Item = &Module> {
        self.modules.iter().filter(|module| module.api != Api::BoardSupport)
    }

    fn module(&self, api: Api) -> Option<&Module> {
        self.modules.iter().find(|module| module.api == api)
    }

    fn port(&self) -> &Port {
        &self.hub.ports()[self.index]
    }
}
