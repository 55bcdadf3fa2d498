//! Messages that take several frames.

use alloc::vec::Vec;
use core::time::Duration;

use zeroize::Zeroizing;

use crate::wire::Writer;
use crate::{DecodeError, Frame, MacAddr, Message, MmType, Mmv, SecretBytes, VlanTag};

/// Green PHY has the host split messages over 502 bytes. We count the 19 bytes of header in that.
const FRAGMENT_BODY_LEN: usize = 502 - 19;
const MAX_FRAGMENTS: usize = 16;

/// One part of a message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fragment {
    /// The type of the whole message.
    pub mmtype: MmType,
    /// This part's place, from 0.
    pub index: u8,
    /// The number of parts, 2 to 16.
    pub count: u8,
    /// The number that the parts share.
    pub sequence: u8,
    /// This part of the body. The last may end in padding.
    pub data: SecretBytes,
}

/// A message does not fit in the fragments that its version allows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{mmtype} has {len} bytes, and at most {limit} can be sent")]
#[non_exhaustive]
pub struct TooLong {
    /// The message's type.
    pub mmtype: MmType,
    /// The length of its body.
    pub len: usize,
    /// The longest body that fits.
    pub limit: usize,
}

impl Frame {
    /// Encodes the message as one frame or, if that would exceed 502 bytes without its tag, as up to 16.
    /// Change `sequence` from one message to the next.
    ///
    /// # Errors
    /// If the body exceeds 7728 bytes, or 1497 under [`Mmv::AV_1_0`], which has no fragments.
    pub fn encode_fragments(&self, sequence: u8) -> Result<Vec<Vec<u8>>, TooLong> {
        let mut w = Writer::new(self.mmv);
        self.message.write(&mut w);
        let body = Zeroizing::new(w.out);
        let mmtype = self.message.mmtype();
        let (single, limit) = match self.mmv {
            Mmv::AV_1_0 => (1497, 1497),
            _ => (FRAGMENT_BODY_LEN, FRAGMENT_BODY_LEN * MAX_FRAGMENTS),
        };
        if body.len() > limit {
            return Err(TooLong { mmtype, len: body.len(), limit });
        }
        if body.len() <= single {
            return Ok(alloc::vec![self.encode()]);
        }
        let count = body.len().div_ceil(FRAGMENT_BODY_LEN) as u8;
        let frames = body.chunks(FRAGMENT_BODY_LEN).zip(0..).map(|(data, index)| {
            let message = Message::Fragment(Fragment { mmtype, index, count, sequence, data: data.into() });
            Frame { message, ..*self }.encode()
        });
        Ok(frames.collect())
    }
}

/// Why a fragment was dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReassemblyError {
    /// The parts add up to more than [`Reassembler::MAX_MESSAGE_LEN`]. All of them are dropped.
    #[error("the fragments of {0} add up to more than {max} bytes", max = Reassembler::MAX_MESSAGE_LEN)]
    Overlong(MmType),
    /// The fragment's number is impossible, or the joined message cannot be read.
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

/// Joins fragments, which may come in any order and more than once.
///
/// It holds at most [`Self::MAX_MESSAGES`] unfinished messages, and [`Self::MAX_PER_SENDER`] from one
/// address. Beyond that, the message with the fewest parts gives way, and among equals the oldest: a flood
/// of first fragments displaces itself. It needs no timer, since each call drops what has expired.
#[derive(Debug, Default)]
pub struct Reassembler {
    unfinished: Vec<Unfinished>,
    abandoned: u64,
}

#[derive(Debug, PartialEq)]
struct MessageId {
    source: MacAddr,
    destination: MacAddr,
    vlan: Option<u16>,
    mmtype: MmType,
    sequence: u8,
    count: u8,
}

#[derive(Debug)]
struct Unfinished {
    id: MessageId,
    started: Duration,
    parts: Vec<Option<SecretBytes>>,
}

impl Unfinished {
    fn received(&self) -> impl Iterator<Item = &SecretBytes> {
        self.parts.iter().flatten()
    }
}

