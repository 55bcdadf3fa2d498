//! A central party and two operators, in a network of their own.

use std::process::Command;

use e2e::{Finished, Lab, Process, program, run, wait_until};
use serde_json::Value;

pub(crate) const CENTRAL: &str = "127.0.0.1:8440";
pub(crate) const DEVICE: &str = "ACME-1";

#[derive(Clone, Copy)]
pub(crate) struct Operator {
    pub(crate) name: &'static str,
    pub(crate) registration: &'static str,
    pub(crate) service: &'static str,
}

pub(crate) const NORTH: Operator =
    Operator { name: "north", registration: "127.0.0.1:8441", service: "127.0.0.1:8442" };
pub(crate) const SOUTH: Operator =
    Operator { name: "south", registration: "127.0.0.1:8451", service: "127.0.0.1:8452" };

pub(crate) struct World {
    pub(crate) lab: Lab,
}

impl World {
    /// `ACME-1` and `ACME-2` are north's, and `ACME-3` is nobody's. No server runs, and the offline keys are gone.
    pub(crate) fn new() -> Self {
        let world = Self { lab: Lab::new() };
        world.ok("hierarchy . --operator north --operator south --manufacturer ACME --manufacturer EVIL");
        std::fs::rename(world.lab.path("offline"), world.lab.path("safe")).unwrap();
        world.ok("identity ACME-1 ACME-2 ACME-3 --ca manufacturers/ACME/ca.pem");
        world.ok("central --dir central add-manufacturer ACME --ca manufacturers/ACME/ca.pem");
        world.add_operator(NORTH);
        world.add_operator(SOUTH);
        world.ok("central --dir central assign ACME-1 ACME-2 --to north");
        world
    }

    pub(crate) fn add_operator(&self, Operator { name, registration, .. }: Operator) {
        self.ok(&format!(
            "central --dir central add-operator {name} --registration {registration} \
             --certificate operators/{name}/registration/server.pem"
        ));
    }

    pub(crate) fn command(&self, words: &str) -> Command {
        let mut command = program("enrol-server");
        command.args(words.split_whitespace()).current_dir(self.lab.folder());
        command
    }

    pub(crate) fn run(&self, words: &str) -> Finished {
        run(&mut self.command(words))
    }

    #[track_caller]
    pub(crate) fn ok(&self, words: &str) -> String {
        self.run(words).success()
    }

    /// Runs a command on north's registration server or service.
    #[track_caller]
    pub(crate) fn north(&self, role: &str, words: &str) -> String {
        self.ok(&format!("{role} --dir operators/north/{role} {words}"))
    }

    pub(crate) fn serve(&self, role: &str, dir: &str, address: &str, flags: &str) -> Process {
        let mut server = Process::start(
            &mut self.command(&format!("{role} --dir {dir} serve --listen {address} {flags}")),
        );
        server.wait_log("listening on");
        server
    }

    pub(crate) fn central(&self) -> Process {
        self.serve("central", "central", CENTRAL, "")
    }

    pub(crate) fn registration(&self, operator: Operator, flags: &str) -> Process {
        let pace = if flags.contains("--sync-interval") { "" } else { "--sync-interval 50ms" };
        let flags = format!("--central {CENTRAL} --service {} {pace} {flags}", operator.service);
        self.serve(
            "registration",
            &format!("operators/{}/registration", operator.name),
            operator.registration,
            &flags,
        )
    }

    pub(crate) fn service(&self, operator: Operator, flags: &str) -> Process {
        self.serve("service", &format!("operators/{}/service", operator.name), operator.service, flags)
    }

    /// The central party and north's two servers, once [`DEVICE`] can enrol.
    pub(crate) fn all(&self) -> [Process; 3] {
        let servers = [self.central(), self.registration(NORTH, ""), self.service(NORTH, "")];
        self.wait_for_token(DEVICE);
        servers
    }

    pub(crate) fn wait_for_token(&self, device: &str) {
        wait_until("a lodged token", || (self.at_central(device)["state"] == "ready").then_some(()));
    }

    pub(crate) fn at_central(&self, device: &str) -> Value {
        self.run(&format!("central --dir central list {device} --json")).json()
    }

    pub(crate) fn licences_of_north(&self) -> i64 {
        let db = rusqlite::Connection::open(self.lab.path("operators/north/registration/registration.db"))
            .unwrap();
        db.query_row("SELECT count(*) FROM licences", [], |row| row.get(0)).unwrap()
    }

    pub(crate) fn tool(&self, name: &str, words: &str) -> Finished {
        run(Command::new(name).args(words.split_whitespace()).current_dir(self.lab.folder()))
    }

    pub(crate) fn copy(&self, from: &str, to: &str) {
        self.tool("cp", &format!("-rL {from} {to}")).success();
    }
}
