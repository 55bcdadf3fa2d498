//! The recordings inside gzip, xz, zstd, zip and tar files. Nothing is written to disk.

mod xz;
mod zstd;

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};

use captures::{Idle, Reader, Warning};
use flate2::read::MultiGzDecoder;

use crate::Outcome;

/// A file may unpack to this much, plus `MAX_RATIO` times its packed bytes so far, and `MAX_BYTES` in all.
const FREE_BYTES: u64 = 32 << 20;
const MAX_RATIO: u64 = 500;
const MAX_BYTES: u64 = 8 << 30;
const MAX_MEMBERS: u64 = 200_000;
/// A gzipped recording in a gzipped tar file in a zip file has four.
const MAX_LAYERS: usize = 5;
/// The most that a decoder may ask for, which is what `xz -9` and `zstd --long` need.
const MAX_WINDOW: u64 = 128 << 20;
/// A zip file is read from its end, so one that comes on a pipe or inside another is held in memory.
const MAX_HELD_ZIP: u64 = 64 << 20;

const MAGIC_BYTES: usize = 6;
const TAR_MAGIC: std::ops::Range<usize> = 257..262;

pub(super) enum Input<'a> {
    /// With its length.
    File(File, u64),
    Live(Box<dyn Read + 'a>),
}

pub(super) struct Found<'a> {
    /// That of the file, and after a slash that of the member.
    pub(super) name: &'a str,
    pub(super) is_member: bool,
    /// Whether the file holds nothing else.
    pub(super) is_alone: bool,
    pub(super) reader: Result<Reader<'a>, captures::Error>,
}

type Visit<'a> = dyn FnMut(Found<'_>) -> Outcome + 'a;

/// Unpacks one file within the limits.
#[derive(Default)]
pub(super) struct Unpacker {
    packed: Cell<u64>,
    unpacked: Cell<u64>,
    members: Cell<u64>,
    /// The limit that was passed. Nothing more is read then.
    refusal: RefCell<Option<String>>,
    /// The format whose stream broke off since the present recording began.
    broken: Cell<Option<&'static str>>,
}

#[derive(Clone, Copy)]
struct Place<'a> {
    name: &'a str,
    layers: usize,
    is_member: bool,
    is_alone: bool,
}

impl Unpacker {
    pub(super) fn each_recording(&self, name: &str, input: Input<'_>, visit: &mut Visit<'_>) -> Outcome {
        let place = Place { name, layers: 0, is_member: false, is_alone: true };
        let counted = |input| Box::new(Counted { input, count: &self.packed });
        match input {
            Input::File(mut file, length) => match start_of(&mut file) {
                Ok(start) if is_zip(&start) => {
                    self.packed.set(length);
                    self.zip(place, BufReader::new(file), visit)
                }
                Ok(start) => self.unpack(place, counted(Box::new(Cursor::new(start).chain(file))), visit),
                Err(error) => self.fail(place, error, visit),
            },
            Input::Live(input) => self.unpack(place, counted(input), visit),
        }
    }

    pub(super) fn warning(&self) -> Option<Warning> {
        self.broken
            .get()
            .map(|format| if format == "gzip" { Warning::BadGzip } else { Warning::BadArchive(format) })
    }

    /// Why a recording could not be opened. What is missing from a broken stream is not its fault.
    pub(super) fn explain(&self, error: &captures::Error) -> String {
        match (self.broken.get(), &*self.refusal.borrow()) {
            (_, Some(refusal)) => refusal.clone(),
            (Some(format), None) => format!("the {format} stream is cut off or damaged"),
            (None, None) => error.to_string(),
        }
    }

