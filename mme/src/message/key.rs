//! CM_SET_KEY and CM_GET_KEY.

use crate::wire::{Fault, Reader, Wire, Writer};
use crate::{HashKey, Key, Nid, Nmk};

code! {
    /// What kind of key a message carries or asks for.
    pub struct KeyType {
        /// A device access key.
        DAK = 0,
        /// A network membership key.
        NMK = 1,
        /// A network encryption key.
        NEK = 2,
        /// A temporary encryption key.
        TEK = 3,
        /// A hash key.
        HASH_KEY = 4,
        /// No key: only the nonces count.
        NONCE_ONLY = 5,
    }
}

code! {
    /// The protocol that a key message belongs to.
    pub struct Pid {
        /// A new station authenticates.
        AUTHENTICATION = 0,
        /// The coordinator hands out a new network encryption key.
        NEW_NEK = 1,
        /// An NMK is provisioned under a DAK.
        NMK_BY_DAK = 2,
        /// An NMK is provisioned by unicast key exchange.
        NMK_BY_UKE = 3,
        /// A host's own protocol, such as loading a key into its modem.
        HOST = 4,
    }
}

code! {
    /// Selects the key of an encrypted payload. The values 2 to 14 stand for temporary keys.
    pub struct Peks {
        /// The receiver's DAK.
        DAK = 0,
        /// The NMK.
        NMK = 1,
        /// No encryption.
        NONE = 0x0F,
    }
}

impl Peks {
    /// Whether this selects a temporary key.
    pub fn is_tek(self) -> bool {
        (2..=14).contains(&self.0)
    }
}

layout! {
    /// Which step of which run of which protocol a key message is.
    #[derive(Copy)]
    pub struct ProtocolStep {
        /// The protocol.
        pub pid: Pid,
        /// The protocol run number, which the initiator draws at random.
        pub prn: u16,
        /// The protocol message number: from 1 upward, and [`Self::LAST`] in the final message.
        pub pmn: u8,
    }

    /// CM_SET_KEY.CNF.
    pub struct SetKeyCnf {
        /// The standard has 0 for success and 1 for failure. Qualcomm firmware tells its own host 1 for success.
        pub result: u8,
        /// The sender's nonce.
        pub my_nonce: [u8; 4],
        /// The request's nonce.
        pub your_nonce: [u8; 4],
        /// The place in the protocol.
        pub step: ProtocolStep,
        /// The sender's level as a coordinator, 0 to 3.
        pub cco_capability: u8,
    }
}

impl ProtocolStep {
    /// The message number of a run's final message.
    pub const LAST: u8 = 0xFF;
    /// What a host sends to its own modem.
    pub const HOST: Self = Self { pid: Pid::HOST, prn: 0, pmn: 0 };
}

/// The key at the end of a message. Its form must suit the message's [`KeyType`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum KeyMaterial {
    /// Nothing: only nonces, a refusal, or an unknown key type.
    None,
    /// A DAK, NMK, NEK or TEK.
    Aes(Key),
    /// A hash key.
    Hash(HashKey),
}

impl KeyMaterial {
    fn read(r: &mut Reader<'_>, key_type: KeyType) -> Result<Self, Fault> {
        match key_type {
            KeyType::DAK | KeyType::NMK | KeyType::NEK | KeyType::TEK => r.get().map(Self::Aes),
            KeyType::HASH_KEY => r.get().map(Self::Hash),
            _ => Ok(Self::None),
        }
    }

    fn write(&self, w: &mut Writer) {
        match self {
            Self::None => {}
            Self::Aes(key) => key.write(w),
            Self::Hash(key) => key.write(w),
        }
    }

    fn nmk(&self, key_type: KeyType) -> Option<Nmk> {
        match self {
            Self::Aes(key) if key_type == KeyType::NMK => Some(key.clone().into()),
            _ => None,
        }
    }
}