impl Reassembler {
    /// How long after its first fragment a message is given up.
    pub const TIMEOUT: Duration = Duration::from_secs(1);
    /// The most unfinished messages.
    pub const MAX_MESSAGES: usize = 32;
    /// The most unfinished messages from one address.
    pub const MAX_PER_SENDER: usize = 4;
    /// The longest body, in bytes. Sixteen fragments of 502 bytes fit.
    pub const MAX_MESSAGE_LEN: usize = 8192;

    /// An empty reassembler. It allocates nothing until a fragment comes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes any decoded frame. Returns it unchanged if it is whole, the joined message if it was the
    /// missing fragment, and otherwise `None`. `now` is the time since any fixed moment.
    ///
    /// # Errors
    /// If the joined message is too long or cannot be read.
    pub fn push(&mut self, now: Duration, frame: Frame) -> Result<Option<Frame>, ReassemblyError> {
        self.expire(now);
        let Frame { destination, source, vlan, mmv, message } = frame;
        let Message::Fragment(Fragment { mmtype, index, count, sequence, data }) = message else {
            return Ok(Some(Frame { destination, source, vlan, mmv, message }));
        };
        if index >= count || usize::from(count) > MAX_FRAGMENTS {
            return Err(DecodeError::Malformed { mmtype, field: "fragment number" }.into());
        }
        let id = MessageId { source, destination, vlan: vlan.map(VlanTag::id), mmtype, sequence, count };
        let slot = self.slot_for(id, now);
        let entry = &mut self.unfinished[slot];
        if entry.parts[usize::from(index)].as_ref().is_some_and(|earlier| *earlier != data) {
            // The sender has reused the sequence number for a new message.
            entry.parts.fill(None);
            entry.started = now;
            self.abandoned += 1;
        }
        entry.parts[usize::from(index)] = Some(data);

        let len = entry.received().map(|part| part.len()).sum();
        if len > Self::MAX_MESSAGE_LEN {
            self.unfinished.remove(slot);
            return Err(ReassemblyError::Overlong(mmtype));
        }
        if entry.parts.iter().any(Option::is_none) {
            return Ok(None);
        }
        let mut body = Zeroizing::new(Vec::with_capacity(len));
        self.unfinished.remove(slot).received().for_each(|part| body.extend_from_slice(part));
        Ok(Some(Frame { destination, source, vlan, mmv, message: Message::decode(mmtype, mmv, &body)? }))
    }

    /// Drops the messages that have waited longer than [`Self::TIMEOUT`].
    pub fn expire(&mut self, now: Duration) {
        let before = self.unfinished.len();
        self.unfinished.retain(|entry| now.saturating_sub(entry.started) <= Self::TIMEOUT);
        self.abandoned += (before - self.unfinished.len()) as u64;
    }

    /// The number of messages that wait for a fragment.
    pub fn unfinished(&self) -> usize {
        self.unfinished.len()
    }

    /// How many messages were given up so far, because they expired or had to give way.
    pub fn abandoned(&self) -> u64 {
        self.abandoned
    }

    fn slot_for(&mut self, id: MessageId, now: Duration) -> usize {
        if let Some(slot) = self.unfinished.iter().position(|entry| entry.id == id) {
            return slot;
        }
        let same_sender = |entry: &Unfinished| entry.id.source == id.source;
        let mut entries = self.unfinished.iter().enumerate();
        let victim =
            if self.unfinished.iter().filter(|entry| same_sender(entry)).count() >= Self::MAX_PER_SENDER {
                // A sender finishes one message before the next, so its oldest has lost a part.
                entries.find(|(_, entry)| same_sender(entry))
            } else if self.unfinished.len() >= Self::MAX_MESSAGES {
                entries.min_by_key(|(_, entry)| entry.received().count())
            } else {
                None
            };
        if let Some((slot, _)) = victim {
            self.unfinished.remove(slot);
            self.abandoned += 1;
        }
        let parts = alloc::vec![None; id.count.into()];
        self.unfinished.push(Unfinished { id, started: now, parts });
        self.unfinished.len() - 1
    }
}
