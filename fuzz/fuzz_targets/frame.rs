//! Whatever decodes must encode to the same value, and blanking must leave no key.
#![no_main]

use mme::{Frame, Key, Message};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The second form spares the fuzzer from guessing the EtherType.
    check(input.to_vec());
    check([&[2; 12][..], &mme::ETHERTYPE.to_be_bytes(), input].concat());
});

fn check(mut bytes: Vec<u8>) {
    if let Ok(frame) = Frame::decode(&bytes) {
        assert_eq!(Frame::decode(&frame.encode_unpadded()).as_ref(), Ok(&frame));
        if let Some((kind, content)) = frame.message.protected_bytes() {
            assert!(kind.decode_protected(&content).is_ok());
        }
        match &frame.message {
            Message::EncryptedPayloadInd(payload) => drop(payload.open(&Key::new([0; 16]))),
            Message::QcaOpAttributesCnf(answer) => drop(answer.attributes()),
            _ => {}
        }
    }
    mme::blank_keys(&mut bytes);
    let nmk = match Frame::decode(&bytes).map(|frame| frame.message) {
        Ok(Message::SlacMatchCnf(confirmation)) => Some(confirmation.nmk),
        Ok(Message::SetKeyReq(request)) => request.nmk(),
        Ok(Message::GetKeyCnf(confirmation)) => confirmation.nmk(),
        _ => None,
    };
    assert!(nmk.is_none_or(|nmk| nmk.expose() == &[0; 16]));
}
