//! The examples in chapter 13 of the HomePlug Green PHY specification, in both directions.

use std::convert::Infallible;

use mme::priority::{ApplicationClass, traffic_class};
use mme::*;

use crate::{array, bytes};

const GIVER: MacAddr = MacAddr(0x00, 0x46, 0x47, 0x48, 0x49, 0x50);
const TAKER: MacAddr = MacAddr(0x00, 0x31, 0x32, 0x33, 0x34, 0x35);

fn step(pid: u8, prn: u16, pmn: u8) -> ProtocolStep {
    ProtocolStep { pid: Pid(pid), prn, pmn }
}

fn rising() -> HashKey {
    HashKey::new(std::array::from_fn(|index| index as u8))
}

fn falling() -> HashKey {
    HashKey::new(std::array::from_fn(|index| !(index as u8)))
}

/// Gives out the bytes that it was made with.
pub(crate) struct Script(pub(crate) Vec<u8>);

impl rand_core::TryRng for Script {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        rand_core::utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), Infallible> {
        out.copy_from_slice(self.0.drain(..out.len()).as_slice());
        Ok(())
    }
}

impl rand_core::TryCryptoRng for Script {}

fn both_ways(frame: &Frame, wire: &[u8]) {
    assert_eq!(hex::encode(frame.encode_unpadded()), hex::encode(wire));
    assert_eq!(Frame::decode(wire).as_ref(), Ok(frame));
    assert_eq!(Frame::decode(&frame.encode()).as_ref(), Ok(frame));
}

#[test]
fn passwords_give_the_keys_of_table_13_3() {
    assert_eq!(Nmk::from_password("HomePlugAV0123").expose(), &array("B59319D7E8157BA001B018669CCEE30D"));
    assert_eq!(Dak::from_password("DAK_Password").expose(), &array("EE7F5788E2A021C999469AC52AF30A06"));
}

#[test]
fn keys_give_the_identifiers_of_tables_13_4_and_13_9() {
    let nid = Nmk::new(array("B59319D7E8157BA001B018669CCEE30D")).nid(SecurityLevel::Secure);
    assert_eq!((nid.0, nid.security_level()), (array("026BCBA5354E18"), Some(SecurityLevel::Secure)));
    let nid = Nmk::new(array("0088119922AA33BB44CC55DD66EE77FF")).nid(SecurityLevel::SimpleConnect);
    assert_eq!((nid.0, nid.security_level()), (array("3F5B4FDC4D3D05"), Some(SecurityLevel::SimpleConnect)));
}

#[test]
fn the_hash_keys_give_the_temporary_key() {
    assert_eq!(
        Tek::from_hash_keys(&rising(), &falling()).expose(),
        &array("366A3B2D8A0FC6DDCAE8C556367D4BEB")
    );
}

pub(crate) fn table_13_5() -> Frame {
    let message = SetKeyReq {
        key_type: KeyType::NMK,
        my_nonce: array("00112233"),
        your_nonce: array("44332211"),
        step: step(2, 0x372D, 0x03),
        nid: Nid(array("026BCBA5354E18")),
        cco_capability: 2,
        new_eks: Peks(1),
        key: KeyMaterial::Aes(Key::new(array("B59319D7E8157BA001B018669CCEE30D"))),
    };
    Frame::new(TAKER, GIVER, message)
}

#[test]
fn table_13_5_both_ways() {
    let wire = bytes(
        "00313233343500464748495088E10108600000010011223344332211022D370302026BCBA5354E1801B59319 \
        D7E8157BA001B018669CCEE30D",
    );
    both_ways(&table_13_5(), &wire);
}

pub(crate) fn table_13_7() -> Frame {
    let message = GetKeyReq {
        request_type: 0,
        key_type: KeyType::HASH_KEY,
        my_nonce: array("FFEEDDCC"),
        step: step(3, 0x34AB, 0x01),
        nid: Nid(array("3F5B4FDC4D3D05")),
        hash_key: Some(rising()),
    };
    Frame::new(TAKER, GIVER, message)
}

#[test]
fn table_13_7_both_ways() {
    let wire = [
        &bytes("00313233343500464748495088E1010C60000000043F5B4FDC4D3D05FFEEDDCC03AB3401")[..],
        rising().expose(),
    ]
    .concat();
    both_ways(&table_13_7(), &wire);
}

pub(crate) fn table_13_8() -> Frame {
    let message = GetKeyCnf {
        result: 0,
        key_type: KeyType::HASH_KEY,
        my_nonce: array("33221100"),
        your_nonce: array("FFEEDDCC"),
        step: step(3, 0x34AB, 0x02),
        nid: Nid(array("3F5B4FDC4D3D05")),
        eks: Peks(3),
        key: KeyMaterial::Hash(falling()),
    };
    Frame::new(GIVER, TAKER, message)
}

#[test]
fn table_13_8_both_ways() {
    let wire = [
        &bytes("00464748495000313233343588E1010D600000000433221100FFEEDDCC3F5B4FDC4D3D050303AB3402")[..],
        falling().expose(),
    ]
    .concat();
    both_ways(&table_13_8(), &wire);
}

pub(crate) fn table_13_9() -> Frame {
    let message = SetKeyReq {
        key_type: KeyType::NMK,
        my_nonce: array("FFEEDDCC"),
        your_nonce: array("33221100"),
        step: step(3, 0x34AB, 0x03),
        nid: Nid(array("3F5B4FDC4D3D05")),
        cco_capability: 2,
        new_eks: Peks(1),
        key: KeyMaterial::Aes(Key::new(array("0088119922AA33BB44CC55DD66EE77FF"))),
    };
    Frame::new(TAKER, GIVER, message)
}

