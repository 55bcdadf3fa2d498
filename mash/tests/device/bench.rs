//! One device on a manual clock, and zones that talk to it.

use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

use keystore::{StorageKey, Store};
use mash::clock::Clock;
use mash::device::{Config, Control, Device, Endpoint, Error, Info, Limits};
use mash::discovery::Discovery;
use mash::pase::Prover;
use mash::pki::{Certificate, Credentials, DeviceId, PrivateKey, SigningRequest, ZoneCa, ZoneId, ZoneType};
use mash::qr::SetupCode;
use mash::tls::{self, Alpn, ChannelBinding};
use mash::wire::ids::{energy_control, feature};
use mash::wire::*;
use tempfile::TempDir;
use tokio::net::{TcpListener, TcpStream};

pub(crate) const START: u64 = 1_800_000_000;
pub(crate) const NONCE: [u8; 32] = [7; 32];
const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn store(folder: &Path) -> Result<Store, keystore::Error> {
    Store::open(folder, &StorageKey::from_secret(b"device tests"))
}

pub(crate) fn limits() -> Limits {
    let mut limits = Limits::new(11_000_000);
    limits.least_mw = 1_400_000;
    limits
}

pub(crate) fn config() -> Config {
    let mut config = Config::new(Info::new("Acme", "Wallbox", "SN-1"), Discovery::in_memory());
    config.clock = Clock::manual(START);
    let endpoint = Endpoint::new(5).with_limits(limits()).with_signals();
    config.endpoints =
        vec![endpoint.with_feature(feature::STATUS, Map::new().with(1, 2).with(3, Value::Null)); 2];
    config
}

pub(crate) async fn start(config: &Config, folder: &Path) -> Result<Device, Error> {
    until("the store is free", || !matches!(store(folder), Err(keystore::Error::Locked(_)))).await;
    Device::start(config.clone(), store(folder)?, TcpListener::bind("127.0.0.1:0").await?)
}

pub(crate) async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

pub(crate) struct Bench {
    pub(crate) device: Device,
    pub(crate) config: Config,
    pub(crate) folder: TempDir,
}

impl Bench {
    pub(crate) async fn new() -> Self {
        Self::with(|_| {}).await
    }

    pub(crate) async fn with(adjust: impl FnOnce(&mut Config)) -> Self {
        let (mut config, folder) = (config(), TempDir::new().unwrap());
        adjust(&mut config);
        Self { device: start(&config, folder.path()).await.unwrap(), config, folder }
    }

    /// As after a power cut: nothing is stored on the way down.
    pub(crate) async fn restart(self) -> Self {
        let Self { device, config, folder } = self;
        drop(device);
        Self { device: start(&config, folder.path()).await.unwrap(), config, folder }
    }

    /// As a restart, but the board boots, and its clock then says `date`.
    pub(crate) async fn reboot(mut self, date: u64) -> Self {
        self.config.clock = Clock::manual(date);
        self.restart().await
    }

    pub(crate) fn now(&self) -> u64 {
        self.config.clock.now()
    }

    pub(crate) fn pass(&self, seconds: u64) {
        self.config.clock.advance(seconds);
    }

    pub(crate) fn control(&self) -> Control {
        self.device.control(1).unwrap()
    }

    pub(crate) fn ca(&self, zone_type: ZoneType) -> ZoneCa {
        ZoneCa::generate("Zone", zone_type, 20, self.now()).unwrap()
    }

    pub(crate) async fn tcp(&self) -> TcpStream {
        TcpStream::connect(self.device.address()).await.unwrap()
    }

    pub(crate) async fn knock(&self, alpn: Alpn) -> Result<(Line, ChannelBinding), tls::Error> {
        let (stream, _, binding) = tls::connect_commissioning(self.tcp().await, &[alpn]).await?;
        Ok((Line::new(stream), binding))
    }

    /// Tries `code` with the unbound exchange, and returns the device's last word.
    pub(crate) async fn guess(&self, code: &SetupCode) -> (Line, Option<Commissioning>, Option<ZoneId>) {
        let (mut line, prover) = (self.knock(Alpn::Unbound).await.unwrap().0, Prover::unbound(code));
        let answer = line.exchange(Commissioning::PaseRequest { share: prover.share().into() }).await;
        let Some(Commissioning::PaseResponse { share, .. }) = answer else { return (line, answer, None) };
        let proof = prover.receive(&share).unwrap();
        let answer =
            line.exchange(Commissioning::PaseConfirm { confirmation: proof.confirmation().into() }).await;
        let Some(Commissioning::PaseComplete { confirmation, .. }) = &answer else { panic!("{answer:?}") };
        let alias = proof.finish(confirmation).ok().flatten();
        (line, answer, alias)
    }

