//! Between the agent's terms for a connector and those of `mash-bridge`.

use mash_bridge::{Allowance, Facts, Fault, IdKind, Pilot, Source};
use slac::Reason;

use crate::hub::{Announcement, Car, Identification, IdentificationKind, Limit, Port, Snapshot};

pub(crate) fn limit_of(Allowance { watts, amperes, max_amperes, phases, source, .. }: Allowance) -> Limit {
    Limit { watts, amperes, max_amperes, phases, source: source.name() }
}

pub(super) fn set_limits(ports: &[Port], allowances: Vec<Allowance>) {
    let mut changes: Vec<_> =
        (ports.iter().zip(allowances)).map(|(port, new)| (port, port.snapshot().limit, new)).collect();
    // Those that must give way hear first, so that the total is never exceeded.
    changes.sort_by_key(|(_, old, new)| old.is_some_and(|old| new.watts > old.watts));
    for (port, old, new) in changes {
        port.set_limit(limit_of(new));
        if new.source == Source::Stopped && old.is_none_or(|old| old.source != new.source.name()) {
            port.announce(Announcement::new("stop_requested", "A zone has stopped the session."));
        }
    }
}

pub(crate) fn facts_of(Snapshot { slac, pilot_known, pilot_fault, meter, car, .. }: Snapshot) -> Facts {
    let mut facts = Facts::default();
    facts.plugged = slac.state != slac::State::Unoccupied;
    facts.pilot = match slac.pilot {
        slac::Pilot::A | slac::Pilot::B => Pilot::Idle,
        slac::Pilot::C | slac::Pilot::D => Pilot::Charging,
        slac::Pilot::E | slac::Pilot::F => Pilot::Fault,
    };
    facts.pilot_unknown = !pilot_known;
    facts.car_data = car_of(car);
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

fn car_of(told: Car) -> mash_bridge::Car {
    let identification = |Identification { kind, value }| {
        let kind = match kind {
            IdentificationKind::Pcid => IdKind::Pcid,
            IdentificationKind::Rfid => IdKind::Rfid,
            IdentificationKind::Vin => IdKind::Vin,
            IdentificationKind::ContractId => IdKind::ContractId,
            IdentificationKind::EvccId => IdKind::EvccId,
            IdentificationKind::Other => IdKind::Other,
        };
        (kind, value)
    };
    let mut car = mash_bridge::Car::default();
    car.energy_needed_wh = told.energy_needed_wh;
    car.restatements = told.restatements;
    car.departure = told.departure;
    car.soc_percent = told.soc_percent;
    car.target_soc_percent = told.target_soc_percent;
    car.capacity_wh = told.capacity_wh;
    car.min_current_a = told.min_current_a;
    car.max_current_a = told.max_current_a;
    car.max_power_w = told.max_power_w;
    car.phases = told.phases;
    car.identifications = told.identifications.into_iter().map(identification).collect();
    car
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
