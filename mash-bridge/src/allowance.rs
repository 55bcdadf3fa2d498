//! What each connector may offer its car.

/// What a connector may offer its car.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Allowance {
    /// Over all phases.
    pub watts: u64,
    /// On each phase, rounded down. Under 6 A, or under the car's least current, it is 0. For DC it is always 0.
    pub amperes: u32,
    /// What the rating and the zones' current limits allow on each phase, whatever the watts.
    pub max_amperes: u32,
    /// How many phases to use. A DC connector has none, and goes by the watts alone.
    pub phases: u8,
    /// What sets it.
    pub source: Source,
}

impl Allowance {
    /// Whether the car may draw nothing.
    pub fn is_pause(&self) -> bool {
        if self.phases == 0 { self.watts == 0 } else { self.amperes == 0 }
    }
}

/// What sets an [`Allowance`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// Nothing but the connector's rating.
    Rating,
    /// A zone's limit, constraint or pause.
    Zone,
    /// A zone's setpoint.
    Setpoint,
    /// A limit that holds while a controller is silent, or its stored limits cannot be read.
    Failsafe,
    /// The rating, because the user has pressed the button.
    Override,
    /// The connector's share of the charger's total.
    Total,
    /// The plan, which charges at a cheaper time.
    Plan,
    /// The most that the car takes.
    Car,
    /// A start or stop delay, or the wait before going back to all phases.
    Delay,
    /// A zone has stopped the session.
    Stopped,
}

impl Source {
    /// A stable name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rating => "rating",
            Self::Zone => "zone",
            Self::Setpoint => "setpoint",
            Self::Failsafe => "failsafe",
            Self::Override => "override",
            Self::Total => "total",
            Self::Plan => "plan",
            Self::Car => "car",
            Self::Delay => "delay",
            Self::Stopped => "stopped",
        }
    }
}
