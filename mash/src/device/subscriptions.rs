//! The subscriptions of one connection.

use std::time::Duration;

use tokio::time::Instant;

use super::model::{Answer, View, refuse};
use super::state::State;
use crate::wire::{Map, Notification, Status};

pub(super) const MAX_SUBSCRIPTIONS: usize = 50;
const MAX_ATTRIBUTES: usize = 100;
/// Keeps a subscriber from spending all our time on heartbeats.
const SHORTEST_HEARTBEAT_MS: u32 = 100;

#[derive(Default)]
pub(super) struct Subscriptions {
    last_id: u32,
    all: Vec<Subscription>,
}

struct Subscription {
    id: u32,
    view: View,
    attributes: Vec<u16>,
    gathering: Duration,
    heartbeat: Duration,
    reported: Map,
    reported_event: Option<Map>,
    reported_at: Instant,
    /// Set by the first change since the last report.
    due: Option<Instant>,
}

impl Subscriptions {
    /// Returns the response's payload, which primes the subscriber.
    pub(super) fn add(
        &mut self,
        state: &State,
        view: View,
        attributes: Vec<u16>,
        min_ms: u32,
        max_ms: u32,
    ) -> Answer {
        let (min_ms, max_ms) =
            (if min_ms == 0 { 1000 } else { min_ms }, if max_ms == 0 { 60_000 } else { max_ms });
        let exhausted = |text| refuse(Status::RESOURCE_EXHAUSTED, text);
        if min_ms > max_ms {
            return exhausted("the minimum interval exceeds the maximum".into());
        } else if attributes.len() > MAX_ATTRIBUTES {
            return exhausted(format!("a subscription has at most {MAX_ATTRIBUTES} attributes"));
        } else if self.all.len() >= MAX_SUBSCRIPTIONS {
            return exhausted(format!("a connection has at most {MAX_SUBSCRIPTIONS} subscriptions"));
        }
        self.last_id = self.last_id.wrapping_add(1).max(1);
        let reported = view.some(state, &attributes);
        let primed = Map::new().with(1, self.last_id).with(2, reported.clone());
        self.all.push(Subscription {
            id: self.last_id,
            view,
            attributes,
            gathering: Duration::from_millis(min_ms.into()),
            heartbeat: Duration::from_millis(max_ms.max(SHORTEST_HEARTBEAT_MS).into()),
            reported,
            reported_event: None,
            reported_at: Instant::now(),
            due: None,
        });
        Ok(primed)
    }

    pub(super) fn remove(&mut self, id: u32) -> Answer {
        let Some(index) = self.all.iter().position(|subscription| subscription.id == id) else {
            return refuse(Status::INVALID_PARAMETER, "subscription not found");
        };
        self.all.remove(index);
        Ok(Map::new())
    }

    pub(super) fn clear(&mut self) {
        self.all.clear();
    }

    /// When [`poll`](Self::poll) has something to send, unless the state changes first.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.all.iter().map(|one| one.due.unwrap_or(one.reported_at + one.heartbeat)).min()
    }

    pub(super) fn poll(&mut self, state: &State) -> Vec<Notification> {
        let now = Instant::now();
        self.all.iter_mut().flat_map(|subscription| subscription.poll(state, now)).collect()
    }
}

impl Subscription {
    fn poll(&mut self, state: &State, now: Instant) -> Vec<Notification> {
        if self.due.is_some_and(|due| due > now) {
            return Vec::new();
        }
        let (values, event) = (self.view.some(state, &self.attributes), self.view.event(state));
        let has_news = values != self.reported || event != self.reported_event;
        let mut reports = Vec::new();
        if self.due.take().is_some() {
            let changed =
                values.iter().filter(|(key, value)| self.reported.get((*key).clone()) != Some(value));
            let changed: Map = changed.map(|(key, value)| (key.clone(), value.clone())).collect();
            reports.extend((!changed.is_empty()).then_some(changed));
            reports.extend(event.clone().filter(|_| event != self.reported_event));
            (self.reported, self.reported_event) = (values, event);
        } else if has_news {
            self.due = Some(now + self.gathering);
        } else if now >= self.reported_at + self.heartbeat {
            reports.push(values);
        }
        if !reports.is_empty() {
            self.reported_at = now;
        }
        let (subscription, View { endpoint, feature, .. }) = (self.id, self.view);
        reports.into_iter().map(|values| Notification { subscription, endpoint, feature, values }).collect()
    }
}