    /// Proves the code and presents `ca`.
    pub(crate) async fn present(&self, ca: &Certificate) -> (Line, Option<Commissioning>, ZoneId) {
        let (mut line, answer, alias) = self.guess(&self.device.qr().code).await;
        let alias = alias.unwrap_or_else(|| panic!("{answer:?}"));
        let request = Renewal::Request { nonce: NONCE.into(), zone_ca: Some(ca.der().into()) };
        let answer = line.exchange(Commissioning::Certificate(request)).await;
        (line, answer, alias)
    }

    /// Opens the window and goes as far as the device's certificate request.
    pub(crate) async fn begin(&self, ca: &ZoneCa) -> (Line, SigningRequest, ZoneId) {
        self.device.open_window(None, None).unwrap();
        let (line, answer, alias) = self.present(ca.certificate()).await;
        let Some(Commissioning::Certificate(Renewal::Csr { csr, .. })) = answer else { panic!("{answer:?}") };
        (line, SigningRequest::from_der(&csr).unwrap(), alias)
    }

    /// Also says what the device made of the certificate.
    pub(crate) async fn try_join(&self, ca: ZoneCa) -> (Zone, InstallStatus) {
        let (mut line, request, alias) = self.begin(&ca).await;
        let id = request.device_id();
        let status = line.install(&ca.issue_device(&request, id, self.now()).unwrap()).await;
        (Zone { ca, id, alias }, status)
    }

    pub(crate) async fn join(&self, zone_type: ZoneType) -> (Zone, Line) {
        let (zone, status) = self.try_join(self.ca(zone_type)).await;
        assert_eq!(status, InstallStatus::SUCCESS);
        let line = self.connect(&zone).await;
        (zone, line)
    }

    pub(crate) async fn connect(&self, zone: &Zone) -> Line {
        let mut line = self.connect_as(&zone.controller(self.now()), zone.id).await.unwrap();
        assert!(line.is_alive().await);
        line
    }

    /// For a controller whose clock says `now`. A refusal by the device shows at the first read.
    pub(crate) async fn dial(&self, credentials: &Credentials, id: DeviceId, now: u64) -> Line {
        Line::new(tls::connect(self.tcp().await, credentials, id, now).await.unwrap().0)
    }

    pub(crate) async fn connect_as(
        &self,
        credentials: &Credentials,
        id: DeviceId,
    ) -> Result<Line, tls::Error> {
        let (stream, shown) = tls::connect(self.tcp().await, credentials, id, self.now()).await?;
        Ok(Line { shown: Some(shown), ..Line::new(stream) })
    }
}

pub(crate) struct Zone {
    pub(crate) ca: ZoneCa,
    /// The device's.
    pub(crate) id: DeviceId,
    pub(crate) alias: ZoneId,
}

impl Zone {
    pub(crate) fn controller(&self, now: u64) -> Credentials {
        let key = PrivateKey::generate();
        let certificate = self.ca.issue_controller(&key, "c0c0c0c0c0c0c0c0".parse().unwrap(), now).unwrap();
        Credentials { ca: self.ca.certificate().clone(), certificate, key }
    }

    pub(crate) fn member(&self, now: u64) -> Credentials {
        let key = PrivateKey::generate();
        let request =
            SigningRequest::from_der(&mash::pki::signing_request(&key, 1, 1, None).unwrap()).unwrap();
        let certificate = self.ca.issue_device(&request, request.device_id(), now).unwrap();
        Credentials { ca: self.ca.certificate().clone(), certificate, key }
    }

    pub(crate) fn removal(&self, spelling: Spelling) -> Operation {
        RemoveZone { zone_id: self.alias.to_string(), spelling }.operation()
    }
}

/// A connection to the device.
pub(crate) struct Line {
    pub(crate) stream: tls::Stream,
    /// The device's operational certificate.
    pub(crate) shown: Option<Certificate>,
    frames: FrameReader,
    /// Notifications that came while we waited for something else.
    reports: VecDeque<Notification>,
}

