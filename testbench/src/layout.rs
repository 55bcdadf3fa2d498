//! The messages field by field. The bench has its own table, apart from the codec, because it must send
//! and describe frames that the codec would refuse.

use std::ops::Range;

use mme::{ATTEN_GROUPS, ETHERTYPE, MIN_FRAME_LEN, MacAddr, MmType, RunId};
use slac::rand_core::Rng;

use crate::typed::unknown;
use Value::*;

/// The entries of the conformance tester's amplitude map.
const MAP_ENTRIES: u16 = 917;
const ETHERTYPE_AT: Range<usize> = 12..14;
const BODY_AT: usize = 19;

/// What a field holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Value {
    /// Little-endian in a field of one or two bytes. In a longer field, each byte has this value.
    Number(u16),
    /// The rest of the field is zero.
    Bytes(Vec<u8>),
    /// Zero except for a last byte of 1.
    Odd,
    /// Unlike the usual value.
    Other,
    Random,
    /// Not compared.
    Any,
    Car,
    CarModem,
    Charger,
    Modem,
    Broadcast,
    Run,
}

/// Fields by name, with values in place of the usual ones.
pub(crate) type Changes = Vec<(&'static str, Value)>;

/// Whom the symbolic values stand for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Names {
    pub(crate) car: MacAddr,
    pub(crate) car_modem: MacAddr,
    pub(crate) charger: MacAddr,
    pub(crate) modem: MacAddr,
    pub(crate) run_id: RunId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sender {
    Car,
    Charger,
    Modem,
}

#[derive(Debug)]
pub(crate) struct Layout {
    pub(crate) mmtype: MmType,
    pub(crate) sender: Sender,
    destination: Value,
    /// Name, length and usual value.
    body: &'static [(&'static str, usize, Value)],
}

struct Field {
    name: &'static str,
    at: Range<usize>,
    usual: Value,
}

impl Layout {
    pub(crate) fn name(&self) -> &'static str {
        self.mmtype.name().unwrap_or("UNKNOWN")
    }

    pub(crate) fn all() -> impl Iterator<Item = &'static Self> + Clone {
        LAYOUTS.into_iter()
    }

    /// Checks a change as a case states it.
    pub(crate) fn change(&self, name: &str, value: Value) -> Result<(&'static str, Value), String> {
        let Some(field) = self.fields().find(|field| field.name == name) else {
            let kind = format!("field of {}", self.name());
            return Err(unknown(&kind, name, self.fields().map(|field| field.name)));
        };
        let len = field.at.len();
        let fits = match &value {
            Number(number) => len == 2 || *number <= 0xFF,
            Bytes(bytes) => bytes.len() == len || (bytes.len() < len && len > 8),
            Car | CarModem | Charger | Modem | Broadcast => len == 6,
            Run => len == 8,
            Odd | Other | Random | Any => true,
        };
        if fits {
            Ok((field.name, value))
        } else {
            Err(format!("this does not fit the {len} byte(s) of `{name}`"))
        }
    }

    /// The bytes of a field, if the frame is long enough to have it.
    pub(crate) fn get<'a>(&self, frame: &'a [u8], name: &str) -> Option<&'a [u8]> {
        frame.get(self.fields().find(|field| field.name == name)?.at)
    }

    pub(crate) fn build(&self, changes: &Changes, names: &Names, rng: &mut dyn Rng) -> Vec<u8> {
        let end = self.fields().map(|field| field.at.end).fold(MIN_FRAME_LEN, usize::max);
        let mut frame = vec![0; end];
        frame[ETHERTYPE_AT].copy_from_slice(&ETHERTYPE.to_be_bytes());
        for field in self.fields() {
            write(&mut frame[field.at], &field.usual, names, rng);
        }
        self.alter(&mut frame, changes, names, rng);
        frame
    }

    pub(crate) fn alter(&self, frame: &mut [u8], changes: &Changes, names: &Names, rng: &mut dyn Rng) {
        for (name, value) in changes {
            let field = self.fields().find(|field| field.name == *name);
            if let Some(bytes) = field.and_then(|field| frame.get_mut(field.at)) {
                write(bytes, value, names, rng);
            }
        }
    }

    /// Says how `frame` differs from what is usual, or from `changes` where they name a field.
    pub(crate) fn differences(
        &self,
        frame: &[u8],
        changes: &Changes,
        names: &Names,
        rng: &mut dyn Rng,
    ) -> Vec<String> {
        let mut differences = Vec::new();
        for Field { name, at, usual } in self.fields() {
            let changed = changes.iter().rfind(|(changed, _)| *changed == name).map(|(_, value)| value);
            if matches!(changed.unwrap_or(&usual), Any | Random) {
                continue;
            }
            let Some(found) = frame.get(at) else {
                differences.push(format!("only {} bytes, so that it ends before {name}", frame.len()));
                break;
            };
            let mut wanted = vec![0; found.len()];
            for value in [Some(&usual), changed].into_iter().flatten() {
                write(&mut wanted, value, names, rng);
            }
            if found != wanted {
                differences.push(format!("{name} {} in place of {}", show(found), show(&wanted)));
            }
        }
        differences
    }

    fn fields(&self) -> impl Iterator<Item = Field> {
        let source = match self.sender {
            Sender::Car => Car,
            Sender::Charger => Charger,
            Sender::Modem => Modem,
        };
        let header = [
            Field { name: "destination", at: 0..6, usual: self.destination.clone() },
            Field { name: "source", at: 6..12, usual: source },
            Field { name: "mmv", at: 14..15, usual: Number(1) },
            Field { name: "mmtype", at: 15..17, usual: Number(self.mmtype.0) },
            Field { name: "fragment", at: 17..BODY_AT, usual: ZERO },
        ];
        let body = self.body.iter().scan(BODY_AT, |end, (name, len, usual)| {
            *end += len;
            Some(Field { name, at: *end - len..*end, usual: usual.clone() })
        });
        header.into_iter().chain(body)
    }
}

