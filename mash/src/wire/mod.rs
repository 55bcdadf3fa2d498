//! MASH as bytes: frames, CBOR values, messages and the numbers in them.
//!
//! The MASH texts and the Go reference spell renewal and RemoveZone differently. Both spellings
//! decode to the same values here, beside a [`Spelling`] to answer in. No input causes a panic,
//! and a frame's size bounds the memory that decoding takes.

mod commissioning;
mod energy;
mod frame;
pub mod ids;
mod operational;
mod payload;
mod status;
mod value;

pub use commissioning::{Commissioning, ErrorCode, InstallStatus, Renewal, Spelling};
pub use energy::{ChargingMode, ConstraintSlot, ForecastSlot, MAX_SLOTS, PlanSlot, PriceSlot, Signal, Slot};
pub use frame::{FrameError, FrameReader, MAX_FRAME, write_frame};
pub use operational::{Control, Message, MessageIds, Notification, Request, Response};
pub use payload::{CertExpiring, Operation, RemoveZone};
pub use status::Status;
pub use value::{Key, Map, Value};

/// Why a frame is not a message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes are not one acceptable CBOR item.
    #[error("bad CBOR: {0}")]
    Cbor(String),
    /// A field is missing, or has the wrong type or range.
    #[error("missing or invalid {0}")]
    Field(&'static str),
    /// A request that can be answered, but not carried out.
    #[error("Missing required field, or a wrong one: {field} of request {id}")]
    Request {
        /// The id to answer to.
        id: u32,
        /// The part at fault.
        field: &'static str,
    },
}
