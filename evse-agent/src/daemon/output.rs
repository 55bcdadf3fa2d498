//! Events on standard output. A reader that falls behind loses the oldest, and is told how many and
//! which limits are in force.

use std::io::{self, Write};

use tokio::sync::broadcast::error::RecvError;

use super::worker::Workers;
use crate::Outcome;
use crate::hub::{Hub, Kind, Notice, Notices};
use crate::report::{dropped_notice, json_line, limit_notices, text_line};

pub(super) fn start(hub: &Hub, json: bool, workers: &mut Workers) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let (hub, notices) = (hub.clone(), hub.subscribe());
    workers.spawn_background("events", move || {
        if let Err(error) = runtime.block_on(print_all(&hub, notices, json)) {
            log::warn!("cannot print events any more: {error}; matching goes on");
        }
    })
}

async fn print_all(hub: &Hub, mut notices: Notices, json: bool) -> io::Result<()> {
    let mut stale = 0_usize;
    loop {
        // Unconstrained, so that the backlog is always printed before the stop is seen.
        let received = tokio::select! {
            biased;
            received = tokio::task::unconstrained(notices.recv()) => received,
            () = hub.stopping() => return Ok(()),
        };
        match received {
            Ok(notice) => {
                if stale == 0 || !matches!(notice.kind, Kind::Limit(_)) {
                    print(&notice, json)?;
                }
                stale = stale.saturating_sub(1);
            }
            Err(RecvError::Lagged(missed)) => {
                print(&dropped_notice(missed), json)?;
                // Limits in the backlog are older than these, and must not follow them.
                stale = notices.len();
                limit_notices(hub).iter().try_for_each(|notice| print(notice, json))?;
            }
            Err(RecvError::Closed) => return Ok(()),
        }
    }
}

fn print(notice: &Notice, json: bool) -> io::Result<()> {
    let line = match notice.kind {
        // A reading a second would wear out the flash under the journal.
        Kind::Meter(_) => None,
        _ if json => Some(json_line(notice)),
        _ => text_line(notice),
    };
    line.map_or(Ok(()), |line| io::stdout().write_all((line + "\n").as_bytes()))
}
