//! When to contact which server.

#[cfg(test)]
mod tests;

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(60 * 60);
const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const WEEK: Duration = DAY.saturating_mul(7);
const MONTH: Duration = DAY.saturating_mul(30);
const HALF_MINUTE: Duration = Duration::from_secs(30);
const FIVE_MINUTES: Duration = MINUTE.saturating_mul(5);

/// The wait after the first, second, third … failure in a row.
const LADDER: &[Duration] =
    &[Duration::ZERO, HALF_MINUTE, FIVE_MINUTES, MINUTE.saturating_mul(15), HOUR, DAY, WEEK, MONTH];
const SERVICE_LADDER: &[Duration] = LADDER.split_at(6).0;

const SHORTEST_DEFERRAL: Duration = Duration::from_secs(10);
/// A connection that ends sooner counts as a failure, so that a crashing service is not hammered.
const STABLE_AFTER: Duration = MINUTE;
/// Redirections in a row that are followed at once. More look like a loop.
const PROMPT_REDIRECTS: usize = 3;
/// A wrong clock or a tiny lifetime must not make a device ask for licences without pause.
const SHORTEST_RENEWAL: Duration = HOUR;

/// The three servers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The central party, which knows each device's operator.
    Central,
    /// The operator's registration server, which issues licences.
    Registration,
    /// The operator's service.
    Service,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Central => "the central party",
            Self::Registration => "the registration server",
            Self::Service => "the service",
        })
    }
}

/// What came of an attempt.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// The central party named an operator.
    Referred,
    /// The central party said to come back after this long.
    Deferred(Duration),
    /// The registration server issued a licence.
    Licensed,
    /// The service accepted the licence. The attempt goes on until the connection ends.
    Connected {
        /// How long until the licence should be replaced.
        renew_in: Duration,
        /// How long the licence still holds.
        expires_in: Duration,
    },
    /// The service named another server.
    Redirected,
    /// The server does not know the device.
    Refused(Stage),
    /// The server could not be reached, made no sense, or ended the connection.
    Failed(Stage),
}

/// The retry ladders and fallbacks of enrolment, with no socket, clock or randomness of its own.
///
/// Times count from any fixed moment. Start what [`poll_attempt`](Self::poll_attempt) returns, report to
/// [`handle`](Self::handle), and sleep until [`next_attempt`](Self::next_attempt). While a licence is renewed,
/// an attempt at the central party or the registration server runs beside the service connection.
///
/// ```
/// use std::time::Duration;
/// use enrol::{Machine, Outcome, Stage};
///
/// let mut machine = Machine::new(Duration::ZERO, None, 7);
/// let (stage, now) = machine.next_attempt().unwrap();
/// assert_eq!((stage, machine.poll_attempt(now)), (Stage::Central, Some(Stage::Central)));
/// machine.handle(now, Outcome::Referred);
/// assert_eq!(machine.poll_attempt(now), Some(Stage::Registration));
/// ```
#[derive(Debug, Clone)]
pub struct Machine {
    /// The way to a licence: at the central party or the registration server.
    errand: Track,
    service: Track,
    resume: Option<Stage>,
    renewing: bool,
    connected_since: Option<Duration>,
    licensed_at: Option<Duration>,
    expires_at: Duration,
    /// Licences that the service has refused in a row.
    refusals: usize,
    redirects: usize,
    random: u64,
}

#[derive(Debug, Clone, Copy)]
struct Track {
    stage: Stage,
    activity: Activity,
    failures: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Activity {
    Off,
    Due(Duration),
    Busy,
}

impl Track {
    fn off(stage: Stage) -> Self {
        Self { stage, activity: Activity::Off, failures: 0 }
    }

