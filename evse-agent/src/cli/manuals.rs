//! `evse-agent manuals`, which only packaging builds: man pages and shell completions.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::roff::{Roff, roman};

use super::Cli;
use crate::Outcome;

use crate::config::DEFAULT_FILE;

const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/evse-agent"),
    (Shell::Fish, "fish/vendor_completions.d/evse-agent.fish"),
    (Shell::Zsh, "zsh/vendor-completions/_evse-agent"),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The folder that stands for /usr/share
    share: PathBuf,
}

pub(crate) fn run(Args { share }: Args) -> Outcome {
    let all = Cli::command();
    let shown = all.get_subcommands().filter(|command| !command.is_hide_set()).cloned();
    let command = clap::Command::new("evse-agent")
        .version(env!("CARGO_PKG_VERSION"))
        .about(all.get_about().cloned().unwrap_or_default())
        .after_help(all.get_after_help().cloned().unwrap_or_default())
        .args(all.get_arguments())
        .subcommands(shown);
    let mut command = super::examples::add(command);

    let commands_folder = share.join("man/man1");
    fs::create_dir_all(&commands_folder)?;
    clap_mangen::generate_to(command.clone(), commands_folder)?;
    configuration_page().to_writer(&mut create(&share.join("man/man5/evse-agent.toml.5"))?)?;
    for (shell, path) in COMPLETIONS {
        clap_complete::generate(shell, &mut command, "evse-agent", &mut create(&share.join(path))?);
    }
    Ok(())
}

fn configuration_page() -> Roff {
    let mut page = Roff::new();
    page.control("TH", ["evse-agent.toml", "5"]).control("SH", ["NAME"]);
    page.text([roman("evse-agent.toml - the settings of evse-agent")]).control("SH", ["DESCRIPTION"]);
    page.text([roman(format!("The service reads {DEFAULT_FILE}. As packaged, it explains every key:"))]);
    page.control("PP", []).control("nf", []);
    for line in include_str!("../../../packaging/config.toml").lines() {
        page.text([roman(line)]);
    }
    page
}

fn create(path: &Path) -> std::io::Result<File> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    File::create(path)
}
