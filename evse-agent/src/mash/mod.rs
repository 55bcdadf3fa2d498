//! The charger as a member of MASH zones.

mod config;
mod facts;
mod report;
mod requests;

pub(crate) use config::Config;
pub(crate) use facts::{facts_of, limit_of};
pub(crate) use report::zone_joined;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use mash::discovery::Discovery;
use mash_bridge::Charger;
use tokio::net::TcpStream;
use tokio::sync::broadcast::error::RecvError;

use crate::hub::{Context, Hub, Kind, Notice, Notices, Port};
use crate::net::{CarSide, Listeners};
use crate::{Failure, Outcome};
use report::Reporter;

/// The folder within the state folder.
pub(crate) const STORE: &str = "mash";
const PORT: u16 = 8443;

pub(crate) fn start(config: &Config, context: &Context) -> Result<impl Future<Output = ()> + use<>, Failure> {
    let (hub, off_limits) = (context.hub.clone(), context.connector_interfaces());
    let store = context.open_store(STORE)?;
    let connectors = off_limits.clone();
    let reaches_a_car = move |name: &str| CarSide::of(&connectors).map_or(true, |side| side.has(name));
    let device = config.device(Discovery::mdns_except(reaches_a_car)?)?;
    if device.enable_key.is_some() {
        log::warn!(
            "MASH TestControl is on, which is for conformance tests only: remove enable_key in the field"
        );
    }
    let listeners = Listeners::open("MASH", config.listen.unwrap_or_else(every_address), off_limits)?;
    let names: Vec<&str> = hub.ports().iter().map(Port::name).collect();
    let charger = Charger::start(device, config.settings(), &names, store, listeners)?;

    let (notices, requests) = (hub.subscribe(), hub.serve(requests::COMMANDS));
    let member =
        Member { charger, phases: config.settings().phases, reporter: Reporter::default().into(), hub };
    // Before the control socket opens, so that nobody sees the charger without its stored limits.
    member.read_all()?;
    member.publish()?;
    Ok(async move {
        tokio::select! {
            () = member.hub.stopping() => {}
            Err(failure) = member.follow(notices) => log::error!("MASH has stopped: {failure}"),
            () = requests::serve(&member, requests) => {}
        }
        member.charger.stop().await;
    })
}

/// IPv6's wildcard takes IPv4 too, but a kernel may be built without it.
fn every_address() -> SocketAddr {
    match socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::STREAM, None) {
        Ok(_) => (Ipv6Addr::UNSPECIFIED, PORT).into(),
        Err(_) => (Ipv4Addr::UNSPECIFIED, PORT).into(),
    }
}

impl mash::device::Listener for Listeners {
    fn address(&self) -> io::Result<SocketAddr> {
        Ok(Listeners::address(self))
    }

    async fn next(&mut self) -> io::Result<TcpStream> {
        Ok(self.accept().await)
    }
}

struct Member {
    hub: Hub,
    charger: Charger,
    phases: u8,
    reporter: std::cell::RefCell<Reporter>,
}

impl Member {
    async fn follow(&self, mut notices: Notices) -> Outcome {
        let mut changes = self.charger.device().changes();
        loop {
            self.publish()?;
            tokio::select! {
                () = changes.next() => {}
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

    fn publish(&self) -> Outcome {
        let mut limits: Vec<_> = self.hub.ports().iter().zip(self.charger.allowances()?).collect();
        // Those that must give way hear first, so that the total is never exceeded.
        limits
            .sort_by_cached_key(|(port, new)| port.snapshot().limit.is_some_and(|old| new.watts > old.watts));
        for (port, new) in limits {
            port.set_limit(limit_of(new, self.phases));
        }
        self.reporter.borrow_mut().publish(&self.hub, self.charger.device());
        Ok(())
    }
}
