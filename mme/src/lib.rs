//! HomePlug Green PHY management frames (EtherType 0x88E1) and their keys.
//!
//! The crate turns bytes into values and back. It has no socket, clock or source of randomness, and
//! needs only `alloc`.
//!
//! ```
//! use mme::{Frame, MacAddr, Message, RunId, SlacParmReq};
//!
//! let car = MacAddr(0x02, 0, 0, 0, 0, 1);
//! let request = SlacParmReq { run_id: RunId(*b"TESLA EV"), suites: None };
//! let bytes = Frame::new(mme::BROADCAST, car, request).encode();
//! assert_eq!(bytes.len(), 60);
//!
//! let Message::SlacParmReq(heard) = Frame::decode(&bytes)?.message else { unreachable!() };
//! assert_eq!(heard.run_id.to_string(), "5445534c41204556");
//! # Ok::<(), mme::DecodeError>(())
//! ```
//!
//! # Rules
//!
//! - No input makes decoding panic. A frame that cannot be read gives a [`DecodeError`].
//! - Bytes after the end of a message are ignored, because real cars append some. So are reserved
//!   fields, which are sent as zero.
//! - Unknown types decode to [`Message::Unknown`], and unknown code points keep their number.
//! - Encoding cannot fail. A list or byte string is sent up to the most that its count field can
//!   express: 255 entries, unless the field says otherwise.
//! - Keys do not print, are wiped on drop and are compared in constant time. Encoded frames are plain
//!   bytes: pass them through [`blank_keys`] before storing them.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

#[macro_use]
mod wire;

mod error;
mod fragment;
mod frame;
mod header;
mod ids;
mod keys;
mod message;
mod mmtype;
pub mod priority;
mod redact;
mod role;

pub use bytes::Bytes;
pub use pnet_base::MacAddr;

pub use error::DecodeError;
pub use fragment::{Fragment, Reassembler, ReassemblyError, TooLong};
pub use frame::Frame;
pub use header::{Header, Mmv, VlanTag};
pub use ids::{Nid, ParseHexError, RunId, SecurityLevel, StationId};
pub use keys::{Dak, HashKey, Key, Nmk, SecretBytes, Tek};
pub use message::{
    Message, Unknown, certificate::*, encrypted::*, key::*, lumissil::*, matching::*, parm::*, qualcomm::*,
    qualcomm_keys::*, qualcomm_network::*, secured::*, sounding::*, station::*, user_data::*, vertexcom::*,
};
pub use mmtype::MmType;
pub use redact::blank_keys;
pub use role::{QcaRole, QcaRoleQuery, QcaRoleStep};

/// The EtherType of HomePlug AV and Green PHY management frames.
pub const ETHERTYPE: u16 = 0x88E1;

/// The Ethernet broadcast address.
pub const BROADCAST: MacAddr = MacAddr(0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF);

/// The alias under which a host reaches its own modem. Running firmware answers from its real address.
pub const LOCAL_MODEM: MacAddr = MacAddr(0x00, 0xB0, 0x52, 0x00, 0x00, 0x01);

/// The alias that Vertexcom's own tool uses in place of [`LOCAL_MODEM`].
pub const VERTEXCOM_MODEM: MacAddr = MacAddr(0x00, 0x13, 0xD7, 0x00, 0x00, 0x01);

/// The length to which frames are padded: Ethernet's minimum without the checksum.
pub const MIN_FRAME_LEN: usize = 60;

/// The longest frame that is decoded: Ethernet's maximum with a VLAN tag and the checksum.
pub const MAX_FRAME_LEN: usize = 1522;
