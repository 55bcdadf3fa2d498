//! Every kind of file, whole and damaged.

use std::io::{self, Read, Write};
use std::time::Duration;

use captures::{Error, Outcome, Reader, Report, Warning};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use crate::script::*;

pub(crate) type Packets = Vec<(Duration, Vec<u8>)>;

const ETHERNET: u16 = 1;
const COOKED: u16 = 113;
const COOKED_2: u16 = 276;
const WIFI: u16 = 105;

/// Writes the formats by hand, since our own writer knows only one.
#[derive(Clone, Copy)]
pub(crate) struct Encoder {
    is_big_endian: bool,
    link: u16,
}

pub(crate) const USUAL: Encoder = Encoder { is_big_endian: false, link: ETHERNET };

impl Encoder {
    /// Integers, each with its width in bytes.
    fn fields(self, fields: &[(u64, usize)]) -> Vec<u8> {
        let encode = |&(value, width): &(u64, usize)| match self.is_big_endian {
            true => value.to_be_bytes()[8 - width..].to_vec(),
            false => value.to_le_bytes()[..width].to_vec(),
        };
        fields.iter().flat_map(encode).collect()
    }

    fn pcap(self, packets: &Packets, in_nanos: bool) -> Vec<u8> {
        let (magic, tick) = if in_nanos { (0xA1B2_3C4D, 1) } else { (0xA1B2_C3D4, 1000) };
        let mut file = self.fields(&[(magic, 4), (2, 2), (4, 2), (0, 8), (65535, 4), (self.link.into(), 4)]);
        for (time, bytes) in packets {
            let (ticks, length) = (u64::from(time.subsec_nanos()) / tick, bytes.len() as u64);
            file.extend(self.fields(&[(time.as_secs(), 4), (ticks, 4), (length, 4), (length, 4)]));
            file.extend(bytes);
        }
        file
    }

    /// A pcap file whose capture kept `snap_length` bytes of each frame.
    pub(crate) fn cut_pcap(self, packets: &[(Duration, Vec<u8>)], snap_length: usize) -> Vec<u8> {
        let mut file = self.pcap(&Vec::new(), false);
        for (time, bytes) in packets {
            let kept = &bytes[..bytes.len().min(snap_length)];
            let fields = [time.as_secs(), time.subsec_micros().into(), kept.len() as u64, bytes.len() as u64];
            file.extend(self.fields(&fields.map(|value| (value, 4))));
            file.extend(kept);
        }
        file
    }

    /// The same as pcapng, with `count` interfaces.
    pub(crate) fn interfaces(
        self,
        count: usize,
        packets: &[(u64, (Duration, Vec<u8>))],
        snap_length: usize,
    ) -> Vec<u8> {
        let mut file = self.section();
        file.extend(self.block(1, &self.fields(&[(self.link.into(), 2), (0, 2), (0, 4)])).repeat(count));
        for (interface, (time, bytes)) in packets {
            let (micros, kept) = (time.as_micros() as u64, &bytes[..bytes.len().min(snap_length)]);
            let fields =
                [*interface, micros >> 32, micros & 0xFFFF_FFFF, kept.len() as u64, bytes.len() as u64];
            file.extend(self.block(6, &[&self.fields(&fields.map(|value| (value, 4))), kept].concat()));
        }
        file
    }

    fn section(self) -> Vec<u8> {
        self.block(0x0A0D_0D0A, &self.fields(&[(0x1A2B_3C4D, 4), (1, 2), (0, 2), (u64::MAX, 8)]))
    }

    fn block(self, kind: u64, body: &[u8]) -> Vec<u8> {
        let padded = body.len().next_multiple_of(4);
        let length = self.fields(&[(padded as u64 + 12, 4)]);
        [&self.fields(&[(kind, 4)]), &length, body, &vec![0; padded - body.len()], &length].concat()
    }

