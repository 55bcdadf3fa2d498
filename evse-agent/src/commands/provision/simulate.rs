//! The simulator's stations on a real interface.

use std::time::Duration;

use mme::{Dak, MacAddr, Nmk, SecurityLevel};
use sim::{Impairments, Stations};
use slac::provision::{AuthenticationServer, Command, Config, Event, Membership, NetworkKey};
use tokio::time::{Instant, sleep_until};

use super::events::Printer;
use crate::hub::Announcement;
use crate::net::{FRAME_BUFFER_LEN, PacketSocket};
use crate::{Failure, Outcome};

const NETWORK_PASSWORD: &str = "simulated-network";
const MAX_STATIONS: usize = 64;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The stations. The nth has the address 02:00:00:5a:00:0n and the password simulated-device-n
    #[arg(required = true, value_name = "STATION", num_args = 1..=MAX_STATIONS)]
    stations: Vec<Part>,
    /// The share of frames that each receiver loses
    #[arg(long, value_name = "PERCENT", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=100))]
    loss: u8,
    /// Decides the losses and the stations' random keys
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Part {
    /// A new device
    New,
    /// A new device whose button is pressed
    Joining,
    /// A member of a Simple Connect network whose button is pressed
    Adding,
    /// A member of the network with the password simulated-network
    Member,
    /// Such a member, which adds every device with the password simulated-device-0
    Authenticator,
}

/// Takes every station for the simulated device number 0.
struct Everyone;

impl AuthenticationServer for Everyone {
    type Error = ();

    fn device_key(&mut self, _: MacAddr) -> Result<Option<Dak>, ()> {
        Ok(Some(device_key(0)))
    }

    fn may_join(&mut self, _: MacAddr) -> Result<bool, ()> {
        Ok(true)
    }

    fn network_key(&mut self, _: MacAddr) -> Result<Option<NetworkKey>, ()> {
        Ok(Some(NetworkKey::from_password(NETWORK_PASSWORD)))
    }
}

pub(super) async fn run(args: Args, interface: &str, window: Duration, printer: Printer) -> Outcome {
    let socket = PacketSocket::open(interface)?;
    let mut line = Stations::new(args.seed, Impairments::loss(f64::from(args.loss) / 100.0));
    for (number, &part) in (1..).zip(&args.stations) {
        let mac = add(&mut line, number, part, window)?;
        printer.introduce(mac, line.station(mac).key());
    }
    let (origin, mut buffer) = (Instant::now(), [0; FRAME_BUFFER_LEN]);
    loop {
        line.consult(&mut Everyone);
        while let Some(frame) = line.poll_transmit() {
            if let Err(error) = socket.send(&frame) {
                log::debug!("cannot send: {error}");
            }
        }
        while let Some((mac, event)) = line.poll_event() {
            show(&printer, mac, &event);
        }
        let wake = line.poll_timeout().map(|at| origin + (at - slac::Instant::ZERO));
        let frame = tokio::select! {
            received = socket.recv(&mut buffer) => received.ok(),
            () = sleep_until(wake.unwrap_or(origin)), if wake.is_some() => None,
        };
        line.run_to(slac::Instant::ZERO + origin.elapsed());
        frame.into_iter().for_each(|frame| line.send_in(frame));
    }
}

fn add(line: &mut Stations, number: usize, part: Part, window: Duration) -> Result<MacAddr, Failure> {
    let mut config = Config::default();
    (config.dak, config.window) = (Some(device_key(number)), window);
    config.authorise_by_dak = matches!(part, Part::Authenticator);
    config.key = match part {
        Part::New | Part::Joining => None,
        Part::Adding => Some(NetworkKey::new(Nmk::new([0x5A; 16]), SecurityLevel::SimpleConnect)),
        Part::Member | Part::Authenticator => Some(NetworkKey::from_password(NETWORK_PASSWORD)),
    };
    if config.key.is_some() {
        config.membership = Membership::Member;
    }
    let mac = line.add(config);
    if matches!(part, Part::Joining | Part::Adding) {
        line.command(mac, Command::Press(Duration::ZERO))?;
    }
    Ok(mac)
}

fn device_key(number: usize) -> Dak {
    Dak::from_password(&format!("simulated-device-{number}"))
}

/// Several stations share the output, so each sentence says whose it is.
fn show(printer: &Printer, mac: MacAddr, event: &Event) {
    if let Some(announcement) = printer.describe(event) {
        printer.print(
            mac,
            Announcement { sentence: format!("[{mac}] {}", announcement.sentence), ..announcement },
        );
    }
}
