//! No answer of an enrolment server makes a device panic, and an address that is read can be written back.
#![no_main]

use enrol::Address;
use enrol::internal::{Facts, LicenceAnswer, ReferralAnswer, ServiceLine, parse_response};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The last two forms spare the fuzzer from guessing a status line.
    for head in ["", "HTTP/1.1 200 OK\r\n", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"] {
        if let Ok(Some((_, body))) = parse_response(&[head.as_bytes(), input].concat(), true) {
            assert!(body.len() <= input.len());
        }
    }
    let _ = serde_json::from_slice::<ReferralAnswer>(input);
    let _ = serde_json::from_slice::<LicenceAnswer>(input);
    let _ = serde_json::from_slice::<ServiceLine>(input);
    let _ = Facts::of(input);
    if let Ok(address) = String::from_utf8_lossy(input).parse::<Address>() {
        assert_eq!(address.to_string().parse().ok(), Some(address));
    }
});
