use super::*;

const NOW: u64 = 1_800_000_000;

fn ca() -> ZoneCa {
    ZoneCa::generate("Home", ZoneType::Grid, 99, NOW).unwrap()
}

fn member(ca: &ZoneCa) -> Certificate {
    let request = SigningRequest::from_der(&signing_request(&PrivateKey::generate(), 1, 2, None).unwrap());
    let request = request.unwrap();
    ca.issue_device(&request, request.device_id(), NOW).unwrap()
}

#[test]
fn dates_are_checked_with_five_minutes_of_skew() {
    let ca = ca();
    let member = member(&ca);
    let at = |now| member.verify(ca.certificate(), now);
    assert_eq!(member.not_after(), NOW + 365 * DAY);
    assert_eq!(at(member.not_before() - 301), Err(Error::NotYetValid));
    assert_eq!(at(member.not_before() - 300), Ok(()));
    assert_eq!(at(member.not_after() + 300), Ok(()));
    assert_eq!(at(member.not_after() + 301), Err(Error::Expired));
}

#[test]
fn a_ca_of_the_same_name_is_another_zone() {
    assert_eq!(member(&ca()).verify(ca().certificate(), NOW), Err(Error::OtherZone));
}

#[test]
fn cas_and_members_cannot_change_places() {
    let ca = ca();
    let member = member(&ca);
    assert_eq!(ca.certificate().verify(ca.certificate(), NOW), Err(Error::IsCa));
    assert_eq!(member.verify(&member, NOW), Err(Error::NotCa));
}

#[test]
fn a_request_cannot_choose_its_subject() {
    let mut params = rcgen::CertificateParams::default();
    params.distinguished_name.push(rcgen::DnType::OrganizationName, "MASH Controller");
    params.distinguished_name.push(rcgen::DnType::OrganizationalUnitName, "TEST");
    let der = params.serialize_request(&key::Signer(&PrivateKey::generate())).unwrap();
    let request = SigningRequest::from_der(der.der()).unwrap();
    let certificate = ca().issue_device(&request, request.device_id(), NOW).unwrap();
    assert!(!certificate.is_controller());
    assert_eq!(certificate.zone_type(), ZoneType::Local);
    assert_eq!(certificate.device_id(), Some(request.device_id()));
}

#[test]
fn a_request_for_another_key_is_refused() {
    let (signer, other) = (PrivateKey::generate(), PrivateKey::generate());
    let mut der = signing_request(&signer, 1, 2, None).unwrap();
    let info = signer.public().info();
    let start = der.windows(info.len()).position(|window| window == info).unwrap();
    der[start..][..info.len()].copy_from_slice(&other.public().info());
    assert_eq!(SigningRequest::from_der(&der).err(), Some(Error::RequestSignature));
}

#[test]
fn truncated_or_padded_certificates_are_refused() {
    let der = member(&ca()).der().to_vec();
    assert!((0..der.len()).all(|length| Certificate::from_der(&der[..length]).is_err()));
    assert!(Certificate::from_der(&[der, vec![0]].concat()).is_err());
}
