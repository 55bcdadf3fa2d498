//! Linux before 5.7, as far as a preloaded library can play it.

use std::io::ErrorKind;
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use e2e::{Lab, Process, project_root, run, wait_until};

use crate::agent;

const CAP_NET_RAW: u64 = 1 << 13;

#[test]
fn where_binding_to_a_device_needs_a_capability_managers_get_in_and_cars_do_not() {
    let lab = Lab::new();
    let library = lab.path("old_kernel.so");
    let source = project_root().join("tests/old_kernel.c");
    run(Command::new("gcc").args(["-shared", "-fPIC", "-Wall", "-Werror", "-o", &library]).arg(source))
        .success();
    let car = lab.add_host(("plc0", "198.51.100.1/24"), ("car0", "198.51.100.2/24"));
    let manager = lab.add_host(("lan0", "192.0.2.1/24"), ("lan1", "192.0.2.2/24"));
    let words = format!("run --interface plc0 --mash --state-dir {} --http [::]:8080", lab.path("state"));
    let mut charger = Process::start(agent(&words).env("LD_PRELOAD", library));
    let reach = |address: &str| {
        let address = address.parse().expect("an address");
        TcpStream::connect_timeout(&address, Duration::from_secs(10)).map(drop).map_err(|error| error.kind())
    };
    for address in ["192.0.2.1:8443", "192.0.2.1:8080"] {
        wait_until(address, || manager.run(|| reach(address)).ok());
    }

    car.run(|| lab.ip("route add default via 198.51.100.1"));
    for address in ["198.51.100.1:8443", "192.0.2.1:8443", "198.51.100.1:8080"] {
        assert_eq!(car.run(|| reach(address)), Err(ErrorKind::ConnectionRefused), "{address}");
    }

    let late = lab.add_host(("wlan0", "203.0.113.1/24"), ("wlan1", "203.0.113.2/24"));
    wait_until("an interface that came later", || late.run(|| reach("203.0.113.1:8443")).ok());
    let threads = std::fs::read_dir(format!("/proc/{}/task", charger.id())).unwrap();
    let with_net_raw = threads.filter_map(|thread| {
        let status = std::fs::read_to_string(thread.ok()?.path().join("status")).ok()?;
        let permitted = status.lines().find_map(|line| line.strip_prefix("CapPrm:\t"))?;
        u64::from_str_radix(permitted, 16).ok().filter(|set| set & CAP_NET_RAW != 0)
    });
    assert_eq!(Vec::from_iter(with_net_raw), [CAP_NET_RAW]);
    assert_eq!(charger.terminate(), Some(0));
}
