//! Cases on real time, against a program or an interface. It serves `evse-agent test`, and is no part of the
//! stable API.

mod gate;
mod netlink;
mod programs;
mod punctuality;
mod rig;
mod running;
mod sandbox;
mod started;
mod wire;

use std::ffi::OsString;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::declaration::Abilities;
use crate::outcome::Traffic;
use crate::tester::rig::Terms;
use crate::typed::span;
use crate::{Case, Declaration, Outcome, Verdict};

/// How often a case is played while the bench is late.
const TRIES: u32 = 3;
const STOPPED: &str = "The run was stopped before the end of this case.";

/// Where the charger is.
#[derive(Debug)]
pub enum Target {
    /// The bench starts this program for each case, with `{iface}` and `{dir}` filled in.
    Command(Vec<OsString>),
    /// It runs already, at the far end of this interface. The bench plays its modem.
    Interface(String),
    /// It is real hardware, beyond a car's modem on this interface.
    CarModem(String),
}

/// A charger, and how the bench deals with it.
#[derive(Debug)]
pub struct Bench {
    /// Where it is.
    pub target: Target,
    /// What it supports.
    pub declaration: Declaration,
    /// A shell command that gives it the pilot's `{state}`, in place of its standard input.
    pub pilot_command: Option<String>,
    /// A shell command that gives it a D-LINK `{request}`.
    pub dlink_command: Option<String>,
    /// The time that it gets to learn of a pilot state, before a car speaks.
    pub pilot_delay: Duration,
    /// How long it may take to answer its first request.
    pub startup: Duration,
    /// The longest that a case leaves it idle.
    pub idle: Duration,
    /// How many run at once.
    pub jobs: usize,
    /// Whether the first failure stops the run.
    pub fail_fast: bool,
}

/// Why no case can run.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The machine refuses the namespaces or the veth pair.
    #[error(
        "cannot make a network for the charger: {0}. Run the bench as root (in Docker with --privileged), or allow \
         user namespaces (on Ubuntu with `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`). The kernel \
         needs the module veth."
    )]
    Sandbox(io::Error),
    /// The charger's program cannot be started.
    #[error("cannot start the charger {0:?}: {1}")]
    Start(OsString, io::Error),
    /// The interface cannot be used.
    #[error(transparent)]
    Socket(#[from] mme_socket::Error),
    /// There is no pipe or no scratch folder.
    #[error("cannot make a pipe and a scratch folder for a case: {0}")]
    Scratch(io::Error),
}

impl Bench {
    /// Gains the rights that the target needs. Call it before the process starts a thread.
    pub fn prepare(&self) -> Result<(), Error> {
        match self.target {
            Target::Command(_) => sandbox::gain_rights().map_err(Error::Sandbox),
            Target::Interface(_) | Target::CarModem(_) => Ok(()),
        }
    }

    /// The outcome of a case that cannot run here, if it is one.
    pub fn skip(&self, case: &Case) -> Option<Outcome> {
        case.obstacle(&self.abilities()).map(|obstacle| Outcome::new(case, Verdict::Skip, obstacle))
    }

    /// Runs the cases until `stop` is set, shows `progress` each outcome as it comes, and returns them in order.
    pub fn run(
        &self,
        cases: &[Case],
        stop: &AtomicBool,
        mut progress: impl FnMut(&mut Outcome),
    ) -> Result<Vec<Outcome>, Error> {
        let mut outcomes: Vec<Option<Outcome>> = cases.iter().map(|case| self.skip(case)).collect();
        let runnable: Vec<(usize, &Case)> =
            cases.iter().enumerate().filter(|(place, _)| outcomes[*place].is_none()).collect();
        let mut deliver = |place: usize, mut outcome: Outcome| {
            if self.fail_fast && outcome.verdict == Verdict::Fail {
                stop.store(true, Ordering::Relaxed);
            }
            progress(&mut outcome);
            outcomes[place] = Some(outcome);
        };
        match &self.target {
            _ if runnable.is_empty() => {}
            Target::Command(_) => started::run(self, runnable, stop, &mut deliver)?,
            Target::Interface(name) | Target::CarModem(name) => {
                running::run(self, name, &runnable, stop, &mut deliver)?
            }
        }
        let or_stopped = |(outcome, case): (Option<_>, _)| {
            outcome.unwrap_or_else(|| Outcome::new(case, Verdict::Skip, STOPPED.into()))
        };
        Ok(outcomes.into_iter().zip(cases).map(or_stopped).collect())
    }

