//! One operational connection, shared by all who talk to that device.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until, timeout};

use super::{Error, Options};
use crate::pki::{Certificate, Credentials, Date, DeviceId};
use crate::tls;
use crate::transport::Stream;
use crate::wire::ids::{device_info, feature};
use crate::wire::{
    Control, FrameReader, MAX_FRAME, Map, Message, MessageIds, Notification, Operation, Renewal, Request,
    Response, Spelling, Status, Value, write_frame,
};

pub(super) const ANSWER_TIME: Duration = Duration::from_secs(10);
const CONNECT_TIME: Duration = Duration::from_secs(3);
/// We ping after this much silence. The third probe is a Read, since some devices never pong.
const QUIET_TIME: Duration = Duration::from_secs(30);
const PONG_TIME: Duration = Duration::from_secs(5);
const PROBES: u32 = 3;
/// A watcher that falls this far behind is ended, rather than shown a history with gaps.
const WATCH_BACKLOG: usize = 256;
/// How long a device may gather changes before it reports them.
const MIN_REPORT_INTERVAL_MS: u32 = 50;

/// A connection to a member. Clones share it, and it closes with the last one.
#[derive(Clone, Debug)]
pub struct Link {
    orders: mpsc::Sender<Order>,
    ended: watch::Receiver<Option<String>>,
    certificate: Certificate,
    address: SocketAddr,
}

/// Some attributes of one feature, to be watched.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Topic {
    /// The endpoint.
    pub endpoint: u8,
    /// The feature.
    pub feature: u8,
    /// Empty means all.
    pub attributes: Vec<u16>,
}

/// The reports on some topics: first their present values, then changes, heartbeats and events.
#[derive(Debug)]
pub struct Watch(mpsc::Receiver<Notification>);

impl Watch {
    /// The next report. `None` once the connection has ended or the watcher has fallen too far behind: watch
    /// again to catch up. Safe to cancel.
    pub async fn next(&mut self) -> Option<Notification> {
        self.0.recv().await
    }
}

#[derive(Debug)]
enum Order {
    Request(Request, Waiter),
    Renewal(Renewal, oneshot::Sender<Renewal>),
    Close,
}

#[derive(Debug)]
struct Waiter {
    answer: oneshot::Sender<Response>,
    /// For a Subscribe: where its reports go.
    reports: Option<mpsc::Sender<Notification>>,
}

impl Link {
    /// Connects to the member `device` at `address`. An [`Owner`](super::Owner) does this for its members.
    pub async fn connect(
        address: SocketAddr,
        credentials: &Credentials,
        device: DeviceId,
        now: u64,
    ) -> Result<Self, Error> {
        Self::connect_on(address, credentials, device, now.into()).await
    }

    async fn connect_on(
        address: SocketAddr,
        credentials: &Credentials,
        device: DeviceId,
        now: Date,
    ) -> Result<Self, Error> {
        let handshake = tls::connect_on(dial(address).await?, credentials, device, now);
        let (stream, certificate) = timeout(ANSWER_TIME, Box::pin(handshake)).await??;
        Ok(Self::over(Box::new(stream), certificate, address))
    }

    /// Like [`connect`](Self::connect), in an owner's surroundings.
    pub(super) async fn open(
        options: &Options,
        address: SocketAddr,
        credentials: &Credentials,
        device: DeviceId,
    ) -> Result<Self, Error> {
        let now = Date::for_issuer(options.clock.now(), &credentials.ca);
        #[cfg(feature = "simulation")]
        if let Some(cable) = options.cables.iter().find(|cable| cable.address() == address) {
            let (stream, certificate) = reach(address, cable.connect(credentials, now)).await??;
            return Ok(Self::over(stream, certificate, address));
        }
        Self::connect_on(address, credentials, device, now).await
    }

    fn over(stream: Stream, certificate: Certificate, address: SocketAddr) -> Self {
        let (orders, queue) = mpsc::channel(16);
        let (end, ended) = watch::channel(None);
        let mut session = Box::new(Session {
            stream,
            ids: MessageIds::default(),
            waiting: BTreeMap::new(),
            renewal: None,
            watchers: BTreeMap::new(),
        });
        tokio::spawn(async move {
            let mut queue = queue;
            let reason = session.run(&mut queue).await.err();
            end.send_replace(Some(reason.map_or("it was closed".into(), |error| error.to_string())));
            let _ = timeout(PONG_TIME, session.stream.shutdown()).await;
        });
        Self { orders, ended, certificate, address }
    }

