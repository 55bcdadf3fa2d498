//! The example at the end of each command's help.

use clap::Command;

/// By the command's words. The empty name is the program itself.
const EXAMPLES: &[(&str, &str)] = &[
    ("", "create Home\ncommission MASH:1:1234:20202021\nlimit 3f2a 4.2kW\nserve"),
    ("create", "create Home\ncreate Substation --type grid --owner Northgrid"),
    ("discover", "discover --seconds 10"),
    ("serve", "serve --https 0.0.0.0:8445 --https-name ems.example.net"),
    ("commission", "commission MASH:1:1234:20202021 --address 192.0.2.7:8443"),
    ("list", "list --json"),
    ("read", "read 3f2a ChargingSession evStateOfCharge"),
    ("watch", "watch 3f2a EnergyControl --endpoint 1"),
    ("write", "write 3f2a DeviceInfo label Garage"),
    ("limit", "limit 3f2a 4.2kW --duration 1h\nlimit 3f2a none"),
    ("pause", "pause 3f2a --duration 30min"),
    ("resume", "resume 3f2a"),
    ("stop", "stop 3f2a --endpoint 1"),
    ("prices", "prices 3f2a tomorrow.csv --currency EUR\nprices 3f2a none"),
    ("constraints", "constraints 3f2a evening.csv --time-zone Europe/Berlin\nconstraints 3f2a none"),
    ("mode", "mode 3f2a price-optimised --stop-delay 2min"),
    ("plan", "plan 3f2a --accept"),
    ("renew", "renew 3f2a"),
    ("renew-controller", "renew-controller"),
    ("remove", "remove 3f2a"),
    ("token", "token Kim --allow manage,commission,remove --days 30"),
    ("revoke", "revoke 9c0d11aa"),
    ("ca", "ca"),
    ("replace-ca", "replace-ca --yes"),
    ("recommission", "recommission 3f2a MASH:1:1234:20202021"),
    ("dissolve", "dissolve --yes"),
    ("invite", "invite --allow commission,remove --days 30"),
    ("app", "app pair MASH:1:77:31415926 --name Laptop\napp commission MASH:1:1234:20202021"),
    ("app pair", "app pair MASH:1:77:31415926 --name Laptop"),
    ("app commission", "app commission MASH:1:1234:20202021"),
    ("app remove", "app remove 4e86a1c07b35d2f9"),
];

/// Adds the examples to `command`, which `words` name, and to all below it.
pub(crate) fn add(command: Command, words: &str) -> Command {
    let lines = EXAMPLES.iter().filter(|(name, _)| *name == words).flat_map(|(_, lines)| lines.lines());
    let example = lines.fold("Example:".to_owned(), |text, line| text + "\n  mashctl " + line);
    command.after_help(example).mut_subcommands(|below| {
        let words = format!("{words} {}", below.get_name());
        add(below, words.trim())
    })
}

#[cfg(test)]
mod tests {
    use clap::{CommandFactory, Parser};

    use super::*;
    use crate::cli::Cli;

    fn check(command: &Command) {
        let help = command.get_after_help().unwrap().to_string();
        assert!(help.lines().count() > 1, "{} has no example", command.get_name());
        for line in help.lines().skip(1) {
            assert!(Cli::try_parse_from(line.split_whitespace()).is_ok(), "{line}");
        }
        command.get_subcommands().for_each(check);
    }

    #[test]
    fn every_command_has_an_example_that_parses() {
        Cli::command().debug_assert();
        check(&add(Cli::command(), ""));
    }
}
