//! Measuring how loud a car is.

use alloc::vec::Vec;

use crate::wire::{Fault, Reader, Wire, Writer, counted_u8};
use crate::{MacAddr, RunId, StationId};

/// The number of carrier groups that Green PHY modems measure.
pub const ATTEN_GROUPS: usize = 58;

layout! {
    /// CM_START_ATTEN_CHAR.IND, with which a car announces its sounds.
    #[derive(Default)]
    pub struct StartAttenCharInd {
        /// How many sounds will come.
        pub num_sounds: u8,
        /// Within what time, in units of 100 ms.
        pub timeout: u8,
        /// 1 if the result goes to `forwarding_station`.
        pub response_type: u8,
        /// The car's host.
        pub forwarding_station: MacAddr,
        /// The run.
        pub run_id: RunId,
    }

    /// CM_ATTEN_CHAR.IND, a charger's report of what it measured.
    #[derive(Default)]
    pub struct AttenCharInd {
        /// The car that was measured.
        pub pev_mac: MacAddr,
        /// The run.
        pub run_id: RunId,
        /// The car's name.
        pub source_id: StationId,
        /// The charger's name.
        pub responder_id: StationId,
        /// How many sounds were measured.
        pub num_sounds: u8,
        /// The mean attenuation of each carrier group, in dB.
        pub groups: Vec<u8>,
    }

    /// CM_ATTEN_CHAR.RSP, a car's receipt for the report.
    #[derive(Default)]
    pub struct AttenCharRsp {
        /// The car that was measured.
        pub pev_mac: MacAddr,
        /// The run.
        pub run_id: RunId,
        /// The car's name.
        pub source_id: StationId,
        /// The charger's name.
        pub responder_id: StationId,
        /// 0 for success.
        pub result: u8,
    }
}

/// CM_MNBC_SOUND.IND, one sound.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct MnbcSoundInd {
    /// The car's name.
    pub sender_id: StationId,
    /// How many sounds are still to come. Some cars count upward.
    pub count: u8,
    /// The run.
    pub run_id: RunId,
    /// Random bytes. Those that a short sound lacks read as zero.
    pub random: [u8; 16],
}

impl Wire for MnbcSoundInd {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let mut sound = Self { sender_id: r.get()?, count: r.get()?, run_id: r.get()?, random: [0; 16] };
        // Debian's `pev` ends its sounds after 9 of the 16 random bytes. Nothing real is shorter.
        r.take(8)?;
        let random = r.take_up_to(16);
        if random.len() < 9 {
            return Err(Fault::Cut);
        }
        sound.random[..random.len()].copy_from_slice(random);
        Ok(sound)
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.sender_id).put(&self.count).put(&self.run_id).zeros(8).put(&self.random);
    }
}

/// CM_ATTEN_PROFILE.IND, in which a modem tells its host about one sound that it heard.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AttenProfileInd {
    /// The sound's sender.
    pub pev_mac: MacAddr,
    /// The attenuation of each carrier group, in dB. Modems that cannot measure leave it empty.
    pub groups: Vec<u8>,
}

impl Wire for AttenProfileInd {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let pev_mac = r.get()?;
        let [count, _reserved] = r.get()?;
        Ok(Self { pev_mac, groups: r.take(count.into())?.to_vec() })
    }

    fn write(&self, w: &mut Writer) {
        let (count, groups) = counted_u8(&self.groups);
        w.put(&self.pev_mac).put(&[count, 0]).bytes(groups);
    }
}

/// Qualcomm's own report of one sound, which some firmware sends beside [`AttenProfileInd`] or in its place.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct QcaAttenProfileInd {
    /// The sound's sender.
    pub pev_mac: MacAddr,
    /// The attenuation of each carrier group, in dB. Modems that cannot measure leave it empty.
    pub groups: Vec<u8>,
}

/// What modems send between the count and the groups. Its meaning is not public.
const QCA_PROFILE_GAP: [u8; 9] = [0, 0x10, 0, 0, 0, 0, 0, 0, 0];

impl Wire for QcaAttenProfileInd {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let pev_mac = r.get()?;
        let count: u8 = r.get()?;
        r.take(QCA_PROFILE_GAP.len())?;
        Ok(Self { pev_mac, groups: r.take(count.into())?.to_vec() })
    }

    fn write(&self, w: &mut Writer) {
        let (count, groups) = counted_u8(&self.groups);
        w.put(&self.pev_mac).put(&count).put(&QCA_PROFILE_GAP).bytes(groups);
    }
}
