//! Tables with a header row, separated by commas, semicolons, tabs or bars.
//!
//! ```
//! let text = "Delivery 7\n\nSerial;Device Code\n1;\"A;1\"\n";
//! let (columns, mut rows) = textfile::csv::table(text, |header| header.position(&["device_code"]))?;
//! let row = rows.next().unwrap()?;
//! assert_eq!((row.line(), row.get(columns)), (4, "A;1"));
//! # Ok::<(), textfile::csv::Error>(())
//! ```

use std::cmp::Reverse;
use std::io::{self, Read};

use crate::pieces::{PIECE_BYTES, Pieces};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
const HEADER_WITHIN_ROWS: usize = 20;
const MAX_COLUMNS: usize = 16_384;

/// Why a table could not be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No row near the top satisfied the caller, who should say which columns it needs.
    #[error("no header row within the first {HEADER_WITHIN_ROWS} rows")]
    NoHeader,
    /// A quoted field that starts on this line never ends, or has text after its end.
    #[error("line {0}: a quoted field is not closed properly; write a quote inside one as \"\"")]
    Quote(usize),
    /// The row on this line has more columns than a spreadsheet can.
    #[error("line {0}: more than {MAX_COLUMNS} columns")]
    TooWide(usize),
}

/// Finds the separator and the header: the first row, below any titles, for which `recognise` returns
/// something, typically its columns' positions. Returns that and the rows below.
///
/// `text` comes from [`decode`](crate::decode), so that its lines end in `\n`.
pub fn table<T>(text: &str, mut recognise: impl FnMut(&Row) -> Option<T>) -> Result<(T, Rows<'_>), Error> {
    let headers = SEPARATORS.into_iter().filter_map(|separator| {
        let mut rows = Rows { rest: text, line: 1, separator };
        let mut top = rows.by_ref().take(HEADER_WITHIN_ROWS).flatten();
        let (header, columns) = top.find_map(|row| recognise(&row).map(|columns| (row, columns)))?;
        let header_text = text.split('\n').nth(header.line - 1)?;
        Some(((header.line, Reverse(header_text.matches(separator).count())), columns, rows))
    });
    headers.min_by_key(|(rank, ..)| *rank).map(|(_, columns, rows)| (columns, rows)).ok_or(Error::NoHeader)
}

/// Reads a table as [`read_from`](crate::read_from) and [`table`] do, but holds only a few MiB of it at a time.
/// A row may be up to 1 MiB long.
pub struct Stream<R> {
    pieces: Pieces<R>,
    has_ended: bool,
    text: String,
    /// How much of `text` has been read.
    done: usize,
    line: usize,
    separator: char,
}

impl<R: Read> Stream<R> {
    /// Begins to read a table of at most `limit` bytes.
    pub fn new(source: R, limit: usize) -> io::Result<Self> {
        let pieces = Pieces::new(source, limit);
        let mut stream =
            Self { pieces, has_ended: false, text: String::new(), done: 0, line: 1, separator: ',' };
        stream.read_ahead()?;
        Ok(stream)
    }

    /// Finds the separator and the header. Call it once, before [`row`](Self::row).
    pub fn header<T>(&mut self, recognise: impl FnMut(&Row) -> Option<T>) -> Result<T, Error> {
        let (columns, rows) = table(&self.text, recognise)?;
        self.done = self.text.len() - rows.rest.len();
        self.line = rows.line;
        self.separator = rows.separator;
        Ok(columns)
    }

    /// The next row that is not empty, as from [`Rows`].
    pub fn row(&mut self) -> io::Result<Option<Result<Row, Error>>> {
        loop {
            self.read_ahead()?;
            let mut rows = Rows { rest: &self.text[self.done..], line: self.line, separator: self.separator };
            if rows.rest.is_empty() {
                return Ok(None);
            }
            let row = rows.row_or_skip();
            self.done = self.text.len() - rows.rest.len();
            self.line = rows.line;
            if !row.as_ref().is_ok_and(|row| row.fields.is_empty()) {
                return Ok(Some(row));
            }
        }
    }

