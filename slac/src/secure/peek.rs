//! Reading secured messages as an onlooker.

use mme::{Message, Secured, SecuredKind};
use rand_chacha::ChaCha20Rng;
use rand_core::SeedableRng;

use super::signed::Signed;
use super::{Config, envelope};

/// The plain form of a signed message, **not verified**: for showing a recording, never for acting on it.
///
/// A match confirmation is encrypted, so it can be read only with the settings of the `car` that it is for.
/// Decryption here makes no effort to hide its timing, so keep it away from the wire.
pub fn peek(secured: &Secured, car: Option<&Config>) -> Option<Message> {
    let content = Signed::read(&secured.cms)?.content;
    if secured.kind != SecuredKind::SlacMatchCnf {
        return secured.kind.decode_protected(&content).ok();
    }
    let car = car?;
    let mut recipients = car.suites().filter_map(|suite| car.identity(suite)?.recipient.as_ref());
    let content =
        recipients.find_map(|own| envelope::open(&content, own, &mut ChaCha20Rng::from_seed([0; 32])))?;
    secured.kind.decode_protected(&content).ok()
}
