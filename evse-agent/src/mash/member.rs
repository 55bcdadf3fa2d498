//! The running charger: it is told what the connectors know, and tells them what they may offer.

use std::cell::RefCell;

use mash::device::ClockFault;
use mash::discovery::Discovery;
use mash_bridge::Charger;
use tokio::sync::broadcast::error::RecvError;

use super::facts::{facts_of, set_limits};
use super::listener::Listener;
use super::plans::PlanReporter;
use super::report::Reporter;
use super::{Config, STORE};
use crate::hub::{Context, Hub, Kind, Notice, Port};
use crate::net::CarSide;
use crate::{Failure, Outcome};

pub(super) struct Member {
    pub(super) hub: Hub,
    pub(super) charger: Charger,
    zones: RefCell<Reporter>,
    plans: RefCell<PlanReporter>,
}

impl Member {
    /// Also publishes the stored limits, so that nobody sees the charger without them.
    pub(super) fn open(config: &Config, context: &Context) -> Result<Self, Failure> {
        let listener = Listener::open(config.listen, context)?;
        let (hub, store, connectors) =
            (context.hub.clone(), context.open_store(STORE)?, context.connector_interfaces());
        let reaches_a_car = move |name: &str| CarSide::of(&connectors).map_or(true, |side| side.has(name));
        let device = config.device(Discovery::mdns_except(reaches_a_car)?)?;
        let names: Vec<&str> = hub.ports().iter().map(Port::name).collect();
        let charger = Charger::start(device, config.settings(), &names, store, listener)?;
        let member = Self { hub, charger, zones: RefCell::default(), plans: RefCell::default() };
        member.read_all()?;
        member.publish().map(|()| member)
    }

    pub(super) async fn follow(&self) -> Outcome {
        let mut notices = self.hub.subscribe();
        self.read_all()?;
        loop {
            self.publish()?;
            tokio::select! {
                () = self.charger.changed() => {}
                notice = notices.recv() => match notice {
                    Ok(notice) => self.read(&notice)?,
                    Err(RecvError::Lagged(_)) => self.read_all()?,
                    Err(RecvError::Closed) => return Ok(()),
                },
            }
        }
    }

    fn read(&self, notice: &Notice) -> Outcome {
        let Some(port) = notice.connector.as_ref().and_then(|(index, _)| self.hub.ports().get(*index)) else {
            return Ok(());
        };
        let mut facts = facts_of(port.snapshot());
        if matches!(notice.kind, Kind::Slac(slac::Event::Unplugged)) && facts.plugged {
            // The next car is here already, and must not inherit a session or an override.
            facts.plugged = false;
            self.charger.report(port.index(), facts)?;
            facts = facts_of(port.snapshot());
        }
        Ok(self.charger.report(port.index(), facts)?)
    }

    fn read_all(&self) -> Outcome {
        let read = |port: &Port| self.charger.report(port.index(), facts_of(port.snapshot()));
        Ok(self.hub.ports().iter().try_for_each(read)?)
    }

    pub(super) fn publish(&self) -> Outcome {
        set_limits(self.hub.ports(), self.charger.allowances()?);
        let status = self.charger.device().status();
        for (part, fault) in
            [("mash_store", status.store_fault.as_deref()), ("clock", status.clock_fault.map(explain))]
        {
            match fault {
                Some(fault) => self.hub.trouble(part).report(fault),
                None => self.hub.trouble(part).clear(),
            }
        }
        self.zones.borrow_mut().publish(&self.hub, self.charger.device(), status);
        self.plans.borrow_mut().publish(&self.hub, &self.charger);
        Ok(())
    }
}

fn explain(fault: ClockFault) -> &'static str {
    match fault {
        ClockFault::Behind => {
            "the clock seems to be behind, so a zone's certificate was refused as not valid yet"
        }
        _ => {
            "the clock is not set, so certificates are judged by the earliest possible date and nothing is planned"
        }
    }
}
