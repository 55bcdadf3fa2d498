//! A connector, a modem that does as it is told, and the frames of cars.

use std::time::Duration;

use mme::{
    AmpMapCnf, AttenCharInd, AttenCharRsp, AttenProfileInd, BROADCAST, Frame, LOCAL_MODEM,
    LumissilLinkStatusCnf, LumissilVersionCnf, MacAddr, Message, MmType, MnbcSoundInd, Nmk, NwStatsCnf,
    QcaLinkStatusCnf, QcaNetwork, QcaNwInfoCnf, QcaStation, QcaSwVerCnf, RunId, SecurityLevel, SetKeyCnf,
    SlacMatchReq, SlacParmReq, StartAttenCharInd, StationRates,
};
use rand_chacha::ChaCha20Rng;
use slac::rand_core::SeedableRng;
use slac::{Command, Config, Connector, DropCause, Event, Instant, ModemKind, Pilot, Reason, Run};

pub(crate) const CHARGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);
pub(crate) const MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 2);
pub(crate) const NEIGHBOUR: MacAddr = MacAddr(2, 0, 0, 0, 0, 3);
pub(crate) const SECOND_MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 4);
pub(crate) const CAR: Run = car(1);
pub(crate) const STRANGER: Run = car(2);
pub(crate) const FIRMWARE: &str = "MAC-QCA7000-1.2.5.3207-00-20180927-CS";

pub(crate) const fn car(number: u16) -> Run {
    let [high, low] = number.to_be_bytes();
    Run {
        pev_mac: MacAddr(2, 0xCA, 0, 0, high, low),
        run_id: RunId([0x94, 0x4D, 0xC3, 0xD0, 1, 2, high, low]),
    }
}

pub(crate) fn again(run: Run, number: u8) -> Run {
    Run { run_id: RunId([number; 8]), ..run }
}

pub(crate) fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub(crate) fn start_of(run: Run) -> StartAttenCharInd {
    let Run { pev_mac, run_id } = run;
    StartAttenCharInd { num_sounds: 10, timeout: 6, response_type: 1, forwarding_station: pev_mac, run_id }
}

pub(crate) fn match_request(run: Run) -> SlacMatchReq {
    SlacMatchReq::new(run.pev_mac, CHARGER, run.run_id)
}

#[derive(Default)]
pub(crate) struct Modem {
    /// None answers nothing but keys.
    pub(crate) kind: Option<ModemKind>,
    pub(crate) key: Option<Nmk>,
    pub(crate) map: Vec<u8>,
    pub(crate) stations: Vec<MacAddr>,
    pub(crate) is_silent: bool,
    pub(crate) is_in_bootloader: bool,
    pub(crate) keys_to_miss: u32,
    pub(crate) keys_to_refuse: u32,
    pub(crate) hides_network: bool,
    pub(crate) lists_stations: bool,
    pub(crate) resets: u32,
    /// In its parameters. With none, it does not let them be read.
    pub(crate) slac_mode: Option<u8>,
    pub(crate) ignores_maps: bool,
}

impl Modem {
    fn answer(&mut self, request: Message) -> Option<Message> {
        let (qualcomm, lumissil) = (Some(ModemKind::Qualcomm), Some(ModemKind::Lumissil));
        let link = u8::from(!self.stations.is_empty());
        let version = if self.is_in_bootloader { "BootLoader" } else { FIRMWARE }.into();
        Some(match request {
            _ if self.is_silent => return None,
            Message::QcaResetReq | Message::LumissilResetReq(_) => {
                *self = Self { kind: self.kind, resets: self.resets + 1, ..Self::default() };
                return None;
            }
            Message::QcaSwVerReq if self.kind == qualcomm => {
                QcaSwVerCnf { version, ..Default::default() }.into()
            }
            _ if self.is_in_bootloader => return None,
            Message::SetKeyReq(_) if use_up(&mut self.keys_to_miss) => return None,
            Message::SetKeyReq(request) => {
                let is_taken = !use_up(&mut self.keys_to_refuse);
                if is_taken && self.key != request.nmk() {
                    (self.key, self.stations) = (request.nmk(), Vec::new());
                }
                key_answer(u8::from(is_taken != (self.kind == lumissil)))
            }
            Message::NwStatsReq if self.lists_stations => {
                let rates = |&mac| StationRates { mac, ..Default::default() };
                NwStatsCnf { stations: self.stations.iter().map(rates).collect() }.into()
            }
            Message::QcaModuleReadReq(request) => {
                mme::QcaModuleReadCnf::new(&request, &vec![self.slac_mode?; request.len.into()]).into()
            }
            Message::AmpMapReq(request) if self.kind.is_some() && !self.ignores_maps => {
                self.map = request.amplitudes;
                AmpMapCnf { result: 0 }.into()
            }
            Message::QcaLinkStatusReq if self.kind == qualcomm => QcaLinkStatusCnf { status: 0, link }.into(),
            Message::QcaNwInfoReq if self.kind == qualcomm && !self.hides_network => {
                let stations = self.stations.iter().map(|&mac| QcaStation { mac, ..Default::default() });
                let network = self.key.as_ref().map(|key| QcaNetwork {
                    nid: key.nid(SecurityLevel::SimpleConnect),
                    stations: stations.collect(),
                    ..Default::default()
                });
                QcaNwInfoCnf { networks: network.into_iter().collect() }.into()
            }
            // It knows only EVerest's form.
            Message::LumissilVersionReq(it) if self.kind == lumissil && it.header.version == 0 => {
                LumissilVersionCnf { major: 4, ..Default::default() }.into()
            }
            Message::LumissilLinkStatusReq(it) if self.kind == lumissil && it.header.version == 0 => {
                LumissilLinkStatusCnf { link, ..Default::default() }.into()
            }
            _ => return None,
        })
    }
}

