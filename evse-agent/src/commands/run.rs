//! `evse-agent run`.

pub(crate) use crate::config::Flags as Args;
use crate::{Outcome, daemon};

pub(crate) fn run(args: Args) -> Outcome {
    daemon::run(args.into_config()?)
}
