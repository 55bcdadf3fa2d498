//! Enrolment with the grid operator, and the reports to its service.

mod config;
mod reports;
mod status;

pub(crate) use config::Config;

use std::time::Duration;

use enrol::{Client, Event, JsonLines};
use serde_json::Value;
use tokio::sync::mpsc::Receiver;
use tokio::sync::watch;

use crate::Failure;
use crate::hub::{Announcement, Context, Hub, Refusal, Request};

const NAME: &str = "enrolment";
const RESTART: &str = "enrol";
/// How long after a failure the start is tried again.
const RETRY_PAUSE: Duration = Duration::from_secs(10);

/// Never fails: a charger that cannot enrol must still charge.
pub(crate) fn start(
    settings: &Config,
    context: &Context,
) -> Result<impl Future<Output = ()> + use<>, Failure> {
    let (settings, context) = (settings.clone(), context.clone());
    let mut requests = context.hub.serve(&[RESTART]);
    let mut client = open(&settings, &context);
    Ok(async move {
        let work = async {
            while client.is_err() {
                let request = tokio::time::timeout(RETRY_PAUSE, requests.recv()).await;
                client = open(&settings, &context);
                if let Ok(Some(request)) = request {
                    let outcome = client.as_ref().map(|_| Value::Null);
                    request.answer(outcome.map_err(|failure| Refusal::new("failed", failure)));
                }
            }
            if let Ok(client) = client {
                run(client, &context.hub, requests).await;
            }
        };
        tokio::select! {
            () = work => {}
            () = context.hub.stopping() => {}
        }
    })
}

fn open(settings: &Config, context: &Context) -> Result<Client, Failure> {
    let attempt = || Ok(Client::new(settings.load()?, context.open_store(NAME)?)?);
    let hub = &context.hub;
    let (client, trouble): (Result<Client, Failure>, _) = (attempt(), hub.trouble(NAME));
    match &client {
        Ok(client) => {
            trouble.clear();
            hub.set_section(NAME, status::section(&client.handle().status()));
        }
        Err(failure) if trouble.set(Some(failure.to_string())) => {
            log::error!("enrolment cannot start: {failure}");
            hub.set_section(NAME, status::unavailable(failure));
            let sentence = format!("Enrolment cannot start: {failure}. It is tried again every 10 s.");
            hub.announce(Announcement::new("enrolment_unavailable", sentence));
        }
        Err(_) => {}
    }
    client
}

async fn run(client: Client, hub: &Hub, mut requests: Receiver<Request>) {
    let handle = client.handle();
    let (report, latest) = watch::channel(Value::Null);
    let on_event = |event| {
        hub.set_section(NAME, status::section(&handle.status()));
        hub.announce(announcement(&event));
    };
    let restarts = async {
        while let Some(request) = requests.recv().await {
            handle.restart();
            request.answer(Ok(Value::Null));
        }
    };
    tokio::join!(reports::follow(hub, report), client.run(JsonLines::new(latest), on_event), restarts);
}

fn announcement(event: &Event) -> Announcement {
    let mut sentence = format!("{event}.");
    if let Some(first) = sentence.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    let mut announcement = Announcement::new(event.name(), sentence);
    if let Ok(Value::Object(mut fields)) = serde_json::to_value(event) {
        // Every event's line has these two already.
        fields.retain(|name, _| name != "event" && name != "message");
        announcement.fields = fields;
    }
    announcement
}
