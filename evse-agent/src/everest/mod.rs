//! Stands in for EVerest's SLAC module, sends it limits and takes its meter readings, all over MQTT.

mod api;
mod broker;
mod evse;
mod orders;
mod variables;

use std::time::Duration;

use rumqttc::{AsyncClient, Publish, QoS};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::MissedTickBehavior;

use crate::Failure;
use crate::config::{Broker, Config};
use crate::daemon::Context;
use crate::hub::{Announcement, Gauge, Hub, Notice, Notices, Section};
use broker::News;
use evse::Evse;

/// EVerest wants a communication check at least every 5 s, unless it is set otherwise.
const TICK: Duration = Duration::from_secs(1);
/// When this is full, the broker is not read until there is room.
const QUEUED_NEWS: usize = 8;

pub(crate) fn start(config: &Config, context: &Context) -> Result<impl Future<Output = ()> + use<>, Failure> {
    let (hub, settings) = (context.hub.clone(), config.everest.clone().unwrap_or_default());
    let modules = config.everest_modules(hub.ports().iter().map(|port| port.name()))?;
    let evses = modules
        .iter()
        .enumerate()
        .map(|(index, modules)| Evse::new(&hub, index, modules, &settings))
        .collect();
    // Two clients with one id would throw each other off the broker.
    let client_id = format!("evse-agent-{:08x}", getrandom::u32().unwrap_or_else(|_| std::process::id()));
    let notices = hub.subscribe();
    let bridge =
        Bridge { hub: hub.clone(), broker: settings.broker, evses, outbox: Outbox::default(), problem: None };
    bridge.publish_status();
    Ok(async move {
        let (sender, news) = mpsc::channel(QUEUED_NEWS);
        let topics =
            bridge.evses.iter().flat_map(Evse::subscriptions).chain([api::READY_BEACON.into()]).collect();
        tokio::select! {
            () = broker::stay_connected(bridge.broker.clone(), client_id, topics, sender) => {}
            () = bridge.run(news, notices) => {}
            () = hub.stopping() => {}
        }
    })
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
}

impl Bridge {
    async fn run(mut self, mut news: mpsc::Receiver<News>, mut notices: Notices) {
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                // Notices go first, so that an old one never follows the whole state that replaced it.
                biased;
                _ = ticks.tick() => self.tick().await,
                notice = notices.recv() => match notice {
                    Ok(notice) => self.follow(&notice),
                    Err(_) => {
                        notices = self.hub.subscribe();
                        self.send_all();
                    }
                },
                Some(item) = news.recv() => match item {
                    News::Connected(client) => self.connected(client),
                    News::Lost(problem) => self.lost(problem),
                    News::Message(message) => self.receive(&message).await,
                },
            }
        }
    }

    async fn tick(&mut self) {
        if std::mem::take(&mut self.outbox.overflowed) {
            self.send_all();
        }
        for evse in &mut self.evses {
            evse.tick(&mut self.outbox).await;
        }
    }

    fn follow(&mut self, notice: &Notice) {
        if let Some(evse) = notice.connector.as_ref().and_then(|(index, _)| self.evses.get_mut(*index)) {
            evse.follow(&notice.kind, &mut self.outbox);
        }
    }

    fn send_all(&mut self) {
        self.evses.iter_mut().for_each(|evse| evse.send_all(&mut self.outbox));
    }

    fn connected(&mut self, client: AsyncClient) {
        (self.outbox.client, self.problem) = (Some(client), None);
        self.send_all();
        self.announce("everest_connected", format!("Connected to EVerest's broker at {}.", self.broker));
    }

    fn lost(&mut self, problem: String) {
        self.outbox.client = None;
        let sentence = format!("No connection to EVerest's broker at {}: {problem}. Trying on.", self.broker);
        if self.problem.replace(problem).is_none() {
            self.evses.iter_mut().for_each(Evse::disconnected);
            self.announce("everest_disconnected", sentence);
        }
    }

    async fn receive(&mut self, message: &Publish) {
        if message.topic == api::READY_BEACON {
            return self.send_all();
        }
        let heard =
            |evses: &[Evse]| evses.iter().flat_map(Evse::heartbeats).filter(|(_, heard)| *heard).count();
        let before = heard(&self.evses);
        for evse in &mut self.evses {
            if let Err(failure) = evse.receive(message, &mut self.outbox).await {
                log::warn!("ignored a message on {}: {failure}", message.topic);
            }
        }
        if heard(&self.evses) != before {
            self.publish_status();
        }
    }

    fn announce(&self, event: &'static str, sentence: String) {
        self.publish_status();
        self.hub.announce(Announcement::new(event, sentence).with("broker", self.broker.to_string()));
    }

    fn publish_status(&self) {
        let (broker, connected) = (self.broker.to_string(), self.outbox.is_connected());
        let heartbeats = || self.evses.iter().flat_map(Evse::heartbeats);
        let mut summary = vec![match &self.problem {
            _ if connected => format!("connected to {broker}"),
            Some(problem) => format!("no connection to {broker}: {problem}"),
            None => format!("connecting to {broker}"),
        }];
        let silent = heartbeats().filter(|(_, heard)| connected && !heard);
        summary.extend(silent.map(|(id, _)| format!("no heartbeat from the module {id}")));
        let modules: Value =
            heartbeats().map(|(id, heard)| json!({ "id": id.to_string(), "heard": heard })).collect();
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
