//! The numbers of features, attributes and commands, and their names in the MASH documents.
//!
//! Power is in mW, current in mA, voltage in mV, energy in mWh and time in Unix seconds.

/// Defines constants, and a table of their names if one is named.
macro_rules! ids {
    ($table:ident: $kind:ty; $($constant:ident = $number:literal $name:literal,)*) => {
        ids!($kind; $($constant = $number $name,)*);
        pub(super) const $table: &[($kind, &str)] = &[$(($number, $name)),*];
    };
    ($kind:ty; $($constant:ident = $number:literal $name:literal,)*) => {
        $(#[doc = concat!("`", $name, "`")]
        pub const $constant: $kind = $number;)*
    };
}

/// The names of all features.
pub fn features() -> &'static [(u8, &'static str)] {
    feature::NAMES
}

/// The names of a feature's attributes, the global ones included.
pub fn attributes(feature: u8) -> impl Iterator<Item = (u16, &'static str)> {
    let own = match feature {
        feature::DEVICE_INFO => device_info::NAMES,
        feature::STATUS => status::NAMES,
        feature::ELECTRICAL => electrical::NAMES,
        feature::MEASUREMENT => measurement::NAMES,
        feature::ENERGY_CONTROL => energy_control::NAMES,
        feature::CHARGING_SESSION => charging_session::NAMES,
        feature::TARIFF => tariff::NAMES,
        feature::SIGNALS => signals::NAMES,
        feature::PLAN => plan::NAMES,
        feature::TEST_CONTROL => test_control::NAMES,
        _ => &[],
    };
    own.iter().chain(global::NAMES).copied()
}

/// Features.
pub mod feature {
    ids! { NAMES: u8;
        DEVICE_INFO = 1 "DeviceInfo",
        STATUS = 2 "Status",
        ELECTRICAL = 3 "Electrical",
        MEASUREMENT = 4 "Measurement",
        ENERGY_CONTROL = 5 "EnergyControl",
        CHARGING_SESSION = 6 "ChargingSession",
        TARIFF = 7 "Tariff",
        SIGNALS = 8 "Signals",
        PLAN = 9 "Plan",
        TEST_CONTROL = 10 "TestControl",
    }
}

/// The attributes and commands of DeviceInfo.
pub mod device_info {
    ids! { NAMES: u16;
        DEVICE_ID = 1 "deviceId",
        VENDOR_NAME = 2 "vendorName",
        PRODUCT_NAME = 3 "productName",
        SERIAL_NUMBER = 4 "serialNumber",
        VENDOR_ID = 5 "vendorId",
        PRODUCT_ID = 6 "productId",
        SOFTWARE_VERSION = 10 "softwareVersion",
        HARDWARE_VERSION = 11 "hardwareVersion",
        SPEC_VERSION = 12 "specVersion",
        ENDPOINTS = 20 "endpoints",
        USE_CASES = 21 "useCases",
        LOCATION = 30 "location",
        LABEL = 31 "label",
        ZONE_COUNT = 32 "zoneCount",
    }
    ids! { u8;
        REMOVE_ZONE = 16 "RemoveZone",
    }
}

/// The attributes of Status.
pub mod status {
    ids! { NAMES: u16;
        OPERATING_STATE = 1 "operatingState",
        STATE_DETAIL = 2 "stateDetail",
        FAULT_CODE = 3 "faultCode",
        FAULT_MESSAGE = 4 "faultMessage",
    }
}

/// The attributes of Electrical.
pub mod electrical {
    ids! { NAMES: u16;
        PHASE_COUNT = 1 "phaseCount",
        PHASE_MAPPING = 2 "phaseMapping",
        NOMINAL_VOLTAGE = 3 "nominalVoltage",
        NOMINAL_FREQUENCY = 4 "nominalFrequency",
        SUPPORTED_DIRECTIONS = 5 "supportedDirections",
        NOMINAL_MAX_CONSUMPTION = 10 "nominalMaxConsumption",
        NOMINAL_MAX_PRODUCTION = 11 "nominalMaxProduction",
        NOMINAL_MIN_POWER = 12 "nominalMinPower",
        MAX_CURRENT_PER_PHASE = 13 "maxCurrentPerPhase",
        MIN_CURRENT_PER_PHASE = 14 "minCurrentPerPhase",
        SUPPORTS_ASYMMETRIC = 15 "supportsAsymmetric",
        ENERGY_CAPACITY = 20 "energyCapacity",
    }
}

