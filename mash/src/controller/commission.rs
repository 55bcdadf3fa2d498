//! Finding a device, proving its setup code, and handing it a certificate. Owners and admins both do this.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::link::{ANSWER_TIME, dial};
use super::{Error, Options};
use crate::discovery::{Record, Service};
use crate::pase::{self, Prover};
use crate::pki::{Certificate, ZoneId, nonce_hash};
use crate::qr::{QrPayload, SetupCode};
use crate::random;
use crate::tls::{self, Alpn, ChannelBinding};
use crate::wire::{Commissioning, ErrorCode, FrameReader, InstallStatus, Renewal, write_frame};

/// A device that has seen wrong codes waits up to 10 s before it answers.
const STEP_TIME: Duration = Duration::from_secs(30);
/// A device that is merely cooling down is worth waiting for; one that is busy with someone else is not.
const LONGEST_RETRY_MS: u32 = 2000;
const RETRIES: usize = 3;
/// We ask the device to open its window if it has not shown up by then.
const PAIRING_REQUEST_DELAY: Duration = Duration::from_secs(1);
/// How long after one device has refused we wait for another with the same discriminator.
const TWIN_TIME: Duration = Duration::from_secs(3);
/// Each device that we try gets one guess at the code, so impostors must not get many.
const MAX_CANDIDATES: usize = 8;

/// Whom to commission, or pair with, and how.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Target {
    /// From its label or display.
    pub qr: QrPayload,
    /// Where it is, instead of looking for it.
    pub address: Option<SocketAddr>,
    /// Also offer the Go reference's exchange, which someone on the path can relay.
    pub allow_unbound: bool,
}

impl Target {
    /// To be found by its discriminator, and commissioned with the bound exchange.
    pub fn new(qr: QrPayload) -> Self {
        Self { qr, address: None, allow_unbound: false }
    }
}

/// A connection on which the two sides take turns.
pub(super) struct Channel {
    stream: tls::Stream,
    frames: FrameReader,
}

impl Channel {
    pub(super) fn new(stream: tls::Stream) -> Self {
        Self { stream, frames: FrameReader::default() }
    }

    pub(super) async fn write(&mut self, frame: &[u8]) -> Result<(), Error> {
        Ok(timeout(ANSWER_TIME, write_frame(&mut self.stream, frame)).await??)
    }

    pub(super) async fn read(&mut self, patience: Duration) -> Result<Vec<u8>, Error> {
        Ok(timeout(patience, self.frames.read(&mut self.stream)).await??)
    }

    pub(super) async fn receive(&mut self) -> Result<Commissioning, Error> {
        match Commissioning::decode(&self.read(STEP_TIME).await?)? {
            Commissioning::Error { code, text, retry_after_ms } => {
                Err(Error::Refused { code, text, retry_after_ms })
            }
            message => Ok(message),
        }
    }

    pub(super) async fn exchange(&mut self, message: Commissioning) -> Result<Commissioning, Error> {
        self.write(&message.encode()).await?;
        self.receive().await
    }

    /// Runs SPAKE2+ as the prover: bound with a `binding`, else unbound, which yields a zone id.
    pub(super) async fn prove(
        &mut self,
        code: &SetupCode,
        binding: Option<&ChannelBinding>,
    ) -> Result<Option<ZoneId>, Error> {
        let prover = match binding {
            None => Prover::unbound(code),
            Some(binding) => match self.receive().await? {
                Commissioning::Parameters { salt, iterations } => {
                    Prover::bound(code, &salt, iterations, binding)?
                }
                _ => return Err(Error::Unexpected("its hash parameters")),
            },
        };
        let request = Commissioning::PaseRequest { share: prover.share().to_vec() };
        let Commissioning::PaseResponse { share, confirmation: early } = self.exchange(request).await? else {
            return Err(Error::Unexpected("its share"));
        };
        let proof = prover.receive(&share)?;
        let confirm = Commissioning::PaseConfirm { confirmation: proof.confirmation().to_vec() };
        if binding.is_none() {
            return Ok(proof.finish(&self.complete(confirm).await?)?);
        }
        if let Err(error) = proof.finish(&early.unwrap_or_default()) {
            let code = ErrorCode::CONFIRMATION_FAILED;
            // The verdict stands whether or not the peer hears it.
            let _ = self
                .write(&Commissioning::Error { code, text: String::new(), retry_after_ms: 0 }.encode())
                .await;
            return Err(error.into());
        }
        self.complete(confirm).await.map(|_| None)
    }

