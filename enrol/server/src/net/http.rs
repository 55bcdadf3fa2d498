//! One HTTP/1.1 request on each connection, answered in JSON.

use std::convert::Infallible;
use std::fmt;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use enrol::internal::{Problem, excerpt};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::{Method, StatusCode};
use hyper_util::rt::TokioIo;
use rustls::pki_types::CertificateDer;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::tls::{Clients, acceptor};
use super::{Listener, Stream};
use crate::database::blocking;

pub(crate) const DEVICE_BODY_BYTES: usize = 16 * 1024;
const MAX_HEAD_BYTES: usize = 16 * 1024;
const EXCHANGE_TIME: Duration = Duration::from_secs(30);

pub(crate) type Response = hyper::Response<Full<Bytes>>;

pub(crate) struct Route<S> {
    pub(crate) method: Method,
    pub(crate) path: &'static str,
    pub(crate) max_body_bytes: usize,
    /// May block. A [`Refusal`] goes to the client, and any other error only to the log.
    pub(crate) answer: fn(&S, &Request) -> Result<Response>,
}

pub(crate) struct Request {
    /// The client holds the key of the first certificate. Nothing else has been checked.
    pub(crate) chain: Arc<[CertificateDer<'static>]>,
    body: Bytes,
}

impl Request {
    pub(crate) fn json<T: DeserializeOwned>(&self) -> Result<T, Refusal> {
        serde_json::from_slice(&self.body)
            .map_err(|error| Refusal::malformed(format!("unusable body: {error}")))
    }
}

#[derive(Debug)]
pub(crate) struct Refusal {
    status: StatusCode,
    reason: &'static str,
    message: String,
}

impl Refusal {
    pub(crate) fn new(status: StatusCode, reason: &'static str, message: impl AsRef<str>) -> Self {
        Self { status, reason, message: excerpt(message.as_ref()) }
    }

    /// Sends a device back to the server before this one.
    pub(crate) fn forbidden(reason: &'static str, message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::FORBIDDEN, reason, message)
    }

    pub(crate) fn malformed(message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "malformed", message)
    }

    fn response(self) -> Response {
        let mut response = json(&Problem { reason: self.reason.into(), message: self.message });
        *response.status_mut() = self.status;
        response
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.reason, self.message)
    }
}

impl std::error::Error for Refusal {}

pub(crate) fn json(value: &impl Serialize) -> Response {
    response("application/json", serde_json::to_string(value).expect("answers are plain data") + "\n")
}

pub(crate) fn response(content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

pub(crate) async fn serve<S: Send + Sync + 'static>(
    listener: Listener,
    dir: &Path,
    state: Arc<S>,
    routes: &'static [Route<S>],
) -> Result<()> {
    let tls = acceptor(dir, Clients::judged_later())?;
    listener.serve(tls, move |stream, peer| converse(stream, peer, state.clone(), routes)).await
}

async fn converse<S: Send + Sync + 'static>(
    mut stream: Stream,
    peer: SocketAddr,
    state: Arc<S>,
    routes: &'static [Route<S>],
) -> Option<Stream> {
    let chain: Arc<[_]> = stream.get_ref().1.peer_certificates().unwrap_or_default().into();
    let service = hyper::service::service_fn(|request| {
        let answer = answer(request, chain.clone(), state.clone(), routes);
        async move { Ok::<_, Infallible>(answer.await.unwrap_or_else(|error| explain(error, peer))) }
    });
    let mut builder = http1::Builder::new();
    builder.keep_alive(false).half_close(true).max_buf_size(MAX_HEAD_BYTES);
    let _ = timeout(EXCHANGE_TIME, builder.serve_connection(TokioIo::new(&mut stream), service)).await;
    Some(stream)
}

async fn answer<S: Send + Sync + 'static>(
    request: hyper::Request<Incoming>,
    chain: Arc<[CertificateDer<'static>]>,
    state: Arc<S>,
    routes: &'static [Route<S>],
) -> Result<Response> {
    let route = (routes.iter().find(|route| route.path == request.uri().path()))
        .ok_or_else(|| Refusal::new(StatusCode::NOT_FOUND, "not_found", "this server has no such route"))?;
    if request.method() != route.method {
        let message = format!("use {}", route.method);
        let mut response = Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", message).response();
        response.headers_mut().insert(ALLOW, route.method.as_str().parse()?);
        return Ok(response);
    }
    let limit = route.max_body_bytes;
    let body = Limited::new(request.into_body(), limit).collect().await.map_err(|error| {
        if error.is::<LengthLimitError>() {
            Refusal::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "too_large",
                format!("the body exceeds {limit} bytes"),
            )
        } else {
            Refusal::malformed(error.to_string())
        }
    })?;
    let request = Request { chain, body: body.to_bytes() };
    blocking(move || (route.answer)(&state, &request)).await
}

fn explain(error: anyhow::Error, peer: SocketAddr) -> Response {
    match error.downcast::<Refusal>() {
        Ok(refusal) => {
            log::info!("{peer}: refused: {refusal}");
            refusal.response()
        }
        Err(error) => {
            log::error!("{peer}: {error:#}");
            Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", "the server has a fault; try later")
                .response()
        }
    }
}
