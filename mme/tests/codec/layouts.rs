//! Each layout, tied to literal bytes in both directions.

use mme::*;

use crate::{CAR, CHARGER, bytes, raw};

const RUN: RunId = RunId([0xA1; 8]);
const NID: Nid = Nid([0x1D; 7]);
const PEV: &str = "0200000000ca";
const EVSE: &str = "0200000000c5";

#[track_caller]
fn check_frame(frame: Frame, text: &str) {
    let wire =
        raw(&text.replace("PEV", PEV).replace("EVSE", EVSE).replace("RUN", "a1*8").replace("NID", "1d*7"));
    assert_eq!(hex::encode(frame.encode_unpadded()), hex::encode(&wire));
    assert_eq!(Frame::decode(&wire).as_ref(), Ok(&frame));
    assert_eq!(Frame::decode(&[&wire[..], &[0xEE; 14]].concat()), Ok(frame), "with trailing bytes");
}

#[track_caller]
fn check(message: impl Into<Message>, text: &str) {
    check_frame(Frame::new(CHARGER, CAR, message), text);
}

#[track_caller]
fn check_version(mmv: Mmv, message: impl Into<Message>, text: &str) {
    check_frame(Frame { mmv, ..Frame::new(CHARGER, CAR, message) }, text);
}

#[test]
fn parameters() {
    check(SlacParmReq { run_id: RUN, suites: None }, "01 6460 0000 0000 RUN");
    check(SlacParmReq { run_id: RUN, suites: Some(vec![1, 0x0203]) }, "01 6460 0000 0001 RUN 02 0100 0302");
    let plain = SlacParmCnf::new(CAR, RUN);
    check(plain.clone(), "01 6560 0000 ff*6 0a 06 01 PEV 0000 RUN");
    check(SlacParmCnf { suite: Some(0x0203), ..plain }, "01 6560 0000 ff*6 0a 06 01 PEV 0001 RUN 0302");
}

#[test]
fn sounding() {
    let (source_id, responder_id) = (StationId([0x51; 17]), StationId([0x52; 17]));
    check(
        StartAttenCharInd {
            num_sounds: 10,
            timeout: 6,
            response_type: 1,
            forwarding_station: CAR,
            run_id: RUN,
        },
        "01 6a60 0000 0000 0a 06 01 PEV RUN",
    );
    check(
        MnbcSoundInd { sender_id: source_id, count: 9, run_id: RUN, random: [0x77; 16] },
        "01 7660 0000 0000 51*17 09 RUN 00*8 77*16",
    );
    check(AttenProfileInd { pev_mac: CAR, groups: vec![30; 58] }, "01 8660 0000 PEV 3a 00 1e*58");
    check(QcaAttenProfileInd { pev_mac: CAR, groups: vec![30; 58] }, "00 4ea1 00b052 PEV 3a 0010 00*7 1e*58");
    check(
        AttenCharInd {
            pev_mac: CAR,
            run_id: RUN,
            source_id,
            responder_id,
            num_sounds: 9,
            groups: vec![30; 58],
        },
        "01 6e60 0000 0000 PEV RUN 51*17 52*17 09 3a 1e*58",
    );
    check(
        AttenCharRsp { pev_mac: CAR, run_id: RUN, source_id, responder_id, result: 1 },
        "01 6f60 0000 0000 PEV RUN 51*17 52*17 01",
    );
}

#[test]
fn validating_and_matching() {
    check(ValidateReq { signal_type: 0, timer: 20, result: ValidateResult::READY }, "01 7860 0000 00 14 01");
    check(
        ValidateCnf { signal_type: 0, toggles: 3, result: ValidateResult::SUCCESS },
        "01 7960 0000 00 03 02",
    );
    check(SlacMatchReq::new(CAR, CHARGER, RUN), "01 7c60 0000 0000 3e00 00*17 PEV 00*17 EVSE RUN 00*8");
    check(
        SlacMatchCnf::new(CAR, CHARGER, RUN, NID, Nmk::new([0x4B; 16])),
        "01 7d60 0000 0000 5600 00*17 PEV 00*17 EVSE RUN 00*8 NID 00 4b*16",
    );
}

#[test]
fn secured_messages_and_certificates() {
    let cms = Bytes::from(bytes("30 81 80 cc*128"));
    check(Secured { kind: SecuredKind::MnbcSoundInd, cms: cms.clone() }, "01 7660 0000 0001 308180 cc*128");
    check(Secured { kind: SecuredKind::SlacMatchCnf, cms }, "01 7d60 0000 0001 8300 308180 cc*128");
    let package = Bytes::from_static(&[0xCE; 3]);
    check(PkcsCertReq { target: CAR, suites: vec![2] }, "01 7060 0000 PEV 01 0200");
    check(
        PkcsCertCnf { target: CAR, status: 1, suite: 2, package: package.clone() },
        "01 7160 0000 PEV 01 0200 0300 ce*3",
    );
    check(PkcsCertInd { target: CAR, suite: 2, package }, "01 7260 0000 PEV 0200 0300 ce*3");
    check(PkcsCertRsp { target: CAR, status: 1, suites: vec![2] }, "01 7360 0000 PEV 01 01 0200");
}

