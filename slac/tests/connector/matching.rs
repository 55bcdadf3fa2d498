//! From the first request to the key.

use mme::{BROADCAST, Frame, Message, MmType, SecurityLevel, SlacMatchReq, SlacParmReq, StationId};
use slac::{DropCause, Event, Pilot, Reason, State, Status, Vlan};

use crate::bench::*;

#[test]
fn the_first_answer_has_the_values_that_cars_check() {
    let mut bench = Bench::plugged();
    bench.request(CAR);
    let bytes = bench.sent[0].1.encode();
    let (car, run_id) = (CAR.pev_mac.octets(), CAR.run_id.0);
    assert_eq!(bytes[..6], car);
    assert_eq!(bytes[19..44], [&[0xFF; 6][..], &[10, 6, 1], &car, &[0, 0], &run_id].concat());
}

#[test]
fn every_repeated_request_is_answered_and_the_whole_run_id_comes_back_in_every_frame() {
    let mut bench = Bench::plugged();
    for _ in 0..2 {
        bench.request(CAR);
        bench.wait(210);
    }
    bench.match_car(CAR);
    assert_eq!((bench.count(MmType::SLAC_PARM_CNF), bench.seen("matching")), (3, 1));
    let carries_id = |frame: &Frame| frame.encode().windows(8).any(|bytes| bytes == CAR.run_id.0);
    let to_car: Vec<_> = bench.sent.iter().filter(|(_, frame)| frame.destination == CAR.pev_mac).collect();
    assert_eq!(to_car.iter().filter(|(_, frame)| carries_id(frame)).count(), 5);
}

#[test]
fn a_request_for_secure_slac_is_answered_as_a_plain_one_without_certificates() {
    let mut bench = Bench::plugged();
    bench.receive(BROADCAST, CAR.pev_mac, SlacParmReq { run_id: CAR.run_id, suites: Some(vec![1]) });
    assert!(matches!(bench.answers().next(), Some(Message::SlacParmCnf(answer)) if answer.suite.is_none()));
}

#[test]
fn matching_is_reported_only_once_a_car_has_asked() {
    let mut bench = Bench::plugged();
    bench.wait(5000);
    assert_eq!((bench.connector.state(), bench.seen("matching")), (State::Unmatched, 0));
    bench.request(CAR);
    assert_eq!(bench.events, [Event::Matching(CAR), Event::StateChanged(State::Matching)]);
    bench.wait(3000);
    assert_eq!((bench.connector.state(), bench.failures()), (State::Unmatched, vec![Reason::NoSounding]));
}

#[test]
fn a_car_that_resets_at_any_step_matches_with_its_next_run() {
    for next in [CAR, again(CAR, 9)] {
        for sounds_sent in [0, 4, 10] {
            let mut bench = Bench::plugged();
            for _ in 0..5 {
                bench.announce(CAR);
                bench.sounds(CAR, (0..10).rev().take(sounds_sent), 60);
                bench.wait(50);
            }
            bench.match_car(next);
            let attenuation = bench.connector.status().attenuation.unwrap();
            assert_eq!((attenuation.sounds, attenuation.mean_db()), (10, 25.0));
        }
    }
}

#[test]
fn a_late_copy_of_the_request_costs_a_run_nothing() {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    bench.sounds(CAR, (5..10).rev(), 25);
    bench.request(CAR);
    bench.sounds(CAR, (0..5).rev(), 25);
    assert_eq!(bench.measurement(), (10, 25));
    bench.request(CAR);
    assert!(bench.ask_for_key(CAR).is_some());
}

#[test]
fn an_unacknowledged_report_is_sent_three_times_200_ms_apart() {
    let mut bench = Bench::plugged();
    bench.sound_all(CAR, 25);
    let first = bench.now;
    bench.wait(5000);
    assert_eq!(bench.times_of(MmType::ATTEN_CHAR_IND), [0, 200, 400].map(|delay| first + millis(delay)));
    assert!(bench.reports().iter().all(|report| *report == bench.reports()[0]));
    assert_eq!(bench.failures(), [Reason::ReportUnanswered]);
}

#[test]
fn a_match_request_proves_that_the_report_arrived() {
    for pause in [0, 900] {
        let mut bench = Bench::plugged();
        bench.sound_all(CAR, 25);
        bench.wait(pause);
        assert!(bench.ask_for_key(CAR).is_some());
    }
}

