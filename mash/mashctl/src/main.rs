//! `mashctl` owns and runs a MASH zone.

mod app;
mod attributes;
mod charging;
mod cli;
mod discover;
mod examples;
mod failure;
mod invite;
mod limit;
mod output;
mod request;
mod schedule;
mod serve;
mod signals;
mod socket;
mod text;
mod values;
mod web;
mod wishes;
mod zone;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches};

use crate::cli::{Cli, Command};
use crate::failure::{Failure, Outcome};

fn main() -> ExitCode {
    let matches = examples::add(Cli::command(), "").get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    output::start_logging(cli.common.verbose);
    let outcome = run(cli);
    log::logger().flush();
    let (code, message) = match outcome {
        Ok(()) | Err(Failure::OutputClosed) => return ExitCode::SUCCESS,
        Err(Failure::Usage(message)) => (2, message),
        Err(failure) => (1, failure.to_string()),
    };
    log::error!("{message}");
    log::logger().flush();
    ExitCode::from(code)
}

#[tokio::main(flavor = "current_thread")]
async fn run(Cli { common, command }: Cli) -> Outcome {
    match command {
        Command::Create(args) => zone::create(&common, &args),
        Command::Discover(args) => discover::run(&common, &args).await,
        Command::Request(request) => zone::run(&common, request.completed(&common)?).await,
        Command::Serve(args) => serve::run(&common, &args).await,
        Command::Invite(grant) => invite::run(&common, grant).await,
        Command::App(command) => app::run(&common, command).await,
    }
}
