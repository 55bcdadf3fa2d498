//! The real interfaces, each standing in for one side of a station's host link.

use std::sync::Arc;
use std::time::Duration;

use mme::MacAddr;
use sim::{Happening, ModemFault, Record, Simulation, Station};
use tokio::sync::mpsc;

use crate::Failure;
use crate::net::{FRAME_BUFFER_LEN, PacketSocket};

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
        self.wires.push(Wire { station, outside, socket });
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

    /// Sends the record's frame, if it is bound for the outside.
    pub(super) fn pass_on(&self, record: &Record) {
        let (frame, receiver) = match &record.what {
            Happening::Received(frame) => (frame, Outside::Host),
            Happening::Sent(frame) => (frame, Outside::Modem),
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
            Err(error) => log::warn!("cannot receive on {interface}: {error}"),
        }
    }
}
