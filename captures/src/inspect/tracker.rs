//! Sorting frames into attempts.
//!
//! A run, which is a car's address and RunID, does not name an attempt: many cars keep their RunID
//! when they try again. Any frame may be missing, so nearly any frame may begin an attempt.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use mme::{MacAddr, RunId};

use super::limits::{TT_EV_ATTEN_RESULTS, TT_EVSE_MATCH_SESSION, TT_MATCH_JOIN, TT_MATCH_RESPONSE};
use super::seen::{Proof, Seen, Segment, Stage, What, is_station};
use super::trace::Trace;

/// An attempt is over after this much silence, which is more than any side waits.
pub(super) const SILENCE: Duration = TT_MATCH_JOIN.saturating_add(Duration::from_secs(1));
/// Beyond this many open attempts, or frames in them, the oldest that has not sounded is closed.
const MAX_OPEN: usize = 2048;
const MAX_FRAMES: usize = 32_768;
/// How far the search for such an attempt goes before it takes the very oldest.
const MAX_SEARCH: usize = 256;
/// Of further segments, it is not remembered whether their link is up.
const MAX_SEGMENTS: usize = 256;
/// On a live input, a match is over after this much silence, unless its link is being polled.
const LIVE_AFTER_KEY: Duration = Duration::from_secs(1);
/// The same for an attempt whose next step was due within about a second.
const LIVE_AFTER_PROMPT_STEP: Duration = Duration::from_secs(3);

/// Attempts are numbered in the order in which they begin.
type Number = u64;

#[derive(Default)]
pub(super) struct Tracker {
    open: BTreeMap<Number, Trace>,
    by_run: BTreeMap<(u64, u64), Number>,
    /// The attempt in which each car was active last.
    by_car: BTreeMap<u64, Number>,
    /// The attempt that matched last on each segment, to which its link reports belong.
    by_segment: BTreeMap<Segment, Number>,
    /// What the modem of each segment last said of its link.
    is_linked: BTreeMap<Segment, bool>,
    next: Number,
    frames: usize,
    /// How long a live input had kept us waiting in all when the frame came that is added next.
    pub(super) arrived: Duration,
    pub(super) closed: VecDeque<Trace>,
    pub(super) copies: u64,
}

impl Tracker {
    /// Adds a frame from, to or about `car`, captured at `wall` time.
    pub(super) fn add(&mut self, car: MacAddr, seen: Seen, wall: Duration) {
        let car =
            if car.is_zero() && seen.run_id.is_none() { self.awaiting(&seen).unwrap_or(car) } else { car };
        if !is_station(car) {
            return;
        }
        let named = seen.run_id.and_then(|run_id| self.by_run.get(&run_key(car, run_id))).copied();
        let latest = self.by_car.get(&car_key(car)).copied();
        if self.absorb_copy(named.or(latest), &seen) {
            return;
        }
        let fits = |number: Option<Number>, test: fn(&Trace, &Seen) -> bool| {
            number.filter(|number| self.open.get(number).is_some_and(|trace| test(trace, &seen)))
        };
        let home = match seen.run_id {
            Some(_) => {
                fits(named, continues).or_else(|| fits(latest.filter(|_| latest != named), is_misnamed_in))
            }
            None => fits(latest, continues),
        };
        let answer_to = seen.destination;
        let is_answer = matches!(seen.what, What::Acknowledgement | What::MatchRequest { .. });
        match (home, seen.run_id) {
            (Some(number), _) => self.extend(number, seen),
            (None, Some(run_id)) => self.begin(car, run_id, seen, wall),
            (None, None) => {}
        }
        if let Some(number) = home.filter(|_| is_answer) {
            self.find_followed(number, answer_to);
        }
        while self.open.len() > MAX_OPEN || self.frames > MAX_FRAMES {
            let idle = self.open.iter().take(MAX_SEARCH).find(|(_, trace)| trace.stage == Stage::Asking);
            let Some((&number, _)) = idle.or(self.open.first_key_value()) else { break };
            self.close(number);
        }
    }

