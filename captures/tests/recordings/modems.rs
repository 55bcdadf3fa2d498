//! The simulated modems get the questions that hosts put to real ones, and must answer alike.
//!
//! The times and answers of some recordings are restated here, so that the models are tested without the
//! recordings too. With `EVSE_AGENT_CAPTURES`, the frames themselves are replayed as well.

use std::path::{Path, PathBuf};
use std::time::Duration;

use mme::{
    Frame, LOCAL_MODEM, MacAddr, Message, MmType, NetworkInfo, Nid, Nmk, NwInfoCnf, ProtocolStep, SetKeyCnf,
    SetKeyReq,
};
use sim::{Happening, ModemModel, Simulation};

/// The recorded modems took up to 46 ms over a key.
const ANSWER_TIME: Duration = Duration::from_millis(50);
const HOST: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);

/// A host's question, and what the real modem said within [`ANSWER_TIME`].
struct Exchange {
    time: Duration,
    question: Frame,
    answer: Option<Message>,
}

/// What an answer says, without the modem's own address and its random nonce.
fn content(answer: &Message) -> String {
    match answer {
        Message::SetKeyCnf(it) => format!("{:?}", (it.result, it.your_nonce, it.step)),
        Message::GetKeyCnf(it) => format!("{:?}", (it.result, it.key_type, it.your_nonce, it.nid)),
        Message::NwInfoCnf(it) => format!("{:?}", Vec::from_iter(it.networks.iter().map(|it| it.nid))),
        Message::QcaOpAttributesCnf(it) => {
            let chip = it.attributes().map(|it| (it.hardware, it.major, it.minor, it.build, it.date));
            format!("{:?}", (it.status, it.cookie, chip))
        }
        other => format!("{other:?}"),
    }
}

/// Returns the first exchange that the model gets wrong.
fn disagreement(model: &str, exchanges: &[Exchange]) -> Option<String> {
    let mut sim = Simulation::new(1);
    let station = sim.add_station(ModemModel::named(model).expect("a known model").config);
    // The modem had a network before the recording began.
    let earlier = exchanges.iter().find_map(|exchange| match &exchange.answer {
        Some(Message::NwInfoCnf(it)) => Some(it.networks.first().map(|network| network.nid)),
        Some(Message::GetKeyCnf(it)) => Some(Some(it.nid)),
        _ => None,
    });
    let key = SetKeyReq::load_nmk(Nmk::new([0; 16]), earlier.flatten().unwrap_or_default(), [0; 4]);
    sim.send(station, Duration::ZERO, Frame::new(LOCAL_MODEM, HOST, key).encode());
    sim.run_for(Duration::from_secs(60));

    let origin = sim.now();
    for Exchange { time, question, .. } in exchanges {
        sim.send(station, *time, question.encode());
    }
    let records = sim.run_for(exchanges.last()?.time + ANSWER_TIME);
    let answers = Vec::from_iter(records.iter().filter_map(|record| match &record.what {
        Happening::Received(frame) => Some((record.time - origin, Frame::decode(frame).ok()?.message)),
        _ => None,
    }));
    exchanges.iter().find_map(|Exchange { time, question, answer }| {
        let ours = answer_to(&question.message, *time, answers.iter().map(|(at, message)| (*at, message)));
        let (ours, theirs) = (ours.map(content), answer.as_ref().map(content));
        let mmtype = question.message.mmtype();
        (ours != theirs).then(|| format!("{mmtype} at {time:?}: {model} says {ours:?}, not {theirs:?}"))
    })
}

fn answer_to<'a>(
    question: &Message,
    time: Duration,
    mut said: impl Iterator<Item = (Duration, &'a Message)>,
) -> Option<&'a Message> {
    let fits = |(at, message): &(Duration, &Message)| {
        (time..=time + ANSWER_TIME).contains(at) && message.mmtype().0 == question.mmtype().0 + 1
    };
    said.find(fits).map(|(_, message)| message)
}

/// A key at time zero, and then CM_NW_INFO.REQ at these times, each with its recorded answer.
fn restated(answers: &[(u64, Option<&[Nid]>)]) -> Vec<Exchange> {
    let exchange = |millis, question: Message, answer| Exchange {
        time: Duration::from_millis(millis),
        question: Frame::new(LOCAL_MODEM, HOST, question),
        answer,
    };
    let step = ProtocolStep { pmn: ProtocolStep::LAST, ..ProtocolStep::HOST };
    let confirmation = SetKeyCnf { result: 1, my_nonce: [0; 4], your_nonce: [0; 4], step, cco_capability: 0 };
    let key =
        exchange(0, SetKeyReq::load_nmk(Nmk::new([1; 16]), NEW, [0; 4]).into(), Some(confirmation.into()));
    let network = |&nid| NetworkInfo { nid, ..NetworkInfo::default() };
    let questions = answers.iter().map(|&(millis, nids)| {
        let answer = nids.map(|nids| NwInfoCnf { networks: nids.iter().map(network).collect() }.into());
        exchange(millis, Message::NwInfoReq, answer)
    });
    std::iter::once(key).chain(questions).collect()
}

