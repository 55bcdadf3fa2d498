//! The HTTPS listener, under a certificate from the zone's CA.

mod energy;
mod routes;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use mash::clock::Clock;
use mash::controller::{Owner, accept_bounded};
use mash::pki::{Certificate, RENEWAL_WINDOW};
use rustls::ServerConfig;
use rustls::pki_types::{PrivatePkcs8KeyDer, ServerName};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::failure::{Failure, Outcome};

/// Beyond this the oldest connection gives way.
const MAX_CONNECTIONS: usize = 128;
const MAX_HEADER_BYTES: usize = 16 << 10;
/// For a handshake, and for a request's header.
const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Web {
    listener: TcpListener,
    address: SocketAddr,
    site: Arc<Site>,
}

struct Site {
    owner: Owner,
    names: Vec<String>,
    routes: Router,
    tls: Mutex<(Certificate, TlsAcceptor)>,
}

impl Web {
    pub(crate) fn new(
        listener: TcpListener,
        names: &[String],
        owner: &Owner,
        allow_unbound: bool,
    ) -> Outcome<Self> {
        if let Some(bad) = names.iter().find(|name| ServerName::try_from(name.as_str()).is_err()) {
            return Err(Failure::Usage(format!("--https-name {bad:?} is no host name or IP address")));
        }
        let address = listener.local_addr()?;
        let mut names = [names, &["localhost", "127.0.0.1", "::1"].map(String::from)].concat();
        if !address.ip().is_unspecified() && !names.contains(&address.ip().to_string()) {
            names.push(address.ip().to_string());
        }
        let tls = Mutex::new(certify(owner, &names)?);
        let routes = routes::router(owner.clone(), allow_unbound);
        Ok(Self { listener, address, site: Arc::new(Site { owner: owner.clone(), names, routes, tls }) })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) async fn serve(self) -> Infallible {
        let attend = |tcp| {
            let site = self.site.clone();
            async move {
                if let Err(failure) = site.attend(tcp).await {
                    log::debug!("an HTTPS connection ended: {failure}");
                }
            }
        };
        accept_bounded(self.listener, MAX_CONNECTIONS, attend).await
    }
}

impl Site {
    async fn attend(&self, tcp: TcpStream) -> Outcome {
        let handshake = self.acceptor()?.accept(tcp);
        let stream = TokioIo::new(timeout(PATIENCE, handshake).await??);
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(MAX_HEADER_BYTES);
        Ok(http.serve_connection(stream, TowerToHyperService::new(self.routes.clone())).await?)
    }

    /// With a new certificate if the last one is about to end, or its CA has been replaced.
    fn acceptor(&self) -> Outcome<TlsAcceptor> {
        let mut tls = self.tls.lock().unwrap_or_else(PoisonError::into_inner);
        if tls.0.verify(&self.owner.ca(), Clock::system().now() + RENEWAL_WINDOW).is_err() {
            *tls = certify(&self.owner, &self.names)?;
        }
        Ok(tls.1.clone())
    }
}

fn certify(owner: &Owner, names: &[String]) -> Outcome<(Certificate, TlsAcceptor)> {
    let identity = owner.web_identity(names)?;
    let key = PrivatePkcs8KeyDer::from(identity.key.pkcs8().to_vec());
    #[allow(deprecated, reason = "ring is our one provider, though it has no post-quantum key exchange")]
    let provider = rustls::crypto::ring::default_provider();
    let config = ServerConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_no_client_auth()
        .with_single_cert(vec![identity.certificate.der().to_vec().into()], key.into())?;
    Ok((identity.certificate, Arc::new(config).into()))
}
