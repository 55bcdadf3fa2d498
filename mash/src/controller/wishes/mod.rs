//! What an owner wants of its members. It stores each wish and says it again at every connection, since a
//! device may lose one in a power cut or let it lapse in an outage.

mod book;
mod delivery;
mod wish;

use std::time::Duration;

use serde::Serialize;
use tokio::time::Instant;

use self::book::Entry;
pub(super) use self::book::{Book, erase};
pub use self::delivery::{Delivery, Keeping, Receipt};
pub use self::wish::{Subject, Wish};
use super::{Error, Link, Owner};
use crate::pki::DeviceId;
use crate::wire::ids::{energy_control, feature, signals};
use crate::wire::{ConstraintSlot, MAX_SLOTS, Operation, Slot, Value};

/// How soon a wish is said or stored again if that has failed.
pub(super) const RETRY: Duration = Duration::from_secs(30);
const LONGEST_TRANSIT: Duration = Duration::from_secs(1);
/// EnergyControl's `processState`.
const PAUSED: u8 = 4;

/// A wish that stands, in short.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct WishStatus {
    /// The endpoint.
    pub endpoint: u8,
    /// What it is about.
    pub subject: Subject,
    /// Its power, if it has one.
    pub milliwatts: Option<i64>,
    /// When it ends by itself, in Unix seconds.
    pub ends_at: Option<u64>,
    /// Why the device had not taken it when it was last said.
    pub trouble: Option<String>,
}

impl Owner {
    /// Stores `wish` for some endpoints of a member, and tells each of them, whatever the others answer.
    ///
    /// The wish is said again at every connection until another on its [`Subject`] replaces it, also if the
    /// member cannot be reached now. Do not mix this with [`Link::request`] on the same subject.
    pub async fn want(&self, id: DeviceId, endpoints: &[u8], wish: Wish) -> Result<Receipt, Error> {
        if self.is_leaving(id)? {
            return Err(Error::Revoked(id));
        }
        let wish = self.dated(wish)?;
        let subject = wish.subject();
        let (earlier, serial, mut keeping) = {
            let mut state = self.state();
            let book = &mut state.entry(id)?.wishes;
            let earlier: Vec<_> =
                endpoints.iter().map(|one| book.entries.get(&(subject, *one)).cloned()).collect();
            let serial = book.enter(endpoints, &wish, &self.0.options.clock);
            (earlier, serial, book.keep(&self.0.store, id, subject, endpoints))
        };
        let unreached = self.reach_and_tell(id).await.err().map(|error| error.to_string());

        let mut state = self.state();
        let member = state.entry(id)?;
        let mut deliveries = Vec::new();
        let mut refusing = Vec::new();
        for (&endpoint, earlier) in endpoints.iter().zip(earlier) {
            let place = (subject, endpoint);
            let entry = member.wishes.entries.get(&place).filter(|entry| entry.serial == serial);
            let unanswered = || unreached.clone().unwrap_or_else(|| "a later wish has replaced it".into());
            let delivery = entry.and_then(|entry| entry.delivery.clone());
            let delivery = delivery.unwrap_or_else(|| Delivery::Unanswered(unanswered()));
            if matches!(delivery, Delivery::Refused(_)) {
                member.wishes.entries.remove(&place);
                if let Some(mut earlier) = earlier {
                    earlier.delivery = None;
                    member.wishes.entries.insert(place, earlier);
                }
                refusing.push(endpoint);
            }
            deliveries.push((endpoint, delivery));
        }
        if !refusing.is_empty() {
            keeping = member.wishes.keep(&self.0.store, id, subject, &refusing);
        }
        member.turns.news.notify_one();
        self.0.changes.send_replace(());
        Ok(Receipt { deliveries, keeping })
    }

    /// A signal that starts "on arrival" would start anew each time it is said.
    fn dated(&self, mut wish: Wish) -> Result<Wish, Error> {
        let (start_time, slots) = match &mut wish {
            Wish::Constraints(signal) => (&mut signal.start_time, signal.slots.len()),
            Wish::Prices(signal) => (&mut signal.start_time, signal.slots.len()),
            other if other.length_s(0) == Some(0) => {
                return Err(Error::Invalid("a duration is at least 1 s"));
            }
            _ => return Ok(wish),
        };
        if !(1..=MAX_SLOTS).contains(&slots) {
            return Err(Error::Invalid("a signal has 1 to 96 slots"));
        }
        if *start_time == 0 {
            *start_time = self.now();
        }
        if wish.length_s(self.now()) == Some(0) {
            return Err(Error::Invalid("the signal is over already"));
        }
        Ok(wish)
    }

    async fn reach_and_tell(&self, id: DeviceId) -> Result<(), Error> {
        let link = self.link(id).await?;
        self.tell(id, &link, |delivery| delivery.is_none()).await?;
        // A connection to a device that has restarted looks open until it is used.
        if !link.is_open() {
            self.link(id).await?;
        }
        Ok(())
    }

    /// Says again what the device has not taken for good on this connection.
    pub(super) async fn tell_pending(&self, id: DeviceId, link: &Link) -> Result<(), Error> {
        self.tell(id, link, |delivery| !delivery.is_some_and(Delivery::is_final)).await
    }

