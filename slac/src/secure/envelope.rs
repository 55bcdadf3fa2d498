//! CMS `EnvelopedData` for one recipient: ECDH with AES-256 (RFC 5753), or RSA-OAEP with AES-128 (RFC 3560).

use alloc::{vec, vec::Vec};

use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{
    BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt, KeyInit, KeyIvInit,
};
use aes::{Aes128, Aes256};
use aes_kw::KwAes256;
use cms::content_info::{CmsVersion, ContentInfo};
use cms::enveloped_data::{
    EncryptedContentInfo, EnvelopedData, KeyAgreeRecipientIdentifier, KeyAgreeRecipientInfo,
    KeyTransRecipientInfo, OriginatorIdentifierOrKey, OriginatorPublicKey, RecipientEncryptedKey,
    RecipientIdentifier, RecipientInfo,
};
use der::asn1::{BitString, ObjectIdentifier, OctetString};
use der::{Any, Encode, Sequence, Tag};
use p256::ecdh::EphemeralSecret;
use p256::elliptic_curve::{Generate, sec1::ToSec1Point};
use rand_chacha::ChaCha20Rng;
use rand_core::Rng;
use sha2::{Digest, Sha256};
use x509_cert::spki::AlgorithmIdentifierOwned;
use zeroize::Zeroizing;

use super::public_key::PublicKey;
use super::{Certificate, Credential, KeyKind, oid, signed};

const BLOCK: usize = 16;
/// AES key wrap adds one 64-bit word.
const WRAPPED_KEY: usize = 32 + 8;

type Secret = Zeroizing<Vec<u8>>;

/// `ECC-CMS-SharedInfo`, RFC 5753 section 7.2.
#[derive(Sequence)]
struct SharedInfo {
    key_info: AlgorithmIdentifierOwned,
    #[asn1(context_specific = "0", optional = "true")]
    entity_u_info: Option<OctetString>,
    #[asn1(context_specific = "2")]
    supp_pub_info: OctetString,
}

/// `RSAES-OAEP-params`, RFC 4055 section 4.1, without a label.
#[derive(Sequence)]
struct OaepParameters {
    #[asn1(context_specific = "0")]
    hash: AlgorithmIdentifierOwned,
    #[asn1(context_specific = "1")]
    mask: AlgorithmIdentifierOwned,
}

/// Encrypts `content` so that only the holder of `key` can read it.
pub(super) fn seal(
    content: &[u8],
    to: &Certificate,
    key: &PublicKey,
    rng: &mut ChaCha20Rng,
) -> Option<Vec<u8>> {
    let (cipher, key_length) = cipher_for(key.kind());
    let mut content_key = Zeroizing::new(vec![0; key_length]);
    let mut iv = [0; BLOCK];
    rng.fill_bytes(&mut content_key);
    rng.fill_bytes(&mut iv);
    let (version, recipient, ciphertext) = match key {
        PublicKey::P256(key) => (
            CmsVersion::V2,
            agree(&content_key, to, key, rng)?,
            encrypt::<Aes256>(&content_key, &iv, content)?,
        ),
        PublicKey::Rsa(key) => (
            CmsVersion::V0,
            transport(&content_key, to, key, rng)?,
            encrypt::<Aes128>(&content_key, &iv, content)?,
        ),
        PublicKey::Dsa(_) => return None,
    };
    let parameters = Some(Any::new(Tag::OctetString, iv).ok()?);
    let data = EnvelopedData {
        version,
        originator_info: None,
        recip_infos: vec![recipient].try_into().ok()?,
        encrypted_content: EncryptedContentInfo {
            content_type: oid::DATA,
            content_enc_alg: AlgorithmIdentifierOwned { oid: cipher, parameters },
            encrypted_content: Some(OctetString::new(ciphertext).ok()?),
        },
        unprotected_attrs: None,
    };
    ContentInfo { content_type: oid::ENVELOPED_DATA, content: Any::encode_from(&data).ok()? }.to_der().ok()
}

/// Decrypts an envelope. Every failure gives the same `None`.
pub(super) fn open(cms: &[u8], own: &Credential, rng: &mut ChaCha20Rng) -> Option<Secret> {
    let data: EnvelopedData = signed::content_of(cms, oid::ENVELOPED_DATA)?.decode_as().ok()?;
    let EncryptedContentInfo { content_type, content_enc_alg, encrypted_content } = data.encrypted_content;
    let (cipher, key_length) = cipher_for(own.kind());
    if content_type != oid::DATA || content_enc_alg.oid != cipher {
        return None;
    }
    let iv: OctetString = content_enc_alg.parameters?.decode_as().ok()?;
    let ciphertext = encrypted_content?;

    // A key that fails to unwrap is replaced by a random one, and the work goes on (RFC 3218, 2.3.2).
    let mut substitute = Zeroizing::new(vec![0; key_length]);
    rng.fill_bytes(&mut substitute);
    let unwrapped = match (data.recip_infos.0.as_slice(), own.kind()) {
        ([RecipientInfo::Kari(info)], KeyKind::P256) => unwrap_agreed(info, own),
        ([RecipientInfo::Ktri(info)], KeyKind::Rsa) if info.key_enc_alg.oid == oid::RSA_OAEP => {
            own.key().decrypt(info.enc_key.as_bytes()).ok()
        }
        _ => return None,
    };
    let unwrapped = unwrapped.filter(|key| key.len() == key_length);
    let key = unwrapped.as_ref().unwrap_or(&substitute);
    let content = match own.kind() {
        KeyKind::P256 => decrypt::<Aes256>(key, iv.as_bytes(), ciphertext.as_bytes()),
        _ => decrypt::<Aes128>(key, iv.as_bytes(), ciphertext.as_bytes()),
    };
    unwrapped.and(content)
}