    async fn complete(&mut self, confirm: Commissioning) -> Result<Vec<u8>, Error> {
        match self.exchange(confirm).await? {
            Commissioning::PaseComplete { confirmation, code: ErrorCode::SUCCESS } => Ok(confirmation),
            Commissioning::PaseComplete { .. } => Err(pase::Error::VerificationFailed.into()),
            _ => Err(Error::Unexpected("its confirmation")),
        }
    }
}

/// A device that has proved its code, and waits for its certificate.
pub(super) struct Candidate {
    channel: Channel,
    pub(super) address: SocketAddr,
    pub(super) csr: Vec<u8>,
    /// What the device will call the zone, after the unbound exchange.
    pub(super) zone_alias: Option<ZoneId>,
}

impl Candidate {
    /// Tries every device with the target's discriminator until one knows the code.
    pub(super) async fn find(target: &Target, ca: &Certificate, options: &Options) -> Result<Self, Error> {
        if let Some(address) = target.address {
            return Self::patiently(address, target, ca).await;
        }
        let wanted = target.qr.discriminator;
        let mut browser = options.discovery.browse(Service::Commissionable)?;
        let started = Instant::now();
        let mut deadline = started + options.browse_time;
        let mut failure = Error::NotFound(wanted);
        let (mut tried, mut guesses, mut request) = (Vec::new(), 0, None);
        while guesses < MAX_CANDIDATES && tried.len() < 8 * MAX_CANDIDATES {
            let found = browser.matching(
                |record| matches!(record, Record::Commissionable { discriminator, .. } if *discriminator == wanted),
            );
            let untried = found.into_iter().find_map(|found| {
                let address = *found.addresses.iter().find(|address| !tried.contains(*address))?;
                Some((address, found.addresses))
            });
            if let Some((address, all)) = untried {
                match Self::patiently(address, target, ca).await {
                    Ok(candidate) => return Ok(candidate),
                    Err(error @ Error::Unreachable(..)) => {
                        tried.push(address);
                        if guesses == 0 {
                            failure = error;
                        }
                    }
                    Err(error) => {
                        tried.extend(all);
                        guesses += 1;
                        deadline = deadline.min(Instant::now() + TWIN_TIME);
                        // A twin's "wrong code" must not hide what the right device said.
                        if guesses == 1 || !matches!(error, Error::Pase(_)) {
                            failure = error;
                        }
                    }
                }
                continue;
            }
            let ask_at =
                Some(started + PAIRING_REQUEST_DELAY).filter(|at| request.is_none() && *at < deadline);
            if timeout_at(ask_at.unwrap_or(deadline), browser.changed()).await.is_err() {
                if ask_at.is_none() {
                    break;
                }
                let name = Some(ca.common_name().to_owned());
                let record = Record::PairingRequest { zone: ca.zone_id(), discriminator: wanted, name };
                request = Some(options.discovery.announce(record, 1)?);
            }
        }
        Err(failure)
    }

    async fn patiently(address: SocketAddr, target: &Target, ca: &Certificate) -> Result<Self, Error> {
        for _ in 0..RETRIES {
            match Self::at(address, target, ca).await {
                Err(Error::Refused { retry_after_ms: wait @ 1..=LONGEST_RETRY_MS, .. }) => {
                    sleep(Duration::from_millis(u64::from(wait) + 10)).await;
                }
                outcome => return outcome,
            }
        }
        Self::at(address, target, ca).await
    }

