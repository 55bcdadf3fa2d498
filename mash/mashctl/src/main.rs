//! Own and run a MASH zone.

fn main() {}
