//! Starts the integrations that are switched on, each on a thread of its own.

use std::sync::Arc;

use tokio::sync::oneshot;
use tokio::task::LocalSet;

use super::worker::Workers;
use crate::config::Config;
use crate::hub::Hub;
use crate::{Failure, Outcome, control};

/// All that an integration knows of the agent.
#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) hub: Hub,
    config: Arc<Config>,
}

impl Context {
    /// Any car can join these networks, so nothing may listen or announce on them.
    pub(crate) fn connector_interfaces(&self) -> Vec<String> {
        self.hub.ports().iter().filter_map(|port| port.interface().map(Into::into)).collect()
    }

    /// Opens the integration's own folder in the state folder.
    #[cfg(any(feature = "enrolment", feature = "mash"))]
    pub(crate) fn open_store(&self, name: &str) -> Result<keystore::Store, Failure> {
        self.config.open_store(name)
    }
}

pub(super) async fn start_all(config: Arc<Config>, hub: &Hub, workers: &mut Workers) -> Outcome {
    let mut launcher = Launcher { context: Context { hub: hub.clone(), config }, workers };
    #[cfg(feature = "mash")]
    launcher.start("mash", |config| config.mash.as_ref(), crate::mash::start).await?;
    #[cfg(feature = "enrolment")]
    launcher.start("enrolment", |config| config.enrolment.as_ref(), crate::enrolment::start).await?;
    #[cfg(feature = "mqtt")]
    launcher
        .start("everest", |config| config.uses_everest().then_some(config), crate::everest::start)
        .await?;
    #[cfg(feature = "http")]
    launcher.start("http", |config| config.http.as_ref(), crate::http::start).await?;
    // The control socket comes last, so that every command works once it is there.
    launcher.start("control", |config| config.is_controlled().then_some(config), control::start).await
}

struct Launcher<'a> {
    context: Context,
    workers: &'a mut Workers,
}

impl Launcher<'_> {
    /// If `section` finds the integration's settings, calls `start` inside a new runtime and runs what
    /// it returns. Ends when `start` has returned.
    async fn start<Settings: 'static, Work: Future<Output = ()> + 'static>(
        &mut self,
        name: &str,
        section: fn(&Config) -> Option<&Settings>,
        start: fn(&Settings, &Context) -> Result<Work, Failure>,
    ) -> Outcome {
        if section(&self.context.config).is_none() {
            return Ok(());
        }
        let context = self.context.clone();
        let (report, started) = oneshot::channel();
        self.workers.spawn_background(name, move || {
            let Some(settings) = section(&context.config) else { return };
            let runtime = match crate::runtime() {
                Ok(runtime) => runtime,
                Err(failure) => return drop(report.send(Err(failure))),
            };
            LocalSet::new().block_on(&runtime, async {
                match start(settings, &context) {
                    Ok(work) => {
                        let _ = report.send(Ok(()));
                        work.await;
                    }
                    Err(failure) => drop(report.send(Err(failure))),
                }
            });
        })?;
        started
            .await
            .unwrap_or_else(|_| Err(Failure::new(format_args!("{name} ended while it was starting"))))
    }
}
