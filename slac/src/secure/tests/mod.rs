//! Both layers back to back, with the test in place of the plain machines.
//!
//! The keys in `keys/` were made by `openssl genpkey` for these tests, and protect nothing.

mod car;
mod certificates;
mod chains;
mod charger;
mod exchange;
mod interop;
mod objects;
mod openssl;
mod station;
mod test_pki;

use std::cell::RefCell;
use std::{boxed::Box, vec::Vec};
use std::{time::Duration, vec};

use mme::{
    AttenCharInd, AttenCharRsp, BROADCAST, Frame, MacAddr, Message, MnbcSoundInd, Nid, Nmk, PkcsCertInd,
    Reassembler, RunId, SlacMatchCnf, SlacMatchReq, SlacParmCnf, SlacParmReq, StartAttenCharInd,
};

use super::car::CarLayer;
use super::charger::ChargerLayer;
use super::{Config, Policy, Role, Suite, TestPki};
use crate::layer::{Layer, Received};
use crate::{Instant, Reason};

const CAR: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);
const CHARGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 2);
const MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 3);
const STRANGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 4);
const OTHER_RUN: RunId = RunId(*b"next run");
const RUN: RunId = RunId(*b"this run");
const KEY: [u8; 16] = *b"the network key!";

/// Sees each whole message on the wire, and returns what arrives in its place.
type Tap<'a> = Box<dyn FnMut(Frame) -> Option<Frame> + 'a>;

struct Bench<'a> {
    car: CarLayer,
    charger: ChargerLayer,
    now: Instant,
    tap: Tap<'a>,
    reassembler: Reassembler,
    /// Every frame as it was sent.
    wire: Vec<Vec<u8>>,
    /// Who refused its peer, and why.
    refusals: Vec<(Role, Reason)>,
}

impl<'a> Bench<'a> {
    fn new(charger: Config, car: Config) -> Self {
        Self {
            car: CarLayer::new(car, [1; 32]),
            charger: ChargerLayer::new(charger, [2; 32]),
            now: Instant::ZERO,
            tap: Box::new(Some),
            reassembler: Reassembler::new(),
            wire: Vec::new(),
            refusals: Vec::new(),
        }
    }

    fn with_policy(policy: Policy) -> Self {
        let mut pki = TestPki::new(1);
        Self::new(pki.charger(policy), pki.car(policy))
    }

    fn tapped(self, tap: impl FnMut(Frame) -> Option<Frame> + 'a) -> Self {
        Self { tap: Box::new(tap), ..self }
    }

    fn layer(&mut self, role: Role) -> &mut dyn Layer {
        match role {
            Role::Car => &mut self.car,
            Role::Charger => &mut self.charger,
        }
    }

    /// Plays a whole run, and returns how many of its steps arrived vouched for and unchanged.
    fn play(&mut self, steps: &[(Role, Message)]) -> usize {
        steps.iter().take_while(|(from, message)| self.say(*from, message.clone())).count()
    }

    fn matches(&mut self) -> bool {
        self.play(&script(RUN)) == script(RUN).len()
    }

    /// Whether the other machine gets the message as a secure one.
    fn say(&mut self, from: Role, message: Message) -> bool {
        self.now += Duration::from_millis(20);
        let (now, frame) = (self.now, frame(from, message.clone()));
        self.layer(from).send(now, frame.encode(), crate::layer::Security::Secure);
        self.settle().into_iter().any(|arrived| match (arrived, &message) {
            (Message::SlacParmReq(request), Message::SlacParmReq(sent)) => request.run_id == sent.run_id,
            (arrived, sent) => arrived == *sent,
        })
    }

    /// Hands a frame to one side as if from the wire.
    fn inject(&mut self, to: Role, frame: &Frame) -> Received {
        let now = self.now;
        let fragments = frame.encode_fragments(0).unwrap();
        fragments.iter().map(|bytes| self.layer(to).receive(now, bytes)).last().unwrap()
    }

    /// Takes what one side wants to send, as whole messages, and delivers none of it.
    fn intercept(&mut self, from: Role) -> Vec<Message> {
        let mut reassembler = Reassembler::new();
        core::iter::from_fn(|| self.layer(from).poll_transmit())
            .filter_map(|bytes| reassembler.push(Duration::ZERO, Frame::decode(&bytes).unwrap()).unwrap())
            .map(|frame| frame.message)
            .collect()
    }