    fn due(&self) -> Option<(Stage, Duration)> {
        if let Activity::Due(at) = self.activity { Some((self.stage, at)) } else { None }
    }
}

impl Machine {
    /// Starts after a power cycle, at the foot of a ladder. `resume` is the stored [`resume`](Self::resume),
    /// and `seed` must differ between devices.
    pub fn new(now: Duration, resume: Option<Stage>, seed: u64) -> Self {
        let mut machine = Self {
            errand: Track::off(Stage::Central),
            service: Track::off(Stage::Service),
            resume,
            renewing: false,
            connected_since: None,
            licensed_at: None,
            expires_at: Duration::ZERO,
            refusals: 0,
            redirects: 0,
            random: seed,
        };
        let at = machine.after(now, Duration::ZERO);
        machine.begin(resume.unwrap_or(Stage::Central), at);
        machine
    }

    /// Where to go on after a power cycle, or `None` before the first licence. It changes at most twice for
    /// each licence, so storing it spares the flash.
    pub fn resume(&self) -> Option<Stage> {
        self.resume
    }

    /// The earliest attempt that is planned, and its time.
    pub fn next_attempt(&self) -> Option<(Stage, Duration)> {
        self.service.due().into_iter().chain(self.errand.due()).min_by_key(|(_, at)| *at)
    }

    /// An attempt to start now. One at the service replaces any connection that is still open.
    pub fn poll_attempt(&mut self, now: Duration) -> Option<Stage> {
        let (stage, _) = self.next_attempt().filter(|(_, at)| *at <= now)?;
        self.renewing |= stage != Stage::Service;
        self.track(stage).activity = Activity::Busy;
        Some(stage)
    }

    /// Starts the ladders again at a person's request. A working connection is left alone.
    pub fn restart(&mut self, now: Duration) {
        (self.refusals, self.redirects) = (0, 0);
        let renewal_is_ahead = !self.renewing && self.service.activity != Activity::Off;
        for track in
            [&mut self.service, &mut self.errand].into_iter().take(if renewal_is_ahead { 1 } else { 2 })
        {
            track.failures = 0;
            if track.due().is_some() {
                track.activity = Activity::Due(now);
            }
        }
    }

    /// Takes the outcome of an attempt, and returns the attempt that it leads to, if any, with its time. An
    /// outcome of an attempt that is not running is ignored.
    pub fn handle(&mut self, now: Duration, outcome: Outcome) -> Option<(Stage, Duration)> {
        let stage = match outcome {
            Outcome::Referred | Outcome::Deferred(_) => Stage::Central,
            Outcome::Licensed => Stage::Registration,
            Outcome::Connected { .. } | Outcome::Redirected => Stage::Service,
            Outcome::Refused(stage) | Outcome::Failed(stage) => stage,
        };
        let track = *self.track(stage);
        if (track.stage, track.activity) != (stage, Activity::Busy) {
            return None;
        }
        match outcome {
            Outcome::Referred => self.begin(Stage::Registration, now),
            Outcome::Deferred(wait) => self.ask_central(now, wait.clamp(SHORTEST_DEFERRAL, MONTH)),
            Outcome::Licensed => self.licensed(now),
            Outcome::Connected { renew_in, expires_in } => self.connected(now, renew_in, expires_in),
            Outcome::Refused(Stage::Central) | Outcome::Failed(Stage::Central) => {
                self.climb(Stage::Central, now, rung(LADDER, track.failures))
            }
            Outcome::Refused(Stage::Registration) => self.ask_central(now, FIVE_MINUTES),
            Outcome::Failed(Stage::Registration) => match (self.resume, LADDER.get(track.failures)) {
                // An installer is waiting, and the central party may know of a replacement server.
                (None, _) => self.ask_central(now, FIVE_MINUTES),
                (Some(_), Some(wait)) => self.climb(Stage::Registration, now, *wait),
                (Some(_), None) => self.ask_central(now, Duration::ZERO),
            },
            Outcome::Redirected => {
                self.disconnected(now);
                self.redirects += 1;
                let at =
                    self.after(now, rung(SERVICE_LADDER, self.redirects.saturating_sub(PROMPT_REDIRECTS)));
                self.begin(Stage::Service, at)
            }
            Outcome::Refused(Stage::Service) => {
                // If fresh licences are refused too, the two servers must not toss the device back and forth.
                self.refusals += 1;
                self.leave_service(now, rung(SERVICE_LADDER, self.refusals - 1))
            }
            Outcome::Failed(Stage::Service) => {
                self.disconnected(now);
                match SERVICE_LADDER.get(self.service.failures) {
                    Some(wait) => self.climb(Stage::Service, now, *wait),
                    None => self.leave_service(now, Duration::ZERO),
                }
            }
        }
    }

