//! Lines from outside, with a bound on their length.

/// Gathers bytes into lines, which end with LF, CR LF or, as from a serial port, CR alone.
/// Feed it no more than one read at a time, then drain it.
pub(crate) struct LineBuffer {
    pending: Vec<u8>,
    limit: usize,
    /// The start of this line was thrown away, so its end must be too.
    skipping: bool,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a line is longer than {0} bytes")]
pub(crate) struct TooLong(usize);

impl LineBuffer {
    pub(crate) fn new(limit: usize) -> Self {
        Self { pending: Vec::new(), limit, skipping: false }
    }

    pub(crate) fn push(&mut self, bytes: &[u8]) {
        self.pending.extend_from_slice(bytes);
    }

    /// The next line that is not blank, trimmed. An overlong one is reported once, at once.
    pub(crate) fn next_line(&mut self) -> Option<Result<String, TooLong>> {
        while let Some(end) = self.pending.iter().position(|&byte| matches!(byte, b'\n' | b'\r')) {
            let line: Vec<u8> = self.pending.drain(..=end).collect();
            if std::mem::take(&mut self.skipping) {
                continue;
            }
            if end > self.limit {
                return Some(Err(TooLong(self.limit)));
            }
            let text = String::from_utf8_lossy(&line);
            let text = text.trim_start_matches('\u{feff}').trim();
            if !text.is_empty() {
                return Some(Ok(text.to_owned()));
            }
        }
        if self.pending.len() <= self.limit {
            return None;
        }
        self.pending.clear();
        (!std::mem::replace(&mut self.skipping, true)).then_some(Err(TooLong(self.limit)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(reads: &[&str]) -> Vec<Result<String, TooLong>> {
        let mut buffer = LineBuffer::new(8);
        let mut lines = Vec::new();
        for read in reads {
            buffer.push(read.as_bytes());
            lines.extend(std::iter::from_fn(|| buffer.next_line()));
            assert!(buffer.pending.len() <= 8);
        }
        lines
    }

    #[test]
    fn lines_are_joined_across_reads_and_trimmed() {
        assert_eq!(lines(&["\u{feff}B\r\n\n et", "h1 C\nrest"]), [Ok("B".into()), Ok("eth1 C".into())]);
    }

    #[test]
    fn a_carriage_return_ends_a_line_at_once() {
        assert_eq!(lines(&["B\r"]), [Ok("B".into())]);
        assert_eq!(lines(&["B\r", "\nC\rA\r"]), [Ok("B".into()), Ok("C".into()), Ok("A".into())]);
    }

    #[test]
    fn an_endless_line_is_reported_once_and_the_next_one_is_read() {
        assert_eq!(lines(&["0123456789", "0123456789", "A\nB\n"]), [Err(TooLong(8)), Ok("B".into())]);
        assert_eq!(lines(&["0123456789\nB\n"]), [Err(TooLong(8)), Ok("B".into())]);
    }
}
