//! Drives one connector's state machine with its socket, its commands and the clock.

use std::time::{Duration, SystemTime};

use slac::{Command, Connector, Event, Status};
use tokio::time::{Instant, sleep_until};

use super::interfaces::Changes;
use super::recording::Recording;
use super::worker::Workers;
use crate::config::{Config, ConnectorSetup};
use crate::hub::{Commands, Hub, Kind, Port};
use crate::net::{FRAME_BUFFER_LEN, Interface, PacketSocket, UnboundSocket};
use crate::report::asking_sentence;
use crate::{Failure, Outcome};

/// After these, commands and other connectors have their turn.
const MOST_FRAMES_IN_A_TURN: usize = 4;

/// What a connector needs that takes rights, or can fail before anything runs.
pub(super) struct Prepared {
    machine: Connector,
    /// None for a connector without a modem.
    socket: Option<UnboundSocket>,
    origin: Instant,
    /// Signatures take long enough to delay a neighbour on the same thread.
    own_thread: bool,
}

/// A connector's ties to the rest of the agent.
pub(super) struct Wiring {
    pub(super) hub: Hub,
    pub(super) index: usize,
    pub(super) commands: Commands,
    pub(super) changes: Changes,
    pub(super) recording: Option<Recording>,
}

impl Prepared {
    pub(super) fn new(setup: &ConnectorSetup, config: &Config) -> Result<Self, Failure> {
        let socket = setup.interface.as_ref().map(|_| UnboundSocket::new(setup.vlan())).transpose()?;
        // The true address comes with the interface, before anything is sent.
        let address = mme::MacAddr::zero();
        let mut machine =
            Connector::new(setup.slac.clone(), address, crate::key_generator()?, slac::Instant::ZERO)?;
        machine.set_name(&setup.name);
        #[cfg(feature = "secure")]
        let machine = match &setup.secure {
            Some(security) => machine.with_security(security, *crate::secure::seed()?)?,
            None => machine,
        };
        Ok(Self { machine, socket, origin: Instant::now(), own_thread: config.secure.is_some() })
    }

    pub(super) fn status(&self) -> Status {
        self.machine.status()
    }

    pub(super) fn start(self, wiring: Wiring, workers: &mut Workers) -> Outcome {
        if !self.own_thread {
            tokio::spawn(self.register(wiring)?.run());
            return Ok(());
        }
        let runtime = crate::runtime()?;
        let hub = wiring.hub.clone();
        let registered = {
            let _entered = runtime.enter();
            self.register(wiring)
        };
        let driver = match registered {
            Ok(driver) => driver,
            Err(failure) => {
                runtime.shutdown_background();
                return Err(failure);
            }
        };
        workers.spawn("connector", move || {
            runtime.spawn(driver.run());
            runtime.block_on(hub.stopping());
        })
    }

    fn register(self, wiring: Wiring) -> Result<Driver, Failure> {
        let socket = self.socket.map(UnboundSocket::register).transpose()?;
        Ok(Driver { machine: self.machine, socket, origin: self.origin, wiring, unrecorded: Vec::new() })
    }
}

struct Driver {
    machine: Connector,
    socket: Option<PacketSocket>,
    origin: Instant,
    wiring: Wiring,
    /// The frames of this turn, in both directions.
    unrecorded: Vec<(SystemTime, Vec<u8>)>,
}

impl Driver {
    async fn run(mut self) {
        let mut buffer = [0; FRAME_BUFFER_LEN];
        let mut timer = std::pin::pin!(sleep_until(self.origin));
        let first = self.wiring.changes.recv().await.flatten();
        self.change_interface(first);
        loop {
            let deadline = self.machine.poll_timeout().map(|at| self.origin + (at - slac::Instant::ZERO));
            if let Some(deadline) =
                deadline.filter(|&deadline| deadline != timer.deadline() || timer.is_elapsed())
            {
                timer.as_mut().reset(deadline);
            }
            // The pilot goes first: a car's request may wait right behind its plug-in.
            tokio::select! {
                biased;
                Some((command, reply)) = self.wiring.commands.recv() => drop(reply.send(self.obey(command))),
                Some(interface) = self.wiring.changes.recv() => self.change_interface(interface),
                () = &mut timer, if deadline.is_some() => self.expire(),
                Some(received) = receive(self.socket.as_ref(), &mut buffer) => match received {
                    Ok(frame) => self.answer(frame),
                    Err(error) => log::debug!("{}: cannot receive: {error}", self.port().name()),
                },
                else => return,
            }
            super::priority::account();
        }
    }

