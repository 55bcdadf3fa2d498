//! Any order of frames, commands and time: no panic, no busy loop, bounded tables, and a key only for a
//! car that was measured during this plug-in and asked us for it.
#![no_main]

use std::collections::HashSet;
use std::time::Duration;

use libfuzzer_sys::arbitrary::{self, Arbitrary};
use mme::{
    AmpMapReq, AttenCharRsp, AttenProfileInd, BROADCAST, Frame, MacAddr, Message, MnbcSoundInd, ProtocolStep,
    QcaLinkStatusCnf, QcaSwVerCnf, RunId, SetKeyCnf, SlacMatchReq, SlacParmReq, StartAttenCharInd,
    ValidateReq, ValidateResult,
};
use slac::rand_core::SeedableRng;
use slac::{Command, Config, Connector, Event, Instant, Pilot, Profile, ResetPolicy, State, Status};

const CHARGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);
const MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 2);

#[derive(Arbitrary, Debug)]
struct Story {
    profile: u8,
    has_pilot: bool,
    resets_after_each_key: bool,
    restart_while_linked: bool,
    steps: Vec<Step>,
}

#[derive(Arbitrary, Debug)]
enum Step {
    Wait(u16),
    Command(u8),
    Car {
        run: u8,
        says: Says,
    },
    Profile {
        run: u8,
        db: u8,
    },
    Key(bool),
    Link(bool),
    Version {
        in_bootloader: bool,
    },
    /// All that follows the EtherType, from the modem or from the first car.
    Raw {
        from_modem: bool,
        bytes: Vec<u8>,
    },
}

#[derive(Arbitrary, Debug)]
enum Says {
    Request,
    Start { sounds: u8, timeout: u8 },
    Sound(u8),
    Acknowledgement,
    Validate(u8),
    Match { names_us: bool },
    AmplitudeMap(Vec<u8>),
}

libfuzzer_sys::fuzz_target!(|story: Story| {
    let mut config = Config::default();
    config.profile = Profile::ALL[usize::from(story.profile) % Profile::ALL.len()];
    config.has_pilot = story.has_pilot;
    config.restart_while_linked = story.restart_while_linked;
    if story.resets_after_each_key {
        config.modem.reset = ResetPolicy::AfterEachKey;
    }
    let (rng, mut now) = (rand_chacha::ChaCha8Rng::seed_from_u64(0), Instant::ZERO);
    let mut connector = Connector::new(config, CHARGER, rng, now).expect("valid settings");
    let mut judge = Judge::default();
    for step in story.steps {
        match step {
            Step::Wait(millis) => {
                now += Duration::from_millis(millis.into());
                connector.handle_timeout(now);
            }
            Step::Command(number) => drop(connector.handle_command(command(number), now)),
            step => {
                let frame = frame(step);
                judge.hear(&frame);
                connector.handle_frame(&frame, now);
            }
        }
        judge.examine(&mut connector, now);
    }
});

#[derive(Default)]
struct Judge {
    measured: HashSet<(MacAddr, RunId)>,
    chose_us: HashSet<(MacAddr, RunId)>,
    current_keys: Vec<[u8; 16]>,
    spent_keys: HashSet<[u8; 16]>,
}

impl Judge {
    fn hear(&mut self, frame: &[u8]) {
        if let Ok(Frame { source, message: Message::SlacMatchReq(request), .. }) = Frame::decode(frame)
            && request.evse_mac == CHARGER
        {
            self.chose_us.insert((source, request.run_id));
        }
    }

