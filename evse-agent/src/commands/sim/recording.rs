//! `--pcap`: the frames at each real interface.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;
use std::time::SystemTime;

use captures::{InterfaceId, Writer};

use super::flags::End;
use crate::new_file::{self, Readers};

/// The file stops growing here, as that of `run --pcap` does.
const MAX_MIB: usize = 256;

pub(super) struct Recording {
    writer: Writer<BufWriter<File>>,
    interfaces: Vec<InterfaceId>,
    bytes: usize,
}

impl Recording {
    pub(super) fn create(path: &Path, ends: &[End]) -> io::Result<Self> {
        let mut writer = Writer::new(BufWriter::new(new_file::recording(path, Readers::Owner)?))?;
        let interfaces =
            ends.iter().map(|end| writer.add_interface(&end.interface)).collect::<io::Result<_>>()?;
        writer.flush()?;
        Ok(Self { writer, interfaces, bytes: 0 })
    }

    /// The file is whole after each frame.
    pub(super) fn add(&mut self, bay: usize, time: SystemTime, frame: &[u8]) -> io::Result<()> {
        self.bytes += frame.len();
        if self.bytes > MAX_MIB << 20 {
            return Err(io::Error::other(format!("it has reached the limit of {MAX_MIB} MiB")));
        }
        self.writer.write(self.interfaces[bay], time, frame)?;
        self.writer.flush()
    }
}
