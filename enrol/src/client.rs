//! Drives the [`Machine`] with sockets, a clock and a store.

use std::future::pending;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use keystore::Store;
use tokio::sync::{Notify, oneshot, watch};
use tokio::time::{Instant, sleep};

use crate::identity::unix_time;
use crate::record::{self, Key, Licence, Record};
use crate::requests::{self, key_failure};
use crate::tls::{Peer, connect};
use crate::wire::{Referral, ReferralAnswer};
use crate::{Accepted, Address, Error, Event, Failure, Machine, Outcome, Protocol, Settings, Stage, Status};

const STORAGE_RETRY: Duration = Duration::from_secs(3600);

/// Enrols a device and keeps it connected.
#[derive(Debug)]
pub struct Client {
    settings: Settings,
    store: Arc<Store>,
    record: Record,
    handle: Handle,
}

/// Watches and nudges a running [`Client`] from elsewhere.
#[derive(Debug, Clone)]
pub struct Handle {
    status: watch::Sender<Status>,
    restart: Arc<Notify>,
}

impl Handle {
    /// The present state. It is up to date whenever an event is delivered.
    pub fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    /// Ends the present wait and starts the ladder again.
    pub fn restart(&self) {
        self.restart.notify_one();
    }
}

impl Client {
    /// Reads the stored licence, if any. One that cannot be read is an error, and is left as it is.
    pub fn new(settings: Settings, store: Store) -> Result<Self, Error> {
        let record = Record::load(&store, settings.identity.code())?;
        let mut status = Status {
            device: settings.identity.code().clone(),
            stage: record.resume.unwrap_or(Stage::Central),
            connected: false,
            operator: None,
            service: None,
            licence_expires: None,
            next_attempt: None,
            last_failure: None,
        };
        describe(record.licence.as_ref(), &mut status);
        let handle = Handle { status: watch::Sender::new(status), restart: Arc::default() };
        Ok(Self { settings, store: Arc::new(store), record, handle })
    }

    /// A handle to this client.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Runs until the future is dropped, which is safe at any moment. Disk writes and name look-ups happen on
    /// tokio's blocking threads.
    pub async fn run(self, protocol: impl Protocol, on_event: impl FnMut(Event)) {
        let Self { settings, store, record, handle } = self;
        let driver = Driver {
            machine: Machine::new(Duration::ZERO, record.resume, seed(&settings)),
            referral: record.licence.as_ref().map(|licence| licence.issuer.clone()),
            service: record.licence.as_ref().map(|licence| licence.service.clone()),
            settings: &settings,
            protocol: &protocol,
            status: handle.status(),
            started: Instant::now(),
            errand: None,
            session: None,
            accepted: None,
            unsaved: false,
            store,
            record,
            handle,
            on_event,
        };
        driver.run().await;
    }
}

type Task<'a, T> = Option<Pin<Box<dyn Future<Output = T> + Send + 'a>>>;

enum Answer {
    Central(Result<ReferralAnswer, Failure>),
    Registration(Result<Licence, Failure>),
}

struct Driver<'a, P, F> {
    settings: &'a Settings,
    protocol: &'a P,
    on_event: F,
    handle: Handle,
    status: Status,
    machine: Machine,
    started: Instant,
    store: Arc<Store>,
    record: Record,
    unsaved: bool,
    /// The registration server to ask. It is stored only with the licence that it gives.
    referral: Option<Referral>,
    /// The service to try. It is stored only once it has accepted the device.
    service: Option<Address>,
    errand: Task<'a, Answer>,
    session: Task<'a, Result<Address, Failure>>,
    accepted: Option<oneshot::Receiver<()>>,
}

