//! The service's connections.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use enrol::internal::{
    DeviceLine, Facts, LineReader, PING_INTERVAL, SILENCE_LIMIT, ServiceLine, send_line, unix_time,
};
use enrol::{Address, DeviceCode};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, interval_at, sleep, sleep_until};

use super::revocations::{Licences, Revocations};
use super::store::{self, Report};
use crate::database::{Database, blocking};
use crate::net::tls::{self, Clients, Judge, KeyKind};
use crate::net::{Listener, Stream};
use crate::output::Trouble;

/// How often the CRL, the reports and the redirections are seen to.
const TICK: Duration = Duration::from_millis(250);

type Publish = Arc<dyn Fn(&Report) -> Result<()> + Send + Sync>;

/// At most one connection and one waiting report for each device: the newer replaces the older.
#[derive(Default)]
struct Devices {
    connections: HashMap<DeviceCode, mpsc::Sender<Address>>,
    reports: HashMap<DeviceCode, Report>,
    redirected: Vec<(DeviceCode, Address)>,
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Devices>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Devices> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) async fn serve(
    listener: Listener,
    dir: &Path,
    database: Database,
    accepted: &[KeyKind],
    publish: impl Fn(&Report) -> Result<()> + Send + Sync + 'static,
) -> Result<()> {
    let (revocations, licences) = Revocations::open(dir)?;
    let (licences, judge) = watch::channel(licences);
    let acceptor = tls::acceptor(dir, Clients::judged_by(judge.clone(), accepted))?;
    let devices = Shared::default();
    let bookkeeping = keep_books(devices.clone(), database, Arc::new(publish));
    let connections =
        listener.serve(acceptor, move |stream, peer| attend(stream, peer, devices.clone(), judge.clone()));
    tokio::try_join!(connections, follow(revocations, licences), bookkeeping).map(drop)
}

async fn follow(mut revocations: Revocations, licences: watch::Sender<Arc<Licences>>) -> Result<()> {
    let mut trouble = Trouble::new("reading a new CRL");
    loop {
        sleep(TICK).await;
        if let Some(Some(new)) = trouble.watch(tokio::task::block_in_place(|| revocations.refresh())) {
            log::info!("a new CRL is in force");
            licences.send_replace(new);
        }
    }
}

async fn keep_books(devices: Shared, database: Database, publish: Publish) -> Result<()> {
    let mut trouble = Trouble::new("keeping reports");
    loop {
        sleep(TICK).await;
        let (devices, database, publish) = (devices.clone(), database.clone(), publish.clone());
        trouble.watch(blocking(move || settle(&devices, &database, &publish)).await);
    }
}

fn settle(devices: &Shared, database: &Database, publish: &Publish) -> Result<()> {
    let reports = std::mem::take(&mut devices.lock().reports);
    let redirected = std::mem::take(&mut devices.lock().redirected);
    let stored = database.change(|db| {
        reports.values().try_for_each(|report| store::keep(db, report))?;
        redirected.iter().try_for_each(|(device, to)| store::redirected(db, device, to))?;
        store::redirects(db)
    });
    let published = reports.values().try_for_each(|report| publish(report));
    let devices = devices.lock();
    for (device, to) in stored? {
        if let Some(connection) = devices.connections.get(&device) {
            // If it is full, the order is on its way already.
            let _ = connection.try_send(to);
        }
    }
    published
}

async fn attend(mut stream: Stream, peer: SocketAddr, devices: Shared, judge: Judge) -> Option<Stream> {
    let licence = Facts::of(stream.get_ref().1.peer_certificates()?.first()?)?;
    let device: DeviceCode = licence.common_name.parse().ok()?;
    let (sender, mut orders) = mpsc::channel(1);
    devices.lock().connections.insert(device.clone(), sender);
    log::info!("{device}: connected from {peer}");

    let ending = tokio::select! {
        biased;
        why = lapse(&licence, judge) => Err(anyhow::Error::msg(why)),
        ending = converse(&mut stream, &device, &devices, &mut orders) => ending,
    };
    drop(orders);
    let mut devices = devices.lock();
    if devices.connections.get(&device).is_some_and(mpsc::Sender::is_closed) {
        devices.connections.remove(&device);
    }
    match ending {
        Ok(to) => {
            log::info!("{device}: redirected to {to}");
            devices.redirected.push((device, to));
        }
        Err(why)
            if why
                .downcast_ref()
                .is_some_and(|why: &io::Error| why.kind() == io::ErrorKind::UnexpectedEof) =>
        {
            log::info!("{device}: disconnected: it hung up");
        }
        Err(why) => log::info!("{device}: disconnected: {}", enrol::internal::excerpt(&why.to_string())),
    }
    Some(stream)
}

/// Waits until the licence holds no longer.
async fn lapse(licence: &Facts, mut judge: Judge) -> &'static str {
    let left = Duration::from_secs((licence.not_after + 1 - unix_time()).try_into().unwrap_or(0));
    tokio::select! {
        Ok(_) = judge.wait_for(|licences| licences.is_revoked(&licence.serial)) => "its licence is revoked",
        () = sleep(left) => "its licence has expired",
    }
}

/// Returns where the device was sent.
async fn converse(
    stream: &mut Stream,
    device: &DeviceCode,
    devices: &Shared,
    orders: &mut mpsc::Receiver<Address>,
) -> Result<Address> {
    let (reader, mut writer) = tokio::io::split(stream);
    let mut lines = LineReader::new(reader);
    let mut pings = interval_at(Instant::now() + PING_INTERVAL, PING_INTERVAL);
    let mut heard = Instant::now();
    send_line(&mut writer, &ServiceLine::Welcome).await?;
    loop {
        tokio::select! {
            line = lines.next() => {
                heard = Instant::now();
                if let DeviceLine::Report { data } = line? {
                    let report = Report { time: unix_time(), device: device.clone(), data };
                    devices.lock().reports.insert(device.clone(), report);
                }
            }
            order = orders.recv() => {
                let address = order.context("it has connected again")?;
                send_line(&mut writer, &ServiceLine::Redirect { address: address.clone() }).await?;
                return Ok(address);
            }
            _ = pings.tick() => send_line(&mut writer, &ServiceLine::Ping).await?,
            () = sleep_until(heard + SILENCE_LIMIT) => bail!("it has gone silent"),
        }
    }
}