impl Value {
    const WORDS: [(&'static str, Self); 11] = [
        ("zero", ZERO),
        ("odd", Odd),
        ("other", Other),
        ("random", Random),
        ("any", Any),
        ("car", Car),
        ("car_modem", CarModem),
        ("charger", Charger),
        ("modem", Modem),
        ("broadcast", Broadcast),
        ("run", Run),
    ];

    /// Reads one of the words, or bytes in hex.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        if let Some((_, value)) = Self::WORDS.into_iter().find(|(word, _)| *word == text) {
            return Ok(value);
        }
        let digits = text.trim_start_matches("0x").replace([':', ' ', '-'], "");
        let bytes = hex::decode(digits).ok().filter(|bytes| !bytes.is_empty());
        let words = Self::WORDS.map(|(word, _)| word);
        bytes.map(Bytes).ok_or_else(|| unknown("value", text, words.into_iter().chain(["or bytes in hex"])))
    }
}

fn write(field: &mut [u8], value: &Value, names: &Names, rng: &mut dyn Rng) {
    let mut put = |bytes: &[u8]| {
        field.fill(0);
        field.iter_mut().zip(bytes).for_each(|(byte, new)| *byte = *new);
    };
    match value {
        Bytes(bytes) => put(bytes),
        Car => put(&names.car.octets()),
        CarModem => put(&names.car_modem.octets()),
        Charger => put(&names.charger.octets()),
        Modem => put(&names.modem.octets()),
        Run => put(&names.run_id.0),
        Number(number) if field.len() == 2 => field.copy_from_slice(&number.to_le_bytes()),
        Number(number) => field.fill(*number as u8),
        Broadcast => field.fill(0xFF),
        Odd => {
            field.fill(0);
            field[field.len() - 1] = 1;
        }
        // Only the last byte, since some chargers compare no more than the first six of a RunID.
        Other => field[field.len() - 1] ^= 0x80,
        Random => {
            rng.fill_bytes(field);
            if field.len() == 6 {
                // A station's address, and no group's.
                field[0] = 0x06;
            }
        }
        Any => {}
    }
}

fn show(bytes: &[u8]) -> String {
    match *bytes {
        [byte] => byte.to_string(),
        [low, high] => format!("{:#06x}", u16::from_le_bytes([low, high])),
        [a, b, c, d, e, f] => MacAddr(a, b, c, d, e, f).to_string(),
        _ if bytes.iter().all(|byte| *byte == 0) => "all zeros".into(),
        _ => hex::encode(bytes),
    }
}

