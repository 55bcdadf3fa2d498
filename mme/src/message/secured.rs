//! SLAC messages with security type 1.

use bytes::Bytes;
use zeroize::Zeroizing;

use crate::wire::{Fault, Reader, Writer, counted_u16};
use crate::{DecodeError, Message, MmType, Mmv, SecretBytes, SlacMatchCnf, SlacMatchReq};

/// A SLAC message whose fields are inside a CMS object (RFC 5652).
///
/// This crate only finds the object. [`Message::protected_bytes`] gives the content to sign, and
/// [`SecuredKind::decode_protected`] reads verified content.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Secured {
    /// The message that it stands for.
    pub kind: SecuredKind,
    /// One DER object, without what followed it in the frame. In CM_SLAC_MATCH, the length field is sent
    /// as this object's length and ignored on receipt.
    pub cms: Bytes,
}

/// The messages that have a secured form.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SecuredKind {
    /// CM_START_ATTEN_CHAR.IND
    StartAttenCharInd,
    /// CM_MNBC_SOUND.IND
    MnbcSoundInd,
    /// CM_ATTEN_CHAR.IND
    AttenCharInd,
    /// CM_ATTEN_CHAR.RSP
    AttenCharRsp,
    /// CM_SLAC_MATCH.REQ
    SlacMatchReq,
    /// CM_SLAC_MATCH.CNF
    SlacMatchCnf,
}

impl SecuredKind {
    /// The type under which the message is sent.
    pub fn mmtype(self) -> MmType {
        match self {
            Self::StartAttenCharInd => MmType::START_ATTEN_CHAR_IND,
            Self::MnbcSoundInd => MmType::MNBC_SOUND_IND,
            Self::AttenCharInd => MmType::ATTEN_CHAR_IND,
            Self::AttenCharRsp => MmType::ATTEN_CHAR_RSP,
            Self::SlacMatchReq => MmType::SLAC_MATCH_REQ,
            Self::SlacMatchCnf => MmType::SLAC_MATCH_CNF,
        }
    }

    /// Reads the content of a CMS object as the plain message of this kind.
    ///
    /// # Errors
    /// Unless `content` is exactly what [`Message::protected_bytes`] gives for that message. The
    /// leniency of plain frames would let a signature on one kind pass for another.
    pub fn decode_protected(self, content: &[u8]) -> Result<Message, DecodeError> {
        let mut w = Writer::new(Mmv::AV_1_1);
        write_security(&mut w, false).list(self.plain_length().as_slice()).bytes(content);
        let message = Message::decode(self.mmtype(), Mmv::AV_1_1, &Zeroizing::new(w.out))?;
        match message.protected_bytes() {
            Some((_, exact)) if exact == content.into() => Ok(message),
            _ => Err(DecodeError::Malformed { mmtype: self.mmtype(), field: "protected content" }),
        }
    }

    fn of(mmtype: MmType) -> Option<Self> {
        use SecuredKind::*;
        [StartAttenCharInd, MnbcSoundInd, AttenCharInd, AttenCharRsp, SlacMatchReq, SlacMatchCnf]
            .into_iter()
            .find(|kind| kind.mmtype() == mmtype)
    }

    /// The plain form's length field, for the kinds that have one.
    fn plain_length(self) -> Option<u16> {
        match self {
            Self::SlacMatchReq => Some(SlacMatchReq::LENGTH),
            Self::SlacMatchCnf => Some(SlacMatchCnf::LENGTH),
            _ => None,
        }
    }

    fn clear_len(self) -> usize {
        if self.plain_length().is_some() { 4 } else { 2 }
    }
}

impl Message {
    /// The plain bytes that a CMS object replaces in this message's secured form: all after the security
    /// type or, in CM_SLAC_MATCH, after the length. `None` if there is no such form.
    pub fn protected_bytes(&self) -> Option<(SecuredKind, SecretBytes)> {
        if matches!(self, Self::Secured(_) | Self::Fragment(_) | Self::Unknown(_)) {
            return None;
        }
        let kind = SecuredKind::of(self.mmtype())?;
        let mut w = Writer::new(Mmv::AV_1_1);
        self.write(&mut w);
        Some((kind, Zeroizing::new(w.out)[kind.clear_len()..].into()))
    }
}

impl From<Secured> for Message {
    fn from(secured: Secured) -> Self {
        Self::Secured(secured)
    }
}

impl Secured {
    pub(super) fn read_if_secured(mmtype: MmType, body: &[u8]) -> Result<Option<Self>, Fault> {
        let Some(kind) = SecuredKind::of(mmtype) else { return Ok(None) };
        let mut r = Reader { rest: body, mmv: Mmv::AV_1_1 };
        if !read_security(&mut r)? {
            return Ok(None);
        }
        r.take(kind.clear_len() - 2)?;
        let cms = r.take(der_sequence_len(r.rest)?)?;
        Ok(Some(Self { kind, cms: Bytes::copy_from_slice(cms) }))
    }

    pub(super) fn write<'w>(&self, w: &'w mut Writer) -> &'w mut Writer {
        let (len, cms) = counted_u16(&self.cms);
        write_security(w, true).list(self.kind.plain_length().map(|_| len).as_slice()).bytes(cms)
    }
}

/// The length of the DER sequence that `bytes` begin with, including its tag and length.
fn der_sequence_len(bytes: &[u8]) -> Result<usize, Fault> {
    match *bytes {
        [0x30, len @ 0..=0x7F, ..] => Ok(2 + usize::from(len)),
        [0x30, 0x81, len, ..] => Ok(3 + usize::from(len)),
        [0x30, 0x82, high, low, ..] => Ok(4 + usize::from(u16::from_be_bytes([high, low]))),
        [] | [0x30] | [0x30, 0x81 | 0x82, ..] => Err(Fault::Cut),
        _ => Err(Fault::Malformed("CMS object")),
    }
}

/// Reads the application type and the security type, and says whether the latter asks for Secure SLAC.
pub(super) fn read_security(r: &mut Reader<'_>) -> Result<bool, Fault> {
    match r.get::<[u8; 2]>()? {
        [0, security @ (0 | 1)] => Ok(security == 1),
        [0, _] => Err(Fault::Malformed("security type")),
        [_, _] => Err(Fault::Malformed("application type")),
    }
}

pub(super) fn write_security(w: &mut Writer, secure: bool) -> &mut Writer {
    w.put(&[0, u8::from(secure)])
}
