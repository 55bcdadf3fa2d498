//! The running agent.
//!
//! The main thread does SLAC and nothing that can block. Everything else has a thread of its own, at
//! a lower priority: the event output, the recording, and each integration.

mod connector;
mod integrations;
mod interfaces;
mod output;
mod pilot;
mod priority;
mod recording;
mod systemd;
mod worker;

use std::sync::Arc;

use tokio::signal::unix::{SignalKind, signal};

use crate::config::{Config, ConnectorSetup, PilotSource};
use crate::hub::{Hub, PortName};
use crate::net::{self, Claim, InterfaceWatch};
use crate::{Context as _, Failure, Outcome, logging};
use connector::Prepared;
use interfaces::Interfaces;
use recording::Recording;
use worker::Workers;

pub(crate) fn run(config: Config) -> Outcome {
    let setups = config.connectors()?;
    let connectors =
        setups.iter().map(|setup| Prepared::new(setup, &config)).collect::<Result<Vec<_>, _>>()?;
    let claim = |setup: &ConnectorSetup| Some(Claim::take(setup.interface.as_ref()?, setup.vlan()));
    let _claims = setups.iter().filter_map(claim).collect::<Result<Vec<_>, _>>()?;
    priority::reserve();
    #[cfg(any(feature = "http", feature = "mash"))]
    if (config.mash.is_some() || config.http.is_some())
        && let Err(error) = net::keep_right_to_bind()
    {
        log::warn!("cannot find out whether listening needs CAP_NET_RAW: {error}");
    }
    if let Err(error) = net::drop_privileges() {
        log::warn!("cannot give up the capabilities that are no longer needed: {error}");
    }
    logging::detach();

    let names = setups.into_iter().map(|setup| PortName { name: setup.name, interface: setup.interface });
    let (hub, commands) = Hub::new(names.zip(connectors.iter().map(Prepared::status)).collect());
    let mut workers = Workers::default();
    // Listing the interfaces waits for a lock of the kernel, at times for most of a second.
    let watcher = crate::runtime()?;
    let mut interfaces = watcher.block_on(async { Interfaces::new(InterfaceWatch::new()?) })?;
    let changes: Vec<_> = hub.ports().iter().map(|port| interfaces.follow(port.interface())).collect();
    let stopping = hub.clone();
    workers.spawn("interfaces", move || {
        watcher.spawn(interfaces.run());
        watcher.block_on(stopping.stopping());
    })?;

    let outcome = crate::runtime()?.block_on(async {
        let stop = stop_signal()?;
        let recording = config
            .pcap
            .as_deref()
            .map(|path| Recording::start(path, config.secure.is_some(), &hub, &mut workers))
            .transpose()?;
        output::start(&hub, config.json, &mut workers)?;

        for (index, ((connector, commands), changes)) in
            connectors.into_iter().zip(commands).zip(changes).enumerate()
        {
            let wiring = connector::Wiring {
                hub: hub.clone(),
                index,
                commands,
                changes,
                recording: recording.clone(),
            };
            connector.start(wiring, &mut workers)?;
        }
        drop(recording);
        // Secure SLAC's threads have started, and stay ordinary: one signature can take the whole budget.
        priority::raise();
        let input = (config.pilot() == PilotSource::Stdin)
            .then(|| tokio::spawn(pilot::read_stdin(hub.clone(), config.exit_on_eof)));

        integrations::start_all(Arc::new(config), &hub, &mut workers).await?;
        systemd::ready();
        tokio::spawn(systemd::feed_watchdog());
        match input {
            Some(input) => tokio::select! {
                () = stop => {}
                _ = input => {}
            },
            None => stop.await,
        }
        systemd::stopping();
        Ok(())
    });
    hub.stop();
    workers.finish();
    outcome
}

/// Catches the signals from now on, and ends when one has come.
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>, Failure> {
    let mut terminate = signal(SignalKind::terminate()).context("cannot catch signals")?;
    let mut interrupt = signal(SignalKind::interrupt()).context("cannot catch signals")?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
