//! A car park on one agent. `tests/bench many` times the replies.

use std::collections::BTreeSet;

use e2e::{CarPark, Lab};

#[test]
fn sixty_four_cars_match_at_once_each_on_its_connector_and_with_a_key_of_its_own() {
    let lab = Lab::new();
    let mut park = CarPark::start(&lab, 64);
    let keys: BTreeSet<_> = park.match_all().iter().map(|attempt| attempt.key).collect();
    assert_eq!(keys.len(), 64);
    for _ in &park.cars {
        let matched = park.charger.wait_event("matched");
        let number: usize = matched["connector"].as_str().unwrap()["plc".len()..].parse().unwrap();
        assert_eq!(matched["pev_mac"], park.cars[number].mac_text());
    }
}
