//! No series of fragments may overfill the reassembler, or keep it from joining the next message.
#![no_main]

use std::time::Duration;

use mme::{BROADCAST, Fragment, Frame, MacAddr, Message, MmType, PkcsCertInd, Reassembler};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut reassembler = Reassembler::new();
    let mut now = Duration::ZERO;
    for &[delay, sender, index, count, sequence, len, fill] in input.as_chunks().0 {
        now += Duration::from_millis(delay.into());
        let data = vec![fill; usize::from(len) * 6].into();
        let mmtype = MmType(0x6060 + u16::from(sequence >> 3));
        let fragment =
            Fragment { mmtype, index: index % 18, count: count % 18, sequence: sequence & 7, data };
        let _ = reassembler
            .push(now, Frame::new(BROADCAST, MacAddr(2, 0, 0, 0, 0, sender), Message::Fragment(fragment)));
        assert!(reassembler.unfinished() <= Reassembler::MAX_MESSAGES);
    }

    let target = MacAddr(6, 0, 0, 0, 0, 0);
    let package = input.iter().copied().take(7000).collect();
    let whole = Frame::new(BROADCAST, target, PkcsCertInd { target, suite: 0, package });
    let mut joined = None;
    for part in whole.encode_fragments(0).expect("it fits").iter().rev() {
        joined = reassembler.push(now, Frame::decode(part).expect("our own frame")).expect("our own message");
    }
    assert_eq!(joined, Some(whole));
});
