//! SLAC, MASH and grid enrolment for Linux charge controllers.

fn main() {}
