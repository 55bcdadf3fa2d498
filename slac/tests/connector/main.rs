//! The charger's side on virtual time, against a scripted modem and cars that send single frames.

mod amplitude_and_data;
mod bench;
mod link;
mod louder_car;
mod matching;
mod modem;
mod pilot;
mod profiles;
mod sounding;
mod validation;

#[test]
fn the_manual_explains_every_reason() {
    let page = include_str!("../../../docs/failures.md");
    for reason in slac::Reason::ALL {
        assert!(page.contains(&format!("`{}`", reason.code())), "{}", reason.code());
    }
}
