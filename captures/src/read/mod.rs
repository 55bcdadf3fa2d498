//! Reading recordings as a stream of Ethernet frames.

mod idle;
mod link;
mod pcap;
mod pcapng;
mod window;

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use pcap_file::Endianness;

use crate::journal::Entry;
pub use idle::Idle;
pub(crate) use link::Envelope;
use link::Link;
use pcap::Pcap;
use pcapng::PcapNg;
use window::Window;

const MAX_WARNINGS: usize = 20;
/// Further interfaces go without a name, and longer names are cut.
const MAX_NAMES: usize = 256;
const MAX_NAME_BYTES: usize = 64;
/// Where 64 bits of nanoseconds end, in the year 2554. Later times are damage, and are held there
/// so that no sum of times overflows.
const LATEST: Duration = Duration::from_nanos(u64::MAX);

/// Reads a recording frame by frame, in constant memory.
///
/// The format is recognised by content: pcap or pcapng, in either byte order and any time
/// resolution, gzipped or not, also several files joined in any mix. Packets may have Ethernet, Linux
/// cooked, netANALYZER or IEEE 802.3br headers. Damage is no error: the
/// reader goes on at the next whole record and leaves a [`Warning`].
pub struct Reader<'a> {
    window: Window<'a>,
    format: Format,
    scratch: Vec<u8>,
    frames: u64,
    warnings: Vec<Warning>,
    names: Names,
    /// Set while the end of damage is being looked for.
    search: Option<Search>,
    /// What came since the last record.
    before: Interruption,
}

#[derive(Clone, Copy)]
struct Search {
    from: u64,
    seemed_cut_off: bool,
}

/// What lies between a record and the one before it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interruption {
    pub(crate) new_file: bool,
    pub(crate) damage: bool,
}

/// A frame or an entry of the journal, and how it stands in its file.
pub(crate) struct Record<'a> {
    pub(crate) frame: Frame<'a>,
    /// If not, `frame` gives only the time and the interface.
    pub(crate) is_frame: bool,
    pub(crate) entry: Option<Box<Entry>>,
    /// For [`Reader::interface_name`].
    pub(crate) name: u16,
    /// How many bytes the capture kept, with the link's own header.
    pub(crate) captured: usize,
    pub(crate) before: Interruption,
    pub(crate) has_many_interfaces: bool,
}

/// The names of interfaces, numbered from 1 and kept from one joined file to the next.
#[derive(Default)]
struct Names(Vec<String>);

impl Names {
    fn number(&mut self, name: &[u8]) -> u16 {
        let name = String::from_utf8_lossy(&name[..name.len().min(MAX_NAME_BYTES)]);
        let name = textfile::printable(name.trim_end_matches('\0')).to_string();
        if !self.0.contains(&name) && self.0.len() < MAX_NAMES {
            self.0.push(name.clone());
        }
        self.0.iter().position(|known| *known == name).map_or(0, |index| index as u16 + 1)
    }

    fn get(&self, number: u16) -> Option<&str> {
        self.0.get(usize::from(number).checked_sub(1)?).map(String::as_str)
    }
}

/// One frame of a recording.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// Its position, counted from 1 as Wireshark does.
    pub number: u64,
    /// When it was captured, since the Unix epoch.
    pub time: Duration,
    /// Tells the recording's interfaces apart.
    pub interface: u32,
    /// The Ethernet frame; empty if the interface has another link layer. Linux cooked captures
    /// lack the destination, which is then all zeros unless the frame was a broadcast.
    pub bytes: &'a [u8],
    /// Whether the capture kept only the beginning of the frame.
    pub shortened: bool,
}

/// Why a recording cannot be read at all.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Opening or reading failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// There is not a single byte.
    #[error("the input is empty; a recording is a pcap or pcapng file")]
    Empty,
    /// The content is of another kind.
    #[error("this is not a pcap or pcapng recording; make one with `tcpdump -i INTERFACE -w FILE`")]
    NotARecording,
    /// The file header is not whole.
    #[error("the recording's file header is cut off or damaged")]
    BadHeader,
    /// The input is packed with the named tool.
    #[error("the input is packed with {0}; unpack it first")]
    Packed(&'static str),
    /// The recording has this pcap link type, which is not read.
    #[error(
        "link type {0} is not read, only Ethernet (1), Linux cooked (113, 276), netANALYZER (240, 241) and mPackets (274); record on the modem's Ethernet interface"
    )]
    LinkType(u16),
}

