//! An attempt as a ladder diagram: a lane for each station, a rung for each message or burst.

use std::fmt;

use mme::MacAddr;

use crate::Attempt;
use crate::inspect::seen::{Seen, What, is_station};
use crate::words::Span;

const MAX_LANES: usize = 5;
/// Where the first and the last lane stand, in percent of the width. Nothing is scaled, so that the
/// text keeps its size on a phone.
const LEFT: usize = 19;
const RIGHT: usize = 85;
const HEAD: usize = 64;
const ROW: usize = 30;

/// The messages of an attempt as an inline SVG, for a page that has the styles of [`head`](super::page::head).
#[derive(Debug)]
pub struct Ladder<'a> {
    attempt: &'a Attempt,
    lanes: Vec<(&'static str, MacAddr)>,
    rungs: Vec<Rung<'a>>,
}

#[derive(Debug)]
struct Rung<'a> {
    first: &'a Seen,
    count: usize,
}

impl<'a> Ladder<'a> {
    /// Lays `attempt` out.
    pub fn new(attempt: &'a Attempt) -> Self {
        let mut lanes = vec![("car", attempt.pev_mac)];
        lanes.push(("charger", attempt.evse_mac.unwrap_or_default()));
        let others = attempt.chargers.iter().map(|charger| ("charger", charger.mac));
        let from_modems = attempt.trace.frames.iter().filter(|seen| seen.what.is_from_modem());
        for lane in others.chain(from_modems.map(|seen| ("modem", seen.source))) {
            if lanes.len() < MAX_LANES && lanes.iter().all(|(_, mac)| *mac != lane.1) {
                lanes.push(lane);
            }
        }
        let mut rungs: Vec<Rung<'_>> = Vec::new();
        for seen in &attempt.trace.frames {
            // Sounds and their profiles alternate, and make one rung each.
            let is_burst = |seen: &Seen| matches!(seen.what, What::Sound { .. } | What::Profile { .. });
            let reach =
                rungs.iter().rev().take_while(|rung| is_burst(rung.first) && is_burst(seen)).count().max(1);
            let likeness = |seen: &Seen| (seen.what.name(), seen.source, seen.destination, seen.run_id);
            match rungs.iter_mut().rev().take(reach).find(|rung| likeness(rung.first) == likeness(seen)) {
                Some(rung) => rung.count += 1,
                None => rungs.push(Rung { first: seen, count: 1 }),
            }
        }
        Self { attempt, lanes, rungs }
    }

    fn x(&self, lane: usize) -> usize {
        LEFT + (RIGHT - LEFT) * lane / (self.lanes.len() - 1)
    }

    fn lane(&self, mac: MacAddr) -> Option<usize> {
        self.lanes.iter().position(|lane| lane.1 == mac && is_station(mac))
    }

    fn rung(&self, f: &mut fmt::Formatter<'_>, rung: &Rung<'_>, y: usize) -> fmt::Result {
        let (seen, trace) = (rung.first, &self.attempt.trace);
        let Some(from) = self.lane(seen.source) else { return Ok(()) };
        let owner =
            self.attempt.measurements.iter().find(|it| it.modem == seen.source).and_then(|it| it.charger);
        let to = match self.lane(seen.destination) {
            Some(lane) => lane,
            None if seen.what.is_from_modem() => owner.and_then(|charger| self.lane(charger)).unwrap_or(1),
            // What the car broadcasts reaches every charger.
            None if from == 0 => self.lanes.iter().rposition(|(role, _)| *role == "charger").unwrap_or(1),
            None => 0,
        };
        let is_late = self
            .attempt
            .steps
            .iter()
            .any(|step| step.is_late() && step.end.is_some_and(|(frame, _)| frame == seen.frame));
        let (class, remark) = match from {
            _ if trace.is_misnamed(seen) => ("bad", ", wrong RunID"),
            _ if is_late => ("bad", ", late"),
            _ if seen.what.is_from_modem() => ("s1", ""),
            0 => ("", ""),
            _ => ("s0", ""),
        };
        let (x1, x2) = (self.x(from), self.x(to));
        let barb = if x2 > x1 { -7 } else { 7 };
        let count = if rung.count > 1 { format!(" ×{}", rung.count) } else { String::new() };
        let since = Span(seen.time - trace.first().time);
        write!(f, r#"<text x="{}%" y="{}" text-anchor="end">{since}</text>"#, LEFT - 2, y + 4)?;
        write!(f, r#"<text x="100%" y="{}" text-anchor="end">#{}</text>"#, y + 4, seen.frame)?;
        write!(f, r#"<g class="{class}"><line x1="{x1}%" x2="{x2}%" y1="{y}" y2="{y}"/>"#)?;
        write!(f, r#"<svg x="{x2}%" y="{y}" overflow="visible"><path d="M{barb} -4L0 0l{barb} 4"/></svg>"#)?;
        write!(f, r#"<text x="{}%" y="{}">{}{count}{remark}</text></g>"#, LEFT + 2, y - 7, seen.what.name())
    }
}

impl fmt::Display for Ladder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let height = HEAD + self.rungs.len() * ROW - 16;
        write!(f, r#"<svg class="ladder" height="{height}" role="img" aria-label="The messages in order">"#)?;
        for (lane, &(role, mac)) in self.lanes.iter().enumerate() {
            let x = self.x(lane);
            write!(f, r#"<line class="grid" x1="{x}%" x2="{x}%" y1="34" y2="{height}"/>"#)?;
            write!(f, r#"<g text-anchor="middle"><text x="{x}%" y="12">{role}</text></g>"#)?;
            if !mac.is_zero() {
                let end = format!("…{:02x}:{:02x}", mac.4, mac.5);
                write!(f, r#"<text x="{x}%" y="27" text-anchor="middle"><title>{mac}</title>{end}</text>"#)?;
            }
        }
        self.rungs.iter().enumerate().try_for_each(|(row, rung)| self.rung(f, rung, HEAD + row * ROW))?;
        f.write_str("</svg>")
    }
}
