//! Chargers that the bench starts: one for each case, and many at once.

use std::cmp::Reverse;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use mme::{Header, MmType};

use super::gate::Gate;
use super::programs::Programs;
use super::rig::LiveRig;
use super::sandbox::{BENCHS_END, CHARGERS_END, Sandbox};
use super::wire::Wire;
use super::{Bench, Error, Target, Try, share_probe, until_punctual};
use crate::outcome::Traffic;
use crate::tester::rig::Terms;
use crate::{Case, Outcome, Verdict, tester};

/// How long the probe waits for a key before it asks all the same.
const FIRST_KEY_WAIT: Duration = Duration::from_secs(2);
/// What every charger gets after its first key, and what a slow one gets beyond the time that it was seen to take.
const SETTLE: Duration = Duration::from_millis(200);
const MARGIN: Duration = Duration::from_millis(500);
/// More would come near the usual limit of 1,024 open files.
const MAX_HELD_NETWORKS: usize = 400;

struct Starter<'a> {
    bench: &'a Bench,
    stop: &'a AtomicBool,
    gate: Gate,
    networks: Mutex<Vec<UnixDatagram>>,
}

pub(super) fn run(
    bench: &Bench,
    mut cases: Vec<(usize, &Case)>,
    stop: &AtomicBool,
    deliver: &mut dyn FnMut(usize, Outcome),
) -> Result<(), Error> {
    let starter = Starter { bench, stop, gate: Gate::new(), networks: Mutex::default() };
    let first_terms = bench.terms(FIRST_KEY_WAIT, Duration::ZERO);
    let probe =
        until_punctual(|| starter.play(&Case::probe(bench.startup), &first_terms).map(trust_an_answer))?;
    if probe.verdict != Verdict::Pass {
        share_probe(probe, &cases, deliver);
        return Ok(());
    }
    let terms = learn_terms(bench, &probe);
    // The longest go first, so that the run ends soonest.
    cases.sort_by_key(|(_, case)| Reverse(case.least_time()));
    let workers = bench.jobs.min(cases.len());
    let queue = Mutex::new(cases.into_iter());
    let (sender, results) = mpsc::channel();
    let work = |sender: mpsc::Sender<_>| {
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        while let Some((place, case)) = next().filter(|_| !stop.load(Ordering::Relaxed)) {
            let outcome = until_punctual(|| starter.play(case, &terms));
            let _ = sender.send((place, outcome));
        }
    };
    thread::scope(|scope| {
        for sender in std::iter::repeat_n(sender, workers) {
            scope.spawn(|| work(sender));
        }
        let result =
            results.into_iter().try_for_each(|(place, outcome)| outcome.map(|it| deliver(place, it)));
        if result.is_err() {
            stop.store(true, Ordering::Relaxed);
        }
        result
    })
}

/// An answer shows that the charger runs, however late the bench was.
fn trust_an_answer((outcome, doubt): Try) -> Try {
    let doubt = doubt.filter(|_| outcome.verdict != Verdict::Pass);
    (outcome, doubt)
}

/// Some chargers take seconds to start, or sleep after their first key. Cases are not about that.
fn learn_terms(bench: &Bench, probe: &Outcome) -> Terms {
    let first = |wanted: MmType| {
        let entry = probe.trace.iter().find(|entry| match &entry.what {
            Traffic::ToCharger(frame) | Traffic::FromCharger(frame) => {
                Header::parse(frame).is_ok_and(|it| it.mmtype == wanted)
            }
            Traffic::Note(_) => false,
        });
        entry.map(|entry| entry.time - slac::Instant::ZERO)
    };
    let answered = probe.duration;
    let Some(keyed) = first(MmType::SET_KEY_REQ) else {
        return bench.terms(Duration::ZERO, answered + MARGIN);
    };
    let deaf = answered.saturating_sub(keyed);
    let settle_time = if deaf > bench.pilot_delay + MARGIN { deaf + MARGIN } else { SETTLE };
    bench.terms(keyed * 4 + Duration::from_secs(5), settle_time)
}

impl Starter<'_> {
    /// The kernel takes a network apart under a lock that all networks share, which would stall other chargers
    /// that ask about their interface. So a socket keeps each network until the run is over.
    fn hold_network(&self) {
        let mut networks = self.networks.lock().unwrap_or_else(PoisonError::into_inner);
        if networks.len() < MAX_HELD_NETWORKS {
            networks.extend(UnixDatagram::unbound());
        }
    }

    /// Namespaces belong to threads, so each try has a thread of its own.
    fn play(&self, case: &Case, terms: &Terms) -> Result<Try, Error> {
        let Self { bench, stop, .. } = *self;
        let in_sandbox = || {
            let permit = self.gate.pass(stop);
            let sandbox = Sandbox::enter().map_err(Error::Sandbox)?;
            let wire = Wire::open(BENCHS_END)?;
            wire.await_carrier().map_err(Error::Sandbox)?;
            self.hold_network();
            let programs = Programs::new(CHARGERS_END, Some(sandbox)).map_err(Error::Scratch)?;
            let mut rig = LiveRig::new(bench, &wire, programs, stop);
            rig.permit = Some(permit);
            rig.start_charger().map_err(|error| match &bench.target {
                Target::Command(words) => Error::Start(words.first().cloned().unwrap_or_default(), error),
                _ => Error::Scratch(error),
            })?;
            let mut outcome = tester::play(case, terms, &mut rig).outcome;
            let doubt = rig.finish(&mut outcome);
            Ok((outcome, doubt))
        };
        thread::scope(|scope| scope.spawn(in_sandbox).join())
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
