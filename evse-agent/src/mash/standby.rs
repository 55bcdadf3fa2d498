//! While MASH cannot start: the connectors are told what they may offer, and the start is tried again.

use std::time::Duration;

use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::member::Member;
use super::{Config, RETRY_PAUSE, STORE, facts};
use crate::Failure;
use crate::hub::{Context, Port, Refusal, Request, Trouble};

pub(super) struct Standby {
    config: Config,
    context: Context,
    trouble: Trouble,
    failure: Failure,
    since: Instant,
    /// The connectors in use, in the order in which their cars came.
    queue: Vec<usize>,
}

impl Standby {
    pub(super) fn new(config: &Config, context: &Context, failure: Failure) -> Self {
        let mut standby = Self {
            config: config.clone(),
            context: context.clone(),
            trouble: context.hub.trouble("mash"),
            failure,
            since: Instant::now(),
            queue: Vec::new(),
        };
        standby.publish();
        standby
    }

    pub(super) async fn wait(mut self, requests: &mut mpsc::Receiver<Request>) -> Member {
        let mut notices = self.context.hub.subscribe();
        let mut retries = interval_at(Instant::now() + RETRY_PAUSE, RETRY_PAUSE);
        retries.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let member = tokio::select! {
                _ = retries.tick() => self.try_again(),
                _ = notices.recv() => None,
                Some(request) = requests.recv() => self.answer(request),
            };
            if let Some(member) = member {
                self.trouble.clear();
                return member;
            }
            self.publish();
        }
    }

    fn try_again(&mut self) -> Option<Member> {
        Member::open(&self.config, &self.context).map_err(|failure| self.failure = failure).ok()
    }

    /// A factory reset is the way out of a damaged store.
    fn answer(&mut self, request: Request) -> Option<Member> {
        let mut member = None;
        if request.command == "factory_reset" {
            let erase = || Ok::<_, Failure>(mash::device::start_afresh(&self.context.open_store(STORE)?)?);
            match erase() {
                Ok(()) => member = self.try_again(),
                Err(failure) => self.failure = failure,
            }
        }
        request.answer(match &member {
            Some(member) => Ok(json!({ "qr": member.charger.device().qr().text().as_str() })),
            None => Err(Refusal::new("unavailable", format_args!("MASH cannot start: {}", self.failure))),
        });
        member
    }

    fn publish(&mut self) {
        self.trouble.report(&self.failure);
        let (ports, settings) = (self.context.hub.ports(), self.config.settings());
        // A connector whose pilot is unknown may be charging.
        let is_in_use = |index: &usize| {
            let facts = facts::facts_of(ports[*index].snapshot());
            facts.plugged || facts.pilot_unknown
        };
        self.queue.retain(is_in_use);
        let arrivals: Vec<usize> = (0..ports.len()).filter(|index| !self.queue.contains(index)).collect();
        self.queue.extend(arrivals.into_iter().filter(is_in_use));

        let names: Vec<&str> = ports.iter().map(Port::name).collect();
        let is_in_failsafe_time = self.since.elapsed() < Duration::from_secs(settings.failsafe_s.into());
        let allowances = if is_in_failsafe_time && self.context.may_hold_records(STORE) {
            settings.fallback(&names, &self.queue)
        } else {
            settings.unmanaged(&names, &self.queue)
        };
        facts::set_limits(ports, allowances);
    }
}