    /// Makes sure that the next row is whole, even if a quoted field holds line breaks.
    fn read_ahead(&mut self) -> io::Result<()> {
        while !self.has_ended && self.text.len() - self.done <= PIECE_BYTES {
            self.text.drain(..self.done);
            self.done = 0;
            match self.pieces.next()? {
                Some(piece) => self.text.push_str(&piece),
                None => self.has_ended = true,
            }
        }
        Ok(())
    }
}

/// One row. Its fields have no quotes or white space around them.
#[derive(Clone, PartialEq, Eq)]
pub struct Row {
    line: usize,
    fields: Vec<String>,
    /// The columns that had a tab or line break.
    with_breaks: Vec<usize>,
}

impl Row {
    /// The line on which the row starts, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// All fields, up to the last that is not empty.
    pub fn fields(&self) -> &[String] {
        &self.fields
    }

    /// The field in `column`, which is empty if the row is shorter.
    pub fn get(&self, column: usize) -> &str {
        self.fields.get(column).map_or("", String::as_str)
    }

    /// Whether the field in `column` has a tab or line break, even one at its edge that [`get`](Self::get)
    /// leaves out though it stood within quotes.
    pub fn has_tab_or_line_break(&self, column: usize) -> bool {
        self.with_breaks.contains(&column)
    }

    /// The column of the first of `names` that this row has, ignoring case, spaces and punctuation.
    pub fn position(&self, names: &[&str]) -> Option<usize> {
        fn letters(text: &str) -> impl Iterator<Item = char> {
            text.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase)
        }
        names.iter().find_map(|name| self.fields.iter().position(|field| letters(field).eq(letters(name))))
    }
}

/// Leaves the fields out, since tables may hold passwords.
impl std::fmt::Debug for Row {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Row").field("line", &self.line).finish_non_exhaustive()
    }
}

/// The rows that are not empty. After a faulty one, reading goes on with the next line.
#[derive(Clone)]
pub struct Rows<'a> {
    rest: &'a str,
    line: usize,
    separator: char,
}

impl Iterator for Rows<'_> {
    type Item = Result<Row, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            let row = self.row_or_skip();
            if !row.as_ref().is_ok_and(|row| row.fields.is_empty()) {
                return Some(row);
            }
        }
        None
    }
}

impl Rows<'_> {
    fn row_or_skip(&mut self) -> Result<Row, Error> {
        let (start, line) = (self.rest, self.line);
        self.row().inspect_err(|_| {
            self.rest = start.split_once('\n').map_or("", |(_, rest)| rest);
            self.line = line + 1;
        })
    }

    fn row(&mut self) -> Result<Row, Error> {
        let mut row = Row { line: self.line, fields: Vec::new(), with_breaks: Vec::new() };
        loop {
            if row.fields.len() == MAX_COLUMNS {
                return Err(Error::TooWide(row.line));
            }
            let field = self.field()?;
            if field.contains(['\t', '\n']) {
                row.with_breaks.push(row.fields.len());
            }
            row.fields.push(if trim(&field) == field { field } else { trim(&field).to_owned() });
            let Some(rest) = self.rest.strip_prefix(self.separator) else { break };
            self.rest = rest;
        }
        self.rest = self.rest.strip_prefix('\n').unwrap_or(self.rest);
        self.line += 1;
        while row.fields.pop_if(|field| field.is_empty()).is_some() {}
        Ok(row)
    }

    fn field(&mut self) -> Result<String, Error> {
        let unclosed = Error::Quote(self.line);
        let Some(mut inside) = self.rest.trim_start_matches(' ').strip_prefix('"') else {
            return Ok(trim(self.up_to_field_end()).to_owned());
        };
        let mut field = String::new();
        loop {
            let Some((part, after)) = inside.split_once('"') else { return Err(unclosed) };
            field.push_str(part);
            self.rest = after;
            let Some(more) = after.strip_prefix('"') else { break };
            field.push('"');
            inside = more;
        }
        self.line += field.matches('\n').count();
        if trim(self.up_to_field_end()).is_empty() { Ok(field) } else { Err(unclosed) }
    }

    fn up_to_field_end(&mut self) -> &str {
        let end = self.rest.find([self.separator, '\n']).unwrap_or(self.rest.len());
        let (field, rest) = self.rest.split_at(end);
        self.rest = rest;
        field
    }
}

