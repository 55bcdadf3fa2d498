//! What sets a secure site apart from a plain one.

use slac::Connector;
use slac::car::Car;

use super::Rule;
use crate::Record;
use crate::dice::Dice;

/// Equips a site's stations, and shows the oracle what they say. By default it does nothing.
pub(super) trait Security {
    fn equip_charger(&mut self, connector: Connector, _: &mut Dice) -> Connector {
        connector
    }

    fn equip_car(&mut self, car: Car, _: &mut Dice) -> Car {
        car
    }

    /// A charger's record, with a protected frame in its plain form.
    fn reveal(&mut self, record: Record) -> Result<Record, Rule> {
        Ok(record)
    }
}

pub(super) struct Plain;

impl Security for Plain {}