    /// Times count from an offset, so that even picoseconds fit.
    fn pcapng(self, packets: &Packets, resolution: u8) -> Vec<u8> {
        let offset = packets[0].0.as_secs();
        let per_second = if resolution < 0x80 { 10_u128 } else { 2 }.pow(u32::from(resolution & 0x7F));
        let interface = [
            self.fields(&[(self.link.into(), 2), (0, 2), (0, 4), (9, 2), (1, 2)]),
            vec![resolution, 0, 0, 0],
            self.fields(&[(14, 2), (8, 2), (offset, 8), (0, 4)]),
        ];
        let mut file = self.section();
        file.extend(self.block(1, &interface.concat()));
        file.extend(self.block(0xBAD, b"a block of a kind that is skipped"));
        for (time, bytes) in packets {
            let ticks =
                ((*time - Duration::from_secs(offset)).as_nanos() * per_second / 1_000_000_000) as u64;
            let length = bytes.len() as u64;
            let head =
                self.fields(&[(0, 4), (ticks >> 32, 4), (ticks & 0xFFFF_FFFF, 4), (length, 4), (length, 4)]);
            file.extend(self.block(6, &[&head[..], bytes].concat()));
        }
        file
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).expect("memory")
}

pub(crate) fn read(input: impl Read) -> (Packets, Vec<Warning>) {
    let mut reader = Reader::new(input).expect("a recording");
    let mut packets = Vec::new();
    while let Some(frame) = reader.next_frame().expect("memory") {
        packets.push((frame.time, frame.bytes.to_vec()));
    }
    (packets, reader.warnings().to_vec())
}

fn both_formats(packets: &Packets) -> [Vec<u8>; 2] {
    [USUAL.pcap(packets, false), pcapng(packets)]
}

#[test]
fn either_byte_order_and_any_time_resolution() {
    let packets = Script::good().packets();
    for encoder in [USUAL, Encoder { is_big_endian: true, ..USUAL }] {
        let pcaps = [false, true].map(|in_nanos| encoder.pcap(&packets, in_nanos));
        let pcapngs =
            [3, 6, 9, 12, 0x80 | 20, 0x80 | 32].map(|resolution| encoder.pcapng(&packets, resolution));
        for file in pcaps.iter().chain(&pcapngs) {
            let (found, warnings) = read(&file[..]);
            assert_eq!((found.len(), warnings), (packets.len(), Vec::new()));
            for (found, written) in found.iter().zip(&packets) {
                assert!(found.1 == written.1 && found.0.abs_diff(written.0) < Duration::from_micros(1));
            }
        }
    }
}

#[test]
fn linux_cooked_headers_lack_only_the_destination() {
    for link in [COOKED, COOKED_2] {
        let mut packets = Script::good().packets();
        for (_, bytes) in &mut packets {
            let (to_all, source, ether_type) = (u8::from(bytes[0] == 0xFF), &bytes[6..12], &bytes[12..14]);
            *bytes = match link {
                COOKED => [&[0, to_all, 0, 1, 0, 6], source, &[0, 0], &bytes[12..]].concat(),
                _ => {
                    [ether_type, &[0, 0, 0, 0, 0, 3, 0, 1, to_all, 6], source, &[0, 0], &bytes[14..]].concat()
                }
            };
        }
        let encoder = Encoder { link, ..USUAL };
        for file in [encoder.pcap(&packets, false), encoder.pcapng(&packets, 6)] {
            assert_eq!(json(&file), json(&Script::good().file()));
            assert_eq!(only(replay(&file, slac::Config::default())).verdict, captures::Verdict::Matched);
        }
    }
}

#[test]
fn the_headers_of_hardware_taps_are_taken_off() {
    let (word, preamble) = ([0, 4, 0, 0], [0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0x55, 0xD5]);
    for (link, header) in
        [(240, word.to_vec()), (241, [&word[..], &preamble].concat()), (274, preamble.to_vec())]
    {
        let mut packets = Script::good().packets();
        packets.iter_mut().for_each(|(_, bytes)| *bytes = [&header, &bytes[..], b"fcs."].concat());
        let encoder = Encoder { link, ..USUAL };
        for file in [encoder.pcap(&packets, false), encoder.pcapng(&packets, 6)] {
            assert_eq!(json(&file), json(&Script::good().file()), "link type {link}");
        }
    }
}

#[test]
fn files_of_any_format_can_be_joined_even_if_the_first_is_cut_off() {
    let files = both_formats(&Script::good().packets());
    for (first, second) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        for cut in 0..100 {
            let joined = [&files[first][..files[first].len() - cut], &files[second]].concat();
            let outcomes: Vec<_> = inspect(&joined).iter().map(|attempt| attempt.outcome).collect();
            let expected = [if cut == 0 { Outcome::Matched } else { Outcome::Incomplete }, Outcome::Matched];
            assert_eq!(outcomes, expected, "formats {first} and {second}, {cut} bytes short");
            assert_eq!(read(&joined[..]).1.len(), usize::from(cut > 0));
        }
    }
}

