//! The library's client, on a thread of its own.

use std::path::Path;
use std::sync::mpsc;
use std::thread::JoinHandle;
use std::time::Instant;

use e2e::PATIENCE;
use enrol::{Client, Handle, Identity, JsonLines, Protocol, Root, Settings};
use keystore::{StorageKey, Store};
use serde_json::{Value, json};
use tokio::sync::{oneshot, watch};

use crate::world::{CENTRAL, World};

/// Five minutes pass in 0.1 s.
const SPEED_UP: u32 = 3000;

/// Switched off when dropped.
pub(crate) struct Device {
    pub(crate) handle: Handle,
    events: mpsc::Receiver<Value>,
    seen: Vec<Value>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Device {
    pub(crate) fn start(world: &World, code: &str) -> Self {
        Self::with(world, code, |_| {})
    }

    pub(crate) fn with(world: &World, code: &str, adjust: impl FnOnce(&mut Settings)) -> Self {
        Self::speaking(world, code, JsonLines::new(watch::channel(json!({ "power_w": 7 })).1), adjust)
    }

    pub(crate) fn speaking(
        world: &World,
        code: &str,
        protocol: impl Protocol + Send + 'static,
        adjust: impl FnOnce(&mut Settings),
    ) -> Self {
        let file = |ending| world.lab.folder().join(format!("{code}.{ending}"));
        let mut settings = Settings::new(
            CENTRAL.parse().unwrap(),
            Root::load(Path::new(&world.lab.path("root.pem"))).unwrap(),
            Identity::load(&file("pem"), &file("key")).unwrap(),
        );
        settings.speed_up = SPEED_UP.try_into().unwrap();
        adjust(&mut settings);
        let store = Store::open(file("state"), &StorageKey::from_secret(b"for a test")).unwrap();
        let client = Client::new(settings, store).unwrap();

        let (handle, (sender, events), (stop, stopped)) =
            (client.handle(), mpsc::channel(), oneshot::channel());
        let on_event = move |event: enrol::Event| {
            assert_eq!(json!(event)["event"], event.name());
            drop(sender.send(json!(event)));
        };
        let thread = std::thread::spawn(move || {
            tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
                tokio::select! {
                    () = client.run(protocol, on_event) => {}
                    _ = stopped => {}
                }
            });
        });
        Self { handle, events, seen: Vec::new(), running: Some((stop, thread)) }
    }

    /// The next event that has all these fields.
    #[track_caller]
    pub(crate) fn wait_for(&mut self, fields: Value) -> Value {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let Ok(event) = self.events.recv_timeout(deadline.saturating_duration_since(Instant::now()))
            else {
                panic!("no {fields} in {:#?}", self.seen.iter().map(Value::to_string).collect::<Vec<_>>());
            };
            self.seen.push(event.clone());
            if fields.as_object().unwrap().iter().all(|(name, value)| event[name] == *value) {
                return event;
            }
        }
    }

    #[track_caller]
    pub(crate) fn wait(&mut self, event: &str) -> Value {
        self.wait_for(json!({ "event": event }))
    }

    /// Waits for this failure, and returns the server that is tried next with the seconds until then.
    #[track_caller]
    pub(crate) fn fails(&mut self, stage: &str, reason: &str) -> (String, u64) {
        let event = self.wait_for(json!({ "event": "enrolment_failed", "stage": stage, "reason": reason }));
        (event["next"].as_str().unwrap().to_owned(), event["retry_in_s"].as_u64().unwrap())
    }

    /// How often the event has come in the waits so far.
    pub(crate) fn count(&self, event: &str) -> usize {
        self.seen.iter().filter(|seen| seen["event"] == event).count()
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            thread.join().unwrap();
        }
    }
}

pub(crate) fn at_speed(factor: u32) -> impl FnOnce(&mut Settings) {
    move |settings| settings.speed_up = factor.try_into().unwrap()
}

/// Requires that `stage` is next, after `seconds` and their jitter.
#[track_caller]
pub(crate) fn assert_next((next, wait): (String, u64), stage: &str, seconds: u64) {
    let jitter = if seconds == 30 * 86_400 {
        seconds - seconds / 10..=seconds
    } else {
        seconds..=seconds + seconds / 10
    };
    assert!(next == stage && jitter.contains(&wait), "{next} in {wait} s, not {stage} in {seconds} s");
}
