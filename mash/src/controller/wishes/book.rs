//! One member's wishes, in memory and on the disk: a record for each subject.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use keystore::Store;
use serde::{Deserialize, Serialize};

use super::{Delivery, Keeping, Subject, Wish, WishStatus};
use crate::clock::Clock;
use crate::controller::{Error, records};
use crate::pki::DeviceId;

/// By how much the date of the last boot may seem to differ without the clock having been set.
const BOOT_DATE_TOLERANCE_S: u64 = 2;

#[derive(Clone, Default)]
pub(in crate::controller) struct Book {
    pub(super) entries: BTreeMap<(Subject, u8), Entry>,
    /// The subjects whose record is behind the memory.
    unsaved: BTreeSet<Subject>,
    /// The subjects whose record could not be read, and why.
    unreadable: BTreeMap<Subject, String>,
    /// Counts the wishes made, so that an answer is never taken for a later wish's.
    last_serial: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) wish: Wish,
    end: Option<End>,
    /// 0 for a wish from the disk.
    #[serde(skip)]
    pub(super) serial: u64,
    /// What came of it on the present connection.
    #[serde(skip)]
    pub(super) delivery: Option<Delivery>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct End {
    /// In Unix seconds.
    at: u64,
    /// How far away `at` was when the wish was made.
    length_s: u32,
    /// The date less the time since boot. While that stays the same, `at` can be trusted.
    boot_date: i64,
    /// On the steady clock.
    #[serde(skip)]
    expected: Duration,
    /// On the steady clock, if the date may have been set since and `expected` is only a guess.
    #[serde(skip)]
    latest: Option<Duration>,
}

impl Entry {
    /// What is wanted just now, with what is left of its duration.
    pub(super) fn present_wish(&self, clock: &Clock) -> Wish {
        self.wish_until(self.end.map(|end| end.expected), clock)
    }

    /// Like [`present_wish`](Self::present_wish), for as long as it can possibly have left.
    pub(super) fn longest_wish(&self, clock: &Clock) -> Wish {
        self.wish_until(self.end.map(|end| end.latest.unwrap_or(end.expected)), clock)
    }

    fn wish_until(&self, end: Option<Duration>, clock: &Clock) -> Wish {
        let Some(end) = end else { return self.wish.clone() };
        let left = end.saturating_sub(clock.steady()).as_secs_f64();
        // A limit must not end early, while a slot's edges are best as near as can be.
        let left = if self.wish.subject() == Subject::Constraints { left.round() } else { left.ceil() };
        self.wish.with_time_left(left as u32)
    }

    /// Whether it may still be running, and [`present_wish`](Self::present_wish) can only guess how far it has got.
    pub(super) fn has_doubtful_end(&self, clock: &Clock) -> bool {
        self.end.and_then(|end| end.latest).is_some_and(|latest| latest > clock.steady())
    }

    fn resume_timing(&mut self, clock: &Clock) {
        let Some(end) = &mut self.end else { return };
        let length_s = end.length_s;
        let after = |seconds: u64| clock.steady() + Duration::from_secs(seconds.min(length_s.into()));
        let is_trusted = end.boot_date.abs_diff(boot_date(clock)) <= BOOT_DATE_TOLERANCE_S;
        end.expected =
            after(end.at.saturating_sub(clock.now())).saturating_sub(head_start(&self.wish, clock));
        end.latest = (!is_trusted).then(|| after(u64::MAX));
    }
}

/// Slots go by the calendar, whose present second has partly passed.
fn head_start(wish: &Wish, clock: &Clock) -> Duration {
    let is_dated = wish.subject() == Subject::Constraints;
    Duration::from_nanos(if is_dated { clock.date().subsec_nanos().into() } else { 0 })
}

fn boot_date(clock: &Clock) -> i64 {
    clock.now().cast_signed() - clock.steady().as_secs().cast_signed()
}

impl Book {
    /// `names` are the store's, in order. A record that cannot be read is noted and left alone.
    pub(in crate::controller) fn load(store: &Store, names: &[String], id: DeviceId, clock: &Clock) -> Self {
        let mut book = Self::default();
        for subject in Subject::ALL {
            let name = record_name(id, subject);
            if names.binary_search(&name).is_err() {
                continue;
            }
            match records::load::<BTreeMap<u8, Entry>>(store, &name) {
                Ok(entries) => {
                    for (endpoint, mut entry) in entries.unwrap_or_default() {
                        entry.resume_timing(clock);
                        book.entries.insert((subject, endpoint), entry);
                    }
                }
                Err(error) => {
                    log::warn!("the {} wanted of {id} cannot be repeated: {error}", subject.name());
                    book.unreadable.insert(subject, error.to_string());
                }
            }
        }
        book
    }

