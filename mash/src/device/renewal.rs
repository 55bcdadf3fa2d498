//! Taking a certificate for a fresh key: the first one, and the next on a live connection.

use std::sync::Arc;

use super::Error;
use super::records::Identity;
use super::shared::Shared;
use super::state::State;
use crate::pki::{self, Certificate, Date, DeviceId, PrivateKey, ZoneId};
use crate::wire::{InstallStatus, Renewal};

pub(super) const NONCE_BYTES: usize = 32;

/// A fresh key and the message that asks for its certificate.
pub(super) fn request(
    shared: &Shared,
    nonce: &[u8],
    id: Option<DeviceId>,
) -> Result<(PrivateKey, Renewal), Error> {
    let (mut key, info) = (PrivateKey::generate(), &shared.config.info);
    // The first key gives the device its id, and few TLS libraries take digits alone as a server name.
    while id.is_none() && key.device_id().to_string().bytes().all(|byte| byte.is_ascii_digit()) {
        key = PrivateKey::generate();
    }
    let name = id.map(|id| id.to_string());
    let (vendor, product) = (info.vendor_id.unwrap_or(0), info.product_id.unwrap_or(0));
    let csr = pki::signing_request(&key, vendor, product, name.as_deref())?;
    Ok((key, Renewal::Csr { csr, nonce_hash: Some(pki::nonce_hash(nonce).to_vec()) }))
}

/// Accepts only a current member's certificate from `ca` for `key`.
pub(super) fn check(
    der: &[u8],
    key: &PrivateKey,
    ca: &Certificate,
    now: Date,
) -> Result<Certificate, Declined> {
    let invalid = |error: pki::Error| {
        let is_dated = matches!(error, pki::Error::Expired | pki::Error::NotYetValid);
        let advice = if is_dated { "; check this device's clock, and the controller's" } else { "" };
        log::warn!("refused a MASH certificate: {error}{advice}");
        Declined(InstallStatus::INVALID_CERTIFICATE)
    };
    let certificate = Certificate::from_der(der).map_err(invalid)?;
    if !certificate.matches_key(key) {
        return Err(Declined(InstallStatus::INVALID_NONCE));
    }
    certificate.verify(ca, now.for_judging(&certificate, ca)).map_err(invalid)?;
    if certificate.is_controller() {
        return Err(invalid(pki::Error::OtherSubject));
    }
    Ok(certificate)
}

/// Why a certificate was not installed.
pub(super) struct Declined(pub(super) InstallStatus);

impl From<Error> for Declined {
    fn from(error: Error) -> Self {
        log::error!("cannot store a MASH certificate: {error}");
        Self(InstallStatus::INSTALL_FAILED)
    }
}

/// The renewal of one connection.
#[derive(Default)]
pub(super) struct Renewer {
    pending: Option<PrivateKey>,
}

impl Renewer {
    /// The answer to a controller's step. The old certificate stays until the new one is on the disk.
    pub(super) async fn step(
        &mut self,
        shared: &Arc<Shared>,
        zone: ZoneId,
        is_controller: bool,
        step: Renewal,
    ) -> Option<Renewal> {
        let (id, active) = shared.state().identity.zone(zone).map(|zone| (zone.device_id, zone.sequence))?;
        let outcome = match step {
            Renewal::Csr { .. } | Renewal::Ack { .. } => return None,
            Renewal::Request { nonce, .. } if is_controller && nonce.len() == NONCE_BYTES => {
                request(shared, &nonce, Some(id)).map_err(|_| Declined(InstallStatus::CSR_FAILED)).map(
                    |(key, csr)| {
                        self.pending = Some(key);
                        csr
                    },
                )
            }
            Renewal::Request { .. } => Err(Declined(InstallStatus::CSR_FAILED)),
            Renewal::Install { certificate, sequence } => {
                self.install(shared, zone, certificate, sequence).await
            }
        };
        Some(outcome.unwrap_or_else(|Declined(status)| Renewal::Ack { status, sequence: active }))
    }

    async fn install(
        &mut self,
        shared: &Arc<Shared>,
        zone: ZoneId,
        der: Vec<u8>,
        sequence: u32,
    ) -> Result<Renewal, Declined> {
        let key = self.pending.clone().ok_or(Declined(InstallStatus::INSTALL_FAILED))?;
        let replace = move |state: &State, identity: &mut Identity| {
            let zone = identity.zones.iter_mut().find(|known| known.id == zone);
            let zone = zone.ok_or(Declined(InstallStatus::INSTALL_FAILED))?;
            let certificate = check(&der, &key, &zone.ca, state.date())?;
            if certificate.device_id() != Some(zone.device_id) {
                return Err(Declined(InstallStatus::INVALID_CERTIFICATE));
            }
            (zone.certificate, zone.key, zone.sequence) = (certificate, key, sequence);
            Ok(())
        };
        shared.change_identity(replace, |_| {}).await?;
        self.pending = None;
        Ok(Renewal::Ack { status: InstallStatus::SUCCESS, sequence })
    }
}
