//! CM_SLAC_PARM: a car asks who hears it.

use alloc::vec::Vec;

use super::secured::{read_security, write_security};
use crate::wire::{Fault, Reader, Wire, Writer};
use crate::{BROADCAST, MacAddr, RunId};

/// CM_SLAC_PARM.REQ, which a car broadcasts to open a run.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SlacParmReq {
    /// The run.
    pub run_id: RunId,
    /// The cipher suites on offer if the car asks for Secure SLAC, and `None` for plain SLAC.
    pub suites: Option<Vec<u16>>,
}

/// CM_SLAC_PARM.CNF, in which a charger tells a car how to sound.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SlacParmCnf {
    /// Where to send the sounds.
    pub sound_target: MacAddr,
    /// How many sounds to send.
    pub num_sounds: u8,
    /// How long the charger listens, in units of 100 ms.
    pub timeout: u8,
    /// 1 if the result goes to `forwarding_station`, 0 if it stays with the charger's host.
    pub response_type: u8,
    /// The car's host.
    pub forwarding_station: MacAddr,
    /// The run.
    pub run_id: RunId,
    /// The chosen cipher suite for Secure SLAC, and `None` for plain SLAC.
    pub suite: Option<u16>,
}

impl SlacParmCnf {
    /// The plain answer with the values of ISO 15118-3: ten broadcast sounds within 600 ms.
    pub fn new(pev_mac: MacAddr, run_id: RunId) -> Self {
        Self {
            sound_target: BROADCAST,
            num_sounds: 10,
            timeout: 6,
            response_type: 1,
            forwarding_station: pev_mac,
            run_id,
            suite: None,
        }
    }
}

impl Wire for SlacParmReq {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let secure = read_security(r)?;
        Ok(Self { run_id: r.get()?, suites: secure.then(|| r.get()).transpose()? })
    }

    fn write(&self, w: &mut Writer) {
        write_security(w, self.suites.is_some()).put(&self.run_id).list(self.suites.as_slice());
    }
}

impl Wire for SlacParmCnf {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let sound_target = r.get()?;
        let [num_sounds, timeout, response_type] = r.get()?;
        let forwarding_station = r.get()?;
        let secure = read_security(r)?;
        let run_id = r.get()?;
        let suite = secure.then(|| r.get()).transpose()?;
        Ok(Self { sound_target, num_sounds, timeout, response_type, forwarding_station, run_id, suite })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.sound_target).put(&[self.num_sounds, self.timeout, self.response_type]);
        w.put(&self.forwarding_station);
        write_security(w, self.suite.is_some()).put(&self.run_id).list(self.suite.as_slice());
    }
}
