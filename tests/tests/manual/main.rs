//! The README and the manual: their commands work, and their links lead somewhere.
//!
//! The `sh` blocks of a page run in order, as one script, in a scratch folder and a network of their own. A
//! block that needs more than that follows a line `<!-- not run: REASON -->`. Of such blocks, and of commands
//! within sentences, the subcommands and flags are looked up in `--help`.

mod help;
mod page;

use std::process::Command;

use e2e::{Lab, program, project_root, run};
use page::Page;

/// Above what any page takes, even on a busy machine.
const SECONDS_FOR_A_PAGE: &str = "240";
/// What the manual's commands may read of the checkout.
const LENT_FOLDERS: [&str; 4] = ["captures", "examples", "packaging", "testbench"];

/// Returns what went wrong, if anything.
fn run_script(script: &str) -> Option<String> {
    let lab = Lab::new();
    for folder in LENT_FOLDERS {
        std::os::unix::fs::symlink(project_root().join(folder), lab.path(folder)).expect("a link");
    }
    let agent = std::path::PathBuf::from(program("evse-agent").get_program());
    let programs = agent.parent().expect("the build folder").display();
    // When the script ends, so does its PID namespace, and with it all that was left in the background.
    let finished = run(Command::new("timeout")
        .args(["--signal=KILL", SECONDS_FOR_A_PAGE, "unshare", "--pid", "--mount-proc", "--kill-child"])
        .args(["bash", "-e", "-x", "-o", "pipefail", "-c", script])
        .current_dir(lab.folder())
        .env("HOME", lab.folder())
        .env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap_or_default())));
    (finished.code != Some(0)).then(|| format!("{:?}\n{}{}", finished.code, finished.stdout, finished.stderr))
}

/// Set MANUAL_PAGE to a part of a file's name to run only that page.
#[test]
fn the_commands_of_each_page_work() {
    let chosen = std::env::var("MANUAL_PAGE").unwrap_or_default();
    let pages = Page::all().into_iter().filter(|page| page.name.contains(&chosen));
    let scripts: Vec<_> = pages.filter_map(|page| Some((page.script()?, page.name))).collect();
    assert!(!scripts.is_empty(), "no page has a block to run");
    let failures: Vec<String> = scripts
        .iter()
        .filter_map(|(script, name)| run_script(script).map(|failure| format!("{name}: {failure}")))
        .collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_failing_command_fails_its_page() {
    assert!(run_script("evse-agent key nid nonsense | cat\ntrue").is_some());
}

#[test]
fn every_subcommand_and_flag_that_is_named_exists() {
    let mut helps = help::Helps::default();
    assert!(helps.check("echo B | evse-agent run --pilots stdin").is_err());
    assert!(helps.check("mashctl --state-dir home limits ID 4kW").is_err());
    let mut mistakes = Vec::new();
    for page in Page::all() {
        let unknown = page.commands().into_iter().filter_map(|line| helps.check(&line).err());
        mistakes.extend(unknown.map(|mistake| format!("{}: {mistake}", page.name)));
    }
    assert!(mistakes.is_empty(), "{}", mistakes.join("\n"));
}

#[test]
fn every_link_leads_to_a_file_or_a_heading() {
    let pages = Page::all();
    let mut broken = Vec::new();
    for page in &pages {
        for link in page.links().filter(|link| !link.starts_with("https://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let path = if file.is_empty() { page.path.clone() } else { page.path.with_file_name(file) };
            let target = path.canonicalize().ok();
            let has_anchor = |page: &Page| Some(&page.path) == target.as_ref() && page.has_anchor(anchor);
            if target.is_none() || !anchor.is_empty() && !pages.iter().any(has_anchor) {
                broken.push(format!("{}: {link}", page.name));
            }
        }
    }
    assert!(pages.iter().flat_map(Page::links).count() > 50, "the links were not found");
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}
