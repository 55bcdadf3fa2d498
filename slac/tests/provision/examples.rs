//! The example messages of Green PHY's chapter 13, byte for byte.

use mme::Key;

use crate::bench::{by_dak, by_uke, dak, hash_key, payload, table_tek};

#[track_caller]
fn assert_table(frame: &[u8], table: &str) {
    assert_eq!(hex::encode_upper(frame), table.replace(' ', ""));
}

#[track_caller]
fn assert_inside(frame: &[u8], key: impl Into<Key>, table: &str) {
    assert_table(&payload(frame).open(&key.into()).unwrap().encode_unpadded(), table);
}

#[test]
fn provisioning_by_dak_produces_tables_13_5_and_13_6() {
    let (mut giver, mut taker, first) = by_dak("2D37 00112233");
    let second = taker.will_draw("44332211").answer(&first);
    let third =
        giver.will_draw("05 2468ACE035 ACBCD2114DAE1577C6 FEDCBA9876543210FEDCBA9876543210").answer(&second);
    assert_inside(
        &third,
        dak(),
        "003132333435 004647484950 88E1 01 0860 0000 01 00112233 44332211 02 2D37 03 02 026BCBA5354E18 01 \
         B59319D7E8157BA001B018669CCEE30D",
    );
    assert_table(
        &third,
        "003132333435 004647484950 88E1 01 0660 0000 00 05 02 2D37 03 FEDCBA9876543210FEDCBA9876543210 3900 \
         A9A887CA49530931BB7360AD22B28461 9EAFB1078A318564A90BD1D3E629B7BD 008A626840B13DBDDC3E26E512331F9E \
         67CC44187681F653D0DBE18FBB0ED9DF 095CC6B89F21657B203ED6593635663C",
    );
    assert!(giver.has_added(&taker.answer(&third)));
    assert_eq!(taker.station.key(), giver.station.key());
}

#[test]
fn provisioning_by_uke_produces_tables_13_7_to_13_12() {
    let (mut giver, mut taker, first) = by_uke();
    let head = "003132333435 004647484950 88E1 01 0C60 0000 00 04 3F5B4FDC4D3D05 FFEEDDCC 03 AB34 01";
    assert_table(&first, &(head.to_owned() + &hash_key(|byte| byte).to_uppercase()));

    let second = taker.answer(&first);
    let head =
        "004647484950 003132333435 88E1 01 0D60 0000 00 04 33221100 FFEEDDCC 3F5B4FDC4D3D05 03 03 AB34 02";
    assert_table(&second, &(head.to_owned() + &hash_key(|byte| !byte).to_uppercase()));

    let third =
        giver.will_draw("05 123456789A DBF4C91A3CDA2F169B FEDCBA9876543210FEDCBA9876543210").answer(&second);
    assert_inside(
        &third,
        table_tek(),
        "003132333435 004647484950 88E1 01 0860 0000 01 FFEEDDCC 33221100 03 AB34 03 02 3F5B4FDC4D3D05 01 \
         0088119922AA33BB44CC55DD66EE77FF",
    );
    assert_table(
        &third,
        "003132333435 004647484950 88E1 01 0660 0000 03 08 03 AB34 03 FEDCBA9876543210FEDCBA9876543210 3900 \
         5332516FB8DCAEBD2D7BA1163409CFB1 14D35C9FE209269E1CDF9C44DBB161CA 33A55A70120B47B0A0402C692B99E8C7 \
         B0499D1A2A475A480C6F9B0CE8FC70F5 C039A9DB5A5783FE8A1AF324FFFDCCE3",
    );

    let last = taker.will_draw("05 3456789012 34 00112233445566778899AABBCCDDEEFF").answer(&third);
    let nmk = giver.station.key().nmk().clone();
    assert_inside(
        &last,
        nmk,
        "004647484950 003132333435 88E1 01 0960 0000 00 33221100 FFEEDDCC 03 AB34 FF 02",
    );
    assert_table(
        &last,
        "004647484950 003132333435 88E1 01 0660 0000 01 05 03 AB34 FF 00112233445566778899AABBCCDDEEFF 2100 \
         8648E0A97FC3CE46283CE6D43F9C44E3 8DD55CC469216EACB8D873D7EC1A3369 D38CFEC56088072550D6684B0A1C001A",
    );
    assert!(giver.has_added(&last));
    assert_eq!(taker.station.key(), giver.station.key());
}
