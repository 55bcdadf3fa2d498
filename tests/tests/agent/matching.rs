//! Cars get the key that the modem holds.

use e2e::{BROADCAST, Lab, MockModem, PevRig, Process, RawFrame, ScriptedCar, Wire};

use crate::{agent, charger, serve_until_event};

#[test]
fn debians_pev_matches_and_ends_up_with_the_modems_key() {
    let lab = Lab::new();
    let rig = PevRig::new(&lab, "eth1");
    let mut charger = Process::start(&mut agent("run --interface eth1 --pilot stdin --json"));
    charger.wait_event("modem_ready");
    charger.send_line("B");
    charger.wait_event("plugged");

    let _pev = rig.start_pev();
    let key = rig.wait_for_shared_key();
    let matched = charger.wait_event("matched");
    assert_eq!(matched["connector"], "eth1");
    assert_eq!(matched["pev_mac"], rig.car_mac());
    assert_eq!(matched["attenuation_db"], f64::from(MockModem::ATTENUATION));
    assert_eq!(matched["secure"], false);
    charger.wait_event("link_up");

    charger.send_line("A");
    assert_eq!(charger.wait_event("link_down")["reason"], "unplugged");
    charger.wait_event("unplugged");
    assert_eq!(charger.terminate(), Some(0));
    assert!(!(charger.stdout() + &charger.stderr()).to_lowercase().contains(&hex::encode(key)));
}

#[test]
fn each_plug_in_gets_a_key_of_its_own() {
    let lab = Lab::new();
    let (mut charger, mut car) = charger(&lab, "");
    let mut keys = Vec::new();
    for _ in 0..3 {
        charger.send_line("B");
        charger.wait_event("plugged");
        let attempt = car.attempt();
        assert_eq!(Some(attempt.key), car.modem.key());
        assert_eq!(charger.wait_event("matched")["run_id"], hex::encode(attempt.run_id));
        assert!(!keys.contains(&attempt.key));
        keys.push(attempt.key);
        charger.send_line("A");
        car.wait_for_new_key();
    }
}

#[test]
fn a_request_right_behind_the_plug_in_is_answered() {
    let lab = Lab::new();
    let (mut charger, mut car) = charger(&lab, "");
    charger.send_line("B");
    assert_eq!(Some(car.attempt().key), car.modem.key());
}

#[test]
fn cut_overlong_and_unknown_frames_leave_the_match_alone() {
    let lab = Lab::new();
    let socket = lab.path("control");
    let (charger, mut car) = charger(&lab, &format!("--pilot always --control {socket}"));
    lab.ip("link set eth1 mtu 4000");
    lab.ip("link set eth1far mtu 4000");
    let request = RawFrame::new(BROADCAST, car.mac, 0x6064, &[0; 10]);
    for length in [15, 20, 28, 3000] {
        let mut frame = request.clone();
        frame.bytes.resize(length, 0);
        car.wire.send(&frame);
    }
    car.send(BROADCAST, 0x7ffc, &[]);

    assert_eq!(Some(car.attempt().key), car.modem.key());
    serve_until_event(&mut car, &charger, "link_up", 1);
    assert_eq!(charger.stdout().matches(r#""event":"matching""#).count(), 1);
    let status = e2e::run(&mut agent(&format!("ctl --control {socket} --json status"))).json();
    let dropped = &status["connectors"][0]["counters"]["dropped"];
    assert_eq!((&dropped["malformed"], &dropped["unsupported"]), (&4.into(), &1.into()));
}

#[test]
fn two_connectors_share_an_interface_by_vlan() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    let file = lab.write(
        "config.toml",
        "[[connector]]\nname = 'left'\ninterface = 'eth1'\nvlan = 10\n\
         [[connector]]\nname = 'right'\ninterface = 'eth1'\nvlan = 20\nvlan_priority = 5\n",
    );
    let mut cars = [10, 20].map(|vlan| ScriptedCar::new(Wire::open("far").on_vlan(vlan.into()), vlan));
    let mut charger = Process::start(&mut agent(&format!("run --config {file} --json")));

    for (name, car) in ["left", "right"].into_iter().zip(&mut cars) {
        car.wait_for_new_key();
        charger.send_line(&format!("{name} B"));
        assert_eq!(Some(car.attempt().key), car.modem.key());
        let matched = charger.wait_event("matched");
        assert_eq!((&matched["connector"], &matched["pev_mac"]), (&name.into(), &car.mac_text().into()));
    }
    assert_ne!(cars[0].modem.key(), cars[1].modem.key());
}