/// Something wrong with a recording that left the rest readable.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Warning {
    /// The last record is not whole.
    #[error("the recording is cut off after frame {after_frame}; everything before that was read")]
    CutOff {
        /// The last whole frame.
        after_frame: u64,
    },
    /// Some bytes made no sense as a record.
    #[error("skipped {bytes} damaged bytes after frame {after_frame}")]
    Damaged {
        /// The last whole frame before them.
        after_frame: u64,
        /// How many were skipped.
        bytes: u64,
    },
    /// Decompression failed part of the way.
    #[error("the gzip stream is cut off or damaged; everything before that was read")]
    BadGzip,
    /// An interface has this pcap link type, which is not read.
    #[error("an interface has link type {0}, which is not read; its packets are only counted")]
    LinkType(u16),
    /// The capture kept only the beginning of some HomePlug frames.
    #[error("the capture kept only the beginning of some HomePlug frames; record with `tcpdump -s 0`")]
    Shortened,
    /// There were more warnings than are kept.
    #[error("further warnings are left out")]
    More,
    /// Unpacking the named format failed part of the way.
    #[error("the {0} stream is cut off or damaged; everything before that was read")]
    BadArchive(&'static str),
    /// The capturing program says that it had no room for this many packets.
    #[error("the capture dropped {0} packets, so an answer that seems missing may have been sent")]
    Dropped(u64),
}

impl Reader<'static> {
    /// Opens the recording at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::new(File::open(path)?)
    }
}

impl<'a> Reader<'a> {
    /// Reads a recording from `input`, which needs no buffering.
    pub fn new(input: impl Read + 'a) -> Result<Self, Error> {
        let mut window = Window::new(input)?;
        let format = loop {
            match Format::recognise(&mut window) {
                Err(Error::Io(error)) if Idle::of(&error).is_some() => {}
                result => break result?,
            }
        };
        let (scratch, warnings, names, before) = Default::default();
        Ok(Self { window, format, scratch, frames: 0, warnings, names, search: None, before })
    }

