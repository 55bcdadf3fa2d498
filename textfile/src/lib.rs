//! Text and CSV files as editors and spreadsheets save them.
//!
//! ```
//! assert_eq!(textfile::decode(b"\xff\xfeh\0i\0\r\0\n\0"), "hi\n");
//! ```

#[cfg(feature = "csv")]
pub mod csv;
#[cfg(feature = "csv")]
mod pieces;
mod printable;

pub use printable::{is_unprintable, printable};

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Reads and [`decode`]s a file of at most `limit` bytes. The error does not name the file.
pub fn read(path: &Path, limit: usize) -> io::Result<String> {
    read_from(File::open(path)?, limit)
}

/// Like [`read`], for standard input or any other stream.
pub fn read_from(source: impl Read, limit: usize) -> io::Result<String> {
    let mut bytes = Vec::new();
    source.take((limit as u64).saturating_add(1)).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        return Err(too_large(limit));
    }
    let text = decode(&bytes);
    if text.contains('\0') { Err(not_text()) } else { Ok(text) }
}

fn too_large(limit: usize) -> io::Error {
    io::Error::new(io::ErrorKind::FileTooLarge, format!("larger than the limit of {limit} bytes"))
}

fn not_text() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "not a text file: save it as plain text or CSV, in UTF-8")
}

/// Decodes UTF-8, UTF-16 or UTF-32, without byte-order marks and with every line ending in `\n`.
///
/// A legacy code page cannot be known from the bytes, so its letters beyond ASCII become U+FFFD. That is
/// harmless in a comment or an unused column; refuse a value that contains one.
pub fn decode(bytes: &[u8]) -> String {
    Encoding::of(bytes).decode(bytes)
}

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16Little,
    Utf16Big,
    Utf32Little,
    Utf32Big,
}

impl Encoding {
    fn of(start: &[u8]) -> Self {
        // Without a mark, the zero byte of a first character in ASCII gives UTF-16 away.
        match start {
            [0xff, 0xfe, 0, 0, ..] => Self::Utf32Little,
            [0, 0, 0xfe, 0xff, ..] => Self::Utf32Big,
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Self::Utf16Little,
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Self::Utf16Big,
            _ => Self::Utf8,
        }
    }

    /// The bytes in a code unit, and which of them is the least significant.
    #[cfg(feature = "csv")]
    fn unit_bytes(self) -> (usize, usize) {
        match self {
            Self::Utf8 => (1, 0),
            Self::Utf16Little => (2, 0),
            Self::Utf16Big => (2, 1),
            Self::Utf32Little => (4, 0),
            Self::Utf32Big => (4, 3),
        }
    }

    fn decode(self, bytes: &[u8]) -> String {
        let text = match self {
            Self::Utf8 => String::from_utf8_lossy(bytes).into_owned(),
            Self::Utf16Little => utf16(bytes, u16::from_le_bytes),
            Self::Utf16Big => utf16(bytes, u16::from_be_bytes),
            Self::Utf32Little => utf32(bytes, u32::from_le_bytes),
            Self::Utf32Big => utf32(bytes, u32::from_be_bytes),
        };
        // DOS tools end a file with Ctrl-Z, and joining files leaves marks at the start of lines.
        let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
        text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n")
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (units, rest) = bytes.as_chunks();
    let characters = char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok);
    collect(characters, rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let (units, rest) = bytes.as_chunks();
    collect(units.iter().copied().map(unit).map(char::from_u32), rest)
}

fn collect(characters: impl Iterator<Item = Option<char>>, cut_short: &[u8]) -> String {
    let characters = characters.chain(cut_short.first().map(|_| None));
    characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_gives_the_same_text() {
        let saved = "a = \"é🔌\"\r\nb\r";
        for text in [saved.to_owned(), format!("\u{feff}{saved}")] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes), "a = \"é🔌\"\nb\n");
            }
        }
        assert_eq!(decode(b"\xff\xfe\0\0a\0\0\0"), "a");
    }

    #[test]
    fn what_cannot_be_decoded_is_marked() {
        assert_eq!(decode(b"caf\xe9"), "caf\u{fffd}");
        assert_eq!(decode(b"\xff\xfea\0b"), "a\u{fffd}");
    }

    #[test]
    fn endless_and_binary_input_is_refused() {
        assert_eq!(read_from(&b"1234"[..], 4).unwrap(), "1234");
        assert_eq!(read_from(io::repeat(b'x'), 4).unwrap_err().kind(), io::ErrorKind::FileTooLarge);
        assert_eq!(read_from(&b"PK\x03\x04\x14\0"[..], 99).unwrap_err().kind(), io::ErrorKind::InvalidData);
    }
}
