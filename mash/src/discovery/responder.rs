//! What an mDNS responder (RFC 6762) says and when. It has no socket and no clock.
//!
//! `mdns-sd` browses for us, but its responder puts IPv4 and IPv6 addresses in separate packets. The Go
//! reference keeps only the first packet, and so would see one family or the other by chance.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use simple_dns::rdata::{PTR, RData, SRV, TXT};
use simple_dns::{CLASS, QTYPE, TYPE};

use super::dns::{self, Name, Packet, Resource};
use super::{Record, Service};
use crate::random;

/// The lifetime of our records in seconds, and the same for a resolver that will not hear our goodbye.
const TTL: u32 = 120;
const ONE_SHOT_TTL: u32 = 10;
const PROBES: u8 = 3;
const ANNOUNCEMENTS: u8 = 2;
const PROBE_GAP: Duration = Duration::from_millis(250);
/// Between two multicasts of a record, however often it is asked for.
const GAP: Duration = Duration::from_secs(1);
/// After this many clashes, each further name is tried more slowly.
const QUICK_CLASHES: u32 = 15;
const SLOW_RETRY: Duration = Duration::from_secs(5);
const LONGEST_LABEL: usize = 63;
const ALL_SERVICES: &str = "_services._dns-sd._udp.local.";

/// A packet to multicast, and the index of its link.
pub(super) type Multicast = (usize, Packet);

pub(super) struct Responder {
    /// Random, so it needs no probing, and a restart is news to a browser.
    host: Name,
    /// Our addresses on each link. A link is one family of one interface, but has the addresses of both.
    links: Vec<Vec<IpAddr>>,
    entries: BTreeMap<u64, Entry>,
}

struct Entry {
    record: Record,
    port: u16,
    name: Name,
    clashes: u32,
    /// Whether the name is ours, so that we answer for it and owe a goodbye.
    is_claimed: bool,
    /// How many of the probes and announcements are done, and when the next is due.
    step: u8,
    step_at: Option<Instant>,
    /// By link.
    sent_at: BTreeMap<usize, Instant>,
    answer_at: BTreeMap<usize, Instant>,
}

