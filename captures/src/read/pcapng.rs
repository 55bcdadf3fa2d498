//! The pcapng format.
//!
//! `pcap_file` frames the blocks. Their fields are read here, because it refuses a whole file over
//! a time resolution finer than nanoseconds or an interface name that is not UTF-8.

use std::io;
use std::ops::Range;
use std::time::Duration;

use byteorder::{BigEndian, LittleEndian};
use pcap_file::Endianness;
use pcap_file::pcapng::RawBlock;
use pcap_file::pcapng::blocks::{
    ENHANCED_PACKET_BLOCK, INTERFACE_DESCRIPTION_BLOCK, INTERFACE_STATISTIC_BLOCK, PACKET_BLOCK,
    SECTION_HEADER_BLOCK, SIMPLE_PACKET_BLOCK,
};

use super::link::Link;
use super::window::Window;
use super::{ByteOrder, Content, Item, Names, Packet};
use crate::journal;

pub(super) const MAGIC: [u8; 4] = SECTION_HEADER_BLOCK.to_be_bytes();
const BIG_ENDIAN_MARK: [u8; 4] = [0x1A, 0x2B, 0x3C, 0x4D];
const BODY_OFFSET: usize = 8;
const MIN_BLOCK: usize = 12;
/// Four times the largest packet. A longer block is skipped as damage.
const MAX_BLOCK: usize = 1 << 20;
const MAX_INTERFACES: usize = 4096;
const OPTION_COMMENT: u16 = 1;
const OPTION_NAME: u16 = 2;
/// Packets that the interface, and that the operating system, had no room for.
const OPTIONS_DROPPED: [u16; 2] = [5, 7];
const OPTION_RESOLUTION: u16 = 9;
const OPTION_OFFSET: u16 = 14;

pub(super) struct PcapNg {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    last_time: Duration,
}

struct Interface {
    link: Link,
    name: u16,
    snap_length: u32,
    ticks_per_second: u128,
    /// Set if that is a whole number, which spares a slow division.
    nanos_per_tick: Option<u64>,
    offset_seconds: i64,
}

impl PcapNg {
    pub(super) fn new() -> Self {
        Self { order: ByteOrder(Endianness::Little), interfaces: Vec::new(), last_time: Duration::ZERO }
    }

    /// Whether `bytes` begin with a section header.
    pub(super) fn begins(bytes: &[u8]) -> bool {
        let mark = bytes.get(8..12).unwrap_or_default();
        bytes.starts_with(&MAGIC) && (mark == BIG_ENDIAN_MARK || mark.iter().rev().eq(&BIG_ENDIAN_MARK))
    }

    pub(super) fn interfaces(&self) -> usize {
        self.interfaces.len()
    }

    /// Reads the block at the start of the window. While `searching` for the end of damage, only
    /// the kinds of block that matter here are believed.
    pub(super) fn item(
        &mut self,
        window: &mut Window<'_>,
        names: &mut Names,
        searching: bool,
    ) -> io::Result<Item> {
        let bytes = window.peek(MIN_BLOCK)?;
        if bytes.len() < MIN_BLOCK {
            return Ok(Item::CutOff);
        }
        let kind = self.order.u32(bytes, 0);
        let order = match kind {
            SECTION_HEADER_BLOCK if bytes[8..12] == BIG_ENDIAN_MARK => ByteOrder(Endianness::Big),
            SECTION_HEADER_BLOCK => ByteOrder(Endianness::Little),
            INTERFACE_DESCRIPTION_BLOCK..=ENHANCED_PACKET_BLOCK => self.order,
            _ if searching => return Ok(Item::Damaged),
            _ => self.order,
        };
        let size = order.u32(bytes, 4) as usize;
        if size > MAX_BLOCK {
            return Ok(Item::Damaged);
        }
        let bytes = window.peek(size)?;
        if bytes.len() < size {
            return Ok(Item::CutOff);
        }
        let block = match order.0 {
            Endianness::Big => RawBlock::from_slice::<BigEndian>(bytes),
            Endianness::Little => RawBlock::from_slice::<LittleEndian>(bytes),
        };
        let Ok((_, block)) = block else { return Ok(Item::Damaged) };
        let item = match kind {
            SECTION_HEADER_BLOCK => {
                self.order = order;
                self.interfaces.clear();
                Some(Item::Other { size })
            }
            INTERFACE_DESCRIPTION_BLOCK => {
                self.add_interface(&block.body, names).map(|link| Item::Link { size, link })
            }
            ENHANCED_PACKET_BLOCK | PACKET_BLOCK => {
                self.timed_packet(kind, &block.body, size).map(Item::Packet)
            }
            INTERFACE_STATISTIC_BLOCK => self.statistics(&block.body, size).or(Some(Item::Other { size })),
            SIMPLE_PACKET_BLOCK => self.simple_packet(&block.body, size).map(Item::Packet),
            _ => Some(Item::Other { size }),
        };
        Ok(item.unwrap_or(Item::Damaged))
    }