    async fn at(address: SocketAddr, target: &Target, ca: &Certificate) -> Result<Self, Error> {
        let protocols: &[Alpn] =
            if target.allow_unbound { &[Alpn::Bound, Alpn::Unbound] } else { &[Alpn::Bound] };
        let handshake = Box::pin(tls::connect_commissioning(dial(address).await?, protocols));
        let (stream, alpn, binding) =
            timeout(ANSWER_TIME, handshake).await?.map_err(|error| match error {
                tls::Error::Handshake(cause) if !is_internal_error(&cause) => {
                    tls::Error::Handshake(cause).into()
                }
                _ => Error::WindowClosed { unbound_allowed: target.allow_unbound },
            })?;
        let mut channel = Channel::new(stream);
        let zone_alias = channel.prove(&target.qr.code, (alpn == Alpn::Bound).then_some(&binding)).await?;
        let nonce = random::bytes::<32>().to_vec();
        let request = Renewal::Request { nonce: nonce.clone(), zone_ca: Some(ca.der().to_vec()) };
        let Commissioning::Certificate(answer) =
            channel.exchange(Commissioning::Certificate(request)).await?
        else {
            return Err(Error::Unexpected("a certificate request"));
        };
        Ok(Self { channel, address, csr: requested(answer, &nonce)?, zone_alias })
    }

    /// After [`Error::Install`] or [`Error::Refused`] the device has not joined. After any other error it may have.
    pub(super) async fn install(mut self, certificate: &Certificate) -> Result<(), Error> {
        let install = Renewal::Install { certificate: certificate.der().to_vec(), sequence: 1 };
        match self.channel.exchange(Commissioning::Certificate(install)).await? {
            Commissioning::Certificate(answer) => acknowledged(&answer),
            _ => Err(Error::Unexpected("an acknowledgement")),
        }
    }
}

/// The alert with which the Go reference turns down a protocol that it does not offer just now.
fn is_internal_error(error: &std::io::Error) -> bool {
    let alert = rustls::Error::AlertReceived(rustls::AlertDescription::InternalError);
    error.get_ref().and_then(|inner| inner.downcast_ref()) == Some(&alert)
}

/// The CSR in a device's answer to `nonce`. The texts have no nonce hash, so only a wrong one is refused.
pub(super) fn requested(answer: Renewal, nonce: &[u8]) -> Result<Vec<u8>, Error> {
    match answer {
        Renewal::Csr { nonce_hash: Some(hash), .. } if hash != nonce_hash(nonce) => {
            Err(Error::Unexpected("an answer to our nonce"))
        }
        Renewal::Csr { csr, .. } => Ok(csr),
        Renewal::Ack { status, .. } if status != InstallStatus::SUCCESS => Err(Error::Install(status)),
        _ => Err(Error::Unexpected("a certificate request")),
    }
}

pub(super) fn acknowledged(answer: &Renewal) -> Result<(), Error> {
    match answer {
        Renewal::Ack { status: InstallStatus::SUCCESS, .. } => Ok(()),
        Renewal::Ack { status, .. } => Err(Error::Install(*status)),
        _ => Err(Error::Unexpected("an acknowledgement")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_go_references_refusal_reads_as_a_closed_window() {
        use tokio::io::AsyncWriteExt;

        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let ca = crate::pki::ZoneCa::generate("Home", crate::pki::ZoneType::Local, 2, 0).unwrap();
        let (address, target) = (listener.local_addr().unwrap(), Target::new(QrPayload::generate()));
        let device = async {
            let (mut tcp, _) = listener.accept().await.unwrap();
            tcp.write_all(&[0x15, 3, 3, 0, 2, 2, 80]).await.unwrap();
            tcp
        };
        let (outcome, _tcp) = tokio::join!(Candidate::at(address, &target, ca.certificate()), device);
        assert!(matches!(outcome, Err(Error::WindowClosed { unbound_allowed: false })));
    }

    #[test]
    fn a_request_that_answers_another_nonce_is_refused() {
        let answer =
            |nonce: &[u8]| Renewal::Csr { csr: vec![1], nonce_hash: Some(nonce_hash(nonce).to_vec()) };
        assert_eq!(requested(answer(b"ours"), b"ours").unwrap(), [1]);
        assert!(matches!(requested(answer(b"older"), b"ours"), Err(Error::Unexpected(_))));
    }
}
