//! What replay says about our answers.

use captures::{Outcome, Reader, Replay, Verdict};
use mme::*;
use slac::{Config, Reason};

use crate::script::*;

#[test]
fn our_answers_equal_those_of_a_good_charger() {
    let replayed = only(replay(&Script::good().file(), Config::default()));
    let recorded = Script::good().keep(|_, frame| frame.destination == CAR).0;
    let [confirmation, report, key] = &replayed.answers[..] else { panic!("{:?}", replayed.answers) };
    assert_eq!([confirmation, report], [&recorded[0].1, &recorded[1].1]);
    assert!(
        matches!(&key.message, Message::SlacMatchCnf(key) if key.run_id == RUN && key.evse_mac == CHARGER)
    );
    assert!(replayed.differences.is_empty() && !replayed.is_missed(), "{:?}", replayed.differences);
}

#[test]
fn a_fault_of_the_recorded_charger_shows_as_a_difference() {
    let script = Script::good().before(MmType::START_ATTEN_CHAR_IND);
    let file = script.edit(MmType::SLAC_PARM_CNF, set!(SlacParmCnf.run_id = OTHER_RUN)).file();
    assert!(only(only(replay(&file, Config::default())).differences).contains("with the car's RunID"));

    let file = Script::good().before(MmType::SLAC_MATCH_CNF).then_silence().file();
    let replayed = only(replay(&file, Config::default()));
    assert_eq!((replayed.recorded.outcome, replayed.verdict), (Outcome::KeyWithheld, Verdict::Matched));
}

#[test]
fn settings_take_effect() {
    let mut config = Config::default();
    config.attenuation_offset_db = -10;
    let replayed = only(replay(&Script::good().file(), config.clone()));
    assert_eq!(only(replayed.differences), "We report 20.0 dB; the recorded charger reported 30.0 dB.");

    config.attenuation_ceiling_db = Some(15);
    let replayed = only(replay(&Script::good().file(), config.clone()));
    assert_eq!((replayed.verdict, replayed.is_missed()), (Verdict::Failed(Reason::AttenuationTooHigh), true));

    config.timers.sounding = std::time::Duration::ZERO;
    assert!(Replay::new(Reader::new(&Script::good().file()[..]).expect("a recording"), config).is_err());
}

#[test]
fn no_measurement_is_invented() {
    let replayed = only(replay(&Script::good().without(MmType::ATTEN_PROFILE_IND).file(), Config::default()));
    assert_eq!((replayed.verdict, replayed.is_missed()), (Verdict::Failed(Reason::NoProfiles), false));
}

#[test]
fn a_bystanders_recording_has_nothing_to_play() {
    let replayed =
        only(replay(&Script::good().keep(|_, frame| frame.destination == CAR).file(), Config::default()));
    assert_eq!((replayed.recorded.outcome, replayed.verdict), (Outcome::Matched, Verdict::CarNotRecorded));
}

#[test]
fn a_match_that_the_recording_charger_lost_to_its_neighbour_is_not_missed() {
    let neighbour = Script::good()
        .keep(|_, frame| frame.destination == CAR)
        .edit(MmType::ATTEN_CHAR_IND, set!(AttenCharInd.groups = vec![12; 58]))
        .edit(MmType::SLAC_MATCH_CNF, set!(SlacMatchCnf.evse_mac = NEIGHBOUR));
    let neighbour = Script(
        neighbour.0.into_iter().map(|(time, it)| (time, Frame::new(CAR, NEIGHBOUR, it.message))).collect(),
    );
    let script = (Script::good().before(MmType::SLAC_MATCH_REQ).and(neighbour)).with(
        1700,
        NEIGHBOUR,
        CAR,
        SlacMatchReq::new(CAR, NEIGHBOUR, RUN),
    );
    for script in [script.clone(), script.without(MmType::SET_KEY_REQ)] {
        let replayed = only(replay(&script.file(), Config::default()));
        assert_eq!(
            (replayed.verdict, replayed.is_missed()),
            (Verdict::Failed(Reason::ChoseOtherCharger), false)
        );
    }
}

#[test]
fn requests_that_only_we_answer_show_as_a_difference() {
    let again = Script::good().keep(|time, _| time == 1000).later(210);
    let file = Script::good().before(MmType::START_ATTEN_CHAR_IND).and(again).file();
    let difference = only(only(replay(&file, Config::default())).differences);
    assert_eq!(difference, "We confirm 2 requests; the recorded charger confirmed 1.");
}
