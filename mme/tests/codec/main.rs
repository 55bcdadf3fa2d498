//! The codec against the standard's examples, literal bytes and seeded noise.

#![allow(clippy::unwrap_used)]

mod chapter_13;
mod fragments;
mod layouts;
mod properties;
mod secrets;
mod tolerance;

use mme::MacAddr;

const CAR: MacAddr = MacAddr(2, 0, 0, 0, 0, 0xCA);
const CHARGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 0xC5);

/// Hex in which `00*17` stands for 17 zero bytes.
fn bytes(text: &str) -> Vec<u8> {
    let word = |word: &str| {
        let (digits, times) = word.split_once('*').unwrap_or((word, "1"));
        hex::decode(digits).unwrap().repeat(times.parse().unwrap())
    };
    text.split_whitespace().flat_map(word).collect()
}

fn array<const N: usize>(text: &str) -> [u8; N] {
    bytes(text).try_into().unwrap()
}

/// An unpadded frame from the car to the charger; `text` starts at the version.
fn raw(text: &str) -> Vec<u8> {
    bytes(&format!("0200000000c5 0200000000ca 88e1 {text}"))
}