    fn abilities(&self) -> Abilities {
        let starts_charger = matches!(self.target, Target::Command(_));
        Abilities {
            declaration: Declaration { dlink: self.dlink_command.is_some(), ..self.declaration.clone() },
            starts_charger,
            plays_modem: !matches!(self.target, Target::CarModem(_)),
            sets_pilot: starts_charger || self.pilot_command.is_some(),
        }
    }

    fn terms(&self, key_wait: Duration, settle_time: Duration) -> Terms {
        Terms {
            abilities: self.abilities(),
            pilot_delay: self.pilot_delay,
            key_wait,
            settle_time,
            longest_idle: self.idle,
            car_address: None,
            earlier_key: None,
            seed: 1,
        }
    }
}

/// An outcome, and how late the bench was if that casts doubt on it.
type Try = (Outcome, Option<Duration>);

/// Plays a case until the bench has been punctual.
fn until_punctual(mut play: impl FnMut() -> Result<Try, Error>) -> Result<Outcome, Error> {
    let mut tries = 1;
    let mut has_always_failed = true;
    loop {
        let (mut outcome, doubt) = play()?;
        match doubt {
            Some(_) if tries < TRIES => {
                has_always_failed &= outcome.verdict == Verdict::Fail;
                tries += 1;
                continue;
            }
            // A wrong value or a crash in every try is the charger's, however late the bench was.
            Some(_) if has_always_failed && !outcome.depends_on_time => {}
            Some(late) => {
                let seen = if outcome.verdict == Verdict::Fail {
                    outcome.reason.as_str()
                } else {
                    "The charger passed."
                };
                outcome.reason = format!(
                    "The bench itself was late in all {TRIES} tries, the last time by {}; use a quieter machine or \
                     fewer --jobs. What it saw then: {seen}",
                    span(late)
                );
                outcome.verdict = Verdict::Inconclusive;
            }
            None if tries > 1 => {
                outcome.notes.push(format!("This is try {tries}, since the bench was late before."))
            }
            None => {}
        }
        return Ok(outcome);
    }
}

/// Gives the outcome of a probe that did not pass to all the cases that waited for it.
fn share_probe(mut probe: Outcome, cases: &[(usize, &Case)], deliver: &mut dyn FnMut(usize, Outcome)) {
    let Some(((place, first), others)) = cases.split_first() else { return };
    if probe.verdict == Verdict::Fail && probe.depends_on_time {
        let has_spoken = probe.trace.iter().any(|entry| matches!(entry.what, Traffic::FromCharger(_)));
        let hint = if has_spoken {
            "The charger talks to its modem, but not to the car. Does it learn of the pilot (--pilot-command)?"
        } else {
            "The charger sent no frame at all. Does it hang, or use another interface than the bench's ({iface})?"
        };
        probe.notes.push(hint.into());
    }
    let (verdict, reason, rule, source) =
        (probe.verdict, probe.reason.clone(), probe.rule.clone(), probe.source.clone());
    deliver(*place, Outcome { name: first.name().into(), suite: first.suite().into(), ..probe });
    for (place, case) in others {
        let mut outcome = Outcome::new(case, verdict, reason.clone());
        outcome.rule.clone_from(&rule);
        outcome.source.clone_from(&source);
        outcome.notes.push(format!("This case could not begin; the evidence is that of {}.", first.name()));
        outcome.is_echo = true;
        deliver(*place, outcome);
    }
}