    fn unpack(&self, place: Place<'_>, mut input: Box<dyn Read + '_>, visit: &mut Visit<'_>) -> Outcome {
        let start = match start_of(&mut input) {
            Ok(start) => start,
            Err(error) => return self.fail(place, error, visit),
        };
        let format = match start[..] {
            [0x1F, 0x8B, ..] => "gzip",
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => "xz",
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => "zstd",
            _ if is_zip(&start) => "zip",
            _ if start.get(TAR_MAGIC) == Some(b"ustar") => "tar",
            _ => return self.found(place, Reader::new(Cursor::new(start).chain(input)), visit),
        };
        if place.layers >= MAX_LAYERS {
            let error = io::Error::other(format!("it is packed more than {MAX_LAYERS} times over"));
            return self.fail(place, error, visit);
        }
        let input = Patient(Cursor::new(start).chain(input));
        let decoder: Box<dyn Read> = match format {
            "gzip" => Box::new(MultiGzDecoder::new(input)),
            "xz" => Box::new(xz::Decoder::new(BufReader::new(input), MAX_WINDOW)),
            "zstd" => Box::new(zstd::Decoder::new(BufReader::new(input), MAX_WINDOW)),
            "zip" => return self.held_zip(place, input, visit),
            _ => return self.tar(place, Box::new(input), visit),
        };
        self.unpack(Place { layers: place.layers + 1, ..place }, self.metered(format, decoder), visit)
    }

    fn held_zip(&self, place: Place<'_>, input: impl Read, visit: &mut Visit<'_>) -> Outcome {
        let mut bytes = Vec::new();
        match input.take(MAX_HELD_ZIP + 1).read_to_end(&mut bytes) {
            Ok(length) if length as u64 <= MAX_HELD_ZIP => self.zip(place, Cursor::new(bytes), visit),
            Ok(_) => {
                let mib = MAX_HELD_ZIP >> 20;
                let why =
                    format!("a zip file on a pipe or in an archive may have {mib} MiB; save it as a file");
                self.fail(place, io::Error::other(why), visit)
            }
            Err(error) => self.fail(place, error, visit),
        }
    }

    fn zip(&self, place: Place<'_>, input: impl Read + Seek, visit: &mut Visit<'_>) -> Outcome {
        let bad_zip = |error| io::Error::other(format!("the zip file cannot be unpacked: {error}"));
        let mut archive = match zip::ZipArchive::new(input) {
            Ok(archive) => archive,
            Err(error) => return self.fail(place, bad_zip(error), visit),
        };
        let declared = archive.decompressed_size().map_or(0, |size| size.try_into().unwrap_or(u64::MAX));
        if let Err(error) = self.allow(self.unpacked.get().saturating_add(declared)) {
            return self.fail(place, error, visit);
        }
        let name_of = |archive: &zip::ZipArchive<_>, index| {
            let name = archive.name_for_index(index).unwrap_or_default().to_owned();
            Some(name).filter(|name| !name.ends_with('/') && !name.starts_with("__MACOSX/"))
        };
        let files = (0..archive.len()).filter_map(|index| name_of(&archive, index)).take(2).count();
        for index in 0..archive.len() {
            let Some(name) = name_of(&archive, index) else { continue };
            let member = archive.by_index(index).map(|member| self.metered("zip", member)).map_err(bad_zip);
            self.member(Place { is_alone: place.is_alone && files == 1, ..place }, &name, member, visit)?;
            if self.refusal.borrow().is_some() {
                break;
            }
        }
        Ok(())
    }

    fn tar(&self, place: Place<'_>, input: Box<dyn Read + '_>, visit: &mut Visit<'_>) -> Outcome {
        let place = Place { is_alone: false, ..place };
        let bad_tar = |error| io::Error::other(format!("the tar file cannot be unpacked: {error}"));
        let mut archive = tar::Archive::new(input);
        let entries = match archive.entries() {
            Ok(entries) => entries,
            Err(error) => return self.fail(place, bad_tar(error), visit),
        };
        for entry in entries {
            match entry {
                Ok(entry) if entry.header().entry_type().is_file() => {
                    let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
                    self.member(place, &name, Ok(Box::new(entry)), visit)?;
                }
                Ok(_) => {}
                Err(error) => return self.fail(place, bad_tar(error), visit),
            }
            if self.refusal.borrow().is_some() {
                break;
            }
        }
        Ok(())
    }

    fn member(
        &self,
        archive: Place<'_>,
        name: &str,
        input: io::Result<Box<dyn Read + '_>>,
        visit: &mut Visit<'_>,
    ) -> Outcome {
        self.broken.set(None);
        self.members.set(self.members.get() + 1);
        if self.members.get() > MAX_MEMBERS {
            return self.fail(archive, self.refuse(format!("it holds more than {MAX_MEMBERS} files")), visit);
        }
        let name = format!("{}/{}", archive.name, name.trim_start_matches("./"));
        let place = Place { name: &name, layers: archive.layers + 1, is_member: true, ..archive };
        match input {
            Ok(input) => self.unpack(place, input, visit),
            Err(error) => self.fail(place, error, visit),
        }
    }

