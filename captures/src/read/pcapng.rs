//! The pcapng format.
//!
//! `pcap_file` frames the blocks. Their fields are read here, because it refuses a whole file over
//! a time resolution finer than nanoseconds or an interface name that is not UTF-8.

use std::io;
use std::time::Duration;

use byteorder::{BigEndian, LittleEndian};
use pcap_file::Endianness;
use pcap_file::pcapng::RawBlock;
use pcap_file::pcapng::blocks::{
    ENHANCED_PACKET_BLOCK, INTERFACE_DESCRIPTION_BLOCK, PACKET_BLOCK, SECTION_HEADER_BLOCK,
    SIMPLE_PACKET_BLOCK,
};

use super::link::Link;
use super::window::Window;
use super::{ByteOrder, Item, Packet};

pub(super) const MAGIC: [u8; 4] = SECTION_HEADER_BLOCK.to_be_bytes();
const BIG_ENDIAN_MARK: [u8; 4] = [0x1A, 0x2B, 0x3C, 0x4D];
const BODY_OFFSET: usize = 8;
const MIN_BLOCK: usize = 12;
/// Four times the largest packet. A longer block is skipped as damage.
const MAX_BLOCK: usize = 1 << 20;
const MAX_INTERFACES: usize = 4096;
const OPTION_RESOLUTION: u16 = 9;
const OPTION_OFFSET: u16 = 14;

pub(super) struct PcapNg {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    last_time: Duration,
}

struct Interface {
    link: Link,
    ticks_per_second: u128,
    offset_seconds: i64,
}

impl PcapNg {
    pub(super) fn new() -> Self {
        Self { order: ByteOrder(Endianness::Little), interfaces: Vec::new(), last_time: Duration::ZERO }
    }

    /// Reads the block at the start of the window. While `searching` for the end of damage, only
    /// the kinds of block that matter here are believed.
    pub(super) fn item(&mut self, window: &mut Window<'_>, searching: bool) -> io::Result<Item> {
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
                self.add_interface(&block.body).map(|link| Item::Link { size, link })
            }
            ENHANCED_PACKET_BLOCK | PACKET_BLOCK => {
                self.timed_packet(kind, &block.body, size).map(Item::Packet)
            }
            SIMPLE_PACKET_BLOCK => self.simple_packet(&block.body, size).map(Item::Packet),
            _ => Some(Item::Other { size }),
        };
        Ok(item.unwrap_or(Item::Damaged))
    }

    fn add_interface(&mut self, body: &[u8]) -> Option<Link> {
        let mut options = body.get(8..).filter(|_| self.interfaces.len() < MAX_INTERFACES)?;
        let link = Link::from_type(self.order.u16(body, 0));
        let mut interface = Interface { link, ticks_per_second: 1_000_000, offset_seconds: 0 };
        while options.len() >= 4 {
            let length = usize::from(self.order.u16(options, 2));
            match (self.order.u16(options, 0), options.get(4..4 + length)) {
                (OPTION_RESOLUTION, Some(&[resolution])) => {
                    let base: u128 = if resolution & 0x80 == 0 { 10 } else { 2 };
                    interface.ticks_per_second = base.saturating_pow(u32::from(resolution & 0x7F));
                }
                (OPTION_OFFSET, Some(value)) if length == 8 => {
                    interface.offset_seconds = self.order.i64(value)
                }
                _ => {}
            }
            options = options.get(4 + length.next_multiple_of(4)..).unwrap_or_default();
        }
        self.interfaces.push(interface);
        Some(link)
    }

    fn timed_packet(&mut self, kind: u32, body: &[u8], size: usize) -> Option<Packet> {
        const FIELDS: usize = 20;
        let room = body.len().checked_sub(FIELDS)?;
        let [id, high, low, stored, original] = [0, 4, 8, 12, 16].map(|at| self.order.u32(body, at));
        let id = if kind == PACKET_BLOCK { self.order.u16(body, 0).into() } else { id };
        let interface = self.interfaces.get(id as usize).filter(|_| stored as usize <= room)?;
        self.last_time = interface.time(u64::from(high) << 32 | u64::from(low));
        let start = BODY_OFFSET + FIELDS;
        Some(Packet {
            size,
            data: start..start + stored as usize,
            shortened: stored < original,
            time: self.last_time,
            interface: id,
            link: interface.link,
        })
    }

    /// A simple packet has no time, and takes that of the one before.
    fn simple_packet(&self, body: &[u8], size: usize) -> Option<Packet> {
        let room = body.len().checked_sub(4)?;
        let original = self.order.u32(body, 0) as usize;
        let start = BODY_OFFSET + 4;
        Some(Packet {
            size,
            data: start..start + original.min(room),
            shortened: room < original,
            time: self.last_time,
            interface: 0,
            link: self.interfaces.first()?.link,
        })
    }
}

impl Interface {
    fn time(&self, ticks: u64) -> Duration {
        let nanos = u128::from(ticks) * 1_000_000_000 / self.ticks_per_second;
        let time = Duration::from_nanos(u64::try_from(nanos).unwrap_or(u64::MAX));
        let offset = Duration::from_secs(self.offset_seconds.unsigned_abs());
        if self.offset_seconds < 0 { time.saturating_sub(offset) } else { time.saturating_add(offset) }
    }
}
