//! The second chapter: an energy manager and a grid operator take the chargers into their zones.

use std::net::Ipv4Addr;
use std::time::Duration;

use keystore::{StorageKey, Store};
use mash::controller::{Link, Options, Owner, Target, Topic, Watch, ZoneSettings};
use mash::device::{Config, Info};
use mash::discovery::Discovery;
use mash::pki::ZoneType;
use mash::wire::ids::{charging_session, energy_control, feature};
use mash::wire::{Map, Operation};
use mash_bridge::{Charger, Settings};
use tempfile::TempDir;
use tokio::net::{TcpListener, TcpStream};

use super::car_park::{Bay, CarPark};
use super::night::{self, Night};
use super::screen::{Screen, Style};
use crate::hub::{Kind, Meter, Notice, ReplyTimes, Snapshot};
use crate::{Context, Failure, Outcome};

const PATIENCE: Duration = Duration::from_secs(30);
/// The first connector's.
const ENDPOINT: u8 = 1;

pub(super) fn tell(park: &CarPark, screen: &mut Screen) -> Outcome {
    crate::runtime()?.block_on(async {
        match stage().await {
            Ok((folder, listener)) => {
                let story = Box::pin(play(park, screen, &folder, listener));
                tokio::time::timeout(PATIENCE, story).await.context("the zones did not answer")?
            }
            Err(error) => {
                log::warn!(
                    "the MASH chapter needs a temporary folder and loopback, and is left out: {error}"
                );
                Ok(())
            }
        }
    })
}

async fn stage() -> std::io::Result<(TempDir, TcpListener)> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    TcpStream::connect(listener.local_addr()?).await?;
    Ok((TempDir::new()?, listener))
}

async fn play(park: &CarPark, screen: &mut Screen, folder: &TempDir, listener: TcpListener) -> Outcome {
    // Joining is news on this screen already.
    log::set_max_level(log::max_level().min(log::LevelFilter::Warn));
    let key = StorageKey::find(None, folder.path())?.0;
    let store = |name: &str| Store::open(folder.path().join(name), &key);
    let (discovery, names) =
        (Discovery::in_memory(), park.bays.iter().map(|bay| bay.name).collect::<Vec<_>>());
    let owner = |name, kind| {
        Ok::<_, Failure>(Owner::create(
            store(name)?,
            &ZoneSettings::new(name, kind),
            Options::new(discovery.clone()),
        )?)
    };
    let (mut config, clock) =
        (Config::new(Info::new("evse-agent", "Demo", ""), discovery.clone()), night::evening());
    config.clock = clock.clone();
    let charger = Charger::start(config, Settings::default(), &names, store("charger")?, listener)?;
    let mut scene = Scene { screen, charger: &charger, bay: &park.bays[0] };

    scene.screen.heading("The energy system")?;
    scene.screen.line("  An energy manager and a grid operator steer the chargers with MASH. This is")?;
    scene.screen.line("  the agent's own code and mashctl's, over real TLS on loopback.")?;
    scene.screen.line("")?;
    let (home, grid) = (owner("Home", ZoneType::Local)?, owner("Grid", ZoneType::Grid)?);
    let manager =
        scene.commission(&home, "Scans the QR code, proves its setup code, issues a certificate.").await?;

    let mut last = None;
    for (bay, endpoint) in park.bays.iter().zip(ENDPOINT..) {
        let mut session = watch(&manager, endpoint, feature::CHARGING_SESSION).await?;
        let slac = park.sim.status(bay.charger).ok_or_else(|| Failure::new("a charger is missing"))?;
        let (meter, reply_times) = (Meter::default(), ReplyTimes::default());
        let snapshot = Snapshot {
            slac,
            pilot_known: true,
            pilot_fault: false,
            meter,
            car: Default::default(),
            limit: None,
            reply_times,
        };
        let facts = crate::mash::facts_of(snapshot);
        charger.report(bay.index, facts.clone())?;
        last = Some((bay, facts));
        let mac = report(&mut session, |values| {
            let first = values.get(charging_session::EV_IDENTIFICATIONS)?.as_array()?.first()?;
            Some(first.as_map()?.text("value")?.to_owned())
        });
        scene.say(
            "home",
            Style::Plain,
            &format!("Learns that the car {} has matched on the {}.", mac.await?, bay.name),
        )?;
    }

    scene.limit(&manager, "home", 8000, "to stay within the sun's power").await?;
    let mut limits = watch(&manager, ENDPOINT, feature::ENERGY_CONTROL).await?;
    charger.device().open_window(None, Some(ZoneType::Grid))?;
    let operator = scene.commission(&grid, "Commissions the chargers too, into a zone of its own.").await?;
    scene.limit(&operator, "grid", 4200, "to relieve the street's cable").await?;
    report(&mut limits, |values| values.text("event").map(drop)).await?;
    scene.say("home", Style::Aside, "Is told that its limit is not in force: the smallest wins.")?;
    if let Some((bay, facts)) = last {
        Night { charger: &charger, clock: &clock, manager: &manager, bay, facts }.tell(screen).await?;
    }
    charger.stop().await;
    Ok(())
}

struct Scene<'a> {
    screen: &'a mut Screen,
    charger: &'a Charger,
    /// The one that is limited.
    bay: &'a Bay,
}

impl Scene<'_> {
    fn say(&mut self, who: &str, style: Style, sentence: &str) -> Outcome {
        self.screen.beat();
        Ok(self.screen.line(&format!("  {who:<5}  {}", self.screen.paint(style, sentence)))?)
    }

    async fn commission(&mut self, owner: &Owner, sentence: &str) -> Result<Link, Failure> {
        let member = owner.commission(&Target::new(self.charger.device().qr())).await?;
        for zone in self.charger.device().status().zones.iter().filter(|zone| zone.device_id == member.id) {
            self.say(&zone.name.to_lowercase(), Style::Plain, sentence)?;
            self.screen.event(&Notice::now(None, Kind::Other(crate::mash::zone_joined(zone))))?;
        }
        Ok(owner.link(member.id).await?)
    }

    async fn limit(&mut self, link: &Link, who: &str, watts: i64, purpose: &str) -> Outcome {
        let Bay { index, name, model, .. } = self.bay;
        self.say(who, Style::Plain, &format!("Limits the {name} charger to {watts} W, {purpose}."))?;
        let parameters = Map::new().with("consumptionLimit", watts * 1000);
        let operation = Operation::Invoke { command: energy_control::SET_LIMIT, parameters };
        link.request(ENDPOINT, feature::ENERGY_CONTROL, operation).await?;

        let limit = crate::mash::limit_of(self.charger.allowances()?[*index]);
        let sentence = format!(
            "The {} may draw {} W, {} x {} A.",
            model.title, limit.watts, limit.phases, limit.amperes
        );
        self.say(name, Style::Good, &sentence)?;
        Ok(self.screen.event(&Notice::now(Some((*index, (*name).into())), Kind::Limit(limit)))?)
    }
}

async fn watch(link: &Link, endpoint: u8, feature: u8) -> Result<Watch, Failure> {
    Ok(link.watch(&[Topic { endpoint, feature, attributes: Vec::new() }]).await?)
}

/// The first report that `pick` makes something of.
async fn report<T>(watch: &mut Watch, pick: impl Fn(&Map) -> Option<T>) -> Result<T, Failure> {
    while let Some(report) = watch.next().await {
        if let Some(found) = pick(&report.values) {
            return Ok(found);
        }
    }
    Err(Failure::new("the energy manager lost its connection"))
}