#[test]
fn table_13_9_both_ways() {
    let wire = bytes(
        "00313233343500464748495088E1010860000001FFEEDDCC3322110003AB3403023F5B4FDC4D3D0501008811 \
        9922AA33BB44CC55DD66EE77FF",
    );
    both_ways(&table_13_9(), &wire);
}

pub(crate) fn table_13_11() -> Frame {
    let message = SetKeyCnf {
        result: 0,
        my_nonce: array("33221100"),
        your_nonce: array("FFEEDDCC"),
        step: step(3, 0x34AB, 0xFF),
        cco_capability: 2,
    };
    Frame::new(GIVER, TAKER, message)
}

#[test]
fn table_13_11_both_ways() {
    let wire = bytes("00464748495000313233343588E101096000000033221100FFEEDDCC03AB34FF02");
    both_ways(&table_13_11(), &wire);
}

#[test]
fn table_13_6_both_ways() {
    let (inner, key) = (table_13_5(), Key::new(array("EE7F5788E2A021C999469AC52AF30A06")));
    let wire = bytes(
        "00313233343500464748495088E101066000000005022D3703FEDCBA9876543210FEDCBA98765432103900A9 \
        A887CA49530931BB7360AD22B284619EAFB1078A318564A90BD1D3E629B7BD008A626840B13DBDDC3E26E512 \
        331F9E67CC44187681F653D0DBE18FBB0ED9DF095CC6B89F21657B203ED6593635663C",
    );
    let mut random = Script(bytes("05 2468ACE035 ACBCD2114DAE1577C6 FEDCBA9876543210FEDCBA9876543210"));
    let sealed =
        EncryptedPayloadInd::seal(&inner, &key, Peks(0), AvlnStatus(5), step(2, 0x372D, 0x03), &mut random);
    both_ways(&Frame::new(inner.destination, inner.source, sealed.clone()), &wire);
    assert_eq!(crc32fast::hash(&inner.encode_unpadded()).to_le_bytes(), array("F1662820"));
    assert_eq!(sealed.open(&key), Ok(inner));
}

#[test]
fn table_13_10_both_ways() {
    let (inner, key) = (table_13_9(), Key::new(array("366A3B2D8A0FC6DDCAE8C556367D4BEB")));
    let wire = bytes(
        "00313233343500464748495088E10106600000030803AB3403FEDCBA9876543210FEDCBA9876543210390053 \
        32516FB8DCAEBD2D7BA1163409CFB114D35C9FE209269E1CDF9C44DBB161CA33A55A70120B47B0A0402C692B \
        99E8C7B0499D1A2A475A480C6F9B0CE8FC70F5C039A9DB5A5783FE8A1AF324FFFDCCE3",
    );
    let mut random = Script(bytes("05 123456789A DBF4C91A3CDA2F169B FEDCBA9876543210FEDCBA9876543210"));
    let sealed =
        EncryptedPayloadInd::seal(&inner, &key, Peks(3), AvlnStatus(8), step(3, 0x34AB, 0x03), &mut random);
    both_ways(&Frame::new(inner.destination, inner.source, sealed.clone()), &wire);
    assert_eq!(crc32fast::hash(&inner.encode_unpadded()).to_le_bytes(), array("607F75C6"));
    assert_eq!(sealed.open(&key), Ok(inner));
}

#[test]
fn table_13_12_both_ways() {
    let (inner, key) = (table_13_11(), Key::new(array("0088119922AA33BB44CC55DD66EE77FF")));
    let wire = bytes(
        "00464748495000313233343588E10106600000010503AB34FF00112233445566778899AABBCCDDEEFF210086 \
        48E0A97FC3CE46283CE6D43F9C44E38DD55CC469216EACB8D873D7EC1A3369D38CFEC56088072550D6684B0A \
        1C001A",
    );
    let mut random = Script(bytes("05 3456789012 34 00112233445566778899AABBCCDDEEFF"));
    let sealed =
        EncryptedPayloadInd::seal(&inner, &key, Peks(1), AvlnStatus(5), step(3, 0x34AB, 0xFF), &mut random);
    both_ways(&Frame::new(inner.destination, inner.source, sealed.clone()), &wire);
    assert_eq!(crc32fast::hash(&inner.encode_unpadded()).to_le_bytes(), array("B1FBF73D"));
    assert_eq!(sealed.open(&key), Ok(inner));
}

#[test]
fn table_13_1_maps_priorities_to_traffic_classes() {
    let columns =
        ["00000000", "00001111", "00001122", "10012233", "10012344", "10023455", "10023456", "20134567"];
    for (classes, column) in (1..).zip(columns) {
        let found: String =
            (0..8).map(|priority| traffic_class(priority, classes).unwrap().to_string()).collect();
        assert_eq!(found, column, "{classes} classes");
    }
    assert_eq!([traffic_class(8, 4), traffic_class(0, 0), traffic_class(0, 9)], [None; 3]);
}

#[test]
fn table_13_2_maps_application_classes_to_priorities() {
    let names = [
        "Network Control",
        "voice",
        "audio",
        "controlled_load",
        "excellent-effort",
        "best-effort",
        "background",
    ];
    let classes = names.map(|name| name.parse::<ApplicationClass>().unwrap());
    assert_eq!(classes.map(ApplicationClass::user_priority), [7, 6, 5, 4, 3, 0, 1]);
    for class in classes {
        assert_eq!(ApplicationClass::from_user_priority(class.user_priority()), Some(class));
        assert_eq!(class.to_string().parse(), Ok(class));
    }
    assert_eq!(ApplicationClass::from_user_priority(2), Some(ApplicationClass::Background));
    assert!("urgent".parse::<ApplicationClass>().is_err());
}
