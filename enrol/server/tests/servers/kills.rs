//! A kill at any step loses no licence.

use keystore::PowerCut;

use crate::device::Device;
use crate::world::{DEVICE, NORTH, World};

/// After the cut a device runs on from memory, so the servers get as far as they can without its disk knowing.
#[test]
fn a_power_cut_at_any_write_of_the_device_leaves_it_the_licence_or_the_way_to_it() {
    let world = World::new();
    let _servers = world.all();
    let mut repeated = 0;
    for steps in 0.. {
        let code = format!("ACME-CUT-{steps}");
        world.ok(&format!("identity {code} --ca manufacturers/ACME/ca.pem"));
        world.ok(&format!("central --dir central assign {code} --to north"));
        let state = world.lab.folder().join(format!("{code}.state"));
        std::fs::create_dir(&state).unwrap();

        let cut = PowerCut::after(steps, &state);
        Device::start(&world, &code).wait("service_connected");
        let happened = cut.happened();
        drop(cut);
        let mut device = Device::start(&world, &code);
        device.wait("service_connected");
        repeated += device.count("licence_issued");
        if !happened {
            assert_eq!(device.count("licence_issued"), 0);
            break;
        }
    }
    assert!(repeated >= 2, "both writes were cut");
}

#[test]
fn a_device_that_is_switched_off_after_each_event_gets_one_licence() {
    let world = World::new();
    let [central, registration, _service] = world.all();
    Device::start(&world, DEVICE).wait("enrolment_referred");
    let mut device = Device::start(&world, DEVICE);
    device.wait_for(serde_json::json!({}));
    drop(device);
    Device::start(&world, DEVICE).wait("service_connected");
    drop((central, registration));
    Device::start(&world, DEVICE).wait("service_connected");
    assert_eq!(world.licences_of_north(), 1);
}

#[test]
fn servers_that_are_killed_in_the_midst_of_a_fleet_issue_each_device_one_licence_that_they_can_revoke() {
    let world = World::new();
    let codes: Vec<_> = (0..12).map(|number| format!("ACME-FLEET-{number}")).collect();
    world.ok(&format!("identity {} --ca manufacturers/ACME/ca.pem", codes.join(" ")));
    world.ok(&format!("central --dir central assign {} --to north", codes.join(" ")));
    let _service = world.service(NORTH, "");
    let mut devices = Vec::new();
    for (round, codes) in codes.chunks(3).enumerate() {
        let (mut central, mut registration) = (world.central(), world.registration(NORTH, ""));
        devices.extend(codes.iter().map(|code| Device::start(&world, code)));
        match round % 2 {
            0 => registration.wait_log("licensed"),
            _ => central.wait_log("referred"),
        };
    }
    let _servers = [world.central(), world.registration(NORTH, "")];
    for device in &mut devices {
        device.handle.restart();
        device.wait("service_connected");
    }
    assert_eq!(world.licences_of_north(), 12);
    world.north("registration", &format!("revoke {}", codes.join(" ")));
    for device in &mut devices {
        device.fails("service", "certificate_refused");
    }
}