const ZERO: Value = Number(0);
type Row = (&'static str, usize, Value);
const APPLICATION: Row = ("application_type", 1, ZERO);
const SECURITY: Row = ("security_type", 1, ZERO);
const RUN_ID: Row = ("run_id", 8, Run);
const PEV_MAC: Row = ("pev_mac", 6, Car);
const SOUNDS: Row = ("num_sounds", 1, Number(10));
const TIME_OUT: Row = ("time_out", 1, Number(6));
const RESPONSE_TYPE: Row = ("response_type", 1, Number(1));
const FORWARDING: Row = ("forwarding_station", 6, Car);
const SOURCE_ID: Row = ("source_id", 17, ZERO);
const RESPONDER_ID: Row = ("responder_id", 17, ZERO);
const GROUP_COUNT: Row = ("num_groups", 1, Number(ATTEN_GROUPS as u16));
const PEV_ID: Row = ("pev_id", 17, ZERO);
const EVSE_ID: Row = ("evse_id", 17, ZERO);
const EVSE_MAC: Row = ("evse_mac", 6, Charger);
const RESERVED: Row = ("reserved", 8, ZERO);
const SIGNAL_TYPE: Row = ("signal_type", 1, ZERO);
const READY: Row = ("result", 1, Number(1));
const SUCCESS: Row = ("result", 1, ZERO);

macro_rules! layouts {
    ($($name:ident = $mmtype:expr, $sender:ident to $destination:ident, $body:expr;)*) => {
        $(pub(crate) static $name: Layout =
            Layout { mmtype: $mmtype, sender: Sender::$sender, destination: $destination, body: &$body };)*
        static LAYOUTS: [&Layout; [$(stringify!($name)),*].len()] = [$(&$name),*];
    };
}

layouts! {
    PARM_REQ = MmType::SLAC_PARM_REQ, Car to Broadcast, [APPLICATION, SECURITY, RUN_ID];
    PARM_CNF = MmType::SLAC_PARM_CNF, Charger to Car, [
        ("sound_target", 6, Broadcast), SOUNDS, TIME_OUT, RESPONSE_TYPE, FORWARDING, APPLICATION, SECURITY, RUN_ID,
    ];
    START = MmType::START_ATTEN_CHAR_IND, Car to Broadcast, [
        APPLICATION, SECURITY, SOUNDS, TIME_OUT, RESPONSE_TYPE, FORWARDING, RUN_ID,
    ];
    SOUND = MmType::MNBC_SOUND_IND, Car to Broadcast, [
        APPLICATION, SECURITY, ("sender_id", 17, ZERO), ("count", 1, ZERO), RUN_ID, RESERVED, ("random", 16, Random),
    ];
    REPORT = MmType::ATTEN_CHAR_IND, Charger to Car, [
        APPLICATION, SECURITY, PEV_MAC, RUN_ID, SOURCE_ID, RESPONDER_ID, ("num_sounds", 1, Any), GROUP_COUNT,
        ("groups", ATTEN_GROUPS, Any),
    ];
    REPORT_RSP = MmType::ATTEN_CHAR_RSP, Car to Charger, [
        APPLICATION, SECURITY, PEV_MAC, RUN_ID, SOURCE_ID, RESPONDER_ID, SUCCESS,
    ];
    VALIDATE_REQ = MmType::VALIDATE_REQ, Car to Charger, [SIGNAL_TYPE, ("timer", 1, ZERO), READY];
    VALIDATE_CNF = MmType::VALIDATE_CNF, Charger to Car, [SIGNAL_TYPE, ("toggles", 1, ZERO), READY];
    MATCH_REQ = MmType::SLAC_MATCH_REQ, Car to Charger, [
        APPLICATION, SECURITY, ("length", 2, Number(0x3E)), PEV_ID, PEV_MAC, EVSE_ID, EVSE_MAC, RUN_ID, RESERVED,
    ];
    MATCH_CNF = MmType::SLAC_MATCH_CNF, Charger to Car, [
        APPLICATION, SECURITY, ("length", 2, Number(0x56)), PEV_ID, PEV_MAC, EVSE_ID, EVSE_MAC, RUN_ID, RESERVED,
        ("nid", 7, Any), ("reserved_2", 1, ZERO), ("nmk", 16, Any),
    ];
    CARS_MAP = MmType::AMP_MAP_REQ, Car to Charger, [
        ("num_entries", 2, Number(MAP_ENTRIES)), ("entries", MAP_ENTRIES.div_ceil(2) as usize, Number(0x01)),
    ];
    CARS_MAP_CNF = MmType::AMP_MAP_CNF, Charger to Car, [SUCCESS];
    CHARGERS_MAP = MmType::AMP_MAP_REQ, Charger to Car, [("num_entries", 2, Any)];
    CHARGERS_MAP_CNF = MmType::AMP_MAP_CNF, Car to Charger, [SUCCESS];
    PROFILE = MmType::ATTEN_PROFILE_IND, Modem to Broadcast, [
        PEV_MAC, GROUP_COUNT, ("reserved", 1, ZERO), ("groups", ATTEN_GROUPS, Number(30)),
    ];
    SET_KEY_CNF = MmType::SET_KEY_CNF, Modem to Charger, [("result", 1, Number(1))];
    UNKNOWN = MmType(0x6FFE), Modem to Broadcast, [("body", 100, Random)];
}
