//! One operational connection: a zone's controller, or another of its members.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::connections::Dismissal;
use super::listener::Channel;
use super::model::{Answer, Refusal, View, refuse};
use super::records::Zone;
use super::renewal::Renewer;
use super::shared::{Occasion, Shared};
use super::subscriptions::Subscriptions;
use super::{Error, test_control};
use crate::pki::{Certificate, ZoneId, ZoneType};
use crate::wire::ids::{device_info, feature};
use crate::wire::{
    Control, DecodeError, MAX_FRAME, Map, Message, MessageIds, Operation, RemoveZone, Request, Response,
    Spelling, Status,
};

/// We ping after this much silence. The last probe is a Read, since the Go reference never pongs.
const QUIET_TIME: Duration = Duration::from_secs(30);
const PROBES: u32 = 3;
/// A controller that has sent nothing for this long has fallen silent.
const SILENCE: Duration = Duration::from_secs(95);

pub(super) async fn serve(
    shared: &Arc<Shared>,
    id: u64,
    channel: &mut Channel,
    zone: ZoneId,
    peer: &Certificate,
) {
    let is_controller = peer.is_controller();
    let Some((dismissal, zone_type)) = shared.update(|state| {
        // The zone may have been removed during the handshake.
        let zone_type = state.zone_type(zone)?;
        if is_controller {
            state.silent_from.remove(&zone);
            state.is_clock_behind = false;
            test_control::on_connection(state, zone);
        }
        Some((state.connections.seat(id, zone, is_controller, peer.not_after()), zone_type))
    }) else {
        return;
    };
    let mut session = Session {
        shared,
        id,
        channel,
        zone,
        is_controller,
        is_runner: zone_type == ZoneType::Test,
        subscriptions: Subscriptions::default(),
        renewer: Renewer::default(),
        farewell: true,
    };
    let outcome = session.run(dismissal).await;
    if let Err(error) = &outcome {
        let known_as = shared.state().identity.zone(zone).map_or(zone, Zone::announced_id);
        log::info!("a connection of MASH zone {known_as} was lost: {error}");
    }
    shared.update(|state| {
        state.connections.leave(id);
        if is_controller && !state.connections.has_controller(zone) && state.identity.zone(zone).is_some() {
            // One that said goodbye may be about to reconnect.
            let allowance = if outcome.is_ok() { SILENCE } else { Duration::ZERO };
            state.silent_from.insert(zone, state.steady() + allowance);
            test_control::on_disconnection(state);
        }
    });
}

struct Session<'a> {
    shared: &'a Arc<Shared>,
    id: u64,
    channel: &'a mut Channel,
    zone: ZoneId,
    is_controller: bool,
    is_runner: bool,
    subscriptions: Subscriptions,
    renewer: Renewer,
    /// Whether to send Close when we end the connection.
    farewell: bool,
}

