//! `--check`: whether recordings pass as a test.

use crate::{Failure, Outcome};

#[derive(Default)]
pub(crate) struct Check {
    attempts: u64,
    has_match: bool,
    faults: u64,
    first_fault: Option<String>,
}

impl Check {
    /// Notes the attempt from `frame` of `file`, and what is wrong with it.
    pub(crate) fn add(&mut self, file: &str, frame: u64, is_matched: bool, fault: Option<&str>) {
        self.attempts += 1;
        self.has_match |= is_matched;
        if let Some(fault) = fault {
            self.faults += 1;
            self.first_fault
                .get_or_insert_with(|| format!("the attempt from frame {frame} of {file} {fault}"));
        }
    }

    pub(crate) fn verdict(self) -> Outcome {
        let why = match self.first_fault {
            Some(first) if self.faults > 1 => format!("{first}, and {} more did not pass", self.faults - 1),
            Some(first) => first,
            None if self.attempts == 0 => "there is no attempt".to_owned(),
            None if !self.has_match => "no attempt is shown to match".to_owned(),
            None => return Ok(()),
        };
        Err(Failure::new(format_args!("the check failed: {why}")))
    }
}
