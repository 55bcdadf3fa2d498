//! HTTP: one request on each connection, within bounds of number, size and time.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Duration;

use hyper::header::{self, HeaderValue};
use hyper::http::uri::Authority;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::task::JoinHandle;

use super::{View, health, metrics, page};

/// One more ends the oldest connection, so that idle ones cannot lock a health check out.
const MAX_CLIENTS: usize = 32;
/// For the request and the answer together.
const MAX_TIME: Duration = Duration::from_secs(10);
/// Browsers send the cookies of every other service on the same host.
const MAX_REQUEST_BYTES: usize = 32 * 1024;

const TEXT: &str = "text/plain; charset=utf-8";

pub(super) struct Server {
    view: Rc<View>,
    is_loopback: bool,
    clients: VecDeque<JoinHandle<()>>,
}

impl Server {
    pub(super) fn new(view: Rc<View>, is_loopback: bool) -> Self {
        Self { view, is_loopback, clients: VecDeque::new() }
    }

    pub(super) fn serve(&mut self, stream: TcpStream) {
        self.clients.retain(|client| !client.is_finished());
        if self.clients.len() >= MAX_CLIENTS
            && let Some(oldest) = self.clients.pop_front()
        {
            oldest.abort();
        }
        let (view, is_loopback) = (Rc::clone(&self.view), self.is_loopback);
        let service = service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(answer(&request, &view, is_loopback)))
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .max_buf_size(MAX_REQUEST_BYTES)
            .serve_connection(TokioIo::new(stream), service);
        self.clients.push_back(tokio::task::spawn_local(async {
            if let Ok(Err(error)) = tokio::time::timeout(MAX_TIME, connection).await {
                log::debug!("an HTTP client failed: {error}");
            }
        }));
    }
}

fn answer<Body>(request: &Request<Body>, view: &View, is_loopback: bool) -> Response<String> {
    if is_loopback && request.headers().get(header::HOST).is_some_and(|host| !is_direct(host)) {
        let advice = "On loopback, ask for localhost or an IP address, not for another host name.\n";
        return respond(StatusCode::MISDIRECTED_REQUEST, TEXT, advice);
    }
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        let mut response = respond(StatusCode::METHOD_NOT_ALLOWED, TEXT, "Everything here is read-only.\n");
        response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
        return response;
    }
    match request.uri().path() {
        "/" => match page::render(view) {
            Ok((page, policy)) => {
                let mut response = respond(StatusCode::OK, "text/html; charset=utf-8", page);
                let policy = HeaderValue::try_from(policy).expect("the policy is plain ASCII");
                response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
                response
            }
            Err(error) => {
                respond(StatusCode::INTERNAL_SERVER_ERROR, TEXT, format!("No random bytes: {error}\n"))
            }
        },
        "/metrics" => {
            respond(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", metrics::render(view))
        }
        "/health" => {
            let faults = health::faults(&view.hub);
            let status = if faults.is_empty() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
            respond(status, "application/json", format!("{}\n", health::json(&view.hub, &faults)))
        }
        _ => respond(StatusCode::NOT_FOUND, TEXT, "The routes are /, /metrics and /health.\n"),
    }
}

/// A web site could point its own name at loopback, and then read the page through a browser here.
fn is_direct(host: &HeaderValue) -> bool {
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
    })
}

fn respond(status: StatusCode, content_type: &'static str, body: impl Into<String>) -> Response<String> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
