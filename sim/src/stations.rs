//! Stations on one shared line, for key provisioning.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use mme::MacAddr;
use rand_chacha::ChaCha20Rng;
use slac::Instant;
use slac::provision::{AuthenticationServer, Command, Config, Event, Reason, Station};
use slac::rand_core::SeedableRng;

use crate::Impairments;
use crate::dice::Dice;

const TRANSIT: Duration = Duration::from_millis(2);
/// The bound on each queue. Frames beyond it are lost; of events and outgoing frames, the oldest.
const MAX_QUEUED: usize = 16_384;

/// Provisioning [`Station`]s that all hear each other, on virtual time. Each is known by its address.
///
/// Each receiver suffers the [`Impairments`] by itself. The line also has an outer end, for a real
/// interface or a station under test: [`send_in`](Self::send_in) and [`poll_transmit`](Self::poll_transmit).
///
/// ```
/// use std::time::Duration;
///
/// use slac::provision::{Command, Config};
///
/// let mut line = sim::Stations::new(1, sim::Impairments::loss(0.1));
/// let (one, other) = (line.add(Config::default()), line.add(Config::default()));
/// line.command(one, Command::Join)?;
/// line.command(other, Command::Join)?;
/// line.run_for(Duration::from_secs(10));
/// assert_eq!(line.station(one).key(), line.station(other).key());
/// # Ok::<(), slac::provision::Reason>(())
/// ```
#[derive(Debug)]
pub struct Stations {
    now: Instant,
    dice: Dice,
    impairments: Impairments,
    stations: BTreeMap<MacAddr, Station>,
    /// By arrival and serial number. No receiver means the outer end.
    in_flight: BTreeMap<(Instant, u64), (Option<MacAddr>, Vec<u8>)>,
    serial: u64,
    outgoing: VecDeque<Vec<u8>>,
    events: VecDeque<(MacAddr, Event)>,
}

impl Stations {
    /// An empty line. The seed also decides every key, so these are for tests only.
    pub fn new(seed: u64, impairments: Impairments) -> Self {
        Self {
            now: Instant::ZERO,
            dice: Dice::new(seed),
            impairments,
            stations: BTreeMap::new(),
            in_flight: BTreeMap::new(),
            serial: 0,
            outgoing: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Plugs a station in. Addresses count up from `02:00:00:5a:00:01`.
    pub fn add(&mut self, config: Config) -> MacAddr {
        let [.., high, low] = (self.stations.len() + 1).to_be_bytes();
        let mac = MacAddr(2, 0, 0, 0x5A, high, low);
        self.stations
            .insert(mac, Station::new(config, mac, ChaCha20Rng::from_seed(self.dice.bytes()), self.now));
        self.drain();
        mac
    }

    /// The station with this address.
    ///
    /// # Panics
    /// If there is none.
    pub fn station(&self, mac: MacAddr) -> &Station {
        &self.stations[&mac]
    }

    /// Gives a station a command.
    ///
    /// # Panics
    /// If there is no such station.
    pub fn command(&mut self, mac: MacAddr, command: Command) -> Result<(), Reason> {
        let outcome =
            self.stations.get_mut(&mac).expect("a station of this line").handle_command(command, self.now);
        self.drain();
        outcome
    }

    /// Puts the stations' open questions to a server.
    pub fn consult(&mut self, server: &mut impl AuthenticationServer) {
        for station in self.stations.values_mut() {
            while let Some(question) = station.poll_question() {
                station.handle_answer(question.ask(server).unwrap_or(question.unanswered()), self.now);
            }
        }
        self.drain();
    }

    /// Puts a frame on the line from its outer end.
    pub fn send_in(&mut self, frame: &[u8]) {
        self.spread(None, frame);
    }

    /// The next frame that has reached the outer end.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.outgoing.pop_front()
    }

    /// The next event, and whose it is.
    pub fn poll_event(&mut self) -> Option<(MacAddr, Event)> {
        self.events.pop_front()
    }

    /// When something happens next.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let arrival = self.in_flight.keys().next().map(|&(time, _)| time);
        self.stations.values().filter_map(Station::poll_timeout).chain(arrival).min()
    }

    /// Lets this much time pass.
    pub fn run_for(&mut self, span: Duration) {
        self.run_to(self.now + span);
    }

    /// Lets time pass until `end`. The line starts at [`Instant::ZERO`].
    pub fn run_to(&mut self, end: Instant) {
        while let Some(now) = self.poll_timeout().filter(|&next| next <= end) {
            self.now = now;
            while let Some(arrival) = self.in_flight.first_entry().filter(|first| first.key().0 <= now) {
                let (receiver, frame) = arrival.remove();
                match receiver.and_then(|mac| self.stations.get_mut(&mac)) {
                    Some(station) => station.handle_frame(&frame, now),
                    None => push_bounded(&mut self.outgoing, frame),
                }
            }
            self.stations.values_mut().for_each(|station| station.handle_timeout(now));
            self.drain();
        }
        self.now = self.now.max(end);
    }

    fn drain(&mut self) {
        let mut sent = Vec::new();
        for (&mac, station) in &mut self.stations {
            sent.extend(std::iter::from_fn(|| station.poll_transmit()).map(|frame| (mac, frame)));
            while let Some(event) = station.poll_event() {
                push_bounded(&mut self.events, (mac, event));
            }
        }
        for (sender, frame) in sent {
            self.spread(Some(sender), &frame);
        }
    }

    fn spread(&mut self, sender: Option<MacAddr>, frame: &[u8]) {
        for receiver in self.stations.keys().copied().map(Some).chain([None]).filter(|&end| end != sender) {
            for delay in self.impairments.arrivals(&mut self.dice) {
                if self.in_flight.len() < MAX_QUEUED {
                    self.serial += 1;
                    self.in_flight
                        .insert((self.now + TRANSIT + delay, self.serial), (receiver, frame.to_vec()));
                }
            }
        }
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MAX_QUEUED {
        queue.pop_front();
    }
    queue.push_back(item);
}