    /// What one side sends in answer to a frame.
    fn answers(&mut self, to: Role, frame: &Frame) -> Vec<Message> {
        self.inject(to, frame);
        self.intercept(to)
    }

    /// Carries frames until both sides are silent, and returns the messages that they vouched for.
    fn settle(&mut self) -> Vec<Message> {
        let mut vouched = Vec::new();
        let roles = [Role::Car, Role::Charger];
        while let Some((from, bytes)) =
            roles.iter().find_map(|&it| Some((it, self.layer(it).poll_transmit()?)))
        {
            let whole = self.reassembler.push(Duration::ZERO, Frame::decode(&bytes).unwrap()).unwrap();
            self.wire.push(bytes);
            if let Some(frame) = whole.and_then(&mut self.tap)
                && let Received::Secure(plain) = self.inject(from.other(), &frame)
            {
                vouched.push(Frame::decode(&plain).unwrap().message);
            }
        }
        for role in roles {
            while let Some(refusal) = self.layer(role).poll_refusal() {
                self.refusals.push((role, refusal.reason));
            }
        }
        vouched
    }
}

/// The whole messages of a run between these two.
fn record(charger: &Config, car: &Config, run_id: RunId) -> Vec<Frame> {
    let frames = RefCell::new(Vec::new());
    let tap = |frame: Frame| {
        frames.borrow_mut().push(frame.clone());
        Some(frame)
    };
    assert_eq!(Bench::new(charger.clone(), car.clone()).tapped(tap).play(&script(run_id)), script(RUN).len());
    frames.take()
}

fn stations() -> (Config, Config) {
    let mut pki = TestPki::new(1);
    (pki.charger(Policy::Required), pki.car(Policy::Required))
}

/// The message in which a P-256 station offers its certificates.
fn offer(station: &Config, target: MacAddr) -> PkcsCertInd {
    let own = station.identity(Suite::P256Aes256).unwrap();
    PkcsCertInd { target, suite: own.suite.code(), package: own.package.clone().into() }
}

fn frame(from: Role, message: Message) -> Frame {
    match (from, &message) {
        (Role::Charger, _) => Frame::new(CAR, CHARGER, message),
        (_, Message::AttenCharRsp(_) | Message::SlacMatchReq(_)) => Frame::new(CHARGER, CAR, message),
        _ => Frame::new(BROADCAST, CAR, message),
    }
}

/// The places of the messages in [`script`].
mod step {
    pub(super) const REQUEST: usize = 0;
    pub(super) const ANSWER: usize = 1;
    pub(super) const START: usize = 2;
    pub(super) const SOUND: usize = 3;
    pub(super) const REPORT: usize = 5;
    pub(super) const RECEIPT: usize = 6;
    pub(super) const MATCH: usize = 7;
    pub(super) const CONFIRMATION: usize = 8;
}

/// The shortest run that has every message.
fn script(run_id: RunId) -> Vec<(Role, Message)> {
    let sound = |count| MnbcSoundInd { count, run_id, ..Default::default() }.into();
    let start =
        StartAttenCharInd { num_sounds: 2, timeout: 6, response_type: 1, forwarding_station: CAR, run_id };
    let report =
        AttenCharInd { pev_mac: CAR, run_id, num_sounds: 2, groups: vec![30; 58], ..Default::default() };
    vec![
        (Role::Car, SlacParmReq { run_id, suites: None }.into()),
        (Role::Charger, SlacParmCnf::new(CAR, run_id).into()),
        (Role::Car, start.into()),
        (Role::Car, sound(1)),
        (Role::Car, sound(0)),
        (Role::Charger, report.into()),
        (Role::Car, AttenCharRsp { pev_mac: CAR, run_id, ..Default::default() }.into()),
        (Role::Car, SlacMatchReq::new(CAR, CHARGER, run_id).into()),
        (Role::Charger, SlacMatchCnf::new(CAR, CHARGER, run_id, Nid([7; 7]), Nmk::new(KEY)).into()),
    ]
}

/// One message of [`script`], as its sender's machine makes it.
fn plain(run_id: RunId, step: usize) -> Frame {
    let (from, message) = script(run_id).remove(step);
    frame(from, message)
}
