//! The daemon of a charge controller's powerline modem, and the tools around it.

// What the features share is kept whole. The default build shows whether all of it is used.
#![cfg_attr(not(feature = "default"), allow(dead_code, unused_imports))]

mod cli;
mod commands;
mod config;
mod control;
mod daemon;
#[cfg(feature = "enrolment")]
mod enrolment;
#[cfg(feature = "mqtt")]
mod everest;
mod failure;
#[cfg(feature = "http")]
mod http;
mod hub;
mod lines;
mod logging;
#[cfg(feature = "mash")]
mod mash;
mod net;
mod new_file;
mod report;
mod secrets;
#[cfg(feature = "secure")]
mod secure;
mod storage;

use std::process::ExitCode;

use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

use failure::{Context, Failure, Outcome};

fn main() -> ExitCode {
    let cli = cli::Cli::read();
    logging::init(cli.verbose);
    let code = match cli.command.run() {
        Ok(()) | Err(Failure::OutputClosed) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.to_string().lines().for_each(|line| log::error!("{line}"));
            failure.exit_code()
        }
    };
    log::logger().flush();
    code
}

/// A runtime for the calling thread alone.
fn runtime() -> Result<tokio::runtime::Runtime, Failure> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().context("cannot start a runtime")
}

/// A generator fit for keys, seeded by the kernel.
fn key_generator() -> Result<ChaCha20Rng, Failure> {
    let mut seed = zeroize::Zeroizing::new([0; 32]);
    getrandom::fill(seed.as_mut()).context("the kernel gives no random bytes")?;
    Ok(ChaCha20Rng::from_seed(*seed))
}
