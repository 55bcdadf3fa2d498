//! The owner's side: invitations, and the listener for admins.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use subtle::ConstantTimeEq;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::message::{self, Nonces, Order, Request};
use super::token::Secret;
use super::{Grant, Permission, Refusal, Terms, TokenKind};
use crate::controller::commission::Channel;
use crate::controller::link::ANSWER_TIME;
use crate::controller::owner::check_name;
use crate::controller::{AdminStatus, Error, Event, InvitationStatus, Owner, Removal, accept_bounded};
use crate::pase::Verifier;
use crate::pki::{DeviceId, Identity};
use crate::qr::{Discriminator, QrPayload};
use crate::tls::{self, Accepted, Alpn, ChannelBinding, Offer};
use crate::wire::{Commissioning, ErrorCode, Map};

const INVITATION_SECONDS: u64 = 300;
/// After this many guesses an invitation is void.
const MAX_GUESSES: u8 = 5;
/// Connections that have proved nothing yet. The oldest gives way.
const MAX_STRANGERS: usize = 32;
/// Connections that have proved a code or a token. Further ones are closed.
const MAX_SESSIONS: usize = 32;
/// An admin looks for the device, and runs its exchange, between two requests.
const IDLE_TIME: Duration = Duration::from_secs(120);

/// An offer to make one app an admin. It is not stored, so a restart ends it.
pub(in crate::controller) struct Invitation {
    pub(in crate::controller) discriminator: Discriminator,
    pub(in crate::controller) expires_at: u64,
    verifier: Arc<Verifier>,
    terms: Terms,
    guesses: u8,
    asking: Option<(String, oneshot::Sender<Grant>)>,
}

impl Invitation {
    pub(in crate::controller) fn status(&self, now: u64) -> Option<InvitationStatus> {
        let asking = self.asking.as_ref().map(|(name, _)| name.clone());
        (now < self.expires_at).then_some(InvitationStatus { expires_at: self.expires_at, asking })
    }
}

/// A connection whose peer has proved something.
enum Session {
    Pairing(Channel, oneshot::Receiver<Grant>, u64),
    Orders(Channel, Nonces, Order),
}

impl Owner {
    /// Opens an invitation for five minutes, in place of any other, and returns the QR code to show.
    pub fn invite(&self, terms: &Terms) -> Result<QrPayload, Error> {
        terms.check()?;
        if terms.permissions.contains(&Permission::Manage) {
            return Err(Error::Invalid(
                "an app can be allowed to commission and to remove, but not to manage",
            ));
        }
        let qr = QrPayload::generate();
        let verifier = Arc::new(Verifier::new(&qr.code));
        let mut state = self.state();
        state.require_open()?;
        if state.admin_port.is_none() {
            return Err(Error::Invalid(
                "no app could answer, since the zone is not being served with an admin port",
            ));
        }
        state.invitation = Some(Invitation {
            discriminator: qr.discriminator,
            expires_at: self.now() + INVITATION_SECONDS,
            verifier,
            terms: terms.clone(),
            guesses: 0,
            asking: None,
        });
        self.0.changes.send_replace(());
        Ok(qr)
    }

    /// Gives the user's answer to the app that is asking, and ends the invitation. A no also ends one that
    /// nobody has taken up.
    pub fn answer(&self, accept: bool) -> Result<Option<AdminStatus>, Error> {
        let invitation = {
            let mut state = self.state();
            let open = state.invitation.as_ref().and_then(|invitation| invitation.status(self.now()));
            if open.ok_or(Refusal::NoInvitation)?.asking.is_none() && accept {
                return Err(Error::Invalid("no app has scanned the invitation yet"));
            }
            state.invitation.take()
        };
        self.0.changes.send_replace(());
        let Some(Invitation { terms, asking: Some((name, app)), .. }) = invitation.filter(|_| accept) else {
            return Ok(None);
        };
        let grant = self.grant(&name, TokenKind::App, &terms)?;
        let status = AdminStatus::from(&grant);
        if app.send(grant).is_err() {
            self.revoke_admin(status.id)?;
            return Err(Error::Invalid("the app has stopped waiting: invite it again"));
        }
        Ok(Some(status))
    }

