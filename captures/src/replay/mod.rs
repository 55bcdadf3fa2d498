//! Playing a recording's cars to our charger.

mod bench;
mod comparison;
mod script;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use mme::MacAddr;
use rand_chacha::ChaCha8Rng;
use slac::rand_core::SeedableRng;
use slac::{Config, ConfigError, Connector, Instant, Reason};

use crate::inspect::diagnosis::USUAL_LIMIT_DB;
use crate::inspect::limits::TT_MATCH_JOIN;
use crate::inspect::seen::Stage;
use crate::{Attempt, Error, Inspector, Outcome, Reader, Summary};
use bench::{Bench, Part};
use comparison::ROUNDING_DB;

/// Attempts that lie further apart than this cannot affect each other, and get a fresh connector.
const APART: Duration = TT_MATCH_JOIN;
/// The most attempts that are held and played to one connector.
const MAX_TOGETHER: usize = 1024;
/// No car in the public recordings has accepted a report above this.
const HIGHEST_ACCEPTED_DB: f64 = 50.0;
/// Our address where the recording shows no charger.
const UNKNOWN_CHARGER: MacAddr = MacAddr(0x02, 0, 0, 0, 0xC0, 0x01);

/// Plays the attempts of a recording to a [`slac::Connector`] on virtual time.
///
/// The connector takes the place of the recorded charger and hears the car's frames and the
/// modem's measurements at their recorded pace. Replay supplies what recordings lack: the plug, an
/// unplug before the recorded charger turns to another attempt after a match, the modem's
/// answers, and frames of the car that a later step proves. It never supplies a measurement. Signed messages are played in their plain form.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// use captures::{Reader, Replay, Verdict};
///
/// for replayed in Replay::new(Reader::open("samples/match.pcapng")?, slac::Config::default())? {
///     assert_eq!(replayed?.verdict, Verdict::Matched);
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct Replay<'a> {
    inspector: Inspector<'a>,
    config: Config,
    #[cfg(feature = "secure")]
    security: Option<slac::secure::Config>,
    waiting: Vec<Attempt>,
    /// When the last of the waiting attempts ends.
    waiting_until: Duration,
    played: VecDeque<Replayed>,
}

/// What our charger made of one recorded attempt.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Replayed {
    /// The attempt, and what the recorded charger made of it.
    pub recorded: Attempt,
    /// How it ended with us.
    pub verdict: Verdict,
    /// Why, in a sentence for people.
    pub reason: String,
    /// The mean attenuation that we reported, in dB.
    pub attenuation_db: Option<f64>,
    /// What we sent to the car, in order. Keys come from a fixed seed.
    pub answers: Vec<mme::Frame>,
    /// Where our answers differ from the recorded charger's, in sentences.
    pub differences: Vec<String>,
    /// The recorded charger whose place we took.
    place: MacAddr,
}

impl Replayed {
    /// What the charger heard, to play it to another: the car's frames, and the profiles of the charger's
    /// own modem, each with its time since the first. Frames that the capture lost are supplied where a later
    /// one proves them. The car's unicasts go to the recorded charger.
    pub fn script(&self) -> Vec<(Duration, mme::Frame)> {
        let heard = script::heard_by(self.place, &self.recorded);
        let start = heard.first().map_or(Duration::ZERO, |first| first.time);
        heard
            .iter()
            .filter_map(|seen| Some((seen.time.saturating_sub(start), mme::Frame::decode(&seen.bytes).ok()?)))
            .collect()
    }

    /// Whether we did not match a car for a cause that the recording shows. A neighbour's car is no failure,
    /// nor is an attempt of which the capture missed the end or the measurements.
    pub fn is_failure(&self) -> bool {
        let recorded = &self.recorded;
        let has_profiles = recorded.measured_db.is_some() || recorded.outcome == Outcome::NoProfiles;
        match self.verdict {
            Verdict::Matched | Verdict::CarNotRecorded => false,
            Verdict::Failed(Reason::NoProfiles | Reason::NoSounds) if !has_profiles => {
                recorded.is_failure() && recorded.outcome == Outcome::NoSounds
            }
            _ => self.is_missed() || recorded.is_failure(),
        }
    }

    /// Whether the car took longer for a step than a charger has to wait. Our own answers take no time here.
    pub fn is_late(&self) -> bool {
        let is_late = self.recorded.steps.iter().any(|step| step.kind().is_the_cars && step.is_late());
        is_late && (self.verdict == Verdict::Matched || self.is_failure())
    }

    /// Whether we matched with a report that the car might have refused, which a recorded car cannot do.
    ///
    /// A car is taken to accept 40 dB, and up to 50 dB if the recording shows it accepting as much.
    pub fn reports_too_much(&self) -> bool {
        let accepted = self.recorded.attenuation_db.filter(|_| self.recorded.trace.stage >= Stage::Choosing);
        let limit = accepted.map_or(0.0, |db| db + ROUNDING_DB).clamp(USUAL_LIMIT_DB, HIGHEST_ACCEPTED_DB);
        self.verdict == Verdict::Matched && self.attenuation_db > Some(limit)
    }

