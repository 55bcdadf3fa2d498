//! A network and a table of processes for one charger alone.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl;
use nix::unistd::{getegid, geteuid};

use super::netlink;
use crate::CHARGER_ADDRESS;

pub(super) const CHARGERS_END: &str = "evse0";
pub(super) const BENCHS_END: &str = "bench0";
/// CAP_NET_ADMIN, CAP_NET_RAW and CAP_SYS_ADMIN.
const CAPABILITIES: u64 = 1 << 12 | 1 << 13 | 1 << 21;
const MAX_TIMED: usize = 16;

/// Enters a user namespace, unless the process may make networks as it is. The kernel allows that only
/// while there is one thread.
pub(super) fn gain_rights() -> io::Result<()> {
    let status = fs::read_to_string("/proc/self/status")?;
    let effective =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    if effective.is_some_and(|effective| effective & CAPABILITIES == CAPABILITIES) {
        return Ok(());
    }
    let (user, group) = (geteuid(), getegid());
    unshare(CloneFlags::CLONE_NEWUSER)?;
    // A program with file capabilities does not own its maps otherwise. It has just given those up.
    prctl::set_dumpable(true)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}

/// Holds all that the calling thread starts from now on. The thread is good for nothing else afterwards.
pub(super) struct Sandbox {
    /// The first process of the PID namespace. When it ends, the kernel kills all others. It reads a pipe
    /// from the bench, so it also ends when the bench is killed.
    keeper: Child,
    /// Whether /proc shows the sandbox's processes alone.
    has_own_proc: bool,
}

impl Sandbox {
    pub(super) fn enter() -> io::Result<Self> {
        unshare(CloneFlags::CLONE_NEWNET | CloneFlags::CLONE_NEWPID)?;
        let keeper = quiet("cat").stdin(Stdio::piped()).spawn()?;
        let mut sandbox = Self { keeper, has_own_proc: false };
        // Some containers forbid these mounts. Only a charger that reads /sys or /proc would notice.
        if has_private_mounts() {
            let _ = mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::empty(), None::<&str>);
            // Only a process of the namespace can mount its /proc.
            let mounted = quiet("mount").args(["-n", "-t", "proc", "proc", "/proc"]).status();
            sandbox.has_own_proc = mounted.is_ok_and(|status| status.success());
        }
        netlink::add_veth(CHARGERS_END, CHARGER_ADDRESS, BENCHS_END)?;
        ["lo", BENCHS_END, CHARGERS_END].into_iter().try_for_each(|name| netlink::set_up(name, true))?;
        Ok(sandbox)
    }

    /// How long the processes here have run, and how long they have waited for a processor.
    pub(super) fn processor_times(&self) -> [Duration; 2] {
        let mut sums = [Duration::ZERO; 2];
        for process in self.processes().into_iter().flatten().take(MAX_TIMED) {
            let times = fs::read_to_string(process.join("schedstat")).unwrap_or_default();
            for (sum, nanos) in sums.iter_mut().zip(times.split(' ')) {
                *sum += Duration::from_nanos(nanos.parse().unwrap_or(0));
            }
        }
        sums
    }

    /// The folder in /proc of each process but the keeper.
    fn processes(&self) -> Option<impl Iterator<Item = PathBuf>> {
        let is_process = |entry: &fs::DirEntry| {
            entry.file_name().to_str().and_then(|name| name.parse::<u32>().ok()).is_some_and(|id| id > 1)
        };
        let entries = fs::read_dir("/proc").ok().filter(|_| self.has_own_proc)?;
        Some(entries.flatten().filter(is_process).map(|entry| entry.path()))
    }

    /// How many processes live here besides the keeper, counted up to `limit`, if that can be seen.
    pub(super) fn population(&self, limit: usize) -> Option<usize> {
        Some(
            self.processes()?
                .filter(|process| state(process).is_some_and(|state| state != b'Z'))
                .take(limit)
                .count(),
        )
    }

    /// Whether no process here runs, or waits for a processor or a disk.
    pub(super) fn is_asleep(&self) -> bool {
        self.processes().into_iter().flatten().all(|process| !matches!(state(&process), Some(b'R' | b'D')))
    }
}

/// The letter that follows the name in a process's `stat`.
fn state(process: &Path) -> Option<u8> {
    fs::read(process.join("stat")).ok()?.rsplit(|byte| *byte == b')').next()?.get(1).copied()
}

impl Drop for Sandbox {
    /// The thread's other children must have been waited for, since the keeper cannot end before them.
    fn drop(&mut self) {
        let _ = self.keeper.kill();
        let _ = self.keeper.wait();
    }
}

fn quiet(program: &str) -> Command {
    let mut command = Command::new(program);
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

fn has_private_mounts() -> bool {
    let private = MsFlags::MS_REC | MsFlags::MS_PRIVATE;
    unshare(CloneFlags::CLONE_NEWNS)
        .and_then(|()| mount(None::<&str>, "/", None::<&str>, private, None::<&str>))
        .is_ok()
}
