//! Validating by the control pilot, and handing over the key.

use crate::wire::{Fault, Reader, Wire, Writer};
use crate::{MacAddr, Nid, Nmk, RunId, StationId};

code! {
    /// The state of a validation.
    pub struct ValidateResult {
        /// The charger is busy with another car.
        NOT_READY = 0,
        /// Ready to toggle, or to count.
        READY = 1,
        /// The toggles were counted.
        SUCCESS = 2,
        /// The charger cannot validate.
        FAILURE = 3,
        /// The charger sees no need to validate.
        NOT_REQUIRED = 4,
    }
}

layout! {
    /// CM_VALIDATE.REQ, with which a car offers to prove itself by toggling the control pilot.
    #[derive(Default)]
    pub struct ValidateReq {
        /// 0 for toggles of switch S2.
        pub signal_type: u8,
        /// 0 in the first step. In the second, count for `(timer + 1)` × 100 ms.
        pub timer: u8,
        /// [`ValidateResult::READY`].
        pub result: ValidateResult,
    }

    /// CM_VALIDATE.CNF.
    #[derive(Default)]
    pub struct ValidateCnf {
        /// 0 for toggles of switch S2.
        pub signal_type: u8,
        /// The B-C-B toggles counted in the second step.
        pub toggles: u8,
        /// The charger's answer.
        pub result: ValidateResult,
    }

    /// CM_SLAC_MATCH.REQ, with which a car asks the charger of its choice for the key.
    pub struct SlacMatchReq {
        /// The length that the sender states for the other fields. It should be [`Self::LENGTH`];
        /// decoding does not rely on it.
        pub length: u16,
        /// The car's name.
        pub pev_id: StationId,
        /// The car's host.
        pub pev_mac: MacAddr,
        /// The charger's name.
        pub evse_id: StationId,
        /// The charger's host.
        pub evse_mac: MacAddr,
        /// The run.
        pub run_id: RunId => 8,
    }
}

impl SlacMatchReq {
    /// The right value of `length`.
    pub const LENGTH: u16 = 62;

    /// A request with the zero names of ISO 15118-3.
    pub fn new(pev_mac: MacAddr, evse_mac: MacAddr, run_id: RunId) -> Self {
        let zero = StationId::default();
        Self { length: Self::LENGTH, pev_id: zero, pev_mac, evse_id: zero, evse_mac, run_id }
    }
}

/// CM_SLAC_MATCH.CNF, which carries the network's key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SlacMatchCnf {
    /// The car's name.
    pub pev_id: StationId,
    /// The car's host.
    pub pev_mac: MacAddr,
    /// The charger's name.
    pub evse_id: StationId,
    /// The charger's host.
    pub evse_mac: MacAddr,
    /// The run.
    pub run_id: RunId,
    /// The network. Not every charger derives it from the key.
    pub nid: Nid,
    /// The network's key.
    pub nmk: Nmk,
}

impl SlacMatchCnf {
    pub(crate) const LENGTH: u16 = 86;

    /// A confirmation with the zero names of ISO 15118-3.
    pub fn new(pev_mac: MacAddr, evse_mac: MacAddr, run_id: RunId, nid: Nid, nmk: Nmk) -> Self {
        let zero = StationId::default();
        Self { pev_id: zero, pev_mac, evse_id: zero, evse_mac, run_id, nid, nmk }
    }
}

impl Wire for SlacMatchCnf {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let SlacMatchReq { pev_id, pev_mac, evse_id, evse_mac, run_id, .. } = r.get()?;
        let nid = r.get()?;
        r.take(1)?;
        Ok(Self { pev_id, pev_mac, evse_id, evse_mac, run_id, nid, nmk: r.get()? })
    }

    fn write(&self, w: &mut Writer) {
        let Self { pev_id, pev_mac, evse_id, evse_mac, run_id, .. } = *self;
        w.put(&SlacMatchReq { length: Self::LENGTH, pev_id, pev_mac, evse_id, evse_mac, run_id });
        w.put(&self.nid).zeros(1).put(&self.nmk);
    }
}