    /// Returns the wish's serial number.
    pub(super) fn enter(&mut self, endpoints: &[u8], wish: &Wish, clock: &Clock) -> u64 {
        self.last_serial += 1;
        let end = wish.length_s(clock.now()).map(|seconds| {
            let expected = (clock.steady() + Duration::from_secs(seconds.into()))
                .saturating_sub(head_start(wish, clock));
            let at = clock.now() + u64::from(seconds);
            End { at, length_s: seconds, boot_date: boot_date(clock), expected, latest: None }
        });
        for endpoint in endpoints {
            let entry = Entry { wish: wish.clone(), end, serial: self.last_serial, delivery: None };
            self.entries.insert((wish.subject(), *endpoint), entry);
        }
        self.last_serial
    }

    /// Takes over the wishes of the same device's earlier membership.
    pub(in crate::controller) fn inherit(&mut self, earlier: Self) {
        self.unsaved.extend(earlier.entries.keys().map(|(subject, _)| *subject));
        self.entries = earlier.entries;
        self.last_serial = self.last_serial.max(earlier.last_serial);
        self.forget_deliveries();
    }

    /// Stores a subject whose wishes have changed. If the disk refuses, an outdated record is erased, since
    /// after a restart it would undo the change.
    pub(super) fn keep(
        &mut self,
        store: &Store,
        id: DeviceId,
        subject: Subject,
        endpoints: &[u8],
    ) -> Keeping {
        let Err(error) = self.save(store, id, subject) else { return Keeping::Stored };
        let name = record_name(id, subject);
        let is_outdated = match records::load::<BTreeMap<u8, Entry>>(store, &name) {
            Ok(stored) => stored.is_some_and(|stored| endpoints.iter().any(|one| stored.contains_key(one))),
            Err(_) => true,
        };
        if !is_outdated {
            return Keeping::InMemory(error.to_string());
        }
        if store.erase(&name).is_err() {
            return Keeping::Outdated(error.to_string());
        }
        // The erased record may have left just enough room.
        self.save(store, id, subject).map_or(Keeping::InMemory(error.to_string()), |()| Keeping::Stored)
    }

    fn save(&mut self, store: &Store, id: DeviceId, subject: Subject) -> Result<(), Error> {
        self.unsaved.insert(subject);
        let name = record_name(id, subject);
        let entries: BTreeMap<u8, &Entry> = (self.entries.range((subject, 0)..=(subject, u8::MAX)))
            .map(|((_, endpoint), entry)| (*endpoint, entry))
            .collect();
        if self.unreadable.contains_key(&subject) {
            store.set_aside(&name)?;
            self.unreadable.remove(&subject);
        }
        records::save_over_damage(store, &name, &entries)?;
        self.unsaved.remove(&subject);
        Ok(())
    }

    /// Tries again to store what the disk has refused.
    pub(in crate::controller) fn catch_up(&mut self, store: &Store, id: DeviceId) -> Result<(), Error> {
        self.unsaved.clone().into_iter().try_for_each(|subject| self.save(store, id, subject))
    }

    pub(super) fn is_complete(&self) -> bool {
        self.unreadable.is_empty()
    }

    /// Whether the device has yet to take one of them for good.
    pub(in crate::controller) fn is_pending(&self) -> bool {
        self.entries.values().any(|entry| !entry.delivery.as_ref().is_some_and(Delivery::is_final))
    }

    pub(in crate::controller) fn forget_deliveries(&mut self) {
        self.entries.values_mut().for_each(|entry| entry.delivery = None);
    }

    pub(in crate::controller) fn problem(&self) -> Option<String> {
        let unreadable = self.unreadable.values().next().cloned();
        unreadable.or_else(|| {
            self.unsaved.first().map(|one| format!("the wanted {} is not stored yet", one.name()))
        })
    }

    /// Leaves out the wishes that only take something back.
    pub(in crate::controller) fn status(&self, clock: &Clock) -> Vec<WishStatus> {
        let status = |(&(subject, endpoint), entry): (&(Subject, u8), &Entry)| {
            let wish = entry.present_wish(clock);
            let (milliwatts, ends_at) = match &wish {
                Wish::NoLimit | Wish::Resume | Wish::NoConstraints | Wish::NoPrices => return None,
                Wish::Limit { milliwatts, .. } => (Some(*milliwatts), None),
                Wish::Setpoint(power) | Wish::FailsafeLimit(power) => (Some((*power)?), None),
                Wish::Prices(signal) => (None, Some(signal.end_time())),
                _ => (None, None),
            };
            let ends_at = ends_at.or(entry.end.map(|end| end.at));
            let trouble = entry.delivery.as_ref().filter(|one| !one.is_success()).map(ToString::to_string);
            Some(WishStatus { endpoint, subject, milliwatts, ends_at, trouble })
        };
        self.entries.iter().filter_map(status).collect()
    }
}

pub(in crate::controller) fn erase(store: &Store, id: DeviceId) -> Result<(), Error> {
    Subject::ALL.into_iter().try_for_each(|subject| Ok(store.erase(&record_name(id, subject)).map(drop)?))
}

fn record_name(id: DeviceId, subject: Subject) -> String {
    format!("{}{id}-{}", records::WISH_PREFIX, subject.name())
}
