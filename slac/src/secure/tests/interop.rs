//! `openssl cms` stands between car and charger. It opens every object that one side makes, and makes the
//! object that the other side gets.

use std::cell::Cell;
use std::format;
use std::vec::Vec;

use mme::{Frame, Message, Secured, SecuredKind};

use super::openssl::{Openssl, name};
use super::{Bench, CAR, KEY, RUN, script, step};
use crate::Reason;
use crate::secure::{KeyKind, Role, Suite};

/// The options for the profile's envelope, after `-recip`.
fn encryption(suite: Suite) -> &'static str {
    match suite.decrypting_key() {
        KeyKind::P256 => "-aes256 -keyopt ecdh_kdf_md:sha256",
        _ => "-aes128 -keyopt rsa_padding_mode:oaep -keyopt rsa_oaep_md:sha256",
    }
}

struct Translator<'a> {
    openssl: &'a Openssl,
    suite: Suite,
    signing: &'a str,
    encryption: &'a str,
    objects: Cell<usize>,
}

impl Translator<'_> {
    fn translate(&self, mut frame: Frame) -> Option<Frame> {
        let sender = if frame.source == CAR { Role::Car } else { Role::Charger };
        match &mut frame.message {
            Message::Secured(Secured { kind, cms }) => *cms = self.sign_again(sender, *kind, cms).into(),
            Message::PkcsCertInd(offer) => offer.package = self.pack_again(&offer.package).into(),
            _ => return Some(frame),
        }
        self.objects.set(self.objects.get() + 1);
        Some(frame)
    }

    fn pack_again(&self, package: &[u8]) -> Vec<u8> {
        self.openssl.write("package", package);
        self.openssl.run("pkcs7 -inform DER -in package -print_certs -out unpacked");
        self.openssl.run("crl2pkcs7 -nocrl -certfile unpacked -outform DER")
    }

    fn sign_again(&self, sender: Role, kind: SecuredKind, cms: &[u8]) -> Vec<u8> {
        assert_eq!(self.openssl.cms("-cmsout", cms), cms, "not DER");
        let signer = name(sender, self.suite.signing_key());
        let mut content = self.openssl.cms(&format!("-verify -CAfile root.pem -certfile {signer}.pem"), cms);
        if kind == SecuredKind::SlacMatchCnf {
            content = self.encrypt_again(&content);
        }
        let options = format!("-signer {signer}.pem -inkey {signer}.key {}", self.signing);
        self.openssl.cms(&format!("-sign -nodetach -md sha256 {options}"), &content)
    }

    fn encrypt_again(&self, envelope: &[u8]) -> Vec<u8> {
        assert_eq!(self.openssl.cms("-cmsout", envelope), envelope, "not DER");
        let car = name(Role::Car, self.suite.decrypting_key());
        let plain = self.openssl.cms(&format!("-decrypt -recip {car}.pem -inkey {car}.key"), envelope);
        assert!(plain.ends_with(&KEY));
        self.openssl.cms(&format!("-encrypt -recip {car}.pem {}", self.encryption), &plain)
    }
}

/// Returns the steps that arrived, the objects that were translated, and the refusals.
fn run_through(suite: Suite, signing: &str, encryption: &str) -> (usize, usize, Vec<(Role, Reason)>) {
    let openssl = Openssl::new();
    let translator = Translator { openssl: &openssl, suite, signing, encryption, objects: Cell::new(0) };
    let mut bench = Bench::new(openssl.station(Role::Charger, suite), openssl.station(Role::Car, suite))
        .tapped(|frame| translator.translate(frame));
    (bench.play(&script(RUN)), translator.objects.get(), bench.refusals.clone())
}

fn interoperates(suite: Suite) {
    // OpenSSL's default has signed attributes and certificates, and names the signer by issuer and serial.
    for signing in ["", "-noattr -nocerts -keyid"] {
        let (steps, objects, refusals) = run_through(suite, signing, encryption(suite));
        assert_eq!((steps, refusals), (script(RUN).len(), Vec::new()), "{signing}");
        assert_eq!(objects, 9, "seven messages and two certificate packages");
    }
}

#[test]
fn ecdsa_ecdh_and_aes_256() {
    interoperates(Suite::P256Aes256);
}

#[test]
fn rsa_and_aes_128() {
    interoperates(Suite::RsaAes128);
}

#[test]
fn dsa_rsa_and_aes_128() {
    interoperates(Suite::DsaRsaAes128);
}

#[test]
fn weak_algorithms_are_refused() {
    let (steps, _, refusals) = run_through(Suite::P256Aes256, "-md sha1", "");
    assert_eq!((steps, &refusals[..]), (step::START, &[(Role::Charger, Reason::BadSignature)][..]));

    // RSA with the padding of PKCS #1 v1.5, and a shorter key than the suite's.
    for (suite, encryption) in
        [(Suite::RsaAes128, "-aes128"), (Suite::P256Aes256, "-aes128 -keyopt ecdh_kdf_md:sha256")]
    {
        let (steps, _, refusals) = run_through(suite, "", encryption);
        assert_eq!((steps, &refusals[..]), (step::CONFIRMATION, &[(Role::Car, Reason::BadSignature)][..]));
    }
}
