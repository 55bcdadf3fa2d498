//! Accepts a server name that is sixteen digits.
//!
//! A controller sends the device's id as the server name, and one id in 1,845 has no letter. rustls refuses
//! such a name and has no setting for it. So rustls is shown the ClientHello with the first digit replaced by a
//! letter, and its transcript hash is given the digit back, so that both ends hash the bytes that were sent.

use std::sync::{Arc, LazyLock};

use rustls::crypto::hash::{Context, Hash, HashAlgorithm, Output};
use rustls::crypto::ring::cipher_suite::TLS13_AES_128_GCM_SHA256;
use rustls::crypto::{CipherSuiteCommon, CryptoProvider};
use rustls::{SupportedCipherSuite, Tls13CipherSuite};

use super::PROVIDER;

/// The `server_name` extension up to a host name of 16 bytes.
const EXTENSION: [u8; 9] = [0, 0, 0, 21, 0, 19, 0, 0, 16];
const NAME_BYTES: usize = 16;
/// Takes the digits to the letters from `g` to `p`, which no id has.
const DISGUISE: u8 = b'g' - b'0';

/// Makes a numeric name in a ClientHello acceptable, and returns that name.
pub(super) fn disguise(hello: &mut [u8]) -> Option<String> {
    let start = find(hello, |first| first.is_ascii_digit())?;
    let name = String::from_utf8_lossy(&hello[start..start + NAME_BYTES]).into_owned();
    hello[start] += DISGUISE;
    Some(name)
}

/// For a handshake whose name was disguised. It has only the suite that every TLS 1.3 client must have.
pub(super) fn provider() -> Arc<CryptoProvider> {
    static SUITE: LazyLock<Tls13CipherSuite> = LazyLock::new(|| {
        let Tls13CipherSuite { common, hkdf_provider, aead_alg, quic } = usual_suite();
        let common = CipherSuiteCommon { hash_provider: &Restoring, ..*common };
        Tls13CipherSuite { common, hkdf_provider: *hkdf_provider, aead_alg: *aead_alg, quic: *quic }
    });
    let cipher_suites = vec![SupportedCipherSuite::Tls13(&SUITE)];
    Arc::new(CryptoProvider { cipher_suites, ..CryptoProvider::clone(&PROVIDER) })
}

fn usual_suite() -> &'static Tls13CipherSuite {
    TLS13_AES_128_GCM_SHA256.tls13().expect("it is a suite of TLS 1.3")
}

/// Where a name begins that has only digits after its first character.
fn find(hello: &[u8], is_first: fn(u8) -> bool) -> Option<usize> {
    let is_name = |name: &[u8]| is_first(name[0]) && name[1..].iter().all(u8::is_ascii_digit);
    let mut windows = hello.windows(EXTENSION.len() + NAME_BYTES);
    Some(windows.position(|window| window.strip_prefix(&EXTENSION).is_some_and(is_name))? + EXTENSION.len())
}

/// SHA-256 of a transcript, with a disguised name as it was sent.
struct Restoring;

struct Transcript {
    hash: Box<dyn Context>,
    /// rustls hashes the ClientHello first, and in one piece.
    has_hello: bool,
}

impl Hash for Restoring {
    fn start(&self) -> Box<dyn Context> {
        Box::new(Transcript { hash: usual_suite().common.hash_provider.start(), has_hello: false })
    }

    fn hash(&self, data: &[u8]) -> Output {
        usual_suite().common.hash_provider.hash(data)
    }

    fn output_len(&self) -> usize {
        usual_suite().common.hash_provider.output_len()
    }

    fn algorithm(&self) -> HashAlgorithm {
        HashAlgorithm::SHA256
    }
}

impl Context for Transcript {
    fn fork_finish(&self) -> Output {
        self.hash.fork_finish()
    }

    fn fork(&self) -> Box<dyn Context> {
        Box::new(Self { hash: self.hash.fork(), has_hello: self.has_hello })
    }

    fn finish(self: Box<Self>) -> Output {
        self.hash.finish()
    }

    fn update(&mut self, data: &[u8]) {
        let mut sent = data.to_vec();
        if let Some(start) = find(data, |first| (b'g'..=b'p').contains(&first)).filter(|_| !self.has_hello) {
            sent[start] -= DISGUISE;
        }
        self.has_hello |= !data.is_empty();
        self.hash.update(&sent);
    }
}
