//! `mashctl serve`.

use std::future::pending;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use mash::clock::Clock;
use mash::controller::admin::DEFAULT_PORT;
use mash::controller::{Event, Owner};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::cli::Common;
use crate::failure::{Failure, Outcome};
use crate::socket::Server;
use crate::web::Web;
use crate::zone::{self, Access};
use crate::{output, text};

const LAST_EVENT_TIME: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Serve the owner's page and delegated commissioning here
    #[arg(long, value_name = "IP:PORT")]
    https: Option<SocketAddr>,
    /// A further name or address for the HTTPS certificate
    #[arg(long, value_name = "HOST", requires = "https")]
    https_name: Vec<String>,
    /// Where admins' apps connect [default: port 8444 everywhere, or any free port if that is taken]
    #[arg(long, value_name = "IP:PORT")]
    admins: Option<SocketAddr>,
    /// Open no port for admins' apps
    #[arg(long, conflicts_with = "admins")]
    no_admins: bool,
}

pub(crate) async fn run(common: &Common, args: &Args) -> Outcome {
    let owner = hold(common).await?;
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let admins = if args.no_admins { None } else { Some(admin_listener(args.admins).await?) };
    let web = match args.https {
        Some(address) => {
            Some(Web::new(listen(address).await?, &args.https_name, &owner, common.allow_unbound)?)
        }
        None => None,
    };
    let mut socket = Server::bind(&zone::directory(common)?);
    let ready = json!({
        "event": "serving",
        "zone": owner.ca().zone_id(),
        "admins": admins.as_ref().map(TcpListener::local_addr).transpose()?,
        "https": web.as_ref().map(Web::address),
    });
    // In a thread of its own, so that a full pipe holds up no renewal.
    let (events, json) = (owner.events(), common.json);
    let (printing, printed) = oneshot::channel::<()>();
    std::thread::spawn(move || {
        print_events(ready, events, json);
        drop(printing);
    });

    let web = async {
        match web {
            Some(web) => web.serve().await,
            None => pending().await,
        }
    };
    let outcome = tokio::select! {
        biased;
        outcome = owner.serve(admins) => {
            // The zone is dissolved, which is the last event.
            let _ = timeout(LAST_EVENT_TIME, printed).await;
            outcome
        }
        () = socket.run(&owner, false) => Ok(()),
        never = web => match never {},
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    };
    socket.drain().await;
    owner.disconnect().await;
    Ok(outcome?)
}

async fn hold(common: &Common) -> Outcome<Owner> {
    loop {
        match zone::access(common, true).await? {
            Access::Held(owner) => return Ok(owner),
            Access::Remote(holder) => holder.displace().await?,
        }
    }
}

async fn admin_listener(address: Option<SocketAddr>) -> Outcome<TcpListener> {
    if let Some(address) = address {
        return listen(address).await;
    }
    let everywhere = |port| [(Ipv6Addr::UNSPECIFIED, port).into(), (Ipv4Addr::UNSPECIFIED, port).into()];
    let choices: [[SocketAddr; 2]; 2] = [everywhere(DEFAULT_PORT), everywhere(0)];
    Ok(TcpListener::bind(choices.as_flattened()).await?)
}

async fn listen(address: SocketAddr) -> Outcome<TcpListener> {
    let failure = |error: io::Error| Failure::Failed(format!("cannot listen on {address}: {error}"));
    TcpListener::bind(address).await.map_err(failure)
}

fn print_events(mut event: Value, mut events: Receiver<Event>, json: bool) {
    loop {
        event["time"] = Clock::system().now().into();
        if output::print(json, &event, text::event).is_err() || event["event"] == "dissolved" {
            return;
        }
        event = match events.blocking_recv() {
            Ok(event) => json!(event),
            Err(RecvError::Lagged(count)) => json!({"event": "events_dropped", "count": count}),
            Err(RecvError::Closed) => return,
        };
    }
}