/// The attributes of Measurement.
pub mod measurement {
    ids! { NAMES: u16;
        AC_ACTIVE_POWER = 1 "acActivePower",
        AC_REACTIVE_POWER = 2 "acReactivePower",
        AC_APPARENT_POWER = 3 "acApparentPower",
        AC_ACTIVE_POWER_PER_PHASE = 10 "acActivePowerPerPhase",
        AC_REACTIVE_POWER_PER_PHASE = 11 "acReactivePowerPerPhase",
        AC_APPARENT_POWER_PER_PHASE = 12 "acApparentPowerPerPhase",
        AC_CURRENT_PER_PHASE = 20 "acCurrentPerPhase",
        AC_VOLTAGE_PER_PHASE = 21 "acVoltagePerPhase",
        AC_VOLTAGE_PHASE_TO_PHASE_PAIR = 22 "acVoltagePhaseToPhasePair",
        AC_FREQUENCY = 23 "acFrequency",
        POWER_FACTOR = 24 "powerFactor",
        AC_ENERGY_CONSUMED = 30 "acEnergyConsumed",
        AC_ENERGY_PRODUCED = 31 "acEnergyProduced",
        DC_POWER = 40 "dcPower",
        DC_CURRENT = 41 "dcCurrent",
        DC_VOLTAGE = 42 "dcVoltage",
        DC_ENERGY_IN = 43 "dcEnergyIn",
        DC_ENERGY_OUT = 44 "dcEnergyOut",
        STATE_OF_CHARGE = 50 "stateOfCharge",
        STATE_OF_HEALTH = 51 "stateOfHealth",
        STATE_OF_ENERGY = 52 "stateOfEnergy",
        USEABLE_CAPACITY = 53 "useableCapacity",
        CYCLE_COUNT = 54 "cycleCount",
        TEMPERATURE = 60 "temperature",
    }
}

/// The attributes and commands of EnergyControl.
pub mod energy_control {
    ids! { NAMES: u16;
        DEVICE_TYPE = 1 "deviceType",
        CONTROL_STATE = 2 "controlState",
        OPT_OUT_STATE = 3 "optOutState",
        ACCEPTS_LIMITS = 10 "acceptsLimits",
        ACCEPTS_CURRENT_LIMITS = 11 "acceptsCurrentLimits",
        ACCEPTS_SETPOINTS = 12 "acceptsSetpoints",
        ACCEPTS_CURRENT_SETPOINTS = 13 "acceptsCurrentSetpoints",
        IS_PAUSABLE = 14 "isPausable",
        IS_SHIFTABLE = 15 "isShiftable",
        IS_STOPPABLE = 16 "isStoppable",
        EFFECTIVE_CONSUMPTION_LIMIT = 20 "effectiveConsumptionLimit",
        MY_CONSUMPTION_LIMIT = 21 "myConsumptionLimit",
        EFFECTIVE_PRODUCTION_LIMIT = 22 "effectiveProductionLimit",
        MY_PRODUCTION_LIMIT = 23 "myProductionLimit",
        EFFECTIVE_CURRENT_LIMITS_CONSUMPTION = 30 "effectiveCurrentLimitsConsumption",
        MY_CURRENT_LIMITS_CONSUMPTION = 31 "myCurrentLimitsConsumption",
        EFFECTIVE_CONSUMPTION_SETPOINT = 40 "effectiveConsumptionSetpoint",
        MY_CONSUMPTION_SETPOINT = 41 "myConsumptionSetpoint",
        FAILSAFE_CONSUMPTION_LIMIT = 70 "failsafeConsumptionLimit",
        FAILSAFE_PRODUCTION_LIMIT = 71 "failsafeProductionLimit",
        FAILSAFE_DURATION = 72 "failsafeDuration",
        CONTRACTUAL_CONSUMPTION_MAX = 73 "contractualConsumptionMax",
        CONTRACTUAL_PRODUCTION_MAX = 74 "contractualProductionMax",
        OVERRIDE_REASON = 75 "overrideReason",
        OVERRIDE_DIRECTION = 76 "overrideDirection",
        PROCESS_STATE = 80 "processState",
        OPTIONAL_PROCESS = 81 "optionalProcess",
    }
    ids! { u8;
        SET_LIMIT = 1 "SetLimit",
        CLEAR_LIMIT = 2 "ClearLimit",
        SET_CURRENT_LIMITS = 3 "SetCurrentLimits",
        CLEAR_CURRENT_LIMITS = 4 "ClearCurrentLimits",
        SET_SETPOINT = 5 "SetSetpoint",
        CLEAR_SETPOINT = 6 "ClearSetpoint",
        PAUSE = 9 "Pause",
        RESUME = 10 "Resume",
        STOP = 11 "Stop",
    }
}

