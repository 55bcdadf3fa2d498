//! `evse-agent demo`: two chargers and two cars on the simulator, told as a story.

mod car_park;
#[cfg(feature = "mash")]
mod energy;
mod matching;
#[cfg(feature = "mash")]
mod night;
mod plot;
mod screen;

use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use crate::new_file::{self, Readers};
use crate::{Context, Outcome};
use car_park::CarPark;
use screen::{Screen, Style};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Give chargers and cars certificates, so that every run is Secure SLAC
    #[arg(long)]
    secure: bool,
    /// Print the chargers' events as JSON lines, as `run --json` does
    #[arg(long)]
    json: bool,
    /// Record both chargers' frames in this pcapng file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Outcome {
    let mut park = CarPark::new(args.secure)?;
    park.play();
    if let Some(path) = &args.pcap {
        record(&park, path).context(format_args!("cannot write {}", path.display()))?;
    }

    // Each chapter gives the screen both its story and its events, and the screen shows one of them.
    let mut screen = Screen::new(args.json);
    matching::tell(&park, &mut screen)?;
    #[cfg(feature = "mash")]
    energy::tell(&park, &mut screen)?;
    Ok(suggest(&args, &mut screen)?)
}

fn record(park: &CarPark, path: &Path) -> io::Result<()> {
    let mut writer = captures::Writer::new(BufWriter::new(new_file::recording(path, Readers::All)?))?;
    let interfaces = park.bays.iter().map(|bay| writer.add_interface(bay.name));
    let interfaces = interfaces.collect::<io::Result<Vec<_>>>()?;
    for (bay, record) in park.at_chargers() {
        if let Some(frame) = record.frame() {
            let mut frame = frame.to_vec();
            if park.is_secure {
                crate::secrets::blank_modem_key(&mut frame);
            }
            writer.write(interfaces[bay.index], park.wall_time(record), &frame)?;
        }
    }
    writer.flush()
}

fn suggest(args: &Args, screen: &mut Screen) -> io::Result<()> {
    let recording = match &args.pcap {
        Some(path) => (format!("inspect {}", path.display()), "explain this recording"),
        None => ("demo --pcap demo.pcapng".into(), "record this run for Wireshark"),
    };
    let suggestions = [
        recording,
        ("doctor --interface eth1".into(), "check a real board's modem"),
        ("run --interface eth1 --pilot stdin".into(), "be a real charger"),
    ];
    screen.heading("Next")?;
    for (command, purpose) in suggestions {
        let command = crate::report::printable(&command);
        screen.line(&format!("  evse-agent {command:<35} {}", screen.paint(Style::Faint, purpose)))?;
    }
    Ok(())
}
