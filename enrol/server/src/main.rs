//! The central party, registration server and service of grid enrolment.

fn main() {}
