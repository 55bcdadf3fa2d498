//! Which client of the control socket answers for each connector's pilot.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::hub::{Hub, Port};

/// Tells the clients of one socket apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ClientId(pub(super) u64);

/// The owner of each connector, by its index. All clones share the table.
#[derive(Clone, Default)]
pub(super) struct PilotOwners(Rc<RefCell<BTreeMap<usize, ClientId>>>);

impl PilotOwners {
    /// The latest claim wins, so that a restarted controller need not wait for its old connection to end.
    pub(super) fn claim(&self, port: &Port, client: ClientId) {
        self.0.borrow_mut().insert(port.index(), client);
    }

    pub(super) fn give_up(&self, port: &Port, client: ClientId) {
        self.0.borrow_mut().retain(|&index, &mut owner| (index, owner) != (port.index(), client));
    }

    /// The client can say no more, so the pilots that it owned are lost.
    pub(super) async fn handle_departure(&self, client: ClientId, hub: &Hub) {
        for port in hub.ports() {
            if self.0.borrow().get(&port.index()) == Some(&client) {
                self.give_up(port, client);
                log::error!("{}: the controller that owned the pilot has gone", port.name());
                port.lose_pilot("owner_left", "The controller that owned the pilot has gone").await;
            }
        }
    }
}
