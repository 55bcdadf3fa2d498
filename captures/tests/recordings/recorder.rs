//! The flight recorder.

use std::time::{Duration, SystemTime};

use captures::{FlightRecorder, Outcome, Report, Writer};
use mme::*;
use slac::{Event, Pilot, Reason};

use crate::script::*;

fn recorded(script: &Script) -> Vec<u8> {
    let mut recorder = FlightRecorder::new();
    for (time, bytes) in script.packets() {
        recorder.record(SystemTime::UNIX_EPOCH + time, &bytes);
    }
    let mut writer = Writer::new(Vec::new()).expect("memory");
    let interface = writer.add_interface("eth1").expect("memory");
    recorder.write_to(&mut writer, interface).expect("memory");
    let file = writer.into_inner();
    assert!(file.len() < 20 * 1024, "{} bytes", file.len());
    file
}

fn car(number: u16) -> MacAddr {
    MacAddr(6, 0, 0, 0, (number >> 8) as u8, number as u8)
}

#[test]
fn the_last_attempts_are_kept_whole_and_without_keys() {
    let attempts = (0..20).map(|number| Script::of(car(number), RUN).later(u64::from(number) * 60_000));
    let file = recorded(&attempts.fold(Script::default(), Script::and));
    assert!(!file.windows(KEY.len()).any(|window| window == KEY));

    let report = json(&file);
    let kept = report["attempts"].as_array().expect("attempts");
    assert_eq!(kept.len(), 4);
    for (attempt, number) in kept.iter().zip(16..) {
        assert_eq!(attempt["pev_mac"], car(number).to_string());
        assert_eq!((&attempt["outcome"], &attempt["sounds"]), (&"matched".into(), &10.into()));
        assert_eq!(attempt["steps"].as_array().map(Vec::len), Some(7));
    }
}

#[test]
fn neither_floods_nor_polls_push_out_the_last_match() {
    let mut script = Script::good();
    for number in 0..600 {
        let noise = [
            Frame::new(BROADCAST, car(number), SlacParmReq::default()),
            Frame::new(BROADCAST, car(number + 1000), MnbcSoundInd::default()),
            Frame::new(BROADCAST, car(2000), MnbcSoundInd::default()),
            Frame::new(LOCAL_MODEM, CHARGER, Message::QcaLinkStatusReq),
        ];
        script.0.extend(noise.map(|frame| (2000 + u64::from(number) * 10, frame)));
    }
    let first = inspect(&recorded(&script)).remove(0);
    assert_eq!((first.pev_mac, first.outcome, first.measured_db), (CAR, Outcome::Matched, Some(30.0)));
}

fn dead_modem() -> Vec<u8> {
    let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
    let mut recorder = FlightRecorder::new();
    recorder.record(at(1), &Frame::new(LOCAL_MODEM, CHARGER, Message::QcaSwVerReq).encode());
    recorder.record_event(at(4), &Event::ModemFault(Reason::ModemSilent));
    for second in 5..105 {
        recorder.record_pilot(at(second), if second % 2 == 0 { Pilot::B } else { Pilot::A });
    }
    FlightRecorder::save(&[("left", recorder), ("right", FlightRecorder::new())], at(200), Vec::new())
        .expect("memory")
}

#[test]
fn a_dead_modem_is_told_by_name_however_restless_the_pilot() {
    // The fixture holds the same in version 1 of the journal.
    for file in [dead_modem(), std::fs::read("tests/fixtures/journal-1.pcapng").expect("the fixture")] {
        let text = report(&file, |output| Report::text(output));
        assert!(text.contains("Connector left cannot match. Modem fault (modem_silent)."), "{text}");
        assert!(text.contains("1970-01-01T00:01:44.000Z  The pilot went to B."), "{text}");
        let object = json(&file);
        assert_eq!(
            (&object["frames_total"], object["events"].as_array().map(Vec::len)),
            (&1.into(), Some(40))
        );
    }
}
