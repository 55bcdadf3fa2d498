//! Tokens: granting, checking and revoking them.

use std::fmt;
use std::str::FromStr;

use ring::hmac;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::Refusal;
use crate::clock::DAY;
use crate::controller::owner::check_name;
use crate::controller::{AdminStatus, Error, Event, Owner};
use crate::random;

const MAX_TOKENS: usize = 64;

/// The public part of a token: 8 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct AdminId(pub(super) u32);

impl FromStr for AdminId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let bytes =
            hex::FromHex::from_hex(text).map_err(|_| Error::Invalid("an admin's id is 8 hex digits"))?;
        Ok(Self(u32::from_be_bytes(bytes)))
    }
}

impl fmt::Display for AdminId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl TryFrom<String> for AdminId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<AdminId> for String {
    fn from(id: AdminId) -> Self {
        id.to_string()
    }
}

/// Something that a token can allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Permission {
    /// Add devices.
    Commission = 1,
    /// Remove devices.
    Remove = 2,
    /// See the zone, and add and revoke admins. Only a bearer token can use it.
    Manage = 4,
}

impl Permission {
    pub(super) fn to_bits(permissions: &[Self]) -> u8 {
        permissions.iter().fold(0, |bits, permission| bits | *permission as u8)
    }

    pub(super) fn from_bits(bits: u8) -> Vec<Self> {
        [Self::Commission, Self::Remove, Self::Manage]
            .into_iter()
            .filter(|one| bits & *one as u8 != 0)
            .collect()
    }
}

/// How a token is presented. Neither kind is accepted in the other's place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TokenKind {
    /// An app proves it with each request, without sending it.
    App,
    /// A backend or a person sends it over HTTPS.
    Bearer,
}

/// What a token is to allow, and for how long.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// What it allows.
    pub permissions: Vec<Permission>,
    /// How long it lasts: 1 to 3650 days.
    pub days: u16,
}

impl Terms {
    /// These `permissions` for `days`.
    pub fn new(permissions: &[Permission], days: u16) -> Self {
        Self { permissions: Permission::from_bits(Permission::to_bits(permissions)), days }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        if self.permissions.is_empty() || !(1..=3650).contains(&self.days) {
            return Err(Error::Invalid("a token needs a permission, and lasts 1 to 3650 days"));
        }
        Ok(())
    }
}

/// 128 random bits in hex.
#[derive(Clone)]
pub(super) struct Secret(pub(super) Zeroizing<String>);

impl Secret {
    pub(super) fn sign(&self, message: &[u8]) -> Vec<u8> {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.0.as_bytes()), message).as_ref().to_vec()
    }
}

impl Serialize for Secret {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|text| Self(text.into()))
    }
}

/// A token as the owner keeps it. It stays listed after it ends, so that its holder can be told why.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::controller) struct Grant {
    pub(super) id: AdminId,
    name: String,
    kind: TokenKind,
    pub(super) secret: Secret,
    pub(super) permissions: Vec<Permission>,
    granted_at: u64,
    pub(super) expires_at: u64,
    pub(in crate::controller) revoked: bool,
}

impl Grant {
    fn check(&self, needed: Permission, now: u64) -> Result<(), Refusal> {
        match () {
            () if self.revoked => Err(Refusal::Revoked),
            () if now >= self.expires_at => Err(Refusal::Expired),
            () if !self.permissions.contains(&needed) => Err(Refusal::Permission),
            () => Ok(()),
        }
    }
}

impl From<&Grant> for AdminStatus {
    fn from(grant: &Grant) -> Self {
        let Grant { id, kind, granted_at, expires_at, revoked, .. } = *grant;
        let (name, permissions) = (grant.name.clone(), grant.permissions.clone());
        Self { id, name, kind, permissions, granted_at, expires_at, revoked }
    }
}

impl Owner {
    /// Makes a bearer token for a backend or a person, and returns its text. It cannot be shown again.
    pub fn grant_bearer(&self, name: &str, terms: &Terms) -> Result<(AdminStatus, Zeroizing<String>), Error> {
        let grant = self.grant(name, TokenKind::Bearer, terms)?;
        Ok(((&grant).into(), Zeroizing::new(format!("{}-{}", grant.id, *grant.secret.0))))
    }

    /// Checks that `token` is a bearer token that allows `needed` now.
    pub fn check_bearer(&self, token: &str, needed: Permission) -> Result<AdminId, Refusal> {
        let (id, secret) = token.trim().split_once('-').ok_or(Refusal::Unknown)?;
        let id = id.parse().map_err(|_| Refusal::Unknown)?;
        let proves = |known: &Secret| known.0.as_bytes().ct_eq(secret.as_bytes()).into();
        self.check_token(id, TokenKind::Bearer, proves, needed).map(|()| id)
    }

    /// Takes a token back, at once and on open connections too.
    pub fn revoke_admin(&self, id: AdminId) -> Result<(), Error> {
        let mut state = self.state();
        let index = state.zone.admins.iter().position(|grant| grant.id == id);
        let index = index.ok_or(Error::Invalid("no admin has that id"))?;
        self.change_zone(&mut state, |zone| zone.admins[index].revoked = true)?;
        self.emit(Event::AdminRevoked { admin: id });
        Ok(())
    }

    /// Only a holder of the secret learns more than that the token is unknown.
    pub(super) fn check_token(
        &self,
        id: AdminId,
        kind: TokenKind,
        proves: impl Fn(&Secret) -> bool,
        needed: Permission,
    ) -> Result<(), Refusal> {
        let state = self.state();
        let grant = state
            .zone
            .admins
            .iter()
            .find(|grant| grant.id == id && grant.kind == kind && proves(&grant.secret));
        grant.ok_or(Refusal::Unknown)?.check(needed, self.now())
    }

    pub(super) fn grant(&self, name: &str, kind: TokenKind, terms: &Terms) -> Result<Grant, Error> {
        check_name(name)?;
        terms.check()?;
        let (mut state, now) = (self.state(), self.now());
        state.require_open()?;
        let mut admins = state.zone.admins.clone();
        if admins.len() >= MAX_TOKENS {
            let ended = admins.iter().position(|grant| grant.revoked || now >= grant.expires_at);
            admins.remove(ended.ok_or(Error::Full("tokens", MAX_TOKENS))?);
        }
        let mut ids = std::iter::repeat_with(|| AdminId(u32::from_be_bytes(random::bytes())));
        let grant = Grant {
            id: ids.find(|id| admins.iter().all(|grant| grant.id != *id)).expect("the iterator is endless"),
            name: name.into(),
            kind,
            secret: Secret(hex::encode(Zeroizing::new(random::bytes::<16>())).into()),
            permissions: terms.permissions.clone(),
            granted_at: now,
            expires_at: now + u64::from(terms.days) * DAY,
            revoked: false,
        };
        admins.push(grant.clone());
        self.change_zone(&mut state, |zone| zone.admins = admins)?;
        self.emit(Event::AdminAdded { admin: grant.id, name: name.into() });
        Ok(grant)
    }
}
