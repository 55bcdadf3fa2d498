//! Enrolments per second with a full register: `cargo bench -p enrol-server [-- REGISTERED ENROLLING]`.
//!
//! An enrolment is a referral, a licence and a welcome from the service: three TLS handshakes. The three servers
//! and all the devices, with their own key generation and disk writes, share this machine.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, anyhow};
use e2e::{Process, run, wait_until};
use enrol::{Client, Event, Identity, JsonLines, Root, Settings};
use keystore::{StorageKey, Store};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

const AT_ONCE: usize = 32;
const REGISTRATION: &str = "operators/north/registration";

fn main() -> Result<()> {
    let mut numbers = std::env::args().filter_map(|word| word.parse::<usize>().ok());
    let registered = numbers.next().unwrap_or(100_000).max(1);
    let enrolling = numbers.next().unwrap_or(2000).clamp(1, registered);
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let dir = folder.path();
    let ok = |words: &str| run(&mut command(dir, words)).success();
    let code = |number: usize| format!("ACME-{number:07}");
    let sample: Vec<_> = (0..enrolling).map(|index| code(index * registered / enrolling)).collect();

    ok("hierarchy . --operator north --manufacturer ACME");
    for codes in sample.chunks(1000) {
        ok(&format!("identity --ca manufacturers/ACME/ca.pem --out devices {}", codes.join(" ")));
    }
    let (_central, central) = serve(dir, "central --dir central serve");
    let (_service, service) = serve(dir, "service --dir operators/north/service serve");
    let peers = format!("--central {central} --service {service} --sync-interval 200ms");
    let (_registration, registration) =
        serve(dir, &format!("registration --dir {REGISTRATION} serve {peers}"));
    ok("central --dir central add-manufacturer ACME --ca manufacturers/ACME/ca.pem");
    ok(&format!(
        "central --dir central add-operator north --registration {registration} --certificate {REGISTRATION}/server.pem"
    ));

    let mut table = String::from("device\n");
    (0..registered).try_for_each(|number| writeln!(table, "{}", code(number)))?;
    std::fs::write(dir.join("devices.csv"), table)?;
    let started = Instant::now();
    ok("central --dir central import devices.csv --to north");
    println!("{registered} devices imported in {:.2?}", started.elapsed());
    let started = Instant::now();
    let db = rusqlite::Connection::open(dir.join("central/central.db"))?;
    let mut waiting = db.prepare("SELECT 1 FROM devices WHERE operator = 'north' AND token_wanted_at = 0")?;
    wait_until("every token", || (waiting.exists([]) == Ok(false)).then_some(()));
    println!("their tokens lodged in {:.2?}", started.elapsed());

    let clients = sample.iter().map(|code| client(dir, code, &central)).collect::<Result<Vec<_>>>()?;
    let started = Instant::now();
    tokio::runtime::Runtime::new()?.block_on(enrol_all(clients))?;
    let rate = enrolling as f64 / started.elapsed().as_secs_f64();
    println!(
        "{enrolling} enrolled in {:.2?}, {AT_ONCE} at once: {rate:.0} enrolments per second",
        started.elapsed()
    );
    Ok(())
}

fn command(dir: &Path, words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_enrol-server"));
    command.args(words.split_whitespace()).current_dir(dir);
    command
}

fn serve(dir: &Path, words: &str) -> (Process, String) {
    let mut server = Process::start(command(dir, words).args(["--listen", "127.0.0.1:0"]));
    let address = server.wait_log("listening on").rsplit(' ').take(1).collect();
    (server, address)
}

fn client(dir: &Path, code: &str, central: &str) -> Result<Client> {
    let file = |ending| dir.join(format!("devices/{code}.{ending}"));
    let identity = Identity::load(&file("pem"), &file("key"))?;
    let mut settings = Settings::new(central.parse()?, Root::load(&dir.join("root.pem"))?, identity);
    // A device's first attempt would wait for up to a second of jitter.
    settings.speed_up = 1000.try_into()?;
    Ok(Client::new(settings, Store::open(file("state"), &StorageKey::from_secret(b"for a benchmark"))?)?)
}

async fn enrol_all(clients: Vec<Client>) -> Result<()> {
    let mut running = JoinSet::new();
    for client in clients {
        if running.len() == AT_ONCE {
            running.join_next().await.transpose()?.transpose()?;
        }
        running.spawn(enrol(client));
    }
    running.join_all().await.into_iter().collect()
}

async fn enrol(client: Client) -> Result<()> {
    let (sender, mut endings) = mpsc::unbounded_channel();
    let on_event = move |event| match event {
        Event::Referred { .. } | Event::LicenceIssued { .. } => {}
        Event::ServiceConnected { .. } => drop(sender.send(Ok(()))),
        other => drop(sender.send(Err(anyhow!("{other}")))),
    };
    tokio::select! {
        () = client.run(JsonLines::new(watch::channel(0.into()).1), on_event) => Err(anyhow!("the client ended")),
        Some(ending) = endings.recv() => ending,
    }
}
