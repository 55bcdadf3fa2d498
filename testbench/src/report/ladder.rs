//! A whole case as a ladder diagram: cars, charger and modem, with the pilot and the verdict between them.

use std::fmt;

use captures::page::Escaped;
use mme::{Header, MacAddr, MmType};
use slac::Instant;
use textfile::printable;

use crate::Outcome;
use crate::outcome::{Entry, Traffic};
use crate::tester::{clock, is_for_cars};

/// The rungs before these are left out: a failure is explained by what came last.
const MAX_RUNGS: usize = 60;
/// Where the lanes stand, in percent of the width.
const LANES: [(&str, usize); 3] = [("cars", 19), ("charger", 72), ("modem", 93)];
const CARS: usize = 0;
const CHARGER: usize = 1;
const MODEM: usize = 2;
const HEAD: usize = 46;
const ROW: usize = 28;

pub(super) struct Ladder(Vec<Rung>);

struct Rung {
    time: Instant,
    /// From lane to lane. A note has none.
    arrow: Option<(usize, usize)>,
    label: String,
    car: Option<MacAddr>,
    class: &'static str,
    count: usize,
}

impl Ladder {
    pub(super) fn new(outcome: &Outcome) -> Self {
        let mut rungs: Vec<Rung> = Vec::new();
        for rung in outcome.trace.iter().map(Rung::new) {
            // Sounds alternate with profiles, and questions to the modem with answers. Each kind makes one rung.
            let reach =
                rungs.iter().rev().take_while(|other| other.is_routine() && rung.is_routine()).count();
            let is_like = |other: &&mut Rung| {
                (&other.label, other.arrow, other.car) == (&rung.label, rung.arrow, rung.car)
            };
            // The charger's repeats are what many cases judge, so each keeps its own time.
            let reach = if rung.arrow == Some((CHARGER, CARS)) { 0 } else { reach.max(1) };
            match rungs.iter_mut().rev().take(reach).find(is_like) {
                Some(other) => other.count += 1,
                None => rungs.push(rung),
            }
        }
        let first_car = rungs.iter().find_map(|rung| rung.car);
        if rungs.iter().all(|rung| rung.car.is_none() || rung.car == first_car) {
            rungs.iter_mut().for_each(|rung| rung.car = None);
        }
        let left_out = rungs.len().saturating_sub(MAX_RUNGS);
        if left_out > 0 {
            rungs.splice(
                ..left_out,
                [Rung::note(Instant::ZERO, format!("{left_out} earlier rungs left out"), "soft")],
            );
        }
        let end = rungs.last().map_or(Instant::ZERO, |last| last.time).max(Instant::ZERO + outcome.duration);
        rungs.push(Rung::note(end, format!("verdict: {}", outcome.verdict.name()), "bad"));
        Self(rungs)
    }
}

impl Rung {
    fn note(time: Instant, label: String, class: &'static str) -> Self {
        Self { time, arrow: None, label, car: None, class, count: 1 }
    }

    fn new(Entry { time, what }: &Entry) -> Self {
        let (frame, is_chargers) = match what {
            Traffic::Note(text) => return Self::note(*time, text.clone(), "s2"),
            Traffic::ToCharger(frame) => (frame, false),
            Traffic::FromCharger(frame) => (frame, true),
        };
        let header = Header::parse(frame).ok();
        let other = header.map(|header| if is_chargers { header.destination } else { header.source });
        let is_a_cars = header.zip(other).is_some_and(|(header, other)| {
            let is_map = matches!(header.mmtype, MmType::AMP_MAP_REQ | MmType::AMP_MAP_CNF);
            // The alias of a modem, and the address of a simulated one, have these bytes.
            is_for_cars(header.mmtype) && !(is_map && (other.1, other.2) == (0xB0, 0x52))
        });
        let (lane, class) =
            if is_a_cars { (CARS, if is_chargers { "s0" } else { "" }) } else { (MODEM, "s1") };
        Self {
            time: *time,
            arrow: Some(if is_chargers { (CHARGER, lane) } else { (lane, CHARGER) }),
            label: header.map_or("a cut frame".into(), |header| header.mmtype.to_string()),
            car: other.filter(|_| is_a_cars),
            class,
            count: 1,
        }
    }

    fn is_routine(&self) -> bool {
        let is_burst = [MmType::MNBC_SOUND_IND, MmType::START_ATTEN_CHAR_IND]
            .iter()
            .any(|it| it.name() == Some(&self.label));
        is_burst || (self.class == "s1" && !self.label.starts_with("CM_SET_KEY"))
    }

    fn draw(&self, f: &mut fmt::Formatter<'_>, y: usize) -> fmt::Result {
        let mut label = Escaped(&printable(&self.label)).to_string();
        label.extend((self.count > 1).then(|| format!(" ×{}", self.count)));
        label.extend(self.car.map(|car| format!(" (…{:02x})", car.5)));
        let left = LANES[CARS].1;
        write!(
            f,
            r#"<text x="{}%" y="{y}" text-anchor="end">{}</text><g class="{}">"#,
            left - 2,
            clock(self.time),
            self.class
        )?;
        let Some((from, to)) = self.arrow else {
            return write!(f, r#"<text x="{}%" y="{y}" font-weight="bold">{label}</text></g>"#, left + 2);
        };
        let (tail, tip, barb) = (LANES[from].1, LANES[to].1, if to > from { -7 } else { 7 });
        let (x, anchor) =
            if from.max(to) == MODEM { (LANES[MODEM].1 - 1, "end") } else { (left + 2, "start") };
        write!(f, r#"<text x="{x}%" y="{}" text-anchor="{anchor}">{label}</text>"#, y - 7)?;
        write!(f, r#"<line x1="{tail}%" x2="{tip}%" y1="{y}" y2="{y}"/>"#)?;
        write!(
            f,
            r#"<svg x="{tip}%" y="{y}" overflow="visible"><path d="M{barb} -4L0 0l{barb} 4"/></svg></g>"#
        )
    }
}

impl fmt::Display for Ladder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let height = HEAD + self.0.len() * ROW - ROW / 2;
        write!(
            f,
            r#"<svg class="ladder" height="{height}" role="img" aria-label="What happened, in order">"#
        )?;
        for (name, x) in LANES {
            write!(
                f,
                r#"<g><text x="{x}%" y="12" text-anchor="middle" font-weight="bold">{name}</text></g>"#
            )?;
            write!(f, r#"<line class="grid" x1="{x}%" x2="{x}%" y1="20" y2="{height}"/>"#)?;
        }
        (0..).zip(&self.0).try_for_each(|(row, rung)| rung.draw(f, HEAD + row * ROW))?;
        f.write_str("</svg>")
    }
}
