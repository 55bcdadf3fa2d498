//! Any file is read, explained and replayed without a panic, and the reports stay well formed.
#![no_main]
#![allow(clippy::unwrap_used, reason = "a panic is how a fuzz target reports")]

use std::time::{Duration, SystemTime};

use captures::{FlightRecorder, Inspector, Reader, Replay, Report, Writer};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(input);
    // The second form spares the fuzzer from guessing a file format.
    check(&as_recording(input));
});

fn check(file: &[u8]) {
    let Ok(reader) = Reader::new(file) else { return };
    let (mut text, mut json, mut page) = (Vec::new(), Vec::new(), Vec::new());
    let mut reports = [Report::text(&mut text), Report::json(&mut json), Report::html(&mut page, "")];
    let mut inspector = Inspector::new(reader);
    for attempt in inspector.by_ref().map(Result::unwrap) {
        reports.iter_mut().for_each(|report| report.add(&attempt).unwrap());
    }
    for report in reports {
        report.finish(&inspector.summary()).unwrap();
    }
    assert!(!text.contains(&0x1B));
    assert!(!page.windows(7).any(|window| window == b"<script"));

    let json: serde_json::Value = serde_json::from_slice(&json).unwrap();
    let replay = Replay::new(Reader::new(file).unwrap(), slac::Config::default()).unwrap();
    assert_eq!(replay.count(), json["attempts"].as_array().unwrap().len());
}

/// Reads each piece of `input` as a pause, two addresses, a SLAC message type and a body.
fn as_recording(input: &[u8]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).unwrap();
    let interface = writer.add_interface("eth1").unwrap();
    let mut recorder = FlightRecorder::new();
    let mut time = SystemTime::UNIX_EPOCH;
    for piece in input.split(|&byte| byte == 0xFE) {
        let &[pause, to, from, kind, ref body @ ..] = piece else { continue };
        time += Duration::from_millis(u64::from(pause).pow(2));
        let mut frame = [&[to; 6][..], &[from; 6], &[0x88, 0xE1, 1, kind, 0x60, 0, 0], body].concat();
        frame.resize(frame.len().max(130), 0);
        writer.write(interface, time, &frame).unwrap();
        recorder.record(time, &frame);
    }
    writer.into_inner()
}
