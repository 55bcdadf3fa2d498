//! A station within earshot that floods the charger, or tries for a key that is not its due.

use std::time::Duration;

use mme::{
    ATTEN_GROUPS, AttenProfileInd, BROADCAST, Frame, MacAddr, Message, MnbcSoundInd, RunId, SlacMatchReq,
    SlacParmReq, StartAttenCharInd,
};
use slac::{Status, car};

use super::louder_car::LONGEST_WAIT;
use super::site::{LONGEST_DELAY, Site};

const GAP: Duration = Duration::from_millis(10);
/// Longer than the sounding window.
const WAIT_FOR_REPORT: Duration = Duration::from_millis(700);

/// One made-up car.
struct Script {
    address: MacAddr,
    run_id: RunId,
    delay: Duration,
    frames: Vec<(Duration, Vec<u8>)>,
}

impl Site<'_> {
    pub(super) fn bring_a_stranger(&mut self) {
        self.sim.couple(self.stranger, self.ours.charger, self.dice.within(50..=70));
        let us = self.sim.address(self.ours.charger);
        let neighbour = self.sim.address(self.neighbours.charger);
        match self.dice.within(0..=19) {
            0 => self.play(Status::MAX_REQUESTS + 20, |_| {}),
            1 => self.play(Status::MAX_RUNS + 4, |car| car.sound(2)),
            2..=3 => self.play(20, |_| {}),
            4..=5 => self.play(1, |car| car.ask_for_key(us, us, car.run_id)),
            6..=7 => self.play(1, |car| {
                car.forge_a_profile();
                car.ask_for_key(us, us, car.run_id);
            }),
            8..=9 => self.play_measured(|car| car.ask_for_key(us, neighbour, car.run_id)),
            10..=11 => self.play_measured(|car| car.ask_for_key(us, us, RunId::default())),
            // This one does get the key, and never joins.
            12 => self.play_measured(|car| car.ask_for_key(us, us, car.run_id)),
            13..=14 => self.race_our_car(us),
            15..=16 => self.outbid_our_car(),
            _ => self.echo_damaged(),
        }
    }

    /// A faint car sounds together with ours, and asks for the key before ours has chosen.
    fn race_our_car(&mut self, us: MacAddr) {
        self.sim.command_car(self.ours.car, car::Command::Restart);
        let thinking = self.dice.up_to(WAIT_FOR_REPORT);
        self.play_measured(|car| {
            car.delay += thinking;
            car.ask_for_key(us, us, car.run_id);
        });
    }

    /// A car that is louder than ours sounds together with it, and leaves unheard.
    fn outbid_our_car(&mut self) {
        self.sim.couple(self.stranger, self.ours.charger, self.dice.within(5..=20));
        self.sim.command_car(self.ours.car, car::Command::Restart);
        self.play_measured(|_| {});
        self.contested_until = self.sim.now() + LONGEST_DELAY + LONGEST_WAIT;
    }

    fn play(&mut self, cars: usize, after_request: impl Fn(&mut Script)) {
        for _ in 0..cars {
            let [b, c, d, e, f] = self.dice.bytes();
            let mut script = Script {
                address: MacAddr(0x0A, b, c, d, e, f),
                run_id: RunId(self.dice.bytes()),
                delay: self.dice.up_to(Duration::from_millis(200)),
                frames: Vec::new(),
            };
            script.say(BROADCAST, SlacParmReq { run_id: script.run_id, suites: None });
            after_request(&mut script);
            script.frames.into_iter().for_each(|(delay, frame)| self.sim.send(self.stranger, delay, frame));
        }
    }

    fn play_measured(&mut self, after_report: impl Fn(&mut Script)) {
        self.play(1, |car| {
            car.sound(10);
            after_report(car);
        });
    }

    /// Repeats the real car's last frame, cut short or with one byte changed.
    fn echo_damaged(&mut self) {
        for _ in 0..8 {
            let mut frame = self.last_car_frame.to_vec();
            let place = (self.dice.roll() % frame.len().max(1) as u64) as usize;
            match frame.get_mut(place).filter(|_| self.dice.chance(0.7)) {
                Some(byte) => *byte ^= self.dice.within(1..=255),
                None => frame.truncate(place),
            }
            self.sim.send(self.stranger, self.dice.up_to(GAP), frame);
        }
    }
}

impl Script {
    fn say(&mut self, destination: MacAddr, message: impl Into<Message>) {
        self.frames.push((self.delay, Frame::new(destination, self.address, message).encode()));
        self.delay += GAP;
    }

    /// Announces ten sounds and sends the last `sounds` of them.
    fn sound(&mut self, sounds: u8) {
        let Self { address: forwarding_station, run_id, .. } = *self;
        self.say(
            BROADCAST,
            StartAttenCharInd { num_sounds: 10, timeout: 6, response_type: 1, forwarding_station, run_id },
        );
        for count in (0..sounds).rev() {
            self.say(BROADCAST, MnbcSoundInd { count, run_id, ..MnbcSoundInd::default() });
        }
    }

    fn forge_a_profile(&mut self) {
        self.sound(0);
        self.say(BROADCAST, AttenProfileInd { pev_mac: self.address, groups: vec![5; ATTEN_GROUPS] });
        self.delay += WAIT_FOR_REPORT;
    }

    fn ask_for_key(&mut self, destination: MacAddr, named: MacAddr, run_id: RunId) {
        self.say(destination, SlacMatchReq::new(self.address, named, run_id));
    }
}