    /// Bookkeeping waits until a reply has left, or no frame is waiting: a sound has its profile right behind.
    fn answer(&mut self, first: &[u8]) {
        let mut reply_time = self.handle(first);
        let mut buffer = [0; FRAME_BUFFER_LEN];
        while reply_time.is_none()
            && self.unrecorded.len() < MOST_FRAMES_IN_A_TURN
            && let Some(Ok(frame)) = self.socket.as_ref().map(|socket| socket.try_recv(&mut buffer))
        {
            reply_time = self.handle(frame);
        }
        self.report(reply_time);
    }

    /// Returns how long the reply took, if there was one.
    fn handle(&mut self, frame: &[u8]) -> Option<Duration> {
        let (arrived, place) = (Instant::now(), self.unrecorded.len());
        self.machine.handle_frame(frame, self.clock(arrived));
        self.transmit();
        let (taken, has_replied) = (arrived.elapsed(), self.unrecorded.len() > place);
        self.unrecorded.insert(place, (SystemTime::now() - taken, frame.to_vec()));
        has_replied.then_some(taken)
    }

    fn obey(&mut self, command: Command) -> Result<(), slac::CommandError> {
        let new_pilot = match command {
            Command::Pilot(state) if state != self.machine.status().pilot => Some(state),
            _ => None,
        };
        let outcome = self.machine.handle_command(command, self.clock(Instant::now()));
        self.transmit();
        if let Some(state) = new_pilot {
            self.update_snapshot(None);
            self.port().publish(Kind::Pilot(state));
        }
        self.report(None);
        outcome
    }

    fn expire(&mut self) {
        self.machine.handle_timeout(self.clock(Instant::now()));
        self.transmit();
        self.report(None);
    }

    fn change_interface(&mut self, interface: Option<Interface>) {
        let bound = self.socket.as_mut().zip(interface).and_then(|(socket, interface)| {
            // It fails if the interface has gone again, which will be announced too.
            let bound =
                socket.bind(&interface).inspect_err(|error| log::warn!("{}: {error}", interface.name));
            bound.ok().map(|()| interface.mac)
        });
        // These two commands are never refused.
        let _ = self.obey(bound.map_or(Command::InterfaceDown, Command::InterfaceUp));
    }

    fn transmit(&mut self) {
        while let Some(frame) = self.machine.poll_transmit() {
            match self.socket.as_ref().map(|socket| socket.send(&frame)) {
                Some(Ok(())) => self.unrecorded.push((SystemTime::now(), frame)),
                Some(Err(error)) => log::debug!("{}: cannot send: {error}", self.port().name()),
                None => {}
            }
        }
    }

    /// Records the frames, and publishes the snapshot and then the events.
    fn report(&mut self, reply_time: Option<Duration>) {
        self.unrecorded.iter().for_each(|(time, frame)| self.record(*time, frame));
        self.unrecorded.clear();
        self.update_snapshot(reply_time);
        while let Some(event) = self.machine.poll_event() {
            if let Event::CarAsking(car) = event {
                log::warn!("{}: {}", self.port().name(), asking_sentence(car));
            }
            if self.socket.is_some()
                || matches!(event, Event::Plugged | Event::Unplugged | Event::StateChanged(_))
            {
                self.port().publish(Kind::Slac(event));
            }
        }
    }

    fn update_snapshot(&self, reply_time: Option<Duration>) {
        let mut status = self.machine.status();
        if self.socket.is_none() {
            (status.modem_fault, status.last_failure) = (None, None);
        }
        self.port().update(|snapshot| {
            snapshot.slac = status;
            reply_time.into_iter().for_each(|time| snapshot.reply_times.record(time));
        });
    }

    fn record(&self, time: SystemTime, frame: &[u8]) {
        self.port().recorder().record(time, frame);
        if let Some(recording) = &self.wiring.recording {
            recording.add(self.wiring.index, time, frame);
        }
    }

    fn port(&self) -> &Port {
        &self.wiring.hub.ports()[self.wiring.index]
    }

    fn clock(&self, now: Instant) -> slac::Instant {
        slac::Instant::ZERO + (now - self.origin)
    }
}

async fn receive<'a>(
    socket: Option<&PacketSocket>,
    buffer: &'a mut [u8; FRAME_BUFFER_LEN],
) -> Option<std::io::Result<&'a [u8]>> {
    Some(socket?.recv(buffer).await)
}
