//! The summary of many recordings.

use captures::{Fleet, Inspector, Reader};
use mme::*;
use serde_json::{Value, json};

use crate::script::*;

#[test]
fn attempts_are_summed_up_by_maker_charger_and_firmware() {
    let tesla = Script::of(MacAddr(0x98, 0xED, 0x5C, 1, 2, 3), RUN);
    let version = QcaSwVerCnf { version: "<b>3.0".into(), ..Default::default() };
    let scripts = [
        // The firmware is told long after the attempt.
        tesla.clone().with(90_000, CHARGER, MODEM, version),
        tesla.before(MmType::ATTEN_CHAR_IND).then_silence(),
        Script::good().edit(MmType::SLAC_MATCH_CNF, |time, _| *time += 300),
        Script::default(),
    ];
    let mut fleet = Fleet::new();
    for (number, script) in scripts.iter().enumerate() {
        let file = script.file();
        let mut inspector = Inspector::new(Reader::new(&file[..]).expect("a recording"));
        inspector.by_ref().for_each(|attempt| fleet.add(&format!("<i>{number}"), &attempt.expect("memory")));
        fleet.end_file(&inspector.summary());
    }
    let (mut object, mut page) = (Vec::new(), Vec::new());
    fleet.write_json(&mut object).and_then(|()| fleet.write_html(&mut page, "")).expect("memory");
    let object: Value = serde_json::from_slice(&object).expect("JSON");
    let rows = |key: &str| -> Value {
        let groups = object[key].as_array().expect("groups").iter();
        groups.map(|it| json!([it["name"], it["attempts"], it["failed"], it["late"]])).collect()
    };
    assert_eq!(rows("by_car_maker"), json!([["Tesla", 2, 1, 0], ["unknown", 1, 0, 1]]));
    assert_eq!(rows("by_charger"), json!([[CHARGER.to_string(), 3, 1, 1]]));
    assert_eq!(rows("by_firmware"), json!([["unknown", 2, 1, 1], ["<b>3.0", 1, 0, 0]]));
    assert_eq!(object["outcomes"], json!({"matched": 2, "no_report": 1}));
    assert_eq!(object["attenuation"][3], json!({"below_db": 40.0, "attempts": 2}));
    assert_eq!(
        ["step", "max_ms", "file"].map(|key| &object["steps"][6][key]),
        [&json!("key"), &json!(305.0), &json!("<i>2")]
    );
    assert_eq!(object["files_without_attempt"], 1);

    let page = String::from_utf8(page).expect("UTF-8");
    assert_eq!(page.matches(r#"class="ladder""#).count(), 2);
    assert!(!page.contains("<b>") && !page.contains("<i>") && !page.contains(&hex::encode(KEY)));
}
