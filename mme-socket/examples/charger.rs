//! A charger without a pilot, made of the `slac` crate and a socket: `charger INTERFACE`.

use std::error::Error;

use mme_socket::{FRAME_BUFFER_LEN, Socket};
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;
use slac::{Config, Connector, Instant};

fn main() -> Result<(), Box<dyn Error>> {
    let interface = std::env::args().nth(1).ok_or("usage: charger INTERFACE")?;
    let socket = Socket::open(&interface)?;

    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| error.to_string())?;
    let mut config = Config::default();
    config.has_pilot = false;
    let started = std::time::Instant::now();
    let now = || Instant::ZERO + started.elapsed();
    let mut connector = Connector::new(config, socket.mac(), ChaCha20Rng::from_seed(seed), now())?;

    let mut buffer = [0; FRAME_BUFFER_LEN];
    loop {
        while let Some(frame) = connector.poll_transmit() {
            socket.send(&frame)?;
        }
        while let Some(event) = connector.poll_event() {
            println!("{}", event.name());
        }
        let due = connector.poll_timeout().map(|at| at - Instant::ZERO);
        if let Some(frame) = socket.recv(&mut buffer, due.map(|due| due.saturating_sub(started.elapsed())))? {
            connector.handle_frame(frame, now());
        }
        connector.handle_timeout(now());
    }
}
