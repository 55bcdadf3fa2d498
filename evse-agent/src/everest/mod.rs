//! Stands in for EVerest's SLAC module, sends it limits and takes its readings and the car's needs, all over MQTT.
//!
//! This file joins the broker and the hub to one [`Evse`] for each connector, which makes every decision.

mod access;
mod api;
mod broker;
mod config;
mod evse;
mod heartbeat;
mod needs;
mod pilot;
mod session;
#[cfg(test)]
mod tests;
mod variables;

pub(crate) use config::{Broker, Charger, Config, EvseSetup};

use std::time::{Duration, SystemTime};

use rumqttc::{AsyncClient, Publish, QoS};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, sleep_until};

use crate::hub::{Announcement, Gauge, Hub, Kind, Meter, Notice, Notices, Port, Refusal, Section};
use api::Api;
use broker::News;
use evse::{Evse, ModuleStatus, Output};

/// EVerest wants a communication check at least every 5 s, unless it is set otherwise.
const TICK: Duration = Duration::from_secs(1);
/// How long after connecting we warn of limits that nobody takes.
const LIMITS_PATIENCE: Duration = Duration::from_secs(10);
/// When this is full, the broker is not read until there is room.
const QUEUED_NEWS: usize = 8;

/// `evses` has an entry for each of the hub's ports.
pub(crate) fn start(config: Config, evses: Vec<EvseSetup>, hub: Hub) -> impl Future<Output = ()> {
    // Two clients with one id would throw each other off the broker.
    let client_id = format!("evse-agent-{:08x}", getrandom::u32().unwrap_or_else(|_| std::process::id()));
    let notices = hub.subscribe();
    let mut bridge = Bridge {
        hub: hub.clone(),
        broker: config.broker.clone(),
        evses: evses.into_iter().map(Evse::new).collect(),
        outbox: Outbox::default(),
        problem: None,
        modules: Vec::new(),
        doubt_limits_at: None,
    };
    bridge.catch_up();
    bridge.publish_status();
    async move {
        let (sender, news) = mpsc::channel(QUEUED_NEWS);
        let topics =
            bridge.evses.iter().flat_map(Evse::subscriptions).chain([api::READY_BEACON.into()]).collect();
        tokio::select! {
            () = broker::stay_connected(config, client_id, topics, sender) => {}
            () = bridge.run(news, notices) => {}
            () = hub.stopping() => {}
        }
    }
}

/// Never waits. What cannot be sent is dropped, and the whole state follows when that is possible again.
#[derive(Default)]
struct Outbox {
    client: Option<AsyncClient>,
    overflowed: bool,
}

impl Outbox {
    fn is_connected(&self) -> bool {
        self.client.is_some()
    }

    fn send(&mut self, topic: String, payload: &Value) {
        if let Some(client) = &self.client {
            self.overflowed |=
                client.try_publish(topic, QoS::AtLeastOnce, false, payload.to_string()).is_err();
        }
    }
}

struct Bridge {
    hub: Hub,
    broker: Broker,
    evses: Vec<Evse>,
    outbox: Outbox,
    /// Why the broker is not connected.
    problem: Option<String>,
    /// As the status shows them.
    modules: Vec<ModuleStatus>,
    doubt_limits_at: Option<Instant>,
}

