use core::time::Duration;

use mme::{Dak, MacAddr, SecurityLevel};

use super::NetworkKey;
use crate::KeyResult;

/// What a user asks of a station.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Command {
    /// Take this key, as when a network password is typed.
    SetKey(NetworkKey),
    /// Give our key to the device with this DAK, as when its password is typed.
    AddDevice {
        /// The device's access key.
        dak: Dak,
        /// Its address. Without one, the offer is broadcast and only that device can read it.
        mac: Option<MacAddr>,
    },
    /// The only button was held this long. Under 5 s it means [`Add`](Self::Add) in a network and
    /// [`Join`](Self::Join) outside one; up to 15 s it means [`Reset`](Self::Reset); longer is ignored.
    Press(Duration),
    /// Look for a station that will add us, or for another new device to found a network with.
    Join,
    /// Give our key to a station that asks to join.
    Add {
        /// Go on until a whole window passes without a new device.
        chain: bool,
    },
    /// Move to this level with a new random key. At that level already, nothing happens.
    SetLevel(SecurityLevel),
    /// Take a new random key at the Simple Connect level.
    Reset,
    /// Ask the authentication server for our network's key.
    FetchKey,
    /// Load our key into the local modem, which tells success with this result.
    LoadModem(KeyResult),
}
