use std::ops::RangeInclusive;

use mme::{Frame, Header, Message, MmType};
use sim::{CarModel, Happening, Record};

use crate::{bench, millis};

/// The SLAC frames of one plug-in that ends in a link, each with its time in milliseconds.
fn frames_of(name: &str) -> Vec<(u64, Vec<u8>)> {
    let model = CarModel::named(name).expect("a known model");
    let (mut sim, charger, car) = bench(1, &model);
    sim.plug(car, charger, model.attenuation_db);
    let records = sim.run_for(millis(2500));
    assert_eq!(sim.status(charger).map(|status| status.state), Some(slac::State::Linked), "{name}");
    let sent = |record: Record| match record.what {
        Happening::Sent(frame) if record.station == car => {
            Some((record.time.as_micros() / 1000, frame.to_vec()))
        }
        _ => None,
    };
    let is_slac = |frame: &[u8]| Header::parse(frame).is_ok_and(|header| header.mmtype.is_slac());
    records.into_iter().filter_map(sent).filter(|(_, frame)| is_slac(frame)).collect()
}

fn times(frames: &[(u64, Vec<u8>)], mmtype: MmType) -> Vec<u64> {
    let of_type = |frame: &[u8]| Header::parse(frame).is_ok_and(|header| header.mmtype == mmtype);
    frames.iter().filter(|(_, frame)| of_type(frame)).map(|(time, _)| *time).collect()
}

#[test]
fn every_model_links_at_its_first_attempt() {
    for model in CarModel::all() {
        let frames = frames_of(model.name);
        assert_eq!(times(&frames, MmType::START_ATTEN_CHAR_IND).len(), 3, "{}", model.name);
        assert_eq!(times(&frames, MmType::MNBC_SOUND_IND).len(), 10, "{}", model.name);
    }
}

#[test]
fn models_take_as_long_as_the_recorded_cars() {
    // From the first announcement to the last sound, and from there to the match request.
    let recorded: [(&str, RangeInclusive<u64>, RangeInclusive<u64>); 5] = [
        ("bmw-ix", 360..=361, 816..=914),
        ("mercedes-eqe", 479..=484, 253..=305),
        ("opel-ampera", 500..=578, 10..=14),
        ("taycan", 480..=480, 19..=21),
        ("tesla-y", 288..=288, 918..=920),
    ];
    for (name, sounding, choosing) in recorded {
        let frames = frames_of(name);
        let last_sound = times(&frames, MmType::MNBC_SOUND_IND)[9];
        let spans = (
            last_sound - times(&frames, MmType::START_ATTEN_CHAR_IND)[0],
            times(&frames, MmType::SLAC_MATCH_REQ)[0] - last_sound,
        );
        assert!(sounding.contains(&spans.0) && choosing.contains(&spans.1), "{name}: {spans:?}");
    }
}

#[test]
fn habits_show_on_the_wire() {
    let message = |name, index: usize| Frame::decode(&frames_of(name)[index].1).unwrap().message;
    assert_eq!(frames_of("byd-atto3")[0].1.len(), 74);
    assert_eq!(frames_of("plc-utils")[4].1.len(), 64);
    assert_eq!(times(&frames_of("kona"), MmType::SLAC_PARM_REQ).len(), 2);
    assert!(
        matches!(message("tesla-y", 0), Message::SlacParmReq(request) if request.run_id.0 == *b"TESLA EV")
    );
    assert!(matches!(message("kona", 5), Message::MnbcSoundInd(sound) if sound.random == [0xFF; 16]));
    assert!(matches!(message("upward", 4), Message::MnbcSoundInd(sound) if sound.count == 0));
}

#[test]
fn a_volkswagen_has_a_new_address_at_each_plug_in() {
    let (mut sim, charger, car) = bench(1, &CarModel::named("vw-id3").unwrap());
    let addresses = [(); 2].map(|()| {
        sim.plug(car, charger, 28);
        sim.address(car)
    });
    assert_ne!(addresses[0], addresses[1]);
}
