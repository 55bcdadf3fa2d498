//! Writing recordings.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};
use std::time::SystemTime;

use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::blocks::interface_statistics::{InterfaceStatisticsBlock, InterfaceStatisticsOption};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::{PcapNgWriteError, PcapNgWriter};
use pcap_file::{DataLink, Endianness};

/// Writes Ethernet frames as pcapng, with times in microseconds.
///
/// Frames are written as given, keys included. A frame takes several small writes, so wrap a file
/// in a [`BufWriter`](std::io::BufWriter).
///
/// ```
/// # fn main() -> std::io::Result<()> {
/// let mut writer = captures::Writer::new(Vec::new())?;
/// let left = writer.add_interface("eth1")?;
/// writer.write(left, std::time::SystemTime::now(), &[0; 60])?;
/// let file: Vec<u8> = writer.into_inner();
/// # Ok(()) }
/// ```
pub struct Writer<W: Write> {
    blocks: PcapNgWriter<W>,
}

/// One interface of the [`Writer`] that gave it out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterfaceId(u32);

impl<W: Write> Writer<W> {
    /// Begins a recording by writing its header.
    pub fn new(output: W) -> io::Result<Self> {
        let blocks = PcapNgWriter::with_endianness(output, Endianness::Little).map_err(to_io)?;
        Ok(Self { blocks })
    }

    /// Names an interface. More may be added between frames.
    pub fn add_interface(&mut self, name: &str) -> io::Result<InterfaceId> {
        let id = u32::try_from(self.blocks.interfaces().len()).map_err(io::Error::other)?;
        let mut block = InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0);
        block.options.push(InterfaceDescriptionOption::IfName(Cow::Borrowed(name)));
        self.blocks.write_pcapng_block(block).map_err(to_io)?;
        Ok(InterfaceId(id))
    }

    /// Appends a frame, from its destination address on. A time before 1970 is written as 1970.
    pub fn write(&mut self, interface: InterfaceId, time: SystemTime, frame: &[u8]) -> io::Result<()> {
        let block = EnhancedPacketBlock {
            interface_id: interface.0,
            timestamp: time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
            original_len: u32::try_from(frame.len()).map_err(io::Error::other)?,
            data: Cow::Borrowed(frame),
            options: Vec::new(),
        };
        self.blocks.write_pcapng_block(block).map(drop).map_err(to_io)
    }

    /// Appends an entry of the [journal](crate::journal).
    pub(crate) fn write_entry(
        &mut self,
        interface: InterfaceId,
        time: SystemTime,
        words: &str,
    ) -> io::Result<()> {
        let comment = CommonOption::Comment(format!("{}{words}", crate::journal::PREFIX).into());
        let block = InterfaceStatisticsBlock {
            interface_id: interface.0,
            timestamp: time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
            options: vec![InterfaceStatisticsOption::Common(comment)],
        };
        self.blocks.write_pcapng_block(block).map(drop).map_err(to_io)
    }

    /// Flushes the output. The recording is whole after every frame; it has no trailer.
    pub fn flush(&mut self) -> io::Result<()> {
        self.blocks.get_mut().flush()
    }

    /// Returns the output, without flushing it.
    pub fn into_inner(self) -> W {
        self.blocks.into_inner()
    }
}

impl<W: Write> fmt::Debug for Writer<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").finish_non_exhaustive()
    }
}

fn to_io(error: PcapNgWriteError) -> io::Error {
    match error {
        PcapNgWriteError::Io(error) => error,
        other => io::Error::new(io::ErrorKind::InvalidInput, other),
    }
}
