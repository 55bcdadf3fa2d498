//! Each way in which an attempt can end, and what is said about it.

use captures::{Outcome, Report};
use mme::*;
use serde_json::json;

use crate::script::*;

#[track_caller]
fn ends(script: Script, outcome: Outcome, words: &str) {
    let attempt = script.then_silence().only_attempt();
    assert_eq!((attempt.outcome, attempt.pev_mac, attempt.run_id), (outcome, CAR, RUN), "{}", attempt.reason);
    assert!(attempt.reason.contains(words), "{}", attempt.reason);
}

#[track_caller]
fn notes(script: Script, words: &str) {
    let report = json(&script.file());
    let last = report["attempts"].as_array().and_then(|attempts| attempts.last()).expect("an attempt");
    assert!(last["notes"].to_string().contains(words), "{last}");
}

fn until(mmtype: MmType) -> Script {
    Script::good().before(mmtype)
}

#[test]
fn a_match_has_its_steps_and_attenuation() {
    let report = json(&Script::good().file());
    let attempt = &report["attempts"][0];
    let steps = attempt["steps"].as_array().expect("steps");
    let steps: Vec<_> =
        steps.iter().map(|step| json!([step["step"], step["ms"], step["limit_ms"]])).collect();
    let expected = json!([
        ["confirmation", 5.0, 200],
        ["start", 95.0, 400],
        ["sounding", 480.0, 600],
        ["report", 490.0, 1200],
        ["acknowledgement", 10.0, 200],
        ["match_request", 100.0, 10000],
        ["key", 5.0, 200],
    ]);
    assert_eq!(json!(steps), expected);
    let facts =
        ["outcome", "time", "evse_mac", "attenuation_db", "measured_db", "notes"].map(|key| &attempt[key]);
    assert_eq!(
        json!(facts),
        json!(["matched", "2023-11-14T22:13:21.000Z", "02:00:00:00:00:c1", 30.0, 30.0, []])
    );
}

#[test]
fn a_late_step_is_marked_though_the_car_went_on() {
    let slow = Script::good().edit(MmType::SLAC_MATCH_CNF, |time, _| *time += 300).file();
    let late: Vec<_> = report(&slow, |output| Report::text(output))
        .lines()
        .filter(|line| line.contains("LATE"))
        .map(String::from)
        .collect();
    assert!(only(late).contains("sends the key"));
}

#[test]
fn failures_of_the_request() {
    let confirmed = || until(MmType::START_ATTEN_CHAR_IND);
    let spoiled = |change: fn(&mut u64, &mut Frame)| confirmed().edit(MmType::SLAC_PARM_CNF, change);
    ends(until(MmType::SLAC_PARM_CNF), Outcome::Unanswered, "1 request,");
    ends(confirmed(), Outcome::NoSounding, "did not start sounding");
    ends(
        spoiled(set!(SlacParmCnf.run_id = OTHER_RUN)),
        Outcome::WrongRunId,
        &format!("wrong RunID, {OTHER_RUN}"),
    );
    ends(spoiled(set!(SlacParmCnf.response_type = 0)), Outcome::BadConfirmation, "response type");
    ends(
        spoiled(set!(SlacParmCnf.forwarding_station = MacAddr::zero())),
        Outcome::BadConfirmation,
        "forwarding",
    );
    ends(spoiled(|time, _| *time += 300), Outcome::LateAnswer, "after 305 ms");
}

#[test]
fn failures_of_the_sounding() {
    let sounded = || until(MmType::ATTEN_CHAR_IND);
    ends(until(MmType::MNBC_SOUND_IND), Outcome::NoSounds, "none arrived");
    ends(sounded().keep(|time, _| time < 1400 + 15), Outcome::SoundsStopped, "after 5 of 10");
    ends(sounded().without(MmType::ATTEN_PROFILE_IND), Outcome::NoProfiles, "measured none of 10");
    let empty = sounded().edit(MmType::ATTEN_PROFILE_IND, set!(AttenProfileInd.groups = Vec::new()));
    ends(empty, Outcome::NoProfiles, "empty profiles");
    ends(sounded(), Outcome::NoReport, "sent 10 sounds");
    ends(sounded().keep(|time, _| !(1300..1310).contains(&time)), Outcome::NoReport, "Only 9 of 10");
}

