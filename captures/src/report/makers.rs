//! Who made a car, as far as its address tells.

use std::fmt;

use crate::Attempt;

/// Prefixes and their lengths in bits. Most belong to the maker of the car's charging unit, which may serve
/// several brands; the brand in brackets is the one that public recordings show.
const PREFIXES: &[(u32, u32, &str)] = &[
    (0x0018_2300, 24, "Delta (Mercedes-Benz)"),
    (0x0018_8700, 24, "Metasystem (Porsche)"),
    (0x0030_AB00, 24, "Delta (BMW)"),
    (0x007D_FA00, 24, "Volkswagen group"),
    (0x044E_AF00, 24, "LG Innotek (Opel)"),
    (0x0465_6500, 24, "Testop (Hyundai)"),
    (0x0C29_8F00, 24, "Tesla"),
    (0x184C_AE00, 24, "Continental (Renault)"),
    (0x48C5_8D00, 24, "Lear (Polestar)"),
    (0x4CFC_AA00, 24, "Tesla"),
    (0x54F8_F000, 24, "Tesla"),
    (0x644D_7000, 24, "dSPACE"),
    (0x7069_79C0, 28, "Rivian"),
    (0x9012_A100, 24, "We Corporation (Hyundai)"),
    (0x98ED_5C00, 24, "Tesla"),
    (0xA453_EE00, 28, "Mahle (Citroën, Opel)"),
    (0xAC96_5B00, 24, "Lucid"),
    (0xC0FB_B600, 24, "BYD"),
    (0xDC44_2710, 28, "Tesla"),
    (0xE00E_E100, 24, "We Corporation (Hyundai)"),
    (0xEC65_CC00, 24, "Panasonic (BMW)"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Maker {
    Named(&'static str),
    Prefix([u8; 3]),
    /// The address was made up by its user.
    Unknown,
}

impl Maker {
    pub(super) fn of(attempt: &Attempt) -> Self {
        let [a, b, c, d, ..] = attempt.pev_mac.octets();
        let start = u32::from_be_bytes([a, b, c, d]);
        match PREFIXES.iter().find(|(prefix, bits, _)| (start ^ prefix) >> (32 - bits) == 0) {
            Some((.., name)) => Self::Named(name),
            None if attempt.run_id.0 == *b"TESLA EV" => Self::Named("Tesla"),
            None if attempt.pev_mac.is_local() => Self::Unknown,
            None => Self::Prefix([a, b, c]),
        }
    }
}

impl fmt::Display for Maker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) => f.write_str(name),
            Self::Prefix([a, b, c]) => write!(f, "{a:02x}:{b:02x}:{c:02x}"),
            Self::Unknown => f.write_str("unknown"),
        }
    }
}