    fn add_interface(&mut self, body: &[u8], names: &mut Names) -> Option<Link> {
        const FIELDS: usize = 8;
        if body.len() < FIELDS || self.interfaces.len() >= MAX_INTERFACES {
            return None;
        }
        let link = Link::from_type(self.order.u16(body, 0));
        let (mut name, mut ticks_per_second, mut offset_seconds) = (0, 1_000_000, 0);
        for (code, place) in options(self.order, body, FIELDS) {
            match (code, &body[place]) {
                (OPTION_NAME, text) => name = names.number(text),
                (OPTION_RESOLUTION, &[resolution]) => {
                    let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    ticks_per_second = base.saturating_pow(u32::from(resolution & 0x7F));
                }
                (OPTION_OFFSET, value) if value.len() == 8 => offset_seconds = self.order.i64(value),
                _ => {}
            }
        }
        let nanos_per_tick =
            (1_000_000_000 % ticks_per_second == 0).then(|| (1_000_000_000 / ticks_per_second) as u64);
        let snap_length = self.order.u32(body, 4);
        self.interfaces.push(Interface {
            link,
            name,
            snap_length,
            ticks_per_second,
            nanos_per_tick,
            offset_seconds,
        });
        Some(link)
    }

    /// An entry of the journal, or the count of packets that the capture dropped.
    fn statistics(&self, body: &[u8], size: usize) -> Option<Item> {
        const FIELDS: usize = 12;
        let fields = body.get(..FIELDS)?;
        let [id, high, low] = self.order.words(fields);
        let interface = self.interfaces.get(id as usize)?;
        options(self.order, body, FIELDS).find_map(|(code, place)| match &body[place.clone()] {
            text if code == OPTION_COMMENT && text.starts_with(journal::PREFIX.as_bytes()) => {
                Some(Item::Packet(Packet {
                    size,
                    data: BODY_OFFSET + place.start..BODY_OFFSET + place.end,
                    shortened: false,
                    time: interface.time(u64::from(high) << 32 | u64::from(low)),
                    interface: id,
                    name: interface.name,
                    content: Content::Entry,
                }))
            }
            count if OPTIONS_DROPPED.contains(&code) && count.len() == 8 => {
                let packets = u64::try_from(self.order.i64(count)).ok().filter(|&packets| packets > 0)?;
                Some(Item::Dropped { size, packets })
            }
            _ => None,
        })
    }

    fn timed_packet(&mut self, kind: u32, body: &[u8], size: usize) -> Option<Packet> {
        const FIELDS: usize = 20;
        let room = body.len().checked_sub(FIELDS)?;
        let [id, high, low, stored, original] = self.order.words(body);
        let id = if kind == PACKET_BLOCK { self.order.u16(body, 0).into() } else { id };
        let interface = self.interfaces.get(id as usize).filter(|_| stored as usize <= room)?;
        self.last_time = interface.time(u64::from(high) << 32 | u64::from(low));
        let start = BODY_OFFSET + FIELDS;
        Some(Packet {
            size,
            data: start..start + stored as usize,
            shortened: super::is_shortened(stored, original, interface.snap_length),
            time: self.last_time,
            interface: id,
            name: interface.name,
            content: Content::Frame(interface.link),
        })
    }

    /// A simple packet has no time, and takes that of the one before.
    fn simple_packet(&self, body: &[u8], size: usize) -> Option<Packet> {
        let room = body.len().checked_sub(4)?;
        let original = self.order.u32(body, 0) as usize;
        let interface = self.interfaces.first()?;
        let start = BODY_OFFSET + 4;
        Some(Packet {
            size,
            data: start..start + original.min(room),
            shortened: room < original,
            time: self.last_time,
            interface: 0,
            name: interface.name,
            content: Content::Frame(interface.link),
        })
    }
}

impl Interface {
    fn time(&self, ticks: u64) -> Duration {
        let time = Duration::from_nanos(match self.nanos_per_tick {
            Some(nanos) => ticks.saturating_mul(nanos),
            None => {
                u64::try_from(u128::from(ticks) * 1_000_000_000 / self.ticks_per_second).unwrap_or(u64::MAX)
            }
        });
        if self.offset_seconds == 0 {
            return time;
        }
        let offset = Duration::from_secs(self.offset_seconds.unsigned_abs());
        if self.offset_seconds < 0 { time.saturating_sub(offset) } else { time.saturating_add(offset) }
    }
}

/// The code of each whole option from `at` on, and where its value is in `body`.
fn options(order: ByteOrder, body: &[u8], mut at: usize) -> impl Iterator<Item = (u16, Range<usize>)> {
    std::iter::from_fn(move || {
        let header = body.get(at..at + 4)?;
        let value = at + 4..at + 4 + usize::from(order.u16(header, 2));
        at = value.end.next_multiple_of(4);
        (value.end <= body.len()).then(|| (order.u16(header, 0), value))
    })
}
