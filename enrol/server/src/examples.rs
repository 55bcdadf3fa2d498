//! The example at the end of each command's help.

use clap::Command;

/// Without a first word. A command's help shows those that start with its words.
const EXAMPLES: &[&str] = &[
    "demo",
    "hierarchy pki --operator north --manufacturer ACME",
    "identity ACME-WB11-000123 --ca pki/manufacturers/ACME/ca.pem",
    "central serve --dir pki/central --listen 127.0.0.1:8440",
    "central add-manufacturer ACME --ca pki/manufacturers/ACME/ca.pem --dir pki/central",
    "central remove-manufacturer ACME --dir pki/central",
    "central add-operator north --registration localhost:8441 --certificate server.pem --dir pki/central",
    "central assign ACME-WB11-000123 --to north --dir pki/central",
    "central move ACME-WB11-000123 --to south --dir pki/central",
    "central revoke ACME-WB11-000123 --dir pki/central",
    "central import delivery.csv --to north --dir pki/central",
    "central list --json --dir pki/central",
    "registration serve --listen 127.0.0.1:8441 --central localhost:8440 --service localhost:8442",
    "registration revoke ACME-WB11-000123 --licence-only --dir pki/operators/north/registration",
    "registration admit ACME-WB11-000123 --dir pki/operators/north/registration",
    "registration list ACME-WB11-000123 --dir pki/operators/north/registration",
    "service serve --listen 127.0.0.1:8442 --dir pki/operators/north/service",
    "service redirect --all --to localhost:8452 --dir pki/operators/north/service",
    "service list --json --dir pki/operators/north/service",
];
const MOST_SHOWN: usize = 4;

/// Adds the examples to `command`, which `words` name, and to all below it.
pub(crate) fn add(command: Command, words: &str) -> Command {
    let fitting = EXAMPLES.iter().filter(|line| line.starts_with(words)).take(MOST_SHOWN);
    let help: String = fitting.map(|line| format!("\n  enrol-server {line}")).collect();
    command.after_help(format!("Example:{help}")).mut_subcommands(|subcommand| {
        let longer = [words, subcommand.get_name()].join(" ");
        add(subcommand, longer.trim_start())
    })
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;

    #[test]
    fn every_command_has_an_example_and_each_parses() {
        let mut unchecked = vec![add(crate::Command::command(), "")];
        while let Some(command) = unchecked.pop() {
            assert!(command.get_after_help().unwrap().to_string().contains("enrol-server"), "{command}");
            unchecked.extend(command.get_subcommands().cloned());
        }
        for line in EXAMPLES {
            let words = ["enrol-server"].into_iter().chain(line.split(' '));
            assert!(crate::Command::try_parse_from(words).is_ok(), "{line}");
        }
    }
}
