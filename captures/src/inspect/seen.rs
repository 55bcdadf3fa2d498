//! A frame, cut down to what explains an attempt.

use std::time::Duration;

use mme::{MacAddr, Nid, Nmk, RunId, VlanTag};

use super::hosts::KeyDoubts;

/// The standard's names for the steps of a match.
pub(crate) mod name {
    pub(crate) const REQUEST: &str = "CM_SLAC_PARM.REQ";
    pub(crate) const CONFIRMATION: &str = "CM_SLAC_PARM.CNF";
    pub(crate) const START: &str = "CM_START_ATTEN_CHAR.IND";
    pub(crate) const SOUND: &str = "CM_MNBC_SOUND.IND";
    pub(crate) const REPORT: &str = "CM_ATTEN_CHAR.IND";
    pub(crate) const ACKNOWLEDGEMENT: &str = "CM_ATTEN_CHAR.RSP";
    pub(crate) const MATCH_REQUEST: &str = "CM_SLAC_MATCH.REQ";
    pub(crate) const KEY: &str = "CM_SLAC_MATCH.CNF";
}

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
    /// How many bytes the capture kept, if fields are missing for that.
    pub(crate) cut: Option<u16>,
    pub(crate) what: What,
    /// The frame without its tag and signature, kept only for replay.
    pub(crate) bytes: Vec<u8>,
}

/// One interface or VLAN of a recording, and so at most one connector.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Segment {
    pub(crate) interface: u32,
    /// The number of the interface's name.
    pub(crate) name: u16,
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
    /// Without a key if that is encrypted, or was blanked or cut.
    MatchConfirmation {
        key: Option<Box<Key>>,
    },
    /// Something that happens only once the car has the key.
    Joined {
        proof: Proof,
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Proof {
    CarLoadedKey,
    LinkUp,
    Traffic,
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
            Self::Request => name::REQUEST,
            Self::Confirmation { .. } => name::CONFIRMATION,
            Self::Start { .. } => name::START,
            Self::Sound { .. } => name::SOUND,
            Self::Profile { vendor: false, .. } => "CM_ATTEN_PROFILE.IND",
            Self::Profile { vendor: true, .. } => "vendor profile",
            Self::Report { .. } => name::REPORT,
            Self::Acknowledgement => name::ACKNOWLEDGEMENT,
            Self::ValidateRequest => "CM_VALIDATE.REQ",
            Self::ValidateConfirmation { .. } => "CM_VALIDATE.CNF",
            Self::MatchRequest { .. } => name::MATCH_REQUEST,
            Self::MatchConfirmation { .. } => name::KEY,
            Self::Joined { proof: Proof::CarLoadedKey } => "CM_SET_KEY.REQ",
            Self::Joined { proof: Proof::Traffic } => "IPv6",
            Self::Link { up: true } | Self::Joined { proof: Proof::LinkUp } => "link up",
            Self::Link { up: false } => "no link",
            Self::Certificate { .. } => "CM_PKCS_CERT.IND",
            Self::CertificateAnswer { .. } => "CM_PKCS_CERT.RSP",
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
            Self::MatchConfirmation { .. } | Self::Joined { .. } => Stage::Matched,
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
