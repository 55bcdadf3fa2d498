//! What all parts of a station share: its identity, its key, its randomness and its outputs.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::time::Duration;

use mme::{AvlnStatus, EncryptedPayloadInd, Frame, Key, MacAddr, Message, Peks, ProtocolStep};
use rand_core::CryptoRng;

use super::{Config, Event, Membership, NetworkKey, Reason};
use crate::Instant;
use crate::outbox::Outbox;
use crate::retry::Retry;

/// The wait for an answer before a request is sent again.
pub(super) const RETRY_INTERVAL: Duration = Duration::from_millis(200);
/// How long one request is repeated.
pub(super) const REQUEST_TIMEOUT: Duration = Duration::from_secs(4);
const REPEATS: u8 = (REQUEST_TIMEOUT.as_millis() / RETRY_INTERVAL.as_millis() - 1) as u8;
/// The selector that we give to a temporary key. Exchanges are told apart by peer and run number.
pub(super) const TEK_SELECTOR: Peks = Peks(3);
/// Frames or events that nobody has fetched. Beyond this the oldest are lost.
pub(super) const MAX_QUEUED: usize = 256;

pub(super) struct Context {
    pub(super) mac: MacAddr,
    pub(super) config: Config,
    pub(super) key: NetworkKey,
    pub(super) membership: Membership,
    pub(super) now: Instant,
    pub(super) rng: Box<dyn CryptoRng + Send>,
    pub(super) outbox: Outbox<Event>,
}

impl Context {
    pub(super) fn random<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        self.rng.fill_bytes(&mut bytes);
        bytes
    }

    pub(super) fn cco_capability(&self) -> u8 {
        self.config.cco_capability.min(3)
    }

    pub(super) fn is_alone(&self) -> bool {
        self.membership == Membership::Alone
    }

    /// Another station has taken our key.
    pub(super) fn note_founded(&mut self) {
        if self.is_alone() {
            self.membership = Membership::Coordinator;
        }
    }

    pub(super) fn nmk(&self) -> Key {
        self.key.nmk().clone().into()
    }

    pub(super) fn plain(&self, to: MacAddr, message: impl Into<Message>) -> Vec<u8> {
        Frame::new(to, self.mac, message).encode()
    }

    pub(super) fn sealed(
        &mut self,
        to: MacAddr,
        (peks, key): (Peks, &Key),
        step: ProtocolStep,
        message: impl Into<Message>,
    ) -> Vec<u8> {
        let status = match self.membership {
            Membership::Alone => AvlnStatus(self.cco_capability()),
            Membership::Member if self.config.proxy_capable => AvlnStatus::PROXY_CAPABLE,
            Membership::Member => AvlnStatus::ASSOCIATED,
            Membership::Coordinator => AvlnStatus::COORDINATOR,
        };
        let inner = Frame::new(to, self.mac, message);
        let payload = EncryptedPayloadInd::seal(&inner, key, peks, status, step, &mut *self.rng);
        self.plain(to, payload)
    }

    pub(super) fn transmit(&mut self, frame: Vec<u8>) {
        self.outbox.transmit(frame);
    }

    pub(super) fn send(&mut self, to: MacAddr, message: impl Into<Message>) {
        self.transmit(self.plain(to, message));
    }

    pub(super) fn report(&mut self, event: Event) {
        self.outbox.report(event);
    }

    pub(super) fn fail(&mut self, peer: Option<MacAddr>, reason: Reason) {
        self.report(Event::Failed { peer, reason });
    }
}

/// An encrypted payload as it arrived.
pub(super) struct Sealed<'a> {
    pub(super) source: MacAddr,
    pub(super) destination: MacAddr,
    pub(super) payload: &'a EncryptedPayloadInd,
}

impl Sealed<'_> {
    /// Opens it with whichever of `keys` it selects.
    pub(super) fn open(&self, keys: &[(Peks, Option<&Key>)]) -> Result<Message, Reason> {
        let key = keys.iter().find_map(|&(peks, key)| key.filter(|_| peks == self.payload.peks));
        let inner = self.payload.open(key.ok_or(Reason::WrongKey)?).map_err(Reason::of)?;
        let is_addressed = inner.destination == self.destination || self.destination == mme::BROADCAST;
        ensure(inner.source == self.source && is_addressed, Reason::Altered)?;
        Ok(inner.message)
    }
}

/// A request that is repeated until it is answered.
pub(super) struct Repeated {
    frame: mme::SecretBytes,
    pub(super) next: Instant,
    retry: Retry,
}

impl Repeated {
    pub(super) fn start(frame: Vec<u8>, cx: &mut Context) -> Self {
        cx.transmit(frame.clone());
        Self { frame: frame.into(), next: cx.now + RETRY_INTERVAL, retry: Retry::times(REPEATS) }
    }

    /// Repeats the request if that is due, and says whether an answer is still expected.
    pub(super) fn tick(&mut self, cx: &mut Context) -> bool {
        if cx.now < self.next {
            return true;
        }
        if !self.retry.again() {
            return false;
        }
        cx.transmit(self.frame.to_vec());
        self.next = cx.now + RETRY_INTERVAL;
        true
    }
}

pub(super) fn ensure(condition: bool, otherwise: Reason) -> Result<(), Reason> {
    if condition { Ok(()) } else { Err(otherwise) }
}
