//! Debian's `plctool` and `plcstat` against the simulated modem, and against `provision`.

use std::process::Command;

use e2e::{Lab, MockModem, Process, RawFrame, Wire, run, wait_until};

use crate::agent;

const NMK: &str = "000102030405060708090A0B0C0D0E0F";
const DAK: &str = "F0E0D0C0B0A090807060504030201000";
const DEVICE: &str = "02:00:00:5a:00:07";
const VS_SET_KEY: u16 = 0xa050;
const MS_PB_ENC: u16 = 0x8000;

fn tool(name: &str, words: &str) -> String {
    let finished = run(Command::new(name).args(["-i", "eth1"]).args(words.split_whitespace()));
    finished.stdout + &finished.stderr
}

#[test]
fn plctool_and_plcstat_identify_the_simulated_modem_and_read_its_network() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    let mut sim = Process::start(&mut agent("sim --interface far --modem flash"));
    let mut charger = Process::start(&mut agent("run --interface eth1 --json"));
    charger.send_line(&sim.wait_line("B"));
    charger.wait_event("link_up");
    charger.terminate();

    // The tools wait only 50 ms for an answer, and `plcstat` has no flag for more.
    let shows = |name, words, wanted: &[&str]| {
        let has_all = |output: &String| wanted.iter().all(|text| output.contains(text));
        wait_until(&format!("{wanted:?} from {name} {words}"), || Some(tool(name, words)).filter(has_all));
    };
    let (ours, cars) = ("02:B0:52:00:00:01", "02:B0:52:00:00:02");
    // The QCA7000 and the QCA7005 have one device class.
    shows("plctool", "-r", &[&format!("{ours} QCA700"), "MAC-QCA7000-3.0.0.18-00-20200826-CS"]);
    shows("plctool", "-I", &[&format!("MAC {ours}"), "CCo Always"]);
    shows("plctool", "-m", &["Found 1 Network(s)", "ROLE = 0x02 (CCO)", &format!("station->MAC = {cars}")]);
    shows(
        "plcstat",
        "-t",
        &[&format!("LOC CCO 001 {ours}"), &format!("REM STA 002 {cars}"), "009 009 QCA700"],
    );
}

/// A Qualcomm modem that confirms both requests, and has a new station once its button is pressed.
struct Firmware {
    wire: Wire,
    modem: MockModem,
    is_pressed: bool,
    requests: Vec<Vec<u8>>,
}

impl Firmware {
    /// Returns the program's exit code, and its VS_SET_KEY and MS_PB_ENC frames.
    fn serve(&mut self, command: &mut Command) -> (Option<i32>, Vec<Vec<u8>>) {
        self.is_pressed = false;
        let mut process = Process::start(command);
        loop {
            match self.wire.receive() {
                Some(frame) => self.answer(&frame),
                None if process.has_ended() => {
                    return (process.wait_exit(), std::mem::take(&mut self.requests));
                }
                None => {}
            }
        }
    }

    fn answer(&mut self, frame: &RawFrame) {
        let reply = |mmv, body: &[u8]| {
            let header = [
                &frame.source()[..],
                &self.modem.mac,
                &[0x88, 0xe1, mmv],
                &(frame.mmtype() + 1).to_le_bytes(),
            ];
            let mut bytes = [&header.concat(), body].concat();
            bytes.resize(bytes.len().max(60), 0);
            RawFrame { bytes, time: frame.time }
        };
        let answer = match frame.mmtype() {
            VS_SET_KEY => Some(reply(0, &[0x00, 0xb0, 0x52, 0])),
            MS_PB_ENC => Some(reply(0, &[0, 0])),
            0xa038 => Some(reply(1, &self.network())),
            _ => self.modem.answer(frame),
        };
        if [VS_SET_KEY, MS_PB_ENC].contains(&frame.mmtype()) {
            self.is_pressed = frame.mmtype() == MS_PB_ENC;
            self.requests.push(frame.bytes.clone());
        }
        answer.inspect(|answer| self.wire.send(answer));
    }

    fn network(&self) -> Vec<u8> {
        let nid = mme::Nmk::new(self.modem.key().unwrap_or_default()).nid(mme::SecurityLevel::SimpleConnect);
        let stations = self
            .is_pressed
            .then(|| mme::QcaStation { mac: DEVICE.parse().expect("an address"), ..Default::default() });
        let networks =
            vec![mme::QcaNetwork { nid, stations: Vec::from_iter(stations), ..Default::default() }];
        mme::Frame::new(mme::BROADCAST, mme::BROADCAST, mme::QcaNwInfoCnf { networks }).encode()[17..]
            .to_vec()
    }
}

#[test]
fn behind_a_qualcomm_modem_provision_sends_the_very_frames_of_plctool() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    let mut firmware = Firmware {
        wire: Wire::open("far"),
        modem: MockModem::new(1),
        is_pressed: false,
        requests: Vec::new(),
    };
    let provision =
        |words: &str| agent(&format!("provision --interface eth1 --state-dir {} {words}", lab.path("state")));
    assert_eq!(firmware.serve(&mut provision(&format!("set-key {NMK} --level 0 --load-modem"))).0, Some(0));

    for (ours, theirs) in [
        (format!("add-device --dak {DAK} --mac {DEVICE}"), format!("-J {DEVICE} -D {DAK} -K {NMK}")),
        ("add".into(), "-B join".into()),
        ("join".into(), "-B join".into()),
        ("reset".into(), "-B leave".into()),
    ] {
        let (_, expected) =
            firmware.serve(Command::new("plctool").args(["-i", "eth1"]).args(theirs.split(' ')));
        assert_eq!(expected.len(), 1, "{theirs}");
        assert_eq!(firmware.serve(&mut provision(&ours)), (Some(0), expected), "{ours}");
    }
    let stored = run(&mut provision("status --stay 0 --json --show-keys")).json_lines()[0]["nmk"].clone();
    assert_ne!(stored, NMK);
    assert_eq!(stored, hex::encode_upper(firmware.modem.key().unwrap()));

    let (code, requests) = firmware.serve(&mut provision("add --route host --window 3"));
    assert_eq!((code, requests.len()), (Some(1), 0));
}
