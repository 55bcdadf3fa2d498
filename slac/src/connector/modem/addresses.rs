//! Which of the modems that answer is ours, and where its frames go.
//!
//! Some boards have a second modem for the mains, and a key for the alias would take it out of its network.

use alloc::vec::Vec;
use core::time::Duration;

use mme::{LOCAL_MODEM, MacAddr, Message, QcaRole, QcaRoleQuery, QcaRoleStep};

use super::answer::Answer;
use crate::Instant;
use crate::connector::context::Context;

/// Further modems are ignored without an event.
const MAX_OTHERS: usize = 7;
/// Answers this close together are to the same question.
const SAME_QUESTION: Duration = Duration::from_secs(1);
/// When another modem has measured this many sounds and ours none, we have chosen the wrong one.
const PROFILES_TO_SWITCH: u8 = 3;

#[derive(Default)]
pub(super) struct Addresses {
    ours: Option<MacAddr>,
    is_configured: bool,
    /// Modems that have answered alongside ours.
    others: Vec<MacAddr>,
    /// An address that has answered while ours did not: a second modem, or ours under a new address.
    newcomer: Option<(MacAddr, Instant)>,
    alias_asked_at: Option<Instant>,
    ours_heard_at: Option<Instant>,
    unicast: Unicast,
    has_measured: bool,
    others_profiles: u8,
}

/// Whether the modem takes requests at its own address, as every recorded one does.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Unicast {
    #[default]
    Assumed,
    Proven,
    Unanswered,
}

pub(super) struct Sender {
    pub(super) is_ours: bool,
    /// The frame has shown that there is a modem which we did not know of.
    pub(super) reveals_other: bool,
}

impl Addresses {
    pub(super) fn new(cx: &mut Context) -> Self {
        let ours = cx.config.modem.address;
        let addresses = Self { ours, is_configured: ours.is_some(), ..Self::default() };
        addresses.route(cx);
        addresses
    }

    pub(super) fn ours(&self) -> Option<MacAddr> {
        self.ours
    }

    pub(super) fn others(&self) -> &[MacAddr] {
        &self.others
    }

    /// Ours first.
    pub(super) fn all(&self) -> impl Iterator<Item = MacAddr> {
        self.ours.into_iter().chain(self.others.iter().copied())
    }

    /// A bootloader speaks from the alias.
    pub(super) fn may_be(&self, sender: MacAddr) -> bool {
        sender == LOCAL_MODEM || self.ours.is_none_or(|ours| ours == sender || ours == LOCAL_MODEM)
    }

    /// Whether one of the others might be the charger's modem.
    pub(super) fn is_in_doubt(&self) -> bool {
        !self.is_configured && !self.has_measured
    }

    pub(super) fn note_alias_asked(&mut self, now: Instant) {
        self.alias_asked_at = Some(now);
    }

    /// Only an answer to what we have just sent to the alias introduces a modem.
    pub(super) fn note_sender(&mut self, sender: MacAddr, answers_alias: bool, cx: &mut Context) -> Sender {
        let is_recent = |at: Instant| cx.now - at <= SAME_QUESTION;
        let is_ours = self.may_be(sender);
        if is_ours && answers_alias && self.ours.is_none_or(|ours| ours == LOCAL_MODEM) {
            self.ours = Some(sender);
        }
        if self.ours == Some(sender) {
            self.ours_heard_at = Some(cx.now);
        } else if !is_ours
            && answers_alias
            && self.alias_asked_at.is_some_and(is_recent)
            && !self.others.contains(&sender)
        {
            self.newcomer = Some((sender, cx.now));
        }
        let is_beside_ours = self.is_configured || self.ours_heard_at.is_some_and(is_recent);
        let has_room = self.others.len() < MAX_OTHERS;
        let other = self.newcomer.take_if(|&mut (_, at)| is_beside_ours && is_recent(at) && has_room);
        self.others.extend(other.map(|(address, _)| address));
        self.route(cx);
        Sender { is_ours, reveals_other: other.is_some() }
    }

