//! The command line.

mod examples;
#[cfg(feature = "manuals")]
mod manuals;

use clap::{ArgAction, CommandFactory, Parser, Subcommand};

use crate::{Outcome, commands};

/// Matches cars over HomePlug Green PHY, and joins the charger to the energy system
#[derive(Parser)]
#[command(name = "evse-agent", version, after_help = "Exit codes: 0 success, 1 failure, 2 wrong usage.")]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// Log more to stderr
    #[arg(long, short, global = true, action = ArgAction::Count)]
    pub(crate) verbose: u8,
}

impl Cli {
    /// Reads the program's arguments, or prints the help or the mistake and exits.
    pub(crate) fn read() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            // Only now are the examples worth building every command for.
            Self::documented().try_get_matches().err().unwrap_or(error).exit()
        })
    }

    fn documented() -> clap::Command {
        examples::add(Self::command())
    }
}

// Deferred, so that a daemon never loads the code of the other commands' flags.
#[derive(Subcommand)]
#[command(defer = true)]
pub(crate) enum Command {
    /// Watch two simulated cars find their chargers; needs no root and no hardware
    Demo(commands::demo::Args),
    /// Be the charger: match cars on the modems' interfaces
    Run(commands::run::Args),
    /// Explain each attempt in a recording
    #[cfg(feature = "tools")]
    Inspect(commands::inspect::Args),
    /// Play a recording's cars to this charger, and compare the answers
    #[cfg(feature = "tools")]
    Replay(commands::replay::Args),
    /// Test any charger: the SLAC cases of ISO 15118-5, failures from the field, and real cars
    #[cfg(feature = "tools")]
    Test(Box<commands::test::Args>),
    /// Play modems and cars on the far end of veth pairs, and print the pilot
    #[cfg(feature = "tools")]
    Sim(commands::sim::Args),
    /// Check a board's rights, interface and modem, and say how to mend them
    Doctor(commands::doctor::Args),
    /// Ask or tell a running agent
    Ctl(commands::ctl::Args),
    /// Give a new charger its MASH setup code, and draw its label
    #[cfg(feature = "mash")]
    Manufacture(commands::manufacture::Args),
    /// Check a configuration file without starting anything
    CheckConfig(commands::check_config::Args),
    /// Derive a HomePlug key from its password, or make a random one
    #[command(subcommand)]
    #[cfg(feature = "tools")]
    Key(commands::key::Args),
    /// Give or take a network key by password, button or authentication server
    #[cfg(feature = "provision")]
    Provision(Box<commands::provision::Args>),
    /// Make a test root, and charger and car certificates for Secure SLAC
    #[cfg(feature = "secure")]
    Pki(commands::pki::Args),
    #[cfg(feature = "manuals")]
    #[command(hide = true)]
    Manuals(manuals::Args),
}

impl Command {
    pub(crate) fn run(self) -> Outcome {
        match self {
            Self::Demo(args) => commands::demo::run(args),
            Self::Run(args) => commands::run::run(args),
            #[cfg(feature = "tools")]
            Self::Inspect(args) => commands::inspect::run(args),
            #[cfg(feature = "tools")]
            Self::Replay(args) => commands::replay::run(args),
            #[cfg(feature = "tools")]
            Self::Sim(args) => commands::sim::run(args),
            #[cfg(feature = "tools")]
            Self::Test(args) => commands::test::run(*args),
            Self::Doctor(args) => commands::doctor::run(args),
            Self::Ctl(args) => commands::ctl::run(args),
            #[cfg(feature = "mash")]
            Self::Manufacture(args) => commands::manufacture::run(args),
            Self::CheckConfig(args) => commands::check_config::run(args),
            #[cfg(feature = "tools")]
            Self::Key(args) => commands::key::run(args),
            #[cfg(feature = "provision")]
            Self::Provision(args) => commands::provision::run(*args),
            #[cfg(feature = "secure")]
            Self::Pki(args) => commands::pki::run(args),
            #[cfg(feature = "manuals")]
            Self::Manuals(args) => manuals::run(args),
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn no_two_flags_or_commands_collide() {
        super::Cli::command().debug_assert();
    }
}
