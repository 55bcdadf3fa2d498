//! What is yet to happen, in order of time and then of arrival.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use mme::Bytes;
use slac::Instant;

use crate::Station;

pub(super) enum Action {
    /// The host sends a frame that it had put off.
    Send(Bytes),
    /// A frame from the host reaches the modem.
    ReachModem(Bytes),
    /// The modem gets round to a request, unless its number of restarts has changed.
    Serve(Bytes, u64),
    /// A frame from this station's modem comes off the line.
    Hear(Station, Bytes),
    /// A frame from the modem reaches the host.
    ReachHost(Bytes),
    /// The modem sends VS_HOST_ACTION.IND, if it still wants something.
    CallHost,
    RestartAfterKey,
    /// The carrier goes, until this time.
    DropCarrier(Instant),
    RestoreCarrier,
    WatchLink,
    EndEfStep,
}

#[derive(Default)]
pub(super) struct Agenda {
    entries: BinaryHeap<Entry>,
    added: u64,
}

struct Entry {
    order: (Instant, u64),
    station: Station,
    action: Action,
}

impl Agenda {
    pub(super) fn add(&mut self, time: Instant, station: Station, action: Action) {
        self.added += 1;
        self.entries.push(Entry { order: (time, self.added), station, action });
    }

    pub(super) fn next_time(&self) -> Option<Instant> {
        self.entries.peek().map(|entry| entry.order.0)
    }

    pub(super) fn take_due(&mut self, now: Instant) -> Option<(Station, Action)> {
        self.next_time().filter(|time| *time <= now)?;
        self.entries.pop().map(|entry| (entry.station, entry.action))
    }
}

impl Ord for Entry {
    /// Reversed, since the heap yields its greatest entry first.
    fn cmp(&self, other: &Self) -> Ordering {
        other.order.cmp(&self.order)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
    }
}

impl Eq for Entry {}
