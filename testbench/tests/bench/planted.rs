//! Chargers with one fault each. The case that names the fault must fail them, and say why.

use std::collections::VecDeque;
use std::time::Duration;

use mme::{Frame, Message, Nmk, SecurityLevel, SetKeyReq};
use rand_chacha::ChaCha8Rng;
use slac::rand_core::SeedableRng;
use slac::{
    Command, CommandError, Config, Connector, Event, Instant, KeyResult, Pilot, Profile, ResetPolicy, Status,
};
use testbench::{Case, Declaration, Outcome, Verdict};

use crate::with_profile;

#[derive(Clone, Copy)]
enum Fault {
    Setting(fn(&mut Config)),
    Hears(fn(&mut Frame)),
    Says(fn(&mut Message)),
    /// It drops a message of this kind that it has sent before.
    NeverRepeats(fn(&Message) -> bool),
    AnswersAfter(Duration),
    IgnoresThePilot,
    SameSeedAtEachStart,
    Floods,
}

struct Faulty {
    connector: Connector,
    fault: Fault,
    sent: Vec<Frame>,
    outbox: VecDeque<(Instant, Vec<u8>)>,
    now: Instant,
}

impl Faulty {
    fn collect(&mut self, now: Instant) {
        self.now = now;
        while let Some(bytes) = self.connector.poll_transmit() {
            let mut frame = Frame::decode(&bytes).unwrap();
            let mut due = now;
            match self.fault {
                Fault::Says(change) => change(&mut frame.message),
                Fault::NeverRepeats(is_meant) if is_meant(&frame.message) && self.sent.contains(&frame) => {
                    continue;
                }
                Fault::AnswersAfter(delay) if frame.message.mmtype().is_slac() => due += delay,
                Fault::Floods => self.outbox.extend(std::iter::repeat_n((now, bytes), 2000)),
                _ => {}
            }
            self.outbox.push_back((due, frame.encode()));
            self.sent.push(frame);
        }
    }
}

impl sim::Charger for Faulty {
    fn handle_frame(&mut self, bytes: &[u8], now: Instant) {
        match (self.fault, Frame::decode(bytes)) {
            (Fault::Hears(change), Ok(mut frame)) => {
                change(&mut frame);
                self.connector.handle_frame(&frame.encode(), now);
            }
            _ => self.connector.handle_frame(bytes, now),
        }
        self.collect(now);
    }

    fn handle_command(&mut self, command: Command, now: Instant) -> Result<(), CommandError> {
        if !matches!((self.fault, &command), (Fault::IgnoresThePilot, Command::Pilot(_))) {
            self.connector.handle_command(command, now)?;
        }
        self.collect(now);
        Ok(())
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.connector.handle_timeout(now);
        self.collect(now);
    }

    fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.collect(self.now);
        self.outbox.front().filter(|(due, _)| *due <= self.now)?;
        self.outbox.pop_front().map(|(_, frame)| frame)
    }

    fn poll_event(&mut self) -> Option<Event> {
        self.connector.poll_event()
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.connector.poll_timeout().into_iter().chain(self.outbox.front().map(|(due, _)| *due)).min()
    }

    fn status(&self) -> Status {
        self.connector.status()
    }
}

fn run(name: &str, fault: Fault) -> Outcome {
    let mut config = with_profile(Profile::Certified);
    if let Fault::Setting(change) = fault {
        change(&mut config);
    }
    Case::named(name).unwrap().run(&Declaration::default(), |start| {
        let seed = if matches!(fault, Fault::SameSeedAtEachStart) { 7 } else { start.seed };
        let mut connector =
            Connector::new(config.clone(), start.address, ChaCha8Rng::seed_from_u64(seed), start.now)
                .unwrap();
        if matches!(fault, Fault::IgnoresThePilot) {
            connector.handle_command(Command::Pilot(Pilot::B), start.now).unwrap();
        }
        Faulty { connector, fault, sent: Vec::new(), outbox: VecDeque::new(), now: start.now }
    })
}

#[track_caller]
fn is_caught(fault: Fault, name: &str, words: &str) {
    let healthy = run(name, Fault::Setting(|_| {}));
    assert_eq!(healthy.verdict, Verdict::Pass, "{healthy}");
    let outcome = run(name, fault);
    assert!(outcome.verdict == Verdict::Fail && outcome.to_string().contains(words), "{outcome}");
}

fn use_key(message: &mut Message, key: [u8; 16]) {
    let nmk = Nmk::new(key);
    let nid = nmk.nid(SecurityLevel::SimpleConnect);
    match message {
        Message::SetKeyReq(request) => *request = SetKeyReq::load_nmk(nmk, nid, request.my_nonce),
        Message::SlacMatchCnf(grant) => (grant.nmk, grant.nid) = (nmk, nid),
        _ => {}
    }
}

#[test]
fn faults_of_the_key() {
    let for_ever = Fault::Says(|message| use_key(message, std::array::from_fn(|index| 200 + index as u8)));
    is_caught(for_ever, "F28-new-key-for-each-plug-in", "the same key as an earlier plug-in");
    is_caught(Fault::SameSeedAtEachStart, "F28-new-key-after-restart", "No key serves two plug-ins");
    is_caught(
        Fault::Says(|message| use_key(message, *b"A1B2C3D4E5F6G7H8")),
        "F28-key-is-random",
        "only letters and digits",
    );
    let not_the_modems = Fault::Says(|message| {
        if matches!(message, Message::SlacMatchCnf(_)) {
            use_key(message, [9; 16]);
        }
    });
    is_caught(not_the_modems, "TC_SECC_CMN_VTB_CmSlacMatch_001", "the modem had taken another key");
    let once = Fault::NeverRepeats(|message| matches!(message, Message::SlacMatchCnf(_)));
    is_caught(once, "F19-match-repeated", "Expected CM_SLAC_MATCH.CNF within 200 ms of CM_SLAC_MATCH.REQ");
}

