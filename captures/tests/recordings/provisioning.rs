//! Key exchanges between the simulator's stations, as a bystander records them.

use std::time::Duration;

use captures::{Inspector, Reader, Report};
use mme::{Dak, Key, MmType, Nmk, SecurityLevel, VlanTag};
use serde_json::{Value, json};
use sim::{Impairments, Stations};
use slac::provision::{Command, Config, Membership, NetworkKey};

use crate::script::{self, KEY, Script, pcapng};

const PASSWORD: &str = "on the device's label";

/// A member gives its key to a new device, with these commands for the two.
fn record(commands: [Option<Command>; 2]) -> Vec<(Duration, Vec<u8>)> {
    let mut line = Stations::new(1, Impairments::default());
    let (mut member, mut device) = (Config::default(), Config::default());
    member.key = Some(NetworkKey::new(Nmk::new(KEY), SecurityLevel::SimpleConnect));
    member.membership = Membership::Member;
    device.dak = Some(Dak::from_password(PASSWORD));
    for (station, command) in [member, device].map(|config| line.add(config)).into_iter().zip(commands) {
        command.into_iter().for_each(|command| line.command(station, command).expect("an idle station"));
    }
    line.run_for(Duration::from_secs(5));
    (0..).map(Duration::from_millis).zip(std::iter::from_fn(|| line.poll_transmit())).collect()
}

fn by_dak(password: &str, is_addressed: bool) -> Vec<(Duration, Vec<u8>)> {
    let mac = is_addressed.then_some(mme::MacAddr(2, 0, 0, 0x5A, 0, 2));
    record([Some(Command::AddDevice { dak: Dak::from_password(password), mac }), None])
}

fn only_exchange(packets: &[(Duration, Vec<u8>)], key: Option<Key>) -> Value {
    let (file, mut output) = (pcapng(packets), Vec::new());
    let mut inspector = Inspector::new(Reader::new(&file[..]).expect("a recording")).with_keys(key);
    assert!(inspector.next().is_none());
    Report::json(&mut output).show_keys(true).finish(&inspector.summary()).expect("memory");
    let report: Value = serde_json::from_slice(&output).expect("JSON");
    script::only(report["key_exchanges"].as_array().expect("a list").clone())
}

fn column(exchange: &Value, field: &str) -> Value {
    exchange["messages"].as_array().expect("a list").iter().map(|it| it[field].clone()).collect()
}

#[test]
fn the_dak_alone_opens_all_four_messages() {
    let packets = by_dak(PASSWORD, false);
    let opened = only_exchange(&packets, Some(Dak::from_password(PASSWORD).into()));
    assert_eq!(column(&opened, "under"), json!(["dak", "tek", "dak", "nmk"]));
    assert_eq!(column(&opened, "mmtype"), json!(["0x6008", "0x6009", "0x6008", "0x6009"]));
    assert_eq!(
        [&opened["outcome"], &opened["to"], &opened["nmk"]],
        ["confirmed", "02:00:00:5a:00:02", &hex::encode(KEY)]
    );

    for key in [None, Some(Key::new([1; 16]))] {
        let closed = only_exchange(&packets, key);
        assert_eq!(column(&closed, "mmtype"), json!([null, null, null, null]));
        assert_eq!((&closed["outcome"], &closed["nid"]), (&json!("unread"), &Value::Null));
    }
}

#[test]
fn a_wrong_password_and_a_damaged_message_show() {
    let refused = only_exchange(&by_dak("a wrong password", true), None);
    assert_eq!((&refused["outcome"], column(&refused, "times")), (&json!("refused"), json!([20, 20])));
    assert_eq!(only_exchange(&by_dak("a wrong password", false), None)["outcome"], "unfinished");

    let mut packets = by_dak(PASSWORD, false);
    packets.retain(|(_, bytes)| {
        mme::Header::parse(bytes).is_ok_and(|it| it.mmtype == MmType::ENCRYPTED_PAYLOAD_IND)
    });
    packets[2].1[100] ^= 1;
    let damaged = only_exchange(&packets, Some(Dak::from_password(PASSWORD).into()));
    assert!(damaged["messages"][2]["description"].to_string().contains("CRC"), "{damaged}");
}

#[test]
fn simple_connect_is_followed_without_a_key_which_is_shown_only_on_request() {
    let packets = record([Some(Command::Add { chain: false }), Some(Command::Join)]);
    let exchange = only_exchange(&packets, None);
    assert_eq!(column(&exchange, "under"), json!([null, null, "tek", "nmk"]));
    assert_eq!(
        [&exchange["protocol"], &exchange["outcome"], &exchange["nmk"]],
        ["uke", "confirmed", &hex::encode(KEY)]
    );

    let file = pcapng(&packets);
    for shows_keys in [false, true] {
        for report in [
            script::report(&file, |out| Report::text(out).show_keys(shows_keys)),
            script::report(&file, |out| Report::html(out, "").show_keys(shows_keys)),
            script::report(&file, |out| Report::json(out).show_keys(shows_keys)),
        ] {
            assert!(report.contains("CM_SET_KEY.REQ with the NMK, under the TEK"), "{report}");
            assert_eq!(report.contains(&hex::encode(KEY)), shows_keys);
        }
    }
}

#[test]
fn a_flood_of_exchanges_is_counted_and_not_kept() {
    let sealed =
        by_dak(PASSWORD, false).into_iter().map(|(_, bytes)| bytes).max_by_key(Vec::len).expect("a frame");
    let from = |number: u16| [&sealed[..10], &number.to_be_bytes(), &sealed[12..]].concat();
    let packets: Vec<_> = (1000..2100).map(|number| (Duration::ZERO, from(number))).collect();
    let report = script::json(&pcapng(&packets));
    assert_eq!(report["key_exchanges"].as_array().map(Vec::len), Some(1024));
    assert_eq!(report["key_frames_left_out"], 76);
}

#[test]
fn a_vlan_priority_shows_its_traffic_class() {
    let mut tagged = Script::good();
    tagged.0.iter_mut().for_each(|(_, frame)| frame.vlan = Some(VlanTag(5 << 13 | 7)));
    let vlan = &script::json(&tagged.file())["attempts"][0]["vlans"][0];
    assert_eq!(vlan, &json!({ "id": 7, "priority": 5, "application_class": "video", "traffic_class": 2 }));
    let text = script::report(&tagged.file(), |out| Report::text(out));
    assert!(text.contains("7 with priority 5 (video, traffic class 2)"), "{text}");
}
