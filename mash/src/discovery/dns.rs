//! DNS packets, as far as a responder needs them. We read compressed names, but write none.

pub(super) const A: u16 = 1;
pub(super) const PTR: u16 = 12;
pub(super) const TXT: u16 = 16;
pub(super) const AAAA: u16 = 28;
pub(super) const SRV: u16 = 33;
pub(super) const ANY: u16 = 255;

const RESPONSE: u16 = 0x8000;
const AUTHORITATIVE: u16 = 0x0400;
const OPCODE_AND_RCODE: u16 = 0x780f;
const INTERNET: u16 = 1;
const CACHE_FLUSH: u16 = 0x8000;
const LONGEST_NAME: usize = 255;
/// Priority, weight and port.
const SRV_NUMBERS: usize = 6;

/// A name as on the wire: each label after its length, then a zero. Case does not count.
#[derive(Clone, Debug)]
pub(super) struct Name(pub(super) Vec<u8>);

impl Name {
    /// `label` may hold dots, but at most 63 bytes.
    pub(super) fn under(label: &str, domain: &str) -> Self {
        let labels = [label].into_iter().chain(domain.split('.')).filter(|label| !label.is_empty());
        Self(labels.flat_map(counted).chain([0]).collect())
    }

    pub(super) fn of(domain: &str) -> Self {
        Self::under("", domain)
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

/// A text of at most 255 bytes after its length.
pub(super) fn counted(text: &str) -> Vec<u8> {
    [&[text.len() as u8], text.as_bytes()].concat()
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Resource {
    pub(super) name: Name,
    pub(super) kind: u16,
    /// Tells caches to drop what else they know of this name and kind.
    pub(super) is_unique: bool,
    pub(super) ttl: u32,
    /// With no name in it compressed.
    pub(super) data: Vec<u8>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Packet {
    pub(super) id: u16,
    pub(super) is_response: bool,
    pub(super) questions: Vec<(Name, u16)>,
    /// The additional records too, when read.
    pub(super) answers: Vec<Resource>,
    /// What a probe's sender means to announce.
    pub(super) proposals: Vec<Resource>,
}

impl Packet {
    pub(super) fn response(answers: Vec<Resource>) -> Self {
        Self { is_response: true, answers, ..Self::default() }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let flags = if self.is_response { RESPONSE | AUTHORITATIVE } else { 0 };
        let counts = [self.questions.len(), self.answers.len(), self.proposals.len(), 0].map(|n| n as u16);
        let mut out: Vec<u8> =
            [self.id, flags].into_iter().chain(counts).flat_map(u16::to_be_bytes).collect();
        for (name, kind) in &self.questions {
            out.extend(&name.0);
            out.extend([*kind, INTERNET].into_iter().flat_map(u16::to_be_bytes));
        }
        for resource in self.answers.iter().chain(&self.proposals) {
            let class = if resource.is_unique { INTERNET | CACHE_FLUSH } else { INTERNET };
            out.extend(&resource.name.0);
            out.extend([resource.kind, class].into_iter().flat_map(u16::to_be_bytes));
            out.extend(resource.ttl.to_be_bytes());
            out.extend((resource.data.len() as u16).to_be_bytes());
            out.extend(&resource.data);
        }
        out
    }

    /// `None` for anything but a whole query or response.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader { bytes, at: 0 };
        let (id, flags) = (reader.number()?, reader.number().filter(|flags| flags & OPCODE_AND_RCODE == 0)?);
        let counts = [reader.number()?, reader.number()?, reader.number()?, reader.number()?];
        let questions = (0..counts[0]).map(|_| reader.question()).collect::<Option<_>>()?;
        let mut section = |count| (0..count).map(|_| reader.resource()).collect::<Option<Vec<_>>>();
        let (mut answers, proposals) = (section(counts[1])?, section(counts[2])?);
        answers.extend(section(counts[3])?);
        Some(Self { id, is_response: flags & RESPONSE != 0, questions, answers, proposals })
    }
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        let taken = self.bytes.get(self.at..self.at + length)?;
        self.at += length;
        Some(taken)
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn number(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    fn name(&mut self) -> Option<Name> {
        let (mut name, mut reader, mut end) = (Vec::new(), *self, None);
        // The count of steps also ends a loop of pointers.
        for _ in 0..LONGEST_NAME {
            match reader.array()? {
                [length @ 0..64] if name.len() + usize::from(length) < LONGEST_NAME => {
                    name.push(length);
                    name.extend(reader.take(length.into())?);
                    if length == 0 {
                        self.at = end.unwrap_or(reader.at);
                        return Some(Name(name));
                    }
                }
                [high @ 0xc0..=0xff] => {
                    let [low] = reader.array()?;
                    end.get_or_insert(reader.at);
                    reader.at = u16::from_be_bytes([high & 0x3f, low]).into();
                }
                _ => break,
            }
        }
        None
    }

    fn question(&mut self) -> Option<(Name, u16)> {
        let (name, kind, _class) = (self.name()?, self.number()?, self.number()?);
        Some((name, kind))
    }

    fn resource(&mut self) -> Option<Resource> {
        let (name, kind, class) = (self.name()?, self.number()?, self.number()?);
        let (ttl, length) = (u32::from_be_bytes(self.array()?), self.number()?);
        let mut inner = *self;
        let raw = self.take(length.into())?;
        let data = match kind {
            PTR => inner.name()?.0,
            SRV => [inner.take(SRV_NUMBERS)?, &inner.name()?.0].concat(),
            _ => raw.to_vec(),
        };
        Some(Resource { name, kind, is_unique: class & CACHE_FLUSH != 0, ttl, data })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// A query for `_a.local` that already knows `X._a.local`, with both names compressed.
    const QUERY: &str =
        "000700000001000100000000025f61056c6f63616c00000c0001c00c000c00010000007800040158c00c";

    #[test]
    fn compressed_names_are_read_whole() {
        let packet = Packet::decode(&hex::decode(QUERY).unwrap()).unwrap();
        assert_eq!(packet.questions, [(Name::of("_A.LOCAL."), PTR)]);
        assert_eq!(packet.answers[0].data, b"\x01X\x02_a\x05local\0");
        assert_eq!(Packet::decode(&packet.encode()), Some(packet));
    }

    #[test]
    fn a_loop_an_overlong_name_and_a_cut_packet_are_refused() {
        let asking = |name: &str| hex::decode(format!("000000000001000000000000{name}000c0001")).unwrap();
        assert!(Packet::decode(&asking(&("0161".repeat(127) + "00"))).is_some());
        for name in ["c00c", "0161c00c", "c0ff", "4000", &("0161".repeat(128) + "00")] {
            assert_eq!(Packet::decode(&asking(name)), None, "{name}");
        }
        let whole = hex::decode(QUERY).unwrap();
        assert!((0..whole.len()).all(|length| Packet::decode(&whole[..length]).is_none()));
    }

    proptest! {
        #[test]
        fn a_damaged_packet_is_refused_or_survives_a_round_trip(edits: Vec<(prop::sample::Index, u8)>) {
            let mut bytes = hex::decode(QUERY).unwrap();
            for (index, byte) in edits.into_iter().take(3) {
                *index.get_mut(&mut bytes) = byte;
            }
            if let Some(packet) = Packet::decode(&bytes) {
                prop_assert_eq!(Packet::decode(&packet.encode()), Some(packet));
            }
        }
    }
}