#[test]
fn protected_bytes_are_the_fields_after_the_clear_prefix() {
    let request = Message::from(SlacMatchReq::new(CAR, CHARGER, RUN));
    let (kind, content) = request.protected_bytes().unwrap();
    assert_eq!(kind, SecuredKind::SlacMatchReq);
    assert_eq!(*content, bytes(&format!("00*17 {PEV} 00*17 {EVSE} a1*8 00*8")));
    assert_eq!(kind.decode_protected(&content), Ok(request));
    // A plain frame of this length would pass as a sound with trailing bytes.
    assert!(SecuredKind::MnbcSoundInd.decode_protected(&content).is_err());
    assert_eq!(Message::from(SlacParmReq::default()).protected_bytes(), None);
}

#[test]
fn user_data() {
    let entries = vec![UserDataEntry { kind: 0x1F, value: bytes("00b052 01 aa*256").into() }];
    let data = UserData { prefix: [0, 0], delivery: 2, entries };
    check(SlacUserDataReq { data }, "01 8060 0000 0000 02 043f 00b052 01 aa*256 0000");
    check(SlacUserDataCnf { data: UserData::default() }, "01 8160 0000 0000 00 0000");
}

#[test]
fn stations() {
    check(UnassociatedStaInd { nid: NID, cco_capability: 2 }, "01 0260 0000 NID 02");
    check(ScJoinReq { cco_capability: 1 }, "01 1060 0000 01");
    check(ScJoinCnf { nid: NID, flags: 0x24 }, "01 1160 0000 NID 24");
    check(EncryptedPayloadRsp { result: 1, pid: Pid::NMK_BY_DAK, prn: 0x0B4B }, "01 0760 0000 01 02 4b0b");
    check(AmpMapReq { amplitudes: vec![1, 2, 15] }, "01 1c60 0000 0300 21 0f");
    check(AmpMapCnf { result: 1 }, "01 1d60 0000 01");
    check(
        MmeErrorInd { reason: 1, mmv: Mmv::AV_1_1, mmtype: MmType::SLAC_PARM_REQ, offset: 3 },
        "01 4660 0000 01 01 6460 0300",
    );
    check(Message::NwInfoReq, "01 3860 0000");
    let network = NetworkInfo {
        nid: NID,
        snid: 10,
        tei: 1,
        role: StationRole::COORDINATOR,
        cco_mac: CHARGER,
        access: 0,
        coordinating_networks: 3,
    };
    check(NwInfoCnf { networks: vec![network] }, "01 3960 0000 01 NID 0a 01 02 EVSE 00 03");
    check(Message::NwStatsReq, "01 4860 0000");
    let rates = NwStatsCnf { stations: vec![StationRates { mac: CAR, tx_mbps: 9, rx_mbps: 8 }] };
    check(rates.clone(), "01 4960 0000 01 PEV 09 08");
    check_version(Mmv::AV_2_0, rates, "02 4960 0000 01 PEV 0900 0800");
    check(Message::StaCapReq, "01 3460 0000");
    check(
        StaCapCnf {
            mac: CAR,
            oui: [1, 2, 3],
            cco_capability: 2,
            max_frame_length: 0x07A2,
            regulatory: 4,
            implementation_version: 5,
            ..Default::default()
        },
        "01 3560 0000 00 PEV 010203 0000 02 00*4 a207 0000 04 00 0500",
    );
}

#[test]
fn loading_a_key_into_the_modem() {
    check(
        SetKeyReq::load_nmk(Nmk::new([0x4B; 16]), NID, [0xAA; 4]),
        "01 0860 0000 01 aa*4 00*4 04 0000 00 00 NID 01 4b*16",
    );
}

#[test]
fn qualcomm() {
    check(Message::QcaSwVerReq, "00 00a0 00b052");
    check(
        QcaSwVerCnf { status: 0, device_class: 0x22, version: "MAC".into() },
        "00 01a0 00b052 00 22 04 4d4143 00*271",
    );
    check(Message::QcaResetReq, "00 1ca0 00b052");
    check(QcaResetCnf { status: 1 }, "00 1da0 00b052 01");
    check(Message::QcaLinkStatusReq, "00 b8a0 00b052");
    check(QcaLinkStatusCnf { status: 0, link: 1 }, "00 b9a0 00b052 00 01");
    check(QcaHostActionInd { action: HostAction::STORE_BOTH }, "00 62a0 00b052 03");
    check(QcaHostActionRsp { status: 0 }, "00 63a0 00b052 00");
    let read = QcaModuleReadReq::parameters(0x0574, 1400);
    check(read.clone(), "00 b0a0 00b052 00*4 01 0000 1200 00*4 0270 0000 7805 74050000");
    check(
        QcaModuleReadCnf::new(&read, &[0xDD; 24]),
        "00 b1a0 00b052 0000 0000 00*4 01 0000 2a00 00*4 0270 0000 1800 74050000 dd*24",
    );
}