pub(crate) fn key_answer(result: u8) -> Message {
    let step = mme::ProtocolStep::HOST;
    SetKeyCnf { result, my_nonce: [7; 4], your_nonce: [0; 4], step, cco_capability: 0 }.into()
}

fn is_for_a_modem(frame: &Frame) -> bool {
    [LOCAL_MODEM, mme::VERTEXCOM_MODEM, MODEM, SECOND_MODEM].contains(&frame.destination)
}

fn use_up(count: &mut u32) -> bool {
    count.checked_sub(1).map(|left| *count = left).is_some()
}

/// Sees the first modem and every frame that is sent, and may answer from any address.
pub(crate) type Script = Box<dyn Fn(&Modem, &Frame) -> Option<(MacAddr, Message)>>;

pub(crate) struct Bench {
    pub(crate) connector: Connector,
    pub(crate) modem: Modem,
    /// It answers before the first.
    pub(crate) second_modem: Option<Modem>,
    /// It answers before both.
    pub(crate) script: Option<Script>,
    pub(crate) now: Instant,
    pub(crate) sent: Vec<(Instant, Frame)>,
    pub(crate) events: Vec<Event>,
    pub(crate) wake_ups: u32,
}

impl Bench {
    /// A connector that has not taken its first step, with a QCA7000.
    pub(crate) fn cold(configure: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        configure(&mut config);
        let connector = Connector::new(config, CHARGER, ChaCha20Rng::seed_from_u64(1), Instant::ZERO);
        Self {
            connector: connector.expect("valid settings"),
            modem: Modem { kind: Some(ModemKind::Qualcomm), ..Modem::default() },
            second_modem: None,
            script: None,
            now: Instant::ZERO,
            sent: Vec::new(),
            events: Vec::new(),
            wake_ups: 0,
        }
    }

    pub(crate) fn plugged_with(configure: impl FnOnce(&mut Config)) -> Self {
        Self::cold(configure).plug_in()
    }

    pub(crate) fn plugged() -> Self {
        Self::plugged_with(|_| {})
    }

    pub(crate) fn linked() -> Self {
        let mut bench = Self::plugged();
        bench.link(CAR);
        bench.forget();
        bench
    }

    /// Starts, and plugs a car in a second later. The record begins after that.
    pub(crate) fn plug_in(mut self) -> Self {
        self.wait(1000);
        self.pilot(Pilot::B);
        self.forget();
        self
    }

    pub(crate) fn forget(&mut self) {
        self.sent.clear();
        self.events.clear();
    }

    pub(crate) fn wait(&mut self, span_ms: u64) {
        let until = self.now + millis(span_ms);
        while let Some(deadline) = self.connector.poll_timeout().filter(|&deadline| deadline <= until) {
            self.now = self.now.max(deadline);
            self.wake_ups += 1;
            self.connector.handle_timeout(self.now);
            self.drain();
        }
        self.now = until;
    }

    pub(crate) fn command(&mut self, command: Command) {
        self.connector.handle_command(command, self.now).expect("an acceptable command");
        self.drain();
    }

    pub(crate) fn pilot(&mut self, pilot: Pilot) {
        self.command(Command::Pilot(pilot));
    }

    pub(crate) fn hold_pilot(&mut self, pilot: Pilot, span_ms: u64) {
        self.pilot(pilot);
        self.wait(span_ms);
        self.pilot(Pilot::B);
    }

    pub(crate) fn receive_bytes(&mut self, bytes: &[u8]) {
        self.connector.handle_frame(bytes, self.now);
        self.drain();
    }

    pub(crate) fn receive(&mut self, destination: MacAddr, source: MacAddr, message: impl Into<Message>) {
        self.receive_bytes(&Frame::new(destination, source, message).encode());
    }

    pub(crate) fn request(&mut self, run: Run) {
        self.receive(BROADCAST, run.pev_mac, SlacParmReq { run_id: run.run_id, suites: None });
    }

    pub(crate) fn start(&mut self, run: Run) {
        self.receive(BROADCAST, run.pev_mac, start_of(run));
    }

    pub(crate) fn announce(&mut self, run: Run) {
        self.request(run);
        self.start(run);
    }

    pub(crate) fn bare_sound(&mut self, run: Run, count: u8) {
        self.receive(
            BROADCAST,
            run.pev_mac,
            MnbcSoundInd { count, run_id: run.run_id, ..Default::default() },
        );
    }

