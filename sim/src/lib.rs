//! A virtual powerline with modems, cars and faults.
