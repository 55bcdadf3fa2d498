use std::sync::Arc;

use rustls::client::{Resumption, WantsClientCert};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ConfigBuilder};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client};

use super::verify::PeerCheck;
use super::{Alpn, ChannelBinding, Error, PROVIDER, Stream, presenting};
use crate::pki::{self, Certificate, Credentials, Date, DeviceId};

/// Opens an operational connection to the member `device` of our zone, and returns its certificate.
///
/// In TLS 1.3 the client is done before the server has judged it, so a refusal shows at the first read.
pub async fn connect(
    tcp: TcpStream,
    credentials: &Credentials,
    device: DeviceId,
    now: u64,
) -> Result<(Stream, Certificate), Error> {
    connect_on(tcp, credentials, device, now.into()).await
}

/// Like [`connect`], on a date that may be in doubt.
pub(crate) async fn connect_on(
    tcp: TcpStream,
    credentials: &Credentials,
    device: DeviceId,
    now: Date,
) -> Result<(Stream, Certificate), Error> {
    let check = PeerCheck::member(vec![credentials.ca.clone()], Some(device), now);
    let ours = presenting(&credentials.certificate, &credentials.key)?;
    let config = builder(check.clone())?.with_client_cert_resolver(ours);
    let handshake = handshake(tcp, config, &[Alpn::Operational], server_name(device)).await;
    let (stream, _, peer) = check.conclude(handshake)?;
    agreed(&stream, &[Alpn::Operational])?;
    if peer.is_controller() {
        return Err(pki::Error::OtherSubject.into());
    }
    Ok((stream.into(), peer))
}

/// Opens a connection on which neither side is authenticated yet, in one of `protocols`.
pub async fn connect_commissioning(
    tcp: TcpStream,
    protocols: &[Alpn],
) -> Result<(Stream, Alpn, ChannelBinding), Error> {
    let config = builder(PeerCheck::anyone())?.with_no_client_auth();
    let stream = handshake(tcp, config, protocols, None).await?;
    let (alpn, binding) = (agreed(&stream, protocols)?, ChannelBinding::of(stream.get_ref().1)?);
    Ok((stream.into(), alpn, binding))
}

/// Opens an admin's connection to the controller of the zone that `ca` stands for.
pub(crate) async fn connect_owner(
    tcp: TcpStream,
    ca: &Certificate,
    now: u64,
) -> Result<(Stream, ChannelBinding), Error> {
    let check = PeerCheck::member(vec![ca.clone()], None, now);
    let config = builder(check.clone())?.with_no_client_auth();
    let (stream, _, peer) = check.conclude(handshake(tcp, config, &[Alpn::Admin], None).await)?;
    agreed(&stream, &[Alpn::Admin])?;
    if !peer.is_controller() {
        return Err(pki::Error::OtherSubject.into());
    }
    let binding = ChannelBinding::of(stream.get_ref().1)?;
    Ok((stream.into(), binding))
}

/// One id in 1800 is all digits, which rustls will not send as a name. An owner therefore
/// gives out no such id; with a device that has one anyway, we send no name and get its newest certificate.
fn server_name(device: DeviceId) -> Option<ServerName<'static>> {
    ServerName::try_from(device.to_string()).ok()
}

fn builder(check: Arc<PeerCheck>) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>, Error> {
    Ok(ClientConfig::builder_with_provider(PROVIDER.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(check))
}

async fn handshake(
    tcp: TcpStream,
    mut config: ClientConfig,
    protocols: &[Alpn],
    name: Option<ServerName<'static>>,
) -> std::io::Result<client::TlsStream<TcpStream>> {
    config.alpn_protocols = protocols.iter().map(|alpn| alpn.name().to_vec()).collect();
    config.resumption = Resumption::disabled();
    tcp.set_nodelay(true)?;
    let name = name.unwrap_or(tcp.peer_addr()?.ip().into());
    TlsConnector::from(Arc::new(config)).connect(name, tcp).await
}

fn agreed(stream: &client::TlsStream<TcpStream>, offered: &[Alpn]) -> Result<Alpn, Error> {
    let chosen = stream.get_ref().1.alpn_protocol();
    offered.iter().copied().find(|alpn| Some(alpn.name()) == chosen).ok_or(Error::NoProtocol)
}
