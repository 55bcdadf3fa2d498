//! The device's two HTTPS requests.

use rcgen::{Attribute, CertificateParams, DistinguishedName, DnType};

use crate::https::post;
use crate::record::{Key, Licence};
use crate::tls::{Peer, connect};
use crate::wire::{
    LICENCE_PATH, LicenceAnswer, LicenceRequest, REFERRAL_PATH, Referral, ReferralAnswer, ReferralRequest,
    Token,
};
use crate::{DeviceCode, Failure, Settings};

/// PKCS #9, where EST and SCEP put their one-time secrets too.
const CHALLENGE_PASSWORD: &[u64] = &[1, 2, 840, 113_549, 1, 9, 7];

pub(crate) async fn referral(settings: &Settings) -> Result<ReferralAnswer, Failure> {
    let Settings { central, root, identity, .. } = settings;
    let stream = connect(central, Peer::Central, root, &identity.credentials).await?;
    post(stream, central, REFERRAL_PATH, &ReferralRequest {}).await
}

pub(crate) async fn licence(settings: &Settings, referral: Referral, key: Key) -> Result<Licence, Failure> {
    let Settings { root, identity, .. } = settings;
    let csr = signing_request(identity.code(), &referral.token, &key).map_err(key_failure)?;
    let peer = Peer::Registration(&referral.public_key.0);
    let stream = connect(&referral.registration, peer, root, &identity.credentials).await?;
    let LicenceAnswer { chain, service, next_token } =
        post(stream, &referral.registration, LICENCE_PATH, &LicenceRequest { csr: csr.into() }).await?;

    let licence = Licence { chain, key, service, issuer: Referral { token: next_token, ..referral } };
    let is_ours =
        licence.facts().is_some_and(|facts| facts.common_name.eq_ignore_ascii_case(identity.code().as_str()));
    if !is_ours || licence.credentials().is_err() {
        return Err(Failure::bad_answer("the licence is not for this device's code and key"));
    }
    Ok(licence)
}

pub(crate) fn key_failure(error: impl std::fmt::Display) -> Failure {
    Failure::refusal("key_unusable", format_args!("the licence's key cannot be used: {error}"))
}

fn signing_request(code: &DeviceCode, token: &Token, key: &Key) -> Result<Vec<u8>, rcgen::Error> {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, code.as_str());
    let values = yasna::construct_der(|set| set.write_set(|set| set.next().write_utf8_string(&token.0)));
    let token = Attribute { oid: CHALLENGE_PASSWORD, values };
    Ok(params.serialize_request_with_attributes(&*key.pair()?, vec![token])?.der().to_vec())
}
