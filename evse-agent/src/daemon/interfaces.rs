//! Tells each connector when its interface comes, goes or is replaced.

use tokio::sync::mpsc;

use crate::net::{Interface, InterfaceWatch, NetError};

/// Each message is the interface once it works, or nothing once it does not. The first comes at once.
pub(super) type Changes = mpsc::Receiver<Option<Interface>>;

pub(super) struct Interfaces {
    watch: InterfaceWatch,
    at_start: Vec<Interface>,
    followers: Vec<Follower>,
}

struct Follower {
    name: String,
    working: Option<Interface>,
    changes: mpsc::Sender<Option<Interface>>,
}

impl Interfaces {
    pub(super) fn new(watch: InterfaceWatch) -> Result<Self, NetError> {
        Ok(Self { watch, at_start: Interface::all()?, followers: Vec::new() })
    }

    /// A connector without an interface hears once that it has none.
    pub(super) fn follow(&mut self, name: Option<&str>) -> Changes {
        let (changes, receiver) = mpsc::channel(2);
        let working = name.and_then(|name| find_working(name, &self.at_start));
        // The channel is new, so it has room.
        let _ = changes.try_send(working.clone());
        if let Some(name) = name {
            if working.is_none() {
                warn_of_outage(name, &self.at_start);
            }
            self.followers.push(Follower { name: name.into(), working, changes });
        }
        receiver
    }

    pub(super) async fn run(self) {
        let Self { watch, at_start, mut followers } = self;
        drop(at_start);
        loop {
            let stopped = watch.changed().await;
            let all = list_patiently().await;
            for follower in &mut followers {
                follower.update(&all, &stopped).await;
            }
            super::priority::account();
        }
    }
}

impl Follower {
    async fn update(&mut self, all: &[Interface], stopped: &[u32]) {
        let now = find_working(&self.name, all);
        if self.working.as_ref().is_some_and(|was| now.as_ref() != Some(was) || stopped.contains(&was.index))
        {
            warn_of_outage(&self.name, all);
            self.tell(None).await;
        }
        if self.working.is_none() && now.is_some() {
            log::info!("the interface {} is up", self.name);
            self.tell(now).await;
        }
    }

    async fn tell(&mut self, working: Option<Interface>) {
        self.working.clone_from(&working);
        // The connector only goes away when the agent stops.
        let _ = self.changes.send(working).await;
    }
}

/// The change that woke us is announced only once, so a failure to look must not lose it.
async fn list_patiently() -> Vec<Interface> {
    loop {
        match Interface::all() {
            Ok(all) => return all,
            Err(error) => log::warn!("{error}"),
        }
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    }
}

fn find_working(name: &str, all: &[Interface]) -> Option<Interface> {
    Interface::find_among(name, all).ok().cloned()
}

fn warn_of_outage(name: &str, all: &[Interface]) {
    match Interface::find_among(name, all) {
        // Some modems drop the carrier after each key. The connector reports the outages that matter.
        Ok(_) => log::info!("the interface {name} was interrupted"),
        Err(error @ NetError::NoCarrier(_)) => log::info!("{error}; waiting for it"),
        Err(error) => log::warn!("{error}; waiting for it"),
    }
}