    /// The next frame, or `None` at the end.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, Error> {
        while let Some(packet) = self.next_packet()? {
            if packet.content != Content::Entry {
                return Ok(Some(self.record(packet).frame));
            }
        }
        Ok(None)
    }

    #[inline]
    pub(crate) fn next_record(&mut self) -> io::Result<Option<Record<'_>>> {
        Ok(self.next_packet()?.map(|packet| self.record(packet)))
    }

    pub(crate) fn interface_name(&self, number: u16) -> Option<&str> {
        self.names.get(number)
    }

    /// Whether the input so far ends with a whole record. If not, its writer is holding bytes back.
    pub(crate) fn is_between_records(&self) -> bool {
        self.window.is_drained()
    }

    /// What was wrong with the part read so far.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(crate) fn warn(&mut self, warning: Warning) {
        let warning = if self.warnings.len() < MAX_WARNINGS { warning } else { Warning::More };
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    #[inline]
    fn record(&mut self, packet: Packet) -> Record<'_> {
        let data = &self.window.consumed(packet.size)[packet.data];
        let time = packet.time.min(LATEST);
        let ((bytes, interface), entry) = match packet.content {
            Content::Frame(link) => {
                self.frames += 1;
                (link.to_ethernet(data, &mut self.scratch), None)
            }
            Content::Entry => {
                let connector = self.names.get(packet.name).unwrap_or("unnamed");
                (Default::default(), Entry::parse(time, connector, data).map(Box::new))
            }
        };
        let interface = interface.unwrap_or(packet.interface);
        Record {
            frame: Frame { number: self.frames, time, interface, bytes, shortened: packet.shortened },
            is_frame: packet.content != Content::Entry,
            entry,
            name: packet.name,
            captured: data.len(),
            before: std::mem::take(&mut self.before),
            has_many_interfaces: matches!(&self.format, Format::PcapNg(file) if file.interfaces() > 1),
        }
    }

    /// An error of the input leaves the place as it was, so that a live one can be asked again.
    #[inline]
    fn next_packet(&mut self) -> io::Result<Option<Packet>> {
        while !self.window.peek(1)?.is_empty() {
            let item = match self.next_file()? {
                Some(item) => item,
                None => self.format.item(&mut self.window, &mut self.names, self.search.is_some())?,
            };
            if self.search.is_some() && !matches!(item, Item::CutOff | Item::Damaged) {
                self.end_search(self.before.new_file);
            }
            match item {
                Item::Packet(packet) => {
                    self.window.consume(packet.size);
                    return Ok(Some(packet));
                }
                Item::Link { size, link } => {
                    if let Link::Other(link_type) = link {
                        self.warn(Warning::LinkType(link_type));
                    }
                    self.window.consume(size);
                }
                Item::Dropped { size, packets } => {
                    self.warn(Warning::Dropped(packets));
                    self.window.consume(size);
                }
                Item::Other { size } => self.window.consume(size),
                // A record that seems cut off may only have a damaged length.
                Item::CutOff | Item::Damaged => {
                    let seemed_cut_off = matches!(item, Item::CutOff);
                    self.search.get_or_insert(Search { from: self.window.offset, seemed_cut_off });
                    // No header begins with that many equal bytes, so a long run is passed at once.
                    let rest = self.window.peek(1)?;
                    let run = rest.iter().position(|byte| *byte != rest[0]).unwrap_or(rest.len());
                    self.window.consume(run.saturating_sub(pcap::FILE_HEADER).max(1));
                }
            }
        }
        self.end_search(true);
        if self.window.bad_gzip {
            self.warn(Warning::BadGzip);
        }
        Ok(None)
    }

    /// Changes the format if another file begins here, as it does in files joined with `cat`.
    #[inline]
    fn next_file(&mut self) -> io::Result<Option<Item>> {
        if !Format::may_begin(self.window.peek(4)?) {
            return Ok(None);
        }
        let Some(mut format) = Format::beginning(self.window.peek(pcap::FILE_HEADER)?) else {
            return Ok(None);
        };
        let item = format.header(&mut self.window)?;
        if !matches!(item, Item::CutOff | Item::Damaged) {
            self.format = format;
            self.before.new_file = true;
        }
        Ok(Some(item))
    }

    fn end_search(&mut self, is_end_of_file: bool) {
        let Some(Search { from, seemed_cut_off }) = self.search.take() else { return };
        let after_frame = self.frames;
        if is_end_of_file && seemed_cut_off {
            self.warn(Warning::CutOff { after_frame });
        } else {
            self.before.damage = true;
            self.warn(Warning::Damaged { after_frame, bytes: self.window.offset - from });
        }
    }
}

impl fmt::Debug for Reader<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("frames", &self.frames).finish_non_exhaustive()
    }
}

/// Leaves the bytes out, since they may hold a key.
impl fmt::Debug for Frame<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frame")
            .field("number", &self.number)
            .field("time", &self.time)
            .finish_non_exhaustive()
    }
}

enum Format {
    Pcap(Pcap),
    PcapNg(PcapNg),
}

/// What stands at the start of the window; `size` is its length in the file.
enum Item {
    Packet(Packet),
    Link { size: usize, link: Link },
    Dropped { size: usize, packets: u64 },
    Other { size: usize },
    CutOff,
    Damaged,
}

struct Packet {
    size: usize,
    data: Range<usize>,
    shortened: bool,
    time: Duration,
    interface: u32,
    name: u16,
    content: Content,
}

#[derive(Clone, Copy, PartialEq)]
enum Content {
    Frame(Link),
    Entry,
}

