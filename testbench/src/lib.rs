//! A SLAC test bench for any charger: the cases behind `evse-agent test`, and their reports.
//!
//! A [`Case`] is data: timed pilot states, cars, faults, and what to expect. One tester plays it, on virtual
//! time against a state machine in this process, or on real time against a program. The safety rules of the
//! fault campaign judge every case.
//!
//! ```
//! use testbench::{Case, Verdict};
//!
//! let cases = Case::parse(
//!     r#"
//!     [[case]]
//!     name = "lost-report"
//!     cars = [{ model = "tesla-y" }]
//!     steps = [{ drop = "CM_ATTEN_CHAR.IND" }, { do = "plug" }, { expect = "link", within = "3s" }]
//!     "#,
//!     "mine",
//! )?;
//! let outcome = cases[0].run_connector(&slac::Config::default())?;
//! assert_eq!(outcome.verdict, Verdict::Pass, "{outcome}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Suite`] has the built-in cases, and [`Case::run`] takes a machine of your own. The conformance cases are
//! second-hand, so passing them is no certificate.

#![forbid(unsafe_code)]

mod case;
mod declaration;
mod layout;
#[doc(hidden)]
pub mod live;
mod outcome;
#[doc(hidden)]
pub mod report;
mod tester;
#[doc(hidden)]
pub mod typed;
mod virtual_time;

pub use case::{Case, CaseError, Suite};
pub use declaration::Declaration;
pub use outcome::{Outcome, Verdict};
pub use virtual_time::Start;

/// The address of the charger's interface: that of a simulation's first station.
const CHARGER_ADDRESS: mme::MacAddr = mme::MacAddr(2, 0, 0, 0, 0, 1);