#[test]
fn the_match_request_may_come_at_once_or_within_ten_seconds() {
    for (pause, is_in_time) in [(0, true), (1000, true), (9990, true), (10_010, false)] {
        let mut bench = Bench::plugged();
        bench.measure(CAR);
        bench.wait(pause);
        assert_eq!(bench.ask_for_key(CAR).is_some(), is_in_time);
        assert_eq!(bench.failures().contains(&Reason::NotChosen), !is_in_time);
    }
}

#[test]
fn a_neighbours_car_neither_displaces_ours_nor_is_announced() {
    for order in [[CAR, STRANGER], [STRANGER, CAR]] {
        let mut bench = Bench::plugged();
        order.into_iter().for_each(|run| bench.announce(run));
        for count in (0..10).rev() {
            order.into_iter().for_each(|run| bench.sounds(run, [count], if run == CAR { 20 } else { 75 }));
        }
        let elsewhere = SlacMatchReq::new(STRANGER.pev_mac, NEIGHBOUR, STRANGER.run_id);
        bench.receive(NEIGHBOUR, STRANGER.pev_mac, elsewhere);
        assert_eq!(bench.failures(), [Reason::ChoseOtherCharger]);
        assert_eq!((bench.keys().len(), bench.connector.status().run), (0, None));
        bench.ask_for_key(CAR).unwrap();
        let status = bench.connector.status();
        assert_eq!((status.run, status.attenuation.unwrap().mean_db()), (Some(CAR), 20.0));
    }
}

#[test]
fn a_flood_of_requests_evicts_neither_a_waiting_car_nor_a_sounding_one() {
    let mut bench = Bench::plugged();
    let flood = |bench: &mut Bench| (100..2100).for_each(|number| bench.request(car(number)));
    bench.request(CAR);
    flood(&mut bench);
    bench.wait(400);
    bench.start(CAR);
    bench.sounds(CAR, (5..10).rev(), 25);
    flood(&mut bench);
    bench.sounds(CAR, (0..5).rev(), 25);
    assert_eq!((bench.measurement(), bench.connector.status().requests), ((10, 25), Status::MAX_REQUESTS));
    assert!(bench.seen("matching") < 25);
    assert!(bench.ask_for_key(CAR).is_some());
}

#[test]
fn among_too_many_sounding_cars_the_weakest_gives_way() {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    bench.sounds(CAR, [9], 25);
    for number in 100..160 {
        bench.announce(car(number));
        bench.bare_sound(car(number), 9);
        bench.profile(car(number), 70);
    }
    assert_eq!(bench.connector.status().runs, Status::MAX_RUNS);
    assert!(bench.failures().contains(&Reason::Displaced));
    bench.sounds(CAR, (0..9).rev(), 25);
    assert!(bench.ask_for_key(CAR).is_some());
}

#[test]
fn nothing_is_answered_without_a_car_and_no_stranger_after_the_match() {
    let mut bench = Bench::cold(|_| {});
    bench.measure(CAR);
    bench.ask_for_key(CAR);
    assert_eq!(bench.answers().count(), 0);

    let mut bench = bench.plug_in();
    bench.measure(STRANGER);
    bench.match_car(CAR);
    bench.forget();
    bench.ask_for_key(STRANGER);
    bench.measure(STRANGER);
    assert_eq!((bench.answers().count(), bench.connector.status().run), (0, Some(CAR)));
}

#[test]
fn the_matched_car_may_start_over_until_its_link_is_up() {
    let mut bench = Bench::plugged();
    bench.match_car(CAR);
    bench.match_car(CAR);
    bench.link(again(CAR, 2));
    assert_eq!(bench.seen("matched"), 3);
    bench.forget();
    bench.request(again(CAR, 3));
    assert_eq!((bench.answers().count(), bench.connector.state()), (0, State::Linked));
}

#[test]
fn a_setting_lets_the_car_start_over_while_linked() {
    let mut bench = Bench::plugged_with(|config| config.restart_while_linked = true);
    bench.link(CAR);
    bench.match_car(again(CAR, 2));
    assert_eq!(bench.reasons("link_down"), [Reason::Restarted]);
}

#[test]
fn a_match_request_with_a_wrong_field_gets_no_key_and_the_right_one_still_does() {
    let good = || match_request(CAR);
    let flawed = [
        (SlacMatchReq { pev_mac: STRANGER.pev_mac, ..good() }, Some(Reason::WrongCarAddress)),
        (SlacMatchReq { evse_mac: NEIGHBOUR, ..good() }, Some(Reason::WrongChargerAddress)),
        (SlacMatchReq { evse_mac: mme::MacAddr::zero(), ..good() }, Some(Reason::WrongChargerAddress)),
        (SlacMatchReq { run_id: STRANGER.run_id, ..good() }, None),
    ];
    for (request, reason) in flawed {
        let mut bench = Bench::plugged();
        bench.measure(CAR);
        assert_eq!(bench.ask_with(CAR, request), None);
        assert_eq!(bench.failures(), Vec::from_iter(reason));
        assert!(bench.ask_with(CAR, SlacMatchReq { pev_id: StationId([0xAA; 17]), ..good() }).is_some());
    }
}

