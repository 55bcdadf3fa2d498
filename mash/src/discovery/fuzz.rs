//! For the fuzz target and the property test, and no part of the interface.

use std::net::Ipv4Addr;
use std::time::Instant;

use super::Record;
use super::dns::{self, Packet};
use super::responder::Responder;

/// Lets a responder hear `input` as a packet, and as edits to each packet that a rival would send.
///
/// # Panics
///
/// If a packet that was read or answered does not come back the same once it is written.
pub fn hear(input: &[u8]) {
    let start = Instant::now();
    let mut rival = responder(start);
    let mut samples = vec![Packet {
        questions: vec![(dns::name(record().service().domain()), simple_dns::QTYPE::ANY)],
        ..Packet::default()
    }];
    while let Some(due) = rival.deadline() {
        samples.extend(rival.poll(due).into_iter().map(|(_, packet)| packet));
    }
    let edited = samples.iter().map(|sample| edit(write(sample), input));
    for packet in edited.chain([input.to_vec()]).filter_map(|bytes| Packet::decode(&bytes)) {
        write(&packet);
        // It is heard once while the name is being probed for, and once when the name is ours.
        let mut responder = responder(start);
        for steps in [1, usize::MAX, usize::MAX] {
            let mut now = start;
            for _ in 0..steps {
                let Some(due) = responder.deadline() else { break };
                now = due;
                responder.poll(now).iter().for_each(|(_, sent)| drop(write(sent)));
            }
            responder.receive(0, &packet, now);
            responder.answer_once(0, &packet).iter().for_each(|sent| drop(write(sent)));
        }
    }
}

fn record() -> Record {
    let zone = "0011223344556677".parse().expect("a zone id");
    Record::Controller { zone, name: "Home".into(), devices: None, invitation: None }
}

fn responder(now: Instant) -> Responder {
    let mut responder = Responder::new();
    responder.set_links(vec![vec![Ipv4Addr::LOCALHOST.into()]], now);
    responder.add(1, record(), 8444, now);
    responder
}

/// Each three bytes of `edits` are a place and the byte to put there.
fn edit(mut bytes: Vec<u8>, edits: &[u8]) -> Vec<u8> {
    for edit in edits.chunks_exact(3) {
        let place = usize::from(u16::from_le_bytes([edit[0], edit[1]])) % bytes.len();
        bytes[place] = edit[2];
    }
    bytes
}

fn write(packet: &Packet) -> Vec<u8> {
    let bytes = packet.encode().expect("a packet that can be written");
    assert_eq!(Packet::decode(&bytes).as_ref(), Some(packet));
    bytes
}
