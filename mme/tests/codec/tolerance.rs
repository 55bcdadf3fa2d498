//! What real peers get wrong and still works, and what is refused.

use mme::*;

use crate::{CAR, bytes, raw};

fn decode(text: &str) -> Result<Message, DecodeError> {
    Frame::decode(&raw(text)).map(|frame| frame.message)
}

#[test]
fn a_45_byte_sound_is_read_and_a_shorter_one_is_cut() {
    let sound = MnbcSoundInd { count: 4, run_id: RunId([0xA1; 8]), ..Default::default() };
    assert_eq!(decode("01 7660 0000 0000 00*17 04 a1*8 00*17"), Ok(sound.into()));
    let cut = DecodeError::Cut { mmtype: Some(MmType::MNBC_SOUND_IND) };
    assert_eq!(decode("01 7660 0000 0000 00*17 04 a1*8 00*16"), Err(cut));
    assert_eq!(cut.to_string(), "the frame ends in the middle of its CM_MNBC_SOUND.IND");
}

#[test]
fn a_report_with_255_slots_gives_only_its_groups() {
    let report = AttenCharInd { num_sounds: 10, groups: vec![30; 58], ..Default::default() };
    assert_eq!(decode("01 6e60 0000 0000 00*48 0a 3a 1e*58 99*197"), Ok(report.into()));
}

#[test]
fn profiles_may_be_empty_and_lack_their_oui() {
    assert_eq!(
        decode("01 8660 0000 0200000000ca 00*35"),
        Ok(AttenProfileInd { pev_mac: CAR, groups: vec![] }.into())
    );
    let vendor = QcaAttenProfileInd { pev_mac: CAR, groups: vec![30; 58] };
    assert_eq!(decode("00 4ea1 000000 0200000000ca 3a 0010 00*7 1e*58"), Ok(vendor.into()));
}

#[test]
fn a_plain_request_has_no_suites_whatever_follows() {
    assert_eq!(decode("01 6460 0000 0000 00*8 ff 0100"), Ok(SlacParmReq::default().into()));
}

#[test]
fn version_text_ends_at_its_nul_and_loses_control_characters() {
    let version = QcaSwVerCnf { status: 0, device_class: 0x22, version: "A??B".into() };
    assert_eq!(decode("00 01a0 00b052 00 22 fe 411b0a4200 cc*59"), Ok(version.into()));
}

#[test]
fn unknown_types_vendors_and_operations_survive() {
    for text in ["01 bc6a 0000 010203", "00 01a0 001122 000000", "00 b0a0 00b052 00*4 01 1100 ee*30"] {
        let frame = Frame::decode(&raw(text)).unwrap();
        assert!(matches!(frame.message, Message::Unknown(_)), "{text}");
        assert_eq!(frame.encode_unpadded(), raw(text));
    }
    assert_eq!(format!("{} {}", MmType(0x6ABC), MmType(0x6064)), "0x6abc CM_SLAC_PARM.REQ");
}

#[test]
fn each_fault_has_its_own_error() {
    let malformed = |mmtype, field| Err(DecodeError::Malformed { mmtype: MmType(mmtype), field });
    assert_eq!(
        Frame::decode(&bytes("00*12 86dd 00*46")),
        Err(DecodeError::NotHomePlug { ethertype: 0x86DD })
    );
    assert_eq!(decode("01 64"), Err(DecodeError::Cut { mmtype: None }));
    assert_eq!(
        decode("01 8660 0000 00*6 3a 00 1e*57"),
        Err(DecodeError::Cut { mmtype: Some(MmType(0x6086)) })
    );
    assert!(decode("01 6460 0000 00*1503").is_ok());
    assert_eq!(decode("01 6460 0000 00*1504"), Err(DecodeError::Overlong { len: 1523 }));
    assert_eq!(decode("03 6460 0000 00*41"), malformed(0x6064, "message version"));
    assert_eq!(decode("01 6460 1200 00*41"), malformed(0x6064, "fragment number"));
    assert_eq!(decode("01 6460 0000 0100 00*39"), malformed(0x6064, "application type"));
    assert_eq!(decode("01 6a60 0000 0002 00*39"), malformed(0x606A, "security type"));
    assert_eq!(decode("01 6a60 0000 0001 00*39"), malformed(0x606A, "CMS object"));
}