    /// Whether the recorded charger matched a car that its modem measured, and we did not.
    pub fn is_missed(&self) -> bool {
        let Attempt { outcome, evse_mac, measured_db, .. } = self.recorded;
        let was_matched =
            outcome == Outcome::Matched && evse_mac == Some(self.place) && measured_db.is_some();
        was_matched && !matches!(self.verdict, Verdict::Matched | Verdict::CarNotRecorded)
    }
}

/// How a recorded attempt ended with our charger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// We sent the key.
    Matched,
    /// We answered, and the attempt failed.
    Failed(Reason),
    /// We did not answer, because the car's request is missing or another car was matched.
    Unanswered,
    /// The recording holds none of the car's frames, as when a bystander made it.
    CarNotRecorded,
}

impl Verdict {
    /// A stable name in snake case; for a failure, that of its reason.
    pub const fn code(self) -> &'static str {
        match self {
            Self::Matched => "matched",
            Self::Failed(reason) => reason.code(),
            Self::Unanswered => "unanswered",
            Self::CarNotRecorded => "car_not_recorded",
        }
    }
}

impl<'a> Replay<'a> {
    /// Replays what `reader` has yet to give. The pilot, VLAN and modem settings of `config` are
    /// not used, since replay stands in for those.
    pub fn new(reader: Reader<'a>, mut config: Config) -> Result<Self, ConfigError> {
        config.validate()?;
        (config.has_pilot, config.vlan, config.modem) = (true, None, Config::default().modem);
        let inspector = Inspector::for_replay(reader);
        Ok(Self {
            inspector,
            config,
            #[cfg(feature = "secure")]
            security: None,
            waiting: Vec::new(),
            waiting_until: Duration::ZERO,
            played: VecDeque::new(),
        })
    }

    /// Gives our charger certificates and a policy, to see what becomes of the recorded plain cars.
    ///
    /// A recorded secure run answers another charger's challenge. So it, and the attempts within 12 s of it at
    /// that charger, are still played in plain form to a charger without certificates.
    ///
    /// # Errors
    /// If `security` is a car's.
    #[cfg(feature = "secure")]
    pub fn with_security(self, security: &slac::secure::Config) -> Result<Self, slac::secure::Error> {
        self.plain_connector(UNKNOWN_CHARGER).with_security(security, [0; 32])?;
        Ok(Self { security: Some(security.clone()), ..self })
    }

    /// The totals of the part read so far, which is all of it once the iterator has ended.
    pub fn summary(&self) -> Summary {
        self.inspector.summary()
    }

    fn plain_connector(&self, host: MacAddr) -> Connector {
        Connector::new(self.config.clone(), host, ChaCha8Rng::seed_from_u64(0), Instant::ZERO)
            .expect("the settings were validated")
    }

    fn play_waiting(&mut self) {
        let mut by_charger: BTreeMap<MacAddr, Vec<Part>> = BTreeMap::new();
        let mut charger = UNKNOWN_CHARGER;
        for attempt in self.waiting.drain(..) {
            charger = our_place(&attempt).unwrap_or(charger);
            by_charger.entry(charger).or_default().push(Part::new(attempt));
        }
        let mut played = Vec::new();
        for (charger, mut parts) in by_charger {
            let connector = self.plain_connector(charger);
            #[cfg(feature = "secure")]
            let connector = match self.security.as_ref().filter(|_| parts.iter().all(|it| !it.attempt.secure))
            {
                Some(security) => connector.with_security(security, [0; 32]).expect("the role was checked"),
                None => connector,
            };
            Bench::play(connector, self.config.clone(), charger, &mut parts);
            played.extend(parts.into_iter().map(|part| comparison::conclude(part, charger)));
        }
        played.sort_by_key(|replayed| replayed.recorded.first_frame);
        self.played.extend(played);
    }
}

impl Iterator for Replay<'_> {
    type Item = Result<Replayed, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.played.is_empty() {
            match self.inspector.next() {
                Some(Ok(attempt)) => {
                    let pause = attempt.trace.first().time.saturating_sub(self.waiting_until);
                    if pause > APART || self.waiting.len() >= MAX_TOGETHER {
                        self.play_waiting();
                    }
                    self.waiting_until = self.waiting_until.max(attempt.trace.last().time);
                    self.waiting.push(attempt);
                }
                Some(Err(error)) => return Some(Err(error)),
                None if self.waiting.is_empty() => return None,
                None => self.play_waiting(),
            }
        }
        self.played.pop_front().map(Ok)
    }
}

/// The recorded charger whose place we take in `attempt`: the one that the car chose, unless the
/// recording was made at another and only overheard it.
fn our_place(attempt: &Attempt) -> Option<MacAddr> {
    if attempt.sight.misses_charger() {
        return attempt.evse_mac.or(attempt.local_charger);
    }
    // Of several chargers, the local one is the one whose modem's measurements are there.
    let answering = || attempt.charger().into_iter().chain(&attempt.chargers).map(|charger| charger.mac);
    let measuring = answering().find(|&charger| attempt.measurement_of(charger).is_some());
    attempt.local_charger.or(measuring).or_else(|| answering().next())
}
