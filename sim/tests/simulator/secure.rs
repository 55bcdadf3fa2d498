//! Secure SLAC between the two state machines.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::LazyLock;
use std::time::Duration;

use mme::{Header, MmType};
use sim::campaign::{self, Tally};
use sim::{CarModel, Happening, Record, Simulation, Station};
use slac::secure::{self, Policy, Role, Suite, TestPki};
use slac::{Event, Reason};

const PATIENCE: Duration = Duration::from_secs(4);

static WITH_EVERY_SUITE: LazyLock<[secure::Config; 2]> = LazyLock::new(|| {
    let mut pki = TestPki::new(1);
    [Role::Charger, Role::Car].map(|role| pki.station(role, Suite::ALL))
});

fn plugged(
    charger: Option<&secure::Config>,
    car: Option<&secure::Config>,
    model: &CarModel,
) -> (Simulation, Station, Station) {
    let mut sim = Simulation::new(1);
    let (charger, car) = (add_charger(&mut sim, charger), add_car(&mut sim, car, model));
    sim.plug(car, charger, model.attenuation_db);
    (sim, charger, car)
}

pub(crate) fn add_charger(sim: &mut Simulation, security: Option<&secure::Config>) -> Station {
    let added = match security {
        Some(security) => sim.add_secure_charger(slac::Config::default(), security),
        None => sim.add_charger(slac::Config::default()),
    };
    added.expect("the defaults are in range")
}

pub(crate) fn add_car(sim: &mut Simulation, security: Option<&secure::Config>, model: &CarModel) -> Station {
    match security {
        Some(security) => sim.add_secure_car(model, security),
        None => sim.add_car(model),
    }
}

/// For each match of this charger, whether it was secure.
pub(crate) fn matches(records: &[Record], charger: Station) -> Vec<bool> {
    let secure = |record: &Record| match record.what {
        Happening::Charger(Event::Matched { secure, .. }) if record.station == charger => Some(secure),
        _ => None,
    };
    records.iter().filter_map(secure).collect()
}

pub(crate) fn refused(records: &[Record], station: Station, why: Reason) -> bool {
    records.iter().filter(|record| record.station == station).any(|record| match record.what {
        Happening::Charger(Event::Failed { reason, .. })
        | Happening::Car(slac::car::Event::Failed(slac::car::Failure::Refused(reason))) => reason == why,
        _ => false,
    })
}

#[test]
fn every_model_matches_at_its_first_attempt_with_certificates() {
    let mut pki = TestPki::new(1);
    let (ours, theirs) = (pki.charger(Policy::Required), pki.car(Policy::Required));
    for model in CarModel::all() {
        let (mut sim, charger, car) = plugged(Some(&ours), Some(&theirs), &model);
        let records = sim.run_for(PATIENCE);
        assert_eq!(matches(&records, charger), [true], "{}", model.name);
        assert!(sim.is_linked(car, charger), "{}", model.name);
        let attempts = crate::car_events(&records).into_iter();
        assert_eq!(attempts.filter(|event| matches!(event, slac::car::Event::Started(_))).count(), 1);
    }
}

#[test]
fn every_model_without_certificates_matches_if_preferred_and_is_turned_away_if_required() {
    let preferred = TestPki::new(1).charger(Policy::Preferred);
    let required = preferred.clone().with_policy(Policy::Required);
    for model in CarModel::all() {
        let (mut sim, charger, car) = plugged(Some(&preferred), None, &model);
        assert_eq!(matches(&sim.run_for(PATIENCE), charger), [false], "{}", model.name);
        assert!(sim.is_linked(car, charger), "{}", model.name);

        let (mut sim, charger, _) = plugged(Some(&required), None, &model);
        let records = sim.run_for(PATIENCE);
        assert!(
            matches(&records, charger).is_empty() && refused(&records, charger, Reason::SecurityRequired)
        );
    }
}

