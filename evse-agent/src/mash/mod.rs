//! The charger as a member of MASH zones.

mod config;
mod facts;
mod listener;
mod member;
mod plans;
mod report;
mod requests;
mod standby;

pub(crate) use config::Config;
pub(crate) use facts::{facts_of, limit_of};
pub(crate) use report::zone_joined;

use std::time::Duration;

use crate::Failure;
use crate::hub::Context;
use member::Member;
use standby::Standby;

/// The folder within the state folder.
pub(crate) const STORE: &str = "mash";
/// How long after a failure the start, or the port, is tried again.
const RETRY_PAUSE: Duration = Duration::from_secs(2);

/// Fails only for a mistake in the configuration.
pub(crate) fn start(config: &Config, context: &Context) -> Result<impl Future<Output = ()> + use<>, Failure> {
    if config.has_test_control() {
        log::warn!(
            "MASH TestControl is on, which is for conformance tests only: remove enable_key in the field"
        );
    }
    let attempt = match Member::open(config, context) {
        Err(failure @ Failure::Usage(_)) => return Err(failure),
        attempt => attempt.map_err(|failure| Standby::new(config, context, failure)),
    };
    let (hub, mut requests) = (context.hub.clone(), context.hub.serve(requests::COMMANDS));
    Ok(async move {
        let member = match attempt {
            Ok(member) => member,
            Err(standby) => tokio::select! {
                () = hub.stopping() => return,
                member = standby.wait(&mut requests) => member,
            },
        };
        tokio::select! {
            () = hub.stopping() => {}
            Err(failure) = member.follow() => hub.trouble("mash").report(failure),
            () = requests::serve(&member, requests) => {}
        }
        member.charger.stop().await;
    })
}
