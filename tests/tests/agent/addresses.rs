//! mDNS follows the charger's addresses as they change.

use std::net::UdpSocket;

use e2e::{Lab, MashAgent, PATIENCE};

/// Nobody asks, and the agent has no timer to look with, so only the kernel's news can cause these packets.
#[test]
fn each_new_address_is_announced_unasked() {
    let lab = Lab::new();
    let manager = lab.add_host(("lan0", "192.0.2.1/24"), ("lan1", "192.0.2.2/24"));
    let listener = manager.run(|| {
        let socket = UdpSocket::bind("0.0.0.0:5353").unwrap();
        socket.join_multicast_v4(&[224, 0, 0, 251].into(), &[192, 0, 2, 2].into()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    });
    let wait_for = |address: &[u8]| {
        let record = [&[0, address.len() as u8], address].concat();
        let mut packet = [0; 1500];
        while !packet.windows(record.len()).any(|bytes| bytes == record) {
            listener.recv(&mut packet).expect("an announcement of the address");
        }
    };
    let _agent = MashAgent::start(&lab, "charger", "");
    wait_for(&[192, 0, 2, 1]);
    lab.ip("address add 192.0.2.77/24 dev lan0");
    wait_for(&[192, 0, 2, 77]);
    lab.ip("address add 2001:db8::77/64 dev lan0 nodad");
    wait_for(&"2001:db8::77".parse::<std::net::Ipv6Addr>().unwrap().octets());
}
