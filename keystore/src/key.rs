use std::fmt;
use std::fs::File;
use std::path::{Path, PathBuf};

use ring::hkdf;
use ring::rand::{SecureRandom, SystemRandom};
use rustix::fs::{FlockOperation, flock};
use zeroize::Zeroizing;

use crate::{Error, disk};

/// The systemd credential that [`StorageKey::find`] looks for, as in `LoadCredentialEncrypted=storage-key`.
pub const CREDENTIAL_NAME: &str = "storage-key";

const GENERATED_FILE: &str = "storage.key";
const MIN_FILE_BYTES: usize = 32;
const MAX_FILE_BYTES: usize = 4096;

/// The secret that seals records. It does not print and is wiped on drop.
#[derive(Clone)]
pub struct StorageKey {
    pub(crate) secret: Zeroizing<[u8; 32]>,
    pub(crate) id: [u8; 8],
}

/// Where [`StorageKey::find`] got the key.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyOrigin {
    /// The file that the caller named.
    File,
    /// The systemd credential [`CREDENTIAL_NAME`].
    Credential,
    /// `storage.key` in the state directory, generated now or earlier. Whoever can copy the records can copy
    /// this key too, so warn the user.
    StateDirectory,
}

impl StorageKey {
    /// Takes the key from `file` if given, else from the systemd credential if there is one, else from
    /// `storage.key` in `state_dir`. Both of the latter are created, owner-only, when missing.
    pub fn find(file: Option<&Path>, state_dir: &Path) -> Result<(Self, KeyOrigin), Error> {
        let credentials = std::env::var_os("CREDENTIALS_DIRECTORY").map(PathBuf::from);
        Self::find_among(file, credentials.as_deref(), state_dir)
    }

    /// Reads 32 to 4096 bytes of secret. In a text file, white space and a byte-order mark around it do not
    /// count, so that an editor cannot change the key by saving it.
    pub fn from_file(path: &Path) -> Result<Self, Error> {
        let content = disk::read_at_most(path, MAX_FILE_BYTES + 1).map_err(Error::io("read", path))?;
        let secret = match str::from_utf8(&content) {
            Ok(text) => text.trim_start_matches('\u{feff}').trim_ascii().as_bytes(),
            Err(_) => &content,
        };
        if secret.len() < MIN_FILE_BYTES || content.len() > MAX_FILE_BYTES {
            return Err(Error::BadKey(path.to_owned()));
        }
        Ok(Self::from_secret(secret))
    }

    /// Derives the key from a secret that came from elsewhere, such as a secure element. It should hold 256
    /// bits of entropy: nothing here slows down guessing.
    pub fn from_secret(secret: &[u8]) -> Self {
        let extracted = hkdf::Salt::new(hkdf::HKDF_SHA256, b"keystore 1").extract(secret);
        let expand = |label: &[u8]| {
            let mut output = Zeroizing::new([0; 32]);
            extracted
                .expand(&[label], hkdf::HKDF_SHA256)
                .and_then(|material| material.fill(output.as_mut()))
                .expect("HKDF yields one hash length");
            output
        };
        let mut id = [0; 8];
        id.copy_from_slice(&expand(b"identifier")[..8]);
        Self { secret: expand(b"seal"), id }
    }

    fn find_among(
        file: Option<&Path>,
        credentials: Option<&Path>,
        state_dir: &Path,
    ) -> Result<(Self, KeyOrigin), Error> {
        if let Some(file) = file {
            return Ok((Self::from_file(file)?, KeyOrigin::File));
        }
        if let Some(credential) = credentials.map(|dir| dir.join(CREDENTIAL_NAME))
            && disk::exists(&credential)?
        {
            return Ok((Self::from_file(&credential)?, KeyOrigin::Credential));
        }
        let path = state_dir.join(GENERATED_FILE);
        if !disk::exists(&path)? {
            generate(state_dir, &path)?;
        }
        Ok((Self::from_file(&path)?, KeyOrigin::StateDirectory))
    }
}

impl fmt::Debug for StorageKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("StorageKey(..)")
    }
}

fn generate(dir: &Path, path: &Path) -> Result<(), Error> {
    disk::create_dir(dir)?;
    // Two first starts at once must not each seal records under a key of their own.
    let guard = File::open(dir).map_err(Error::io("open", dir))?;
    flock(&guard, FlockOperation::LockExclusive).map_err(|errno| Error::io("lock", dir)(errno.into()))?;
    if disk::exists(path)? {
        return Ok(());
    }
    let mut text = Zeroizing::new([0; 64]);
    SystemRandom::new().fill(text.as_mut()).map_err(|_| Error::Random)?;
    for byte in text.iter_mut() {
        *byte = b"0123456789abcdef"[usize::from(*byte & 0xf)];
    }
    disk::replace(dir, path, text.as_ref())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_named_file_beats_the_credential_which_beats_generating() {
        let dir = tempfile::tempdir().unwrap();
        let (dir, file) = (dir.path(), dir.path().join("named"));
        let find = |file| StorageKey::find_among(file, Some(dir), dir).map(|(key, origin)| (key.id, origin));
        assert_eq!(find(None).unwrap().1, KeyOrigin::StateDirectory);

        std::fs::write(dir.join(CREDENTIAL_NAME), [b'c'; 32]).unwrap();
        assert_eq!(find(None).unwrap(), (StorageKey::from_secret(&[b'c'; 32]).id, KeyOrigin::Credential));

        assert!(
            matches!(find(Some(&file)), Err(Error::Io { .. })),
            "a missing file is no reason to fall back"
        );
        std::fs::write(&file, [b'f'; 32]).unwrap();
        assert_eq!(find(Some(&file)).unwrap(), (StorageKey::from_secret(&[b'f'; 32]).id, KeyOrigin::File));
    }
}