/// Text pasted from web pages brings zero-width spaces along.
fn trim(field: &str) -> &str {
    field.trim_matches(|character: char| character.is_whitespace() || "\u{200b}\u{feff}".contains(character))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn codes(text: &str) -> Vec<Result<(usize, String), Error>> {
        let (column, rows) = table(text, |header| header.position(&["device code", "code"])).unwrap();
        rows.map(|row| row.map(|row| (row.line(), row.get(column).to_owned()))).collect()
    }

    #[test]
    fn the_separator_is_the_headers_whatever_stands_above_or_below() {
        for s in SEPARATORS {
            let text = format!(
                "sep={s}\n\"Big\" order, 7; x\n\nn{s} \"Device_Code\" \n{s}{s}\n1{s}\u{a0}A \n2\n3{s}B"
            );
            assert_eq!(codes(&text), [Ok((6, "A".into())), Ok((7, String::new())), Ok((8, "B".into()))]);
        }
        assert_eq!(codes("code;;\nA,1;;\n"), [Ok((2, "A,1".into()))]);
    }

    #[test]
    fn quoted_fields_hold_separators_quotes_and_lines() {
        let read = codes("code\n\"a,\"\"b\"\"\nc\"\n5\" disk\n");
        assert_eq!(read, [Ok((2, "a,\"b\"\nc".into())), Ok((4, "5\" disk".into()))]);
    }

    #[test]
    fn a_stream_gives_the_same_rows_across_the_edges_of_its_pieces() {
        let rows =
            (0..2500).map(|number| format!("\"é\r\n{}\";A{number}\r\n\r\n", "🔌".repeat(number % 500)));
        let text = format!("\u{feff}note;code\r\n{}\"open;B\rx;C", rows.collect::<String>());
        let expected = codes(&crate::decode(text.as_bytes()));
        assert!(expected.len() == 2502 && text.len() > 2 * PIECE_BYTES);
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.as_bytes(), &utf16] {
            let mut stream = Stream::new(bytes, usize::MAX).unwrap();
            let column = stream.header(|header| header.position(&["code"])).unwrap();
            let rows = std::iter::from_fn(|| stream.row().unwrap());
            let read: Vec<_> =
                rows.map(|row| row.map(|row| (row.line(), row.get(column).to_owned()))).collect();
            assert!(read == expected);
        }
        assert!(
            Stream::new(io::repeat(b'x'), usize::MAX).err().unwrap().to_string().contains("a line is over")
        );
        assert_eq!(Stream::new(&b"code\nA\n"[..], 6).err().unwrap().kind(), io::ErrorKind::FileTooLarge);
    }

    #[test]
    fn faults_name_their_line_and_swallow_no_other() {
        assert_eq!(codes("code\n\"open\nB\n"), [Err(Error::Quote(2)), Ok((3, "B".into()))]);
        assert_eq!(codes("code\n\"a\"b\n"), [Err(Error::Quote(2))]);
        assert_eq!(codes(&format!("code\n{}", ",".repeat(MAX_COLUMNS))), [Err(Error::TooWide(2))]);
        assert!(matches!(table("a,b\n", |header| header.position(&["code"])), Err(Error::NoHeader)));
    }
}
