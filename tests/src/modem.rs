//! The least that a Qualcomm modem does for its host.

use crate::wire::{BROADCAST, Mac, RawFrame};

const LOCAL_MODEM: Mac = [0x00, 0xb0, 0x52, 0, 0, 1];
const OUI: [u8; 3] = [0x00, 0xb0, 0x52];
const FIRMWARE: &[u8] = b"MAC-QCA7000-1.1.0.727-02-20130826-FINAL\0";

/// Takes keys, tells its version and its link, and measures sounds.
#[derive(Clone, Debug)]
pub struct MockModem {
    /// Its own address.
    pub mac: Mac,
    /// Every network key that it was given, oldest first.
    pub keys: Vec<[u8; 16]>,
    /// The key that the modem at the other end holds.
    pub peer_key: Option<[u8; 16]>,
}

impl MockModem {
    /// The attenuation that it measures, in dB, in each of the 58 groups.
    pub const ATTENUATION: u8 = 23;

    /// A modem without a key.
    pub fn new(number: u8) -> Self {
        Self { mac: [0x02, 0x4d, 0, 0, 0, number], keys: Vec::new(), peer_key: None }
    }

    /// The key in force.
    pub fn key(&self) -> Option<[u8; 16]> {
        self.keys.last().copied()
    }

    /// Whether the frame is for the modem itself, and not for the powerline.
    pub fn is_addressed(&self, frame: &RawFrame) -> bool {
        [LOCAL_MODEM, self.mac].contains(&frame.destination())
    }

    /// What the modem says to a frame from its host.
    pub fn answer(&mut self, frame: &RawFrame) -> Option<RawFrame> {
        let request = frame.body();
        let body = match frame.mmtype() {
            _ if !self.is_addressed(frame) => return None,
            0x6008 => {
                self.keys.push(request[22..38].try_into().expect("sixteen bytes"));
                [&[1, 0, 0, 0, 0], &request[1..5], &request[9..12], &[0xff, 0]].concat()
            }
            0xa000 => [&OUI[..], &[0, 0x22, FIRMWARE.len() as u8], FIRMWARE, &[0; 234]].concat(),
            0xa0b8 => {
                [&OUI[..], &[0, u8::from(self.key().is_some() && self.key() == self.peer_key)]].concat()
            }
            _ => return None,
        };
        Some(RawFrame::new(frame.source(), self.mac, frame.mmtype() + 1, &body))
    }

    /// The profile that follows a sound of this car.
    pub fn profile(&self, car: Mac) -> RawFrame {
        RawFrame::new(BROADCAST, self.mac, 0x6086, &[&car[..], &[58, 0], &[Self::ATTENUATION; 58]].concat())
    }
}