    fn track(&mut self, stage: Stage) -> &mut Track {
        if stage == Stage::Service { &mut self.service } else { &mut self.errand }
    }

    fn begin(&mut self, stage: Stage, at: Duration) -> Option<(Stage, Duration)> {
        *self.track(stage) = Track { stage, activity: Activity::Due(at), failures: 0 };
        if self.service.activity == Activity::Off {
            self.resume = self.resume.min(Some(stage));
        }
        Some((stage, at))
    }

    fn climb(&mut self, stage: Stage, now: Duration, mut wait: Duration) -> Option<(Stage, Duration)> {
        if stage != Stage::Service && self.service.activity != Activity::Off {
            // A renewal must not sleep through the licence's last days.
            wait = wait.min((self.expires_at.saturating_sub(now) / 4).clamp(FIVE_MINUTES, DAY));
        }
        let at = self.after(now, wait);
        let track = self.track(stage);
        track.failures = track.failures.saturating_add(1);
        track.activity = Activity::Due(at);
        track.due()
    }

    fn ask_central(&mut self, now: Duration, wait: Duration) -> Option<(Stage, Duration)> {
        let at = self.after(now, wait);
        self.begin(Stage::Central, at)
    }

    fn licensed(&mut self, now: Duration) -> Option<(Stage, Duration)> {
        self.errand = Track::off(Stage::Registration);
        self.resume = Some(Stage::Service);
        self.renewing = false;
        self.connected_since = None;
        self.licensed_at = Some(now);
        self.begin(Stage::Service, now)
    }

    fn connected(
        &mut self,
        now: Duration,
        renew_in: Duration,
        expires_in: Duration,
    ) -> Option<(Stage, Duration)> {
        self.connected_since = Some(now);
        self.expires_at = now.saturating_add(expires_in);
        self.refusals = 0;
        if self.renewing {
            return None;
        }
        let early = self.up_to(renew_in / 10);
        let soonest = self.licensed_at.map_or(now, |at| at.saturating_add(SHORTEST_RENEWAL));
        self.begin(Stage::Registration, now.saturating_add(renew_in - early).max(soonest))
    }

    fn disconnected(&mut self, now: Duration) {
        if self.connected_since.take().is_some_and(|since| now.saturating_sub(since) >= STABLE_AFTER) {
            self.service.failures = 0;
            self.redirects = 0;
        }
    }

    fn leave_service(&mut self, now: Duration, wait: Duration) -> Option<(Stage, Duration)> {
        self.service = Track::off(Stage::Service);
        self.connected_since = None;
        if self.errand.activity == Activity::Busy {
            return None;
        }
        let at = self.after(now, wait);
        self.begin(Stage::Registration, at)
    }

    /// Adds up to a tenth, or up to a second to "at once", so that a fleet spreads out. The longest waits are
    /// shortened instead, since none may exceed a month.
    fn after(&mut self, now: Duration, wait: Duration) -> Duration {
        let jitter = self.up_to((wait / 10).max(Duration::from_secs(1)));
        now.saturating_add(if wait + jitter > MONTH { wait - jitter } else { wait + jitter })
    }

    /// SplitMix64.
    fn up_to(&mut self, limit: Duration) -> Duration {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.random ^ (self.random >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        limit / 0x1_0000 * (mixed >> 48) as u32
    }
}

/// Stays on the last rung.
fn rung(ladder: &[Duration], index: usize) -> Duration {
    ladder[index.min(ladder.len() - 1)]
}
