//! A frame, cut down to what explains an attempt.

use std::time::Duration;

use mme::{MacAddr, Nid, Nmk, RunId, VlanTag};

use super::hosts::KeyDoubts;

#[derive(Clone, Debug)]
pub(crate) struct Seen {
    pub(crate) frame: u64,
    /// On a clock that never runs backwards.
    pub(crate) time: Duration,
    pub(crate) segment: Segment,
    pub(crate) tag: Option<VlanTag>,
    pub(crate) source: MacAddr,
    /// All zeros if the capture left it out.
    pub(crate) destination: MacAddr,
    /// The run that the message names, if it names one.
    pub(crate) run_id: Option<RunId>,
    pub(crate) secure: bool,
    pub(crate) what: What,
    /// The frame without its tag and signature, kept only for replay.
    pub(crate) bytes: Vec<u8>,
}

/// One interface or VLAN of a recording, and so at most one connector.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Segment {
    pub(crate) interface: u32,
    pub(crate) vlan: Option<u16>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum What {
    Request,
    /// `fault` names a field with a value that cars are known to refuse.
    Confirmation {
        fault: Option<&'static str>,
    },
    Start {
        sounds: u8,
        timeout: u8,
    },
    Sound {
        count: u8,
    },
    /// `vendor` is Qualcomm's own form, which some modems send beside the standard one.
    Profile {
        groups: Vec<u8>,
        vendor: bool,
    },
    Report {
        sounds: u8,
        groups: Vec<u8>,
    },
    Acknowledgement,
    ValidateRequest,
    ValidateConfirmation {
        toggles: u8,
        failed: bool,
    },
    MatchRequest {
        pev_mac: MacAddr,
        evse_mac: MacAddr,
    },
    /// Without a key if that is encrypted or was blanked.
    MatchConfirmation {
        key: Option<Box<Key>>,
    },
    Link {
        up: bool,
    },
    Certificate {
        suite: u16,
    },
    /// A status other than 0 refuses the certificate.
    CertificateAnswer {
        status: u8,
    },
    /// Something that car and charger say to each other beside the matching itself.
    Aside {
        name: &'static str,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct Key {
    pub(crate) nid: Nid,
    pub(crate) nmk: Nmk,
    pub(crate) doubts: KeyDoubts,
}

/// The doubts are about when the key came, and are no part of it.
impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.nid == other.nid && self.nmk == other.nmk
    }
}

impl What {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Request => "SLAC_PARM.REQ",
            Self::Confirmation { .. } => "SLAC_PARM.CNF",
            Self::Start { .. } => "START_ATTEN_CHAR.IND",
            Self::Sound { .. } => "MNBC_SOUND.IND",
            Self::Profile { vendor: false, .. } => "ATTEN_PROFILE.IND",
            Self::Profile { vendor: true, .. } => "vendor profile",
            Self::Report { .. } => "ATTEN_CHAR.IND",
            Self::Acknowledgement => "ATTEN_CHAR.RSP",
            Self::ValidateRequest => "VALIDATE.REQ",
            Self::ValidateConfirmation { .. } => "VALIDATE.CNF",
            Self::MatchRequest { .. } => "SLAC_MATCH.REQ",
            Self::MatchConfirmation { .. } => "SLAC_MATCH.CNF",
            Self::Link { up: true } => "link up",
            Self::Link { up: false } => "no link",
            Self::Certificate { .. } => "PKCS_CERT.IND",
            Self::CertificateAnswer { .. } => "PKCS_CERT.RSP",
            Self::Aside { name } => name,
        }
    }

    pub(crate) fn is_from_charger(&self) -> bool {
        matches!(
            self,
            Self::Confirmation { .. }
                | Self::Report { .. }
                | Self::ValidateConfirmation { .. }
                | Self::MatchConfirmation { .. }
        )
    }

    pub(crate) fn is_from_modem(&self) -> bool {
        matches!(self, Self::Profile { .. } | Self::Link { .. })
    }

    /// The stage that an attempt has reached once this has been seen.
    pub(crate) fn stage(&self) -> Stage {
        match self {
            Self::Request
            | Self::Confirmation { .. }
            | Self::Certificate { .. }
            | Self::CertificateAnswer { .. }
            | Self::Aside { .. }
            | Self::Link { .. } => Stage::Asking,
            Self::Start { .. } | Self::Sound { .. } | Self::Profile { .. } => Stage::Sounding,
            Self::Report { .. } | Self::Acknowledgement => Stage::Reported,
            Self::ValidateRequest | Self::ValidateConfirmation { .. } | Self::MatchRequest { .. } => {
                Stage::Choosing
            }
            Self::MatchConfirmation { .. } => Stage::Matched,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    Asking,
    Sounding,
    Reported,
    Choosing,
    Matched,
}

/// Whether `address` names one station.
pub(crate) fn is_station(address: MacAddr) -> bool {
    address.is_unicast() && !address.is_zero()
}
