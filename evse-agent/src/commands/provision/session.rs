//! Drives one station with its socket, its store, the server and the clock.

use std::time::Duration;

use mme::Header;
use slac::KeyResult;
use slac::provision::{Command, Config, Event, Method, Reason, Station};
use tokio::time::{Instant, sleep_until};

use super::events::{Printer, failure};
use super::register::{Clerk, Register};
use super::stored_key::KeyStore;
use crate::net::{FRAME_BUFFER_LEN, PacketSocket};
use crate::{Failure, Outcome};

/// Our last confirmation may be lost. The peer would repeat its request five times within this.
const QUIET_TIME: Duration = Duration::from_millis(1100);
/// The peer has given up by then.
const LONGEST_LINGER: Duration = Duration::from_secs(4);

/// When a flow has done its work.
#[derive(Clone, Copy)]
pub(super) enum Goal {
    AtOnce,
    /// A key has been taken or given.
    OneKey,
    OneKeyWithin(Duration),
    /// The button is no longer in effect, and a device has been added.
    WindowClosed,
    Never,
}

pub(super) struct Session {
    station: Station,
    socket: PacketSocket,
    store: KeyStore,
    clerk: Option<Clerk>,
    printer: Printer,
    origin: Instant,
    last_addressed: Instant,
    has_discarded_key: bool,
}

impl Session {
    pub(super) fn open(
        socket: PacketSocket,
        config: Config,
        store: KeyStore,
        register: Option<Register>,
        printer: Printer,
    ) -> Result<Self, Failure> {
        let is_new = config.key.is_none();
        let station = Station::new(config, socket.mac(), crate::key_generator()?, slac::Instant::ZERO);
        if is_new {
            store.save(station.key(), false)?;
        }
        printer.introduce(socket.mac(), station.key());
        let (clerk, origin) = (register.map(Clerk::hire).transpose()?, Instant::now());
        Ok(Self {
            station,
            socket,
            store,
            clerk,
            printer,
            origin,
            last_addressed: origin,
            has_discarded_key: false,
        })
    }

    /// Whether a reset or a change of level has replaced the key.
    pub(super) fn has_discarded_key(&self) -> bool {
        self.has_discarded_key
    }

    pub(super) fn command(&mut self, command: Command) -> Outcome {
        let now = self.now();
        self.station
            .handle_command(command, now)
            .map_err(|reason| self.give_up(reason.code(), reason.sentence()))
    }

    pub(super) async fn reach(&mut self, goal: Goal) -> Outcome {
        let deadline = match goal {
            Goal::AtOnce => return self.stay(Duration::ZERO).await,
            Goal::OneKeyWithin(time) => Some(Instant::now() + time),
            _ => None,
        };
        let (mut has_opened, mut has_added) = (false, false);
        while let Some(event) = self.next_event(deadline).await? {
            match (goal, event) {
                (Goal::Never, _) => {}
                (Goal::WindowClosed, Event::Added { .. }) => has_added = true,
                (Goal::WindowClosed, Event::Status(status)) if status.connecting => has_opened = true,
                (Goal::WindowClosed, Event::Status(_)) if has_opened => {
                    return if has_added { Ok(()) } else { Err(Failure::new(Reason::NoPartner)) };
                }
                (Goal::WindowClosed, _) => {}
                (_, Event::KeyChanged { peer: Some(_), .. }) => return self.linger().await,
                (_, Event::KeyChanged { .. } | Event::Added { .. }) => return Ok(()),
                (_, Event::Failed { reason, .. }) => return Err(Failure::new(reason)),
                _ => {}
            }
        }
        Err(self.give_up("no_key_offered", "No station gave us a key under this device password in time."))
    }

    pub(super) async fn load_modem(&mut self, success: KeyResult) -> Outcome {
        self.command(Command::LoadModem(success))?;
        loop {
            match self.next_event(None).await? {
                Some(Event::ModemLoaded) => return Ok(()),
                Some(Event::Failed { peer: None, reason, .. }) => return Err(Failure::new(reason)),
                _ => {}
            }
        }
    }

    pub(super) async fn stay(&mut self, time: Duration) -> Outcome {
        let end = Instant::now() + time;
        while self.next_event(Some(end)).await?.is_some() {}
        Ok(())
    }

    async fn linger(&mut self) -> Outcome {
        let latest = Instant::now() + LONGEST_LINGER;
        loop {
            let left = latest.min(self.last_addressed + QUIET_TIME).saturating_duration_since(Instant::now());
            self.stay(left).await?;
            if left.is_zero() {
                return Ok(());
            }
        }
    }

    fn give_up(&self, code: &str, sentence: &str) -> Failure {
        self.printer.print(self.socket.mac(), failure("failed", None, code, sentence));
        Failure::new(sentence)
    }

    /// Events go before frames, so that no key is confirmed to a peer before it is on the disk.
    async fn next_event(&mut self, deadline: Option<Instant>) -> Result<Option<Event>, Failure> {
        loop {
            if let Some(event) = self.station.poll_event() {
                let in_network = self.station.status().in_network;
                if matches!(event, Event::KeyChanged { .. })
                    || (matches!(event, Event::Status(_) | Event::Added { .. }) && in_network)
                {
                    self.store.save(self.station.key(), in_network)?;
                }
                self.has_discarded_key |=
                    matches!(event, Event::KeyChanged { method: Method::Generated, peer: None, .. });
                self.printer.event(self.socket.mac(), &event);
                return Ok(Some(event));
            }
            while let Some(frame) = self.station.poll_transmit() {
                if let Err(error) = self.socket.send(&frame) {
                    log::debug!("cannot send: {error}");
                }
            }
            while let Some(question) = self.station.poll_question() {
                self.clerk.iter().for_each(|clerk| clerk.ask(question));
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Ok(None);
            }
            self.take_input(deadline).await;
        }
    }

    async fn take_input(&mut self, deadline: Option<Instant>) {
        let timer = self.station.poll_timeout().map(|at| self.origin + (at - slac::Instant::ZERO));
        let wake = timer.into_iter().chain(deadline).min();
        let mut buffer = [0; FRAME_BUFFER_LEN];
        tokio::select! {
            received = self.socket.recv(&mut buffer) => {
                // An error tells of an outage, after which frames come again.
                let Ok(frame) = received else { return };
                if Header::parse(frame).is_ok_and(|header| header.destination == self.socket.mac()) {
                    self.last_addressed = Instant::now();
                }
                self.station.handle_frame(frame, self.now());
            }
            Some(answer) = async { self.clerk.as_mut()?.answer().await } => {
                self.station.handle_answer(answer, self.now());
            }
            () = sleep_until(wake.unwrap_or(self.origin)), if wake.is_some() => {
                self.station.handle_timeout(self.now());
            }
        }
    }

    fn now(&self) -> slac::Instant {
        slac::Instant::ZERO + self.origin.elapsed()
    }
}
