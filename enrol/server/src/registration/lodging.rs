//! Keeping in step with the central party, and the CRL up to date.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Error, Result, bail};
use enrol::Root;
use enrol::internal::{Credentials, Peer, Problem, connect, excerpt, unix_time};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Bytes;
use hyper::header::{CONNECTION, CONTENT_TYPE, HOST};
use hyper_util::rt::TokioIo;
use tokio::time::{Instant, sleep, timeout};

use super::server::Registration;
use super::store;
use crate::database::blocking;
use crate::net::tls;
use crate::output::Trouble;
use crate::{files, sync};

/// Room for some 20,000 manufacturers' CAs.
const MAX_ANSWER_BYTES: usize = 16 * 1024 * 1024;
const EXCHANGE_TIME: Duration = Duration::from_secs(60);
const TIDYING_INTERVAL: Duration = Duration::from_secs(3600);

pub(super) async fn run(registration: Arc<Registration>) -> Result<()> {
    let root = Root::load(&registration.dir.join(files::ROOT))?;
    let credentials = tls::credentials(&registration.dir)?;
    let (mut released, mut last_wanted) = (Vec::new(), Vec::new());
    let (mut central, mut crl) =
        (Trouble::new("the exchange with the central party"), Trouble::new("writing the CRL"));
    let (mut tidying, mut tidied_at) = (Trouble::new("forgetting expired licences"), Instant::now());
    loop {
        if tidied_at.elapsed() >= TIDYING_INTERVAL {
            let (database, ran_s) =
                (registration.database.clone(), tidied_at.elapsed().as_secs().cast_signed());
            tidied_at = Instant::now();
            tidying.watch(
                blocking(move || database.change(|db| store::forget_expired(db, unix_time(), ran_s))).await,
            );
        }
        let answer = central.watch(round(&registration, &root, &credentials, released.clone()).await);
        let own = registration.clone();
        crl.watch(
            blocking(move || own.database.change(|db| store::publish_crl(db, &own.ca, &own.dir))).await,
        );

        let mut progress = false;
        if let Some((answer, lodged)) = answer {
            let departed: Vec<_> = answer.departed.iter().map(|departure| departure.id).collect();
            // A central party that asks for the same again and again must not be answered without pause.
            progress = lodged == sync::BATCH && answer.wanted.is_empty()
                || !answer.wanted.is_empty() && answer.wanted != last_wanted
                || !departed.is_empty() && departed != released;
            (released, last_wanted) = (departed, answer.wanted);
        }
        if !progress {
            sleep(registration.settings.sync_interval).await;
        }
    }
}

/// Returns the answer, which has been carried out, and how many tokens were lodged.
async fn round(
    registration: &Registration,
    root: &Root,
    credentials: &Credentials,
    released: Vec<i64>,
) -> Result<(sync::Answer, usize)> {
    let database = registration.database.clone();
    let request =
        sync::Request { tokens: blocking(move || database.read(store::tokens_to_lodge)).await?, released };
    let answer = timeout(EXCHANGE_TIME, ask(registration, root, credentials, &request)).await??;

    let (database, lifetime) = (registration.database.clone(), registration.settings.token_lifetime);
    blocking(move || {
        database.change(|db| store::follow(db, &request.tokens, &answer, lifetime))?;
        answer.departed.iter().for_each(|departure| log::info!("{}: left this operator", departure.device));
        if !request.tokens.is_empty() {
            log::info!("tokens lodged: {}", request.tokens.len());
        }
        Ok((answer, request.tokens.len()))
    })
    .await
}

async fn ask(
    registration: &Registration,
    root: &Root,
    credentials: &Credentials,
    request: &sync::Request,
) -> Result<sync::Answer> {
    let central = &registration.settings.central;
    let stream = connect(central, Peer::Central, root, credentials).await?;
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let request = hyper::Request::post(sync::PATH)
        .header(HOST, central.to_string())
        .header(CONTENT_TYPE, "application/json")
        .header(CONNECTION, "close")
        .body(Full::new(Bytes::from(serde_json::to_vec(request)?)))?;
    let exchange = async move {
        let (head, body) = sender.send_request(request).await?.into_parts();
        let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await.map_err(Error::from_boxed)?;
        anyhow::Ok((head.status, body.to_bytes()))
    };
    let (status, body) = tokio::join!(exchange, connection).0?;
    if !status.is_success() {
        let problem =
            serde_json::from_slice::<Problem>(&body).map(|problem| problem.message).unwrap_or_default();
        bail!("{status}: {}", excerpt(&problem));
    }
    serde_json::from_slice(&body).context("unusable answer")
}
