//! Randomness from the operating system.

use getrandom::SysRng;
use getrandom::rand_core::{Rng, UnwrapErr};

/// Once the kernel's generator is seeded it does not fail, and until then it blocks.
pub(crate) fn generator() -> UnwrapErr<SysRng> {
    UnwrapErr(SysRng)
}

pub(crate) fn bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    generator().fill_bytes(&mut bytes);
    bytes
}

/// A number under `bound`. Reducing 64 bits to 32 leaves a bias under one in four billion.
pub(crate) fn below(bound: u32) -> u32 {
    (generator().next_u64() % u64::from(bound)) as u32
}
