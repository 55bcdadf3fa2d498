//! A site whose chargers and cars have certificates.

use std::sync::LazyLock;

use mme::{Bytes, Frame, Message, Reassembler};
use slac::car::Car;
use slac::secure::{self, Policy, Role, Suite, TestPki};
use slac::{Connector, Instant};

use super::Rule;
use super::security::Security;
use crate::dice::Dice;
use crate::{Happening, Record};

pub(super) struct Certified {
    charger: secure::Config,
    /// All cars share one key, so that every confirmation can be read.
    car: secure::Config,
    /// Joins what the chargers send. What they receive and the oracle reads fits one frame.
    reassembler: Reassembler,
}

impl Certified {
    /// Even seeds require Secure SLAC. Odd ones prefer it, and also get cars without certificates.
    pub(super) fn new(seed: u64) -> Self {
        // RSA keys are slow to make, so all sites have the same.
        static STATIONS: LazyLock<[secure::Config; 2]> = LazyLock::new(|| {
            let mut pki = TestPki::new(0);
            [Role::Charger, Role::Car].map(|role| pki.station(role, Suite::ALL))
        });
        let suite = Suite::ALL[(seed % Suite::ALL.len() as u64) as usize];
        let policy = if seed.is_multiple_of(2) { Policy::Required } else { Policy::Preferred };
        let [charger, car] = STATIONS
            .clone()
            .map(|it| it.with_policy(policy).with_suites(&[suite]).expect("keys for every suite"));
        Self { charger, car, reassembler: Reassembler::new() }
    }

    fn is_required(&self) -> bool {
        self.charger.policy() == Policy::Required
    }

    fn read(&self, frame: Frame) -> Option<Bytes> {
        let Message::Secured(secured) = &frame.message else { return None };
        Some(Frame { message: secure::peek(secured, Some(&self.car))?, ..frame }.encode().into())
    }
}

impl Security for Certified {
    fn equip_charger(&mut self, connector: Connector, dice: &mut Dice) -> Connector {
        connector.with_security(&self.charger, dice.bytes()).expect("a charger's settings")
    }

    fn equip_car(&mut self, car: Car, dice: &mut Dice) -> Car {
        if !self.is_required() && dice.chance(0.3) {
            return car;
        }
        car.with_security(&self.car, dice.bytes()).expect("a car's settings")
    }

    fn reveal(&mut self, record: Record) -> Result<Record, Rule> {
        let Some(frame) = record.frame().and_then(|bytes| Frame::decode(bytes).ok()) else {
            return Ok(record);
        };
        let what = match record.what {
            Happening::Sent(_) if self.is_required() && matches!(frame.message, Message::SlacMatchCnf(_)) => {
                return Err(Rule::KeyIsEncrypted);
            }
            Happening::Sent(_) => {
                let whole = self.reassembler.push(record.time - Instant::ZERO, frame).ok().flatten();
                whole.and_then(|frame| self.read(frame)).map(Happening::Sent)
            }
            _ => self.read(frame).map(Happening::Received),
        };
        Ok(Record { what: what.unwrap_or(record.what), ..record })
    }
}
