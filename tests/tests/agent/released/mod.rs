//! What a release offered is still there. The files in `tests/released` were taken from that release's
//! programs. A change that fails here breaks a user: mend the change, and leave the files as they are.

mod output;

use std::collections::BTreeSet;

use e2e::{Lab, program, project_root, run};

use crate::agent;

fn released(file: &str) -> String {
    std::fs::read_to_string(project_root().join("tests/released/0.1.0").join(file)).expect("a released list")
}

fn promises(file: &str) -> BTreeSet<String> {
    let lines: BTreeSet<_> = released(file)
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(Into::into)
        .collect();
    assert!(!lines.is_empty(), "{file} is empty");
    lines
}

#[test]
fn every_command_flag_and_choice_is_still_understood() {
    let is_broken = |line: &&String| {
        let mut words = line.split(' ').filter(|word| *word != "VALUE");
        // The parser reads all that stands before `--help`, and then nothing runs.
        let outcome = run(program(words.next().unwrap()).args(words).arg("--help"));
        if line.ends_with(" VALUE") {
            outcome.code != Some(0) && !outcome.stderr.contains("a value is required")
        } else {
            outcome.code != Some(0)
        }
    };
    let lines = promises("flags.txt");
    assert_eq!(lines.iter().filter(is_broken).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn every_key_and_each_of_its_words_is_still_accepted() {
    let lab = Lab::new();
    run(agent("pki --suite p256-aes256 pki").current_dir(lab.folder())).success();
    crate::enrolment::prepare(&lab);
    crate::enrolment::make_identity(&lab);
    lab.write("storage.key", std::array::from_fn::<u8, 32, _>(|index| 7 * index as u8));
    let check =
        |text: &str| run(agent("check-config").arg(lab.write("a.toml", text)).current_dir(lab.folder()));

    let file = released("config.toml");
    check(&file).success();
    for line in file.lines() {
        let Some((setting, others)) = line.split_once(" # or ") else { continue };
        let (key, _) = setting.split_once(" = ").unwrap();
        for other in others.split(" or ") {
            check(&file.replace(line, &format!("{key} = {other}"))).success();
        }
    }
    let one_connector = "slac = 'a'\nenergy_limits = 'b'\nevse_manager = 'c'\nboard_support = 'd'";
    check(&format!("[[connector]]\ninterface = 'eth1'\n[everest]\n{one_connector}")).success();
}

#[test]
fn every_reason_keeps_its_code() {
    let reasons = slac::Reason::ALL.iter().map(|reason| reason.code());
    let codes: BTreeSet<String> =
        reasons.chain(slac::DropCause::ALL.iter().map(|cause| cause.code())).map(Into::into).collect();
    assert_eq!(promises("reasons.txt").difference(&codes).collect::<Vec<_>>(), [""; 0]);
}

/// These take days or a broken disk to happen, so only their names are looked for.
#[test]
fn the_program_still_holds_the_name_of_every_rare_event() {
    let holds = |name: &&String| {
        let path = program("evse-agent").get_program().to_owned();
        run(std::process::Command::new("grep").args(["-qF", name]).arg(path)).code == Some(0)
    };
    let names = promises("rare-events.txt");
    assert_eq!(names.iter().filter(|name| !holds(name)).collect::<Vec<_>>(), [""; 0]);
}
