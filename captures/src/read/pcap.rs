//! The classic pcap format.

use std::io;
use std::time::Duration;

use pcap_file::pcap::{PcapParser, PcapTsResolution};

use super::link::Link;
use super::window::Window;
use super::{ByteOrder, Item, Packet};

pub(super) const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;
/// The largest packet that libpcap writes.
const MAX_PACKET: u32 = 262_144;
/// After damage, a record is believed only if its time is this near the last good one's.
const BELIEVABLE_GAP_SECONDS: u32 = 7 * 24 * 3600;

pub(super) struct Pcap {
    order: ByteOrder,
    nanos_per_tick: u32,
    snap_length: u32,
    last_second: Option<u32>,
    pub(super) link: Link,
}

impl Pcap {
    pub(super) fn from_header(bytes: &[u8]) -> Option<Self> {
        let header = PcapParser::new(bytes).ok()?.1.header();
        Some(Self {
            order: ByteOrder(header.endianness),
            nanos_per_tick: if header.ts_resolution == PcapTsResolution::NanoSecond { 1 } else { 1000 },
            snap_length: header.snaplen,
            last_second: None,
            // The upper half says whether frames end in a checksum, which does no harm.
            link: Link::from_type(u32::from(header.datalink) as u16),
        })
    }

    /// Reads the record at the start of the window. While `searching` for the end of damage, it
    /// takes more evidence.
    pub(super) fn item(&mut self, window: &mut Window<'_>, searching: bool) -> io::Result<Item> {
        let bytes = window.peek(FILE_HEADER)?;
        if bytes.len() < RECORD_HEADER {
            return Ok(Item::CutOff);
        }
        // Files joined with `cat` repeat the file header.
        if matches!(bytes[0], 0xA1 | 0xD4 | 0x4D)
            && let Some(next) = Self::from_header(bytes)
        {
            *self = next;
            return Ok(Item::Link { size: FILE_HEADER, link: self.link });
        }
        let [second, ticks, stored, original] = [0, 4, 8, 12].map(|at| self.order.u32(bytes, at));
        let nanos = u64::from(ticks) * u64::from(self.nanos_per_tick);
        let believable = || {
            nanos < 1_000_000_000
                && stored >= 14
                && (stored == original || stored == self.snap_length)
                && self.last_second.is_none_or(|last| last.abs_diff(second) < BELIEVABLE_GAP_SECONDS)
        };
        let possible = stored > 0 && stored <= MAX_PACKET && (stored <= original || original == 0);
        if !possible || (searching && !believable()) {
            return Ok(Item::Damaged);
        }
        let size = RECORD_HEADER + stored as usize;
        if window.peek(size)?.len() < size {
            return Ok(Item::CutOff);
        }
        self.last_second = Some(second);
        Ok(Item::Packet(Packet {
            size,
            data: RECORD_HEADER..size,
            shortened: stored < original,
            time: Duration::from_secs(second.into()) + Duration::from_nanos(nanos),
            interface: 0,
            link: self.link,
        }))
    }
}
