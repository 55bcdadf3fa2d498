//! The stations, the clock, and all that a caller can do to them.

mod agenda;
mod hosts;
mod restarts;
#[cfg(feature = "secure")]
mod secure;
mod traffic;

use std::collections::VecDeque;
use std::time::Duration;

use mme::{MacAddr, VlanTag};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{CryptoRng, SeedableRng};
use slac::{Instant, Pilot};

use crate::dice::Dice;
use crate::line::Path;
use crate::{Happening, Impairments, Modem, ModemConfig, ModemFault, Record, Station};
use agenda::{Action, Agenda};
use hosts::Host;
pub(crate) use traffic::HOST_LINK_TIME;

/// Stations on a powerline, and a virtual clock.
///
/// Add stations, join them with [`plug`](Self::plug) and [`couple`](Self::couple), and let time pass with
/// [`step`](Self::step), [`run_until`](Self::run_until) or [`run_for`](Self::run_for). Everything else
/// takes effect at once, and may be done between any two steps.
///
/// # Panics
/// Methods that take a [`Station`] may panic if it is from another simulation.
pub struct Simulation {
    now: Instant,
    dice: Dice,
    nodes: Vec<Node>,
    line: Impairments,
    filter: Option<Filter>,
    agenda: Agenda,
    records: VecDeque<Record>,
}

type Filter = Box<dyn FnMut(Station, Station, &mut Vec<u8>) -> bool>;

struct Node {
    address: MacAddr,
    host: Host,
    wake_at: Option<Instant>,
    modem: Modem,
    paths: Vec<Path>,
    /// The station at the other end of the charging cable.
    partner: Option<Station>,
    pilot: Pilot,
    interface_up: bool,
    /// While the modem has taken the carrier away: when it returns.
    carrier_returns: Option<Instant>,
    is_calling_host: bool,
    is_watching_link: bool,
    host_link: Impairments,
    /// The tag that the host last used. A switch between host and modem would add it on the way back.
    vlan: Option<VlanTag>,
}

impl Node {
    fn carries_frames(&self) -> bool {
        self.interface_up && self.carrier_returns.is_none()
    }
}

impl Simulation {
    /// An empty powerline at time zero.
    pub fn new(seed: u64) -> Self {
        Self {
            now: Instant::ZERO,
            dice: Dice::new(seed),
            nodes: Vec::new(),
            line: Impairments::default(),
            filter: None,
            agenda: Agenda::default(),
            records: VecDeque::new(),
        }
    }

    /// Adds a modem whose host is the caller: it speaks with [`send`](Self::send), and hears through
    /// [`Happening::Received`].
    pub fn add_station(&mut self, modem: ModemConfig) -> Station {
        let station = Station(self.nodes.len());
        let [.., a, b, c] = (station.0 + 1).to_be_bytes();
        let address = MacAddr(0x02, 0x00, 0x00, a, b, c);
        let mut modem = Modem::new(modem, MacAddr(0x02, 0xB0, 0x52, a, b, c));
        modem.meet_host(address);
        self.nodes.push(Node {
            address,
            host: Host::Caller,
            wake_at: None,
            modem,
            paths: Vec::new(),
            partner: None,
            pilot: Pilot::A,
            interface_up: true,
            carrier_returns: None,
            is_calling_host: false,
            is_watching_link: false,
            host_link: Impairments::default(),
            vlan: None,
        });
        station
    }

    /// The address of a station's host.
    pub fn address(&self, station: Station) -> MacAddr {
        self.nodes[station.0].address
    }

    /// A station's modem.
    pub fn modem(&self, station: Station) -> &Modem {
        &self.nodes[station.0].modem
    }

    /// A generator for a state machine of your own. It follows from the seed, so its keys are no secret.
    pub fn rng(&mut self) -> impl CryptoRng + Send + use<> {
        ChaCha8Rng::seed_from_u64(self.dice.roll())
    }

    /// Lets two stations hear each other at this mean attenuation, as through crosstalk. From 75 dB on, a
    /// fifth of the frames is lost and no link forms; from 90 dB on, nothing arrives.
    pub fn couple(&mut self, one: Station, other: Station, attenuation_db: u8) {
        self.decouple(one, other);
        let there = Path::new(other, attenuation_db, self.now, &mut self.dice);
        let mut back = there.clone();
        back.to = one;
        self.nodes[one.0].paths.push(there);
        self.nodes[other.0].paths.push(back);
        self.begin_watching_link(one);
        self.begin_watching_link(other);
    }

    /// Takes away the path between two stations.
    pub fn decouple(&mut self, one: Station, other: Station) {
        self.nodes[one.0].paths.retain(|path| path.to != other);
        self.nodes[other.0].paths.retain(|path| path.to != one);
    }

    /// Whether the two modems are in one network. That takes a path, and the same key in both.
    pub fn is_linked(&self, one: Station, other: Station) -> bool {
        self.path(one, other).is_some_and(|path| self.is_linked_over(one, path))
    }

