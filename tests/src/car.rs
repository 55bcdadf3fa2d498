//! A car and the charger's modem, played by hand on one end of a cable.

use std::time::{Duration, Instant};

use crate::wire::{BROADCAST, Mac, RawFrame, Wire};
use crate::{MockModem, PATIENCE};

/// Sends each message once and waits for each answer, so that no retry hides a lost one.
pub struct ScriptedCar {
    /// The address of the car's host.
    pub mac: Mac,
    /// The charger's modem. It answers only while one of the car's methods waits.
    pub modem: MockModem,
    /// The pause before each sound.
    pub sound_gap: Duration,
    /// The cable.
    pub wire: Wire,
    runs: u64,
}

/// An attempt that has had its report.
#[derive(Debug)]
pub struct Measured {
    /// The address of the charger's host.
    pub charger: Mac,
    run_id: [u8; 8],
    reply_times: [Duration; 2],
}

/// What a car got out of an attempt.
#[derive(Debug)]
pub struct Attempt {
    /// The identifier that it chose.
    pub run_id: [u8; 8],
    /// The network key.
    pub key: [u8; 16],
    /// How long the charger took over its confirmation, its report and its key.
    pub reply_times: [Duration; 3],
}

impl ScriptedCar {
    /// `number` ends the addresses of the car and of the modem.
    pub fn new(wire: Wire, number: u8) -> Self {
        let modem = MockModem::new(number);
        Self { mac: [0x02, 0xca, 0, 0, 0, number], modem, sound_gap: Duration::ZERO, wire, runs: 0 }
    }

    /// The car's address as events spell it.
    pub fn mac_text(&self) -> String {
        self.mac.map(|byte| format!("{byte:02x}")).join(":")
    }

    /// Plays the modem until the charger has loaded a key that differs from the last.
    #[track_caller]
    pub fn wait_for_new_key(&mut self) {
        let old = self.modem.key();
        self.serve_until("a new key", |car, _| (car.modem.key() != old).then_some(()));
    }

    /// Plays the modem until the charger sends this type of message to the car or to the modem.
    #[track_caller]
    pub fn expect(&mut self, mmtype: u16) -> RawFrame {
        self.serve_until(&format!("message {mmtype:#06x}"), |car, frame| {
            let ours = |frame: &RawFrame| frame.destination() == car.mac || car.modem.is_addressed(frame);
            frame.filter(|frame| frame.mmtype() == mmtype && ours(frame))
        })
    }

    /// Plays the modem until `probe` has an answer. It is asked after every frame and every pause.
    #[track_caller]
    pub fn serve_until<T>(
        &mut self,
        what: &str,
        mut probe: impl FnMut(&Self, Option<RawFrame>) -> Option<T>,
    ) -> T {
        let started = Instant::now();
        loop {
            let frame = self.wire.receive();
            if let Some(answer) = frame.as_ref().and_then(|frame| self.modem.answer(frame)) {
                self.wire.send(&answer);
            }
            if let Some(found) = probe(self, frame) {
                return found;
            }
            assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        }
    }

    /// Sends a message from the car.
    pub fn send(&self, destination: Mac, mmtype: u16, parts: &[&[u8]]) -> RawFrame {
        let frame = RawFrame::new(destination, self.mac, mmtype, &parts.concat());
        self.wire.send(&frame);
        frame
    }

    /// Goes from the first request to the key, and joins the network.
    #[track_caller]
    pub fn attempt(&mut self) -> Attempt {
        let measured = self.get_measured();
        self.ask_for_key(measured)
    }

    /// The first half of an attempt, up to the acknowledged report.
    #[track_caller]
    pub fn get_measured(&mut self) -> Measured {
        self.runs += 1;
        let run_id = self.runs.to_be_bytes();
        let request = self.send(BROADCAST, 0x6064, &[&[0, 0], &run_id]);
        let confirmation = self.expect(0x6065);
        let charger = confirmation.source();

        let last_profile = self.sound(run_id);
        let report = self.expect(0x606e);
        self.send(charger, 0x606f, &[&[0, 0], &self.mac, &run_id, &[0; 35]]);
        Measured { charger, run_id, reply_times: [confirmation.since(&request), report.since(&last_profile)] }
    }

    /// The second half.
    #[track_caller]
    pub fn ask_for_key(
        &mut self,
        Measured { charger, run_id, reply_times: [first, second] }: Measured,
    ) -> Attempt {
        std::thread::sleep(self.sound_gap);
        let parts: [&[u8]; 7] = [&[0, 0, 62, 0], &[0; 17], &self.mac, &[0; 17], &charger, &run_id, &[0; 8]];
        let choice = self.send(charger, 0x607c, &parts);
        let grant = self.expect(0x607d);
        let key = grant.body()[74..90].try_into().expect("sixteen bytes");
        self.modem.peer_key = Some(key);
        Attempt { run_id, key, reply_times: [first, second, grant.since(&choice)] }
    }

    /// Returns the last profile.
    fn sound(&self, run_id: [u8; 8]) -> RawFrame {
        self.send(BROADCAST, 0x606a, &[&[0, 0, 10, 6, 1], &self.mac, &run_id]);
        let measure = |count: u8| {
            std::thread::sleep(self.sound_gap);
            self.send(BROADCAST, 0x6076, &[&[0; 19], &[count], &run_id, &[0; 8], &[count; 16]]);
            let profile = self.modem.profile(self.mac);
            self.wire.send(&profile);
            profile
        };
        (1..10).rev().for_each(|count| drop(measure(count)));
        measure(0)
    }
}
