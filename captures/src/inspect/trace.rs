//! The frames of one attempt.

use std::mem::discriminant;
use std::time::Duration;

use mme::{MacAddr, RunId, VlanTag};

use super::seen::{Seen, Stage, What, is_station};

/// A frame that comes again this soon was captured twice. The quickest repeat of a real car took 7 ms.
const COPY_WINDOW: Duration = Duration::from_millis(2);
/// How many frames may lie between a frame and its copy.
const COPY_DISTANCE: usize = 8;
/// Beyond this many frames, each new one replaces the latest of its kind.
const MAX_FRAMES: usize = 256;
/// From its first sound on, an attempt has about this many.
const USUAL_FRAMES: usize = 30;

#[derive(Clone, Debug)]
pub(crate) struct Trace {
    pub(crate) pev_mac: MacAddr,
    pub(crate) run_id: RunId,
    /// The wall-clock time of the first frame, since the Unix epoch.
    pub(crate) began: Duration,
    /// Never empty, and free of copies.
    pub(crate) frames: Vec<Seen>,
    pub(crate) stage: Stage,
    /// Whether the car went on to another attempt.
    pub(crate) superseded: bool,
    /// How long after this one's first frame it did so.
    pub(crate) superseded_after: Option<Duration>,
    /// Until when the recording is known to have gone on, if it broke off after the last frame.
    pub(crate) watched_until: Option<Duration>,
    /// How long a live input had kept us waiting in all when the last frame came.
    pub(crate) arrived: Duration,
    /// The car whose answers this one took for its own.
    pub(crate) followed: Option<MacAddr>,
    /// The car that took this one's answers.
    pub(crate) followed_by: Option<MacAddr>,
    /// Whether bytes of the file were skipped while it went on.
    pub(crate) has_damage: bool,
    /// Whether a link that no match explains came up after its last frame.
    pub(crate) saw_link_come_up: bool,
    pub(crate) requests: Count,
    pub(crate) confirmations: Count,
    /// The VLAN tags that its frames had, the first few of them.
    pub(crate) vlans: Vec<VlanTag>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Count {
    pub(crate) sent: u64,
    /// With the copies that the capture made.
    pub(crate) captured: u64,
}

impl Trace {
    pub(crate) fn new(pev_mac: MacAddr, run_id: RunId, began: Duration, first: Seen) -> Self {
        let mut trace = Self {
            pev_mac,
            run_id,
            began,
            frames: Vec::new(),
            stage: Stage::Asking,
            superseded: false,
            superseded_after: None,
            watched_until: None,
            arrived: Duration::ZERO,
            followed: None,
            followed_by: None,
            has_damage: false,
            saw_link_come_up: false,
            requests: Count::default(),
            confirmations: Count::default(),
            vlans: Vec::new(),
        };
        trace.push(first);
        trace
    }

    pub(crate) fn first(&self) -> &Seen {
        &self.frames[0]
    }

    pub(crate) fn last(&self) -> &Seen {
        &self.frames[self.frames.len() - 1]
    }

    pub(crate) fn push(&mut self, seen: Seen) {
        self.count(&seen, 1);
        self.watched_until = None;
        self.saw_link_come_up = false;
        if self.stage == Stage::Asking && seen.what.stage() == Stage::Sounding {
            self.frames.reserve(USUAL_FRAMES);
        }
        self.stage = self.stage.max(seen.what.stage());
        if self.frames.len() >= MAX_FRAMES {
            let same_kind = |kept: &Seen| discriminant(&kept.what) == discriminant(&seen.what);
            if let Some(latest) = self.frames[1..].iter().rposition(same_kind) {
                self.frames.remove(latest + 1);
            }
        }
        self.frames.push(seen);
    }

    /// Counts `seen` and returns true if it is only a copy, perhaps from another interface or VLAN.
    pub(crate) fn absorb_copy(&mut self, seen: &Seen) -> bool {
        let is_profile = matches!(seen.what, What::Profile { .. });
        let is_copy = !self.is_owed(seen)
            && (self.frames.iter().rev().take(COPY_DISTANCE))
                .take_while(|kept| seen.time - kept.time <= COPY_WINDOW)
                // Two sounds may measure the same.
                .take_while(|kept| !(is_profile && matches!(kept.what, What::Sound { .. })))
                .any(|kept| {
                    (kept.source, kept.destination, kept.run_id)
                        == (seen.source, seen.destination, seen.run_id)
                        && kept.what == seen.what
                });
        if is_copy {
            self.count(seen, 0);
        }
        is_copy
    }

    /// The last request for the key, and the charger that it went to.
    pub(crate) fn match_request(&self) -> Option<(&Seen, MacAddr)> {
        self.frames.iter().rev().find_map(|seen| match seen.what {
            What::MatchRequest { .. } if is_station(seen.destination) => Some((seen, seen.destination)),
            What::MatchRequest { evse_mac, .. } => Some((seen, evse_mac)),
            _ => None,
        })
    }

    /// Takes out the frames from the first that names `run_id` on.
    pub(crate) fn split_off(&mut self, run_id: RunId) -> Vec<Seen> {
        let first = self.frames.iter().position(|seen| self.is_misnamed(seen) && seen.run_id == Some(run_id));
        let taken = first.map_or(Vec::new(), |first| self.frames.split_off(first.max(1)));
        self.stage = self.frames.iter().map(|seen| seen.what.stage()).max().unwrap_or(Stage::Asking);
        taken
    }

    /// Whether `seen` names another run than this one.
    pub(crate) fn is_misnamed(&self, seen: &Seen) -> bool {
        seen.run_id.is_some_and(|run_id| run_id != self.run_id)
    }

    /// The frames that `test` picks, without those that name another run.
    pub(crate) fn all(&self, test: impl Fn(&What) -> bool + Copy) -> impl DoubleEndedIterator<Item = &Seen> {
        self.frames.iter().filter(move |seen| test(&seen.what) && !self.is_misnamed(seen))
    }

    /// Whether `seen` answers a repeated request, which a slow charger does right after the first.
    fn is_owed(&self, seen: &Seen) -> bool {
        let Count { sent, captured } = self.requests;
        matches!(seen.what, What::Confirmation { .. })
            && seen.run_id == Some(self.run_id)
            && sent == captured
            && self.confirmations.sent < sent
    }

    fn count(&mut self, seen: &Seen, sent: u64) {
        if let Some(tag) = seen.tag
            && self.vlans.len() < 8
            && !self.vlans.contains(&tag)
        {
            self.vlans.push(tag);
        }
        let count = match seen.what {
            What::Request => &mut self.requests,
            What::Confirmation { .. } if seen.run_id == Some(self.run_id) => &mut self.confirmations,
            _ => return,
        };
        count.sent += sent;
        count.captured += 1;
    }
}
