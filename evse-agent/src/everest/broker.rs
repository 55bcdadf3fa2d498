//! The connection to the MQTT broker, made again whenever it is lost.

use std::time::Duration;

use rumqttc::{
    AsyncClient, Event, MqttOptions, NetworkOptions, Packet, Publish, QoS, SubscribeFilter,
    SubscribeReasonCode,
};
use tokio::sync::mpsc::Sender;

use crate::Failure;
use crate::config::Broker;

/// EVerest reports a fault after 5 s without us.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// A signed meter reading, the largest message, has a few KiB.
const MAX_PACKET_BYTES: usize = 1 << 20;
/// For each subscription. A connector has several, and its whole state is nine messages.
const QUEUED_MESSAGES: usize = 32;

pub(super) enum News {
    /// Subscribed. What is published through this client is never sent on a later connection.
    Connected(AsyncClient),
    Lost(String),
    Message(Publish),
}

pub(super) async fn stay_connected(
    broker: Broker,
    client_id: String,
    topics: Vec<String>,
    news: Sender<News>,
) {
    let mut options = MqttOptions::new(client_id, broker.host, broker.port);
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
    while let Err(failure) = converse(options.clone(), &topics, &news).await {
        let _ = news.send(News::Lost(failure.to_string())).await;
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

/// Ends well only when nobody wants news any more.
async fn converse(options: MqttOptions, topics: &[String], news: &Sender<News>) -> Result<(), Failure> {
    let (client, mut connection) = AsyncClient::new(options, QUEUED_MESSAGES * topics.len());
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    connection.set_network_options(network);
    client.try_subscribe_many(
        topics.iter().map(|topic| SubscribeFilter::new(topic.clone(), QoS::AtLeastOnce)),
    )?;
    loop {
        let item = match connection.poll().await? {
            Event::Incoming(Packet::SubAck(answer))
                if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
            {
                return Err(Failure::new("the broker refuses a subscription"));
            }
            Event::Incoming(Packet::SubAck(_)) => News::Connected(client.clone()),
            Event::Incoming(Packet::Publish(message)) => News::Message(message),
            _ => continue,
        };
        if news.send(item).await.is_err() {
            return Ok(());
        }
    }
}