    fn examine(&mut self, connector: &mut Connector, now: Instant) {
        let status = connector.status();
        assert!(status.requests <= Status::MAX_REQUESTS && status.runs <= Status::MAX_RUNS);
        assert!(connector.poll_timeout().is_none_or(|deadline| deadline > now));
        while let Some(event) = connector.poll_event() {
            if event == Event::Unplugged {
                self.measured.clear();
                self.spent_keys.extend(self.current_keys.drain(..));
            }
        }
        while let Some(bytes) = connector.poll_transmit() {
            let frame = Frame::decode(&bytes).expect("a frame that decodes");
            assert!(status.state != State::Unoccupied || !frame.message.mmtype().is_slac());
            match frame.message {
                Message::AttenCharInd(report) => drop(self.measured.insert((report.pev_mac, report.run_id))),
                Message::SlacMatchCnf(grant) => {
                    let run = (frame.destination, grant.run_id);
                    assert!(self.measured.contains(&run) && self.chose_us.contains(&run));
                    assert!(!self.spent_keys.contains(grant.nmk.expose()));
                    self.current_keys.push(*grant.nmk.expose());
                }
                _ => {}
            }
        }
    }
}

fn command(number: u8) -> Command {
    match number % 14 {
        0 => Command::Pilot(Pilot::A),
        1 => Command::Pilot(Pilot::C),
        2 => Command::Pilot(Pilot::F),
        3 => Command::Reset,
        4 => Command::Terminate,
        5 => Command::Error,
        6 => Command::Pause,
        7 => Command::Resume,
        8 => Command::InterfaceDown,
        9 => Command::InterfaceUp(CHARGER),
        10 => Command::ResetModem,
        11 => Command::SendUserData(vec![0; 5]),
        12 => Command::SetAmplitudeMap(Some(vec![number / 16])),
        _ => Command::Pilot(Pilot::B),
    }
}

/// 32 cars with two RunIDs each.
fn identify(run: u8) -> (MacAddr, RunId) {
    (MacAddr(2, 0xCA, 0, 0, 0, run % 32), RunId([run / 128; 8]))
}

fn frame(step: Step) -> Vec<u8> {
    let message: Message = match step {
        Step::Car { run, says } => return car_frame(identify(run), says).encode(),
        Step::Raw { from_modem, bytes } => {
            let source = if from_modem { MODEM } else { identify(0).0 };
            return [&CHARGER.octets()[..], &source.octets(), &mme::ETHERTYPE.to_be_bytes(), &bytes].concat();
        }
        Step::Profile { run, db } => {
            AttenProfileInd { pev_mac: identify(run).0, groups: vec![db; 58] }.into()
        }
        Step::Key(is_taken) => {
            let (result, step) = (is_taken.into(), ProtocolStep::HOST);
            SetKeyCnf { result, my_nonce: [0; 4], your_nonce: [0; 4], step, cco_capability: 0 }.into()
        }
        Step::Link(is_up) => QcaLinkStatusCnf { status: 0, link: is_up.into() }.into(),
        Step::Version { in_bootloader } => {
            let version = if in_bootloader { "BootLoader" } else { "1.0" }.into();
            QcaSwVerCnf { version, ..QcaSwVerCnf::default() }.into()
        }
        Step::Wait(_) | Step::Command(_) => unreachable!("these are not frames"),
    };
    Frame::new(CHARGER, MODEM, message).encode()
}

fn car_frame((pev_mac, run_id): (MacAddr, RunId), says: Says) -> Frame {
    let message: Message = match says {
        Says::Request => SlacParmReq { run_id, suites: None }.into(),
        Says::Start { sounds: num_sounds, timeout } => {
            StartAttenCharInd { num_sounds, timeout, response_type: 1, forwarding_station: pev_mac, run_id }
                .into()
        }
        Says::Sound(count) => MnbcSoundInd { count, run_id, ..MnbcSoundInd::default() }.into(),
        Says::Acknowledgement => AttenCharRsp { pev_mac, run_id, ..AttenCharRsp::default() }.into(),
        Says::Validate(timer) => ValidateReq { signal_type: 0, timer, result: ValidateResult::READY }.into(),
        Says::Match { names_us } => {
            SlacMatchReq::new(pev_mac, if names_us { CHARGER } else { MODEM }, run_id).into()
        }
        Says::AmplitudeMap(amplitudes) => AmpMapReq { amplitudes }.into(),
    };
    Frame::new(BROADCAST, pev_mac, message)
}