impl Line {
    fn new(stream: tls::Stream) -> Self {
        Self { stream, shown: None, frames: FrameReader::default(), reports: VecDeque::new() }
    }

    pub(crate) async fn write(&mut self, frame: &[u8]) {
        // A connection that has ended shows at the next read.
        let _ = write_frame(&mut self.stream, frame).await;
    }

    /// `None` once the device has closed.
    pub(crate) async fn read(&mut self) -> Option<Vec<u8>> {
        tokio::time::timeout(PATIENCE, self.frames.read(&mut self.stream)).await.expect("an answer").ok()
    }

    pub(crate) async fn exchange(&mut self, message: Commissioning) -> Option<Commissioning> {
        self.write(&message.encode()).await;
        Some(Commissioning::decode(&self.read().await?).unwrap())
    }

    pub(crate) async fn install(&mut self, certificate: &Certificate) -> InstallStatus {
        let install = Renewal::Install { certificate: certificate.der().into(), sequence: 2 };
        match self.exchange(Commissioning::Certificate(install)).await {
            Some(Commissioning::Certificate(Renewal::Ack { status, .. })) => status,
            other => panic!("{other:?}"),
        }
    }

    /// The next message that is no notification.
    pub(crate) async fn next(&mut self) -> Option<Message> {
        loop {
            match Message::decode(&self.read().await?).unwrap() {
                Message::Notification(report) => self.reports.push_back(report),
                other => return Some(other),
            }
        }
    }

    pub(crate) async fn say(&mut self, message: Message) -> Option<Message> {
        self.write(&message.encode()).await;
        self.next().await
    }

    pub(crate) async fn is_alive(&mut self) -> bool {
        self.say(Message::Control(mash::wire::Control::Ping(9))).await
            == Some(Message::Control(mash::wire::Control::Pong(9)))
    }

    pub(crate) async fn ask(
        &mut self,
        endpoint: u8,
        feature: u8,
        operation: Operation,
    ) -> Result<Map, Status> {
        match self.say(Message::Request(Request { id: 40, endpoint, feature, operation })).await {
            Some(Message::Response(Response { id: 40, status: Status::SUCCESS, payload })) => Ok(payload),
            Some(Message::Response(Response { id: 40, status, .. })) => Err(status),
            other => panic!("{other:?}"),
        }
    }

    /// A command of EnergyControl on endpoint 1.
    pub(crate) async fn command(&mut self, command: u8, parameters: Map) -> Result<Map, Status> {
        self.ask(1, feature::ENERGY_CONTROL, Operation::Invoke { command, parameters }).await
    }

    pub(crate) async fn limit(&mut self, milliwatts: i64) -> Result<Map, Status> {
        self.command(energy_control::SET_LIMIT, limit(milliwatts, 3)).await
    }

    pub(crate) async fn energy(&mut self, attribute: u16) -> Value {
        let values = self.ask(1, feature::ENERGY_CONTROL, Operation::Read(vec![attribute])).await;
        values.unwrap().remove(attribute).unwrap()
    }

    pub(crate) async fn subscribe(
        &mut self,
        feature: u8,
        min_interval_ms: u32,
        max_interval_ms: u32,
    ) -> Result<Map, Status> {
        self.ask(
            1,
            feature,
            Operation::Subscribe { attributes: Vec::new(), min_interval_ms, max_interval_ms },
        )
        .await
    }

    pub(crate) async fn report(&mut self) -> Map {
        match self.reports.pop_front() {
            Some(report) => report.values,
            None => match Message::decode(&self.read().await.unwrap()).unwrap() {
                Message::Notification(report) => report.values,
                other => panic!("{other:?}"),
            },
        }
    }

    pub(crate) async fn request_renewal(&mut self, spelling: Spelling) -> SigningRequest {
        match self
            .say(Message::Renewal(Renewal::Request { nonce: NONCE.into(), zone_ca: None }, spelling))
            .await
        {
            Some(Message::Renewal(Renewal::Csr { csr, nonce_hash }, answered)) => {
                assert_eq!((answered, nonce_hash), (spelling, Some(mash::pki::nonce_hash(&NONCE).into())));
                SigningRequest::from_der(&csr).unwrap()
            }
            other => panic!("{other:?}"),
        }
    }
}

pub(crate) fn limit(milliwatts: i64, cause: u8) -> Map {
    Map::new().with("consumptionLimit", milliwatts).with("cause", cause)
}
