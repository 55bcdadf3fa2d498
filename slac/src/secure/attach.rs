//! Gives the plain machines their security layer.

use alloc::boxed::Box;

use super::car::CarLayer;
use super::charger::ChargerLayer;
use super::{Config, Error, Policy, Role};
use crate::Connector;
use crate::car::Car;

impl Connector {
    /// Makes a new connector speak Secure SLAC.
    ///
    /// Challenges and the keys of the encryption come from `seed`. Take it from the operating system, anew for
    /// each connector and each start.
    ///
    /// # Errors
    /// If `config` is a car's.
    pub fn with_security(mut self, config: &Config, seed: [u8; 32]) -> Result<Self, Error> {
        if is_on(config, Role::Charger)? {
            self.set_layer(Box::new(ChargerLayer::new(config.clone(), seed)));
        }
        Ok(self)
    }
}

impl Car {
    /// Makes a new car speak Secure SLAC. Its run identifiers are then always random.
    ///
    /// Take `seed` from the operating system, anew at each start.
    ///
    /// # Errors
    /// If `config` is a charger's.
    pub fn with_security(mut self, config: &Config, seed: [u8; 32]) -> Result<Self, Error> {
        if is_on(config, Role::Car)? {
            self.set_layer(Box::new(CarLayer::new(config.clone(), seed)));
        }
        Ok(self)
    }
}

fn is_on(config: &Config, role: Role) -> Result<bool, Error> {
    if config.role() == role { Ok(config.policy() != Policy::Off) } else { Err(Error::WrongRole(role)) }
}
