//! One commissioning connection: the proof of the setup code, then the zone's first certificate.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::listener::Channel;
use super::records::{Identity, Zone};
use super::renewal::{self, Declined, NONCE_BYTES};
use super::shared::Shared;
use super::state::State;
use super::window::Busy;
use super::{Error, test_control};
use crate::pki::{Certificate, ZoneId, ZoneType};
use crate::tls::ChannelBinding;
use crate::wire::{Commissioning, ErrorCode, InstallStatus, Renewal};

const FIRST_MESSAGE_TIME: Duration = Duration::from_secs(5);
/// Short, because a stranger who stalls here keeps everybody else waiting.
const CONFIRMATION_TIME: Duration = Duration::from_secs(10);
/// An admin has to fetch the certificate from the zone's owner.
const CERTIFICATE_TIME: Duration = Duration::from_secs(30);
/// No failure is told sooner, so that its timing says nothing.
const FAILURE_DELAY: Duration = Duration::from_millis(200);
const LONGEST_EXCHANGE_MS: u32 = 85_000;

/// How a connection ends without a new zone.
enum Ending {
    With(Commissioning),
    Silently(String),
}

impl<E: Into<Error>> From<E> for Ending {
    fn from(error: E) -> Self {
        Self::Silently(error.into().to_string())
    }
}

fn refusal(code: ErrorCode, text: impl Into<String>, retry_after_ms: u32) -> Ending {
    Ending::With(Commissioning::Error { code, text: text.into(), retry_after_ms })
}

fn out_of_order() -> Ending {
    Ending::Silently("a message came out of order".into())
}

/// Runs the bound exchange with a `binding`, and the Go reference's without.
pub(super) async fn serve(
    shared: &Arc<Shared>,
    id: u64,
    channel: &mut Channel,
    binding: Option<ChannelBinding>,
) {
    let mut exchange = Exchange { shared, id, channel };
    let outcome = match exchange.prove(binding).await {
        Ok(alias) => exchange.join(alias).await,
        Err(ending) => Err(ending),
    };
    shared.update(|state| state.window.end(id));
    match outcome {
        // Whether the peer hears it changes nothing any more.
        Ok(last) | Err(Ending::With(last)) => drop(exchange.send(last).await),
        Err(Ending::Silently(reason)) => log::debug!("a MASH commissioning attempt ended: {reason}"),
    }
}

struct Exchange<'a> {
    shared: &'a Arc<Shared>,
    id: u64,
    channel: &'a mut Channel,
}

impl Exchange<'_> {
    async fn prove(&mut self, binding: Option<ChannelBinding>) -> Result<Option<ZoneId>, Ending> {
        let door = self.shared.state().door.clone();
        if binding.is_some() {
            let (salt, iterations) = (door.verifier().salt().to_vec(), door.verifier().iterations());
            self.send(Commissioning::Parameters { salt, iterations }).await?;
        }
        let Commissioning::PaseRequest { share } = self.receive(FIRST_MESSAGE_TIME).await? else {
            return Err(out_of_order());
        };
        let back_off = self.shared.update(|state| {
            if !Arc::ptr_eq(&door, &state.door) || !state.window.is_open() {
                return Err(Error::WindowClosed.into());
            }
            take_turn(state, self.id)
        })?;
        sleep(back_off).await;

        let not_before = Instant::now() + FAILURE_DELAY;
        let Ok(responder) = door.verifier().respond(binding.as_ref(), &share) else {
            sleep_until(not_before).await;
            return Err(refusal(ErrorCode::AUTHENTICATION_FAILED, "authentication failed", 0));
        };
        let (share, confirmation) = (responder.share().to_vec(), responder.confirmation().to_vec());
        self.send(Commissioning::PaseResponse { share, confirmation: binding.map(|_| confirmation.clone()) })
            .await?;
        let Commissioning::PaseConfirm { confirmation: theirs } = self.receive(CONFIRMATION_TIME).await?
        else {
            log::warn!("a MASH controller gave up proving the setup code");
            return Err(out_of_order());
        };
        let Ok(alias) = responder.finish(&theirs) else {
            log::warn!("a MASH controller tried a wrong setup code");
            sleep_until(not_before).await;
            let code = ErrorCode::CONFIRMATION_FAILED;
            return Err(Ending::With(Commissioning::PaseComplete { confirmation, code }));
        };
        self.shared.update(|state| state.window.attempts = 0);
        self.send(Commissioning::PaseComplete { confirmation, code: ErrorCode::SUCCESS }).await?;
        Ok(alias)
    }

    /// Returns the acknowledgement, once the zone is on the disk.
    async fn join(&mut self, alias: Option<ZoneId>) -> Result<Commissioning, Ending> {
        let Commissioning::Certificate(Renewal::Request { nonce, zone_ca: Some(ca) }) =
            self.receive(CERTIFICATE_TIME).await?
        else {
            return Err(out_of_order());
        };
        let ca = Certificate::from_der(&ca).ok().filter(|ca| ca.is_ca() && nonce.len() == NONCE_BYTES);
        let ca = ca.ok_or_else(|| {
            refusal(ErrorCode::CSR_FAILED, "expected a P-256 CA and a nonce of 32 bytes", 0)
        })?;
        admissible(&self.shared.state(), &ca)?;
        let (key, csr) = renewal::request(self.shared, &nonce, None)?;
        self.send(Commissioning::Certificate(csr)).await?;
        let Commissioning::Certificate(Renewal::Install { certificate, sequence }) =
            self.receive(CERTIFICATE_TIME).await?
        else {
            return Err(out_of_order());
        };

        let (turn, id) = (Some(self.id), ca.zone_id());
        let add = move |state: &State, identity: &mut Identity| {
            if state.window.turn != turn {
                return Err(Declined(InstallStatus::INSTALL_FAILED));
            }
            let certificate = renewal::check(&certificate, &key, &ca, state.date())?;
            let device_id = certificate.device_id().ok_or(Declined(InstallStatus::INVALID_CERTIFICATE))?;
            let commissioned_at = state.date().for_judging(&certificate, &ca);
            let zone = Zone { id, alias, device_id, ca, certificate, key, sequence, commissioned_at };
            make_room(state, &mut identity.zones, &zone);
            identity.zones.push(zone);
            Ok(())
        };
        let welcome = move |state: &mut State| {
            log::info!("joined MASH zone {}", alias.unwrap_or(id));
            state.window.close();
            state.connections.close_seats(|seat| seat.zone == id);
            state.silent_from.insert(id, state.steady() + CERTIFICATE_TIME);
            test_control::on_commissioning(state, id);
        };
        Ok(Commissioning::Certificate(match self.shared.change_identity(add, welcome).await {
            Ok(()) => Renewal::Ack { status: InstallStatus::SUCCESS, sequence },
            Err(Declined(status)) => Renewal::Ack { status, sequence: 0 },
        }))
    }

    async fn receive(&mut self, patience: Duration) -> Result<Commissioning, Ending> {
        let frame = timeout(patience, self.channel.read()).await??;
        Commissioning::decode(&frame).map_err(|error| Ending::Silently(error.to_string()))
    }

    async fn send(&mut self, message: Commissioning) -> Result<(), Error> {
        self.channel.write(&message.encode()).await
    }
}

