//! The real interfaces, each standing in for one side of a station's host link.

use std::sync::Arc;
use std::time::Duration;

use mme::MacAddr;
use sim::{Happening, ModemFault, Record, Simulation, Station};
use slac::Command;
use tokio::sync::mpsc;

use crate::Failure;
use crate::net::{FRAME_BUFFER_LEN, PacketSocket, set_interface_up};

/// Frames that wait for the simulation. Further ones wait in the kernel.
const QUEUED_FRAMES: usize = 256;

/// The part of a station that is at the other end of the interface.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outside {
    Host,
    Modem,
}

pub(super) struct Arrival {
    wire: usize,
    frame: Vec<u8>,
}

pub(super) struct Wires {
    wires: Vec<Wire>,
    sender: mpsc::Sender<Arrival>,
    arrivals: mpsc::Receiver<Arrival>,
}

struct Wire {
    station: Station,
    outside: Outside,
    socket: Arc<PacketSocket>,
    interface: String,
    has_carrier: bool,
}

impl Wire {
    /// The other end of a veth pair has a carrier as long as this end is up.
    fn set_carrier(&mut self, has_carrier: bool) {
        self.has_carrier = has_carrier;
        if let Err(error) = set_interface_up(&self.interface, has_carrier) {
            log::warn!("the charger does not see the modem's carrier change: {error}");
        }
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        if !self.has_carrier {
            self.set_carrier(true);
        }
    }
}

impl Wires {
    pub(super) fn new() -> Self {
        let (sender, arrivals) = mpsc::channel(QUEUED_FRAMES);
        Self { wires: Vec::new(), sender, arrivals }
    }

    /// Returns the interface's address.
    pub(super) fn attach(
        &mut self,
        interface: &str,
        outside: Outside,
        station: Station,
        sim: &mut Simulation,
    ) -> Result<MacAddr, Failure> {
        let socket = Arc::new(PacketSocket::open(interface)?);
        if outside == Outside::Modem {
            sim.break_modem(station, ModemFault::Hang(Duration::MAX));
        }
        tokio::spawn(listen(
            interface.to_owned(),
            Arc::clone(&socket),
            self.wires.len(),
            self.sender.clone(),
        ));
        let address = socket.mac();
        self.wires.push(Wire { station, outside, socket, interface: interface.into(), has_carrier: true });
        Ok(address)
    }

    /// Cancel-safe.
    pub(super) async fn receive(&mut self) -> Option<Arrival> {
        self.arrivals.recv().await
    }

    pub(super) fn hand_over(&self, Arrival { wire, frame }: Arrival, sim: &mut Simulation) {
        let Wire { station, outside, .. } = self.wires[wire];
        match outside {
            Outside::Host => sim.send(station, Duration::ZERO, frame),
            Outside::Modem => sim.deliver(station, frame),
        }
    }

    /// Sends the record's frame, if it is bound for the outside, or changes the carrier.
    pub(super) fn pass_on(&mut self, record: &Record) {
        let (frame, receiver) = match &record.what {
            Happening::Received(frame) => (frame, Outside::Host),
            Happening::Sent(frame) => (frame, Outside::Modem),
            Happening::Command(change @ (Command::InterfaceDown | Command::InterfaceUp(_))) => {
                let wires = self.wires.iter_mut().filter(|wire| wire.station == record.station);
                return wires.for_each(|wire| wire.set_carrier(*change != Command::InterfaceDown));
            }
            _ => return,
        };
        let wire = self.wires.iter().find(|wire| (wire.station, wire.outside) == (record.station, receiver));
        if let Some(Err(error)) = wire.map(|wire| wire.socket.send(frame)) {
            log::debug!("a frame was lost: {error}");
        }
    }
}

async fn listen(interface: String, socket: Arc<PacketSocket>, wire: usize, sender: mpsc::Sender<Arrival>) {
    let mut buffer = [0; FRAME_BUFFER_LEN];
    while !sender.is_closed() {
        match socket.recv(&mut buffer).await {
            Ok(frame) => drop(sender.send(Arrival { wire, frame: frame.into() }).await),
            Err(error) if error.kind() == std::io::ErrorKind::NetworkDown => {}
            Err(error) => log::warn!("cannot receive on {interface}: {error}"),
        }
    }
}
