//! Who is connected, within fixed bounds.

use std::net::IpAddr;

use tokio::sync::oneshot;

use crate::pki::ZoneId;

/// Connections that have not yet proved anything. Beyond this one gives way, so idle ones lock nobody out.
pub(super) const MAX_VISITORS: usize = 16;
/// Other members of one zone. Beyond this the oldest gives way.
pub(super) const MAX_PEERS: usize = 4;

/// Ends when the connection has lost its place.
pub(super) type Dismissal = oneshot::Receiver<()>;

/// Oldest first. Dropping an entry tells its connection to close.
#[derive(Default)]
pub(super) struct Connections {
    last_id: u64,
    visitors: Vec<Visitor>,
    seats: Vec<Seat>,
}

struct Visitor {
    id: u64,
    from: IpAddr,
    _place: oneshot::Sender<()>,
}

/// A member's connection.
pub(super) struct Seat {
    id: u64,
    pub(super) zone: ZoneId,
    pub(super) is_controller: bool,
    /// A controller renews its own certificate without reconnecting, so this binds other devices only.
    pub(super) peer_expires_at: u64,
    _place: oneshot::Sender<()>,
}

impl Connections {
    /// Makes room at the cost of the address with the most visitors, but never of the visitor `spared`.
    pub(super) fn arrive(&mut self, from: IpAddr, spared: Option<u64>) -> (u64, Dismissal) {
        if self.visitors.len() >= MAX_VISITORS {
            let crowd = |from| self.visitors.iter().filter(|visitor| visitor.from == from).count();
            let candidates = self.visitors.iter().rev().filter(|visitor| Some(visitor.id) != spared);
            let leaving = candidates.max_by_key(|visitor| crowd(visitor.from)).map(|visitor| visitor.id);
            self.visitors.retain(|visitor| Some(visitor.id) != leaving);
        }
        let (_place, dismissal) = oneshot::channel();
        self.last_id += 1;
        self.visitors.push(Visitor { id: self.last_id, from, _place });
        (self.last_id, dismissal)
    }

    /// A controller replaces its zone's earlier connection; another member never does.
    pub(super) fn seat(&mut self, id: u64, zone: ZoneId, is_controller: bool, expires_at: u64) -> Dismissal {
        self.visitors.retain(|visitor| visitor.id != id);
        let alike =
            || self.seats.iter().filter(|seat| seat.zone == zone && seat.is_controller == is_controller);
        if alike().count() >= if is_controller { 1 } else { MAX_PEERS } {
            let oldest = alike().next().map(|seat| seat.id);
            self.close_seats(|seat| Some(seat.id) == oldest);
        }
        let (_place, dismissal) = oneshot::channel();
        let peer_expires_at = if is_controller { u64::MAX } else { expires_at };
        self.seats.push(Seat { id, zone, is_controller, peer_expires_at, _place });
        dismissal
    }

    pub(super) fn leave(&mut self, id: u64) {
        self.visitors.retain(|visitor| visitor.id != id);
        self.close_seats(|seat| seat.id == id);
    }

    pub(super) fn close_seats(&mut self, closes: impl Fn(&Seat) -> bool) {
        self.seats.retain(|seat| !closes(seat));
    }

    pub(super) fn close_visitors(&mut self) {
        self.visitors.clear();
    }

    pub(super) fn visitors(&self) -> usize {
        self.visitors.len()
    }

    pub(super) fn seats(&self) -> impl Iterator<Item = &Seat> {
        self.seats.iter()
    }

    pub(super) fn is_seated(&self, id: u64) -> bool {
        self.seats().any(|seat| seat.id == id)
    }

    pub(super) fn has_controller(&self, zone: ZoneId) -> bool {
        self.seats().any(|seat| seat.zone == zone && seat.is_controller)
    }
}
