//! `evse-agent sim`: the simulator on a real clock, at the far end of veth pairs.

mod bay;
mod ef_steps;
mod flags;
mod output;
mod recording;
mod wires;

use std::time::SystemTime;

use sim::Simulation;
use slac::Instant;

use crate::{Context, Failure, Outcome, daemon, net};
use bay::Bay;
pub(crate) use flags::{Args, modem_parser, parse_interface};
use output::Output;
use recording::Recording;
use wires::Wires;

pub(crate) fn run(args: Args) -> Outcome {
    args.check()?;
    crate::runtime()?.block_on(simulate(&args))
}

async fn simulate(args: &Args) -> Outcome {
    let mut stop = std::pin::pin!(daemon::stop_signal()?);
    let (mut sim, mut wires) = (Simulation::new(args.seed), Wires::new());
    let mut bays = build(args, &mut sim, &mut wires)?;
    // Taking the carrier away needs CAP_NET_ADMIN each time.
    if args.line.chargers_modem().attachment == sim::Attachment::Direct
        && let Err(error) = net::drop_privileges()
    {
        log::warn!("cannot give up the capabilities that are no longer needed: {error}");
    }
    let output = Output::new(args);
    let create = |path: &std::path::Path| {
        Recording::create(path, &args.ends).context(format_args!("cannot write {}", path.display()))
    };
    let mut recording = args.pcap.as_deref().map(create).transpose()?;
    let mut signals = ef_steps::follow(args.ef_from.clone());
    let mut signal = None;
    let began = SystemTime::now();
    let origin = tokio::time::Instant::now();
    let mut arrived = None;
    loop {
        let now = Instant::ZERO + origin.elapsed();
        while let Some(record) = sim.step(now) {
            wires.pass_on(&record);
            if let Some(bay) = bays.iter_mut().find(|bay| bay.holds(record.station)) {
                bay.follow(&record, args, &mut sim);
                output.show(bay, &record, &sim)?;
                let outside = if args.car_only { bay.car } else { bay.charger };
                if let Some((file, frame)) =
                    recording.as_mut().zip(record.frame()).filter(|_| record.station == outside)
                    && let Err(error) = file.add(bay.index, began + (record.time - Instant::ZERO), frame)
                {
                    log::warn!("the recording ends here: {error}");
                    recording = None;
                }
            }
        }
        if bays.iter().all(Bay::is_done) {
            return verdict(&bays);
        }
        if let Some(frame) = arrived.take() {
            wires.hand_over(frame, &mut sim);
        }
        if let Some((name, signal)) = signal.take() {
            let is_meant = |bay: &&mut Bay| {
                args.ends.len() == 1 || args.ends[bay.index].is_called(Option::as_deref(&name))
            };
            bays.iter_mut().filter(is_meant).for_each(|bay| bay.take_signal(signal, &mut sim));
        }
        bays.iter_mut().try_for_each(|bay| bay.drive(&mut sim, args, &output))?;

        let next = bays.iter().filter_map(Bay::deadline).chain(sim.poll_timeout()).min();
        let alarm = next.map(|next| origin + (next - Instant::ZERO));
        tokio::select! {
            biased;
            () = &mut stop => return Ok(()),
            frame = wires.receive() => arrived = frame,
            Some(next) = signals.recv() => signal = Some(next),
            () = tokio::time::sleep_until(alarm.unwrap_or(origin)), if alarm.is_some() => {}
        }
    }
}

fn build(args: &Args, sim: &mut Simulation, wires: &mut Wires) -> Result<Vec<Bay>, Failure> {
    let bays = (0..args.ends.len()).map(|index| Bay::new(index, args, sim, wires));
    let bays = bays.collect::<Result<Vec<_>, _>>()?;
    sim.impair_line(args.line.impairments());
    if let Some(db) = args.line.crosstalk {
        for (one, other) in bays.iter().flat_map(|one| bays.iter().map(move |other| (one, other))) {
            if one.index != other.index {
                sim.couple(one.car, other.charger, db);
            }
        }
    }
    Ok(bays)
}

fn verdict(bays: &[Bay]) -> Outcome {
    let (plug_ins, links) = bays.iter().fold((0, 0), |(plug_ins, links), bay| {
        (plug_ins + u64::from(bay.plug_ins), links + u64::from(bay.links))
    });
    let summary = format!("{links} of {plug_ins} plug-ins ended in a link");
    if links < plug_ins {
        return Err(Failure::new(summary));
    }
    log::info!("{summary}");
    Ok(())
}
