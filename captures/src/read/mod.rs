//! Reading recordings as a stream of Ethernet frames.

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

use link::Link;
use pcap::Pcap;
use pcapng::PcapNg;
use window::Window;

const MAX_WARNINGS: usize = 20;
/// Where 64 bits of nanoseconds end, in the year 2554. Later times are damage, and are held there
/// so that no sum of times overflows.
const LATEST: Duration = Duration::from_nanos(u64::MAX);

/// Reads a recording frame by frame, in constant memory.
///
/// The format is recognised by content: pcap or pcapng, in either byte order and any time
/// resolution, with Ethernet or Linux cooked headers, gzipped or not. Damage is no error: the
/// reader goes on at the next whole record and leaves a [`Warning`].
pub struct Reader<'a> {
    window: Window<'a>,
    format: Format,
    scratch: Vec<u8>,
    frames: u64,
    warnings: Vec<Warning>,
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
    #[error("the input is packed with {0}; unpack it first, since only gzip is read directly")]
    Packed(&'static str),
    /// The recording has this pcap link type, which cannot carry HomePlug.
    #[error("link type {0} holds no Ethernet frames; record on the modem's Ethernet interface")]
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
    /// An interface has this pcap link type, which cannot carry HomePlug.
    #[error("an interface has link type {0}, which holds no Ethernet frames; its packets are only counted")]
    LinkType(u16),
    /// The capture kept only the beginning of some HomePlug frames.
    #[error("the capture kept only the beginning of some HomePlug frames; record with `tcpdump -s 0`")]
    Shortened,
    /// There were more warnings than are kept.
    #[error("further warnings are left out")]
    More,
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
        let format = Format::recognise(&mut window)?;
        Ok(Self { window, format, scratch: Vec::new(), frames: 0, warnings: Vec::new() })
    }

    /// The next frame, or `None` at the end.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, Error> {
        let Some(packet) = self.next_packet()? else { return Ok(None) };
        self.frames += 1;
        let data = &self.window.consumed(packet.size)[packet.data];
        let (bytes, interface) = packet.link.to_ethernet(data, &mut self.scratch);
        Ok(Some(Frame {
            number: self.frames,
            time: packet.time.min(LATEST),
            interface: interface.unwrap_or(packet.interface),
            bytes,
            shortened: packet.shortened,
        }))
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

    fn next_packet(&mut self) -> io::Result<Option<Packet>> {
        while !self.window.peek(1)?.is_empty() {
            let item = match self.format.item(&mut self.window, false)? {
                Item::CutOff => self.skip_damage(true)?,
                Item::Damaged => self.skip_damage(false)?,
                whole => whole,
            };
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
                Item::Other { size } => self.window.consume(size),
                Item::CutOff | Item::Damaged => break,
            }
        }
        if self.window.bad_gzip {
            self.warn(Warning::BadGzip);
        }
        Ok(None)
    }

    /// Searches for the next whole record. One that seems cut off may only have a damaged length.
    fn skip_damage(&mut self, seemed_cut_off: bool) -> io::Result<Item> {
        let (after_frame, from) = (self.frames, self.window.offset);
        let mut item = Item::Damaged;
        while matches!(item, Item::CutOff | Item::Damaged) && !self.window.peek(1)?.is_empty() {
            self.window.consume(1);
            item = self.format.item(&mut self.window, true)?;
        }
        self.warn(match item {
            Item::CutOff if seemed_cut_off => Warning::CutOff { after_frame },
            _ => Warning::Damaged { after_frame, bytes: self.window.offset - from },
        });
        Ok(item)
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
    link: Link,
}

impl Format {
    fn recognise(window: &mut Window<'_>) -> Result<Self, Error> {
        let start = window.peek(pcap::FILE_HEADER)?;
        if let Some(pcap) = Pcap::from_header(start) {
            window.consume(pcap::FILE_HEADER);
            return match pcap.link {
                Link::Other(link_type) => Err(Error::LinkType(link_type)),
                _ => Ok(Self::Pcap(pcap)),
            };
        }
        if start.starts_with(&pcapng::MAGIC) {
            let mut pcapng = PcapNg::new();
            let Item::Other { size } = pcapng.item(window, false)? else { return Err(Error::BadHeader) };
            window.consume(size);
            return Ok(Self::PcapNg(pcapng));
        }
        let error = match start {
            [] => Error::Empty,
            [0xA1, 0xB2, ..] | [_, _, 0xB2, 0xA1, ..] => Error::BadHeader,
            [0x28, 0xB5, 0x2F, 0xFD, ..] => Error::Packed("zstd"),
            [0x04, 0x22, 0x4D, 0x18, ..] => Error::Packed("lz4"),
            [0xFD, b'7', b'z', b'X', b'Z', ..] => Error::Packed("xz"),
            [b'B', b'Z', b'h', ..] => Error::Packed("bzip2"),
            [b'P', b'K', 3, 4, ..] => Error::Packed("zip"),
            _ => Error::NotARecording,
        };
        Err(if matches!(error, Error::Empty) && window.bad_gzip { Error::BadHeader } else { error })
    }

    fn item(&mut self, window: &mut Window<'_>, searching: bool) -> io::Result<Item> {
        match self {
            Self::Pcap(pcap) => pcap.item(window, searching),
            Self::PcapNg(pcapng) => pcapng.item(window, searching),
        }
    }
}

/// Reads integers in a file's byte order. Callers have checked the length.
#[derive(Clone, Copy)]
struct ByteOrder(Endianness);

impl ByteOrder {
    fn u16(self, bytes: &[u8], at: usize) -> u16 {
        u16::from_le_bytes(self.little_endian(bytes, at))
    }

    fn u32(self, bytes: &[u8], at: usize) -> u32 {
        u32::from_le_bytes(self.little_endian(bytes, at))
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
