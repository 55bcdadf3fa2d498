//! Read, write, explain and replay SLAC recordings.
