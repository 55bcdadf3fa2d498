//! The page's files, and the routes behind a bearer token. There are no cookies, so no other site can use them.

use std::sync::Arc;

use axum::extract::rejection::JsonRejection;
use axum::extract::{DefaultBodyLimit, FromRequestParts, Path, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use axum::{Json, Router, middleware};
use mash::controller::admin::{Permission, Refusal, Terms};
use mash::controller::{Error, Owner, Target};
use mash::pki::DeviceId;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::energy;

const MAX_BODY_BYTES: usize = 4096;
const MAX_COMMISSIONINGS: usize = 8;
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                      img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const COMMISSION: u8 = Permission::Commission as u8;
const REMOVE: u8 = Permission::Remove as u8;
pub(super) const MANAGE: u8 = Permission::Manage as u8;

#[derive(Clone)]
pub(super) struct Context {
    owner: Owner,
    allow_unbound: bool,
    commissionings: Arc<Semaphore>,
}

pub(super) type Body<T> = Result<Json<T>, JsonRejection>;
pub(super) type Answer = Result<Json<Value>, Problem>;

pub(super) fn router(owner: Owner, allow_unbound: bool) -> Router {
    let file = |kind: &'static str, content: &'static str| get(([(header::CONTENT_TYPE, kind)], content));
    Router::new()
        .route("/", file("text/html; charset=utf-8", include_str!("page.html")))
        .route("/page.css", file("text/css", include_str!("page.css")))
        .route("/page.js", file("text/javascript; charset=utf-8", include_str!("page.js")))
        .route("/v1/zone", get(zone))
        .route("/v1/members", post(commission))
        .route("/v1/members/{id}", delete(remove))
        .route("/v1/members/{id}/limit", post(energy::set_limit))
        .route("/v1/members/{id}/charts", get(energy::charts))
        .route("/v1/invitation", post(invite))
        .route("/v1/invitation/answer", post(answer))
        .route("/v1/admins/{id}", delete(revoke))
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(middleware::map_response(harden))
        .with_state(Context {
            owner,
            allow_unbound,
            commissionings: Semaphore::new(MAX_COMMISSIONINGS).into(),
        })
}

async fn harden(response: Response) -> impl IntoResponse {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    (headers, response)
}

/// The owner, for a request whose token has the permission. The body is read only after this.
pub(super) struct Allowed<const PERMISSION: u8>(pub(super) Owner);

impl<const PERMISSION: u8> FromRequestParts<Context> for Allowed<PERMISSION> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, context: &Context) -> Result<Self, Problem> {
        let needed = match PERMISSION {
            COMMISSION => Permission::Commission,
            REMOVE => Permission::Remove,
            _ => Permission::Manage,
        };
        let field =
            parts.headers.get(header::AUTHORIZATION).and_then(|field| field.to_str().ok()?.split_once(' '));
        let Some((_, token)) = field.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) else {
            let message = "send a token as \"Authorization: Bearer TOKEN\"";
            return Err(Problem::new(StatusCode::UNAUTHORIZED, "no_token", message));
        };
        context.owner.check_bearer(token, needed).map_err(Error::from)?;
        Ok(Self(context.owner.clone()))
    }
}

async fn zone(Allowed(owner): Allowed<MANAGE>) -> Answer {
    Ok(Json(json!(owner.status())))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Device {
    qr: String,
}

async fn commission(
    Allowed(owner): Allowed<COMMISSION>,
    State(context): State<Context>,
    body: Body<Device>,
) -> Answer {
    let qr = body?.qr.parse().map_err(|error| Problem::new(StatusCode::BAD_REQUEST, "invalid", error))?;
    let mut target = Target::new(qr);
    target.allow_unbound = context.allow_unbound;
    let Ok(turn) = context.commissionings.try_acquire_owned() else {
        let message =
            format!("{MAX_COMMISSIONINGS} devices are being commissioned already: try again shortly");
        return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, "busy", message));
    };
    to_the_end(async move {
        let _turn = turn;
        Ok(json!(owner.commission(&target).await?))
    })
    .await
}