fn take_turn(state: &mut State, connection: u64) -> Result<Duration, Ending> {
    if !state.has_free_slot() && !test_control::can_make_room(state) {
        return Err(refusal(ErrorCode::BUSY, Error::Full.to_string(), 0));
    }
    state.window.begin(connection).map_err(|busy| match busy {
        Busy::Running => refusal(ErrorCode::BUSY, "commissioning already in progress", LONGEST_EXCHANGE_MS),
        Busy::Cooling(left) => {
            let left = left.as_millis() as u32 + 1;
            refusal(ErrorCode::BUSY, format!("cooldown active ({left}ms remaining)"), left)
        }
    })
}

/// A controller names its own zone's type, so the user can restrict it when opening the window.
fn admissible(state: &State, ca: &Certificate) -> Result<(), Ending> {
    let kind = ca.zone_type();
    if kind == ZoneType::Test && state.config.enable_key.is_none() {
        return Err(Ending::Silently("a TEST zone needs an enable key".into()));
    }
    if let Some(only) = state.window.only.filter(|only| *only != kind) {
        return Err(refusal(ErrorCode::CSR_FAILED, format!("the window is open for a {only} zone only"), 0));
    }
    let mut others =
        state.current_zones().filter(|zone| zone.ca != *ca && !test_control::gives_way(state, zone));
    if (state.config.one_zone_per_type || kind == ZoneType::Test)
        && others.any(|zone| zone.ca.zone_type() == kind)
    {
        return Err(refusal(ErrorCode::ZONE_TYPE_EXISTS, "zone type already exists", 0));
    }
    Ok(())
}

/// A zone that commissions again replaces itself and keeps its limits. Expired zones go when they are in the way.
fn make_room(state: &State, zones: &mut Vec<Zone>, new: &Zone) {
    let is_rival = |zone: &Zone| state.config.one_zone_per_type && zone.ca.zone_type() == new.ca.zone_type();
    let has_expired = |zone: &Zone| zone.has_expired(state.now());
    zones.retain(|zone| {
        let is_replaced = (is_rival(zone) || zone.is_test() && new.is_test())
            && (has_expired(zone) || test_control::gives_way(state, zone));
        zone.id != new.id && !is_replaced
    });
    if !new.is_test() && zones.iter().filter(|zone| !zone.is_test()).count() >= state.config.max_zones.into()
    {
        let leaves =
            |zone: &Zone| !zone.is_test() && (has_expired(zone) || test_control::gives_way(state, zone));
        if let Some(index) = zones.iter().position(leaves) {
            zones.remove(index);
        }
    }
}
