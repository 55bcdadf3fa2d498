//! What one side needs for Secure SLAC: a policy, roots, its own credentials and a clock.

use alloc::{sync::Arc, vec, vec::Vec};
use core::fmt;

use super::public_key::PublicKey;
use super::trust::{self, Date, Id, Peer, Root};
use super::{Certificate, Error, KeyHolder, KeyKind, Role, Suite, signed};
use crate::Reason;

/// What sixteen fragments can carry, less some room for the fields before it.
const MAX_PACKAGE: usize = 7000;

/// When to use Secure SLAC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// Never. The station behaves like one without certificates.
    Off,
    /// With every peer that can. An active attacker can force a plain run, which then is reported as plain.
    #[default]
    Preferred,
    /// Always. Peers that cannot are turned away.
    Required,
}

/// How to judge a peer's dates while the clock is not set.
///
/// The clock counts as not set while it shows a time before the station's newest own certificate began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnsetClock {
    /// Refuse only what had expired by the time that certificate began.
    #[default]
    Estimate,
    /// Refuse every certificate, with [`Reason::ClockNotSet`].
    Refuse,
}

/// A certificate with its private key, and the authorities between it and the root.
#[derive(Clone)]
pub struct Credential {
    /// The station's own certificate comes first.
    chain: Vec<Certificate>,
    kind: KeyKind,
    key: Arc<dyn KeyHolder>,
}

impl Credential {
    /// Picks a key's certificate, and the authorities above it, from `certificates` in any order.
    ///
    /// If the key has several, the one that lasts longest is taken.
    pub fn new(certificates: &[Certificate], key: Arc<dyn KeyHolder>) -> Result<Self, Error> {
        let public = PublicKey::of(&*key)?;
        let own = certificates.iter().filter(|it| it.public_key().is_ok_and(|key| key == public));
        let mut top = own.max_by_key(|it| *it.validity().end()).ok_or(Error::KeyMismatch)?;
        let mut chain = vec![top.clone()];
        // A root proves nothing to the peer, and would cost fragments.
        let authorities = certificates.iter().filter(|it| it.claims_authority() && !it.names_issuer(it));
        while let Some(issuer) = authorities.clone().find(|it| top.names_issuer(it) && !chain.contains(it)) {
            top = issuer;
            chain.push(top.clone());
        }
        Ok(Self { chain, kind: public.kind(), key })
    }

    /// The station's own certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }

    pub(super) fn kind(&self) -> KeyKind {
        self.kind
    }

    pub(super) fn key(&self) -> &dyn KeyHolder {
        &*self.key
    }
}

impl fmt::Debug for Credential {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credential").field("chain", &self.chain).finish_non_exhaustive()
    }
}

/// The credentials with which a station runs one suite.
pub(super) struct Identity {
    pub(super) suite: Suite,
    pub(super) signer: Credential,
    /// Only cars decrypt.
    pub(super) recipient: Option<Credential>,
    pub(super) package: Vec<u8>,
    pub(super) fingerprint: Id,
}

impl Identity {
    /// `None` if the credentials are not enough for the suite.
    fn select(role: Role, suite: Suite, credentials: &[Credential]) -> Result<Option<Self>, Error> {
        let signs = |it: &&Credential| it.certificate().signs_with(suite.signing_key());
        let Some(signer) = credentials.iter().find(signs) else { return Ok(None) };
        let decrypts = |it: &&Credential| {
            it.certificate().decrypts_with(suite.decrypting_key())
                && it.certificate().same_holder(signer.certificate())
        };
        let recipient = match role {
            Role::Charger => None,
            Role::Car => match core::iter::once(signer).chain(credentials).find(decrypts) {
                None => return Ok(None),
                found => found,
            },
        };
        let mut certificates = Vec::new();
        for certificate in signer.chain.iter().chain(recipient.iter().flat_map(|it| &it.chain)) {
            if !certificates.contains(certificate) {
                certificates.push(certificate.clone());
            }
        }
        let package = signed::pack_certificates(&certificates)
            .ok()
            .filter(|package| package.len() <= MAX_PACKAGE && certificates.len() <= signed::MAX_CERTIFICATES)
            .ok_or(Error::ChainTooLong)?;
        Ok(Some(Self {
            suite,
            fingerprint: trust::fingerprint(signer.certificate(), recipient.map(Credential::certificate)),
            signer: signer.clone(),
            recipient: recipient.cloned(),
            package,
        }))
    }
}