impl<P: Protocol, F: FnMut(Event)> Driver<'_, P, F> {
    async fn run(mut self) {
        loop {
            if self.record.resume != self.machine.resume() {
                self.record.resume = self.machine.resume();
                self.save().await;
            }
            while let Some(stage) = self.machine.poll_attempt(self.now()) {
                self.start(stage).await;
            }
            self.publish_status();
            let wait = self.machine.next_attempt().map_or(Duration::MAX, |(_, at)| self.real_time_until(at));
            let storage_retry = STORAGE_RETRY / self.settings.speed_up.get();
            tokio::select! {
                accepted = finish(&mut self.accepted) => if accepted.is_ok() { self.connected().await },
                ending = finish(&mut self.session) => self.session_ended(ending).await,
                answer = finish(&mut self.errand) => self.answered(answer).await,
                () = self.handle.restart.notified() => {
                    self.machine.restart(self.now());
                    self.emit(Event::Restarted);
                }
                () = sleep(storage_retry), if self.unsaved => self.save().await,
                () = sleep(wait) => {}
            }
        }
    }

    async fn start(&mut self, stage: Stage) {
        let settings = self.settings;
        match stage {
            Stage::Central => {
                self.errand = Some(Box::pin(async { Answer::Central(requests::referral(settings).await) }));
            }
            Stage::Registration => {
                let referral = self.referral.clone().expect("a licence or the central party led here");
                let key = self.next_key().await;
                let request = async { requests::licence(settings, referral, key?).await };
                self.errand = Some(Box::pin(async { Answer::Registration(request.await) }));
            }
            Stage::Service => self.start_session(),
        }
    }

    async fn next_key(&mut self) -> Result<Key, Failure> {
        let algorithm = self.settings.key_algorithm;
        if let Some(key) = self.record.next_key.as_ref().filter(|key| key.algorithm == algorithm) {
            return Ok(key.clone());
        }
        let key = Key::generate(algorithm).map_err(key_failure)?;
        self.record.next_key = Some(key.clone());
        self.save().await;
        Ok(key)
    }

    fn start_session(&mut self) {
        self.disconnected();
        let (licence, address) = self.licensed();
        let credentials = licence.credentials().map_err(key_failure);
        let (root, protocol) = (&self.settings.root, self.protocol);
        let (confirm, accepted) = oneshot::channel();
        self.accepted = Some(accepted);
        self.session = Some(Box::pin(async move {
            let stream = connect(&address, Peer::Service, root, &credentials?).await?;
            let redirect = protocol.speak(stream, Accepted(confirm)).await?;
            redirect.ok_or_else(|| io::Error::from(io::ErrorKind::UnexpectedEof).into())
        }));
    }

    fn licensed(&self) -> (&Licence, Address) {
        self.record.licence.as_ref().zip(self.service.clone()).expect("only a licence leads to the service")
    }

    async fn answered(&mut self, answer: Answer) {
        match answer {
            Answer::Central(Ok(ReferralAnswer::Unknown { retry_after_s })) => {
                let seconds = retry_after_s.as_f64().unwrap_or_default().max(0.0);
                let wait = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
                let (_, retry_in_s) = self.advance(Outcome::Deferred(wait));
                self.emit(Event::Deferred { retry_in_s });
            }
            Answer::Central(Ok(ReferralAnswer::Known(referral))) => {
                let event = Event::Referred {
                    operator: referral.operator.clone(),
                    address: referral.registration.clone(),
                };
                self.referral = Some(referral);
                self.advance(Outcome::Referred);
                self.emit(event);
            }
            Answer::Registration(Ok(licence)) => {
                let expires = licence.facts().map_or(0, |facts| facts.not_after);
                let event = Event::LicenceIssued { operator: licence.issuer.operator.clone(), expires };
                self.advance(Outcome::Licensed);
                self.referral = Some(licence.issuer.clone());
                self.service = Some(licence.service.clone());
                self.record.licence = Some(licence);
                self.record.resume = self.machine.resume();
                self.record.next_key = None;
                self.save().await;
                self.emit(event);
            }
            Answer::Central(Err(failure)) => self.failed(Stage::Central, failure),
            Answer::Registration(Err(failure)) => self.failed(Stage::Registration, failure),
        }
    }

    async fn connected(&mut self) {
        let (licence, address) = self.licensed();
        let (operator, moved) = (licence.issuer.operator.clone(), licence.service != address);
        // The wall clock is trusted only here, where it has just been good enough for TLS.
        let (begins, ends) = licence.facts().map_or((0, 0), |facts| (facts.not_before, facts.not_after));
        let outdated = licence.key.algorithm != self.settings.key_algorithm;
        let renew_at = if outdated { begins } else { ends - (ends - begins) / 3 };
        self.advance(Outcome::Connected { renew_in: self.until(renew_at), expires_in: self.until(ends) });
        if let Some(licence) = self.record.licence.as_mut().filter(|_| moved) {
            licence.service = address.clone();
            self.save().await;
        }
        self.status.connected = true;
        self.status.last_failure = None;
        self.emit(Event::ServiceConnected { operator, address });
    }

    async fn session_ended(&mut self, ending: Result<Address, Failure>) {
        if self.accepted.take().is_some_and(|mut accepted| accepted.try_recv().is_ok()) {
            self.connected().await;
        }
        self.disconnected();
        match ending {
            Ok(address) => {
                self.service = Some(address.clone());
                self.advance(Outcome::Redirected);
                self.emit(Event::ServiceRedirected { address });
            }
            Err(failure) => self.failed(Stage::Service, failure),
        }
    }

    fn disconnected(&mut self) {
        if std::mem::take(&mut self.status.connected) {
            self.emit(Event::ServiceDisconnected);
        }
    }

    fn failed(&mut self, stage: Stage, failure: Failure) {
        let outcome = if failure.refused { Outcome::Refused(stage) } else { Outcome::Failed(stage) };
        let (next, retry_in_s) = self.advance(outcome);
        if (stage, next) == (Stage::Service, Stage::Registration) && self.errand.is_none() {
            self.referral = Some(self.licensed().0.issuer.clone());
        }
        self.status.last_failure = Some(failure.clone());
        self.emit(Event::Failed { stage, failure, next, retry_in_s });
    }

    /// Returns the attempt that follows and the seconds until it, as they would be without a speed-up.
    fn advance(&mut self, outcome: Outcome) -> (Stage, u64) {
        let now = self.now();
        let (next, at) = self.machine.handle(now, outcome).unwrap_or((Stage::Registration, now));
        self.status.stage = next;
        (next, at.saturating_sub(now).as_secs())
    }

    async fn save(&mut self) {
        let (store, json) = (self.store.clone(), self.record.to_json());
        let written = tokio::task::spawn_blocking(move || store.write(record::NAME, &json)).await;
        let error =
            written.map_or_else(|error| Some(error.to_string()), |done| Some(done.err()?.to_string()));
        self.unsaved = error.is_some();
        if let Some(message) = error {
            self.emit(Event::StorageFailed { message });
        }
    }

    fn emit(&mut self, event: Event) {
        self.publish_status();
        (self.on_event)(event);
    }

    fn publish_status(&mut self) {
        describe(self.record.licence.as_ref(), &mut self.status);
        if self.status.connected {
            self.status.stage = Stage::Service;
        }
        let wait = self.machine.next_attempt().map(|(_, at)| self.real_time_until(at));
        self.status.next_attempt = wait.map(|wait| unix_time().saturating_add_unsigned(wait.as_secs()));
        self.handle.status.send_replace(self.status.clone());
    }

    /// The machine's time, which a speed-up makes run fast.
    fn now(&self) -> Duration {
        self.started.elapsed().saturating_mul(self.settings.speed_up.get())
    }

    /// The machine's time until a moment in Unix seconds.
    fn until(&self, moment: i64) -> Duration {
        let seconds = u64::try_from(moment - unix_time()).unwrap_or(0);
        Duration::from_secs(seconds).saturating_mul(self.settings.speed_up.get())
    }

    fn real_time_until(&self, at: Duration) -> Duration {
        at.saturating_sub(self.now()) / self.settings.speed_up.get()
    }
}

fn describe(licence: Option<&Licence>, status: &mut Status) {
    status.operator = licence.map(|licence| licence.issuer.operator.clone());
    status.service = licence.map(|licence| licence.service.clone());
    status.licence_expires = licence.and_then(Licence::facts).map(|facts| facts.not_after);
}

/// Differs between devices even where the system has no randomness to give.
fn seed(settings: &Settings) -> u64 {
    let mut hasher = DefaultHasher::new();
    (settings.identity.code(), getrandom::u64().ok()).hash(&mut hasher);
    hasher.finish()
}

/// Awaits the task and empties its slot; an empty slot never finishes.
async fn finish<T: Future + Unpin>(slot: &mut Option<T>) -> T::Output {
    let Some(task) = slot else { return pending().await };
    let output = task.await;
    *slot = None;
    output
}