async fn remove(Allowed(owner): Allowed<REMOVE>, Path(id): Path<String>) -> Answer {
    let id = member_id(&id)?;
    to_the_end(async move { Ok(json!({"id": id, "removal": owner.remove(id).await?})) }).await
}

pub(super) fn member_id(text: &str) -> Result<DeviceId, Problem> {
    text.parse().map_err(|error| Problem::new(StatusCode::BAD_REQUEST, "invalid", error))
}

/// A client that hangs up must not leave a device half changed.
pub(super) async fn to_the_end(
    work: impl Future<Output = Result<Value, Problem>> + Send + 'static,
) -> Answer {
    let outcome = tokio::spawn(work).await;
    Ok(Json(outcome.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", error))??))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Invitation {
    permissions: Vec<Permission>,
    days: u16,
}

async fn invite(Allowed(owner): Allowed<MANAGE>, body: Body<Invitation>) -> Answer {
    let Json(Invitation { permissions, days }) = body?;
    let qr = owner.invite(&Terms::new(&permissions, days))?;
    Ok(Json(json!({"qr": *qr.text(), "svg": qr.svg()})))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Decision {
    accept: bool,
}

async fn answer(Allowed(owner): Allowed<MANAGE>, body: Body<Decision>) -> Answer {
    Ok(Json(json!({"admin": owner.answer(body?.accept)?})))
}

async fn revoke(Allowed(owner): Allowed<MANAGE>, Path(id): Path<String>) -> Answer {
    owner.revoke_admin(id.parse()?)?;
    Ok(Json(json!({"id": id})))
}

pub(super) struct Problem {
    status: StatusCode,
    code: &'static str,
    message: String,
}

impl Problem {
    pub(super) fn new(status: StatusCode, code: &'static str, message: impl ToString) -> Self {
        Self { status, code, message: message.to_string() }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let (status, code) = match &error {
            Error::Admin(Refusal::Expired) => (StatusCode::UNAUTHORIZED, "token_expired"),
            Error::Admin(Refusal::Revoked) => (StatusCode::UNAUTHORIZED, "token_revoked"),
            Error::Admin(Refusal::Permission) => (StatusCode::FORBIDDEN, "not_permitted"),
            Error::Admin(Refusal::NoInvitation) => (StatusCode::CONFLICT, "no_invitation"),
            Error::Admin(_) => (StatusCode::UNAUTHORIZED, "token_unknown"),
            Error::Invalid(_) => (StatusCode::BAD_REQUEST, "invalid"),
            Error::NoMember(_) | Error::NotFound(_) => (StatusCode::NOT_FOUND, "not_found"),
            Error::Dissolving | Error::NoZone => (StatusCode::CONFLICT, "dissolving"),
            Error::Full(..) => (StatusCode::CONFLICT, "full"),
            Error::Pase(_) => (StatusCode::UNPROCESSABLE_ENTITY, "wrong_code"),
            Error::WindowClosed { .. } => (StatusCode::CONFLICT, "window_closed"),
            Error::Store(_) | Error::Discovery(_) | Error::UnreadableMember(..) => {
                (StatusCode::INTERNAL_SERVER_ERROR, "internal")
            }
            _ => (StatusCode::BAD_GATEWAY, "device_failed"),
        };
        Self::new(status, code, error)
    }
}

impl From<JsonRejection> for Problem {
    fn from(rejection: JsonRejection) -> Self {
        let status = match rejection {
            JsonRejection::JsonDataError(_) => StatusCode::BAD_REQUEST,
            _ => rejection.status(),
        };
        Self::new(status, "invalid", rejection.body_text())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let challenge =
            (self.status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (self.status, challenge, Json(json!({"error": self.code, "message": self.message}))).into_response()
    }
}