#[test]
fn qualcomm_attributes() {
    check(QcaOpAttributesReq { cookie: 0x2002, format: 0 }, "00 68a0 00b052 02200000 00");
    let attributes = QcaAttributes {
        hardware: "QCA".into(),
        software: "MAC".into(),
        major: 1,
        minor: 2,
        patch: 3,
        revision: 4,
        build: 5,
        date: "22222222".into(),
        release: "CS".into(),
        ram_type: 0x58,
        mains: 0x09,
        ram_size: 6,
    };
    let answer = QcaOpAttributesCnf::new(0x2002, &attributes);
    assert_eq!(answer.attributes(), Some(attributes));
    check(
        answer,
        "00 69a0 00b052 0000 02200000 00 4f00 514341 00*13 4d4143 00*13 \
         01000000 02000000 03000000 04000000 05000000 32*8 4353 00*10 58 00 09 06000000",
    );
}

#[test]
fn qualcomm_networks_in_both_versions() {
    let station = QcaStation { mac: CAR, tei: 3, bridged_mac: CHARGER, tx_mbps: 9, coupling: 0, rx_mbps: 8 };
    let role = StationRole::COORDINATOR;
    let network =
        QcaNetwork { nid: NID, snid: 4, tei: 5, role, cco_mac: CHARGER, cco_tei: 1, stations: vec![station] };
    let info = QcaNwInfoCnf { networks: vec![network] };
    check(Message::QcaNwInfoReq, "01 38a0 0000 00b052");
    check(
        info.clone(),
        "01 39a0 0000 00b052 0000 3a00 00 01 NID 0000 04 05 00*4 02 EVSE 01 00*3 01 00*5 \
         PEV 03 00*3 EVSE 0900 0000 0800 0000",
    );
    check_version(Mmv::AV_1_0, info, "00 39a0 00b052 01 NID 04 05 02 EVSE 01 01 PEV 03 EVSE 09 08");
}

#[test]
fn lumissil() {
    let header = LumissilHeader { version: 1, request_id: 7 };
    let text = |mmtype: &str, rest: &str| format!("00 {mmtype} 0016e8 0100 00*4 07 00*12 {rest}");
    check(LumissilVersionReq { header }, &text("6cac", ""));
    check(
        LumissilVersionCnf { header, major: 1, minor: 2, patch: 3, build: 4 },
        &text("6dac", "0100 0200 0300 0400 0000"),
    );
    check(LumissilResetReq { header, mode: 0 }, &text("70ac", "00"));
    check(LumissilLinkStatusReq { header }, &text("9cac", ""));
    check(LumissilLinkStatusCnf { header, link: 1 }, &text("9dac", "01"));

    let header = LumissilHeader::MAKERS;
    check_version(Mmv::AV_1_1, LumissilVersionReq { header }, "01 6cac 0000 0016e8 0100 00*17");
    check(LumissilHostStatusInd { header, status: 2 }, "01 a2ac 0000 0016e8 0100 00*17 02");
    check(LumissilLinkReadyInd { link: 1 }, "01 02a0 0000 0016e8 01");
}

#[test]
fn vertexcom_is_told_from_qualcomm_by_its_oui() {
    check(Message::VertexcomVersionReq, "01 00a0 0000 0013d7");
    check(Message::VertexcomResetReq, "01 08a0 0000 0013d7");
    check(
        VertexcomVersionCnf {
            result: 0,
            device_id: 0x0102,
            image: 1,
            application: "1".into(),
            stack: "2".into(),
        },
        "01 01a0 0000 0013d7 00 0201 01 31 00*15 32 00*63 00*80",
    );
}

#[test]
fn qualcomms_remote_key_and_button() {
    let request = QcaSetKeyReq::remote(Nmk::new([0x11; 16]), CAR, Dak::new([0x22; 16]));
    check(request, "00 50a0 00b052 01 11*16 00 PEV 22*16");
    check(QcaSetKeyCnf { status: 0x15 }, "00 51a0 00b052 15");
    check(QcaPushButtonReq { action: ButtonAction::LEAVE }, "00 0080 02");
    check(QcaPushButtonCnf { status: 0, membership: 1 }, "00 0180 00 01");
}

#[test]
fn a_vlan_tag_moves_the_message_and_padding_ends_at_60() {
    let frame = Frame::new(CHARGER, CAR, Message::NwInfoReq).with_vlan(VlanTag::new(0x123, 6));
    let wire = bytes(&format!("{EVSE} {PEV} 8100 c123 88e1 01 3860 0000 00*37"));
    assert_eq!(frame.encode(), wire);
    assert_eq!(frame.vlan.map(|tag| (tag.id(), tag.priority())), Some((0x123, 6)));
    assert_eq!(Frame::decode(&wire), Ok(frame));
    assert_eq!([VlanTag::new(4095, 0), VlanTag::new(1, 8)], [None, None]);
}
