//! The `mme-socket` library, as a maker who embeds `slac` uses it.

use std::time::Duration;

use e2e::{BROADCAST, Lab, PATIENCE, RawFrame, Wire};
use mme_socket::{Error, FRAME_BUFFER_LEN, Socket};

fn frame(mark: u8) -> RawFrame {
    RawFrame::new(BROADCAST, [2, 0, 0, 0, 0, mark], 0x6064, &[mark; 10])
}

fn tagged(mark: u8, vlan: u8) -> Vec<u8> {
    let bytes = frame(mark).bytes;
    [&bytes[..12], &[0x81, 0, 0, vlan], &bytes[12..]].concat()
}

fn next(socket: &Socket) -> Vec<u8> {
    socket.recv(&mut [0; FRAME_BUFFER_LEN], Some(PATIENCE)).expect("a socket").expect("a frame").to_vec()
}

#[test]
fn a_socket_hears_only_homeplug_frames_that_arrive_and_a_tap_also_those_that_leave() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    let (socket, tap, far) = (Socket::open("eth1").unwrap(), Socket::tap("eth1").unwrap(), Wire::open("far"));
    assert_eq!(socket.mac().to_string(), lab.mac("eth1"));
    assert!(lab.ip("-details link show dev eth1").contains("promiscuity 1"));

    tap.send(&frame(1).bytes).unwrap();
    assert_eq!(far.receive().unwrap().bytes, frame(1).bytes);
    socket.send(&tagged(2, 7)).unwrap();
    let mut other_protocol = frame(3);
    other_protocol.bytes[13] = 0xb5;
    far.send(&other_protocol);
    far.send(&frame(4));
    assert_eq!(next(&socket), frame(4).bytes);
    assert_eq!([next(&tap), next(&tap)], [tagged(2, 7), frame(4).bytes]);
    assert_eq!(socket.recv(&mut [0; FRAME_BUFFER_LEN], Some(Duration::from_millis(1))).unwrap(), None);
}

#[test]
fn a_socket_for_one_vlan_gets_its_frames_with_their_tag_also_on_a_new_interface() {
    let lab = Lab::new();
    let mut socket = Socket::unbound(Some(7)).unwrap();
    for _ in 0..2 {
        assert!(matches!(socket.bind("eth1"), Err(Error::NoInterface(name)) if name == "eth1"));
        lab.veth("eth1", "far");
        socket.bind("eth1").unwrap();
        Wire::open("far").send(&frame(1));
        Wire::open("far").on_vlan(8).send(&frame(2));
        Wire::open("far").on_vlan(7).send(&frame(3));
        assert_eq!(next(&socket), tagged(3, 7));
        lab.ip("link delete eth1");
    }
}
