//! A whole xz file. `xz4rust` reads one stream, and a file may have many.

use std::io::{self, BufRead, ErrorKind, Read};

use xz4rust::{DICT_SIZE_MIN, XzDecoder, XzError};

pub(super) struct Decoder<R> {
    input: R,
    stream: Box<XzDecoder<'static>>,
    is_in_stream: bool,
}

impl<R: BufRead> Decoder<R> {
    pub(super) fn new(input: R, max_window: u64) -> Self {
        let stream = XzDecoder::in_heap_with_alloc_dict_size(DICT_SIZE_MIN, max_window as usize);
        Self { input, stream, is_in_stream: true }
    }
}

impl<R: BufRead> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() {
            let packed = self.input.fill_buf()?;
            match (packed.first(), self.is_in_stream) {
                (None, false) => break,
                (None, true) => return Err(ErrorKind::UnexpectedEof.into()),
                // Zeros may pad the streams.
                (Some(0), false) => self.input.consume(1),
                (Some(_), false) => {
                    self.stream.reset();
                    self.is_in_stream = true;
                }
                (Some(_), true) => {
                    let step = self.stream.decode(packed, buffer).map_err(|error| match error {
                        XzError::DictionaryTooLarge(_) => ErrorKind::OutOfMemory.into(),
                        error => io::Error::other(error),
                    })?;
                    self.input.consume(step.input_consumed());
                    self.is_in_stream = !step.is_end_of_stream();
                    if step.output_produced() > 0 {
                        return Ok(step.output_produced());
                    }
                }
            }
        }
        Ok(0)
    }
}