/// The attributes and commands of ChargingSession.
pub mod charging_session {
    ids! { NAMES: u16;
        STATE = 1 "state",
        SESSION_START_TIME = 3 "sessionStartTime",
        SESSION_END_TIME = 4 "sessionEndTime",
        SESSION_ENERGY_CHARGED = 10 "sessionEnergyCharged",
        SESSION_ENERGY_DISCHARGED = 11 "sessionEnergyDischarged",
        EV_IDENTIFICATIONS = 20 "evIdentifications",
        EV_STATE_OF_CHARGE = 30 "evStateOfCharge",
        EV_BATTERY_CAPACITY = 31 "evBatteryCapacity",
        EV_MIN_STATE_OF_CHARGE = 32 "evMinStateOfCharge",
        EV_TARGET_STATE_OF_CHARGE = 33 "evTargetStateOfCharge",
        EV_DEMAND_MODE = 40 "evDemandMode",
        EV_MIN_ENERGY_REQUEST = 41 "evMinEnergyRequest",
        EV_MAX_ENERGY_REQUEST = 42 "evMaxEnergyRequest",
        EV_TARGET_ENERGY_REQUEST = 43 "evTargetEnergyRequest",
        EV_DEPARTURE_TIME = 44 "evDepartureTime",
        ESTIMATED_TIME_TO_TARGET_SOC = 61 "estimatedTimeToTargetSoC",
        CHARGING_MODE = 70 "chargingMode",
        SUPPORTED_CHARGING_MODES = 71 "supportedChargingModes",
        SURPLUS_THRESHOLD = 72 "surplusThreshold",
        START_DELAY = 80 "startDelay",
        STOP_DELAY = 81 "stopDelay",
    }
    ids! { u8;
        SET_CHARGING_MODE = 1 "SetChargingMode",
    }
}

/// The attributes and commands of Tariff.
pub mod tariff {
    ids! { NAMES: u16;
        TARIFF_ID = 1 "tariffId",
        CURRENCY = 2 "currency",
        PRICE_UNIT = 3 "priceUnit",
        TARIFF_DESCRIPTION = 4 "tariffDescription",
    }
    ids! { u8;
        SET_TARIFF = 1 "SetTariff",
    }
}

/// The attributes and commands of Signals. MASH has one `startTime`; those for each kind are our addition.
pub mod signals {
    ids! { NAMES: u16;
        SIGNAL_SOURCE = 1 "signalSource",
        START_TIME = 2 "startTime",
        VALID_UNTIL = 3 "validUntil",
        PRICE_SLOTS = 10 "priceSlots",
        CONSTRAINT_SLOTS = 20 "constraintSlots",
        FORECAST_SLOTS = 30 "forecastSlots",
        PRICE_START_TIME = 0x8001 "priceStartTime",
        CONSTRAINT_START_TIME = 0x8002 "constraintStartTime",
        FORECAST_START_TIME = 0x8003 "forecastStartTime",
    }
    ids! { u8;
        SEND_PRICE_SIGNAL = 1 "SendPriceSignal",
        SEND_CONSTRAINT_SIGNAL = 2 "SendConstraintSignal",
        SEND_FORECAST_SIGNAL = 3 "SendForecastSignal",
        CLEAR_SIGNALS = 4 "ClearSignals",
    }
}

/// The attributes and commands of Plan.
pub mod plan {
    ids! { NAMES: u16;
        PLAN_ID = 1 "planId",
        PLAN_VERSION = 2 "planVersion",
        COMMITMENT = 3 "commitment",
        START_TIME = 10 "startTime",
        END_TIME = 11 "endTime",
        TOTAL_ENERGY_PLANNED = 20 "totalEnergyPlanned",
        SLOTS = 40 "slots",
    }
    ids! { u8;
        REQUEST_PLAN = 1 "RequestPlan",
        ACCEPT_PLAN = 2 "AcceptPlan",
    }
}

/// The attributes and commands of TestControl.
pub mod test_control {
    ids! { NAMES: u16;
        TEST_EVENT_TRIGGERS_ENABLED = 1 "testEventTriggersEnabled",
    }
    ids! { u8;
        TRIGGER_TEST_EVENT = 1 "TriggerTestEvent",
        SET_COMMISSIONING_WINDOW_DURATION = 2 "SetCommissioningWindowDuration",
        GET_TEST_STATE = 3 "GetTestState",
    }
}

/// The attributes of every feature.
pub mod global {
    ids! { NAMES: u16;
        COMMAND_LIST = 0xFFFA "commandList",
        ATTRIBUTE_LIST = 0xFFFB "attributeList",
        FEATURE_MAP = 0xFFFC "featureMap",
    }
}
