//! A seeded campaign of faults against the charger's state machine.
//!
//! Each seed builds a site with two chargers and plugs [`PLUG_INS_PER_SEED`] cars into one of them, one after
//! another. Each plug-in meets a storm of faults. The seeds take the [`ModemModel`](crate::ModemModel)s in
//! turn, and in every third round the storms spare the modem. An oracle that sees only frames, commands and snapshots
//! checks every [`Rule`] along the way.
//!
//! ```
//! let tally = sim::campaign::run(7)?;
//! assert_eq!(tally.plug_ins, sim::campaign::PLUG_INS_PER_SEED);
//! # Ok::<(), sim::campaign::Violation>(())
//! ```

#[cfg(feature = "secure")]
mod certified;
mod louder_car;
mod meddling;
mod oracle;
mod security;
mod site;
mod storm;
mod stranger;

use std::ops::AddAssign;
use std::time::Duration;

use slac::{Connector, Instant};

use crate::{Charger, Record};
use security::{Plain, Security};
use site::Site;

/// How many cars come to one site.
pub const PLUG_INS_PER_SEED: u64 = 20;

/// Runs one seed against [`Connector`].
///
/// # Errors
/// The first rule that was broken.
pub fn run(seed: u64) -> Result<Tally, Violation> {
    run_with(seed, |connector| connector, |_| {})
}

/// Runs one seed against what `wrap` makes of each connector, and shows `trace` all that happens.
///
/// # Errors
/// The first rule that was broken.
pub fn run_with<C: Charger + 'static>(
    seed: u64,
    wrap: impl Fn(Connector) -> C,
    trace: impl FnMut(&Record),
) -> Result<Tally, Violation> {
    run_site(seed, &mut Plain, wrap, trace)
}

/// Runs one seed with Secure SLAC: required on even seeds, and on odd ones preferred, with some plain cars.
/// The cipher suites take turns.
///
/// # Errors
/// The first rule that was broken.
#[cfg(feature = "secure")]
pub fn run_secure(seed: u64, trace: impl FnMut(&Record)) -> Result<Tally, Violation> {
    run_site(seed, &mut certified::Certified::new(seed), |connector| connector, trace)
}

fn run_site<C: Charger + 'static>(
    seed: u64,
    security: &mut dyn Security,
    wrap: impl Fn(Connector) -> C,
    mut trace: impl FnMut(&Record),
) -> Result<Tally, Violation> {
    let install =
        |sim: &mut crate::Simulation, station, connector| sim.install_charger(station, wrap(connector));
    let mut site = Site::new(seed, security, &install, &mut trace);
    for plug_in in 1..=PLUG_INS_PER_SEED {
        site.host_a_car().map_err(|rule| Violation { rule, seed, plug_in, time: site.sim.now() })?;
    }
    Ok(site.tally)
}

/// What a charger must never do. Each prints as its breach.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rule {
    /// A key goes only to a car that the charger's own modem measured during this plug-in.
    #[error("a key went to a car that was not measured")]
    KeyOnlyIfMeasured,
    /// A key goes only to a car that asked this charger for it, in this run.
    #[error("a key went to a car that had not chosen this charger")]
    KeyOnlyIfChosen,
    /// The key is the one that the modem took last. If the modem has restarted since, the charger had no
    /// way to know.
    #[error("the key that went out is not the modem's")]
    KeyIsTheModems,
    /// No key serves two plug-ins, or two connectors.
    #[error("a key served two plug-ins")]
    KeyServesOnce,
    /// Where Secure SLAC is required, no key goes out in clear.
    #[error("a key went out in clear although Secure SLAC is required")]
    KeyIsEncrypted,
    /// No SLAC frame is sent once the pilot has been in A for 100 ms.
    #[error("a SLAC frame was sent with no car plugged in")]
    SilentWhileUnoccupied,
    /// The tables of requests and runs stay within their bounds.
    #[error("a table outgrew its bound")]
    TablesAreBounded,
    /// Within 20 s of the last fault, and the time that the modem may settle, the charger says that it is ready,
    /// and the next attempt ends in a link.
    #[error("the first attempt after the faults did not end in a link")]
    NextAttemptMatches,
    /// A car that keeps trying has its link within two minutes of the last fault, even if the modem works
    /// again only after a reset.
    #[error("a car that kept trying never got its link")]
    RecoversByItself,
    /// The key waits while a car that was reported at least 10 dB louder, less than 2 s ago, has yet to choose.
    /// No car has to wait for more than 3 s in one plug-in.
    #[error("a key went to a faint car while a louder one was choosing")]
    KeyWaitsForLouderCar,
    /// A modem that behaves like a recorded one is not reported as faulty. It is reset only as the settings
    /// ask, or after two matches in a row without a link.
    #[error("a healthy modem was reported as faulty, or reset")]
    HealthyModemIsLeftAlone,
    /// Between a match and its link, a healthy modem that holds its key is sent no key.
    #[error("a key went to the modem while a car was joining")]
    NoKeyWhileJoining,
}

/// A broken rule, and how to see it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("seed {seed}, plug-in {plug_in}, at {:.6} s: {rule}", (*time - Instant::ZERO).as_secs_f64())]
#[non_exhaustive]
pub struct Violation {
    /// The rule.
    pub rule: Rule,
    /// The seed of the site.
    pub seed: u64,
    /// The plug-in, from 1.
    pub plug_in: u64,
    /// The virtual time.
    pub time: Instant,
}

/// What a campaign went through. Add them up with `+=`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Cars plugged in, not counting the neighbour's.
    pub plug_ins: u64,
    /// Faults dealt.
    pub faults: u64,
    /// Frames that the chargers sent or received.
    pub frames: u64,
    /// Keys that went out and were checked, repeats included.
    pub keys: u64,
    /// Plug-ins that had to end in a link, and did. In the others the driver left during the storm, or the
    /// car filled in an identifier, which only the tolerant profile takes.
    pub recoveries: u64,
    /// The longest time from the last fault to the link.
    pub slowest_recovery: Duration,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.plug_ins += other.plug_ins;
        self.faults += other.faults;
        self.frames += other.frames;
        self.keys += other.keys;
        self.recoveries += other.recoveries;
        self.slowest_recovery = self.slowest_recovery.max(other.slowest_recovery);
    }
}
