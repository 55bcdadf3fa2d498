//! A station whose random numbers a test can choose, and the first message of each protocol.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::iter::from_fn;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mme::{
    AvlnStatus, Dak, EncryptedPayloadInd, Frame, HashKey, Key, MacAddr, Message, MmType, Peks, ProtocolStep,
    SecurityLevel, Tek,
};
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};
use slac::Instant;
use slac::provision::{Answer, Command, Config, Event, Membership, NetworkKey, Reason, Station};

pub(crate) const GIVER: MacAddr = MacAddr(0x00, 0x46, 0x47, 0x48, 0x49, 0x50);
pub(crate) const TAKER: MacAddr = MacAddr(0x00, 0x31, 0x32, 0x33, 0x34, 0x35);
pub(crate) const STRANGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 9);
pub(crate) const NOW: Instant = Instant::from_millis(2000);

/// Gives out the bytes that a test has queued, and seeded ones when there are none.
struct Script(Arc<Mutex<VecDeque<u8>>>, ChaCha8Rng);

impl rand_core::TryRng for Script {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.1.next_u32())
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.1.next_u64())
    }

    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), Infallible> {
        out.fill_with(|| self.0.lock().unwrap().pop_front().unwrap_or(self.1.next_u32() as u8));
        Ok(())
    }
}

impl rand_core::TryCryptoRng for Script {}

pub(crate) struct Device {
    pub(crate) station: Station,
    mac: MacAddr,
    now: Instant,
    script: Arc<Mutex<VecDeque<u8>>>,
}

impl Device {
    pub(crate) fn new(mac: MacAddr, key: Option<NetworkKey>, membership: Membership) -> Self {
        Self::with(mac, |config| {
            (config.key, config.membership, config.dak) = (key, membership, Some(dak()));
            (config.cco_capability, config.proxy_capable) = (2, true);
        })
    }

    pub(crate) fn with(mac: MacAddr, change: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        change(&mut config);
        let script = Arc::default();
        let rng = Script(Arc::clone(&script), ChaCha8Rng::seed_from_u64(mac.5.into()));
        Self { station: Station::new(config, mac, rng, Instant::ZERO), mac, now: NOW, script }
    }

    pub(crate) fn command(&mut self, command: Command) -> Result<(), Reason> {
        self.station.handle_command(command, self.now)
    }

    pub(crate) fn receive(&mut self, frame: &[u8]) {
        self.station.handle_frame(frame, self.now);
    }

    pub(crate) fn hear(&mut self, from: MacAddr, message: impl Into<Message>) {
        self.receive(&Frame::new(self.mac, from, message).encode());
    }

    pub(crate) fn serve(&mut self, answer: Answer) {
        self.station.handle_answer(answer, self.now);
    }

    /// Lets time pass, and wakes the station only when it asks for that.
    pub(crate) fn wait(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        while let Some(due) = self.station.poll_timeout().filter(|due| *due <= end) {
            self.now = self.now.max(due);
            self.station.handle_timeout(self.now);
        }
        self.now = end;
    }

    /// What it has sent, apart from its announcements and calls.
    pub(crate) fn messages(&mut self) -> Vec<Message> {
        from_fn(|| self.station.poll_transmit())
            .map(|frame| Frame::decode(&frame).unwrap().message)
            .filter(|message| !matches!(message, Message::UnassociatedStaInd(_) | Message::ScJoinReq(_)))
            .collect()
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        from_fn(|| self.station.poll_event()).filter(|event| !matches!(event, Event::Status(_))).collect()
    }

    pub(crate) fn will_draw(&mut self, bytes: &str) -> &mut Self {
        self.script.lock().unwrap().extend(hex::decode(bytes.replace(' ', "")).unwrap());
        self
    }

    /// The latest frame of a key exchange.
    pub(crate) fn sent(&mut self) -> Vec<u8> {
        let types = [MmType::ENCRYPTED_PAYLOAD_IND, MmType::GET_KEY_REQ, MmType::GET_KEY_CNF];
        let frames = from_fn(|| self.station.poll_transmit());
        frames.filter(|frame| types.contains(&mme::Header::parse(frame).unwrap().mmtype)).last().unwrap()
    }