#[test]
fn a_repeated_match_request_gets_the_same_key_and_the_car_is_announced_once() {
    let mut bench = Bench::plugged();
    let key = bench.match_car(CAR);
    bench.wait(200);
    assert_eq!(bench.ask_for_key(CAR), Some(key));
    assert_eq!(bench.seen("matched"), 1);
}

#[test]
fn a_car_that_was_not_measured_gets_no_key() {
    let mut bench = Bench::plugged();
    assert_eq!(bench.ask_for_key(CAR), None);
    bench.announce(CAR);
    assert_eq!(bench.ask_for_key(CAR), None);
    bench.sounds(CAR, [9, 8], 25);
    assert_eq!(bench.ask_for_key(CAR), None);

    bench.measure(CAR);
    bench.hold_pilot(Pilot::A, 100);
    assert_eq!(bench.ask_for_key(CAR), None, "measured during another plug-in");
    assert_eq!(bench.ask_with(STRANGER, match_request(CAR)), None);
}

#[test]
fn the_ceiling_withholds_only_the_key() {
    let mut bench = Bench::plugged_with(|config| config.attenuation_ceiling_db = Some(40));
    bench.sound_all(STRANGER, 41);
    assert_eq!((bench.ask_for_key(STRANGER), bench.measurement()), (None, (10, 41)));
    assert_eq!(bench.failures(), [Reason::AttenuationTooHigh]);
    bench.sound_all(CAR, 40);
    assert!(bench.ask_for_key(CAR).is_some());
}

#[test]
fn each_plug_in_has_a_key_of_its_own_with_the_nid_that_belongs_to_it() {
    let mut bench = Bench::plugged();
    for _ in 0..50 {
        bench.match_car(CAR);
        bench.hold_pilot(Pilot::A, 100);
    }
    let keys: std::collections::BTreeSet<_> = bench.keys().iter().map(|key| *key.expose()).collect();
    let bytes: std::collections::BTreeSet<_> = keys.iter().flatten().collect();
    assert!(keys.len() == 50 && bytes.len() > 200);
    for answer in bench.answers() {
        if let Message::SlacMatchCnf(key) = answer {
            assert_eq!(key.nid, key.nmk.nid(SecurityLevel::SimpleConnect));
        }
    }
}

#[test]
fn neither_events_nor_the_status_show_the_key() {
    let mut bench = Bench::plugged();
    let key = *bench.link(CAR).expose();
    let shown = format!("{:?} {:?}", bench.events, bench.connector).to_lowercase();
    let listed = format!("{:?}", &key[..4]);
    assert!(!shown.contains(&hex::encode(&key[..4])) && !shown.contains(listed.trim_matches(['[', ']'])));
}

#[test]
fn cut_and_overlong_frames_are_counted_and_never_touch_a_run() {
    let mut bench = Bench::plugged();
    bench.announce(CAR);
    bench.sounds(CAR, (5..10).rev(), 25);
    let profile = |groups| mme::AttenProfileInd { pev_mac: CAR.pev_mac, groups };
    let whole = Frame::new(BROADCAST, MODEM, profile(vec![1; 58])).encode();
    (0..whole.len()).for_each(|len| bench.receive_bytes(&whole[..len]));
    bench.receive_bytes(&[whole.clone(), vec![0; 1500]].concat());
    bench.receive(BROADCAST, MODEM, profile(vec![1; 255]));
    assert_eq!(bench.dropped(DropCause::Malformed), whole.len() as u64 + 1);
    bench.sounds(CAR, (0..5).rev(), 25);
    assert_eq!(bench.measurement(), (10, 25));
}

#[test]
fn a_connector_on_a_vlan_tags_its_frames_and_ignores_other_vlans() {
    let mut bench = Bench::plugged_with(|config| config.vlan = Some(Vlan { id: 2, priority: 6 }));
    let request = Frame::new(BROADCAST, CAR.pev_mac, SlacParmReq::default());
    for id in [1, 2] {
        bench.receive_bytes(&request.clone().with_vlan(mme::VlanTag::new(id, 0)).encode());
    }
    let tags: Vec<_> = bench.sent.iter().map(|(_, frame)| frame.vlan).collect();
    assert_eq!(tags, [mme::VlanTag::new(2, 6)]);
}