    /// The certificate that the device showed when the connection was made.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Where the device is.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Reads, writes or invokes, and returns the payload of a successful answer.
    pub async fn request(&self, endpoint: u8, feature: u8, operation: Operation) -> Result<Map, Error> {
        self.ask(Request { id: u32::MAX, endpoint, feature, operation }, None).await
    }

    /// Subscribes to `topics` until the result is dropped.
    pub async fn watch(&self, topics: &[Topic]) -> Result<Watch, Error> {
        let (reports, watch) = mpsc::channel(WATCH_BACKLOG);
        for Topic { endpoint, feature, attributes } in topics.iter().cloned() {
            let operation = Operation::Subscribe {
                attributes,
                min_interval_ms: MIN_REPORT_INTERVAL_MS,
                max_interval_ms: 0,
            };
            self.ask(Request { id: u32::MAX, endpoint, feature, operation }, Some(reports.clone())).await?;
        }
        Ok(Watch(watch))
    }

    /// Whether the connection still stands.
    pub fn is_open(&self) -> bool {
        self.ended.borrow().is_none()
    }

    /// Waits for the connection to end, and says why it did.
    pub async fn ended(&self) -> Error {
        let reason =
            self.ended.clone().wait_for(Option::is_some).await.ok().and_then(|reason| reason.clone());
        Error::Disconnected(reason.unwrap_or_default())
    }

    /// Says goodbye and closes the connection, for every clone.
    pub async fn close(&self) {
        // If the order cannot be given, the connection has ended already.
        let _ = self.orders.send(Order::Close).await;
        self.ended().await;
    }

    /// Sends a step of renewal, and returns the device's next one.
    pub(super) async fn renewal(&self, step: Renewal) -> Result<Renewal, Error> {
        let (answer, answered) = oneshot::channel();
        self.order(Order::Renewal(step, answer), answered).await
    }

    async fn ask(&self, request: Request, reports: Option<mpsc::Sender<Notification>>) -> Result<Map, Error> {
        if Message::Request(request.clone()).encode().len() > MAX_FRAME {
            return Err(Error::Invalid("the request is larger than a MASH frame of 8192 bytes"));
        }
        let (answer, answered) = oneshot::channel();
        let response = self.order(Order::Request(request, Waiter { answer, reports }), answered).await?;
        match response.status {
            Status::SUCCESS => Ok(response.payload),
            status => Err(Error::Status { status, text: response.error_text().unwrap_or_default().into() }),
        }
    }

    async fn order<T>(&self, order: Order, answered: oneshot::Receiver<T>) -> Result<T, Error> {
        let outcome = async {
            // If the order cannot be given, it is dropped, and so is the sender of its answer.
            let _ = self.orders.send(order).await;
            match answered.await {
                Ok(answer) => Ok(answer),
                Err(_) => Err(self.ended().await),
            }
        };
        timeout(ANSWER_TIME, outcome).await?
    }
}

pub(super) async fn dial(address: SocketAddr) -> Result<TcpStream, Error> {
    reach(address, TcpStream::connect(address)).await
}

async fn reach<T>(
    address: SocketAddr,
    attempt: impl Future<Output = std::io::Result<T>>,
) -> Result<T, Error> {
    let connected = timeout(CONNECT_TIME, attempt).await;
    connected.unwrap_or_else(|late| Err(late.into())).map_err(|error| Error::Unreachable(address, error))
}

struct Session {
    stream: Stream,
    ids: MessageIds,
    /// By request id, with the endpoint and feature that were asked.
    waiting: BTreeMap<u32, (u8, u8, Waiter)>,
    renewal: Option<oneshot::Sender<Renewal>>,
    /// By subscription id.
    watchers: BTreeMap<u32, mpsc::Sender<Notification>>,
}

