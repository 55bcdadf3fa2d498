//! An attempt as a ladder diagram: a lane for each station, a rung for each message or burst.

use std::fmt;

use mme::MacAddr;

use crate::Attempt;
use crate::inspect::seen::{Seen, What, is_station};
use crate::words::Span;

const MAX_LANES: usize = 5;
const LEFT: usize = 92;
const FIRST_GAP: usize = 210;
const GAP: usize = 150;
const HEAD: usize = 62;
const ROW: usize = 27;

pub(super) struct Ladder<'a> {
    attempt: &'a Attempt,
    lanes: Vec<(&'static str, MacAddr)>,
    rungs: Vec<Rung<'a>>,
}

struct Rung<'a> {
    first: &'a Seen,
    count: usize,
}

impl<'a> Ladder<'a> {
    pub(super) fn new(attempt: &'a Attempt) -> Self {
        let mut lanes = vec![("car", attempt.pev_mac)];
        let role = if attempt.charger().is_some() { "charger" } else { "other charger" };
        lanes.push((role, attempt.evse_mac.unwrap_or_default()));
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

    pub(super) fn fits_a_column(&self) -> bool {
        self.lanes.len() <= 3
    }

    fn x(lane: usize) -> usize {
        LEFT + if lane == 0 { 0 } else { FIRST_GAP + (lane - 1) * GAP }
    }

    fn lane(&self, mac: MacAddr) -> Option<usize> {
        self.lanes.iter().position(|lane| lane.1 == mac && is_station(mac))
    }

    fn rung(&self, f: &mut fmt::Formatter<'_>, rung: &Rung<'_>, y: usize) -> fmt::Result {
        let (seen, trace) = (rung.first, &self.attempt.trace);
        let Some(from) = self.lane(seen.source) else { return Ok(()) };
        let its_charger = || self.attempt.chargers.iter().find(|charger| charger.segment == seen.segment);
        let to = match self.lane(seen.destination) {
            Some(lane) => lane,
            None if seen.what.is_from_modem() => {
                its_charger().and_then(|charger| self.lane(charger.mac)).unwrap_or(1)
            }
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
        let (x1, x2) = (Self::x(from), Self::x(to));
        let barb = if x2 > x1 { -7 } else { 7 };
        let count = if rung.count > 1 { format!(" ×{}", rung.count) } else { String::new() };
        write!(
            f,
            r#"<text x="58" y="{}" text-anchor="end">{}</text>"#,
            y + 4,
            Span(seen.time - trace.first().time)
        )?;
        write!(f, r#"<g class="{class}"><title>frame {}</title>"#, seen.frame)?;
        write!(f, r#"<path d="M{x1} {y}H{x2}m{barb} -4L{x2} {y}l{barb} 4"/>"#)?;
        let (middle, name) = ((x1 + x2) / 2, seen.what.name());
        write!(f, r#"<text x="{middle}" y="{}" text-anchor="middle">{name}{count}{remark}</text></g>"#, y - 6)
    }
}

impl fmt::Display for Ladder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (width, height) = (Self::x(self.lanes.len() - 1) + 60, HEAD + self.rungs.len() * ROW - 10);
        write!(
            f,
            r#"<div class="wide"><svg class="ladder" style="min-width:{}px;max-width:{width}px" viewBox="0 0 {width} {height}" role="img" aria-label="The messages in order">"#,
            // Any smaller and it cannot be read, so it scrolls.
            width * 3 / 5
        )?;
        for (lane, &(role, mac)) in self.lanes.iter().enumerate() {
            let x = Self::x(lane);
            write!(f, r#"<path class="grid" d="M{x} 34V{height}"/>"#)?;
            let (role, mac) =
                if mac.is_zero() { ("any charger", String::new()) } else { (role, mac.to_string()) };
            write!(
                f,
                r#"<g text-anchor="middle"><text x="{x}" y="12" font-weight="bold">{role}</text></g>"#
            )?;
            write!(f, r#"<text x="{x}" y="27" text-anchor="middle">{mac}</text>"#)?;
        }
        self.rungs.iter().enumerate().try_for_each(|(row, rung)| self.rung(f, rung, HEAD + row * ROW))?;
        f.write_str("</svg></div>")
    }
}
