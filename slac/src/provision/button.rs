//! Simple Connect: finding the one other device whose button was pressed.

use alloc::vec::Vec;
use core::time::Duration;

use mme::{MacAddr, Nid, ScJoinCnf, ScJoinReq, SecurityLevel};

use super::context::{Context, ensure};
use super::{Membership, NetworkKey, Reason};
use crate::Instant;

/// The gap between a joining station's calls.
const CALL_INTERVAL: Duration = Duration::from_millis(250);
/// How long a station listens for a third device before it gives a key away.
const SETTLE_TIME: Duration = Duration::from_secs(2);
/// Callers beyond this are not answered until there is room.
const MAX_CALLERS: usize = 32;

/// The time for which a press of the button is in effect.
pub(super) struct Window {
    until: Instant,
    /// The stations heard asking to join.
    callers: Vec<Caller>,
    role: Role,
}

enum Role {
    Joining { next_call: Instant, adder: Option<MacAddr> },
    Adding { chain: bool, has_added: bool },
}

struct Caller {
    mac: MacAddr,
    cco_capability: u8,
    /// When to decide about it, unless that is done.
    due: Option<Instant>,
}

/// What the passing of time asks of the station.
pub(super) enum Decision {
    /// Give this key to this station. With `last`, the window closes.
    Give {
        key: NetworkKey,
        peer: MacAddr,
        last: bool,
    },
    Close(Option<Reason>),
}

impl Window {
    pub(super) fn joining(cx: &Context) -> Result<Self, Reason> {
        Self::open(Role::Joining { next_call: cx.now, adder: None }, cx)
    }

    pub(super) fn adding(chain: bool, cx: &Context) -> Result<Self, Reason> {
        Self::open(Role::Adding { chain, has_added: false }, cx)
    }

    pub(super) fn is_adding(&self) -> bool {
        matches!(self.role, Role::Adding { .. })
    }

    pub(super) fn take_call(&mut self, mac: MacAddr, call: &ScJoinReq, cx: &mut Context) {
        if !self.callers.iter().any(|caller| caller.mac == mac) {
            if self.callers.len() == MAX_CALLERS {
                return;
            }
            let due = Some(cx.now + SETTLE_TIME);
            self.callers.push(Caller { mac, cco_capability: call.cco_capability & 0b11, due });
        }
        if self.is_adding() {
            offer(mac, cx.key.nid(), cx);
        }
    }

    /// Accepts the first station that offers a network, and no second.
    pub(super) fn take_offer(&mut self, peer: MacAddr, nid: Nid) -> Result<(), Reason> {
        let Role::Joining { adder, .. } = &mut self.role else { return Err(Reason::NotJoining) };
        ensure(nid.security_level() == Some(SecurityLevel::SimpleConnect), Reason::SecureLevel)?;
        ensure(*adder.get_or_insert(peer) == peer, Reason::Overlap)
    }

    /// Each device added to a chain starts the window afresh.
    pub(super) fn note_added(&mut self, cx: &Context) {
        if let Role::Adding { chain: true, has_added } = &mut self.role {
            *has_added = true;
            self.until = cx.now + cx.config.window;
        }
    }

    /// Call it until it has nothing more to decide.
    pub(super) fn tick(&mut self, cx: &mut Context) -> Option<Decision> {
        if cx.now >= self.until {
            return Some(Decision::Close(self.why_nothing_happened()));
        }
        if let Role::Joining { next_call, .. } = &mut self.role
            && cx.now >= *next_call
        {
            *next_call = cx.now + CALL_INTERVAL;
            cx.send(mme::BROADCAST, ScJoinReq { cco_capability: cx.cco_capability() });
        }
        while let Some(index) = self.callers.iter().position(|it| it.due.is_some_and(|due| due <= cx.now)) {
            if let Some(decision) = self.decide(index, cx) {
                return Some(decision);
            }
        }
        None
    }

    pub(super) fn deadline(&self) -> Instant {
        let call = match self.role {
            Role::Joining { next_call, .. } => Some(next_call),
            Role::Adding { .. } => None,
        };
        self.callers.iter().filter_map(|caller| caller.due).chain(call).fold(self.until, Instant::min)
    }

    fn open(role: Role, cx: &Context) -> Result<Self, Reason> {
        ensure(cx.key.level() == SecurityLevel::SimpleConnect, Reason::SecureLevel)?;
        Ok(Self { until: cx.now + cx.config.window, callers: Vec::new(), role })
    }

    fn decide(&mut self, index: usize, cx: &mut Context) -> Option<Decision> {
        self.callers[index].due = None;
        let Caller { mac: peer, cco_capability, .. } = self.callers[index];
        match self.role {
            // With a network on offer, other callers are the adder's business.
            Role::Joining { adder: Some(_), .. } => None,
            Role::Adding { chain: true, .. } => {
                self.callers.remove(index);
                Some(Decision::Give { key: cx.key.clone(), peer, last: false })
            }
            _ if self.callers.len() > 1 => Some(Decision::Close(Some(Reason::Overlap))),
            Role::Adding { .. } => Some(Decision::Give { key: cx.key.clone(), peer, last: true }),
            Role::Joining { .. } if (cx.cco_capability(), cx.mac) < (cco_capability, peer) => None,
            Role::Joining { .. } => {
                // Our present key may be that of a network which we were asked to leave.
                let key = NetworkKey::random(SecurityLevel::SimpleConnect, &mut *cx.rng);
                offer(peer, key.nid(), cx);
                Some(Decision::Give { key, peer, last: true })
            }
        }
    }

    fn why_nothing_happened(&self) -> Option<Reason> {
        match self.role {
            Role::Adding { has_added: true, .. } => None,
            Role::Joining { adder: Some(adder), .. } if self.callers.iter().any(|it| it.mac != adder) => {
                Some(Reason::Overlap)
            }
            _ => Some(Reason::NoPartner),
        }
    }
}

/// Tells a caller that we will add it to this network.
pub(super) fn offer(peer: MacAddr, nid: Nid, cx: &mut Context) {
    let is_coordinator = cx.membership == Membership::Coordinator;
    let flags = (cx.cco_capability() << 1)
        | (u8::from(cx.config.proxy_capable) << 3)
        | (u8::from(is_coordinator) << 5);
    cx.send(peer, ScJoinCnf { nid, flags });
}
