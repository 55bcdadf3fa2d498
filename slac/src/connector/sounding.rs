//! One run's sounds and the profiles that the modem makes of them.
//!
//! A profile names only the car, so order alone ties it to a sound. Modems and drivers lose,
//! double, delay and reorder profiles, and none of that may spoil the mean or stall the report.

use alloc::collections::VecDeque;
use alloc::vec;
use core::time::Duration;

use mme::{ATTEN_GROUPS, StartAttenCharInd};

use super::context::{Context, Handled, require};
use super::timers::Timer;
use crate::layer::Security;
use crate::timing::{C_EV_MATCH_MNBC, TIMEOUT_UNIT, TT_EV_ATTEN_RESULTS, TT_EVSE_MATCH_MNBC};
use crate::{Attenuation, Config, DropCause, Instant, Reason};

/// The latest CM_ATTEN_CHAR.IND that is sure to reach the car within TT_EV_atten_results.
pub(super) const LATEST_REPORT: Duration = TT_EV_ATTEN_RESULTS.saturating_sub(Duration::from_millis(100));

/// The longest window that a car can ask for.
const LONGEST_WINDOW: Duration = Duration::from_millis(1000);
/// A modem that keeps up delivers a profile within this time of its sound.
const PROMPT: Duration = Duration::from_millis(5);
/// Profiles that lag are as far apart as their sounds were, which is at most 50 ms.
const PROFILE_GAP: Duration = Duration::from_millis(60);
const MAX_AWAITED: usize = 64;

/// What CM_START_ATTEN_CHAR.IND says about the sounds to come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Announcement {
    sounds: u8,
    window: Duration,
}

impl Announcement {
    pub(super) const STANDARD: Self = Self { sounds: C_EV_MATCH_MNBC, window: TT_EVSE_MATCH_MNBC };

    pub(super) fn of(start: &StartAttenCharInd) -> Self {
        let sounds = if start.num_sounds == 0 { C_EV_MATCH_MNBC } else { start.num_sounds };
        Self { sounds, window: TIMEOUT_UNIT * start.timeout.into() }
    }

    /// A car may ask for a longer window than the standard's, but not for a shorter one.
    fn granted_window(self, cx: &Context) -> Duration {
        let ours = Timer::TtEvseMatchMnbc.length(cx);
        if self.window <= TT_EVSE_MATCH_MNBC { ours } else { self.window.min(LONGEST_WINDOW).max(ours) }
    }
}

/// Which message carried a profile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ProfileKind {
    /// CM_ATTEN_PROFILE.IND.
    Standard,
    /// Qualcomm's own, which some modems send as well and some instead.
    Qualcomm,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SoundStatus {
    Accepted,
    Discarded,
}

/// The sum of at most 255 profiles.
#[derive(Clone)]
struct ProfileSum {
    sums: [u16; ATTEN_GROUPS],
    count: u8,
}

impl ProfileSum {
    const EMPTY: Self = Self { sums: [0; ATTEN_GROUPS], count: 0 };

    fn add(&mut self, groups: &[u8; ATTEN_GROUPS]) {
        let Some(count) = self.count.checked_add(1) else { return };
        self.count = count;
        for (sum, &db) in self.sums.iter_mut().zip(groups) {
            *sum += u16::from(db);
        }
    }

    fn mean(&self, offset_db: i8) -> Option<Attenuation> {
        let group = |&sum: &u16| {
            let db = (sum / u16::from(self.count)) as u8;
            // Cars take 0 dB for "not measured", so the offset must not produce it.
            db.saturating_add_signed(offset_db).max(db.min(1))
        };
        (self.count > 0)
            .then(|| Attenuation { sounds: self.count, groups: self.sums.iter().map(group).collect() })
    }
}

#[derive(Clone)]
pub(super) struct Sounding {
    announced_sounds: u8,
    security: Security,
    /// Green PHY has the sound counter fall, but one production car counts upward.
    must_fall: bool,
    opened: Instant,
    window_end: Instant,
    /// One bit for each value of the sound counter.
    seen: [u32; 8],
    sounds: u8,
    latest_count: Option<u8>,
    latest_sound: Instant,
    /// Whether the car has sent its last sound.
    finished: bool,
    /// Sounds whose profile has not come, oldest first.
    awaited: VecDeque<SoundStatus>,
    standard: ProfileSum,
    qualcomm: ProfileSum,
    /// The latest profile, until the next sound.
    latest_profile: Option<[u8; ATTEN_GROUPS]>,
    /// An end before the window's, when little or nothing more can come.
    early_end: Option<Instant>,
}

impl Sounding {
    pub(super) fn new(announcement: Announcement, security: Security, opened: Instant, cx: &Context) -> Self {
        Self {
            announced_sounds: announcement.sounds,
            security,
            must_fall: cx.rules.exact_sounds || security == Security::Secure,
            opened,
            window_end: opened + announcement.granted_window(cx),
            seen: [0; 8],
            sounds: 0,
            latest_count: None,
            latest_sound: opened,
            finished: false,
            awaited: VecDeque::new(),
            standard: ProfileSum::EMPTY,
            qualcomm: ProfileSum::EMPTY,
            latest_profile: None,
            early_end: None,
        }
    }

    pub(super) fn has_seen(&self, count: u8) -> bool {
        self.seen[usize::from(count / 32)] & (1 << (count % 32)) != 0
    }

    pub(super) fn sounds(&self) -> u8 {
        self.sounds
    }

    pub(super) fn latest_sound(&self) -> Instant {
        self.latest_sound
    }

