//! The charger's side on virtual time, against a scripted modem and cars that send single frames.

mod amplitude_and_data;
mod bench;
mod counters;
mod lagging_profiles;
mod link;
mod louder_car;
mod matching;
mod modem;
mod modem_addresses;
mod modem_faults;
mod modem_helpers;
mod modem_keys;
mod modem_makes;
mod pilot;
mod profiles;
mod several_cars;
mod several_modems;
mod sounding;
mod validation;

#[test]
fn the_manual_explains_every_reason() {
    let page = include_str!("../../../docs/failures.md");
    for reason in slac::Reason::ALL {
        assert!(page.contains(&format!("`{}`", reason.code())), "{}", reason.code());
    }
}

#[test]
fn the_manual_draws_every_step_and_no_other() {
    use std::collections::BTreeSet;
    let between = |text: &'static str, start, end| text.split_once(start)?.1.split_once(end).map(|it| it.0);
    let source = between(include_str!("../../src/connector/run/mod.rs"), "enum Step {", "\n}").unwrap();
    let diagram = between(include_str!("../../../docs/slac.md"), "stateDiagram-v2", "```").unwrap();
    let name = |text: &'static str| {
        text.trim().split(|it: char| !it.is_alphanumeric()).next().filter(|it| !it.is_empty())
    };
    let steps: BTreeSet<_> =
        source.lines().filter_map(name).filter(|it| it.starts_with(char::is_uppercase)).collect();
    let drawn: BTreeSet<_> = diagram.lines().flat_map(|line| line.split("-->")).filter_map(name).collect();
    assert!(steps.contains("WaitKey"));
    assert_eq!(steps, drawn);
}
