//! The classic pcap format.

use std::io;
use std::time::Duration;

use pcap_file::pcap::{PcapParser, PcapTsResolution};

use super::link::Link;
use super::window::Window;
use super::{ByteOrder, Content, Format, Item, Packet};

pub(super) const FILE_HEADER: usize = 24;
const RECORD_HEADER: usize = 16;
/// Alexey Kuznetzov's modified format adds an interface, a protocol and a packet type to each record.
const MODIFIED_RECORD_HEADER: usize = 24;
const MODIFIED_MAGIC: u32 = 0xA1B2_CD34;
const USUAL_MAGIC: u32 = 0xA1B2_C3D4;
/// The largest packet that libpcap writes.
const MAX_PACKET: u32 = 262_144;
/// After damage, a record is believed only if its time is this near the last good one's.
const BELIEVABLE_GAP_SECONDS: u32 = 7 * 24 * 3600;

pub(super) struct Pcap {
    order: ByteOrder,
    record_header: usize,
    nanos_per_tick: u32,
    snap_length: u32,
    last_second: Option<u32>,
    pub(super) link: Link,
}

impl Pcap {
    pub(super) fn from_header(bytes: &[u8]) -> Option<Self> {
        let mut bytes = *bytes.first_chunk::<FILE_HEADER>()?;
        let mut record_header = RECORD_HEADER;
        for in_order in [u32::to_be_bytes, u32::to_le_bytes] {
            if bytes.starts_with(&in_order(MODIFIED_MAGIC)) {
                bytes[..4].copy_from_slice(&in_order(USUAL_MAGIC));
                record_header = MODIFIED_RECORD_HEADER;
            }
        }
        let header = PcapParser::new(&bytes).ok()?.1.header();
        Some(Self {
            record_header,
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
        let bytes = window.peek(self.record_header)?;
        if bytes.len() < self.record_header {
            return Ok(Item::CutOff);
        }
        let [second, ticks, stored, original] = self.order.words(bytes);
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
        let size = self.record_header + stored as usize;
        let bytes = window.peek(size)?;
        if bytes.len() < size || self.runs_into_next_file(bytes, size, second) {
            return Ok(Item::CutOff);
        }
        self.last_second = Some(second);
        Ok(Item::Packet(Packet {
            size,
            data: self.record_header..size,
            shortened: super::is_shortened(stored, original, self.snap_length),
            time: Duration::from_secs(second.into()) + Duration::from_nanos(nanos),
            interface: 0,
            name: 0,
            content: Content::Frame(self.link),
        }))
    }

    /// Whether the record of `size` bytes was cut off, and another file joined on in its middle.
    fn runs_into_next_file(&self, bytes: &[u8], size: usize, second: u32) -> bool {
        let next = (bytes.len() >= size + 4).then(|| self.order.u32(bytes, size));
        let is_next_odd = next.is_some_and(|next| next < second || next - second >= BELIEVABLE_GAP_SECONDS);
        is_next_odd && (1..size).any(|at| Format::beginning(&bytes[at..]).is_some())
    }
}