    async fn tell(
        &self,
        id: DeviceId,
        link: &Link,
        is_due: fn(Option<&Delivery>) -> bool,
    ) -> Result<(), Error> {
        let turns = self.state().entry(id)?.turns.clone();
        let _turn = turns.telling.lock().await;
        let mut due: Vec<_> = (self.state().entry(id)?.wishes.entries.iter())
            .filter(|(_, entry)| is_due(entry.delivery.as_ref()))
            .map(|(place, entry)| (!entry.present_wish(&self.0.options.clock).restricts(), *place))
            .collect();
        // Restrictions go first, so that the device never draws more in between than before or after.
        due.sort_unstable();
        for (_, place) in due {
            let Some(entry) = self.state().entry(id)?.wishes.entries.get(&place).cloned() else { continue };
            let delivery = self.say(link, place.1, &entry).await;
            let mut state = self.state();
            let entries = &mut state.entry(id)?.wishes.entries;
            if let Some(same) = entries.get_mut(&place).filter(|present| present.serial == entry.serial) {
                same.delivery = Some(delivery);
            }
        }
        Ok(())
    }

    async fn say(&self, link: &Link, endpoint: u8, entry: &Entry) -> Delivery {
        let mut delivery = Delivery::Withheld;
        for _ in 0..2 {
            let wish = match self.safe_to_say(link, endpoint, entry).await {
                Ok(Some(wish)) => wish,
                Ok(None) => break,
                Err(error) => return Delivery::of(Err(error)),
            };
            let sent_at = Instant::now();
            delivery = Delivery::of(link.request(endpoint, wish.subject().feature(), wish.operation()).await);
            // Constraints start on arrival, so those that were held up on their way run late.
            let is_late = matches!(wish, Wish::Constraints(_)) && sent_at.elapsed() > LONGEST_TRANSIT;
            if !is_late || delivery != Delivery::Acknowledged {
                break;
            }
        }
        delivery
    }

    /// A wish from the disk can be wrong in two ways: a read-only disk may have missed a later one, and a
    /// clock that was set may end it early. Neither may loosen what the device holds.
    async fn safe_to_say(&self, link: &Link, endpoint: u8, entry: &Entry) -> Result<Option<Wish>, Error> {
        let clock = &self.0.options.clock;
        let may_be_outdated = entry.serial == 0 && !self.0.store.is_writable();
        if !may_be_outdated && !entry.has_doubtful_end(clock) {
            return Ok(Some(entry.present_wish(clock)));
        }
        let is_safe = match entry.wish.subject() {
            Subject::Limit => {
                let held =
                    read(link, endpoint, feature::ENERGY_CONTROL, energy_control::MY_CONSUMPTION_LIMIT)
                        .await?;
                match (held.as_int::<i64>(), entry.present_wish(clock)) {
                    (None, _) => true,
                    (Some(held), Wish::Limit { milliwatts, .. })
                        if milliwatts < held || milliwatts > held && !may_be_outdated =>
                    {
                        return Ok(Some(entry.longest_wish(clock)));
                    }
                    _ => false,
                }
            }
            Subject::Pause => {
                read(link, endpoint, feature::ENERGY_CONTROL, energy_control::PROCESS_STATE).await?.as_int()
                    != Some(PAUSED)
            }
            Subject::Constraints => {
                let held = read(link, endpoint, feature::SIGNALS, signals::CONSTRAINT_SLOTS).await?;
                let held = ConstraintSlot::list_from(&held).unwrap_or_default();
                held.is_empty() || !may_be_outdated && !entry.wish.ends_with(&held)
            }
            _ => true,
        };
        Ok(is_safe.then(|| entry.present_wish(clock)))
    }

    /// Tells an endpoint that is in failsafe that this zone wants no limit, if that is certain. A device that
    /// has lost its stored limits waits to hear from each zone.
    pub(super) async fn confirm_no_limit(
        &self,
        id: DeviceId,
        link: &Link,
        endpoint: u8,
    ) -> Result<(), Error> {
        let turns = self.state().entry(id)?.turns.clone();
        let _turn = turns.telling.lock().await;
        let is_certain = {
            let mut state = self.state();
            let book = &state.entry(id)?.wishes;
            book.is_complete()
                && !book.is_pending()
                && !book.entries.contains_key(&(Subject::Limit, endpoint))
        };
        if is_certain {
            // The device leaves failsafe by itself in the end.
            let _ = link.request(endpoint, feature::ENERGY_CONTROL, Wish::NoLimit.operation()).await;
        }
        Ok(())
    }
}

/// Null if the device does not show the attribute.
async fn read(link: &Link, endpoint: u8, feature: u8, attribute: u16) -> Result<Value, Error> {
    match link.request(endpoint, feature, Operation::Read(vec![attribute])).await {
        Ok(mut values) => Ok(values.remove(attribute).unwrap_or_default()),
        Err(Error::Status { .. }) => Ok(Value::Null),
        Err(error) => Err(error),
    }
}
