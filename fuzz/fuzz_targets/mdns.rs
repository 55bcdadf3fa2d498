//! No packet from the LAN causes a panic in the mDNS responder, or makes it send what cannot be read.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| mash::discovery::fuzz::hear(input));
