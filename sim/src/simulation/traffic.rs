//! A frame's way: from a host to its modem, over the line to other modems, and up to their hosts.

use std::time::Duration;

use mme::{Bytes, Frame, Header, MmType, VlanTag};

use super::Simulation;
use super::agenda::Action;
use crate::modem::Peer;
use crate::{Happening, Station};

/// A recorded QCA7000 answers its host in about half a millisecond.
pub(crate) const HOST_LINK_TIME: Duration = Duration::from_micros(250);
const LINE_TIME: Duration = Duration::from_millis(1);

const ADDRESSES_LEN: usize = 12;
const TAG_TYPE: [u8; 2] = [0x81, 0x00];

impl Simulation {
    pub(super) fn leave_host(&mut self, station: Station, frame: Bytes) {
        self.record(station, Happening::Sent(frame.clone()));
        let (vlan, frame) = untag(frame);
        self.nodes[station.0].vlan = vlan;
        self.cross_host_link(station, &frame, Action::ReachModem);
    }

    pub(super) fn reach_modem(&mut self, station: Station, frame: Bytes) {
        self.offer_frame_to_driver(station);
        let modem = &mut self.nodes[station.0].modem;
        let Some(header) = Header::parse(&frame).ok().filter(|_| !modem.is_silent(self.now)) else { return };
        modem.meet_host(header.source);
        if modem.is_asked(&header) {
            self.agenda.add(modem.take_turn(self.now), station, Action::Serve(frame, modem.restarts));
        } else if modem.is_on_the_line(self.now) {
            self.transmit(station, &frame);
        }
    }

    pub(super) fn serve(&mut self, station: Station, request: &[u8]) {
        let node = &self.nodes[station.0];
        let Some(request) = Frame::decode(request).ok().filter(|_| !node.modem.is_silent(self.now)) else {
            return;
        };
        let peers = self.peers(station);
        let (answer, change) = self.nodes[station.0].modem.serve(request, &peers, self.now, &mut self.dice);
        if let Some(answer) = answer {
            self.pass_to_host(station, answer.encode().into());
        }
        match change {
            Some(Happening::ModemRestarted) => self.follow_restart(station),
            Some(key_loaded) => {
                self.record(station, key_loaded);
                self.follow_key(station);
            }
            None => {}
        }
    }

    pub(super) fn peers(&self, station: Station) -> Vec<Peer> {
        (self.nodes[station.0].paths.iter().filter(|path| self.is_linked_over(station, path)))
            .map(|path| Peer { modem: self.modem(path.to).address(), host: self.address(path.to) })
            .collect()
    }

    /// Like a real modem, this one passes on SLAC frames even if they are addressed to someone else.
    pub(super) fn hear(&mut self, station: Station, sender: Station, frame: Bytes) {
        let Ok(Header { destination, source, mmtype, fragment_index, fragment_count, .. }) =
            Header::parse(&frame)
        else {
            return;
        };
        let node = &self.nodes[station.0];
        let Some(path) = node.paths.iter().find(|path| path.to == sender) else { return };
        let passed_on = node.modem.is_on_the_line(self.now)
            && (node.modem.overhears(mmtype, self.modem(sender).config.role)
                || self.is_linked_over(station, path));
        if !passed_on {
            return;
        }
        if mmtype == MmType::QCA_SW_VER_REQ && destination == node.modem.address() {
            return self.tell_version_to_peer(station, &frame);
        }
        let ends_a_sound = mmtype == MmType::MNBC_SOUND_IND && fragment_index + 1 == fragment_count;
        let profiles = ends_a_sound.then(|| node.modem.profiles(source, path.measure(&mut self.dice)));
        self.pass_to_host(station, frame);
        for profile in profiles.into_iter().flatten() {
            self.pass_to_host(station, profile.encode().into());
        }
    }

    /// Tools such as `plcstat` ask the other modems of the network.
    fn tell_version_to_peer(&mut self, station: Station, request: &[u8]) {
        let Ok(request) = Frame::decode(request) else { return };
        if let (Some(answer), _) = self.nodes[station.0].modem.serve(request, &[], self.now, &mut self.dice) {
            self.transmit(station, &answer.encode().into());
        }
    }

    fn transmit(&mut self, sender: Station, frame: &Bytes) {
        for path in &self.nodes[sender.0].paths {
            let mut frame = frame.clone();
            if let Some(filter) = &mut self.filter {
                let mut bytes = frame.to_vec();
                if !filter(sender, path.to, &mut bytes) {
                    continue;
                }
                frame = bytes.into();
            }
            if path.carries_a_frame(&mut self.dice) {
                for delay in self.line.arrivals(&mut self.dice) {
                    self.agenda.add(
                        self.now + LINE_TIME + delay,
                        path.to,
                        Action::Hear(sender, frame.clone()),
                    );
                }
            }
        }
    }

    pub(super) fn pass_to_host(&mut self, station: Station, frame: Bytes) {
        let frame = tag(self.nodes[station.0].vlan, frame);
        self.cross_host_link(station, &frame, Action::ReachHost);
    }

    fn cross_host_link(&mut self, station: Station, frame: &Bytes, arrival: fn(Bytes) -> Action) {
        let node = &self.nodes[station.0];
        if node.carries_frames() {
            for delay in node.host_link.arrivals(&mut self.dice) {
                self.agenda.add(self.now + HOST_LINK_TIME + delay, station, arrival(frame.clone()));
            }
        }
    }
}

fn untag(frame: Bytes) -> (Option<VlanTag>, Bytes) {
    match frame.split_at_checked(ADDRESSES_LEN) {
        Some((addresses, [a, b, high, low, rest @ ..])) if [*a, *b] == TAG_TYPE => {
            (Some(VlanTag(u16::from_be_bytes([*high, *low]))), [addresses, rest].concat().into())
        }
        _ => (None, frame),
    }
}

fn tag(vlan: Option<VlanTag>, frame: Bytes) -> Bytes {
    match vlan.zip(frame.split_at_checked(ADDRESSES_LEN)) {
        Some((tag, (addresses, rest))) => [addresses, &TAG_TYPE, &tag.0.to_be_bytes(), rest].concat().into(),
        None => frame,
    }
}