impl Session {
    async fn run(&mut self, orders: &mut mpsc::Receiver<Order>) -> Result<(), Error> {
        let mut frames = FrameReader::default();
        let (mut heard, mut probes) = (Instant::now(), 0);
        loop {
            let patience =
                if probes < PROBES { QUIET_TIME * (probes + 1) } else { QUIET_TIME * PROBES + PONG_TIME };
            tokio::select! {
                frame = frames.read(&mut self.stream) => {
                    (heard, probes) = (Instant::now(), 0);
                    match Message::decode(&frame?) {
                        Ok(Message::Control(Control::Close)) => {
                            // The device may have gone without waiting for the echo.
                            let _ = self.send(Message::Control(Control::Close)).await;
                            return Ok(());
                        }
                        Ok(message) => self.receive(message).await?,
                        Err(error) => log::debug!("ignoring a device's message: {error}"),
                    }
                }
                order = orders.recv() => match order {
                    Some(Order::Request(request, waiter)) => self.request(request, waiter).await?,
                    Some(Order::Renewal(step, answer)) => {
                        self.renewal = Some(answer);
                        self.send(Message::Renewal(step, Spelling::Reference)).await?;
                    }
                    Some(Order::Close) | None => return self.send(Message::Control(Control::Close)).await,
                },
                () = sleep_until(heard + patience) => {
                    probes += 1;
                    match probes {
                        ..PROBES => self.send(Message::Control(Control::Ping(probes))).await?,
                        PROBES => {
                            self.tell(feature::DEVICE_INFO, Operation::Read(vec![device_info::SPEC_VERSION])).await?
                        }
                        _ => return Err(Error::Timeout),
                    }
                }
            }
        }
    }

    async fn request(&mut self, mut request: Request, waiter: Waiter) -> Result<(), Error> {
        self.waiting.retain(|_, (.., waiter)| !waiter.answer.is_closed());
        // A device allows only so many subscriptions, so give back the unused ones first.
        self.unsubscribe(mpsc::Sender::is_closed).await?;
        request.id = self.ids.take();
        self.waiting.insert(request.id, (request.endpoint, request.feature, waiter));
        self.send(Message::Request(request)).await
    }

    async fn receive(&mut self, message: Message) -> Result<(), Error> {
        match message {
            Message::Response(response) => {
                let Some((endpoint, feature, waiter)) = self.waiting.remove(&response.id) else {
                    return Ok(());
                };
                if let (Some(reports), Status::SUCCESS, Some(subscription)) =
                    (waiter.reports, response.status, response.payload.int(1))
                {
                    self.watchers.insert(subscription, reports);
                    let values = response.payload.get(2).and_then(Value::as_map).cloned().unwrap_or_default();
                    self.report(Notification { subscription, endpoint, feature, values }).await?;
                }
                // Whoever asked may have given up.
                let _ = waiter.answer.send(response);
            }
            Message::Notification(notification) => self.report(notification).await?,
            Message::Renewal(step, _) => {
                let _ = self.renewal.take().map(|answer| answer.send(step));
            }
            Message::Control(Control::Ping(number)) => {
                self.send(Message::Control(Control::Pong(number))).await?
            }
            Message::Request(request) => {
                let refusal =
                    Response::error(request.id, Status::UNSUPPORTED, "a controller has no features");
                self.send(Message::Response(refusal)).await?;
            }
            Message::Control(_) => {}
        }
        Ok(())
    }

    async fn report(&mut self, notification: Notification) -> Result<(), Error> {
        let Some(watcher) = self.watchers.get(&notification.subscription).cloned() else { return Ok(()) };
        if watcher.try_send(notification).is_err() {
            self.unsubscribe(|other| other.same_channel(&watcher)).await?;
        }
        Ok(())
    }

    async fn unsubscribe(&mut self, ends: impl Fn(&mpsc::Sender<Notification>) -> bool) -> Result<(), Error> {
        let ended: Vec<u32> =
            self.watchers.iter().filter(|(_, watcher)| ends(watcher)).map(|(id, _)| *id).collect();
        for subscription in ended {
            self.watchers.remove(&subscription);
            self.tell(0, Operation::Unsubscribe(subscription)).await?;
        }
        Ok(())
    }

    /// Sends a request to the root endpoint without waiting for its answer.
    async fn tell(&mut self, feature: u8, operation: Operation) -> Result<(), Error> {
        let id = self.ids.take();
        self.send(Message::Request(Request { id, endpoint: 0, feature, operation })).await
    }

    async fn send(&mut self, message: Message) -> Result<(), Error> {
        Ok(timeout(ANSWER_TIME, write_frame(&mut self.stream, &message.encode())).await??)
    }
}
