use tokio::net::TcpListener;

use super::*;
use crate::pki::{
    Credentials, DeviceId, Identity, SigningRequest, VALIDITY, ZoneCa, ZoneType, signing_request,
};
use crate::qr::Discriminator;

const NOW: u64 = 1_800_000_000;

async fn sockets() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    (client, listener.accept().await.unwrap().0)
}

fn zone() -> ZoneCa {
    ZoneCa::generate("Home", ZoneType::Local, 99, NOW - 2 * VALIDITY).unwrap()
}

fn id(number: u8) -> DeviceId {
    format!("a{number:015x}").parse().unwrap()
}

fn member(ca: &ZoneCa, number: u8, issued: u64) -> Credentials {
    let key = PrivateKey::generate();
    let request = SigningRequest::from_der(&signing_request(&key, 1, 1, None).unwrap()).unwrap();
    let certificate = ca.issue_device(&request, id(number), issued).unwrap();
    Credentials { ca: ca.certificate().clone(), certificate, key }
}

async fn meet(client: &Credentials, wanted: u8, zones: &[Credentials]) -> [Result<usize, String>; 2] {
    let (near, far) = sockets().await;
    let offer = Offer { zones: zones.to_vec(), ..Offer::default() };
    let (dialled, accepted) = tokio::join!(connect(near, client, id(wanted), NOW), accept(far, &offer, NOW));
    let zone = accepted.map(|(_, accepted)| match accepted {
        Accepted::Operational { zone, .. } => zone,
        Accepted::Commissioning { .. } => panic!("no commissioning was offered"),
    });
    [dialled.map(|_| 0), zone].map(|side| side.map_err(|error| error.to_string()))
}

#[tokio::test]
async fn the_name_picks_the_certificate_and_the_signature_picks_the_zone() {
    let (first, second) = (zone(), zone());
    let zones = [member(&first, 1, NOW), member(&second, 2, NOW)];
    assert_eq!(meet(&member(&first, 9, NOW), 1, &zones).await, [Ok(0), Ok(0)]);
    assert_eq!(meet(&member(&second, 9, NOW), 2, &zones).await, [Ok(0), Ok(1)]);
}

#[tokio::test]
async fn each_refusal_has_its_reason() {
    let ca = zone();
    let zones = [member(&ca, 1, NOW)];
    let foreign = Credentials { ca: ca.certificate().clone(), ..member(&zone(), 9, NOW) };
    let refused = |error: pki::Error| Err(Error::from(error).to_string());
    assert_eq!(meet(&foreign, 1, &zones).await[1], refused(pki::Error::OtherZone));
    assert_eq!(meet(&member(&ca, 9, NOW - VALIDITY - 301), 1, &zones).await[1], refused(pki::Error::Expired));
    assert_eq!(meet(&member(&ca, 9, NOW), 2, &zones).await[0], refused(pki::Error::OtherSubject));
}

#[tokio::test]
async fn a_certificate_for_servers_only_is_no_client() {
    let (ca, key) = (zone(), PrivateKey::generate());
    let certificate = ca.issue_web_server(&key, &["owner.example".into()], NOW).unwrap();
    let web = Credentials { ca: ca.certificate().clone(), certificate, key };
    assert_eq!(
        meet(&web, 1, &[member(&ca, 1, NOW)]).await[1],
        Err(Error::from(pki::Error::Usage).to_string())
    );
}

#[test]
fn a_chain_of_three_is_refused_but_not_called_corrupt() {
    use rustls::server::danger::ClientCertVerifier;

    let ca = zone();
    let chain = [member(&ca, 9, NOW).certificate, ca.certificate().clone(), ca.certificate().clone()];
    let chain = chain.map(|certificate| CertificateDer::from(certificate.der().to_vec()));
    let check = |length| {
        let check = verify::PeerCheck::member(vec![ca.certificate().clone()], None, NOW);
        check.verify_client_cert(&chain[0], &chain[1..length], rustls::pki_types::UnixTime::now())
    };
    assert!(check(2).is_ok());
    assert!(matches!(check(3), Err(rustls::Error::InvalidCertificate(rustls::CertificateError::Other(_)))));
}

#[tokio::test]
async fn a_certificate_without_its_key_is_refused() {
    let ca = zone();
    let copied = Credentials { key: PrivateKey::generate(), ..member(&ca, 9, NOW) };
    assert!(meet(&copied, 1, &[member(&ca, 1, NOW)]).await[1].is_err());
}

#[tokio::test]
async fn commissioning_agrees_on_a_protocol_and_a_binding() {
    let identity = Identity::commissioning(Discriminator::generate(), NOW).unwrap();
    let offer = Offer { commissioning: Some(identity), protocols: vec![Alpn::Bound], zones: Vec::new() };
    let (near, far) = sockets().await;
    let both = [Alpn::Unbound, Alpn::Bound];
    let (dialled, accepted) = tokio::join!(connect_commissioning(near, &both), accept(far, &offer, NOW));
    let (_, alpn, ours) = dialled.unwrap();
    assert_eq!(alpn, Alpn::Bound);
    assert!(matches!(accepted.unwrap().1, Accepted::Commissioning { binding, .. } if binding.0 == ours.0));

    let (near, far) = sockets().await;
    let (dialled, _) = tokio::join!(connect_commissioning(near, &[Alpn::Unbound]), accept(far, &offer, NOW));
    assert!(matches!(dialled, Err(Error::NoProtocol)));
}