    pub(crate) fn answer(&mut self, frame: &[u8]) -> Vec<u8> {
        self.receive(frame);
        self.sent()
    }

    pub(crate) fn reasons(&mut self) -> Vec<Reason> {
        let reason = |event| match event {
            Event::Refused { reason, .. } | Event::Failed { reason, .. } => Some(reason),
            _ => None,
        };
        from_fn(|| self.station.poll_event()).filter_map(reason).collect()
    }

    #[track_caller]
    pub(crate) fn refuses(&mut self, frame: &[u8], reason: Reason) {
        let key = self.station.key().clone();
        self.receive(frame);
        assert_eq!((self.reasons(), self.station.key()), (vec![reason], &key));
    }

    pub(crate) fn has_added(&mut self, last: &[u8]) -> bool {
        self.receive(last);
        from_fn(|| self.station.poll_event()).any(|event| matches!(event, Event::Added { peer: TAKER, .. }))
    }
}

pub(crate) fn dak() -> Dak {
    Dak::from_password("DAK_Password")
}

pub(crate) fn hash_key(byte: fn(u8) -> u8) -> String {
    hex::encode((0..384).map(|index| byte(index as u8)).collect::<Vec<_>>())
}

pub(crate) fn by_dak(giver_draws: &str) -> (Device, Device, Vec<u8>) {
    let mut giver = Device::new(GIVER, Some(NetworkKey::from_password("HomePlugAV0123")), Membership::Member);
    let command = Command::AddDevice { dak: dak(), mac: Some(TAKER) };
    giver.will_draw(giver_draws).station.handle_command(command, NOW).unwrap();
    let first = giver.sent();
    (giver, Device::new(TAKER, None, Membership::Alone), first)
}

pub(crate) fn by_uke() -> (Device, Device, Vec<u8>) {
    let key =
        NetworkKey::new("0088119922AA33BB44CC55DD66EE77FF".parse().unwrap(), SecurityLevel::SimpleConnect);
    let mut giver = Device::new(GIVER, Some(key), Membership::Coordinator);
    let mut taker = Device::new(TAKER, None, Membership::Alone);
    giver.station.handle_command(Command::Add { chain: false }, Instant::ZERO).unwrap();
    taker.station.handle_command(Command::Join, Instant::ZERO).unwrap();
    from_fn(|| taker.station.poll_transmit())
        .for_each(|call| giver.station.handle_frame(&call, Instant::ZERO));
    giver.will_draw("AB34 FFEEDDCC").will_draw(&hash_key(|byte| byte)).station.handle_timeout(NOW);
    taker.will_draw("33221100").will_draw(&hash_key(|byte| !byte));
    let first = giver.sent();
    (giver, taker, first)
}

pub(crate) fn table_tek() -> Key {
    let hash_key = |byte: fn(u8) -> u8| HashKey::new(std::array::from_fn(|index| byte(index as u8)));
    Tek::from_hash_keys(&hash_key(|byte| byte), &hash_key(|byte| !byte)).into()
}

pub(crate) fn payload(frame: &[u8]) -> EncryptedPayloadInd {
    let Message::EncryptedPayloadInd(payload) = Frame::decode(frame).unwrap().message else { panic!() };
    payload
}

pub(crate) fn seal(inner: &Frame, key: &Key, peks: Peks, step: ProtocolStep) -> Vec<u8> {
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    let payload = EncryptedPayloadInd::seal(inner, key, peks, AvlnStatus::COORDINATOR, step, rng);
    Frame::new(inner.destination, inner.source, payload).encode()
}

pub(crate) fn readdressed(frame: &[u8], destination: MacAddr, source: MacAddr) -> Vec<u8> {
    Frame { destination, source, ..Frame::decode(frame).unwrap() }.encode()
}
