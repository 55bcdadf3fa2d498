//! Starts the integrations that are switched on, each on a thread of its own.
//!
//! Only a mistake in the configuration, or the want of a pilot, stops the agent. Whatever else keeps an
//! integration from starting is reported and tried again.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::LocalSet;
use tokio::time::timeout;

use super::worker::Workers;
use crate::config::{Config, PilotSource};
use crate::hub::{Context, Hub};
use crate::{Failure, Outcome, control};

/// How long after a failure an optional part is tried again.
pub(crate) const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// An integration that takes longer to start, as on a disk that hangs, keeps the next one waiting no more.
const STARTING_TIME: Duration = Duration::from_secs(10);

pub(super) async fn start_all(config: Arc<Config>, hub: &Hub, workers: &mut Workers) -> Outcome {
    let essential =
        (config.pilot() == PilotSource::Control && config.asks_for_control()).then_some("control");
    let mut launcher =
        Launcher { context: Context::new(hub.clone(), config.storage()), config, workers, essential };
    #[cfg(feature = "mash")]
    launcher.start("mash", |config| config.mash.as_ref(), crate::mash::start).await?;
    #[cfg(feature = "enrolment")]
    launcher.start("enrolment", |config| config.enrolment.as_ref(), crate::enrolment::start).await?;
    #[cfg(feature = "mqtt")]
    launcher
        .start(
            "everest",
            |config| config.uses_everest().then_some(config),
            |config, context| {
                let (section, evses) = config.everest_setup()?;
                Ok(crate::everest::start(section, evses, context.hub.clone()))
            },
        )
        .await?;
    #[cfg(feature = "http")]
    launcher.start("http", |config| config.http.as_ref(), crate::http::start).await?;
    // The control socket comes last, so that every command works once it is there.
    let start_control = |config: &Config, context: &Context| {
        let section = config.control.clone().unwrap_or_default();
        let takes_pilot = config.pilot() == PilotSource::Control;
        let advice = if config.asks_for_control() { "" } else { "; name another path with --control" };
        control::start(section, takes_pilot, context.hub.clone())
            .map_err(|failure| Failure::new(format_args!("{failure}{advice}")))
    };
    launcher.start("control", |config| config.is_controlled().then_some(config), start_control).await
}

struct Launcher<'a> {
    config: Arc<Config>,
    context: Context,
    workers: &'a mut Workers,
    /// The integration without which no car could match.
    essential: Option<&'static str>,
}

impl Launcher<'_> {
    /// If `section` finds the integration's settings, calls `start` inside a new runtime and runs what
    /// it returns. Ends when `start` has first returned.
    async fn start<Settings: 'static, Work: Future<Output = ()> + 'static>(
        &mut self,
        name: &'static str,
        section: fn(&Config) -> Option<&Settings>,
        start: fn(&Settings, &Context) -> Result<Work, Failure>,
    ) -> Outcome {
        if section(&self.config).is_none() {
            return Ok(());
        }
        let (context, is_essential) = (self.context.clone(), self.essential == Some(name));
        let config = Arc::clone(&self.config);
        let (report, started) = oneshot::channel();
        self.workers.spawn_background(name, move || {
            let Some(settings) = section(&config) else { return };
            let runtime = match crate::runtime() {
                Ok(runtime) => runtime,
                Err(failure) => return drop(report.send(Err(failure))),
            };
            LocalSet::new().block_on(&runtime, async {
                let trouble = context.hub.trouble(name);
                let mut attempt = match start(settings, &context) {
                    Err(failure) if is_essential || matches!(failure, Failure::Usage(_)) => {
                        return drop(report.send(Err(failure)));
                    }
                    attempt => attempt.map_err(|failure| trouble.report(failure)),
                };
                let _ = report.send(Ok(()));
                while attempt.is_err() && timeout(RETRY_PAUSE, context.hub.stopping()).await.is_err() {
                    attempt = start(settings, &context).map_err(|failure| trouble.report(failure));
                    if attempt.is_ok() {
                        trouble.clear();
                    }
                }
                if let Ok(work) = attempt {
                    work.await;
                }
            });
        })?;
        match timeout(STARTING_TIME, started).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(Failure::new(format_args!("{name} ended while it was starting"))),
            Err(_) => {
                log::warn!("{name} is slow to start; going on without waiting for it");
                Ok(())
            }
        }
    }
}