/// CM_SET_KEY.REQ, which gives a station a key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SetKeyReq {
    /// The kind of key.
    pub key_type: KeyType,
    /// The sender's nonce.
    pub my_nonce: [u8; 4],
    /// The receiver's latest nonce.
    pub your_nonce: [u8; 4],
    /// The place in the protocol.
    pub step: ProtocolStep,
    /// The sender's level as a coordinator, 0 to 3.
    pub cco_capability: u8,
    /// The network.
    pub nid: Nid,
    /// The selector by which the key will be known.
    pub new_eks: Peks,
    /// The key.
    pub key: KeyMaterial,
}

impl SetKeyReq {
    /// The request with which a host loads a network key into its own modem. The modem's answer repeats
    /// `my_nonce`.
    pub fn load_nmk(nmk: Nmk, nid: Nid, my_nonce: [u8; 4]) -> Self {
        Self {
            key_type: KeyType::NMK,
            my_nonce,
            your_nonce: [0; 4],
            step: ProtocolStep::HOST,
            cco_capability: 0,
            nid,
            new_eks: Peks::NMK,
            key: KeyMaterial::Aes(nmk.into()),
        }
    }

    /// The key, if it is an NMK.
    pub fn nmk(&self) -> Option<Nmk> {
        self.key.nmk(self.key_type)
    }
}

impl Wire for SetKeyReq {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let key_type = r.get()?;
        Ok(Self {
            key_type,
            my_nonce: r.get()?,
            your_nonce: r.get()?,
            step: r.get()?,
            cco_capability: r.get()?,
            nid: r.get()?,
            new_eks: r.get()?,
            key: KeyMaterial::read(r, key_type)?,
        })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.key_type).put(&self.my_nonce).put(&self.your_nonce).put(&self.step);
        self.key.write(w.put(&self.cco_capability).put(&self.nid).put(&self.new_eks));
    }
}

/// CM_GET_KEY.REQ, which asks a station for a key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GetKeyReq {
    /// 0 if direct, 1 if relayed.
    pub request_type: u8,
    /// The kind of key.
    pub key_type: KeyType,
    /// The network.
    pub nid: Nid,
    /// The sender's nonce.
    pub my_nonce: [u8; 4],
    /// The place in the protocol.
    pub step: ProtocolStep,
    /// The sender's hash key, if and only if it asks for one.
    pub hash_key: Option<HashKey>,
}

impl Wire for GetKeyReq {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let (request_type, key_type) = (r.get()?, r.get()?);
        Ok(Self {
            request_type,
            key_type,
            nid: r.get()?,
            my_nonce: r.get()?,
            step: r.get()?,
            hash_key: (key_type == KeyType::HASH_KEY).then(|| r.get()).transpose()?,
        })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.request_type).put(&self.key_type).put(&self.nid).put(&self.my_nonce).put(&self.step);
        w.list(self.hash_key.as_slice());
    }
}

/// CM_GET_KEY.CNF.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GetKeyCnf {
    /// 0 if granted, 1 if refused, 2 if unsupported.
    pub result: u8,
    /// The kind of key.
    pub key_type: KeyType,
    /// The sender's nonce.
    pub my_nonce: [u8; 4],
    /// The request's nonce.
    pub your_nonce: [u8; 4],
    /// The network.
    pub nid: Nid,
    /// The selector by which the key will be known.
    pub eks: Peks,
    /// The place in the protocol.
    pub step: ProtocolStep,
    /// The key, if granted.
    pub key: KeyMaterial,
}

impl GetKeyCnf {
    /// The key, if it is an NMK.
    pub fn nmk(&self) -> Option<Nmk> {
        self.key.nmk(self.key_type)
    }
}

impl Wire for GetKeyCnf {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let (result, key_type) = (r.get()?, r.get()?);
        Ok(Self {
            result,
            key_type,
            my_nonce: r.get()?,
            your_nonce: r.get()?,
            nid: r.get()?,
            eks: r.get()?,
            step: r.get()?,
            key: if result == 0 { KeyMaterial::read(r, key_type)? } else { KeyMaterial::None },
        })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.result).put(&self.key_type).put(&self.my_nonce).put(&self.your_nonce);
        self.key.write(w.put(&self.nid).put(&self.eks).put(&self.step));
    }
}
