//! What the tester knows of one car.

use std::collections::VecDeque;

use mme::{ATTEN_GROUPS, MacAddr, MmType, Nid, Nmk, RunId};
use sim::Station;
use slac::Instant;

use crate::case::step::{Role, Stage};
use crate::layout::REPORT;

/// Messages that no step has read. Beyond this the oldest are forgotten.
const MAX_UNREAD: usize = 256;

/// The moment from which a limit counts, and its name in a sentence.
#[derive(Clone)]
pub(super) struct Mark {
    pub(super) time: Instant,
    pub(super) name: String,
}

pub(super) struct Heard {
    pub(super) time: Instant,
    pub(super) mmtype: MmType,
    pub(super) frame: Vec<u8>,
}

pub(super) struct Car {
    pub(super) role: Role,
    pub(super) station: Station,
    pub(super) address: MacAddr,
    pub(super) run_id: RunId,
    /// A charger may still report on these runs, which a car ignores.
    pub(super) abandoned_runs: Vec<RunId>,
    pub(super) stage: Option<Stage>,
    /// The last message that it sent or read.
    pub(super) mark: Mark,
    pub(super) asked_at: Instant,
    pub(super) first_start: Option<Instant>,
    pub(super) last_sent: Vec<u8>,
    pub(super) unread: VecDeque<Heard>,
    /// What the charger sent before this is of no more interest.
    listens_from: Instant,
    pub(super) key: Option<(Nmk, Nid)>,
    /// The key that it held before the last CM_SLAC_MATCH.CNF.
    pub(super) earlier_key: Option<Nmk>,
    /// The profiles that the charger's modem made of this run.
    pub(super) profiles: u32,
    pub(super) profile_sums: [u32; ATTEN_GROUPS],
    /// The mean of the last report that a step read, and the line's attenuation then.
    pub(super) last_report: Option<(f64, u8)>,
    /// The first attempt of a model car that failed since it started.
    pub(super) failure: Option<(Instant, slac::car::Failure)>,
    /// What its modem last said, if that is a real one.
    pub(super) modem_has_link: bool,
}

impl Car {
    pub(super) fn new(role: Role, station: Station, address: MacAddr, run_id: RunId) -> Self {
        Self {
            role,
            station,
            address,
            run_id,
            abandoned_runs: Vec::new(),
            stage: None,
            mark: Mark { time: Instant::ZERO, name: "the start".into() },
            asked_at: Instant::ZERO,
            first_start: None,
            last_sent: Vec::new(),
            unread: VecDeque::new(),
            listens_from: Instant::ZERO,
            key: None,
            earlier_key: None,
            profiles: 0,
            profile_sums: [0; ATTEN_GROUPS],
            last_report: None,
            failure: None,
            modem_has_link: false,
        }
    }

    pub(super) fn hear(&mut self, heard: Heard) {
        if self.unread.len() == MAX_UNREAD {
            self.unread.pop_front();
        }
        let run_id = REPORT.get(&heard.frame, "run_id").filter(|_| heard.mmtype == MmType::ATTEN_CHAR_IND);
        let is_stale =
            self.abandoned_runs.iter().any(|old| *old != self.run_id && run_id == Some(&old.0[..]));
        if heard.time >= self.listens_from && !is_stale {
            self.unread.push_back(heard);
        }
    }

    pub(super) fn forget_unread(&mut self, now: Instant) {
        self.unread.clear();
        self.listens_from = now;
    }

    pub(super) fn advance_to(&mut self, stage: Stage) {
        self.stage = self.stage.max(Some(stage));
    }

    pub(super) fn add_profile(&mut self, groups: &[u8]) {
        self.profiles += 1;
        for (sum, db) in self.profile_sums.iter_mut().zip(groups) {
            *sum += u32::from(*db);
        }
    }

    /// Follows what the car sends, whether a step or its own machine is behind it.
    pub(super) fn note_sent(&mut self, mmtype: MmType, time: Instant) {
        match mmtype {
            MmType::SLAC_PARM_REQ => {
                self.stage = Some(Stage::Request);
                self.asked_at = time;
                self.first_start = None;
                self.profiles = 0;
                self.profile_sums.fill(0);
            }
            MmType::START_ATTEN_CHAR_IND => {
                self.first_start.get_or_insert(time);
                self.advance_to(Stage::Starts);
            }
            MmType::MNBC_SOUND_IND => self.advance_to(Stage::Sounds),
            MmType::ATTEN_CHAR_RSP => self.advance_to(Stage::Acknowledgement),
            _ => {}
        }
    }
}
