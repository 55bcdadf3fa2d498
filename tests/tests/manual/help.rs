//! Looks up the words of a command line in the programs' `--help`.

use std::collections::BTreeMap;

use e2e::{program, run};

const PROGRAMS: [&str; 3] = ["evse-agent", "mashctl", "enrol-server"];
/// Words after which the rest of a line is no longer the program's own.
const ENDINGS: [&str; 8] = ["|", "||", "&", "&&", ";", "#", ">", "--"];
/// Commands that take a program's name as the name of a package, a folder or a service.
const OTHER_TOOLS: [&str; 6] = ["cargo", "systemctl", "journalctl", "apt-get", "cd", "git"];

/// The help of each command, by its words.
#[derive(Default)]
pub(crate) struct Helps(BTreeMap<Vec<String>, String>);

impl Helps {
    /// Checks every call of one of our programs in this line.
    pub(crate) fn check(&mut self, line: &str) -> Result<(), String> {
        let words: Vec<&str> =
            line.split_whitespace().map(|word| word.trim_matches(['\'', '"', '[', ']', ')'])).collect();
        for command in words.split(|word| ENDINGS.contains(word)) {
            if let Some(start) = command.iter().position(|word| PROGRAMS.contains(word))
                && !command[..start].iter().any(|word| OTHER_TOOLS.contains(word))
            {
                self.check_call(&command[start..]).map_err(|word| format!("no {word} in `{line}`"))?;
            }
        }
        Ok(())
    }

    /// Returns the first word that is unknown.
    fn check_call<'a>(&mut self, call: &[&'a str]) -> Result<(), &'a str> {
        let mut path = vec![call[0].to_owned()];
        let mut words = call[1..].iter().copied();
        while let Some(word) = words.next() {
            let help = self.help(&path);
            if word.starts_with("--") {
                let flag = word.split('=').next().unwrap_or(word);
                let described = help.lines().filter(|line| line.trim_start().starts_with('-'));
                let mut mentions = described
                    .map(|line| line.split_whitespace().skip_while(|it| it.trim_end_matches('.') != flag));
                let mut entry = mentions.find_map(|mut rest| rest.next().map(|_| rest)).ok_or(word)?;
                if word == flag && entry.next().is_some_and(|next| next.starts_with('<')) {
                    words.next();
                }
            } else if let Some((_, list)) = help.split_once("Commands:\n")
                && word.starts_with(|it: char| it.is_ascii_lowercase())
            {
                let mut subcommands = list.lines().take_while(|line| !line.is_empty());
                subcommands.find(|line| line.split_whitespace().next() == Some(word)).ok_or(word)?;
                path.push(word.into());
            }
        }
        Ok(())
    }

    fn help(&mut self, path: &[String]) -> &str {
        self.0
            .entry(path.to_vec())
            .or_insert_with(|| run(program(&path[0]).args(&path[1..]).arg("--help")).success())
    }
}
