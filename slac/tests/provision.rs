//! Two stations, frame by frame: the standard's examples, and what a bad frame does.

#![allow(clippy::unwrap_used)]

use std::collections::VecDeque;
use std::convert::Infallible;
use std::iter::from_fn;
use std::sync::{Arc, Mutex};

use mme::{
    AvlnStatus, Dak, EncryptedPayloadInd, Frame, HashKey, Key, MacAddr, Message, MmType, Nmk, SecurityLevel,
    SetKeyReq, Tek,
};
use rand_chacha::ChaCha8Rng;
use rand_core::{Rng, SeedableRng};
use slac::provision::{Command, Config, Event, Membership, NetworkKey, Reason, Station};
use slac::{Instant, KeyResult};

const GIVER: MacAddr = MacAddr(0x00, 0x46, 0x47, 0x48, 0x49, 0x50);
const TAKER: MacAddr = MacAddr(0x00, 0x31, 0x32, 0x33, 0x34, 0x35);
const NOW: Instant = Instant::from_millis(2000);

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

struct Device {
    station: Station,
    script: Arc<Mutex<VecDeque<u8>>>,
}

impl Device {
    fn new(mac: MacAddr, key: Option<NetworkKey>, membership: Membership) -> Self {
        let mut config = Config::default();
        (config.key, config.membership, config.dak) = (key, membership, Some(dak()));
        (config.cco_capability, config.proxy_capable) = (2, true);
        let script = Arc::default();
        let rng = Script(Arc::clone(&script), ChaCha8Rng::seed_from_u64(mac.5.into()));
        Self { station: Station::new(config, mac, rng, Instant::ZERO), script }
    }

    fn will_draw(&mut self, bytes: &str) -> &mut Self {
        self.script.lock().unwrap().extend(hex::decode(bytes.replace(' ', "")).unwrap());
        self
    }

    /// The latest frame of a key exchange.
    fn sent(&mut self) -> Vec<u8> {
        let types = [MmType::ENCRYPTED_PAYLOAD_IND, MmType::GET_KEY_REQ, MmType::GET_KEY_CNF];
        let frames = from_fn(|| self.station.poll_transmit());
        frames.filter(|frame| types.contains(&mme::Header::parse(frame).unwrap().mmtype)).last().unwrap()
    }

    fn answer(&mut self, frame: &[u8]) -> Vec<u8> {
        self.station.handle_frame(frame, NOW);
        self.sent()
    }

    fn reasons(&mut self) -> Vec<Reason> {
        let reason = |event| match event {
            Event::Refused { reason, .. } | Event::Failed { reason, .. } => Some(reason),
            _ => None,
        };
        from_fn(|| self.station.poll_event()).filter_map(reason).collect()
    }

    #[track_caller]
    fn refuses(&mut self, frame: &[u8], reason: Reason) {
        let key = self.station.key().clone();
        self.station.handle_frame(frame, NOW);
        assert_eq!((self.reasons(), self.station.key()), (vec![reason], &key));
    }

    fn has_added(&mut self, last: &[u8]) -> bool {
        self.station.handle_frame(last, NOW);
        from_fn(|| self.station.poll_event()).any(|event| matches!(event, Event::Added { peer: TAKER, .. }))
    }
}

fn dak() -> Dak {
    Dak::from_password("DAK_Password")
}

fn hash_key(byte: fn(u8) -> u8) -> String {
    hex::encode((0..384).map(|index| byte(index as u8)).collect::<Vec<_>>())
}

fn by_dak(giver_draws: &str) -> (Device, Device, Vec<u8>) {
    let mut giver = Device::new(GIVER, Some(NetworkKey::from_password("HomePlugAV0123")), Membership::Member);
    let command = Command::AddDevice { dak: dak(), mac: Some(TAKER) };
    giver.will_draw(giver_draws).station.handle_command(command, NOW).unwrap();
    let first = giver.sent();
    (giver, Device::new(TAKER, None, Membership::Alone), first)
}