    /// Impairs all frames on the powerline, for each receiver on its own.
    pub fn impair_line(&mut self, impairments: Impairments) {
        self.line = impairments;
    }

    /// Impairs the frames between a host and its modem, both ways.
    pub fn impair_host_link(&mut self, station: Station, impairments: Impairments) {
        self.nodes[station.0].host_link = impairments;
    }

    /// Shows `filter` each frame on the powerline, with its sender and one receiver. It may change the
    /// frame, and drops it by returning `false`.
    pub fn filter_line(&mut self, filter: impl FnMut(Station, Station, &mut Vec<u8>) -> bool + 'static) {
        self.filter = Some(Box::new(filter));
    }

    /// Makes something go wrong with a modem.
    pub fn break_modem(&mut self, station: Station, fault: ModemFault) {
        self.nodes[station.0].modem.suffer(fault, self.now);
        if matches!(fault, ModemFault::Restart(_) | ModemFault::Bootloader) {
            self.follow_restart(station);
        }
        if fault == ModemFault::Bootloader {
            self.plan_host_action(station, self.now);
        }
    }

    /// Ends a modem's faults. A key that it has forgotten stays forgotten.
    pub fn heal_modem(&mut self, station: Station) {
        self.nodes[station.0].modem.heal(self.now);
    }

    /// Gives a modem a frame as if its host had sent it, after this delay.
    pub fn send(&mut self, station: Station, delay: Duration, frame: Vec<u8>) {
        self.agenda.add(self.now + delay, station, Action::Send(frame.into()));
    }

    /// Gives a host a frame as if its modem had passed it on.
    pub fn deliver(&mut self, station: Station, frame: Vec<u8>) {
        self.reach_host(station, frame.into());
    }

    /// The virtual time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// When [`step`](Self::step) next has work, for callers that follow a real clock.
    pub fn poll_timeout(&self) -> Option<Instant> {
        if !self.records.is_empty() {
            return Some(self.now);
        }
        self.nodes.iter().filter_map(|node| node.wake_at).chain(self.agenda.next_time()).min()
    }

    /// Runs until something happens, and returns it. If nothing does, the clock stops at `limit`.
    pub fn step(&mut self, limit: Instant) -> Option<Record> {
        loop {
            if let Some(record) = self.records.pop_front() {
                return Some(record);
            }
            let Some(next) = self.poll_timeout().filter(|next| *next <= limit) else {
                self.now = self.now.max(limit);
                return None;
            };
            self.now = self.now.max(next);
            match self.agenda.take_due(self.now) {
                Some((station, action)) => self.perform(station, action),
                None => self.wake_hosts(),
            }
        }
    }

    /// Runs until `wanted` accepts a record, and returns that; or for `patience`, and returns nothing.
    pub fn run_until(&mut self, patience: Duration, wanted: impl FnMut(&Record) -> bool) -> Option<Record> {
        let limit = self.now + patience;
        std::iter::from_fn(|| self.step(limit)).find(wanted)
    }

    /// Runs for this long, and returns all that happened.
    pub fn run_for(&mut self, span: Duration) -> Vec<Record> {
        let limit = self.now + span;
        std::iter::from_fn(|| self.step(limit)).collect()
    }

    fn perform(&mut self, station: Station, action: Action) {
        match action {
            Action::Send(frame) => self.leave_host(station, frame),
            Action::ReachModem(frame) => self.reach_modem(station, frame),
            Action::Serve(_, restarts) if restarts != self.modem(station).restarts => {}
            Action::Serve(request, _) => self.serve(station, &request),
            Action::Hear(sender, frame) => self.hear(station, sender, frame),
            Action::ReachHost(frame) => self.reach_host(station, frame),
            Action::CallHost => self.call_host(station),
            Action::RestartAfterKey => self.restart_after_key(station),
            Action::DropCarrier(until) => self.drop_carrier(station, until),
            Action::RestoreCarrier => self.restore_carrier(station),
            Action::WatchLink => self.watch_link(station),
            Action::EndEfStep => self.end_ef_step(station),
        }
    }

    fn record(&mut self, station: Station, what: Happening) {
        self.records.push_back(Record { time: self.now, station, what });
    }

    fn path(&self, from: Station, to: Station) -> Option<&Path> {
        self.nodes[from.0].paths.iter().find(|path| path.to == to)
    }

    fn is_linked_over(&self, station: Station, path: &Path) -> bool {
        path.carries_a_link()
            && self.line.loss < 1.0
            && self.modem(station).is_linked_to(self.modem(path.to), path.since, self.now)
    }
}

impl std::fmt::Debug for Simulation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut summary = f.debug_struct("Simulation");
        summary.field("now", &self.now).field("stations", &self.nodes.len()).finish_non_exhaustive()
    }
}
