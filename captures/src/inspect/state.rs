//! From the records of a file to explained attempts.

use std::collections::VecDeque;
use std::time::Duration;

use mme::{DecodeError, Header, MacAddr, Message, MmType, Reassembler};
use pnet_packet::ethernet::EtherTypes;

use super::backlog::{Backlog, Held};
use super::decode::{self, Owner, Place};
use super::exchanges::Exchanges;
use super::hosts::Hosts;
use super::salvage::{self, Cut};
use super::seen::{Segment, is_station};
use super::tracker::{SILENCE, Tracker};
use super::{Attempt, Summary};
use crate::Warning;
use crate::journal::{self, Entry};
use crate::read::{Envelope, Record};

/// Of the IPv6 packets between two stations, one in this time is enough to show their link.
const TRAFFIC_SAMPLE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct State {
    pub(super) summary: Summary,
    pub(super) exchanges: Exchanges,
    pub(super) tracker: Tracker,
    pub(super) done: VecDeque<Attempt>,
    pub(super) keeps_bytes: bool,
    /// Whether the names of the interfaces tell connectors apart.
    pub(super) names_connectors: bool,
    backlog: Backlog<Item>,
    clock: Clock,
    fragments: Reassembler,
    hosts: Hosts,
    /// How long a live input has kept us waiting in all.
    waited: Duration,
    last_traffic: Option<([MacAddr; 2], Duration)>,
}

enum Item {
    Frame(mme::Frame, Place),
    Traffic([MacAddr; 2], Place),
    Entry(Box<Entry>),
    Damage,
}

impl State {
    pub(super) fn take(&mut self, mut record: Record<'_>) -> Option<Warning> {
        let (wall, interface) = (record.frame.time, record.frame.interface);
        if record.before.new_file || self.backlog.is_jump(wall, interface) {
            self.break_off(wall, record.before.new_file);
        }
        self.backlog.has_many_interfaces = record.has_many_interfaces;
        self.names_connectors |= record.has_many_interfaces;
        if record.before.damage {
            self.hold(self.backlog.latest().min(wall), Item::Damage);
        }
        self.backlog.pass(wall, interface);
        let mut warning = None;
        match record.entry.take() {
            Some(entry) => self.hold(wall, Item::Entry(entry)),
            None if record.is_frame => warning = self.read(&record),
            None => {}
        }
        while let Some(held) = self.backlog.pop_due() {
            self.follow(held);
        }
        self.advance(self.backlog.horizon());
        warning
    }

    /// A live input has had nothing to give for `pause`.
    pub(super) fn idle(&mut self, pause: Duration, is_between_records: bool) {
        self.waited = self.waited.saturating_add(pause);
        while let Some(held) = self.backlog.pop_stale(self.waited) {
            self.follow(held);
        }
        self.tracker.expire_live(self.backlog.first_arrival().unwrap_or(self.waited), is_between_records);
        self.explain();
    }

    pub(super) fn end(&mut self) {
        self.catch_up();
        self.tracker.close_all();
        self.explain();
    }

    /// Another file begins or the clock was set, so it is not known how long nothing was recorded.
    fn break_off(&mut self, wall: Duration, is_new_file: bool) {
        self.catch_up();
        self.tracker.interrupt(self.clock.now);
        let gap = wall.checked_sub(self.backlog.latest()).filter(|&gap| gap <= SILENCE);
        // Only a file that takes up where the last one ended comes from the same tap.
        if is_new_file && gap.is_none() {
            self.end();
            self.hosts = Hosts::default();
            self.clock.now += SILENCE;
        }
        if gap.is_none() {
            self.clock.wall = wall;
        }
        self.backlog.restart();
    }

    fn catch_up(&mut self) {
        while let Some(held) = self.backlog.pop() {
            self.follow(held);
        }
        self.advance(self.backlog.latest());
    }

    fn advance(&mut self, wall: Duration) {
        if wall > self.clock.wall {
            self.clock.now = self.clock.now.saturating_add(wall - self.clock.wall);
            self.clock.wall = wall;
            self.tracker.expire(self.clock.now);
        }
        self.explain();
    }

    fn explain(&mut self) {
        while let Some(trace) = self.tracker.closed.pop_front() {
            let attempt = Attempt::new(trace, &self.hosts, &self.summary.journal, self.clock.now);
            if attempt.measured_db.is_some() {
                self.hosts.measures_car(attempt.pev_mac, attempt.is_faint, attempt.trace.last().time);
            }
            self.done.push_back(attempt);
        }
    }

    fn hold(&mut self, wall: Duration, item: Item) {
        self.backlog.hold(Held { wall, arrived: self.waited, item });
    }

    /// Counts a frame, and holds it if it may bear on an attempt or a key exchange.
    fn read(&mut self, record: &Record<'_>) -> Option<Warning> {
        let (captured, bytes) = (&record.frame, record.frame.bytes);
        self.summary.frames_total += 1;
        let envelope = Envelope::parse(bytes)?;
        let segment = Segment { interface: captured.interface, name: record.name, vlan: None };
        let mut place = Place { frame: captured.number, segment, cut: None };
        if envelope.ether_type.0 != mme::ETHERTYPE {
            self.sample_traffic(&envelope, captured.time, place);
            return None;
        }
        self.summary.frames_88e1 += 1;
        self.summary.frames_88e1_vlan_tagged += u64::from(envelope.vlan.is_some());
        let Some(mmtype) = envelope.mmtype else {
            self.summary.count_malformed(captured.number, &DecodeError::Cut { mmtype: None });
            return captured.shortened.then_some(Warning::Shortened);
        };
        self.summary.count_type(mmtype);
        place.segment.vlan = envelope.vlan.filter(|&id| id != 0);
        self.hosts.note(&envelope, mmtype, place.segment);
        match mmtype.name().map(|_| mme::Frame::decode(bytes)) {
            Some(Ok(frame)) if !matches!(frame.message, Message::Fragment(_)) => {
                self.keep(frame, captured.time, place);
                None
            }
            _ => self.read_unusual(record, place),
        }
    }