fn by_uke() -> (Device, Device, Vec<u8>) {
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

fn table_tek() -> Key {
    let hash_key = |byte: fn(u8) -> u8| HashKey::new(std::array::from_fn(|index| byte(index as u8)));
    Tek::from_hash_keys(&hash_key(|byte| byte), &hash_key(|byte| !byte)).into()
}

fn payload(frame: &[u8]) -> EncryptedPayloadInd {
    let Message::EncryptedPayloadInd(payload) = Frame::decode(frame).unwrap().message else { panic!() };
    payload
}

#[track_caller]
fn assert_table(frame: &[u8], table: &str) {
    assert_eq!(hex::encode_upper(frame), table.replace(' ', ""));
}

#[track_caller]
fn assert_inside(frame: &[u8], key: impl Into<Key>, table: &str) {
    assert_table(&payload(frame).open(&key.into()).unwrap().encode_unpadded(), table);
}

/// Message 3 with a change, made by someone who holds its key.
fn resealed(frame: &[u8], key: &Key, change: impl FnOnce(&mut SetKeyReq)) -> Vec<u8> {
    let outer = payload(frame);
    let mut inner = outer.open(key).unwrap();
    let Message::SetKeyReq(request) = &mut inner.message else { panic!() };
    change(request);
    let rng = &mut ChaCha8Rng::seed_from_u64(0);
    Frame::new(
        TAKER,
        GIVER,
        EncryptedPayloadInd::seal(&inner, key, outer.peks, AvlnStatus(8), outer.step, rng),
    )
    .encode()
}

#[test]
fn provisioning_by_dak_produces_tables_13_5_and_13_6() {
    let (mut giver, mut taker, first) = by_dak("2D37 00112233");
    let second = taker.will_draw("44332211").answer(&first);
    let third =
        giver.will_draw("05 2468ACE035 ACBCD2114DAE1577C6 FEDCBA9876543210FEDCBA9876543210").answer(&second);
    assert_inside(
        &third,
        dak(),
        "003132333435 004647484950 88E1 01 0860 0000 01 00112233 44332211 02 2D37 03 02 026BCBA5354E18 01 \
         B59319D7E8157BA001B018669CCEE30D",
    );
    assert_table(
        &third,
        "003132333435 004647484950 88E1 01 0660 0000 00 05 02 2D37 03 FEDCBA9876543210FEDCBA9876543210 3900 \
         A9A887CA49530931BB7360AD22B28461 9EAFB1078A318564A90BD1D3E629B7BD 008A626840B13DBDDC3E26E512331F9E \
         67CC44187681F653D0DBE18FBB0ED9DF 095CC6B89F21657B203ED6593635663C",
    );
    assert!(giver.has_added(&taker.answer(&third)));
    assert_eq!(taker.station.key(), giver.station.key());
}

#[test]
fn provisioning_by_uke_produces_tables_13_7_to_13_12() {
    let (mut giver, mut taker, first) = by_uke();
    let head = "003132333435 004647484950 88E1 01 0C60 0000 00 04 3F5B4FDC4D3D05 FFEEDDCC 03 AB34 01";
    assert_table(&first, &(head.to_owned() + &hash_key(|byte| byte).to_uppercase()));

    let second = taker.answer(&first);
    let head =
        "004647484950 003132333435 88E1 01 0D60 0000 00 04 33221100 FFEEDDCC 3F5B4FDC4D3D05 03 03 AB34 02";
    assert_table(&second, &(head.to_owned() + &hash_key(|byte| !byte).to_uppercase()));

    let third =
        giver.will_draw("05 123456789A DBF4C91A3CDA2F169B FEDCBA9876543210FEDCBA9876543210").answer(&second);
    assert_inside(
        &third,
        table_tek(),
        "003132333435 004647484950 88E1 01 0860 0000 01 FFEEDDCC 33221100 03 AB34 03 02 3F5B4FDC4D3D05 01 \
         0088119922AA33BB44CC55DD66EE77FF",
    );
    assert_table(
        &third,
        "003132333435 004647484950 88E1 01 0660 0000 03 08 03 AB34 03 FEDCBA9876543210FEDCBA9876543210 3900 \
         5332516FB8DCAEBD2D7BA1163409CFB1 14D35C9FE209269E1CDF9C44DBB161CA 33A55A70120B47B0A0402C692B99E8C7 \
         B0499D1A2A475A480C6F9B0CE8FC70F5 C039A9DB5A5783FE8A1AF324FFFDCCE3",
    );

    let last = taker.will_draw("05 3456789012 34 00112233445566778899AABBCCDDEEFF").answer(&third);
    let nmk = giver.station.key().nmk().clone();
    assert_inside(
        &last,
        nmk,
        "004647484950 003132333435 88E1 01 0960 0000 00 33221100 FFEEDDCC 03 AB34 FF 02",
    );
    assert_table(
        &last,
        "004647484950 003132333435 88E1 01 0660 0000 01 05 03 AB34 FF 00112233445566778899AABBCCDDEEFF 2100 \
         8648E0A97FC3CE46283CE6D43F9C44E3 8DD55CC469216EACB8D873D7EC1A3369 D38CFEC56088072550D6684B0A1C001A",
    );
    assert!(giver.has_added(&last));
    assert_eq!(taker.station.key(), giver.station.key());
}

#[test]
fn a_bad_message_gives_its_reason_and_the_good_one_still_works() {
    for ((mut giver, mut taker, first), key) in [(by_dak(""), dak().into()), (by_uke(), table_tek())] {
        let third = giver.answer(&taker.answer(&first));
        let flipped = |offset: usize| {
            let mut frame = third.clone();
            frame[offset] ^= 1;
            frame
        };
        taker.refuses(&flipped(43), Reason::BadCrc);
        taker.refuses(&flipped(19), Reason::WrongKey);
        taker.refuses(&flipped(22), Reason::OutOfOrder);
        taker.refuses(&flipped(11), Reason::OutOfOrder);
        taker.refuses(&third[..80], Reason::Malformed);
        taker.refuses(&resealed(&third, &key, |it| it.your_nonce[0] ^= 1), Reason::WrongNonce);
        taker.refuses(&resealed(&third, &key, |it| it.step.pmn = 4), Reason::Altered);
        taker.refuses(&resealed(&third, &key, |it| it.nid.0[6] |= 0x30), Reason::Malformed);
        taker.refuses(&payload(&third).open(&key).unwrap().encode(), Reason::Malformed);
        assert!(giver.has_added(&taker.answer(&third)));
    }
}

#[test]
fn no_change_of_one_byte_makes_a_station_take_another_key() {
    let (mut giver, _, first) = by_dak("");
    let third = giver.answer(&by_dak("").1.answer(&first));
    for offset in 0..third.len() {
        let mut taker = Device::new(TAKER, None, Membership::Alone);
        let (old, mut changed) = (taker.station.key().clone(), third.clone());
        changed[offset] ^= 0x04;
        taker.answer(&first);
        taker.station.handle_frame(&changed, NOW);
        assert!([&old, giver.station.key()].contains(&taker.station.key()), "byte {offset}");
    }
}

#[test]
fn a_recorded_exchange_cannot_bring_an_old_key_back() {
    let (mut giver, mut taker, first) = by_dak("");
    let second = taker.answer(&first);
    let third = giver.answer(&second);
    let last = taker.answer(&third);
    assert_eq!(taker.answer(&third), last, "a repeat is confirmed again");
    assert!(giver.has_added(&last));
    giver.refuses(&last, Reason::OutOfOrder);
    giver.refuses(&second, Reason::OutOfOrder);
    taker.refuses(&first, Reason::OutOfOrder);

    taker.station.handle_command(Command::Reset, NOW).unwrap();
    taker.refuses(&third, Reason::OutOfOrder);
    assert_ne!(taker.answer(&first), second);
    taker.refuses(&third, Reason::WrongNonce);
}

#[test]
fn an_answer_from_another_exchange_gets_no_key() {
    let (_, mut taker, first) = by_dak(&format!("0101 AAAAAAAA {}", "00".repeat(16)));
    let (mut giver, ..) = by_dak(&format!("0101 BBBBBBBB {}", "00".repeat(16)));
    giver.refuses(&taker.answer(&first), Reason::WrongNonce);
    assert_eq!(giver.station.poll_transmit(), None);
}

#[test]
fn an_unconfirmed_key_is_reported_and_the_taker_forgets_the_exchange() {
    let (mut giver, mut taker, first) = by_dak("");
    let third = giver.answer(&taker.answer(&first));
    while let Some(due) = giver.station.poll_timeout() {
        giver.station.handle_timeout(due);
    }
    assert_eq!(from_fn(|| giver.station.poll_transmit()).filter(|frame| *frame == third).count(), 19);
    assert_eq!(giver.reasons(), [Reason::Unconfirmed]);
    taker.station.handle_frame(&third, Instant::from_millis(10_000));
    assert_eq!(taker.reasons(), [Reason::OutOfOrder]);
}

#[test]
fn a_secure_key_is_not_taken_by_button_and_no_key_without_it() {
    let (mut giver, mut taker, first) = by_uke();
    Device::new(TAKER, None, Membership::Alone).refuses(&first, Reason::NotJoining);
    let mut announced_secure = first.clone();
    announced_secure[27] |= 0x10;
    taker.refuses(&announced_secure, Reason::SecureLevel);
    let third = giver.answer(&taker.answer(&first));
    taker.refuses(&resealed(&third, &table_tek(), |it| it.nid.0[6] |= 0x10), Reason::SecureLevel);
}

#[test]
fn the_modem_is_asked_until_it_gives_the_result_that_means_success() {
    let key = NetworkKey::new(Nmk::new([7; 16]), SecurityLevel::Secure);
    let mut host = Device::new(GIVER, Some(key.clone()), Membership::Member).station;
    host.handle_command(Command::LoadModem(KeyResult::One), NOW).unwrap();
    for result in [0, 1] {
        let frame = Frame::decode(&host.poll_transmit().unwrap()).unwrap();
        let Message::SetKeyReq(request) = frame.message else { panic!() };
        assert_eq!(
            (frame.destination, request.nmk().as_ref(), request.nid),
            (mme::LOCAL_MODEM, Some(key.nmk()), key.nid())
        );
        let SetKeyReq { my_nonce: your_nonce, step, .. } = request;
        let answer = mme::SetKeyCnf { result, my_nonce: [9; 4], your_nonce, step, cco_capability: 0 };
        host.handle_frame(&Frame::new(GIVER, TAKER, answer).encode(), NOW);
        assert_eq!(from_fn(|| host.poll_event()).any(|event| event == Event::ModemLoaded), result == 1);
        host.handle_timeout(Instant::from_millis(2200));
    }
    assert_eq!(host.poll_timeout(), None);
}

/// A station behind a Qualcomm modem, whose firmware the test plays.
mod through_qualcomm {
    use std::time::Duration;

    use mme::{
        Dak, Frame, GetKeyCnf, KeyMaterial, MacAddr, Message, Nmk, Peks, QcaNetwork, QcaNwInfoCnf,
        QcaPushButtonCnf, QcaSetKeyCnf, QcaStation, SecurityLevel,
    };
    use rand_chacha::ChaCha20Rng;
    use slac::Instant;
    use slac::provision::{Command, Config, Event, NetworkKey, Reason, Route, Station};
    use slac::rand_core::SeedableRng;

    const HOST: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);
    const MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 2);
    const PEER: MacAddr = MacAddr(2, 0, 0, 0, 0, 3);

    fn station() -> Station {
        let mut config = Config::default();
        config.route = Route::Qualcomm;
        Station::new(config, HOST, ChaCha20Rng::seed_from_u64(1), Instant::ZERO)
    }

    fn say(station: &mut Station, message: impl Into<Message>) {
        station.handle_frame(&Frame::new(HOST, MODEM, message).encode(), Instant::ZERO);
    }

    fn sent(station: &mut Station) -> Vec<Message> {
        std::iter::from_fn(|| station.poll_transmit())
            .map(|it| Frame::decode(&it).expect("a frame").message)
            .collect()
    }

    fn failures(station: &mut Station) -> Vec<Reason> {
        let reason = |event| if let Event::Failed { reason, .. } = event { Some(reason) } else { None };
        std::iter::from_fn(|| station.poll_event()).filter_map(reason).collect()
    }

    #[test]
    fn devices_get_the_key_one_at_a_time_and_each_failure_has_its_reason() {
        let mut station = station();
        for _ in 0..3 {
            let command = Command::AddDevice { dak: Dak::new([1; 16]), mac: Some(PEER) };
            station.handle_command(command, Instant::ZERO).unwrap();
        }
        for status in [QcaSetKeyCnf::REMOTE_DECRYPTION_FAILED, QcaSetKeyCnf::REMOTE_FAILURE] {
            assert!(matches!(sent(&mut station)[..], [Message::QcaSetKeyReq(_)]));
            say(&mut station, QcaSetKeyCnf { status });
        }
        while let Some(due) = station.poll_timeout() {
            station.handle_timeout(due);
        }
        assert_eq!(failures(&mut station), [Reason::Rejected, Reason::NoAnswer, Reason::ModemFailed]);
    }

    #[test]
    fn after_a_join_the_key_is_read_from_the_modem() {
        let key = NetworkKey::new(Nmk::new([9; 16]), SecurityLevel::SimpleConnect);
        let mut station = station();
        station.handle_command(Command::Join, Instant::ZERO).unwrap();
        say(&mut station, QcaNwInfoCnf::default());
        say(&mut station, QcaPushButtonCnf::default());
        let stations = vec![QcaStation { mac: PEER, ..Default::default() }];
        let networks = vec![QcaNetwork { nid: key.nid(), stations, ..Default::default() }];
        say(&mut station, QcaNwInfoCnf { networks });
        let Some(Message::GetKeyReq(request)) = sent(&mut station).pop() else { panic!("no request") };
        let answer = GetKeyCnf {
            result: 0,
            key_type: request.key_type,
            my_nonce: [0; 4],
            your_nonce: request.my_nonce,
            nid: request.nid,
            eks: Peks::NMK,
            step: request.step,
            key: KeyMaterial::Aes(key.nmk().clone().into()),
        };
        say(&mut station, answer);
        assert_eq!((station.key(), station.status().connecting), (&key, false));
    }

    #[test]
    fn a_confirmed_press_alone_is_no_success() {
        let mut station = station();
        station.handle_command(Command::Add { chain: false }, Instant::ZERO).unwrap();
        say(&mut station, QcaNwInfoCnf::default());
        say(&mut station, QcaPushButtonCnf::default());
        station.handle_timeout(Instant::ZERO + Duration::from_secs(60));
        assert_eq!(failures(&mut station), [Reason::NoPartner]);
    }
}