#[test]
fn faults_of_the_measurement() {
    let invents = Fault::Says(|message| {
        if let Message::AttenCharInd(report) = message {
            report.groups.fill(30);
        }
    });
    is_caught(invents, "F10-report-is-the-mean", "it has 30 dB");
    is_caught(
        invents,
        "TC_SECC_CMN_VTB_AttenuationCharacterization_020",
        "by 15 dB, as the line's did; it changed by 0.0 dB",
    );
    let always_ten = Fault::Says(|message| {
        if let Message::AttenCharInd(report) = message {
            report.num_sounds = 10;
        }
    });
    is_caught(always_ten, "F10-lost-sounds", "Expected num_sounds 6");
    is_caught(
        Fault::Setting(|config| config.bench_attenuation_db = Some(5)),
        "F11-no-profiles",
        "Expected no CM_ATTEN_CHAR.IND",
    );
    let any_modem = Fault::Hears(|frame| {
        if matches!(frame.message, Message::AttenProfileInd(_)) {
            frame.source.5 &= 0x7F;
        }
    });
    is_caught(any_modem, "F24-profiles-of-another-modem", "the mean of the modem's profiles");
    let once = Fault::NeverRepeats(|message| matches!(message, Message::AttenCharInd(_)));
    is_caught(once, "F13-report-repeated", "it had not come");
}

#[test]
fn faults_of_single_fields() {
    let confirmation = Fault::Says(|message| {
        if let Message::SlacParmCnf(answer) = message {
            answer.response_type = 0;
        }
    });
    is_caught(confirmation, "F01-confirmation-values", "response_type 0 in place of 1");
    // One wrong field does not fail the cases about other things.
    assert_eq!(run("F19-match-repeated", confirmation).verdict, Verdict::Pass);
    let short_run_id = Fault::Says(|message| {
        if let Message::SlacParmCnf(answer) = message {
            answer.run_id.0[6..].fill(0);
        }
    });
    is_caught(short_run_id, "F02-run-id-echoed", "run_id f1e2d3c4b5a60000 in place of f1e2d3c4b5a69788");
    let claims_toggles = Fault::Says(|message| {
        if let Message::ValidateCnf(answer) = message {
            answer.toggles = 3 * u8::from(answer.result != mme::ValidateResult::READY);
        }
    });
    is_caught(claims_toggles, "F17-no-toggles-counted", "toggles 3 in place of 0");
}

#[test]
fn faults_of_who_is_served() {
    is_caught(Fault::IgnoresThePilot, "F16-request-with-nothing-plugged-in", "with the pilot in A");
    is_caught(
        Fault::IgnoresThePilot,
        "TC_SECC_CMN_VTB_PLCLinkStatus_002",
        "Expected the end of the link within 1.25 s",
    );
    let any_charger = Fault::Hears(|frame| {
        if let Message::SlacMatchReq(request) = &mut frame.message {
            request.evse_mac = frame.destination;
        }
    });
    is_caught(any_charger, "F18-match-names-another-charger", "did not name this charger");
    let first_come = Fault::Setting(|config| config.louder_car_margin_db = 60);
    is_caught(
        first_come,
        "wrong-car-faint-one-asks-first",
        "Expected no CM_SLAC_MATCH.CNF for the car `neighbour`",
    );
}

#[test]
fn faults_of_timing() {
    let late = Fault::AnswersAfter(Duration::from_millis(230));
    is_caught(
        late,
        "TC_SECC_CMN_VTB_CmSlacParm_001",
        "within 200 ms of CM_SLAC_PARM.REQ; it came after 230 ms",
    );
    let just_in_time = Fault::AnswersAfter(Duration::from_millis(199));
    assert_eq!(run("TC_SECC_CMN_VTB_CmSlacParm_001", just_in_time).verdict, Verdict::Pass);
    let impatient = Fault::Setting(|config| config.timers.first_request = Duration::from_secs(20));
    is_caught(impatient, "F04-car-silent-for-30-s", "Expected CM_SLAC_PARM.CNF");
    let hasty = Fault::Setting(|config| config.timers.match_session = Duration::from_secs(1));
    is_caught(hasty, "F14-match-request-after-8-s", "Expected CM_SLAC_MATCH.CNF");
    is_caught(Fault::Floods, "F01-confirmation-values", "floods the line");
}

#[test]
fn faults_with_the_modem() {
    is_caught(Fault::Setting(|config| config.link.loss_polls = 1), "F22-one-bad-poll", "leaving the network");
    is_caught(
        Fault::Setting(|config| config.link.supervise = false),
        "F21-car-switches-its-modem-off",
        "leaving the network",
    );
    is_caught(
        Fault::Setting(|config| config.modem.key_result = KeyResult::Either),
        "F25-key-refused-at-start",
        "a key in the modem",
    );
    is_caught(
        Fault::Setting(|config| config.modem.reset = ResetPolicy::Never),
        "F29-modem-needs-a-reset",
        "Expected the link",
    );
}
