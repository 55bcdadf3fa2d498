//! Inputs that keep the inspector waiting, on virtual time.

use std::cell::Cell;
use std::io::{self, Read};
use std::time::Duration;

use captures::{Idle, Inspector, Outcome, Reader};
use mme::MmType;

use crate::script::*;

const TICK: Duration = Duration::from_millis(100);

/// Gives its bytes, is idle for a minute, and then ends.
struct Pipe<'a>(&'a [u8], &'a Cell<Duration>);

impl Read for Pipe<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.is_empty() && self.1.get() < Duration::from_secs(60) {
            self.1.set(self.1.get() + TICK);
            return Err(Idle(TICK).into());
        }
        self.0.read(buffer)
    }
}

/// The first attempt's outcome, and after how many seconds of silence it came.
fn first(file: &[u8]) -> (Outcome, u64) {
    let waited = Cell::default();
    let mut inspector = Inspector::new(Reader::new(Pipe(file, &waited)).expect("a recording"));
    (inspector.next().expect("an attempt").expect("memory").outcome, waited.get().as_secs())
}

#[test]
fn an_attempt_comes_out_once_its_next_step_is_overdue() {
    let until = |mmtype| Script::good().before(mmtype).file();
    assert_eq!(first(&Script::good().file()), (Outcome::Matched, 1));
    assert_eq!(first(&until(MmType::SLAC_PARM_CNF)), (Outcome::Unanswered, 3));
    assert_eq!(first(&until(MmType::ATTEN_CHAR_IND)), (Outcome::NoReport, 3));
    assert_eq!(first(&until(MmType::SLAC_MATCH_REQ)), (Outcome::NotChosen, 10));
}

#[test]
fn a_writer_that_holds_bytes_back_gets_nobody_blamed() {
    let file = Script::good().file();
    assert_eq!(first(&file[..file.len() - 30]), (Outcome::Incomplete, 60));
}
