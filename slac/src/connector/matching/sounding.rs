//! One run's sounds and the profiles that the modem makes of them.
//!
//! A profile names only the car, so order alone ties it to a sound. Modems and drivers lose,
//! double, delay and reorder profiles, and none of that may spoil the mean or stall the report.

use alloc::collections::VecDeque;
use alloc::vec;
use core::time::Duration;

use crate::{Attenuation, Config, DropCause, Instant, Reason};

/// The number of carrier groups in a profile.
pub(super) const GROUPS: usize = mme::ATTEN_GROUPS;
/// C_EV_match_MNBC.
pub(super) const SOUNDS: u8 = 10;
/// TT_EVSE_match_MNBC in the wire's unit of 100 ms.
pub(super) const WINDOW_UNITS: u8 = 6;
/// The latest useful report: the car stops listening 1200 ms after its first start message.
pub(super) const LAST_CHANCE: Duration = Duration::from_millis(1100);

/// The longest window that a car can ask for.
const LONGEST_WINDOW: Duration = Duration::from_millis(1000);
/// A modem that keeps up delivers a profile within this time of its sound.
const PROMPT: Duration = Duration::from_millis(5);
/// Profiles that lag are as far apart as their sounds were, which is at most 50 ms.
const PROFILE_GAP: Duration = Duration::from_millis(60);
const MAX_AWAITED: usize = 64;

/// What a car announced about its sounds.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub(super) sounds: u8,
    pub(super) window_units: u8,
    pub(super) secure: bool,
}

impl Plan {
    pub(super) fn standard(secure: bool) -> Self {
        Self { sounds: SOUNDS, window_units: WINDOW_UNITS, secure }
    }

    fn window(self, config: &Config) -> Duration {
        if self.window_units <= WINDOW_UNITS {
            return config.timers.sounding;
        }
        let asked = Duration::from_millis(100) * self.window_units.into();
        asked.min(LONGEST_WINDOW).max(config.timers.sounding)
    }
}

/// Which message carried a profile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::connector) enum Source {
    Standard,
    /// Qualcomm's own, which some modems send as well and some instead.
    Vendor,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SoundStatus {
    Accepted,
    Discarded,
}

/// The sum of at most 255 profiles.
struct Tally {
    sums: [u16; GROUPS],
    count: u8,
}

impl Tally {
    const EMPTY: Self = Self { sums: [0; GROUPS], count: 0 };

    fn add(&mut self, groups: &[u8; GROUPS]) {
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

pub(super) struct Sounding {
    plan: Plan,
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
    standard: Tally,
    vendor: Tally,
    /// The latest profile, until the next sound.
    latest_profile: Option<[u8; GROUPS]>,
    /// An end before the window's, when little or nothing more can come.
    early_end: Option<Instant>,
}

impl Sounding {
    pub(super) fn new(plan: Plan, opened: Instant, config: &Config) -> Self {
        Self {
            plan,
            must_fall: config.strict || plan.secure,
            opened,
            window_end: opened + plan.window(config),
            seen: [0; 8],
            sounds: 0,
            latest_count: None,
            latest_sound: opened,
            finished: false,
            awaited: VecDeque::new(),
            standard: Tally::EMPTY,
            vendor: Tally::EMPTY,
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

    pub(super) fn sound(&mut self, count: u8, now: Instant) -> Result<(), DropCause> {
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
        self.finished |= self.sounds >= self.plan.sounds;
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

    pub(super) fn profile(&mut self, groups: &[u8], source: Source, now: Instant) -> Result<(), DropCause> {
        let groups = <&[u8; GROUPS]>::try_from(groups)
            .map_err(|_| if groups.is_empty() { DropCause::EmptyProfile } else { DropCause::BadField });
        match source {
            Source::Standard => self.standard_profile(groups, now),
            Source::Vendor => self.vendor_profile(groups?, now),
        }
    }

    fn standard_profile(
        &mut self,
        groups: Result<&[u8; GROUPS], DropCause>,
        now: Instant,
    ) -> Result<(), DropCause> {
        // A prompt profile is that of the latest sound, and a late one that of the oldest.
        let status = if now - self.latest_sound <= PROMPT {
            self.awaited.pop_back()
        } else {
            self.awaited.pop_front()
        };
        let groups = groups?;
        let doubled = self.latest_profile.replace(*groups) == Some(*groups);
        let counts = match status {
            Some(status) => status == SoundStatus::Accepted,
            // Its sound is lost or still to come. Nothing vouches for it in a secure run.
            None => !(self.plan.secure || (doubled && self.sounds > 0)),
        };
        if counts {
            self.standard.add(groups);
        }
        self.note_progress(now);
        if counts { Ok(()) } else { Err(DropCause::StrayProfile) }
    }

    fn vendor_profile(&mut self, groups: &[u8; GROUPS], now: Instant) -> Result<(), DropCause> {
        let unpaired = self.sounds == 0 && !self.plan.secure;
        if self.awaited.back() == Some(&SoundStatus::Discarded)
            || !(unpaired || self.vendor.count < self.sounds)
        {
            return Err(DropCause::StrayProfile);
        }
        self.vendor.add(groups);
        if self.standard.count == 0 && (self.finished || self.vendor.count >= self.plan.sounds) {
            self.early_end = Some(now + PROFILE_GAP);
        }
        Ok(())
    }

    fn note_progress(&mut self, now: Instant) {
        let outstanding = self.awaited.contains(&SoundStatus::Accepted);
        if self.standard.count >= self.plan.sounds
            || (self.finished && !outstanding && self.standard.count > 0)
        {
            self.early_end = Some(now);
        } else if self.standard.count > 0 && (self.finished || now >= self.window_end) {
            // The missing profiles are lost or lagging: a short wait tells which.
            self.early_end = Some(now + PROFILE_GAP);
        }
    }

    /// When to stop and take the [`result`](Self::result).
    pub(super) fn deadline(&self, config: &Config) -> Instant {
        let last_chance =
            if config.strict { self.window_end } else { (self.opened + LAST_CHANCE).max(self.window_end) };
        let measured = self.standard.count > 0 || self.vendor.count > 0;
        match self.early_end {
            Some(end) => end.min(last_chance),
            None if measured => self.window_end,
            None if config.bench_attenuation_db.is_some() && self.finished => self.latest_sound + PROFILE_GAP,
            None if config.bench_attenuation_db.is_some() => self.window_end,
            // With nothing to report, waiting for a slow modem costs nothing.
            None => last_chance,
        }
    }

    /// The mean so far in dB, if anything was measured.
    pub(super) fn level(&self) -> Option<u32> {
        let tally = if self.standard.count > 0 { &self.standard } else { &self.vendor };
        let total: u32 = tally.sums.iter().copied().map(u32::from).sum();
        total.checked_div(u32::from(tally.count) * GROUPS as u32)
    }

    pub(super) fn result(&self, config: &Config) -> Result<Attenuation, Reason> {
        let offset = config.attenuation_offset_db;
        match (self.standard.mean(offset).or_else(|| self.vendor.mean(offset)), config.bench_attenuation_db) {
            (Some(attenuation), _) => Ok(attenuation),
            (None, _) if self.sounds == 0 => Err(Reason::NoSounds),
            (None, Some(db)) => Ok(Attenuation { sounds: self.sounds, groups: vec![db; GROUPS] }),
            (None, None) => Err(Reason::NoProfiles),
        }
    }
}
