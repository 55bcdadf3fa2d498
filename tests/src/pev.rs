//! Debian's `pev` as the car, behind two mock modems.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Lab, MockModem, Process, Wire, wait_until};

/// Stay plugged in for as long as any test lasts.
const PROFILE: &str = "[default]\nsettle time = 0\ncharge time = 3600\n";

/// The powerline between a charger's interface and a car's. It works until it is dropped.
pub struct PevRig {
    car_interface: String,
    car_mac: String,
    profile: String,
    shared: Arc<Shared>,
}

struct Shared {
    /// The charger's, then the car's.
    modems: Mutex<[MockModem; 2]>,
    wires: [Wire; 2],
    car_spoke: AtomicBool,
    ended: AtomicBool,
}

impl PevRig {
    /// Makes the interface `charger`, for the agent to run on.
    pub fn new(lab: &Lab, charger: &str) -> Self {
        let car_interface = format!("{charger}car");
        let wires = [charger, &car_interface].map(|host| {
            let modem = format!("{host}m");
            lab.veth(host, &modem);
            Wire::open(&modem)
        });
        let modems = Mutex::new([MockModem::new(1), MockModem::new(2)]);
        let shared = Arc::new(Shared { modems, wires, car_spoke: false.into(), ended: false.into() });
        for side in 0..2 {
            let shared = Arc::clone(&shared);
            std::thread::spawn(move || shared.relay(side));
        }
        Self {
            car_mac: lab.mac(&car_interface),
            car_interface,
            profile: lab.write("pev.ini", PROFILE),
            shared,
        }
    }

    /// The car's address as events spell it.
    pub fn car_mac(&self) -> &str {
        &self.car_mac
    }

    /// Starts `pev`, and returns once it has asked to match. It asks until it is matched.
    pub fn start_pev(&self) -> Process {
        self.shared.car_spoke.store(false, Ordering::SeqCst);
        let start =
            || Process::start(Command::new("pev").args(["-i", &self.car_interface, "-p", &self.profile]));
        let mut pev = start();
        wait_until("the first request of pev", || {
            // It gives its own modem 50 ms at start, which a busy machine can miss.
            if pev.has_ended() {
                pev = start();
            }
            self.shared.car_spoke.load(Ordering::SeqCst).then_some(())
        });
        pev
    }

    /// Waits until the car's modem holds the key of the charger's, and returns that key.
    #[track_caller]
    pub fn wait_for_shared_key(&self) -> [u8; 16] {
        wait_until("both modems to hold one key", || {
            let [charger, car] = &*self.shared.modems();
            charger.key().filter(|&key| Some(key) == car.key())
        })
    }
}

impl Drop for PevRig {
    fn drop(&mut self) {
        self.shared.ended.store(true, Ordering::SeqCst);
    }
}

impl Shared {
    fn modems(&self) -> MutexGuard<'_, [MockModem; 2]> {
        self.modems.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn relay(&self, side: usize) {
        let other = 1 - side;
        while !self.ended.load(Ordering::SeqCst) {
            let Some(frame) = self.wires[side].receive() else { continue };
            let mut modems = self.modems();
            if modems[side].is_addressed(&frame) {
                modems[side].peer_key = modems[other].key();
                modems[side].answer(&frame).iter().for_each(|answer| self.wires[side].send(answer));
                continue;
            }
            self.wires[other].send(&frame);
            match frame.mmtype() {
                0x6064 => self.car_spoke.store(true, Ordering::SeqCst),
                0x6076 => self.wires[other].send(&modems[other].profile(frame.source())),
                _ => {}
            }
        }
    }
}