impl Responder {
    pub(super) fn new() -> Self {
        let host = dns::name_under(&format!("mash-{}", hex::encode(random::bytes::<6>())), "local.");
        Self { host, links: Vec::new(), entries: BTreeMap::new() }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn set_links(&mut self, links: Vec<Vec<IpAddr>>, now: Instant) {
        self.links = links;
        self.entries.values_mut().for_each(|entry| entry.begin(now));
    }

    pub(super) fn add(&mut self, id: u64, record: Record, port: u16, now: Instant) {
        let name = dns::name_under(&record.instance(), record.service().domain());
        let (sent_at, answer_at) = Default::default();
        let mut entry = Entry {
            record,
            port,
            name,
            clashes: 0,
            is_claimed: false,
            step: 0,
            step_at: None,
            sent_at,
            answer_at,
        };
        while self.entries.values().any(|other| other.name == entry.name) {
            entry.rename();
        }
        entry.begin(now);
        self.entries.insert(id, entry);
    }

    /// Returns the goodbyes. They leave out the addresses, which other records still need.
    pub(super) fn remove(&mut self, id: u64) -> Vec<Multicast> {
        let Some(entry) = self.entries.remove(&id).filter(|entry| entry.is_claimed) else {
            return Vec::new();
        };
        let resources = entry.service(&self.host).map(|resource| Resource { ttl: 0, ..resource });
        (0..self.links.len()).map(|link| (link, Packet::response(resources.to_vec()))).collect()
    }

    pub(super) fn receive(&mut self, link: usize, packet: &Packet, now: Instant) {
        for entry in self.entries.values_mut() {
            if packet.is_response {
                entry.yield_to_owner(packet, &self.host, now);
            } else if !entry.is_claimed {
                entry.yield_to_probe(packet, &self.host, now);
            } else if let Some((_, kind)) = entry.question(packet, &self.host) {
                let gap = if packet.proposals.is_empty() { GAP } else { PROBE_GAP };
                // Every device answers for a service, and they should not do so at one instant.
                let soonest = if *kind == TYPE::PTR.into() { now + milliseconds(20, 120) } else { now };
                let at = entry.sent_at.get(&link).map_or(soonest, |sent| soonest.max(*sent + gap));
                entry.answer_at.entry(link).and_modify(|due| *due = at.min(*due)).or_insert(at);
            }
        }
    }

    /// The unicast replies to a plain resolver, which asks from a port of its own.
    pub(super) fn answer_once(&self, link: usize, query: &Packet) -> Vec<Packet> {
        let reply = |entry: &Entry| {
            let questions = vec![entry.question(query, &self.host)?.clone()];
            let answers = entry.announcement(&self.host, &self.links[link]).answers.into_iter();
            let answers = answers.map(|one| Resource { ttl: ONE_SHOT_TTL, cache_flush: false, ..one });
            Some(Packet { id: query.id, questions, ..Packet::response(answers.collect()) })
        };
        self.entries
            .values()
            .filter(|entry| entry.is_claimed && !query.is_response)
            .filter_map(reply)
            .collect()
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.entries.values().flat_map(|entry| entry.answer_at.values().chain(&entry.step_at)).min().copied()
    }

    /// What is due.
    pub(super) fn poll(&mut self, now: Instant) -> Vec<Multicast> {
        let mut out = Vec::new();
        for entry in self.entries.values_mut() {
            let links = 0..self.links.len();
            if entry.step_at.take_if(|at| *at <= now).is_some() {
                entry.step += 1;
                if entry.step <= PROBES {
                    entry.step_at = Some(now + PROBE_GAP);
                    out.extend(links.map(|link| (link, entry.probe(&self.host))));
                } else {
                    entry.is_claimed = true;
                    entry.step_at = (entry.step < PROBES + ANNOUNCEMENTS).then_some(now + GAP);
                    entry.answer_at = links.map(|link| (link, now)).collect();
                }
            }
            for (link, addresses) in self.links.iter().enumerate() {
                if entry.answer_at.get(&link).is_some_and(|at| *at <= now) {
                    entry.answer_at.remove(&link);
                    entry.sent_at.insert(link, now);
                    out.push((link, entry.announcement(&self.host, addresses)));
                }
            }
        }
        out
    }
}

impl Entry {
    /// Names with an id in them are unique, and probing for a clash would cost a second.
    fn may_clash(&self) -> bool {
        matches!(self.record.service(), Service::Commissionable | Service::Controller)
    }

    fn begin(&mut self, at: Instant) {
        self.answer_at.clear();
        (self.step, self.step_at) =
            if self.may_clash() { (0, Some(at + milliseconds(0, 250))) } else { (PROBES, Some(at)) };
    }

    fn rename(&mut self) {
        self.clashes = self.clashes.saturating_add(1);
        let (mut label, suffix) = (self.record.instance(), format!(" ({})", self.clashes.saturating_add(1)));
        while label.len() + suffix.len() > LONGEST_LABEL {
            label.pop();
        }
        self.name = dns::name_under(&(label + &suffix), self.record.service().domain());
    }

    /// A name that was ours is probed for again, since the other side may give way.
    fn yield_to_owner(&mut self, response: &Packet, host: &Name, now: Instant) {
        let is_rival = |other: &Resource| {
            other.ttl > 0
                && other.name == self.name
                && matches!(&other.rdata, RData::SRV(service) if service.target != *host)
        };
        // Before our first probe, it is no answer to us.
        if self.may_clash() && self.step > 0 && response.answers.iter().any(is_rival) {
            if !std::mem::take(&mut self.is_claimed) {
                self.rename();
            }
            self.begin(if self.clashes < QUICK_CLASHES { now } else { now + SLOW_RETRY });
        }
    }

