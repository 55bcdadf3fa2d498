//! A car, a clock, and the frames that take it from one step to the next.

use std::iter::from_fn;
use std::time::Duration;

use mme::{
    AttenCharInd, Frame, MacAddr, Message, Nmk, RunId, SecurityLevel, SlacMatchCnf, SlacMatchReq, SlacParmCnf,
};
use rand_chacha::ChaCha8Rng;
use rand_core::SeedableRng;
use slac::Instant;
use slac::car::{Car, Command, Config, Event};

pub(crate) const CAR: MacAddr = MacAddr(2, 0, 0, 0, 0, 1);
pub(crate) const MODEM: MacAddr = MacAddr(2, 0, 0, 0, 0, 2);
pub(crate) const CHARGER: MacAddr = MacAddr(2, 0, 0, 0, 0, 3);
pub(crate) const NEIGHBOUR: MacAddr = MacAddr(2, 0, 0, 0, 0, 4);
/// From the first confirmation to the last sound, in milliseconds.
pub(crate) const SOUNDING: u64 = 350;

pub(crate) struct Bench {
    pub(crate) car: Car,
    /// That of the first attempt.
    pub(crate) run_id: RunId,
    now: Instant,
}

pub(crate) fn car(config: Config, seed: u64) -> Car {
    Car::new(config, CAR, ChaCha8Rng::seed_from_u64(seed))
}

impl Bench {
    pub(crate) fn new() -> Self {
        Self::plug(car(Config::default(), 1))
    }

    pub(crate) fn plug(mut car: Car) -> Self {
        car.handle_command(Command::Plug, Instant::ZERO);
        let Some(Event::Started(run_id)) = car.poll_event() else { panic!("no attempt") };
        Self { car, run_id, now: Instant::ZERO }
    }

    /// These chargers confirm the request, and the car sends all its sounds.
    pub(crate) fn sounded(mut self, chargers: &[MacAddr]) -> Self {
        chargers.iter().for_each(|&charger| self.hear(charger, self.parameters()));
        self.wait(SOUNDING);
        self.sent();
        self
    }

    /// `CHARGER` alone reports, and the car has just sent its first request to it.
    pub(crate) fn chosen_at(self, db: u8) -> Self {
        let mut bench = self.sounded(&[CHARGER]);
        bench.hear(CHARGER, bench.report(db));
        bench.sent();
        bench.events();
        bench.wait(if db <= Config::default().direct_db { 50 } else { 900 });
        bench
    }

    pub(crate) fn command(&mut self, command: Command) {
        self.car.handle_command(command, self.now);
    }

    pub(crate) fn hear(&mut self, from: MacAddr, message: impl Into<Message>) {
        self.car.handle_frame(&Frame::new(CAR, from, message).encode(), self.now);
    }

    pub(crate) fn wait(&mut self, millis: u64) {
        self.now += Duration::from_millis(millis);
        while let Some(due) = self.car.poll_timeout().filter(|due| *due <= self.now) {
            self.car.handle_timeout(due);
        }
    }

    pub(crate) fn sent(&mut self) -> Vec<Message> {
        from_fn(|| self.car.poll_transmit()).map(|frame| Frame::decode(&frame).unwrap().message).collect()
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        from_fn(|| self.car.poll_event()).collect()
    }

    pub(crate) fn parameters(&self) -> SlacParmCnf {
        SlacParmCnf::new(CAR, self.run_id)
    }

    pub(crate) fn report(&self, db: u8) -> AttenCharInd {
        AttenCharInd {
            pev_mac: CAR,
            run_id: self.run_id,
            num_sounds: 10,
            groups: vec![db; 58],
            ..Default::default()
        }
    }

    pub(crate) fn key_request(&self) -> Message {
        SlacMatchReq::new(CAR, CHARGER, self.run_id).into()
    }

    pub(crate) fn key(&self) -> SlacMatchCnf {
        let nmk = Nmk::new([7; 16]);
        SlacMatchCnf::new(CAR, CHARGER, self.run_id, nmk.nid(SecurityLevel::SimpleConnect), nmk)
    }
}
