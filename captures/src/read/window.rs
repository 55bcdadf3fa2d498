//! A sliding view of the input, decompressed if need be.

use std::io::{self, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

use super::Idle;

const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];
const INITIAL_SIZE: usize = 64 * 1024;

pub(super) struct Window<'a> {
    input: Box<dyn Read + 'a>,
    compressed: bool,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    ended: bool,
    /// How many bytes have been consumed.
    pub(super) offset: u64,
    /// Whether decompression ended in an error rather than at the end of the stream.
    pub(super) bad_gzip: bool,
}

impl<'a> Window<'a> {
    pub(super) fn new(mut input: impl Read + 'a) -> io::Result<Self> {
        let mut magic = Vec::new();
        while let Err(error) = input.by_ref().take(2 - magic.len() as u64).read_to_end(&mut magic) {
            Idle::of(&error).ok_or(error)?;
        }
        let compressed = magic == GZIP_MAGIC;
        let input = Cursor::new(magic).chain(input);
        Ok(Self {
            input: if compressed { Box::new(MultiGzDecoder::new(input)) } else { Box::new(input) },
            compressed,
            buffer: vec![0; INITIAL_SIZE],
            start: 0,
            end: 0,
            ended: false,
            offset: 0,
            bad_gzip: false,
        })
    }

    /// The unconsumed bytes: at least `wanted` of them, unless the input ends first.
    #[inline]
    pub(super) fn peek(&mut self, wanted: usize) -> io::Result<&[u8]> {
        if self.end - self.start < wanted && !self.ended {
            self.fill(wanted)?;
        }
        Ok(&self.buffer[self.start..self.end])
    }

    /// Whether every byte that has come was consumed.
    pub(super) fn is_drained(&self) -> bool {
        self.start == self.end
    }

    pub(super) fn consume(&mut self, count: usize) {
        self.start += count;
        self.offset += count as u64;
    }

    /// The `count` bytes consumed last, which stay in place until the next `peek`.
    pub(super) fn consumed(&self, count: usize) -> &[u8] {
        &self.buffer[self.start - count..self.start]
    }

    fn fill(&mut self, wanted: usize) -> io::Result<()> {
        if self.start + wanted > self.buffer.len() {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
            // Twice the need, so that a search through damage does not move the bytes at each step.
            self.buffer.resize(self.buffer.len().max(2 * wanted), 0);
        }
        while self.end - self.start < wanted && !self.ended {
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.ended = true,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if self.compressed && error.raw_os_error().is_none() => {
                    self.bad_gzip = true;
                    self.ended = true;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