    /// Of two that probe for one name, the one with the smaller records waits.
    fn yield_to_probe(&mut self, query: &Packet, host: &Name, now: Instant) {
        let rank = |probe: &Packet| {
            let proposals = probe.proposals.iter().filter(|one| one.name == self.name);
            let mut rank: Vec<_> = proposals.map(dns::type_and_data).collect();
            rank.sort();
            rank
        };
        if self.may_clash() && self.step > 0 && rank(&self.probe(host)) < rank(query) {
            self.begin(now + GAP);
        }
    }

    /// A question of `query` that we have news for.
    fn question<'a>(&self, query: &'a Packet, host: &Name) -> Option<&'a (Name, QTYPE)> {
        let (service, all) = (dns::name(self.record.service().domain()), dns::name(ALL_SERVICES));
        let is_known = |target: &Name| {
            let names_it = |one: &Resource| matches!(&one.rdata, RData::PTR(PTR(name)) if name == target);
            query.answers.iter().any(|one| one.ttl >= TTL / 2 && names_it(one))
        };
        query.questions.iter().find(|(name, kind)| match *kind {
            QTYPE::TYPE(TYPE::PTR) | QTYPE::ANY if *name == service => !is_known(&self.name),
            QTYPE::TYPE(TYPE::PTR) | QTYPE::ANY if *name == all => !is_known(&service),
            QTYPE::TYPE(TYPE::A | TYPE::AAAA) | QTYPE::ANY if name == host => true,
            QTYPE::TYPE(TYPE::SRV | TYPE::TXT) | QTYPE::ANY => *name == self.name,
            _ => false,
        })
    }

    /// PTR, SRV and TXT.
    fn service(&self, host: &Name) -> [Resource; 3] {
        // No entry is too long for a DNS string, since a record cuts its texts.
        let entries = self.record.txt().into_iter();
        let entries = entries.filter_map(|(key, value)| format!("{key}={value}").try_into().ok());
        let location = SRV { priority: 0, weight: 0, port: self.port, target: host.clone() };
        [
            resource(dns::name(self.record.service().domain()), RData::PTR(PTR(self.name.clone()))),
            resource(self.name.clone(), RData::SRV(location)),
            resource(self.name.clone(), RData::TXT(entries.fold(TXT::new(), TXT::with_char_string))),
        ]
    }

    fn probe(&self, host: &Name) -> Packet {
        let proposals = self.service(host).into_iter().filter(|one| one.cache_flush);
        let proposals = proposals.map(|one| Resource { cache_flush: false, ..one }).collect();
        Packet { questions: vec![(self.name.clone(), QTYPE::ANY)], proposals, ..Packet::default() }
    }

    /// Everything at once, whatever was asked: it fits one packet, and spares the next questions.
    fn announcement(&self, host: &Name, addresses: &[IpAddr]) -> Packet {
        let addresses = addresses.iter().map(|address| match address {
            IpAddr::V4(address) => resource(host.clone(), RData::A((*address).into())),
            IpAddr::V6(address) => resource(host.clone(), RData::AAAA((*address).into())),
        });
        let listing =
            resource(dns::name(ALL_SERVICES), RData::PTR(PTR(dns::name(self.record.service().domain()))));
        Packet::response(self.service(host).into_iter().chain(addresses).chain([listing]).collect())
    }
}

/// Every record but a pointer is ours alone, so caches may drop what else they know under its name.
fn resource(name: Name, data: RData<'static>) -> Resource {
    let is_unique = data.type_code() != TYPE::PTR;
    Resource::new(name, CLASS::IN, TTL, data).with_cache_flush(is_unique)
}

fn milliseconds(from: u32, to: u32) -> Duration {
    Duration::from_millis((from + random::below(to - from)).into())
}

#[cfg(test)]
mod tests;
