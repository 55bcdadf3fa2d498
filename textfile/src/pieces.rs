//! Decoding a stream bit by bit.

use std::io::{self, ErrorKind, Read};

use crate::{Encoding, not_text, too_large};

/// How much is read at once, and so the longest line.
pub(crate) const PIECE_BYTES: usize = 1 << 20;

/// Gives the text of [`decode`](crate::decode) in pieces that each end where a line does.
pub(crate) struct Pieces<R> {
    source: io::Take<R>,
    limit: usize,
    encoding: Option<Encoding>,
    /// The start of the next piece.
    rest: Vec<u8>,
}

impl<R: Read> Pieces<R> {
    pub(crate) fn new(source: R, limit: usize) -> Self {
        Self {
            source: source.take((limit as u64).saturating_add(1)),
            limit,
            encoding: None,
            rest: Vec::new(),
        }
    }

    /// `None` at the end.
    pub(crate) fn next(&mut self) -> io::Result<Option<String>> {
        let mut bytes = std::mem::take(&mut self.rest);
        let count = self.source.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut bytes)?;
        if self.source.limit() == 0 {
            return Err(too_large(self.limit));
        }
        if bytes.is_empty() {
            return Ok(None);
        }
        let encoding = *self.encoding.get_or_insert_with(|| Encoding::of(&bytes));
        if count == PIECE_BYTES {
            let too_long =
                || io::Error::new(ErrorKind::InvalidData, format!("a line is over {PIECE_BYTES} bytes long"));
            self.rest = bytes.split_off(last_line_end(&bytes, encoding.unit_bytes()).ok_or_else(too_long)?);
        }
        let text = encoding.decode(&bytes);
        if text.contains('\0') { Err(not_text()) } else { Ok(Some(text)) }
    }
}

/// Where the last run of line breaks begins, so that no CR is parted from its LF.
fn last_line_end(bytes: &[u8], (width, low_byte): (usize, usize)) -> Option<usize> {
    let is_break = |unit: &[u8]| {
        unit.iter()
            .enumerate()
            .all(|(at, byte)| if at == low_byte { b"\r\n".contains(byte) } else { *byte == 0 })
    };
    let mut units = bytes.chunks_exact(width);
    let last_break = units.rposition(is_break)?;
    let last_of_line = units.take(last_break).rposition(|unit| !is_break(unit))?;
    Some((last_of_line + 1) * width)
}