    pub(in crate::controller) async fn serve_admins(&self, listener: TcpListener) -> Infallible {
        let (proved, mut arrivals) = mpsc::channel(1);
        let strangers = accept_bounded(listener, MAX_STRANGERS, |tcp| {
            let (owner, proved) = (self.clone(), proved.clone());
            async move {
                match owner.authenticate(tcp).await {
                    Ok(session) => drop(proved.send(session).await),
                    Err(error) => log::info!("an admin connection was refused: {error}"),
                }
            }
        });
        let sessions = async {
            let mut sessions = JoinSet::new();
            loop {
                let session = arrivals.recv().await;
                while sessions.try_join_next().is_some() {}
                if let Some(session) = session.filter(|_| sessions.len() < MAX_SESSIONS) {
                    sessions.spawn(self.clone().converse(session));
                }
            }
        };
        tokio::select! {
            never = strangers => never,
            never = sessions => never,
        }
    }

    async fn authenticate(&self, tcp: TcpStream) -> Result<Session, Error> {
        let own = self.credentials()?;
        let offer = Offer {
            commissioning: Some(Identity { certificate: own.certificate, key: own.key }),
            protocols: vec![Alpn::Admin, Alpn::AdminPairing],
            ..Offer::default()
        };
        let (stream, accepted) = timeout(ANSWER_TIME, tls::accept(tcp, &offer, self.now())).await??;
        let Accepted::Commissioning { alpn, binding } = accepted else {
            return Err(Error::Unexpected("an admin protocol"));
        };
        let mut channel = Channel::new(stream);
        if alpn == Alpn::AdminPairing {
            return self.pair(channel, &binding).await;
        }
        let mut nonces = Nonces::new(binding);
        let order = self.next_order(&mut channel, &mut nonces, ANSWER_TIME).await?;
        Ok(Session::Orders(channel, nonces, order))
    }

    /// The device's part of the bound exchange, and then the app's introduction.
    async fn pair(&self, mut channel: Channel, binding: &ChannelBinding) -> Result<Session, Error> {
        let verifier = match self.with_invitation(None, |invitation| invitation.verifier.clone()) {
            Ok(verifier) => verifier,
            Err(refusal) => {
                let (code, text) = (ErrorCode::BUSY, refusal.to_string());
                channel.write(&Commissioning::Error { code, text, retry_after_ms: 0 }.encode()).await?;
                return Err(refusal.into());
            }
        };
        let parameters =
            Commissioning::Parameters { salt: verifier.salt().into(), iterations: verifier.iterations() };
        let Commissioning::PaseRequest { share } = channel.exchange(parameters).await? else {
            return Err(Error::Unexpected("its share"));
        };
        // Our confirmation lets the peer test a guess, so the guess counts before it is sent.
        let guesses = self.with_invitation(Some(&verifier), |invitation| {
            invitation.guesses += 1;
            invitation.guesses
        })?;
        if guesses > MAX_GUESSES {
            self.state().invitation = None;
            self.0.changes.send_replace(());
            return Err(Refusal::NoInvitation.into());
        }
        let responder = verifier.respond(Some(binding), &share)?;
        let ours = responder.confirmation().to_vec();
        let response =
            Commissioning::PaseResponse { share: responder.share().into(), confirmation: Some(ours.clone()) };
        let Commissioning::PaseConfirm { confirmation } = channel.exchange(response).await? else {
            return Err(Error::Unexpected("its confirmation"));
        };
        responder.finish(&confirmation)?;
        channel
            .write(&Commissioning::PaseComplete { confirmation: ours, code: ErrorCode::SUCCESS }.encode())
            .await?;

        let name = message::decode_introduction(&channel.read(ANSWER_TIME).await?)?;
        check_name(&name)?;
        let (app, answer) = oneshot::channel();
        let expires_at = self.with_invitation(Some(&verifier), |invitation| {
            invitation.asking = Some((name.clone(), app));
            invitation.expires_at
        })?;
        self.emit(Event::AdminAsks { name });
        Ok(Session::Pairing(channel, answer, expires_at))
    }

