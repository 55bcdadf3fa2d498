//! The first chapter: each car finds its own charger.

use std::io;

use sim::Happening;
use slac::{Attenuation, Command, Event, Reason};

use super::car_park::{Bay, CarPark};
use super::plot::{self, Curve};
use super::screen::{Screen, Style};
use crate::hub::{Kind, Notice};
use crate::{Failure, Outcome};

pub(super) fn tell(park: &CarPark, screen: &mut Screen) -> Outcome {
    set_the_scene(park, screen)?;
    screen.heading("What the chargers see")?;
    follow_the_events(park, screen)?;
    screen.heading("How each car knew")?;
    screen.line("  A car's signal loses least on its own cable, so it takes the lowest curve.")?;
    park.bays.iter().try_for_each(|bay| show_the_reports(park, bay, screen))?;

    screen.heading("Result")?;
    for bay in &park.bays {
        let (car, name) = (bay.model.title, bay.name);
        if !park.has_link(bay) {
            return Err(Failure::new(format_args!("the {car} did not find the {name} charger")));
        }
        let tick = screen.paint(Style::Good, "✓");
        screen.line(&format!("  {tick} The {car} and the {name} charger share a network of their own."))?;
    }
    Ok(())
}

fn set_the_scene(park: &CarPark, screen: &mut Screen) -> io::Result<()> {
    screen.heading("Two chargers, two cars, one powerline")?;
    screen.line("  Signals leak from cable to cable, so both chargers hear both cars. SLAC finds")?;
    screen.line("  out who is plugged in where. The chargers are the agent's own state machine;")?;
    screen.line("  the modems, cables and cars are simulated.")?;
    if park.is_secure {
        screen.line("  All four have certificates: each sound and report is signed, and the network")?;
        screen.line("  key travels encrypted.")?;
    }
    screen.line("")?;
    for bay in &park.bays {
        if bay.index > 0 {
            screen.line(&screen.paint(Style::Aside, &format!("{:24}┊ ┊ crosstalk ┊ ┊", "")))?;
        }
        let cable = screen.paint(Style::Good, "●━━━━━━━━━ cable ━━━━━━━━━●");
        screen.line(&format!("    {:>6} charger {cable} {}", bay.name, bay.model.title))?;
    }
    Ok(())
}

fn follow_the_events(park: &CarPark, screen: &mut Screen) -> io::Result<()> {
    for (bay, record) in park.at_chargers() {
        let kind = match &record.what {
            Happening::Charger(event) => Kind::Slac(event.clone()),
            Happening::Command(Command::Pilot(state)) => Kind::Pilot(*state),
            _ => continue,
        };
        if let Kind::Slac(event) = &kind
            && let Some((style, sentence)) = narrate(park, bay, event)
        {
            let time = format!("{:5} ms", CarPark::story_time(record).as_millis());
            let (time, sentence) = (screen.paint(Style::Faint, &time), screen.paint(style, &sentence));
            screen.beat();
            screen.line(&format!("  {time}  {:<5}  {sentence}", bay.name))?;
        }
        let connector = Some((bay.index, bay.name.into()));
        screen.event(&Notice { time: park.wall_time(record), connector, kind })?;
    }
    Ok(())
}

fn narrate(park: &CarPark, bay: &Bay, event: &Event) -> Option<(Style, String)> {
    let speaker = event.run().and_then(|run| park.bay_of_car(run.pev_mac));
    let car = speaker.map_or("car", |bay| bay.model.title);
    let style =
        if speaker.is_none_or(|speaker| speaker.car == bay.car) { Style::Plain } else { Style::Aside };
    Some(match event {
        Event::Plugged => (style, "A car is plugged in. Which one?".into()),
        Event::Matching(_) => (style, format!("The {car} asks who can hear it.")),
        Event::Measured { attenuation, .. } => {
            let Attenuation { sounds, .. } = attenuation;
            (
                style,
                format!("The {car} is measured at {:.1} dB, over {sounds} sounds.", attenuation.mean_db()),
            )
        }
        Event::Matched { secure, .. } => {
            let how = if *secure { ", encrypted" } else { "" };
            (Style::Good, format!("The {car} chose us and gets our key{how}."))
        }
        Event::Failed { reason: Reason::ChoseOtherCharger, .. } => {
            (style, format!("The {car} chose the other charger."))
        }
        Event::Failed { reason, .. } | Event::ModemFault(reason) => (Style::Aside, reason.to_string()),
        Event::LinkUp(_) => (Style::Good, format!("Link up with the {car}.")),
        _ => return None,
    })
}

fn show_the_reports(park: &CarPark, car: &Bay, screen: &mut Screen) -> io::Result<()> {
    let curves = park.at_chargers().filter_map(|(bay, record)| match &record.what {
        Happening::Charger(Event::Measured { run, attenuation, .. })
            if run.pev_mac == park.sim.address(car.car) =>
        {
            let style = if bay.car == car.car { Style::Good } else { Style::Aside };
            let label = format!("{:<5} {:.1} dB", bay.name, attenuation.mean_db());
            Some(Curve { groups_db: &attenuation.groups, label, style })
        }
        _ => None,
    });
    let rows = plot::draw(&curves.collect::<Vec<_>>(), |style, text| screen.paint(style, text));
    screen.beat();
    screen.line("")?;
    screen.line(&format!(
        "  {}",
        screen.paint(Style::Strong, &format!("{}, as each charger heard it", car.model.title))
    ))?;
    rows.iter().try_for_each(|row| screen.line(row))
}
