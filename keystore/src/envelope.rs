//! The record format that the crate's documentation lays out.

use std::path::Path;

use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};
use zeroize::Zeroizing;

use crate::{Error, StorageKey};

const MAGIC: &[u8; 4] = b"EVKS";
const VERSION: u8 = 1;
const HEADER_LEN: usize = 13;
const TAG_LEN: usize = 16;
const CHECKSUM_LEN: usize = 4;
pub(crate) const OVERHEAD: usize = HEADER_LEN + NONCE_LEN + TAG_LEN + CHECKSUM_LEN;

pub(crate) fn seal(key: &StorageKey, name: &str, content: &[u8]) -> Result<Vec<u8>, Error> {
    let mut nonce = [0; NONCE_LEN];
    SystemRandom::new().fill(&mut nonce).map_err(|_| Error::Random)?;
    let mut sealed = [MAGIC.as_slice(), &[VERSION], &key.id, &nonce, content].concat();
    let bound = bound_to(&sealed[..HEADER_LEN], name);
    let tag = cipher(key)
        .seal_in_place_separate_tag(
            Nonce::assume_unique_for_key(nonce),
            bound,
            &mut sealed[HEADER_LEN + NONCE_LEN..],
        )
        .expect("a record is far below the cipher's limit");
    sealed.extend(tag.as_ref());
    sealed.extend(&digest(&SHA256, &sealed).as_ref()[..CHECKSUM_LEN]);
    Ok(sealed)
}

pub(crate) fn open(
    key: &StorageKey,
    name: &str,
    sealed: &[u8],
    path: &Path,
) -> Result<Zeroizing<Vec<u8>>, Error> {
    let damaged = || Error::Damaged(path.to_owned());
    match sealed.strip_prefix(MAGIC).and_then(<[u8]>::first) {
        Some(&VERSION) if sealed.len() >= OVERHEAD => {}
        Some(&version) if version > VERSION => return Err(Error::Newer { path: path.to_owned(), version }),
        _ => return Err(damaged()),
    }
    let (checked, checksum) = sealed.split_at(sealed.len() - CHECKSUM_LEN);
    if !digest(&SHA256, checked).as_ref().starts_with(checksum) {
        return Err(damaged());
    }
    let (header, rest) = checked.split_at(HEADER_LEN);
    if !header.ends_with(&key.id) {
        return Err(Error::WrongKey(path.to_owned()));
    }
    let (nonce, ciphertext) = rest.split_first_chunk().ok_or_else(damaged)?;
    let mut content = Zeroizing::new(ciphertext.to_vec());
    let length = cipher(key)
        .open_in_place(Nonce::assume_unique_for_key(*nonce), bound_to(header, name), &mut content)
        .map_err(|_| damaged())?
        .len();
    content.truncate(length);
    Ok(content)
}

fn bound_to(header: &[u8], name: &str) -> Aad<Vec<u8>> {
    Aad::from([header, name.as_bytes()].concat())
}

fn cipher(key: &StorageKey) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, key.secret.as_ref()).expect("the key has 32 bytes"))
}
