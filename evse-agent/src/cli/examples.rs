//! The examples at the end of each `--help`, from the lines of `examples.txt`.

use clap::Command;

const EXAMPLES: &str = include_str!("examples.txt");
/// A command shows the first lines that begin with its name.
const MOST_SHOWN: usize = 3;

/// Adds its examples to `command` and to all below it.
pub(super) fn add(mut command: Command) -> Command {
    // Deferred subcommands have none of their own until they are built.
    command.build();
    add_below(&mut command, "");
    command
}

fn add_below(command: &mut Command, parents: &str) {
    let path = format!("{parents}{} ", command.get_name());
    let shown = EXAMPLES.lines().filter(|line| format!("{line} ").starts_with(&path)).take(MOST_SHOWN);
    let examples: String = shown.map(|line| format!("\n  {line}")).collect();
    if examples.is_empty() {
        return;
    }
    let own = command.get_after_help().map(|text| format!("\n\n{text}")).unwrap_or_default();
    *command = std::mem::take(command).after_help(format!("Examples:{examples}{own}"));
    command.get_subcommands_mut().for_each(|below| add_below(below, &path));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::Cli;

    fn without_example(command: &Command) -> Vec<String> {
        let has_one = command.clone().render_long_help().to_string().contains("Examples:\n  evse-agent");
        let below = command.get_subcommands().filter(|it| !it.is_hide_set() && it.get_name() != "help");
        let own = (!has_one).then(|| command.get_name().to_owned());
        own.into_iter().chain(below.flat_map(without_example)).collect()
    }

    #[test]
    fn every_help_has_an_example() {
        assert_eq!(without_example(&Cli::documented()), [""; 0], "add a line to examples.txt");
    }

    #[test]
    fn every_example_that_is_shown_is_understood() {
        let cli = Cli::documented();
        for example in EXAMPLES.lines().flat_map(|line| line.split(" | ")) {
            let words: Vec<_> = example.split(' ').collect();
            // A smaller build lacks some commands, and shows no example of them.
            if cli.find_subcommand(words[1]).is_some() {
                cli.clone().try_get_matches_from(words).unwrap_or_else(|error| panic!("{example}: {error}"));
            }
        }
    }
}
