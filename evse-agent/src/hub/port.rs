//! One connector, as the rest of the agent sees it.

use std::sync::{Arc, Mutex, MutexGuard};

use captures::FlightRecorder;
use tokio::sync::{broadcast, mpsc, oneshot};

use super::{Announcement, Car, Kind, Limit, Meter, Notice, Refusal, ReplyTimes, Snapshot, lock};

/// Commands that may wait for one connector. Further senders wait their turn, so none is lost.
const QUEUED_COMMANDS: usize = 8;

type Order = (slac::Command, oneshot::Sender<Result<(), slac::CommandError>>);

/// The connector's end of [`Port::command`].
pub(crate) type Commands = mpsc::Receiver<Order>;

pub(crate) struct PortName {
    pub(crate) name: String,
    /// None for a connector without a modem.
    pub(crate) interface: Option<String>,
}

pub(crate) struct Port {
    index: usize,
    name: Arc<str>,
    interface: Option<String>,
    commands: mpsc::Sender<Order>,
    notices: broadcast::Sender<Arc<Notice>>,
    snapshot: Mutex<Snapshot>,
    recorder: Mutex<FlightRecorder>,
}

impl Port {
    pub(super) fn new(
        index: usize,
        PortName { name, interface }: PortName,
        slac: slac::Status,
        notices: broadcast::Sender<Arc<Notice>>,
    ) -> (Self, Commands) {
        let (commands, queue) = mpsc::channel(QUEUED_COMMANDS);
        let snapshot = Mutex::new(Snapshot {
            pilot_known: slac.pilot != slac::Pilot::A,
            slac,
            pilot_fault: false,
            meter: Meter::default(),
            car: Car::default(),
            limit: None,
            reply_times: ReplyTimes::default(),
        });
        let recorder = Mutex::default();
        (Self { index, name: name.into(), interface, commands, notices, snapshot, recorder }, queue)
    }

    pub(crate) fn index(&self) -> usize {
        self.index
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn interface(&self) -> Option<&str> {
        self.interface.as_deref()
    }

    /// Never older than the last notice received.
    pub(crate) fn snapshot(&self) -> Snapshot {
        lock(&self.snapshot).clone()
    }

    /// Ends once the connector has acted on the command.
    pub(crate) async fn command(&self, command: slac::Command) -> Result<(), Refusal> {
        if command == slac::Command::Pilot(slac::Pilot::A) {
            self.confirm_no_car();
        }
        let answer = self.enqueue(command).await;
        answer.await.map_err(|_| Refusal::stopping())?.map_err(|error| Refusal::new("refused", error))
    }

    /// Ends once the state is queued, where it goes before any frame that waits.
    pub(crate) async fn report_pilot(&self, state: slac::Pilot) {
        if state == slac::Pilot::A {
            self.confirm_no_car();
        }
        drop(self.enqueue(slac::Command::Pilot(state)).await);
    }

    /// The source of pilot states has restarted or fallen silent. Ends once the connector shows state A.
    #[cfg(feature = "mqtt")]
    pub(crate) async fn forget_pilot(&self) {
        if self.update(|snapshot| std::mem::replace(&mut snapshot.pilot_known, false)) {
            self.announce(Announcement::new("pilot_unknown", "The pilot is unknown, and shows as state A."));
        }
        let _ = self.enqueue(slac::Command::Pilot(slac::Pilot::A)).await.await;
    }

    /// The pilot's source has ended. Without it we cannot tell when the car leaves, so its key must not stay in
    /// force. `cause` begins a sentence.
    pub(crate) async fn lose_pilot(&self, reason: &'static str, cause: &str) {
        self.update(|snapshot| {
            snapshot.pilot_fault = true;
            snapshot.pilot_known = false;
        });
        let _ = self.enqueue(slac::Command::Pilot(slac::Pilot::A)).await.await;
        let sentence = format!("{cause}; state A is assumed.");
        self.announce(Announcement::new("pilot_fault", sentence).with("reason", reason));
    }

    pub(crate) fn report_meter(&self, meter: Meter) -> Result<(), Refusal> {
        meter.check().map_err(Refusal::bad_request)?;
        self.update(|snapshot| snapshot.meter = meter.clone());
        self.publish(Kind::Meter(meter));
        Ok(())
    }

    /// Changes what is known of the car, until the unplug. A change that is out of range is refused whole.
    pub(crate) fn report_car(&self, change: impl FnOnce(&mut Car)) -> Result<(), Refusal> {
        let news = self.update(|snapshot| {
            let mut car = snapshot.car.clone();
            change(&mut car);
            car.check().map_err(Refusal::bad_request)?;
            Ok::<_, Refusal>((car != snapshot.car).then(|| {
                snapshot.car = car.clone();
                car
            }))
        })?;
        if let Some(car) = news {
            self.announce(car.announcement());
        }
        Ok(())
    }

    /// Publishes the limit if it differs from the one in force.
    pub(crate) fn set_limit(&self, limit: Limit) {
        if self.update(|snapshot| snapshot.limit.replace(limit)) != Some(limit) {
            self.publish(Kind::Limit(limit));
        }
    }

    pub(crate) fn announce(&self, announcement: Announcement) {
        self.publish(Kind::Other(announcement));
    }

    pub(crate) fn publish(&self, kind: Kind) {
        match kind {
            Kind::Slac(slac::Event::Unplugged) => self.update(|snapshot| snapshot.car = Car::default()),
            Kind::Pilot(state) if state != slac::Pilot::A => {
                self.update(|snapshot| snapshot.pilot_known = true)
            }
            _ => {}
        }
        let notice = Notice::now(Some((self.index, Arc::clone(&self.name))), kind);
        match &notice.kind {
            Kind::Slac(event) => self.recorder().record_event(notice.time, event),
            Kind::Pilot(state) => self.recorder().record_pilot(notice.time, *state),
            _ => {}
        }
        // Having no subscriber is not an error.
        let _ = self.notices.send(Arc::new(notice));
    }

    pub(crate) fn update<T>(&self, change: impl FnOnce(&mut Snapshot) -> T) -> T {
        change(&mut lock(&self.snapshot))
    }

    /// The connector takes this lock for every frame, so hold it only to copy.
    pub(crate) fn recorder(&self) -> MutexGuard<'_, FlightRecorder> {
        lock(&self.recorder)
    }

    /// An unknown pilot already shows as A, so the connector will have no change to report.
    fn confirm_no_car(&self) {
        if !self.update(|snapshot| std::mem::replace(&mut snapshot.pilot_known, true)) {
            self.publish(Kind::Pilot(slac::Pilot::A));
        }
    }

    async fn enqueue(&self, command: slac::Command) -> oneshot::Receiver<Result<(), slac::CommandError>> {
        let (reply, answer) = oneshot::channel();
        // A connector that has stopped drops `reply`, which the receiver sees.
        let _ = self.commands.send((command, reply)).await;
        answer
    }
}
