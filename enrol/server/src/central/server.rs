//! The central party's routes.

use std::path::Path;
use std::sync::Arc;

use anyhow::Result;
use enrol::internal::{Facts, REFERRAL_PATH, ReferralAnswer, ReferralRequest};
use hyper::Method;

use super::store::{self, Standing};
use crate::database::Database;
use crate::net::Listener;
use crate::net::http::{self, DEVICE_BODY_BYTES, Refusal, Request, Response, Route};
use crate::{manufacturers, sync, values};

const SYNC_BODY_BYTES: usize = 512 * 1024;

static ROUTES: [Route<Central>; 2] = [
    Route { method: Method::POST, path: REFERRAL_PATH, max_body_bytes: DEVICE_BODY_BYTES, answer: refer },
    Route { method: Method::POST, path: sync::PATH, max_body_bytes: SYNC_BODY_BYTES, answer: synchronise },
];

/// When a device that gets no referral should come back.
#[derive(clap::Args)]
pub(crate) struct Waits {
    /// The wait for a device that has no operator yet
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = values::seconds)]
    pub(crate) wait_unknown: i64,
    /// The wait for a device whose operator has not lodged a token yet
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = values::seconds)]
    pub(crate) wait_pending: i64,
    /// The wait for a revoked device
    #[arg(long, value_name = "TIME", default_value = "30d", value_parser = values::seconds)]
    pub(crate) wait_revoked: i64,
}

struct Central {
    database: Database,
    waits: Waits,
}

pub(crate) async fn serve(listener: Listener, dir: &Path, database: Database, waits: Waits) -> Result<()> {
    http::serve(listener, dir, Arc::new(Central { database, waits }), &ROUTES).await
}

fn refer(Central { database, waits }: &Central, request: &Request) -> Result<Response> {
    let device = manufacturers::authenticate(database, &request.chain)?;
    let ReferralRequest {} = request.json()?;
    let (why, wait) = match database.read(|db| store::standing(db, &device))? {
        Standing::Ready(referral) => {
            log::info!("{device}: referred to {}", referral.operator);
            return Ok(http::json(&ReferralAnswer::Known(referral)));
        }
        Standing::Unknown => ("has no operator", waits.wait_unknown),
        Standing::AwaitingToken => ("has no token yet", waits.wait_pending),
        Standing::Revoked => ("is revoked", waits.wait_revoked),
    };
    log::info!("{device}: {why}; to come back in {wait} s");
    Ok(http::json(&ReferralAnswer::Unknown { retry_after_s: wait.into() }))
}

fn synchronise(Central { database, .. }: &Central, request: &Request) -> Result<Response> {
    let key = request.chain.first().and_then(|leaf| Facts::of(leaf)).map(|facts| facts.public_key);
    let operator =
        database.read(|db| store::operator_with_key(db, &key.unwrap_or_default()))?.ok_or_else(|| {
            Refusal::forbidden(
                "operator_unknown",
                "no operator has this key: the central party must add-operator it",
            )
        })?;
    let request = request.json()?;
    Ok(http::json(&database.change(|db| store::synchronise(db, &operator, &request))?))
}
