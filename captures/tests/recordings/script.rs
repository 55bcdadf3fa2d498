//! Made-up recordings: a good attempt, and ways to spoil it.

use std::time::{Duration, SystemTime};

use captures::{Attempt, Inspector, Reader, Replay, Replayed, Report, Writer};
use mme::*;
use serde_json::Value;

pub(crate) const CAR: MacAddr = MacAddr(2, 0, 0, 0, 0, 0xCA);
pub(crate) const CHARGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 0xC1);
pub(crate) const NEIGHBOUR: MacAddr = MacAddr(2, 0, 0, 0, 0, 0xC2);
pub(crate) const MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 0x70);
pub(crate) const RUN: RunId = RunId(*b"good run");
pub(crate) const OTHER_RUN: RunId = RunId(*b"some run");
pub(crate) const KEY: [u8; 16] = *b"a secret network";
/// When a script's time begins, in seconds since 1970.
const EPOCH: u64 = 1_700_000_000;

/// Frames, each with its time in milliseconds.
#[derive(Clone, Default)]
pub(crate) struct Script(pub(crate) Vec<(u64, Frame)>);

impl Script {
    /// A match at 30 dB, as the charger records it.
    pub(crate) fn good() -> Self {
        Self::of(CAR, RUN)
    }

    pub(crate) fn of(pev_mac: MacAddr, run_id: RunId) -> Self {
        let nmk = Nmk::new(KEY);
        let nid = nmk.nid(SecurityLevel::SimpleConnect);
        let start = StartAttenCharInd {
            num_sounds: 10,
            timeout: 6,
            response_type: 1,
            forwarding_station: pev_mac,
            run_id,
        };
        let report =
            AttenCharInd { pev_mac, run_id, num_sounds: 10, groups: vec![30; 58], ..Default::default() };
        let mut script = Self::default()
            .with(0, LOCAL_MODEM, CHARGER, SetKeyReq::load_nmk(nmk.clone(), nid, [0; 4]))
            .with(1000, BROADCAST, pev_mac, SlacParmReq { run_id, suites: None })
            .with(1005, pev_mac, CHARGER, SlacParmCnf::new(pev_mac, run_id))
            .with(1590, pev_mac, CHARGER, report)
            .with(1600, CHARGER, pev_mac, AttenCharRsp { pev_mac, run_id, ..Default::default() })
            .with(1700, CHARGER, pev_mac, SlacMatchReq::new(pev_mac, CHARGER, run_id))
            .with(1705, pev_mac, CHARGER, SlacMatchCnf::new(pev_mac, CHARGER, run_id, nid, nmk));
        for time in [1100, 1140, 1180] {
            script = script.with(time, BROADCAST, pev_mac, start.clone());
        }
        for count in 0..10 {
            let time = 1580 - 40 * u64::from(count);
            let groups = vec![if count % 2 == 0 { 28 } else { 32 }; 58];
            script = script
                .with(time, BROADCAST, pev_mac, MnbcSoundInd { count, run_id, ..Default::default() })
                .with(time + 1, BROADCAST, MODEM, AttenProfileInd { pev_mac, groups });
        }
        script
    }

    pub(crate) fn with(self, time: u64, to: MacAddr, from: MacAddr, message: impl Into<Message>) -> Self {
        self.and(Self(vec![(time, Frame::new(to, from, message))]))
    }

    pub(crate) fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self.0.sort_by_key(|&(time, _)| time);
        self
    }

    pub(crate) fn keep(mut self, test: impl Fn(u64, &Frame) -> bool) -> Self {
        self.0.retain(|(time, frame)| test(*time, frame));
        self
    }

    pub(crate) fn without(self, mmtype: MmType) -> Self {
        self.keep(|_, frame| frame.message.mmtype() != mmtype)
    }

    /// Only what comes before the first message of this type.
    pub(crate) fn before(mut self, mmtype: MmType) -> Self {
        let first = self.0.iter().position(|(_, frame)| frame.message.mmtype() == mmtype);
        self.0.truncate(first.expect("such a message"));
        self
    }

    /// Changes the time or content of each message of this type.
    pub(crate) fn edit(mut self, mmtype: MmType, change: impl Fn(&mut u64, &mut Frame)) -> Self {
        for (time, frame) in self.0.iter_mut().filter(|(_, frame)| frame.message.mmtype() == mmtype) {
            change(time, frame);
        }
        self.and(Self::default())
    }

    pub(crate) fn later(mut self, millis: u64) -> Self {
        self.0.iter_mut().for_each(|(time, _)| *time += millis);
        self
    }

    /// Lets the recording go on for long enough that whatever is missing is overdue.
    pub(crate) fn then_silence(self) -> Self {
        let end = self.0.last().map_or(0, |&(time, _)| time);
        self.with(end + 60_000, LOCAL_MODEM, CHARGER, Message::QcaSwVerReq)
    }

    /// The encoded frames, with their times since 1970.
    pub(crate) fn packets(&self) -> Vec<(Duration, Vec<u8>)> {
        let since_1970 = |time| Duration::from_secs(EPOCH) + Duration::from_millis(time);
        self.0.iter().map(|(time, frame)| (since_1970(*time), frame.encode())).collect()
    }

    pub(crate) fn file(&self) -> Vec<u8> {
        pcapng(&self.packets())
    }

    #[track_caller]
    pub(crate) fn only_attempt(&self) -> Attempt {
        only(inspect(&self.file()))
    }
}

/// Sets a field of a frame's message.
macro_rules! set {
    ($kind:ident . $field:ident = $value:expr) => {
        |_: &mut u64, frame: &mut mme::Frame| {
            if let mme::Message::$kind(message) = &mut frame.message {
                message.$field = $value;
            }
        }
    };
}
pub(crate) use set;

pub(crate) fn pcapng(packets: &[(Duration, Vec<u8>)]) -> Vec<u8> {
    let mut writer = Writer::new(Vec::new()).expect("memory");
    let interface = writer.add_interface("eth1").expect("memory");
    for (time, bytes) in packets {
        writer.write(interface, SystemTime::UNIX_EPOCH + *time, bytes).expect("memory");
    }
    writer.into_inner()
}

pub(crate) fn inspect(file: &[u8]) -> Vec<Attempt> {
    Inspector::new(Reader::new(file).expect("a recording")).map(|attempt| attempt.expect("memory")).collect()
}

pub(crate) fn replay(file: &[u8], config: slac::Config) -> Vec<Replayed> {
    let replay = Replay::new(Reader::new(file).expect("a recording"), config).expect("valid settings");
    replay.map(|replayed| replayed.expect("memory")).collect()
}

/// The report that `make` begins.
pub(crate) fn report(file: &[u8], make: impl FnOnce(&mut Vec<u8>) -> Report<&mut Vec<u8>>) -> String {
    let mut output = Vec::new();
    let mut report = make(&mut output);
    let mut inspector = Inspector::new(Reader::new(file).expect("a recording"));
    for attempt in &mut inspector {
        report.add(&attempt.expect("memory")).expect("memory");
    }
    report.finish(&inspector.summary()).expect("memory");
    String::from_utf8(output).expect("UTF-8")
}

/// The JSON report, with keys.
pub(crate) fn json(file: &[u8]) -> Value {
    serde_json::from_str(&report(file, |output| Report::json(output).show_keys(true))).expect("JSON")
}

#[track_caller]
pub(crate) fn only<T: std::fmt::Debug>(items: Vec<T>) -> T {
    let [item] = items.try_into().expect("exactly one");
    item
}