impl Session<'_> {
    async fn run(&mut self, mut dismissal: Dismissal) -> Result<(), Error> {
        let mut changes = self.shared.changes.subscribe();
        let (mut heard, mut probes, mut ids) = (Instant::now(), 0, MessageIds::default());
        loop {
            changes.mark_unchanged();
            let reports = self.subscriptions.poll(&self.shared.state());
            for report in reports {
                self.send(Message::Notification(report)).await?;
            }
            let probe_at = heard + (QUIET_TIME * (probes + 1)).min(SILENCE);
            let report_at = self.subscriptions.deadline();
            tokio::select! {
                biased;
                _ = &mut dismissal => {
                    return if self.farewell { self.send(Message::Control(Control::Close)).await } else { Ok(()) };
                }
                frame = self.channel.read() => {
                    (heard, probes) = (Instant::now(), 0);
                    let message = Message::decode(&frame?);
                    if message == Ok(Message::Control(Control::Close)) {
                        // The peer need not wait for the echo.
                        let _ = self.send(Message::Control(Control::Close)).await;
                        return Ok(());
                    }
                    if let Some(answer) = self.receive(message).await {
                        self.send(answer).await?;
                    }
                }
                _ = changes.changed() => {}
                () = sleep_until(report_at.unwrap_or(probe_at)), if report_at.is_some() => {}
                // A conformance runner leaves its own connection unread for minutes.
                () = sleep_until(probe_at), if !self.is_runner => {
                    probes += 1;
                    let read = Operation::Read(vec![device_info::SPEC_VERSION]);
                    let read = Request { id: ids.take(), endpoint: 0, feature: feature::DEVICE_INFO, operation: read };
                    match probes {
                        ..PROBES => self.send(Message::Control(Control::Ping(probes))).await?,
                        PROBES => self.send(Message::Request(read)).await?,
                        _ => return Err(Error::Timeout),
                    }
                }
            }
        }
    }

    async fn receive(&mut self, message: Result<Message, DecodeError>) -> Option<Message> {
        let (id, answer) = match message {
            Ok(Message::Control(Control::Ping(number))) => {
                return Some(Message::Control(Control::Pong(number)));
            }
            Ok(Message::Renewal(step, spelling)) => {
                let answer = self.renewer.step(self.shared, self.zone, self.is_controller, step).await?;
                return Some(Message::Renewal(answer, spelling));
            }
            Ok(Message::Request(request)) => (request.id, self.answer(request).await),
            Ok(_) => return None,
            Err(error @ DecodeError::Request { id, .. }) => (id, Err(error.into())),
            Err(error) => (0, Err(error.into())),
        };
        Some(Message::Response(match answer {
            Ok(payload) => Response::success(id, payload),
            Err(Refusal(status, text)) => Response::error(id, status, &text),
        }))
    }

    async fn answer(&mut self, Request { endpoint, feature, operation, .. }: Request) -> Answer {
        let view = View { zone: self.zone, endpoint, feature };
        if let Operation::Unsubscribe(subscription) = operation {
            return self.subscriptions.remove(subscription);
        }
        {
            let state = self.shared.state();
            if !state.connections.is_seated(self.id) {
                return refuse(Status::NOT_AUTHORIZED, "this connection has ended");
            }
            view.check(&state)?;
        }
        let answer = match operation {
            Operation::Read(attributes) => return view.read(&self.shared.state(), &attributes),
            Operation::Subscribe { attributes, min_interval_ms: min, max_interval_ms: max } => {
                return self.subscriptions.add(&self.shared.state(), view, attributes, min, max);
            }
            _ if !self.is_controller => {
                return refuse(Status::NOT_AUTHORIZED, "only the zone's controller may write or invoke");
            }
            Operation::Write(values) => self.shared.update(|state| view.write(state, &values))?,
            Operation::Invoke { command, parameters } => self.invoke(view, command, parameters).await?,
            Operation::Unsubscribe(_) => Map::new(),
        };
        match self.shared.store_settings(Occasion::Needed).await {
            Ok(()) => Ok(answer),
            Err(_) => refuse(
                Status::RESOURCE_EXHAUSTED,
                "the change is in force, but the device could not store it",
            ),
        }
    }

    async fn invoke(&mut self, view: View, command: u8, parameters: Map) -> Answer {
        if !view.commands(&self.shared.state()).contains(&command) {
            return refuse(Status::INVALID_COMMAND, "command not found");
        }
        match view.feature {
            feature::DEVICE_INFO => self.remove_zone(RemoveZone::from_parameters(&parameters)?).await,
            feature::TEST_CONTROL if self.is_runner => {
                test_control::invoke(self.shared, &mut self.subscriptions, command, &parameters).await
            }
            feature::TEST_CONTROL => refuse(Status::NOT_AUTHORIZED, "only a TEST zone may use TestControl"),
            _ => self.shared.update(|state| view.invoke(state, command, &parameters)),
        }
    }

    async fn remove_zone(&mut self, removal: RemoveZone) -> Answer {
        let (named, own, is_runner) = (removal.zone_id.parse::<ZoneId>().ok(), self.zone, self.is_runner);
        let remove = move |_: &_, identity: &mut super::records::Identity| {
            let found = identity.zones.iter().position(|zone| named.is_some_and(|id| zone.is_called(id)));
            if is_runner && found.is_none() {
                // The Go reference's answer, by which a runner knows that a zone has gone already.
                return refuse(Status::INVALID_COMMAND, "device not found in that zone");
            }
            let Some(index) = found.filter(|index| is_runner || identity.zones[*index].id == own) else {
                return refuse(Status::CONSTRAINT_ERROR, "a zone can remove only itself");
            };
            let left = identity.zones.remove(index);
            log::info!("leaving MASH zone {}", left.announced_id());
            Ok(())
        };
        self.shared.change_identity(remove, test_control::on_removal).await?;
        // The Go reference closes without a word.
        self.farewell = removal.spelling == Spelling::Text;
        Ok(removal.removed())
    }

    async fn send(&mut self, message: Message) -> Result<(), Error> {
        let frame = message.encode();
        match message {
            Message::Response(Response { id, .. }) if frame.len() > MAX_FRAME => {
                let refusal = Response::error(id, Status::RESOURCE_EXHAUSTED, "the answer exceeds a frame");
                self.channel.write(&Message::Response(refusal).encode()).await
            }
            _ => self.channel.write(&frame).await,
        }
    }
}