/// The Secure SLAC settings of a charger or a car. Clones share their keys, so one serves many connectors.
#[derive(Clone)]
pub struct Config {
    role: Role,
    policy: Policy,
    unset_clock: UnsetClock,
    roots: Arc<[Root]>,
    /// Best suite first.
    identities: Vec<Arc<Identity>>,
    clock: Arc<dyn Fn() -> u64 + Send + Sync>,
    /// When the newest own certificate began: a moment known to have passed.
    issued: u64,
}

impl Config {
    /// Settings with [`Policy::Preferred`] and every suite that `credentials` are enough for.
    ///
    /// `roots` are the authorities trusted to vouch for the other side. `clock` gives the seconds since 1970,
    /// and is used for certificate dates alone.
    pub fn new(
        role: Role,
        roots: &[Certificate],
        credentials: &[Credential],
        clock: impl Fn() -> u64 + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        if !credentials.iter().all(|credential| credential.certificate().has_role(role)) {
            return Err(Error::WrongRole(role));
        }
        if roots.is_empty() {
            return Err(Error::NoRoot);
        }
        if !roots.iter().all(|root| root.may_issue(0)) {
            return Err(Error::RootNotAuthority);
        }
        let root = |it: &Certificate| Ok(Root { key: it.public_key()?, certificate: it.clone() });
        let roots = roots.iter().map(root).collect::<Result<_, Error>>()?;
        let identities =
            Suite::ALL.iter().filter_map(|&suite| Identity::select(role, suite, credentials).transpose());
        let identities = identities.map(|it| it.map(Arc::new)).collect::<Result<Vec<_>, _>>()?;
        let issued = credentials.iter().map(|it| *it.certificate().validity().start()).max();
        let issued = issued.filter(|_| !identities.is_empty()).ok_or(Error::NoSuite)?;
        let (policy, unset_clock) = Default::default();
        Ok(Self { role, policy, unset_clock, roots, identities, clock: Arc::new(clock), issued })
    }

    /// Sets when Secure SLAC is used.
    #[must_use]
    pub fn with_policy(self, policy: Policy) -> Self {
        Self { policy, ..self }
    }

    /// Sets how dates are judged while the clock is not set.
    #[must_use]
    pub fn with_unset_clock(self, unset_clock: UnsetClock) -> Self {
        Self { unset_clock, ..self }
    }

    /// Keeps only these suites, best first.
    pub fn with_suites(self, suites: &[Suite]) -> Result<Self, Error> {
        let mut identities: Vec<Arc<Identity>> = Vec::new();
        for &suite in suites {
            if !identities.iter().any(|identity| identity.suite == suite) {
                identities.push(self.identity(suite).ok_or(Error::SuiteUnavailable(suite))?.clone());
            }
        }
        if identities.is_empty() { Err(Error::NoSuite) } else { Ok(Self { identities, ..self }) }
    }

    /// When Secure SLAC is used.
    pub fn policy(&self) -> Policy {
        self.policy
    }

    /// The suites in use, best first.
    pub fn suites(&self) -> impl Iterator<Item = Suite> + '_ {
        self.identities.iter().map(|identity| identity.suite)
    }

    /// Takes the other end of the cable with the same certificates, as an attacker would.
    pub(super) fn posing_as(self, role: Role) -> Self {
        Self { role, ..self }
    }

    pub(super) fn role(&self) -> Role {
        self.role
    }

    pub(super) fn identity(&self, suite: Suite) -> Option<&Arc<Identity>> {
        self.identities.iter().find(|identity| identity.suite == suite)
    }

    /// Checks the other side's certificate package.
    pub(super) fn judge(&self, package: &[u8], suite: Suite) -> Result<Peer, Reason> {
        let date = match ((self.clock)(), self.unset_clock) {
            (now, _) if now >= self.issued => Date::Is(now),
            (_, UnsetClock::Estimate) => Date::IsAfter(self.issued),
            (_, UnsetClock::Refuse) => return Err(Reason::ClockNotSet),
        };
        trust::judge(package, self.role.other(), suite, &self.roots, date)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("role", &self.role)
            .field("policy", &self.policy)
            .field("unset_clock", &self.unset_clock)
            .field("suites", &self.suites().collect::<Vec<_>>())
            .finish_non_exhaustive()
    }
}
