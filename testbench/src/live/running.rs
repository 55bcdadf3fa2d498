//! A charger that runs already, or real hardware: one case after another.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use slac::Pilot;

use super::programs::Programs;
use super::rig::LiveRig;
use super::wire::Wire;
use super::{Bench, Error, Target, Try, share_probe, until_punctual};
use crate::tester::rig::{Stop, Terms};
use crate::{Case, Outcome, Verdict, tester};

/// Before each case: time for the charger to forget the last car and to load a new key.
const VACANCY: Duration = Duration::from_millis(1200);
/// Behind a real modem the car's must leave the network too.
const REAL_VACANCY: Duration = Duration::from_secs(3);

struct Session<'a> {
    bench: &'a Bench,
    interface: &'a str,
    wire: Wire,
    terms: Terms,
    stop: &'a AtomicBool,
}

pub(super) fn run(
    bench: &Bench,
    interface: &str,
    cases: &[(usize, &Case)],
    stop: &AtomicBool,
    deliver: &mut dyn FnMut(usize, Outcome),
) -> Result<(), Error> {
    let wire = Wire::open(interface)?;
    let is_real = matches!(bench.target, Target::CarModem(_));
    let mut terms = bench.terms(Duration::ZERO, if is_real { REAL_VACANCY } else { VACANCY });
    terms.car_address = is_real.then(|| wire.address());
    let mut session = Session { bench, interface, wire, terms, stop };
    let mut is_ready = false;
    for (done, (place, case)) in cases.iter().enumerate().take_while(|_| !stop.load(Ordering::Relaxed)) {
        let mut failed_probe = None;
        let outcome = until_punctual(|| {
            if !is_ready {
                let (probe, _) = session.play(&Case::probe(bench.startup))?;
                if probe.verdict != Verdict::Pass {
                    return Ok((failed_probe.insert(probe).clone(), None));
                }
            }
            let (outcome, doubt) = session.play(case)?;
            // Without an unplug, only an answer shows that the charger has got over the last case.
            is_ready = session.terms.abilities.sets_pilot && outcome.verdict == Verdict::Pass;
            Ok((outcome, doubt))
        })?;
        if let Some(probe) = failed_probe {
            share_probe(probe, &cases[done..], deliver);
            break;
        }
        deliver(*place, outcome);
    }
    Ok(())
}

impl Session<'_> {
    fn play(&mut self, case: &Case) -> Result<Try, Error> {
        // The charger must not take a car of this case for one of the last.
        self.terms.seed += 1;
        let mut programs = Programs::new(self.interface, None).map_err(Error::Scratch)?;
        if let Err(stop) = self.unplug(&mut programs) {
            return Ok((Outcome::new(case, stop.verdict, stop.reason), None));
        }
        let mut rig = LiveRig::new(self.bench, &self.wire, programs, self.stop);
        let mut played = tester::play(case, &self.terms, &mut rig);
        self.terms.earlier_key = played.loaded_key;
        let doubt = rig.finish(&mut played.outcome);
        Ok((played.outcome, doubt))
    }

    fn unplug(&self, programs: &mut Programs) -> Result<(), Stop> {
        let Some(command) = &self.bench.pilot_command else { return Ok(()) };
        programs.run(&command.replace("{state}", &Pilot::A.to_string()))?;
        while programs.has_commands() {
            std::thread::sleep(Duration::from_millis(2));
            programs.follow_commands()?;
        }
        Ok(())
    }
}
