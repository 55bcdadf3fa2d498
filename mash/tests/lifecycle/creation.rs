use mash::clock::DAY;
use mash::controller::{Error, Owner, ZoneSettings};
use mash::pki::ZoneType;
use ring::digest::{SHA256, digest};
use ring::signature::{ECDSA_P256_SHA256_ASN1, UnparsedPublicKey};
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::world::{START, World, released, store};

#[test]
fn tc_zone_create_1_a_valid_ca_and_its_zone_id() {
    let world = World::new();
    let zone = world.zone();
    let ca = zone.ca();
    let (_, x509) = X509Certificate::from_der(ca.der()).unwrap();

    let constraints = x509.basic_constraints().unwrap().unwrap().value;
    assert_eq!((constraints.ca, constraints.path_len_constraint), (true, Some(1)));
    let usage = x509.key_usage().unwrap().unwrap().value;
    assert!(usage.key_cert_sign() && usage.crl_sign());
    assert_eq!(x509.subject().to_string(), "O=MASH Zone, OU=LOCAL, OU=MASH Zone CA, CN=Home");
    assert_eq!((ca.not_after() - START) / (365 * DAY), 99);
    let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, &x509.public_key().subject_public_key.data);
    key.verify(x509.tbs_certificate.as_ref(), &x509.signature_value.data).unwrap();
    assert_eq!(zone.status().id.to_string(), hex::encode(&digest(&SHA256, ca.der()).as_ref()[..8]));
}

#[test]
fn tc_zone_create_2_two_zones_of_one_name_have_different_ids() {
    let world = World::new();
    assert_ne!(world.zone().status().id, world.zone().status().id);
}

#[tokio::test]
async fn tc_zone_create_3_metadata_is_stored() {
    let world = World::new();
    let mut settings = ZoneSettings::new("Straße 12", ZoneType::Grid);
    (settings.owner, settings.ca_years) = ("Stadtwerke".into(), 20);
    let zone = world.zone_with(&settings);
    let id = zone.status().id;
    world.pass_days(1);

    let status = world.reopen(zone.stop()).await.status();
    assert_eq!((status.id, &*status.name, &*status.owner), (id, "Straße 12", "Stadtwerke"));
    assert_eq!((status.zone_type, status.priority, status.created_at), (ZoneType::Grid, 1, START));
    assert_eq!((status.ca.expires_at - START) / (365 * DAY), 20);
    assert!(status.ca.fingerprint.starts_with(&id.to_string()));
    assert!(status.members.is_empty() && status.admins.is_empty());
}

#[tokio::test]
async fn a_zone_is_never_made_over_another_or_with_a_bad_name() {
    let world = World::new();
    let create =
        |store, name: &str| Owner::create(store, &ZoneSettings::new(name, ZoneType::Local), world.options());
    assert!(matches!(create(released(&world.zone().stop()).await, "Again"), Err(Error::ZoneExists)));
    for name in ["", " ", "two\nlines", &"x".repeat(64)] {
        assert!(matches!(create(store(&world.directory()).unwrap(), name), Err(Error::Invalid(_))), "{name}");
    }
}
