//! tshark reads every plain SLAC frame that we send as we meant it.

use std::process::Command;

use e2e::{BROADCAST, Lab, run};

use crate::charger;

/// For each frame of the type, the values of these fields of the Green PHY dissector.
fn fields(file: &str, mmtype: u16, message: &str, names: &str) -> Vec<String> {
    let mut command = Command::new("tshark");
    command.args(["-r", file, "-T", "fields", "-E", "separator=/s", "-Y"]);
    command.arg(format!("homeplug_av.mmhdr.mmtype == {mmtype}"));
    for name in names.split(' ') {
        command.arg("-e").arg(format!("homeplug_av.gp.{message}.{name}"));
    }
    run(&mut command).success().lines().map(|line| line.replace(':', "")).collect()
}

#[track_caller]
fn assert_no_complaint(file: &str) {
    let complaints =
        run(Command::new("tshark").args(["-r", file, "-Y", "_ws.expert || _ws.malformed || !homeplug-av"]));
    assert_eq!(complaints.success(), "");
}

#[test]
fn the_chargers_frames() {
    let lab = Lab::new();
    let file = lab.path("run.pcapng");
    let (mut charger, mut car) = charger(&lab, &format!("--pcap {file}"));
    charger.send_line("B");
    let measured = car.get_measured();
    car.send(measured.charger, 0x6078, &[&[0, 0, 1]]);
    car.expect(0x6079);
    car.send(BROADCAST, 0x6078, &[&[0, 9, 1]]);
    charger.send_line("C\nB\nC\nB");
    car.serve_until("the count of toggles", |_, frame| {
        frame.filter(|frame| frame.mmtype() == 0x6079 && frame.body()[2] != 1)
    });
    let attempt = car.ask_for_key(measured);
    assert_eq!(charger.terminate(), Some(0));

    assert_no_complaint(&file);
    let (pev, evse) = (hex::encode(car.mac), lab.mac("eth1").replace(':', ""));
    let (run_id, key, no_id) = (hex::encode(attempt.run_id), hex::encode(attempt.key), "00".repeat(17));
    let nid = hex::encode(mme::Nmk::new(attempt.key).nid(mme::SecurityLevel::SimpleConnect).0);
    let groups = ["23"; 58].join(",");
    assert_eq!(
        fields(
            &file,
            0x6065,
            "cm_slac_parm",
            "sound_target sound_count time_out resptype forwarding_sta apptype sectype runid"
        ),
        [format!("ffffffffffff 0x0a 6 0x01 {pev} 0x00 0x00 {run_id}")]
    );
    assert_eq!(
        fields(
            &file,
            0x606e,
            "cm_atten_char",
            "apptype sectype source_mac runid source_id resp_id sounds_count groups_count aag"
        ),
        [format!("0x00 0x00 {pev} {run_id} {no_id} {no_id} 10 58 {groups}")]
    );
    let validation = fields(&file, 0x6079, "cm_validate", "signaltype togglenum result");
    assert_eq!([&validation[0], &validation[validation.len() - 1]], ["0x00 0 0x01", "0x00 2 0x02"]);
    assert_eq!(
        fields(
            &file,
            0x607d,
            "cm_slac_match",
            "apptype sectype length pev_id pev_mac evse_id evse_mac runid nid nmk"
        ),
        [format!("0x00 0x00 0x0056 {no_id} {pev} {no_id} {evse} {run_id} {nid} {key}")]
    );
}
