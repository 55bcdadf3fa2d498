//! CM_ENCRYPTED_PAYLOAD: one frame inside another, under AES-128-CBC.
//!
//! The plaintext is 0 to 15 random bytes, the inner frame, its CRC-32, the protocol step, random padding
//! to a whole block, and one byte that counts the leading random bytes.

use alloc::vec::Vec;

use aes::Aes128;
use aes::cipher::{Array, BlockModeDecrypt, BlockModeEncrypt, KeyIvInit};
use rand_core::CryptoRng;
use zeroize::Zeroizing;

use crate::wire::{Fault, Reader, Wire, Writer, counted_u16};
use crate::{DecodeError, Frame, Key, Message, Mmv, Peks, Pid, ProtocolStep, SecretBytes};

const BLOCK: usize = 16;
/// The CRC, the protocol step and the count of leading bytes.
const TRAILER_LEN: usize = 4 + 4 + 1;

code! {
    /// The sender's place in its network. The values 0 to 3 mean unassociated, with that coordinator level.
    pub struct AvlnStatus {
        /// Associated.
        ASSOCIATED = 4,
        /// Associated, and able to act as a proxy coordinator.
        PROXY_CAPABLE = 5,
        /// The network's coordinator.
        COORDINATOR = 8,
    }
}

/// CM_ENCRYPTED_PAYLOAD.IND.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EncryptedPayloadInd {
    /// Which key opens it.
    pub peks: Peks,
    /// The sender's place in its network.
    pub avln_status: AvlnStatus,
    /// The place in the protocol. The ciphertext repeats it.
    pub step: ProtocolStep,
    /// The initialisation vector.
    pub iv: [u8; 16],
    /// The length of the inner frame.
    pub len: u16,
    /// The ciphertext or, under [`Peks::NONE`], the bare payload.
    pub data: SecretBytes,
}

layout! {
    /// CM_ENCRYPTED_PAYLOAD.RSP, with which a station says that it could not use a payload.
    pub struct EncryptedPayloadRsp {
        /// 0 for success, 1 for failure.
        pub result: u8,
        /// The payload's protocol.
        pub pid: Pid,
        /// The payload's protocol run number.
        pub prn: u16,
    }
}

/// Why an encrypted payload did not open.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The plaintext is noise.
    #[error("the payload was encrypted with another key")]
    WrongKey,
    /// The key is right, but the inner frame fails its checksum.
    #[error("the payload is damaged: its CRC is wrong")]
    BadCrc,
    /// The protocol step in clear differs from the encrypted one.
    #[error("the payload's protocol, run or message number was altered on the way")]
    StepMismatch,
    /// The inner frame is another encrypted payload, which the standard forbids.
    #[error("the payload holds another encrypted payload")]
    Nested,
    /// The inner frame cannot be read.
    #[error("inside the payload, {0}")]
    Inner(DecodeError),
}

impl EncryptedPayloadInd {
    /// Encrypts `inner`. It draws from `rng`, in order: one byte whose low four bits count the leading
    /// bytes, those bytes, the padding, and the initialisation vector.
    pub fn seal(
        inner: &Frame,
        key: &Key,
        peks: Peks,
        avln_status: AvlnStatus,
        step: ProtocolStep,
        rng: &mut (impl CryptoRng + ?Sized),
    ) -> Self {
        let inner = Zeroizing::new(inner.encode_unpadded());
        let (len, inner) = counted_u16(&inner);
        let mut lead = [0];
        rng.fill_bytes(&mut lead);
        let lead = lead[0] & 0x0F;
        let total = (usize::from(lead) + inner.len() + TRAILER_LEN).next_multiple_of(BLOCK);

        let mut w = Writer { out: Vec::with_capacity(total), mmv: Mmv::AV_1_1 };
        rng.fill_bytes(&mut w.zeros(lead.into()).out);
        let padding = w.bytes(inner).put(&crc32fast::hash(inner)).put(&step).out.len()..total - 1;
        rng.fill_bytes(&mut w.zeros(padding.len()).put(&lead).out[padding]);
        let mut iv = [0; 16];
        rng.fill_bytes(&mut iv);

        let (blocks, _) = Array::slice_as_chunks_mut(&mut w.out);
        cbc::Encryptor::<Aes128>::new(key.expose().into(), &iv.into()).encrypt_blocks(blocks);
        Self { peks, avln_status, step, iv, len, data: w.out.into() }
    }

    /// Decrypts and checks the inner frame. The caller should compare its addresses with the outer ones.
    ///
    /// # Errors
    /// If the key is wrong, or the payload was damaged or altered.
    pub fn open(&self, key: &Key) -> Result<Frame, OpenError> {
        let mut plain = Zeroizing::new(self.data.to_vec());
        let (blocks, _) = Array::slice_as_chunks_mut(&mut plain);
        cbc::Decryptor::<Aes128>::new(key.expose().into(), &self.iv.into()).decrypt_blocks(blocks);

        // The ciphertext has one of two lengths, and bytes appended to the frame can pass for a last block.
        let shortest = shortest_ciphertext(self.len);
        let mut error = OpenError::WrongKey;
        for plain in [shortest, shortest + BLOCK].into_iter().filter_map(|total| plain.get(..total)) {
            match self.unwrap_plaintext(plain) {
                Err(OpenError::WrongKey) => {}
                Err(other) => error = other,
                Ok(frame) => return Ok(frame),
            }
        }
        Err(error)
    }

    fn unwrap_plaintext(&self, plain: &[u8]) -> Result<Frame, OpenError> {
        let Some((&lead @ 0..16, rest)) = plain.split_last() else { return Err(OpenError::WrongKey) };
        let mut r = Reader { rest, mmv: Mmv::AV_1_1 };
        let mut fields = || -> Result<(&[u8], u32, ProtocolStep), Fault> {
            r.take(lead.into())?;
            Ok((r.take(self.len.into())?, r.get()?, r.get()?))
        };
        let (inner, crc, step) = fields().map_err(|_| OpenError::WrongKey)?;
        match (crc == crc32fast::hash(inner), step == self.step) {
            (false, false) => Err(OpenError::WrongKey),
            (false, true) => Err(OpenError::BadCrc),
            (true, false) => Err(OpenError::StepMismatch),
            (true, true) => match Frame::decode(inner).map_err(OpenError::Inner)? {
                Frame { message: Message::EncryptedPayloadInd(_), .. } => Err(OpenError::Nested),
                frame => Ok(frame),
            },
        }
    }
}

fn shortest_ciphertext(inner_len: u16) -> usize {
    (usize::from(inner_len) + TRAILER_LEN).next_multiple_of(BLOCK)
}

impl Wire for EncryptedPayloadInd {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let peks = Peks(r.get::<u8>()? & 0x0F);
        let (avln_status, step, iv, len) = (r.get()?, r.get()?, r.get()?, r.get::<u16>()?);
        let shortest = shortest_ciphertext(len);
        let data_len = match peks {
            Peks::NONE => len.into(),
            _ if r.rest.len() >= shortest + BLOCK => shortest + BLOCK,
            _ => shortest,
        };
        Ok(Self { peks, avln_status, step, iv, len, data: r.take(data_len)?.into() })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.peks)
            .put(&self.avln_status)
            .put(&self.step)
            .put(&self.iv)
            .put(&self.len)
            .bytes(&self.data);
    }
}