    /// Takes note of a measurement, and says whether its sender should be our modem instead.
    pub(super) fn is_better_after_profile(&mut self, sender: MacAddr) -> bool {
        self.has_measured |= self.ours == Some(sender);
        if !self.is_in_doubt() || !self.others.contains(&sender) {
            return false;
        }
        self.others_profiles = self.others_profiles.saturating_add(1);
        self.others_profiles >= PROFILES_TO_SWITCH
    }

    pub(super) fn switch_to(&mut self, modem: MacAddr, cx: &mut Context) {
        self.others.retain(|&other| other != modem);
        self.others.extend(self.ours.replace(modem));
        self.others_profiles = 0;
        self.route(cx);
    }

    /// Our modem is silent. If a new address answers in its place, takes that and returns true.
    pub(super) fn follow_move(&mut self, cx: &mut Context) -> bool {
        let Some((address, _)) = self.newcomer.take_if(|_| !self.is_configured) else { return false };
        *self = Self { ours: Some(address), others: core::mem::take(&mut self.others), ..Self::default() };
        self.route(cx);
        true
    }

    /// Goes back to the alias, unless another modem would obey it.
    pub(super) fn forget(&mut self, cx: &mut Context) {
        if !self.is_configured && self.others.is_empty() {
            *self = Self::default();
            self.route(cx);
        }
    }

    /// Keys go unanswered. If none was ever confirmed at the modem's own address, the alias is tried.
    pub(super) fn doubt_unicast(&mut self, cx: &mut Context) {
        if self.unicast == Unicast::Assumed && self.ours.is_some() {
            self.unicast = Unicast::Unanswered;
            self.route(cx);
        }
    }

    pub(super) fn note_key_confirmed(&mut self, cx: &Context) {
        if cx.modem_address != LOCAL_MODEM {
            self.unicast = Unicast::Proven;
        }
    }

    /// A frame for the host's own address might never reach a modem that shares it.
    fn route(&self, cx: &mut Context) {
        let must_single_out = self.is_configured || !self.others.is_empty();
        let can_single_out = self.ours != Some(cx.address) && self.unicast != Unicast::Unanswered;
        cx.modem_address = self.ours.filter(|_| must_single_out || can_single_out).unwrap_or(LOCAL_MODEM);
    }
}

/// One of several modems, and what it has told of itself.
pub(super) struct Candidate {
    address: MacAddr,
    query: QcaRoleQuery,
    role: Option<QcaRole>,
    has_stations: bool,
}

/// Asks each modem for its role and its stations. None of these questions changes anything.
pub(super) fn question(modems: impl Iterator<Item = MacAddr>, cx: &mut Context) -> Vec<Candidate> {
    let ask = |address| {
        let query = QcaRoleQuery::default();
        cx.send_local(address, query.request());
        cx.send_local(address, Message::QcaNwInfoReq);
        cx.send_local(address, Message::NwStatsReq);
        Candidate { address, query, role: None, has_stations: false }
    };
    modems.map(ask).collect()
}

pub(super) fn examine(candidates: &mut [Candidate], sender: MacAddr, answer: &Answer<'_>, cx: &mut Context) {
    let Some(candidate) = candidates.iter_mut().find(|candidate| candidate.address == sender) else { return };
    match answer {
        Answer::Parameters(part) => match candidate.query.advance(part) {
            Some(QcaRoleStep::Next(query)) => {
                candidate.query = query;
                cx.send_local(sender, query.request());
            }
            Some(QcaRoleStep::Found(role)) => candidate.role = Some(role),
            _ => {}
        },
        Answer::Stations(stations) => candidate.has_stations |= !stations.is_empty(),
        &Answer::Network { has_stations, .. } => candidate.has_stations |= has_stations,
        _ => {}
    }
}

/// A charger's role decides. Then a modem that is alone goes before one in use, and the earlier before the later.
pub(super) fn best(candidates: &[Candidate]) -> Option<MacAddr> {
    let unlikeliness = |candidate: &&Candidate| {
        let by_role = match candidate.role {
            Some(role) if role.is_chargers() => 0,
            None => 1,
            Some(_) => 2,
        };
        (by_role, candidate.has_stations)
    };
    candidates.iter().min_by_key(unlikeliness).map(|candidate| candidate.address)
}
