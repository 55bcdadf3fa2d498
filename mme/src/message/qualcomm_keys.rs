//! The two requests with which a host has Qualcomm's firmware give keys to other stations. The layouts are
//! those of `plctool -J` and `plctool -B`.

use crate::{Dak, MacAddr, Nmk, Peks};

code! {
    /// What a press of the firmware's Simple Connect button is to do.
    pub struct ButtonAction {
        /// Join a network, or add a station to the modem's own.
        JOIN = 1,
        /// Leave the network, for a random key.
        LEAVE = 2,
        /// Only report the membership.
        STATUS = 3,
    }
}

layout! {
    /// VS_SET_KEY.REQ: the firmware takes a network key, or gives it to another station under that station's DAK.
    pub struct QcaSetKeyReq {
        /// The selector by which the key will be known.
        pub new_eks: Peks,
        /// The network key.
        pub nmk: Nmk,
        /// [`Peks::DAK`] if the key is for another station, [`Peks::NONE`] if it is for the local modem.
        pub peks: Peks,
        /// The other station's modem, or zeros.
        pub remote: MacAddr,
        /// The other station's DAK, or zeros.
        pub dak: Dak,
    }

    /// VS_SET_KEY.CNF.
    #[derive(Default)]
    pub struct QcaSetKeyCnf {
        /// 0 for success.
        pub status: u8,
    }

    /// MS_PB_ENC.REQ, which presses the Simple Connect button. It carries no OUI.
    pub struct QcaPushButtonReq {
        /// What the press is to do.
        pub action: ButtonAction,
    }

    /// MS_PB_ENC.CNF. It says that the firmware has begun, not that a station has joined.
    #[derive(Default)]
    pub struct QcaPushButtonCnf {
        /// 0 for success.
        pub status: u8,
        /// The modem's membership. We found no public list of its values.
        pub membership: u8,
    }
}

impl QcaSetKeyReq {
    /// Gives `nmk` to the station whose modem has this address and DAK.
    pub fn remote(nmk: Nmk, remote: MacAddr, dak: Dak) -> Self {
        Self { new_eks: Peks::NMK, nmk, peks: Peks::DAK, remote, dak }
    }
}

impl QcaSetKeyCnf {
    /// The status when the other station did not take the key.
    pub const REMOTE_FAILURE: u8 = 0x13;
    /// The status when the other station could not decrypt the key, as under a wrong DAK.
    pub const REMOTE_DECRYPTION_FAILED: u8 = 0x15;
}
