//! The registration server's routes.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use enrol::Address;
use enrol::internal::{LICENCE_PATH, LicenceAnswer, LicenceRequest, Token, unix_time};
use hyper::Method;
use rcgen::ExtendedKeyUsagePurpose::ClientAuth;
use rcgen::PublicKeyData;

use super::csr::{self, Csr};
use super::{lodging, store};
use crate::database::Database;
use crate::net::Listener;
use crate::net::http::{self, DEVICE_BODY_BYTES, Request, Response, Route};
use crate::net::tls::KeyKind;
use crate::pki::{self, Authority};
use crate::{files, manufacturers, values};

/// How far a service's clock may lag behind ours.
const CLOCK_SLACK: i64 = 3600;

static ROUTES: [Route<Registration>; 2] = [
    Route { method: Method::POST, path: LICENCE_PATH, max_body_bytes: DEVICE_BODY_BYTES, answer: license },
    Route { method: Method::GET, path: "/v1/crl", max_body_bytes: 0, answer: crl },
];

#[derive(clap::Args)]
pub(crate) struct Settings {
    /// The central party's server
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) central: Address,
    /// The service that devices are sent to; several share the devices among them
    #[arg(long = "service", value_name = "HOST:PORT", required = true)]
    pub(crate) services: Vec<Address>,
    /// The kinds of key that get a licence
    #[arg(long, value_name = "KIND,...", value_delimiter = ',', value_enum, default_values_t = KeyKind::ALL)]
    pub(crate) accept: Vec<KeyKind>,
    /// How long a licence holds
    #[arg(long, value_name = "TIME", default_value = "365d", value_parser = values::seconds)]
    pub(crate) licence_lifetime: i64,
    /// How long a token holds
    #[arg(long, value_name = "TIME", default_value = "90d", value_parser = values::seconds)]
    pub(crate) token_lifetime: i64,
    /// How often the central party is asked for changes
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = values::duration)]
    pub(crate) sync_interval: Duration,
}

pub(super) struct Registration {
    pub(super) dir: PathBuf,
    pub(super) database: Database,
    pub(super) ca: Authority,
    pub(super) settings: Settings,
}

pub(crate) async fn serve(
    listener: Listener,
    dir: &Path,
    database: Database,
    settings: Settings,
) -> Result<()> {
    let ca = Authority::load(&dir.join(files::LICENCE_CA))?;
    ensure!(ca.not_after > unix_time(), "{} has expired", dir.join(files::LICENCE_CA).display());
    let registration = Arc::new(Registration { dir: dir.to_owned(), database, ca, settings });
    tokio::try_join!(lodging::run(registration.clone()), http::serve(listener, dir, registration, &ROUTES))
        .map(drop)
}

fn license(
    Registration { database, ca, settings, .. }: &Registration,
    request: &Request,
) -> Result<Response> {
    let device = manufacturers::authenticate(database, &request.chain)?;
    let LicenceRequest { csr } = request.json()?;
    let Csr { token, key } = csr::read(&csr.0, &device, &settings.accept)?;

    let (now, lifetime) = (unix_time(), settings.licence_lifetime);
    let mut params = pki::leaf(device.as_str(), (now + lifetime).min(ca.not_after), &[ClientAuth])?;
    params.not_before = pki::at(now - CLOCK_SLACK.min(lifetime / 10));
    let licence =
        database.change(|db| match store::check(db, &device, &token, &key.subject_public_key_info())? {
            Some(issued) => Ok(issued),
            None => store::record(
                db,
                &device,
                &token,
                ca.sign(params, &key)?.der().to_vec(),
                settings.token_lifetime,
            ),
        })?;

    // A certificate ends in its signature, which is as good as random and the same in a repeated answer.
    let lot = licence.certificate.last().map_or(0, |byte| usize::from(*byte));
    let service = settings.services[lot % settings.services.len()].clone();
    log::info!("{device}: licensed for {service}");
    Ok(http::json(&LicenceAnswer {
        chain: ca.chain(&licence.certificate).map(|der| der.to_vec().into()).collect(),
        service,
        next_token: Token(licence.next_token.into()),
    }))
}

fn crl(registration: &Registration, _: &Request) -> Result<Response> {
    Ok(http::response("application/x-pem-file", std::fs::read(registration.dir.join(files::CRL))?))
}
