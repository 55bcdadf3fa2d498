use std::time::Duration;

use mme::*;

use crate::{CAR, CHARGER, raw};

const NOW: Duration = Duration::ZERO;

/// A certificate message whose body has `len` bytes.
fn certificate(len: usize, fill: u8) -> Frame {
    let package = (0..len - 10).map(|index| index as u8 ^ fill).collect();
    Frame::new(CHARGER, CAR, PkcsCertInd { target: CAR, suite: 1, package })
}

fn parts(frame: &Frame, sequence: u8) -> Vec<Frame> {
    frame.encode_fragments(sequence).unwrap().iter().map(|wire| Frame::decode(wire).unwrap()).collect()
}

#[test]
fn frames_stay_within_502_bytes_and_are_numbered() {
    let shape = |len| -> Vec<_> {
        certificate(len, 0)
            .encode_fragments(9)
            .unwrap()
            .iter()
            .map(|wire| (wire.len(), wire[17], wire[18]))
            .collect()
    };
    assert_eq!(shape(483), [(502, 0, 0)]);
    assert_eq!(shape(967), [(502, 0x20, 9), (502, 0x21, 9), (60, 0x22, 9)]);
    assert_eq!(shape(7728).last(), Some(&(502, 0xFF, 9)));
    let error = certificate(7729, 0).encode_fragments(0).unwrap_err();
    assert_eq!(error.to_string(), "CM_PKCS_CERT.IND has 7729 bytes, and at most 7728 can be sent");
}

#[test]
fn fragments_join_in_any_order_and_despite_repeats() {
    let whole = certificate(967, 0).with_vlan(VlanTag::new(2, 0));
    let parts = parts(&whole, 1);
    for order in [&[0, 1, 2][..], &[2, 1, 0], &[1, 1, 2, 2, 1, 0]] {
        let mut reassembler = Reassembler::new();
        let results: Vec<_> =
            order.iter().map(|&index| reassembler.push(NOW, parts[index].clone()).unwrap()).collect();
        assert_eq!(results.iter().flatten().collect::<Vec<_>>(), [&whole]);
        assert_eq!((reassembler.unfinished(), reassembler.abandoned()), (0, 0));
    }
}

#[test]
fn a_late_fragment_finds_nothing_to_join() {
    let parts = parts(&certificate(600, 0), 1);
    for (delay, joined) in [(1000, true), (1001, false)] {
        let mut reassembler = Reassembler::new();
        reassembler.push(NOW, parts[0].clone()).unwrap();
        assert_eq!(
            reassembler.push(Duration::from_millis(delay), parts[1].clone()).unwrap().is_some(),
            joined
        );
        assert_eq!(reassembler.abandoned(), u64::from(!joined));
    }
}

#[test]
fn a_reused_sequence_number_does_not_mix_two_messages() {
    let (old, new) = (parts(&certificate(1200, 0), 1), parts(&certificate(1200, 1), 1));
    let mut reassembler = Reassembler::new();
    for part in [&old[0], &old[2], &new[0], &new[1]] {
        assert_eq!(reassembler.push(NOW, part.clone()), Ok(None));
    }
    assert_eq!(reassembler.push(NOW, new[2].clone()), Ok(Some(certificate(1200, 1))));
}

#[test]
fn a_flood_is_bounded_and_spares_a_message_in_progress() {
    let whole = certificate(1200, 0);
    let parts = parts(&whole, 1);
    let mut reassembler = Reassembler::new();
    reassembler.push(NOW, parts[0].clone()).unwrap();
    reassembler.push(NOW, parts[1].clone()).unwrap();
    for sender in 0..=255 {
        reassembler.push(NOW, Frame { source: MacAddr(6, 0, 0, 0, 0, sender), ..parts[0].clone() }).unwrap();
    }
    assert_eq!(reassembler.unfinished(), Reassembler::MAX_MESSAGES);
    assert_eq!(reassembler.push(NOW, parts[2].clone()), Ok(Some(whole)));
}

#[test]
fn one_sender_has_few_slots_and_little_room() {
    let mut reassembler = Reassembler::new();
    for sequence in 0..20 {
        reassembler.push(NOW, parts(&certificate(600, 0), sequence).remove(0)).unwrap();
    }
    assert_eq!(reassembler.unfinished(), Reassembler::MAX_PER_SENDER);
    let mut push =
        |index| reassembler.push(NOW, Frame::decode(&raw(&format!("01 7260 f{index}00 00*1400"))).unwrap());
    assert!((0..5).all(|index| push(index) == Ok(None)));
    assert_eq!(push(5), Err(ReassemblyError::Overlong(MmType::PKCS_CERT_IND)));
}
