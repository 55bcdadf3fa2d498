use crate::{MAX_FRAME_LEN, MmType};

/// Why bytes are not a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// Other traffic on the same interface.
    #[error("not a HomePlug management frame: its EtherType is {ethertype:#06x}")]
    NotHomePlug {
        /// The EtherType, after any VLAN tag.
        ethertype: u16,
    },
    /// The frame ends before its header or its message does.
    #[error("the frame ends in the middle of its {}", .mmtype.map_or("header", |t| t.name().unwrap_or("message")))]
    Cut {
        /// The message's type, if the frame reaches that far.
        mmtype: Option<MmType>,
    },
    /// The frame is longer than [`MAX_FRAME_LEN`].
    #[error("the frame has {len} bytes, and Ethernet allows {MAX_FRAME_LEN}")]
    Overlong {
        /// The frame's length in bytes.
        len: usize,
    },
    /// A field holds a value that leaves the rest without meaning.
    #[error("{mmtype} has an invalid {field}")]
    Malformed {
        /// The message's type.
        mmtype: MmType,
        /// The field's name, in words.
        field: &'static str,
    },
}