    /// Acts on the invitation if it is open, not yet taken up, and still the one that `verifier` came from.
    fn with_invitation<T>(
        &self,
        verifier: Option<&Arc<Verifier>>,
        act: impl FnOnce(&mut Invitation) -> T,
    ) -> Result<T, Refusal> {
        let mut state = self.state();
        let invitation = state.invitation.as_mut().filter(|invitation| {
            let same = verifier.is_none_or(|verifier| Arc::ptr_eq(verifier, &invitation.verifier));
            same && invitation.asking.is_none() && self.now() < invitation.expires_at
        });
        invitation.map(act).ok_or(Refusal::NoInvitation)
    }

    async fn converse(self, session: Session) {
        let outcome = match session {
            Session::Pairing(channel, answer, expires_at) => self.deliver(channel, answer, expires_at).await,
            Session::Orders(channel, nonces, order) => self.obey(channel, nonces, order).await,
        };
        if let Err(error) = outcome {
            log::debug!("an admin connection ended: {error}");
        }
    }

    async fn deliver(
        &self,
        mut channel: Channel,
        answer: oneshot::Receiver<Grant>,
        end: u64,
    ) -> Result<(), Error> {
        let grant = tokio::select! {
            biased;
            grant = answer => grant.ok(),
            () = self.0.options.clock.sleep_until(end) => None,
            // The app has nothing to say here, so this is its leaving.
            _ = channel.read(Duration::MAX) => None,
        };
        let results = grant.ok_or(Refusal::NotConfirmed.into()).map(|grant| {
            Map::new()
                .with(2, grant.id.0)
                .with(3, grant.secret.0.as_str())
                .with(4, Permission::to_bits(&grant.permissions))
                .with(5, grant.expires_at)
                .with(6, self.ca().der())
        });
        channel.write(&message::encode_answer(results)).await
    }

    /// Reads a request and checks its token. A refused one is told why, and the connection is done for.
    async fn next_order(
        &self,
        channel: &mut Channel,
        nonces: &mut Nonces,
        patience: Duration,
    ) -> Result<Order, Error> {
        let request = Request::decode(&channel.read(patience).await?)?;
        let proves = |secret: &Secret| secret.sign(&request.signed).ct_eq(&request.proof).into();
        let mut verdict = self.check_token(request.admin, TokenKind::App, proves, request.order.needs());
        if verdict.is_ok() && request.nonce != nonces.next() {
            verdict = Err(Refusal::Replayed);
        }
        if let Err(refusal) = verdict {
            channel.write(&message::encode_answer(Err(refusal.clone().into()))).await?;
            return Err(refusal.into());
        }
        Ok(request.order)
    }

    async fn obey(&self, mut channel: Channel, mut nonces: Nonces, mut order: Order) -> Result<(), Error> {
        let mut signed = None;
        loop {
            let outcome = self.carry_out(order, &mut signed).await;
            channel.write(&message::encode_answer(outcome)).await?;
            order = self.next_order(&mut channel, &mut nonces, IDLE_TIME).await?;
        }
    }

    async fn carry_out(&self, order: Order, signed: &mut Option<DeviceId>) -> Result<Map, Error> {
        Ok(match order {
            Order::Check => Map::new(),
            Order::Sign { csr, address, zone_alias } => {
                let (id, certificate) = self.admit(&csr, zone_alias, address)?;
                *signed = Some(id);
                Map::new().with(2, certificate.der())
            }
            Order::Report { installed } => {
                let id = signed.take().ok_or(Error::Invalid("nothing was signed on this connection"))?;
                if installed {
                    self.welcome(id).await?;
                } else {
                    // Its certificate is out of our hands, so it must go on the revocation list.
                    self.revoke(id, "not_installed")?;
                    self.forget(id)?;
                }
                Map::new()
            }
            Order::Remove(id) => Map::new().with(2, self.remove(id).await? == Removal::Done),
        })
    }
}
