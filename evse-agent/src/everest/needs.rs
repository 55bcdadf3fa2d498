//! What the EVSE manager knows of the car.

use std::time::UNIX_EPOCH;

use serde::Deserialize;

use crate::hub::{Car, Identification, IdentificationKind};

/// All that `ev_info` says. It is empty between cars.
pub(super) fn parse_ev_info(payload: &[u8]) -> serde_json::Result<Car> {
    #[derive(Default, Deserialize)]
    struct EvInfo {
        remaining_energy_needed: Option<f64>,
        departure_time: Option<String>,
        soc: Option<f64>,
        battery_full_soc: Option<f64>,
        battery_capacity: Option<f64>,
        minimum_current_limit: Option<f64>,
        maximum_current_limit: Option<f64>,
        maximum_power_limit: Option<f64>,
        evcc_id: Option<String>,
    }
    let info = super::api::variable::<EvInfo>(payload)?.unwrap_or_default();
    // Cars send 0 for what they do not know. Taken at its word, a need of 0 would end the charge.
    let stated = |value: Option<f64>| value.filter(|value| *value >= 1.0);
    let percentage = |value: Option<f64>| value.filter(|value| (0.0..=100.0).contains(value));
    let max_current_a = stated(info.maximum_current_limit);
    Ok(Car {
        energy_needed_wh: stated(info.remaining_energy_needed),
        departure: info.departure_time.as_deref().and_then(unix_seconds),
        soc_percent: percentage(info.soc),
        target_soc_percent: percentage(stated(info.battery_full_soc)),
        capacity_wh: stated(info.battery_capacity),
        min_current_a: stated(info.minimum_current_limit)
            .filter(|least| max_current_a.is_none_or(|most| *least <= most)),
        max_current_a,
        max_power_w: stated(info.maximum_power_limit),
        identifications: Vec::from_iter(
            info.evcc_id
                .filter(|id| !id.is_empty())
                .map(|value| Identification { kind: IdentificationKind::EvccId, value }),
        ),
        ..Car::default()
    })
}

/// The card or contract that a `session_event` starts a transaction with.
pub(super) fn parse_payer(payload: &[u8]) -> serde_json::Result<Option<Identification>> {
    let event: serde_json::Value = serde_json::from_slice(payload)?;
    let token = &event["transaction_started"]["id_tag"]["id_token"];
    let kind = match token["type"].as_str() {
        Some("ISO14443" | "ISO15693") => IdentificationKind::Rfid,
        Some("eMAID") => IdentificationKind::ContractId,
        _ => return Ok(None),
    };
    Ok(token["value"].as_str().map(|value| Identification { kind, value: value.into() }))
}

/// Copies only what differs from `before`. EVerest repeats all that it knows with every change, which must neither
/// undo what the driver has entered nor restart the count of the energy needed.
pub(super) fn apply_changes(before: &Car, after: &Car, car: &mut Car) {
    fn follow<T: Copy + PartialEq>(before: T, after: T, value: &mut T) {
        if before != after {
            *value = after;
        }
    }
    follow(before.energy_needed_wh, after.energy_needed_wh, &mut car.energy_needed_wh);
    follow(before.departure, after.departure, &mut car.departure);
    follow(before.soc_percent, after.soc_percent, &mut car.soc_percent);
    follow(before.target_soc_percent, after.target_soc_percent, &mut car.target_soc_percent);
    follow(before.capacity_wh, after.capacity_wh, &mut car.capacity_wh);
    follow(before.min_current_a, after.min_current_a, &mut car.min_current_a);
    follow(before.max_current_a, after.max_current_a, &mut car.max_current_a);
    follow(before.max_power_w, after.max_power_w, &mut car.max_power_w);
    if before.identifications != after.identifications {
        car.identifications.retain(|known| !before.identifications.contains(known));
        after.identifications.iter().for_each(|new| identify(car, new));
    }
}

/// Takes the place of an earlier identification of its kind.
pub(super) fn identify(car: &mut Car, new: &Identification) {
    car.identifications.retain(|known| known.kind != new.kind);
    car.identifications.push(new.clone());
}

/// EVerest writes every time in UTC.
fn unix_seconds(time: &str) -> Option<u64> {
    Some(humantime::parse_rfc3339_weak(time).ok()?.duration_since(UNIX_EPOCH).ok()?.as_secs())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn car(json: &str) -> Car {
        parse_ev_info(json.as_bytes()).unwrap()
    }

    #[test]
    fn zeros_and_nonsense_are_unknown_and_spoil_nothing_else() {
        let info = r#"{"remaining_energy_needed":0,"battery_capacity":0,"soc":-1,"departure_time":"soon",
            "minimum_current_limit":40,"maximum_current_limit":32,"evcc_id":""}"#;
        assert_eq!(car(info), Car { max_current_a: Some(32.0), ..Car::default() });
        assert_eq!(car("null"), Car::default());
    }

    #[test]
    fn a_repeated_value_does_not_undo_what_the_driver_entered() {
        let first = car(r#"{"departure_time":"2026-08-22T06:00:00.000Z","soc":40,"evcc_id":"A"}"#);
        let second = car(r#"{"departure_time":"2026-08-22T06:00:00.000Z","soc":41,"evcc_id":"A"}"#);
        let mut known = Car::default();
        apply_changes(&Car::default(), &first, &mut known);
        assert_eq!((known.departure, known.identifications.len()), (Some(1_787_378_400), 1));
        known.departure = Some(7);
        apply_changes(&first, &second, &mut known);
        assert_eq!((known.departure, known.soc_percent), (Some(7), Some(41.0)));
        apply_changes(&second, &car("{}"), &mut known);
        assert_eq!(known, Car::default());
    }

    #[test]
    fn a_card_or_a_contract_identifies_a_car_but_its_own_address_is_known_already() {
        use IdentificationKind::{ContractId, Rfid};
        for (name, kind) in [("ISO14443", Some(Rfid)), ("eMAID", Some(ContractId)), ("MacAddress", None)] {
            let event = serde_json::json!({ "transaction_started": { "id_tag": { "id_token": { "type": name, "value": "1" } } } });
            assert_eq!(parse_payer(event.to_string().as_bytes()).unwrap().map(|payer| payer.kind), kind);
        }
    }
}