impl Format {
    /// A quick test of four bytes, which is made before every record.
    #[inline]
    fn may_begin(bytes: &[u8]) -> bool {
        matches!(bytes, [0xA1, 0xB2, ..] | [_, _, 0xB2, 0xA1, ..]) || bytes.starts_with(&pcapng::MAGIC)
    }

    /// The format whose file header stands at the start of `bytes`.
    fn beginning(bytes: &[u8]) -> Option<Self> {
        if PcapNg::begins(bytes) {
            Some(Self::PcapNg(PcapNg::new()))
        } else {
            Pcap::from_header(bytes).map(Self::Pcap)
        }
    }

    fn header(&mut self, window: &mut Window<'_>) -> io::Result<Item> {
        match self {
            Self::Pcap(pcap) => Ok(Item::Link { size: pcap::FILE_HEADER, link: pcap.link }),
            Self::PcapNg(pcapng) => pcapng.item(window, &mut Names::default(), false),
        }
    }

    fn recognise(window: &mut Window<'_>) -> Result<Self, Error> {
        let start = window.peek(pcap::FILE_HEADER)?;
        if let Some(mut format) = Self::beginning(start) {
            match format.header(window)? {
                Item::Link { link: Link::Other(link_type), .. } => return Err(Error::LinkType(link_type)),
                Item::Link { size, .. } | Item::Other { size } => window.consume(size),
                _ => return Err(Error::BadHeader),
            }
            return Ok(format);
        }
        let error = match start {
            [] => Error::Empty,
            _ if Self::may_begin(start) => Error::BadHeader,
            [0x28, 0xB5, 0x2F, 0xFD, ..] => Error::Packed("zstd"),
            [0x04, 0x22, 0x4D, 0x18, ..] => Error::Packed("lz4"),
            [0xFD, b'7', b'z', b'X', b'Z', ..] => Error::Packed("xz"),
            [b'B', b'Z', b'h', ..] => Error::Packed("bzip2"),
            [b'P', b'K', 3, 4, ..] => Error::Packed("zip"),
            [b'7', b'z', 0xBC, 0xAF, ..] => Error::Packed("7-Zip"),
            [b'R', b'a', b'r', b'!', ..] => Error::Packed("RAR"),
            _ => Error::NotARecording,
        };
        Err(if matches!(error, Error::Empty) && window.bad_gzip { Error::BadHeader } else { error })
    }

    #[inline]
    fn item(&mut self, window: &mut Window<'_>, names: &mut Names, searching: bool) -> io::Result<Item> {
        match self {
            Self::Pcap(pcap) => pcap.item(window, searching),
            Self::PcapNg(pcapng) => pcapng.item(window, names, searching),
        }
    }
}

/// Some tools shorten a packet's original length along with it. It then fills the snap length exactly, which
/// a whole packet does only by chance, unless that length was chosen to fit Ethernet.
fn is_shortened(stored: u32, original: u32, snap_length: u32) -> bool {
    stored < original || (stored == snap_length && snap_length < 1500)
}

/// Reads integers in a file's byte order. Callers have checked the length.
#[derive(Clone, Copy)]
struct ByteOrder(Endianness);

impl ByteOrder {
    fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.little_endian(bytes, at))
    }

    #[inline]
    fn u32(self, bytes: &[u8], at: usize) -> u32 {
        let value = u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        if self.0 == Endianness::Big { value.swap_bytes() } else { value }
    }

    /// The first `N` fields of 32 bits.
    #[inline]
    fn words<const N: usize>(self, bytes: &[u8]) -> [u32; N] {
        let mut words = [0; N];
        for (word, field) in words.iter_mut().zip(bytes[..4 * N].as_chunks::<4>().0) {
            *word = self.u32(field, 0);
        }
        words
    }

    fn i64(self, bytes: &[u8]) -> i64 {
        i64::from_le_bytes(self.little_endian(bytes, 0))
    }

    fn little_endian<const N: usize>(self, bytes: &[u8], at: usize) -> [u8; N] {
        let mut field = [0; N];
        field.copy_from_slice(&bytes[at..at + N]);
        if self.0 == Endianness::Big {
            field.reverse();
        }
        field
    }
}
