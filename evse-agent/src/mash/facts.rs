//! Between the agent's terms for a connector and those of `mash-bridge`.

use mash_bridge::{Allowance, Facts, Fault, Pilot};
use slac::Reason;

use crate::hub::{Limit, Snapshot};

pub(crate) fn limit_of(Allowance { watts, amperes, source, .. }: Allowance, phases: u8) -> Limit {
    Limit { watts, amperes, max_amperes: amperes, phases, source: source.name() }
}

pub(crate) fn facts_of(Snapshot { slac, pilot_fault, meter, .. }: Snapshot) -> Facts {
    let mut facts = Facts::default();
    facts.plugged = slac.state != slac::State::Unoccupied;
    facts.pilot = match slac.pilot {
        slac::Pilot::A | slac::Pilot::B => Pilot::Idle,
        slac::Pilot::C | slac::Pilot::D => Pilot::Charging,
        slac::Pilot::E | slac::Pilot::F => Pilot::Fault,
    };
    facts.car = slac.run.map(|run| run.pev_mac.octets());
    let pilot_fault =
        pilot_fault.then(|| Fault { code: 10, message: "The source of pilot states has ended.".into() });
    facts.fault = slac.modem_fault.map(modem_fault).or(pilot_fault);
    facts.meter.power_w = meter.power_w;
    facts.meter.energy_wh = meter.energy_wh;
    facts.meter.current_a = meter.current_a.unwrap_or_default();
    facts.meter.voltage_v = meter.voltage_v.unwrap_or_default();
    facts.meter.frequency_hz = meter.frequency_hz;
    facts
}

fn modem_fault(reason: Reason) -> Fault {
    let code = match reason {
        Reason::InterfaceDown => 2,
        Reason::ModemSilent => 3,
        Reason::KeyRefused => 4,
        Reason::ModemInBootloader => 5,
        _ => 1,
    };
    Fault { code, message: reason.sentence().into() }
}