/// The content cipher that goes with a recipient's key, and its key length.
fn cipher_for(recipient: KeyKind) -> (ObjectIdentifier, usize) {
    match recipient {
        KeyKind::P256 => (oid::AES256_CBC, 32),
        KeyKind::Rsa | KeyKind::Dsa => (oid::AES128_CBC, 16),
    }
}

fn transport(
    content_key: &[u8],
    to: &Certificate,
    key: &rsa::PublicKey,
    rng: &mut ChaCha20Rng,
) -> Option<RecipientInfo> {
    let hash = AlgorithmIdentifierOwned { oid: oid::SHA256, parameters: Some(Any::null()) };
    let mask = AlgorithmIdentifierOwned { oid: oid::MGF1, parameters: Some(Any::encode_from(&hash).ok()?) };
    let parameters = Some(Any::encode_from(&OaepParameters { hash, mask }).ok()?);
    Some(RecipientInfo::Ktri(KeyTransRecipientInfo {
        version: CmsVersion::V0,
        rid: RecipientIdentifier::IssuerAndSerialNumber(to.issuer_and_serial()),
        key_enc_alg: AlgorithmIdentifierOwned { oid: oid::RSA_OAEP, parameters },
        enc_key: OctetString::new(key.oaep_encrypt_with_rng::<Sha256, _>(rng, content_key).ok()?).ok()?,
    }))
}

fn agree(
    content_key: &[u8],
    to: &Certificate,
    key: &p256::PublicKey,
    rng: &mut ChaCha20Rng,
) -> Option<RecipientInfo> {
    let ephemeral = EphemeralSecret::generate_from_rng(rng);
    let mut wrapped = [0; WRAPPED_KEY];
    key_wrap(ephemeral.diffie_hellman(key).raw_secret_bytes(), None)?
        .wrap_key(content_key, &mut wrapped)
        .ok()?;
    let parameters = Some(Any::encode_from(&oid::algorithm(oid::AES256_WRAP)).ok()?);
    Some(RecipientInfo::Kari(KeyAgreeRecipientInfo {
        version: CmsVersion::V3,
        originator: OriginatorIdentifierOrKey::OriginatorKey(OriginatorPublicKey {
            algorithm: oid::algorithm(oid::EC_KEY),
            public_key: BitString::from_bytes(ephemeral.public_key().to_sec1_point(false).as_bytes()).ok()?,
        }),
        ukm: None,
        key_enc_alg: AlgorithmIdentifierOwned { oid: oid::ECDH_SHA256_KDF, parameters },
        recipient_enc_keys: vec![RecipientEncryptedKey {
            rid: KeyAgreeRecipientIdentifier::IssuerAndSerialNumber(to.issuer_and_serial()),
            enc_key: OctetString::new(wrapped).ok()?,
        }],
    }))
}

fn unwrap_agreed(info: &KeyAgreeRecipientInfo, own: &Credential) -> Option<Secret> {
    let (OriginatorIdentifierOrKey::OriginatorKey(originator), [wrapped], oid::ECDH_SHA256_KDF) =
        (&info.originator, info.recipient_enc_keys.as_slice(), info.key_enc_alg.oid)
    else {
        return None;
    };
    // Checked here, since a secure element that skips the check would leak its key to points off the curve.
    let point = p256::PublicKey::from_sec1_bytes(originator.public_key.as_bytes()?).ok()?;
    let shared = own.key().agree(point.to_sec1_point(false).as_bytes()).ok()?;
    let wrapped: &[u8; WRAPPED_KEY] = wrapped.enc_key.as_bytes().try_into().ok()?;
    let mut key = Zeroizing::new(vec![0; 32]);
    key_wrap(&shared, info.ukm.clone())?.unwrap_key(wrapped, &mut key).ok()?;
    Some(key)
}

/// The ANSI X9.63 key derivation, of which one round yields the 256 bits needed.
fn key_wrap(shared_secret: &[u8], entity_u_info: Option<OctetString>) -> Option<KwAes256> {
    let info = SharedInfo {
        key_info: oid::algorithm(oid::AES256_WRAP),
        entity_u_info,
        supp_pub_info: OctetString::new(256_u32.to_be_bytes()).ok()?,
    };
    let hash = Sha256::new_with_prefix(shared_secret).chain_update(1_u32.to_be_bytes());
    let key: Zeroizing<[u8; 32]> = Zeroizing::new(hash.chain_update(info.to_der().ok()?).finalize().into());
    KwAes256::new_from_slice(&key[..]).ok()
}

fn encrypt<C: BlockCipherEncrypt + KeyInit>(key: &[u8], iv: &[u8], content: &[u8]) -> Option<Vec<u8>> {
    let mut buffer = vec![0; content.len() + BLOCK];
    let cipher = cbc::Encryptor::<C>::new_from_slices(key, iv).ok()?;
    let length = cipher.encrypt_padded_b2b::<Pkcs7>(content, &mut buffer).ok()?.len();
    buffer.truncate(length);
    Some(buffer)
}

fn decrypt<C: BlockCipherDecrypt + KeyInit>(key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Option<Secret> {
    let mut buffer = Zeroizing::new(ciphertext.to_vec());
    let cipher = cbc::Decryptor::<C>::new_from_slices(key, iv).ok()?;
    let length = cipher.decrypt_padded::<Pkcs7>(&mut buffer).ok()?.len();
    buffer.truncate(length);
    Some(buffer)
}