    /// Adds a frame that passed between two stations, either of which may be the car.
    pub(super) fn add_aside(&mut self, seen: Seen, wall: Duration) {
        let car =
            if self.by_car.contains_key(&car_key(seen.source)) { seen.source } else { seen.destination };
        self.add(car, seen, wall);
    }

    /// Adds what a modem said of its link, if that is news.
    pub(super) fn add_link(&mut self, seen: Seen) {
        let is_up = seen.what == What::Link { up: true };
        let was_up = self.is_linked.get(&seen.segment) == Some(&true);
        if is_up != was_up && (was_up || self.is_linked.len() < MAX_SEGMENTS) {
            self.is_linked.insert(seen.segment, is_up);
        }
        if is_up && !was_up {
            self.explain_link(&seen);
        }
        let Some(&number) = self.by_segment.get(&seen.segment) else { return };
        let Some(trace) = self.open.get(&number).filter(|trace| !trace.superseded) else { return };
        let said = trace.all(|what| matches!(what, What::Link { .. })).next_back();
        if said.is_none_or(|said| said.what != seen.what) {
            self.extend(number, seen);
        }
    }

    /// Adds what shows that a car got the key, if the recording lacks that.
    pub(super) fn add_proof(&mut self, seen: Seen) {
        for (car, peer) in [(seen.source, seen.destination), (seen.destination, seen.source)] {
            let Some(&number) = self.by_car.get(&car_key(car)) else { continue };
            let trace = self.open.get(&number).filter(|trace| trace.stage == Stage::Choosing);
            let Some((request, charger)) = trace.and_then(Trace::match_request) else { continue };
            let is_proof = match seen.what {
                // A car that gives up may change its key too, but not before its time-out.
                What::Joined { proof: Proof::CarLoadedKey } => {
                    car == seen.source && seen.time - request.time < TT_MATCH_RESPONSE
                }
                _ => peer == charger,
            };
            if is_proof {
                return self.extend(number, seen);
            }
        }
    }

    /// Marks the attempts that may have had a frame in bytes that were skipped.
    pub(super) fn note_damage(&mut self) {
        self.open.values_mut().rev().take(MAX_SEARCH).for_each(|trace| trace.has_damage = true);
    }

    /// The recording breaks off at `now`, and its silence after that proves nothing.
    pub(super) fn interrupt(&mut self, now: Duration) {
        for trace in self.open.values_mut().filter(|trace| !trace.superseded) {
            trace.watched_until.get_or_insert(now);
        }
    }

    /// Closes the attempts that are over when a live input has kept us waiting for `waited` in all.
    /// Unless the input `is_silent`, and not merely buffered, only matches are.
    pub(super) fn expire_live(&mut self, waited: Duration, is_silent: bool) {
        let is_over = |trace: &Trace| {
            (is_silent || trace.stage == Stage::Matched)
                && waited.saturating_sub(trace.arrived) >= live_patience(trace)
        };
        let over: Vec<Number> =
            self.open.iter().filter(|(_, it)| is_over(it)).map(|(&number, _)| number).collect();
        for number in over {
            if let Some(trace) = self.open.get_mut(&number).filter(|_| is_silent) {
                let until = trace.last().time + SILENCE;
                trace.watched_until.get_or_insert(until);
            }
            self.close(number);
        }
    }

    /// Closes the attempts that are over by `now`, in the order in which they began.
    pub(super) fn expire(&mut self, now: Duration) {
        while let Some((&number, trace)) = self.open.first_key_value() {
            let patience =
                if trace.superseded && trace.stage == Stage::Matched { Duration::ZERO } else { SILENCE };
            if now - trace.last().time <= patience {
                break;
            }
            self.close(number);
        }
    }

    pub(super) fn close_all(&mut self) {
        while let Some((&number, _)) = self.open.first_key_value() {
            self.close(number);
        }
    }