impl Bridge {
    async fn run(mut self, mut news: mpsc::Receiver<News>, mut notices: Notices) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let deadline = self.evses.iter().filter_map(Evse::deadline).min();
            tokio::select! {
                // Notices go first, so that a message from EVerest meets the connector's true state.
                biased;
                _ = ticks.tick() => self.tick(),
                notice = notices.recv() => match notice {
                    Ok(notice) => self.follow(&notice),
                    Err(_) => {
                        notices = self.hub.subscribe();
                        self.catch_up();
                    }
                },
                Some(item) = news.recv() => match item {
                    News::Connected(client) => self.connected(client),
                    News::Lost(problem) => self.lost(problem),
                    News::Message(message) => self.receive(&message).await,
                },
                () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                    self.evses.iter_mut().for_each(|evse| evse.handle_timeout(Instant::now()));
                }
            }
            if let Err(refusal) = self.carry_out().await {
                log::warn!("cannot follow EVerest: {refusal}");
            }
            if !self.evses.iter().flat_map(Evse::module_statuses).eq(self.modules.iter().cloned()) {
                self.publish_status();
            }
        }
    }

    fn tick(&mut self) {
        let now = Instant::now();
        if self.outbox.overflowed {
            self.outbox.overflowed = false;
            self.catch_up();
        }
        let doubts_limits = self.doubt_limits_at.take_if(|time| *time <= now).is_some();
        for (evse, port) in self.evses.iter_mut().zip(self.hub.ports()) {
            let snapshot = port.snapshot();
            evse.tick(&snapshot.slac, now);
            if doubts_limits && snapshot.limit.is_some() && !evse.is_heard(Api::EnergyLimits) {
                let name = port.name();
                log::warn!(
                    "{name}: limits may not reach EVerest, since no energy_limits module has been heard"
                );
            }
        }
    }

    fn follow(&mut self, notice: &Notice) {
        let Some(evse) = notice.connector.as_ref().and_then(|(index, _)| self.evses.get_mut(*index)) else {
            return;
        };
        match &notice.kind {
            Kind::Slac(event) => evse.handle_event(event, Instant::now()),
            Kind::Limit(_) => evse.send_limit(),
            Kind::Other(Announcement { name: "stop_requested", .. }) => evse.stop_transaction(),
            _ => {}
        }
    }

    fn catch_up(&mut self) {
        for (evse, port) in self.evses.iter_mut().zip(self.hub.ports()) {
            evse.catch_up(&port.snapshot().slac);
        }
    }

    fn connected(&mut self, client: AsyncClient) {
        self.outbox.client = Some(client);
        self.problem = None;
        self.doubt_limits_at = Some(Instant::now() + LIMITS_PATIENCE);
        self.evses.iter_mut().for_each(Evse::connect);
        self.announce("everest_connected", format!("Connected to EVerest's broker at {}.", self.broker));
    }

    fn lost(&mut self, problem: String) {
        self.outbox.client = None;
        self.doubt_limits_at = None;
        let sentence = format!("No connection to EVerest's broker at {}: {problem}. Trying on.", self.broker);
        if self.problem.replace(problem).is_none() {
            self.evses.iter_mut().for_each(|evse| evse.disconnect(Instant::now()));
            self.announce("everest_disconnected", sentence);
        } else {
            self.publish_status();
        }
    }

    async fn receive(&mut self, message: &Publish) {
        let Publish { topic, payload, .. } = message;
        let ignore = |why: &dyn std::fmt::Display| log::warn!("ignored a message on {topic}: {why}");
        // EVerest retains nothing, and what it said in the past must not be believed at each connection.
        if message.retain && !topic.ends_with("/m2e/event") {
            return ignore(&"the broker had retained it");
        }
        for evse in &mut self.evses {
            if let Err(failure) = evse.handle_message(topic, payload, Instant::now()) {
                ignore(&failure);
            }
        }
        if let Err(refusal) = self.carry_out().await {
            ignore(&refusal);
        }
    }

    /// Does everything that the connectors' [`Evse`]s ask for, and returns the last refusal.
    async fn carry_out(&mut self) -> Result<(), Refusal> {
        let mut outcome = Ok(());
        for (evse, port) in self.evses.iter_mut().zip(self.hub.ports()) {
            for output in evse.take_outputs(Instant::now()) {
                outcome = carry_out(output, port, &mut self.outbox).await.and(outcome);
            }
        }
        outcome
    }

    fn announce(&mut self, event: &'static str, sentence: String) {
        self.publish_status();
        self.hub.announce(Announcement::new(event, sentence).with("broker", self.broker.to_string()));
    }

    fn publish_status(&mut self) {
        self.modules = self.evses.iter().flat_map(Evse::module_statuses).collect();
        let (broker, connected) = (self.broker.to_string(), self.outbox.is_connected());
        let mut summary = vec![match &self.problem {
            _ if connected => format!("connected to {broker}"),
            Some(problem) => format!("no connection to {broker}: {problem}"),
            None => format!("connecting to {broker}"),
        }];
        let expected = || self.modules.iter().filter(|module| module.is_expected);
        let silent = expected().filter(|module| connected && !module.is_heard);
        summary.extend(silent.map(|module| format!("no heartbeat from the module {}", module.id)));
        let modules: Value = expected()
            .map(|module| json!({ "id": module.id.to_string(), "heard": module.is_heard }))
            .collect();
        let gauge = Gauge {
            name: "everest_connected",
            help: "Whether EVerest's MQTT broker is connected.",
            labels: Vec::new(),
            value: u8::from(connected).into(),
        };
        let details = json!({ "broker": broker, "connected": connected, "modules": modules });
        self.hub.set_section("everest", Section { summary, details, gauges: vec![gauge] });
    }
}

async fn carry_out(output: Output, port: &Port, outbox: &mut Outbox) -> Result<(), Refusal> {
    match output {
        Output::Publish(topic, payload) => outbox.send(topic, &payload),
        Output::PublishLimit(topic) => {
            let snapshot = port.snapshot();
            if let Some(limit) = snapshot.limit {
                outbox.send(topic, &api::external_limits(limit, snapshot.car.phases, SystemTime::now()));
            }
        }
        Output::Command(command) => port.command(command).await?,
        Output::ForgetPilot => port.forget_pilot().await,
        Output::Reading(meter) => port.report_meter(meter)?,
        Output::ExpireReading => {
            port.report_meter(Meter { energy_wh: port.snapshot().meter.energy_wh, ..Meter::default() })?;
        }
        Output::Needs(needs) => port.report_car(|car| needs::apply_changes(&needs[0], &needs[1], car))?,
        Output::Payer(payer) => port.report_car(|car| needs::identify(car, &payer))?,
    }
    Ok(())
}
