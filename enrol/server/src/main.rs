//! The three servers of grid enrolment, and the commands that set them up.

mod central;
mod database;
mod demo;
mod examples;
mod files;
mod manufacturers;
mod net;
mod output;
mod pki;
mod registration;
mod service;
mod sync;
mod values;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser};
use tokio::signal::unix::{SignalKind, signal};

/// The central party, registration server and service of grid enrolment.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Enrol a device with one operator and move it to another, all on loopback
    Demo(demo::Options),
    /// Make the certificates and keys of all parties, or those that are missing
    Hierarchy(pki::hierarchy::Options),
    /// Give devices their factory identity
    Identity(pki::identity::Options),
    /// The central party, which knows each device's operator
    Central(central::Options),
    /// An operator's registration server, which issues licences
    Registration(registration::Options),
    /// An operator's service, to which licensed devices report
    Service(service::Options),
}

fn main() -> ExitCode {
    let matches = examples::add(Command::command(), "").get_matches();
    let command = Command::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let level = if matches!(command, Command::Demo(_)) { "error" } else { "info" };
    env_logger::Builder::from_env(env_logger::Env::new().default_filter_or(level))
        .format(|out, record| writeln!(out, "{}: {}", record.level().as_str().to_lowercase(), record.args()))
        .init();
    let outcome = match command {
        Command::Demo(options) => until_stopped(demo::run(options)),
        Command::Hierarchy(options) => pki::hierarchy::run(&options),
        Command::Identity(options) => pki::identity::run(&options),
        Command::Central(options) => central::run(options),
        Command::Registration(options) => registration::run(options),
        Command::Service(options) => service::run(options),
    };
    match outcome {
        Err(error) if !error.is::<output::ReaderLeft>() => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// Stopping needs no care, since every change is on the disk before anyone hears of it.
fn until_stopped(work: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().enable_all().max_blocking_threads(16).build()?;
    let outcome = runtime.block_on(async {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        tokio::select! {
            outcome = work => outcome,
            _ = terminate.recv() => Ok(()),
            _ = interrupt.recv() => Ok(()),
        }
    });
    runtime.shutdown_background();
    outcome
}