    /// A link that comes up without a recorded key proves the key, or else shows that frames were lost.
    fn explain_link(&mut self, link: &Seen) {
        let is_here = |trace: &Trace| {
            !trace.superseded
                && link.time - trace.last().time <= TT_MATCH_JOIN
                && trace.frames.iter().any(|seen| seen.segment == link.segment)
        };
        let here = || self.open.iter().rev().take(MAX_SEARCH).filter(|(_, trace)| is_here(trace));
        if here().any(|(_, trace)| trace.stage == Stage::Matched) {
            return;
        }
        let has_asked = |trace: &Trace| {
            trace
                .match_request()
                .is_some_and(|(_, charger)| [charger, trace.pev_mac].contains(&link.destination))
        };
        if let Some((&number, _)) = here().find(|(_, trace)| has_asked(trace)) {
            self.by_segment.insert(link.segment, number);
            return self.extend(number, Seen { what: What::Joined { proof: Proof::LinkUp }, ..link.clone() });
        }
        for number in here().map(|(&number, _)| number).collect::<Vec<_>>() {
            self.open.entry(number).and_modify(|trace| trace.saw_link_come_up = true);
        }
    }

    /// Notes if the car of this attempt answers a `charger` that has spoken only to another, silent car.
    fn find_followed(&mut self, number: Number, charger: MacAddr) {
        let Some(trace) = self.open.get(&number) else { return };
        if trace.frames.iter().any(|seen| seen.source == charger) {
            return;
        }
        let (car, since) = (trace.pev_mac, trace.first().time);
        let other = self.open.values_mut().rev().take(MAX_SEARCH).find(|other| {
            let senders = || other.frames.iter().filter(|seen| seen.time >= since).map(|seen| seen.source);
            senders().any(|sender| sender == charger) && senders().all(|sender| sender != other.pev_mac)
        });
        let Some(other) = other.filter(|other| other.pev_mac != car) else { return };
        other.followed_by = Some(car);
        let followed = Some(other.pev_mac);
        self.open.entry(number).and_modify(|trace| trace.followed = followed);
    }

    /// The car that waits for `seen`, which names none and whose destination was not captured.
    fn awaiting(&self, seen: &Seen) -> Option<MacAddr> {
        let mut recent = self.open.values().rev().take(MAX_SEARCH);
        let waits = |trace: &&Trace| trace.stage == Stage::Choosing && trace.last().segment == seen.segment;
        recent.find(waits).map(|trace| trace.pev_mac)
    }

    fn absorb_copy(&mut self, number: Option<Number>, seen: &Seen) -> bool {
        let trace = number.and_then(|number| self.open.get_mut(&number));
        let is_copy = trace.is_some_and(|trace| trace.absorb_copy(seen));
        self.copies += u64::from(is_copy);
        is_copy
    }

    fn begin(&mut self, car: MacAddr, run_id: RunId, seen: Seen, wall: Duration) {
        let number = self.next;
        self.next += 1;
        self.by_run.insert(run_key(car, run_id), number);
        let mut frames = Vec::new();
        if let Some(earlier) =
            self.by_car.insert(car_key(car), number).and_then(|earlier| self.open.get_mut(&earlier))
        {
            earlier.superseded = true;
            earlier.superseded_after = Some(seen.time - earlier.first().time);
            // The car itself uses the RunID that seemed wrong, so the capture lost this attempt's request.
            if seen.source == car && seen.what != What::Request {
                frames = earlier.split_off(run_id);
            }
        }
        let began =
            wall.saturating_sub(frames.first().map_or(Duration::ZERO, |first| seen.time - first.time));
        frames.push(seen);
        let mut trace = Trace::new(car, run_id, began, frames.remove(0));
        frames.into_iter().for_each(|seen| trace.push(seen));
        trace.arrived = self.arrived;
        self.frames += 1;
        self.open.insert(number, trace);
    }

    fn extend(&mut self, number: Number, seen: Seen) {
        let Some(trace) = self.open.get_mut(&number) else { return };
        match seen.what {
            What::MatchConfirmation { .. } => drop(self.by_segment.insert(seen.segment, number)),
            // A car that sent two requests may sound for the earlier one.
            What::Start { .. } | What::Sound { .. } if trace.superseded => {
                trace.superseded = false;
                trace.superseded_after = None;
                self.by_car.insert(car_key(trace.pev_mac), number);
            }
            _ => {}
        }
        self.frames -= trace.frames.len();
        trace.push(seen);
        trace.arrived = self.arrived;
        self.frames += trace.frames.len();
    }

