//! Keys stay hidden, and encrypted payloads say why they do not open.

use mme::*;
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;

use crate::chapter_13::{Script, table_13_5};
use crate::{CAR, CHARGER, bytes, raw};

const STEP: ProtocolStep = ProtocolStep { pid: Pid::NMK_BY_DAK, prn: 7, pmn: 3 };

fn key() -> Key {
    Key::new([1; 16])
}

fn seal(inner: &Frame, lead: u8) -> EncryptedPayloadInd {
    EncryptedPayloadInd::seal(inner, &key(), Peks::DAK, AvlnStatus(0), STEP, &mut Script(vec![lead; 64]))
}

/// Frames in which every secret byte, and no other, is 0x4B.
fn frames_with_keys() -> Vec<Vec<u8>> {
    [
        "01 7d60 0000 0000 5600 11*70 4b*16",
        "01 7d60 0000 0001 5600 11*70 4b*16",
        "00 7d60 0000 5600 11*70 4b*16",
        "01 0860 0000 01 11*21 4b*16",
        "01 0860 1100 4b*41",
        "01 0c60 0000 00 04 11*15 4b*384",
        "01 0d60 0000 00 01 11*20 4b*16",
        "01 0660 0000 0f 11*21 1000 4b*16",
        "00 b1a0 00b052 00*8 01 0000 00*10 2000 00*4 4b*32",
        "00 50a0 00b052 4b*40",
    ]
    .map(raw)
    .into()
}

#[test]
fn keys_are_blanked_wherever_the_frame_is_cut_and_nothing_else_is() {
    for plain in frames_with_keys() {
        let tagged = [&plain[..12], &bytes("8100 0001"), &plain[12..]].concat();
        for frame in [plain, tagged] {
            for len in 0..=frame.len() {
                let mut blanked = frame[..len].to_vec();
                assert_eq!(blank_keys(&mut blanked), frame[..len].contains(&0x4B));
                let expected: Vec<u8> =
                    frame[..len].iter().map(|&byte| if byte == 0x4B { 0 } else { byte }).collect();
                assert_eq!(blanked, expected);
            }
        }
    }
}

#[test]
fn encrypted_keys_are_left_for_whoever_can_open_them() {
    let sealed = Frame::new(CAR, CHARGER, seal(&table_13_5(), 0)).encode();
    for mut frame in [sealed, raw("01 7d60 0000 0001 6600 3064 cc*100")] {
        assert!(!blank_keys(&mut frame));
    }
}

#[test]
fn no_key_prints() {
    for wire in frames_with_keys() {
        let text = format!("{:?} {:?}", Frame::decode(&wire), Header::parse(&wire)).to_lowercase();
        assert!(["75, 75", "4b4b", "kk"].iter().all(|spelling| !text.contains(spelling)), "{text}");
    }
}

#[test]
fn keys_parse_in_every_usual_spelling() {
    for text in ["aB".repeat(16), ["AB"; 16].join(":"), format!(" 0x{}\n", ["abab"; 8].join("-"))] {
        assert_eq!(text.parse(), Ok(Nmk::new([0xAB; 16])));
    }
    assert_eq!("ab".repeat(17).parse::<Nmk>(), Err(ParseHexError::Length { expected: 32, found: 34 }));
    assert_eq!("0xabé".parse::<Nmk>(), Err(ParseHexError::Character { position: 5 }));
}

#[test]
fn a_payload_opens_with_any_filler_and_any_trailing_bytes() {
    for (lead, trailing) in (0..16).flat_map(|lead| [0, 14, 16, 40].map(|trailing| (lead, trailing))) {
        let wire =
            [Frame::new(CAR, CHARGER, seal(&table_13_5(), lead)).encode(), vec![0xEE; trailing]].concat();
        let Message::EncryptedPayloadInd(payload) = Frame::decode(&wire).unwrap().message else { panic!() };
        assert_eq!(payload.open(&key()), Ok(table_13_5()), "{lead} leading and {trailing} trailing bytes");
    }
}

#[test]
fn a_payload_says_why_it_does_not_open() {
    let sealed = seal(&table_13_5(), 0);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..500 {
        assert_eq!(sealed.open(&Key::random(&mut rng)), Err(OpenError::WrongKey));
    }
    let mut damaged = sealed.clone();
    damaged.iv[3] ^= 1;
    assert_eq!(damaged.open(&key()), Err(OpenError::BadCrc));
    let renumbered = EncryptedPayloadInd { step: ProtocolStep { pmn: 4, ..STEP }, ..sealed.clone() };
    assert_eq!(renumbered.open(&key()), Err(OpenError::StepMismatch));
    assert_eq!(seal(&Frame::new(CAR, CHARGER, sealed), 0).open(&key()), Err(OpenError::Nested));
}