    /// Each value of the counter counts once.
    pub(super) fn add_sound(&mut self, count: u8, now: Instant) -> Handled {
        let rises = self.latest_count.is_some_and(|latest| count > latest);
        if self.has_seen(count) || (self.must_fall && rises) {
            // A frame doubled on its way to the host has no profile of its own.
            let doubled = self.latest_count == Some(count)
                && self.awaited.back() == Some(&SoundStatus::Accepted)
                && now - self.latest_sound <= PROMPT;
            if !doubled {
                self.discard_sound(now);
            }
            return Err(DropCause::RepeatedSound);
        }
        self.seen[usize::from(count / 32)] |= 1 << (count % 32);
        self.finished |= count == 0 && self.sounds > 0;
        self.sounds = self.sounds.saturating_add(1);
        self.finished |= self.sounds >= self.announced_sounds;
        self.latest_count = Some(count);
        if self.standard.count < self.sounds {
            self.await_profile(SoundStatus::Accepted, now);
        } else {
            // Its profile came ahead of it.
            self.latest_profile = None;
            self.note_progress(now);
        }
        Ok(())
    }

    /// Notes a sound that does not count, so that its profile will not count either.
    pub(super) fn discard_sound(&mut self, now: Instant) {
        self.await_profile(SoundStatus::Discarded, now);
    }

    fn await_profile(&mut self, status: SoundStatus, now: Instant) {
        if self.awaited.len() == MAX_AWAITED {
            self.awaited.pop_front();
        }
        self.awaited.push_back(status);
        self.latest_sound = now;
        self.latest_profile = None;
    }

    pub(super) fn add_profile(&mut self, groups: &[u8], kind: ProfileKind, now: Instant) -> Handled {
        let groups = <&[u8; ATTEN_GROUPS]>::try_from(groups)
            .map_err(|_| if groups.is_empty() { DropCause::EmptyProfile } else { DropCause::BadField });
        match kind {
            ProfileKind::Standard => self.add_standard_profile(groups, now),
            ProfileKind::Qualcomm => self.add_qualcomm_profile(groups?, now),
        }
    }

    fn add_standard_profile(
        &mut self,
        groups: Result<&[u8; ATTEN_GROUPS], DropCause>,
        now: Instant,
    ) -> Handled {
        // A prompt profile is that of the latest sound, and a late one that of the oldest.
        let status = if now - self.latest_sound <= PROMPT {
            self.awaited.pop_back()
        } else {
            self.awaited.pop_front()
        };
        let groups = groups?;
        let doubled = self.latest_profile == Some(*groups);
        self.latest_profile = Some(*groups);
        let counts = match status {
            Some(status) => status == SoundStatus::Accepted,
            // Its sound is lost or still to come. Nothing vouches for it in a secure run.
            None => self.security == Security::Plain && !(doubled && self.sounds > 0),
        };
        if counts {
            self.standard.add(groups);
        }
        self.note_progress(now);
        require(counts, DropCause::StrayProfile)
    }

    fn add_qualcomm_profile(&mut self, groups: &[u8; ATTEN_GROUPS], now: Instant) -> Handled {
        let unpaired = self.sounds == 0 && self.security == Security::Plain;
        if self.awaited.back() == Some(&SoundStatus::Discarded)
            || !(unpaired || self.qualcomm.count < self.sounds)
        {
            return Err(DropCause::StrayProfile);
        }
        self.qualcomm.add(groups);
        if self.standard.count == 0 && (self.finished || self.qualcomm.count >= self.announced_sounds) {
            self.early_end = Some(now + PROFILE_GAP);
        }
        Ok(())
    }

    fn note_progress(&mut self, now: Instant) {
        let outstanding = self.awaited.contains(&SoundStatus::Accepted);
        if self.standard.count >= self.announced_sounds
            || (self.finished && !outstanding && self.standard.count > 0)
        {
            self.early_end = Some(now);
        } else if self.standard.count > 0 && (self.finished || now >= self.window_end) {
            // The missing profiles are lost or lagging: a short wait tells which.
            self.early_end = Some(now + PROFILE_GAP);
        }
    }

    /// When to stop and take the [`mean`](Self::mean).
    pub(super) fn end(&self, cx: &Context) -> Instant {
        let config = &cx.config;
        let latest_end = if cx.rules.late_profiles {
            (self.opened + LATEST_REPORT).max(self.window_end)
        } else {
            self.window_end
        };
        let measured = self.standard.count > 0 || self.qualcomm.count > 0;
        match self.early_end {
            Some(end) => end.min(latest_end),
            None if measured => self.window_end,
            None if config.bench_attenuation_db.is_some() && self.finished => self.latest_sound + PROFILE_GAP,
            None if config.bench_attenuation_db.is_some() => self.window_end,
            // With nothing to report, waiting for a slow modem costs nothing.
            None => latest_end,
        }
    }

    /// The mean so far in dB, if anything was measured.
    pub(super) fn mean_db_so_far(&self) -> Option<u32> {
        let sum = if self.standard.count > 0 { &self.standard } else { &self.qualcomm };
        let total: u32 = sum.sums.iter().copied().map(u32::from).sum();
        total.checked_div(u32::from(sum.count) * ATTEN_GROUPS as u32)
    }

    pub(super) fn mean(&self, config: &Config) -> Result<Attenuation, Reason> {
        let offset = config.attenuation_offset_db;
        match (self.standard.mean(offset).or_else(|| self.qualcomm.mean(offset)), config.bench_attenuation_db)
        {
            (Some(attenuation), _) => Ok(attenuation),
            (None, _) if self.sounds == 0 => Err(Reason::NoSounds),
            (None, Some(db)) => Ok(Attenuation { sounds: self.sounds, groups: vec![db; ATTEN_GROUPS] }),
            (None, None) => Err(Reason::NoProfiles),
        }
    }
}
