//! Taking members out of the zone, whether they can be told or not.

use serde::Serialize;
use tokio::task::JoinSet;

use super::members::MEMBER_BROWSE_TIME;
use super::records::Standing;
use super::{Error, Event, Link, Owner, Revocation};
use crate::pki::DeviceId;
use crate::wire::ids::feature;
use crate::wire::{RemoveZone, Spelling};

/// How far the removal of a member got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Removal {
    /// It is off the list, and holds nothing that the zone would accept.
    Done,
    /// It could not be told. It is revoked, and is told when it next appears while the owner serves.
    Pending,
}

impl Owner {
    /// Tells a member to leave the zone, or revokes it if it cannot be told.
    pub async fn remove(&self, id: DeviceId) -> Result<Removal, Error> {
        self.remove_because(id, "user_requested").await
    }

    pub(super) async fn remove_because(&self, id: DeviceId, reason: &str) -> Result<Removal, Error> {
        // Revoking comes first, so that neither a crash nor the device itself can undo the decision.
        self.revoke(id, reason)?;
        let turns = self.state().entry(id)?.turns.clone();
        let told = async { self.dismiss(id, &self.connect(id, MEMBER_BROWSE_TIME).await?).await }.await;
        turns.news.notify_one();
        let expired = self.state().entry(id).map(|entry| entry.has_expired(self.now()));
        match (told, expired) {
            (Err(error @ Error::Store(_)), _) => Err(error),
            (Ok(()), _) | (_, Err(_)) => Ok(Removal::Done),
            (_, Ok(true)) => self.forget(id).map(|()| Removal::Done),
            (_, Ok(false)) => {
                self.emit(Event::RemovalPending { device: id });
                Ok(Removal::Pending)
            }
        }
    }

    pub(super) fn revoke(&self, id: DeviceId, reason: &str) -> Result<(), Error> {
        self.change_member(id, |member| member.standing = Standing::PendingRemoval)?;
        let mut state = self.state();
        let certificate = &state.entry(id)?.record.certificate;
        let (serial, expires_at) = (certificate.serial(), certificate.not_after());
        self.change_zone(&mut state, |zone| {
            if zone.revoked.iter().all(|revoked| revoked.serial != serial) {
                let (revoked_at, reason) = (self.now(), reason.into());
                zone.revoked.push(Revocation { serial, device: id, revoked_at, expires_at, reason });
            }
        })
    }

    /// Sends RemoveZone, and forgets the member once it has agreed.
    pub(super) async fn dismiss(&self, id: DeviceId, link: &Link) -> Result<(), Error> {
        let zone = self.state().entry(id).map(|entry| entry.record.zone_alias.unwrap_or(entry.record.ca))?;
        let removal = RemoveZone { zone_id: zone.to_string(), spelling: Spelling::Reference };
        link.request(0, feature::DEVICE_INFO, removal.operation()).await?;
        self.forget(id)
    }

    /// Revokes every token, removes every member and erases the zone. Returns the members that could not be
    /// told: the zone then lingers until [`serve`](Self::serve) has told them, or until [`erase`](Self::erase).
    pub async fn dissolve(&self) -> Result<Vec<DeviceId>, Error> {
        let members: Vec<DeviceId> = {
            let mut state = self.state();
            self.change_zone(&mut state, |zone| {
                zone.dissolving = true;
                zone.admins.iter_mut().for_each(|grant| grant.revoked = true);
            })?;
            state.invitation = None;
            state.members.keys().copied().collect()
        };
        let removals = members.into_iter().map(|id| {
            let owner = self.clone();
            async move { owner.remove_because(id, "zone_dissolved").await }
        });
        for outcome in JoinSet::from_iter(removals).join_all().await {
            // A keeper may have been quicker.
            if !matches!(outcome, Err(Error::NoMember(_) | Error::NoZone)) {
                outcome?;
            }
        }
        let pending: Vec<DeviceId> = {
            let state = self.state();
            state.members.keys().copied().chain(state.unreadable.iter().map(|member| member.id)).collect()
        };
        if pending.is_empty() {
            self.erase()?;
        }
        Ok(pending)
    }
}
