//! SLAC state machines for chargers and cars, free of I/O.