#[test]
fn failures_of_the_report() {
    let reported = || until(MmType::ATTEN_CHAR_RSP);
    let spoiled = |change: fn(&mut u64, &mut Frame)| reported().edit(MmType::ATTEN_CHAR_IND, change);
    ends(reported(), Outcome::ReportUnanswered, "30.0 dB");
    ends(spoiled(set!(AttenCharInd.groups = vec![0; 58])), Outcome::EmptyReport, "no measurement");
    ends(
        spoiled(set!(AttenCharInd.run_id = OTHER_RUN)),
        Outcome::WrongRunId,
        "reported with the wrong RunID",
    );
    ends(spoiled(|time, _| *time += 800), Outcome::LateAnswer, "after 1290 ms");
    let weak =
        until(MmType::SLAC_MATCH_REQ).edit(MmType::ATTEN_CHAR_IND, set!(AttenCharInd.groups = vec![60; 58]));
    ends(weak, Outcome::NotChosen, "too weak");
}

#[test]
fn failures_of_the_choice() {
    let asked = || until(MmType::SLAC_MATCH_CNF);
    let spoiled = |change: fn(&mut u64, &mut Frame)| asked().edit(MmType::SLAC_MATCH_REQ, change);
    ends(asked(), Outcome::KeyWithheld, "did not send it");
    ends(spoiled(set!(SlacMatchReq.pev_mac = MODEM)), Outcome::BadMatchRequest, "as its own address");
    ends(
        spoiled(set!(SlacMatchReq.evse_mac = MacAddr::zero())),
        Outcome::BadMatchRequest,
        "charger's address",
    );
    ends(spoiled(set!(SlacMatchReq.run_id = OTHER_RUN)), Outcome::BadMatchRequest, "RunID");
    let misnamed = Script::good().edit(MmType::SLAC_MATCH_CNF, set!(SlacMatchCnf.run_id = OTHER_RUN));
    ends(misnamed, Outcome::WrongRunId, "sent the key with the wrong RunID");

    let acknowledged = || until(MmType::SLAC_MATCH_REQ);
    let elsewhere = acknowledged().with(1700, NEIGHBOUR, CAR, SlacMatchReq::new(CAR, NEIGHBOUR, RUN));
    ends(elsewhere, Outcome::ChoseOtherCharger, "02:00:00:00:00:c2");
    let validating = || acknowledged().with(1700, CHARGER, CAR, ValidateReq::default());
    ends(validating(), Outcome::ValidationFailed, "did not answer");
    let refusal = ValidateCnf { result: ValidateResult::FAILURE, ..Default::default() };
    ends(validating().with(1705, CAR, CHARGER, refusal), Outcome::ValidationFailed, "answered with failure");
}

#[test]
fn a_car_that_sounds_for_a_neighbour_is_overheard() {
    let script = until(MmType::ATTEN_CHAR_IND).without(MmType::SLAC_PARM_CNF);
    ends(script, Outcome::Overheard, "measured here at 30.0 dB");
}

#[test]
fn nobody_is_blamed_for_the_end_of_the_recording() {
    let whole = Script::good().0;
    for length in 2..whole.len() {
        let attempt = Script(whole[..length].to_vec()).only_attempt();
        assert_eq!(attempt.outcome, Outcome::Incomplete, "{length} frames: {}", attempt.reason);
    }
}

#[test]
fn doubtful_keys_and_links_are_noted() {
    let stale = Script::good().edit(MmType::SLAC_MATCH_CNF, set!(SlacMatchCnf.nmk = Nmk::new([7; 16])));
    notes(stale, "not the one that the charger last loaded");
    notes(Script::good().and(Script::of(NEIGHBOUR, RUN).later(60_000)), "same key to 02:00:00:00:00:ca");
    let link = |link| QcaLinkStatusCnf { status: 0, link };
    notes(Script::good().with(2000, CHARGER, MODEM, link(0)).then_silence(), "never reported one");
    let lost = Script::good().with(2000, CHARGER, MODEM, link(1)).with(5000, CHARGER, MODEM, link(0));
    notes(lost, "lost the link after 3.0 s");
}

#[test]
fn no_report_holds_the_key_unless_asked() {
    let file = Script::good().file();
    for shows_keys in [false, true] {
        let reports = [
            report(&file, |output| Report::text(output).show_keys(shows_keys)),
            report(&file, |output| Report::json(output).show_keys(shows_keys)),
            report(&file, |output| Report::html(output, "").show_keys(shows_keys)),
        ];
        assert_eq!(reports.map(|report| report.contains(&hex::encode(KEY))), [shows_keys; 3]);
    }
    let debug = format!("{:?}", inspect(&file));
    assert!(!debug.contains(&hex::encode(KEY)) && !debug.contains(&format!("{:?}", KEY)[1..20]));
}

#[test]
fn text_from_outside_stays_text_in_the_page() {
    let version = QcaSwVerCnf { version: "<script>alert(1)</script>".into(), ..Default::default() };
    let file = Script::good().with(10, CHARGER, MODEM, version).file();
    let page = report(&file, |output| Report::html(output, "<img src=x>"));
    assert!(page.contains("alert(1)") && !page.contains("<script") && !page.contains("<img"));
}