    fn found(
        &self,
        place: Place<'_>,
        reader: Result<Reader<'_>, captures::Error>,
        visit: &mut Visit<'_>,
    ) -> Outcome {
        // What a broken stream gave may seem to be any other file.
        let reader = reader.map_err(|error| match self.broken.get() {
            Some(_) => io::Error::other(error).into(),
            None => error,
        });
        visit(Found { name: place.name, is_member: place.is_member, is_alone: place.is_alone, reader })
    }

    fn fail(&self, place: Place<'_>, error: io::Error, visit: &mut Visit<'_>) -> Outcome {
        self.found(place, Err(error.into()), visit)
    }

    fn metered<'a>(&'a self, format: &'static str, decoder: impl Read + 'a) -> Box<dyn Read + 'a> {
        Box::new(Metered { decoder, format, has_ended: false, unpacker: self })
    }

    fn allow(&self, unpacked: u64) -> io::Result<()> {
        if unpacked > MAX_BYTES {
            Err(self.refuse(format!("it unpacks to more than {} GiB", MAX_BYTES >> 30)))
        } else if unpacked > FREE_BYTES + self.packed.get().saturating_mul(MAX_RATIO) {
            Err(self.refuse(format!(
                "it unpacks to more than {} MiB plus {MAX_RATIO} times its size",
                FREE_BYTES >> 20
            )))
        } else {
            Ok(())
        }
    }

    fn refuse(&self, why: String) -> io::Error {
        let refusal = format!("{why}, which is the limit; unpack it yourself if you trust it");
        io::Error::other(self.refusal.borrow_mut().get_or_insert(refusal).clone())
    }
}

fn is_zip(start: &[u8]) -> bool {
    matches!(start, [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..])
}

/// Enough to tell the format. It waits for a tar header only after text, which no recording begins with.
fn start_of(input: &mut dyn Read) -> io::Result<Vec<u8>> {
    let mut start = Vec::with_capacity(TAR_MAGIC.end);
    Patient(&mut *input).take(MAGIC_BYTES as u64).read_to_end(&mut start)?;
    let is_name = start.first().is_some_and(|&byte| byte != b'\n') && !start.contains(&0xA1);
    if is_name {
        Patient(input).take((TAR_MAGIC.end - start.len()) as u64).read_to_end(&mut start)?;
    }
    Ok(start)
}

/// Waits on where a live input says that it is idle, which a decoder would take for an error.
struct Patient<R>(R);

impl<R: Read> Read for Patient<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer) {
                Err(error) if Idle::of(&error).is_some() => {}
                result => return result,
            }
        }
    }
}

struct Counted<'a> {
    input: Box<dyn Read + 'a>,
    count: &'a Cell<u64>,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|&count| self.count.set(self.count.get() + count as u64))
    }
}

/// Holds a decoder to the limits, and turns damage into the end of its stream.
struct Metered<'a, R> {
    decoder: R,
    format: &'static str,
    has_ended: bool,
    unpacker: &'a Unpacker,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let unpacker = self.unpacker;
        let result = if self.has_ended { Ok(0) } else { self.decoder.read(buffer) };
        if let Some(refusal) = &*unpacker.refusal.borrow() {
            return Err(io::Error::other(refusal.clone()));
        }
        match result {
            Ok(count) => {
                unpacker.unpacked.set(unpacker.unpacked.get() + count as u64);
                unpacker.allow(unpacker.unpacked.get()).map(|()| count)
            }
            Err(error) if error.raw_os_error().is_some() => Err(error),
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => {
                Err(unpacker
                    .refuse(format!("unpacking it takes more than {} MiB of memory", MAX_WINDOW >> 20)))
            }
            Err(_) => {
                unpacker.broken.set(unpacker.broken.get().or(Some(self.format)));
                self.has_ended = true;
                Ok(0)
            }
        }
    }
}
