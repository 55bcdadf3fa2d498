//! What is known of the car at a connector.

/// What the car or its driver has told. What is not known is `None`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Car {
    /// As it was stated. The meter counts it down from the report in which it changed.
    pub energy_needed_wh: Option<f64>,
    /// Change it to start that count again, although the need is the same number as before.
    pub restatements: u32,
    /// In Unix seconds.
    pub departure: Option<u64>,
    /// With the capacity, it gives the need if none is stated.
    pub soc_percent: Option<f64>,
    /// The state of charge that the driver wants. Without it, a need is reckoned up to 100.
    pub target_soc_percent: Option<f64>,
    /// Of its battery.
    pub capacity_wh: Option<f64>,
    /// On each phase.
    pub min_current_a: Option<f64>,
    /// On each phase.
    pub max_current_a: Option<f64>,
    /// Over all phases.
    pub max_power_w: Option<f64>,
    /// How many phases it draws from.
    pub phases: Option<u8>,
    /// Besides the MAC address with which it has matched.
    pub identifications: Vec<(IdKind, String)>,
}

/// ChargingSession's kinds of identification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IdKind {
    /// The id of its provisioning certificate.
    Pcid = 0,
    /// The MAC address of its powerline interface.
    Mac = 1,
    /// The number of a card.
    Rfid = 3,
    /// Its vehicle identification number.
    Vin = 4,
    /// The number of a charging contract.
    ContractId = 5,
    /// The id of its communication controller.
    EvccId = 6,
    /// Anything else.
    Other = 255,
}

impl IdKind {
    /// Whoever knows one of these can charge at the driver's cost.
    pub(crate) fn is_card_number(self) -> bool {
        matches!(self, Self::Rfid | Self::ContractId)
    }
}

impl Car {
    pub(crate) fn need_wh(&self) -> Option<f64> {
        self.energy_needed_wh.or(self.energy_to(self.target_soc_percent.unwrap_or(100.0)))
    }

    pub(crate) fn energy_to(&self, percent: f64) -> Option<f64> {
        Some(((percent - self.soc_percent?) / 100.0 * self.capacity_wh?).max(0.0))
    }
}