    pub(crate) fn profile(&mut self, run: Run, db: u8) {
        self.receive(BROADCAST, MODEM, AttenProfileInd { pev_mac: run.pev_mac, groups: vec![db; 58] });
    }

    /// Sounds 20 ms apart, each with its profile.
    pub(crate) fn sounds(&mut self, run: Run, counts: impl IntoIterator<Item = u8>, db: u8) {
        for count in counts {
            self.wait(20);
            self.bare_sound(run, count);
            self.profile(run, db);
        }
    }

    pub(crate) fn sound_all(&mut self, run: Run, db: u8) {
        self.announce(run);
        self.sounds(run, (0..10).rev(), db);
    }

    pub(crate) fn acknowledge(&mut self, Run { pev_mac, run_id }: Run) {
        self.receive(CHARGER, pev_mac, AttenCharRsp { pev_mac, run_id, ..Default::default() });
    }

    pub(crate) fn measure(&mut self, run: Run) {
        self.sound_all(run, 25);
        self.acknowledge(run);
    }

    /// Returns the key that this request is answered with at once, if any.
    pub(crate) fn ask_with(&mut self, run: Run, request: SlacMatchReq) -> Option<Nmk> {
        let before = self.keys().len();
        self.receive(CHARGER, run.pev_mac, request);
        self.keys().get(before).cloned()
    }

    pub(crate) fn ask_for_key(&mut self, run: Run) -> Option<Nmk> {
        self.ask_with(run, match_request(run))
    }

    /// A whole run, which must end with the key that the modem holds.
    #[track_caller]
    pub(crate) fn match_car(&mut self, run: Run) -> Nmk {
        self.measure(run);
        let key = self.ask_for_key(run).expect("a key");
        assert_eq!(self.modem.key.as_ref(), Some(&key));
        key
    }

    #[track_caller]
    pub(crate) fn link(&mut self, run: Run) -> Nmk {
        let key = self.match_car(run);
        self.modem.stations = vec![MacAddr(2, 0xCB, 0, 0, 0, 1)];
        self.wait(400);
        assert_eq!(self.connector.state(), slac::State::Linked);
        key
    }

    pub(crate) fn times_of(&self, mmtype: MmType) -> Vec<Instant> {
        self.sent.iter().filter(|(_, frame)| frame.message.mmtype() == mmtype).map(|(at, _)| *at).collect()
    }

    pub(crate) fn count(&self, mmtype: MmType) -> usize {
        self.times_of(mmtype).len()
    }

    /// What went to cars.
    pub(crate) fn answers(&self) -> impl Iterator<Item = &Message> {
        self.sent.iter().filter(|(_, frame)| !is_for_a_modem(frame)).map(|(_, frame)| &frame.message)
    }

    pub(crate) fn reports(&self) -> Vec<&AttenCharInd> {
        self.answers()
            .filter_map(|it| if let Message::AttenCharInd(report) = it { Some(report) } else { None })
            .collect()
    }

    /// The number of sounds and the first group of the only report.
    #[track_caller]
    pub(crate) fn measurement(&self) -> (u8, u8) {
        let [report] = self.reports()[..] else { panic!("not one report: {:?}", self.events) };
        (report.num_sounds, report.groups[0])
    }

    pub(crate) fn keys(&self) -> Vec<Nmk> {
        self.answers()
            .filter_map(|it| if let Message::SlacMatchCnf(key) = it { Some(key.nmk.clone()) } else { None })
            .collect()
    }

    /// The reasons of the events with this name.
    pub(crate) fn reasons(&self, name: &str) -> Vec<Reason> {
        self.events.iter().filter(|event| event.name() == name).filter_map(Event::reason).collect()
    }

    pub(crate) fn failures(&self) -> Vec<Reason> {
        self.reasons("failed")
    }

    pub(crate) fn seen(&self, name: &str) -> usize {
        self.events.iter().filter(|event| event.name() == name).count()
    }

    pub(crate) fn dropped(&self, cause: DropCause) -> u64 {
        self.connector.status().counters.dropped(cause)
    }

    fn drain(&mut self) {
        while let Some(bytes) = self.connector.poll_transmit() {
            let frame = Frame::decode(&bytes).expect("a frame that decodes");
            if let Some((source, answer)) = self.script.as_ref().and_then(|it| it(&self.modem, &frame)) {
                self.connector.handle_frame(&Frame::new(frame.source, source, answer).encode(), self.now);
            }
            for (modem, address) in
                [(self.second_modem.as_mut(), SECOND_MODEM), (Some(&mut self.modem), MODEM)]
            {
                if let Some(modem) = modem.filter(|_| [LOCAL_MODEM, address].contains(&frame.destination))
                    && let Some(answer) = modem.answer(frame.message.clone())
                {
                    let source = if modem.is_in_bootloader { LOCAL_MODEM } else { address };
                    self.connector.handle_frame(&Frame::new(frame.source, source, answer).encode(), self.now);
                }
            }
            self.sent.push((self.now, frame));
        }
        self.events.extend(std::iter::from_fn(|| self.connector.poll_event()));
    }
}