const OLD: Nid = Nid([0x0F; 7]);
const NEW: Nid = Nid([0x03; 7]);

/// The questions of a host to its own modem, from this frame on.
fn recorded(path: &Path, first_frame: u64) -> Vec<Exchange> {
    let mut reader = captures::Reader::open(path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
    let (mut frames, mut origin) = (Vec::new(), None);
    while let Some(frame) = reader.next_frame().expect("a whole recording") {
        if let Some(decoded) = Frame::decode(frame.bytes).ok().filter(|_| frame.number >= first_frame) {
            let time = frame.time;
            frames.push((time - *origin.get_or_insert(time), decoded));
        }
    }
    // Others may answer a broadcast too, but only the host's own modem confirms its key first.
    let confirmation = frames.iter().find(|(_, frame)| matches!(frame.message, Message::SetKeyCnf(_)));
    let Some((_, Frame { source: modem, destination: host, .. })) = confirmation else { return Vec::new() };
    let replayed =
        [MmType::SET_KEY_REQ, MmType::GET_KEY_REQ, MmType::NW_INFO_REQ, MmType::LUMISSIL_VERSION_REQ];
    let is_question = |frame: &Frame| {
        let mmtype = frame.message.mmtype();
        frame.source == *host
            && (replayed.contains(&mmtype) || (mmtype == MmType::QCA_OP_ATTRIBUTES_REQ && first_frame == 1))
    };
    let said =
        || frames.iter().filter(|(_, frame)| frame.source == *modem).map(|(at, it)| (*at, &it.message));
    let exchange = |(time, question): &(Duration, Frame)| Exchange {
        time: *time,
        question: Frame { destination: LOCAL_MODEM, ..question.clone() },
        answer: answer_to(&question.message, *time, said()).cloned(),
    };
    frames.iter().filter(|(_, frame)| is_question(frame)).map(exchange).collect()
}

/// Each of these must be answered as recorded, and must tell the model from the prompt `flash`.
#[track_caller]
fn assert_like(model: &str, restated: Vec<Exchange>, recordings: &[(&str, u64)]) {
    let replayed = folder().into_iter().flat_map(|folder| {
        recordings.iter().map(move |&(name, first_frame)| (name, recorded(&folder.join(name), first_frame)))
    });
    for (name, exchanges) in std::iter::once(("restated", restated)).chain(replayed) {
        assert_eq!(disagreement(model, &exchanges), None, "{name}");
        assert!(disagreement("flash", &exchanges).is_some(), "{name} shows nothing of {model}");
    }
}

fn folder() -> Option<PathBuf> {
    std::env::var_os("EVSE_AGENT_CAPTURES").filter(|folder| !folder.is_empty()).map(PathBuf::from)
}

#[test]
fn a_settling_modem_names_no_network_at_5_s_and_the_new_one_at_6_s() {
    assert_like(
        "settling",
        restated(&[(5000, Some(&[])), (6000, Some(&[NEW]))]),
        &[("evse-side-dspace-4.pcapng", 1), ("evse-side-dspace-7.pcapng", 1)],
    );
}

#[test]
fn the_bench_modem_still_names_its_old_network_at_5_s() {
    let names = [1, 2, 3, 5, 6, 8, 9, 10, 11].map(|number| format!("evse-side-dspace-{number}.pcapng"));
    assert_like(
        "settling-old-network",
        restated(&[(5000, Some(&[OLD])), (53_160, Some(&[NEW]))]),
        &names.each_ref().map(|name| (name.as_str(), 1)),
    );
}

/// The replay begins with the key of a match: what these modems held before is not known.
#[test]
fn a_qca7420_falls_silent_4_s_after_a_key_and_comes_back_with_it() {
    let gap = |before| restated(&[(2600, Some(before)), (3600, None), (4200, None), (4800, Some(&[NEW]))]);
    assert_like("restarting", gap(&[NEW]), &[("ev-side-alpitronic-4.pcapng", 64)]);
    assert_like(
        "restarting-old-network",
        gap(&[OLD]),
        &[("ev-side-abb-1.pcapng", 138), ("ev-side-alpitronic-2.pcapng", 32)],
    );
}

#[test]
fn the_modems_of_everests_boards_confirm_each_key_at_once() {
    assert_eq!(disagreement("flash", &restated(&[])), None);
    let Some(folder) = folder() else { return };
    let mut questions = 0;
    for entry in std::fs::read_dir(folder).expect("a folder") {
        let path = entry.expect("a file").path();
        let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
        if name.starts_with("evse-side-") && name.ends_with(".pcap") {
            let exchanges = recorded(&path, 1);
            assert_eq!(disagreement("flash", &exchanges), None, "{name}");
            questions += exchanges.len();
        }
    }
    assert!(questions > 100, "only {questions} questions were replayed");
}