    /// A frame of an unknown type, a fragment, or one that is cut or malformed.
    fn read_unusual(&mut self, record: &Record<'_>, mut place: Place) -> Option<Warning> {
        let (captured, bytes) = (&record.frame, record.frame.bytes);
        let header = match Header::parse(bytes) {
            Ok(header) => header,
            Err(fault) => {
                self.summary.count_malformed(captured.number, &fault);
                return captured.shortened.then_some(Warning::Shortened);
            }
        };
        // Decoding a type without a layout would only copy its body.
        let is_plain =
            header.fragment_count == 1 && header.fragment_index == 0 && header.mmv.0 <= mme::Mmv::AV_2_0.0;
        if is_plain && bytes.len() <= mme::MAX_FRAME_LEN && header.mmtype.name().is_none() {
            return None;
        }
        let decoded = mme::Frame::decode(bytes);
        let is_cut = captured.shortened
            && (header.fragment_count > 1 || matches!(decoded, Err(DecodeError::Cut { .. })));
        let frame = match decoded {
            _ if is_cut => self.salvage(record, &header, &mut place),
            Ok(frame) if header.fragment_count == 1 => Some(frame),
            Ok(fragment) => self.fragments.push(self.clock.now, fragment).unwrap_or_else(|fault| {
                self.summary.count_malformed(captured.number, &fault);
                None
            }),
            Err(fault) => {
                let report = salvage::short_report(bytes, &header);
                if report.is_none() {
                    self.summary.count_malformed(captured.number, &fault);
                }
                report
            }
        };
        if let Some(frame) = frame {
            self.keep(frame, captured.time, place);
        }
        is_cut.then_some(Warning::Shortened)
    }

    #[inline]
    fn keep(&mut self, frame: mme::Frame, wall: Duration, place: Place) {
        if is_followed(frame.message.mmtype()) {
            self.hold(wall, Item::Frame(frame, place));
        } else {
            self.summary.note_firmware(&frame);
        }
    }

    fn salvage(&mut self, record: &Record<'_>, header: &Header<'_>, place: &mut Place) -> Option<mme::Frame> {
        self.summary.frames_shortened += 1;
        let (frame, cut): (_, Cut) = salvage::cut_frame(record.frame.bytes, header)?;
        place.cut = Some((u16::try_from(record.captured).unwrap_or(u16::MAX), cut));
        Some(frame)
    }

    fn sample_traffic(&mut self, envelope: &Envelope, wall: Duration, place: Place) {
        if envelope.ether_type != EtherTypes::Ipv6 || !is_station(envelope.destination) {
            return;
        }
        let &Envelope { source, destination, .. } = envelope;
        let is_known = self.last_traffic.is_some_and(|(pair, since)| {
            pair.contains(&source) && pair.contains(&destination) && wall.abs_diff(since) < TRAFFIC_SAMPLE
        });
        if !is_known {
            self.last_traffic = Some(([source, destination], wall));
            self.hold(wall, Item::Traffic([source, destination], place));
        }
    }

    fn follow(&mut self, Held { wall, arrived, item }: Held<Item>) {
        self.advance(wall);
        self.tracker.arrived = arrived;
        let time = self.clock.now;
        match item {
            Item::Frame(frame, place) => {
                if place.cut.is_none() {
                    self.exchanges.take(&frame, place.frame);
                }
                match decode::interpret(frame, place, time, &mut self.hosts, self.keeps_bytes) {
                    Some((Owner::Car(car), seen)) => self.tracker.add(car, seen, wall),
                    Some((Owner::EitherEnd, seen)) => self.tracker.add_aside(seen, wall),
                    Some((Owner::Segment, seen)) => self.tracker.add_link(seen),
                    Some((Owner::Asker, seen)) => self.tracker.add_proof(seen),
                    None => {}
                }
            }
            Item::Traffic(pair, place) => self.tracker.add_proof(decode::traffic(pair, place, time)),
            Item::Entry(entry) => {
                self.names_connectors = true;
                if ![journal::BEGINS, journal::SAVED].contains(&entry.event.as_str()) {
                    self.summary.note_entry(*entry);
                }
            }
            Item::Damage => self.tracker.note_damage(),
        }
    }
}

fn is_followed(mmtype: MmType) -> bool {
    mmtype.is_slac()
        || matches!(
            mmtype,
            MmType::ATTEN_PROFILE_IND
                | MmType::QCA_ATTEN_PROFILE_IND
                | MmType::QCA_LINK_STATUS_CNF
                | MmType::LUMISSIL_LINK_STATUS_CNF
                | MmType::AMP_MAP_REQ
                | MmType::AMP_MAP_CNF
                | MmType::SET_KEY_REQ
                | MmType::GET_KEY_REQ
                | MmType::GET_KEY_CNF
                | MmType::ENCRYPTED_PAYLOAD_IND
                | MmType::ENCRYPTED_PAYLOAD_RSP
        )
}

/// The recording's time, made to never run backwards: boards set their clocks, and files get joined.
#[derive(Default)]
struct Clock {
    now: Duration,
    /// The capture time that `now` stands for.
    wall: Duration,
}