#[test]
fn a_car_with_certificates_matches_a_charger_without_unless_it_requires_them() {
    let mut pki = TestPki::new(1);
    let off = pki.charger(Policy::Off);
    for ours in [None, Some(&off)] {
        for (policy, expected) in [(Policy::Preferred, &[false][..]), (Policy::Required, &[])] {
            let (mut sim, charger, _) = plugged(ours, Some(&pki.car(policy)), &CarModel::default());
            assert_eq!(matches(&sim.run_for(PATIENCE), charger), expected);
        }
    }
}

#[test]
fn in_every_suite_the_key_goes_in_clear_only_to_the_hosts_own_modem() {
    let [ours, theirs] = &*WITH_EVERY_SUITE;
    for suite in Suite::ALL.iter().copied().map(Some).chain([None]) {
        let ours = suite.map(|suite| ours.clone().with_suites(&[suite]).unwrap());
        let (mut sim, charger, car) = plugged(ours.as_ref(), Some(theirs), &CarModel::default());
        let records = sim.run_for(PATIENCE);
        assert!(sim.is_linked(car, charger), "{suite:?}");
        let key = sim.modem(charger).key().unwrap().expose();
        let shown =
            records.iter().filter_map(Record::frame).filter(|frame| frame.windows(16).any(|it| it == key));
        let shown: Vec<_> = shown
            .map(|frame| Header::parse(frame).unwrap().mmtype)
            .filter(|&it| it != MmType::SET_KEY_REQ)
            .collect();
        assert_eq!(shown, if suite.is_some() { &[][..] } else { &[MmType::SLAC_MATCH_CNF; 2] }, "{suite:?}");
    }
}

#[test]
fn a_chargers_certificate_is_offered_in_its_modems_name() {
    let [ours, theirs] = &*WITH_EVERY_SUITE;
    let (mut sim, charger, _) = plugged(Some(ours), Some(theirs), &CarModel::default());
    let mut reassembler = mme::Reassembler::new();
    let target = sim.run_for(PATIENCE).iter().filter(|record| record.station == charger).find_map(|record| {
        let Happening::Sent(bytes) = &record.what else { return None };
        match reassembler.push(Duration::ZERO, mme::Frame::decode(bytes).ok()?).ok()??.message {
            mme::Message::PkcsCertInd(offer) => Some(offer.target),
            _ => None,
        }
    });
    assert_eq!(target, Some(sim.modem(charger).address()));
}

#[test]
fn the_loss_of_any_one_frame_or_fragment_costs_no_attempt() {
    // With RSA the certificates and the report are fragmented too, and not just the confirmation.
    let [ours, theirs] = WITH_EVERY_SUITE.clone().map(|it| it.with_suites(&[Suite::RsaAes128]).unwrap());
    let mut fragments = 0;
    for victim in 0.. {
        let (mut sim, charger, car) = plugged(Some(&ours), Some(&theirs), &CarModel::default());
        let (lost, mut index) = (Rc::new(Cell::new(None)), 0..);
        let note = lost.clone();
        sim.filter_line(move |_, _, frame| {
            let is_lost = index.next() == Some(victim);
            if is_lost {
                note.set(Header::parse(frame).ok().map(|it| (it.mmtype, it.fragment_count)));
            }
            !is_lost
        });
        let records = sim.run_for(PATIENCE);
        let Some(lost) = lost.get() else { break };
        fragments += usize::from(lost.1 > 1);
        assert!(sim.is_linked(car, charger) && matches(&records, charger) == [true], "without {lost:?}");
        let failed = |event: &slac::car::Event| matches!(event, slac::car::Event::Failed(_));
        assert!(!crate::car_events(&records).iter().any(failed), "without {lost:?}");
    }
    assert!(fragments >= 6, "only {fragments} fragments were lost");
}

#[test]
fn stormy_secure_plug_ins_break_no_rule() {
    let mut total = Tally::default();
    for seed in 0..6 {
        total += campaign::run_secure(seed, |_| {}).unwrap_or_else(|violation| panic!("{violation}"));
    }
    assert!(total.recoveries > 80 && total.keys >= total.recoveries, "too little was checked: {total:?}");
}
