//! What a responder needs of a DNS packet. `simple-dns` reads and writes the bytes.

use simple_dns::rdata::RData;
use simple_dns::{CLASS, Label, OPCODE, PacketFlag, QTYPE, Question, RCODE, SimpleDnsError};

/// Case does not count in comparisons.
pub(super) type Name = simple_dns::Name<'static>;
pub(super) type Resource = simple_dns::ResourceRecord<'static>;

pub(super) fn name(domain: &'static str) -> Name {
    Name::new_unchecked(domain)
}

/// `label` may hold dots, but at most 63 bytes.
pub(super) fn name_under(label: &str, domain: &'static str) -> Name {
    let first = (!label.is_empty()).then(|| Label::new_unchecked(label.as_bytes().to_vec()));
    let labels: Vec<_> = first.into_iter().chain(name(domain).get_labels().iter().cloned()).collect();
    Name::new_with_labels(&labels)
}

/// What RFC 6762, 8.2 compares to break a tie between probes: the type, then the uncompressed data.
pub(super) fn type_and_data(resource: &Resource) -> (u16, Vec<u8>) {
    /// The header, an empty name, and the record's type, class, lifetime and length.
    const BEFORE_DATA: usize = 12 + 1 + 10;
    let alone = Packet::response(vec![Resource { name: name(""), ..resource.clone() }]);
    let data = alone.encode().map(|mut bytes| bytes.split_off(BEFORE_DATA));
    (resource.rdata.type_code().into(), data.unwrap_or_default())
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Packet {
    pub(super) id: u16,
    pub(super) is_response: bool,
    pub(super) questions: Vec<(Name, QTYPE)>,
    /// The additional records too, when read.
    pub(super) answers: Vec<Resource>,
    /// What a probe's sender means to announce.
    pub(super) proposals: Vec<Resource>,
}

impl Packet {
    pub(super) fn response(answers: Vec<Resource>) -> Self {
        Self { is_response: true, answers, ..Self::default() }
    }

    /// Compresses no names, since a plain resolver may not expect that in an SRV record.
    pub(super) fn encode(&self) -> Result<Vec<u8>, SimpleDnsError> {
        let mut packet = simple_dns::Packet::new_query(self.id);
        if self.is_response {
            packet.set_flags(PacketFlag::RESPONSE | PacketFlag::AUTHORITATIVE_ANSWER);
        }
        let question =
            |(name, kind): &(Name, QTYPE)| Question::new(name.clone(), *kind, CLASS::IN.into(), false);
        packet.questions = self.questions.iter().map(question).collect();
        packet.answers.clone_from(&self.answers);
        packet.name_servers.clone_from(&self.proposals);
        packet.build_bytes_vec()
    }

    /// `None` for anything but a whole query or response. Keeps only the types of record that DNS-SD uses.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let packet = simple_dns::Packet::parse(bytes).ok()?;
        if packet.opcode() != OPCODE::StandardQuery || packet.rcode() != RCODE::NoError {
            return None;
        }
        Some(Self {
            id: packet.id(),
            is_response: packet.has_flags(PacketFlag::RESPONSE),
            questions: packet.questions.into_iter().map(|one| (one.qname.into_owned(), one.qtype)).collect(),
            answers: packet.answers.into_iter().chain(packet.additional_records).filter_map(keep).collect(),
            proposals: packet.name_servers.into_iter().filter_map(keep).collect(),
        })
    }
}

fn keep(record: simple_dns::ResourceRecord<'_>) -> Option<Resource> {
    let is_used =
        matches!(record.rdata, RData::A(_) | RData::AAAA(_) | RData::PTR(_) | RData::SRV(_) | RData::TXT(_));
    is_used.then(|| record.into_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use simple_dns::TYPE;

    use super::*;

    /// A query for `_a.local` that already knows `X._a.local`, with both names compressed.
    const QUERY: &str =
        "000700000001000100000000025f61056c6f63616c00000c0001c00c000c00010000007800040158c00c";

    #[test]
    fn compressed_names_are_read_whole() {
        let packet = Packet::decode(&hex::decode(QUERY).unwrap()).unwrap();
        assert_eq!(packet.questions, [(name("_A.LOCAL."), TYPE::PTR.into())]);
        assert_eq!(type_and_data(&packet.answers[0]), (12, b"\x01X\x02_a\x05local\0".to_vec()));
        assert_eq!(Packet::decode(&packet.encode().unwrap()), Some(packet));
    }

    #[test]
    fn a_dot_or_a_backslash_in_an_instance_name_stays_in_its_label() {
        let name = name_under(r"No. 1\2", "_a.local.");
        assert_eq!(name.as_bytes().collect::<Vec<_>>(), [&br"No. 1\2"[..], b"_a", b"local"]);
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
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5353), ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_packet_is_refused_or_survives_a_round_trip(
            input in prop::collection::vec(any::<u8>(), 0..12),
        ) {
            crate::discovery::fuzz::hear(&input);
        }
    }
}
