//! A network namespace and a scratch folder for one test.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sched::{CloneFlags, setns, unshare};
use tempfile::TempDir;

use crate::{run, wait_until};

/// Moves the calling thread, and all that it starts later, into an empty network with only loopback.
pub struct Lab {
    folder: TempDir,
    host: Host,
}

impl Lab {
    /// Makes the namespace and the folder.
    #[allow(clippy::new_without_default, reason = "it changes the calling thread's network")]
    pub fn new() -> Self {
        Self { folder: TempDir::new().expect("a scratch folder"), host: Host::enter_new() }
    }

    /// A path in the scratch folder, as text for a command line.
    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    /// The scratch folder.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Writes a scratch file and returns its path.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::write(&path, content).expect("a writable scratch folder");
        path
    }

    /// Runs `ip` with these words.
    pub fn ip(&self, words: &str) -> String {
        ip(words)
    }

    /// Makes a cable with these two ends, and waits until it carries frames.
    pub fn veth(&self, one: &str, other: &str) {
        ip(&format!("link add name {one} up type veth peer name {other}"));
        ip(&format!("link set dev {other} up"));
        wait_for_carrier(one);
        wait_for_carrier(other);
    }

    /// The address of an interface, in lower case with colons.
    pub fn mac(&self, interface: &str) -> String {
        link(interface)["address"].as_str().expect("an address").to_owned()
    }

    /// Makes a second machine, joined to this one by a cable. Each end is a name and an address with
    /// its prefix length.
    pub fn add_host(&self, (here, our_address): (&str, &str), (there, its_address): (&str, &str)) -> Host {
        let other = std::thread::spawn(Host::enter_new).join().expect("a second namespace");
        ip(&format!("link add name {here} up type veth peer name {there} netns {}", other.path().display()));
        ip(&format!("address add {our_address} dev {here}"));
        other.run(|| {
            ip(&format!("address add {its_address} dev {there}"));
            ip(&format!("link set dev {there} up"));
            wait_for_carrier(there);
        });
        self.host.run(|| wait_for_carrier(here));
        other
    }
}

/// A network namespace.
pub struct Host(File);

impl Host {
    /// Runs `work` in this namespace. Programs that it starts and sockets that it opens stay there.
    pub fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        let home = Self::current();
        setns(&self.0, CloneFlags::CLONE_NEWNET).expect("entering a namespace of our own");
        let result = work();
        setns(&home.0, CloneFlags::CLONE_NEWNET).expect("returning to the test's namespace");
        result
    }

    fn enter_new() -> Self {
        unshare(CloneFlags::CLONE_NEWNET)
            .expect("this test needs a network namespace: start it with tests/run");
        ip("link set dev lo up");
        Self::current()
    }

    fn current() -> Self {
        Self(File::open("/proc/thread-self/ns/net").expect("/proc is mounted"))
    }

    fn path(&self) -> PathBuf {
        use std::os::fd::AsRawFd;
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd()).into()
    }
}

fn ip(words: &str) -> String {
    run(Command::new("ip").args(words.split_whitespace())).success()
}

fn link(interface: &str) -> serde_json::Value {
    let links: serde_json::Value =
        serde_json::from_str(&ip(&format!("-json link show dev {interface}"))).expect("JSON from ip");
    links[0].clone()
}

fn wait_for_carrier(interface: &str) {
    wait_until(&format!("a carrier on {interface}"), || (link(interface)["operstate"] == "UP").then_some(()));
}
