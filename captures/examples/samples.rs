//! Makes the recordings of `captures/samples` with the simulator, as a charger's host would see them.

use std::error::Error;
use std::fs::File;
use std::io::BufWriter;
use std::path::Path;
use std::time::{Duration, SystemTime};

use captures::Writer;
use mme::{Frame, Message, RunId};
use sim::{CarModel, Impairments, Simulation, Station};

/// The first of January 2026.
const START: Duration = Duration::from_secs(1_767_225_600);

type Scene = fn(&mut Simulation, Station) -> Result<(), slac::ConfigError>;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("samples");
    let scenes: [(&str, Scene, u64); 4] = [
        ("match", plain, 3),
        ("crosstalk", crosstalk, 3),
        ("lossy-line", lossy_line, 5),
        ("wrong-run-id", wrong_run_id, 1),
    ];
    for (name, scene, seconds) in scenes {
        let mut sim = Simulation::new(1);
        let charger = sim.add_charger(slac::Config::default())?;
        let mut records = sim.run_for(Duration::from_secs(1));
        scene(&mut sim, charger)?;
        records.extend(sim.run_for(Duration::from_secs(seconds)));

        let mut writer = Writer::new(BufWriter::new(File::create(folder.join(format!("{name}.pcapng")))?))?;
        let interface = writer.add_interface("eth1")?;
        for record in records.iter().filter(|record| record.station == charger) {
            let Some(frame) = record.frame() else { continue };
            let time = SystemTime::UNIX_EPOCH + START + Duration::from_micros(record.time.as_micros());
            let spoiled = with_wrong_run_id(frame).filter(|_| name == "wrong-run-id");
            writer.write(interface, time, spoiled.as_deref().unwrap_or(frame))?;
        }
        writer.flush()?;
    }
    Ok(())
}

fn plain(sim: &mut Simulation, charger: Station) -> Result<(), slac::ConfigError> {
    let car = sim.add_car(&CarModel::default());
    sim.plug(car, charger, 27);
    Ok(())
}

/// A neighbour's car matches next door while ours is still waking up.
fn crosstalk(sim: &mut Simulation, charger: Station) -> Result<(), slac::ConfigError> {
    let neighbour = sim.add_charger(slac::Config::default())?;
    let its_car = sim.add_car(&CarModel::default());
    sim.couple(its_car, charger, 62);
    sim.plug(its_car, neighbour, 25);
    plain(sim, charger)
}

fn lossy_line(sim: &mut Simulation, charger: Station) -> Result<(), slac::ConfigError> {
    sim.impair_line(Impairments::loss(0.25));
    plain(sim, charger)
}

/// Our charger has no such fault, so its answers are spoiled on the line and in the recording.
fn wrong_run_id(sim: &mut Simulation, charger: Station) -> Result<(), slac::ConfigError> {
    sim.filter_line(|_, _, frame| {
        if let Some(spoiled) = with_wrong_run_id(frame) {
            *frame = spoiled;
        }
        true
    });
    plain(sim, charger)
}

fn with_wrong_run_id(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut frame = Frame::decode(bytes).ok()?;
    let Message::SlacParmCnf(confirmation) = &mut frame.message else { return None };
    confirmation.run_id = RunId::default();
    Some(frame.encode())
}