#[test]
fn a_clock_that_is_set_in_the_middle_splits_no_attempt() {
    let mut packets = Script::good().packets();
    let boot = packets[0].0;
    packets[..12].iter_mut().for_each(|(time, _)| *time -= boot);
    assert_eq!(only(inspect(&pcapng(&packets))).outcome, Outcome::Matched);
}

#[test]
fn gzipped_joined_and_trickling_input() {
    struct Trickle<'a>(&'a [u8]);
    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.by_ref().take(1).read(buffer)
        }
    }
    let packets = Script::good().packets();
    let twice = ([&packets[..], &packets].concat(), Vec::new());
    for file in both_formats(&packets) {
        for joined in [file.repeat(2), gzip(&file).repeat(2)] {
            assert_eq!(read(Trickle(&joined)), twice);
        }
    }
}

#[test]
fn a_cut_at_any_byte_of_the_last_record_loses_only_that() {
    let packets = Script::good().packets();
    let earlier = packets[..packets.len() - 1].to_vec();
    for (file, before) in both_formats(&packets).iter().zip(both_formats(&earlier)) {
        for length in before.len() + 1..file.len() {
            let warning = Warning::CutOff { after_frame: earlier.len() as u64 };
            assert_eq!(read(&file[..length]), (earlier.clone(), vec![warning]), "{length} bytes");
        }
        let packed = gzip(file);
        let (found, warnings) = read(&packed[..packed.len() - 30]);
        assert!(found.len() > 20 && packets.starts_with(&found) && warnings.contains(&Warning::BadGzip));
    }
}

#[test]
fn reading_goes_on_after_damage() {
    let packets = Script::good().packets();
    for (file, start) in both_formats(&packets).iter().zip(both_formats(&packets[..5].to_vec())) {
        for (filler, bytes) in [(0x00, 37), (0xFF, 37), (0x00, 200_001)] {
            let damaged = [&start[..], &vec![filler; bytes as usize], &file[start.len()..]].concat();
            assert_eq!(
                read(&damaged[..]),
                (packets.clone(), vec![Warning::Damaged { after_frame: 5, bytes }])
            );
        }
    }
}

#[test]
fn what_is_no_recording_is_named() {
    let error = |bytes: &[u8]| Reader::new(bytes).expect_err("no recording");
    let packets = Script::good().packets();
    assert!(matches!(error(b""), Error::Empty));
    assert!(matches!(error(b"time,source,destination\n"), Error::NotARecording));
    assert!(matches!(error(&gzip(b"a packed text")), Error::NotARecording));
    assert!(matches!(error(b"PK\x03\x04 and so on"), Error::Packed("zip")));
    assert!(matches!(error(&Encoder { link: WIFI, ..USUAL }.pcap(&packets, false)), Error::LinkType(WIFI)));
    assert!(both_formats(&packets).iter().all(|file| matches!(error(&file[..20]), Error::BadHeader)));
}

#[test]
fn a_recording_without_frames_gives_an_empty_report() {
    for file in both_formats(&Vec::new()) {
        assert_eq!(
            (&json(&file)["attempts"], &json(&file)["frames_total"]),
            (&serde_json::json!([]), &0.into())
        );
    }
}

#[test]
fn the_first_attempt_comes_out_before_an_endless_input_ends() {
    let mut poll = Script::default().then_silence().packets();
    poll[0].1.resize(1500, 0);
    let polls = USUAL.pcap(&poll, false).repeat(100);
    let start = USUAL.pcap(&Script::good().packets(), false);
    let mut rest = &polls[..];
    let first = captures::Inspector::new(Reader::new(start.chain(&mut rest)).expect("a recording")).next();
    assert_eq!(first.expect("an attempt").expect("memory").outcome, Outcome::Matched);
    assert!(!rest.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn no_change_of_bytes_causes_a_panic(format in 0..2_usize, changes in prop::collection::vec(any::<(Index, u8)>(), 1..40)) {
        let mut file = both_formats(&Script::good().packets())[format].clone();
        for (index, byte) in changes {
            *index.get_mut(&mut file) = byte;
        }
        if Reader::new(&file[..]).is_ok() {
            let attempts = json(&file)["attempts"].as_array().map(Vec::len);
            prop_assert_eq!(attempts, Some(replay(&file, slac::Config::default()).len()));
            let page = report(&file, |output| Report::html(output, ""));
            prop_assert!(page.ends_with("</html>\n"));
        }
    }
}
