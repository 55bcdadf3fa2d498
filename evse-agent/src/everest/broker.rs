//! The connection to the MQTT broker, made again whenever it is lost.

use std::time::Duration;

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, NetworkOptions, Packet, Publish, QoS,
    SubscribeFilter, SubscribeReasonCode,
};
use tokio::sync::mpsc::Sender;

use super::Config;
use crate::Failure;

/// EVerest reports a fault after 5 s without us.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// A signed meter reading, the largest message, has a few KiB.
const MAX_PACKET_BYTES: usize = 1 << 20;
/// For each subscription. A connector has several, and its whole state is a dozen messages.
const QUEUED_MESSAGES: usize = 32;

pub(super) enum News {
    /// Subscribed. What is published through this client is never sent on a later connection.
    Connected(AsyncClient),
    Lost(String),
    Message(Publish),
}

pub(super) async fn stay_connected(
    config: Config,
    client_id: String,
    topics: Vec<String>,
    news: Sender<News>,
) {
    while let Err(failure) = converse(&config, &client_id, &topics, &news).await {
        let _ = news.send(News::Lost(failure.to_string())).await;
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

/// Ends well only when nobody wants news any more.
async fn converse(
    config: &Config,
    client_id: &str,
    topics: &[String],
    news: &Sender<News>,
) -> Result<(), Failure> {
    let mut options = config.mqtt_options(client_id).map_err(Failure::new)?;
    options.set_keep_alive(KEEP_ALIVE).set_max_packet_size(MAX_PACKET_BYTES, MAX_PACKET_BYTES);
    let (client, mut connection) = AsyncClient::new(options, QUEUED_MESSAGES * topics.len());
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    connection.set_network_options(network);
    client.try_subscribe_many(
        topics.iter().map(|topic| SubscribeFilter::new(topic.clone(), QoS::AtLeastOnce)),
    )?;
    loop {
        let item = match connection.poll().await.map_err(explain)? {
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

fn explain(error: ConnectionError) -> Failure {
    match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => Failure::new(
            "the broker refuses the login; check username and password_file, in which spaces count",
        ),
        #[cfg(feature = "mqtt-tls")]
        ConnectionError::Tls(rumqttc::TlsError::Io(error)) => Failure::new(mtls::explain(&error)),
        error => Failure::new(error),
    }
}
