//! `mashctl` owns and runs a MASH zone.

mod app;
mod attributes;
mod cli;
mod discover;
mod failure;
mod invite;
mod limit;
mod output;
mod request;
mod serve;
mod socket;
mod text;
mod web;
mod zone;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::{Cli, Command};
use crate::failure::{Failure, Outcome};

fn main() -> ExitCode {
    let cli = Cli::parse();
    output::start_logging(cli.common.verbose);
    let (code, message) = match run(cli) {
        Ok(()) | Err(Failure::OutputClosed) => return ExitCode::SUCCESS,
        Err(Failure::Usage(message)) => (2, message),
        Err(failure) => (1, failure.to_string()),
    };
    log::error!("{message}");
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