    fn close(&mut self, number: Number) {
        let Some(trace) = self.open.remove(&number) else { return };
        forget(&mut self.by_run, &run_key(trace.pev_mac, trace.run_id), number);
        forget(&mut self.by_car, &car_key(trace.pev_mac), number);
        if trace.stage == Stage::Matched {
            self.by_segment.retain(|_, matched| *matched != number);
        }
        self.frames -= trace.frames.len();
        self.closed.push_back(trace);
    }
}

/// The indexes are asked for every frame, and numbers compare much faster than addresses.
fn car_key(MacAddr(a, b, c, d, e, f): MacAddr) -> u64 {
    u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
}

fn run_key(car: MacAddr, run_id: RunId) -> (u64, u64) {
    (car_key(car), u64::from_le_bytes(run_id.0))
}

fn live_patience(trace: &Trace) -> Duration {
    match (trace.stage, &trace.last().what) {
        (Stage::Matched, What::Link { up: false }) if !trace.superseded => TT_MATCH_JOIN,
        (Stage::Matched, What::Link { up: true }) => Duration::ZERO,
        (Stage::Matched, _) => LIVE_AFTER_KEY,
        (Stage::Asking | Stage::Sounding, _) | (_, What::MatchRequest { .. }) => LIVE_AFTER_PROMPT_STEP,
        _ if trace.superseded => LIVE_AFTER_PROMPT_STEP,
        _ => TT_EVSE_MATCH_SESSION,
    }
}

fn forget<K: Ord>(index: &mut BTreeMap<K, Number>, key: &K, number: Number) {
    if index.get(key) == Some(&number) {
        index.remove(key);
    }
}

/// Whether `seen`, which names the run of `trace` or none, is part of that attempt.
fn continues(trace: &Trace, seen: &Seen) -> bool {
    let pause = seen.time - trace.last().time;
    let is_brisk = pause <= TT_EV_ATTEN_RESULTS;
    let is_new_charger = || trace.frames.iter().all(|kept| kept.source != seen.source);
    pause <= SILENCE
        && match seen.what {
            What::Request => trace.stage == Stage::Asking,
            // A slow charger may confirm after the car has gone on with another's answer.
            What::Confirmation { .. } => match trace.stage {
                Stage::Asking => true,
                Stage::Sounding => is_brisk,
                _ => is_brisk && is_new_charger(),
            },
            What::Start { .. } => {
                trace.stage == Stage::Asking || (trace.stage == Stage::Sounding && is_brisk)
            }
            // A report may overtake the sounds of a car that stalls.
            What::Sound { .. } => {
                trace.stage == Stage::Asking || (trace.stage <= Stage::Reported && is_brisk)
            }
            What::Profile { .. } => trace.stage <= Stage::Reported && is_brisk,
            What::Report { .. } => trace.stage < Stage::Matched || is_brisk,
            _ => true,
        }
}

/// Whether `seen`, whose run is unknown, is what `trace` waits for with a wrong RunID in it.
fn is_misnamed_in(trace: &Trace, seen: &Seen) -> bool {
    let pause = seen.time - trace.last().time;
    let is_brisk = pause <= TT_EV_ATTEN_RESULTS;
    let has_sounded = (Stage::Sounding..Stage::Matched).contains(&trace.stage);
    match seen.what {
        What::Confirmation { .. } => trace.stage == Stage::Asking && trace.requests.sent > 0 && is_brisk,
        What::Sound { .. } => trace.stage == Stage::Sounding && is_brisk,
        What::Report { .. } | What::Acknowledgement => has_sounded && is_brisk,
        What::MatchRequest { .. } | What::MatchConfirmation { .. } => {
            has_sounded && pause <= TT_EVSE_MATCH_SESSION
        }
        _ => false,
    }
}
