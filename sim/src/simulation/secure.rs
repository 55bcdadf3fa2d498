//! Stations that speak Secure SLAC.

use slac::car::Car;
use slac::{ConfigError, Connector, secure};

use super::Simulation;
use crate::{CarModel, ModemConfig, Role, Station};

impl Simulation {
    /// Adds a connector with a QCA7000 and certificates, such as those of [`secure::TestPki::charger`].
    ///
    /// # Errors
    /// If a setting is out of range.
    ///
    /// # Panics
    /// If `security` is a car's.
    pub fn add_secure_charger(
        &mut self,
        config: slac::Config,
        security: &secure::Config,
    ) -> Result<Station, ConfigError> {
        config.validate()?;
        let station = self.add_station(ModemConfig::new(Role::Charger));
        let connector = Connector::new(config, self.address(station), self.rng(), self.now)?;
        let connector = connector.with_security(security, self.dice.bytes()).expect("a charger's settings");
        self.install_charger(station, connector);
        Ok(station)
    }

    /// Adds an unplugged car with certificates, such as those of [`secure::TestPki::car`].
    ///
    /// # Panics
    /// If `security` is a charger's.
    pub fn add_secure_car(&mut self, model: &CarModel, security: &secure::Config) -> Station {
        let station = self.add_station(ModemConfig::new(Role::Car));
        let car = Car::new(model.config.clone(), self.address(station), self.rng());
        let car = car.with_security(security, self.dice.bytes()).expect("a car's settings");
        self.install_car(station, car, model);
        station
    }
}
