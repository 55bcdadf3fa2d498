//! Finds the DER objects in a file, be it DER itself or PEM as editors and tools leave it.

use alloc::{string::String, vec, vec::Vec};

use base64ct::{Base64, Encoding};
use der::{AnyRef, Decode};
use zeroize::Zeroizing;

use super::Error;

/// The contents of each PEM block whose label ends in `label`, or the file itself if it is DER.
pub(super) fn objects(file: &[u8], label: &str) -> Result<Vec<Zeroizing<Vec<u8>>>, Error> {
    if AnyRef::from_der(file).is_ok() {
        return Ok(vec![Zeroizing::new(file.to_vec())]);
    }
    // PEM is ASCII. Keeping nothing else undoes byte-order marks, UTF-16, odd line ends and indentation.
    let mut text = Zeroizing::new(String::with_capacity(file.len()));
    text.extend(file.iter().filter(|byte| byte.is_ascii_graphic()).map(|&byte| char::from(byte)));

    let wanted = label.replace(' ', "");
    let mut found = Vec::new();
    for block in text.split("-----BEGIN").skip(1) {
        let (label, rest) = block.split_once("-----").ok_or(Error::DamagedPem)?;
        if !label.ends_with(&wanted) {
            continue;
        }
        if label.starts_with("ENCRYPTED") || rest.starts_with("Proc-Type:") {
            return Err(Error::EncryptedKey);
        }
        let (base64, _) = rest.split_once("-----END").ok_or(Error::DamagedPem)?;
        found.push(Zeroizing::new(Base64::decode_vec(base64).map_err(|_| Error::DamagedPem)?));
    }
    Ok(found)
}

pub(super) fn encode(label: &str, der: &[u8]) -> String {
    der::pem::encode_string(label, der::pem::LineEnding::LF, der).expect("our labels are valid")
}
