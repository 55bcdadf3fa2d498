//! Paths that cannot work, on this machine or under the packaged service.

use std::fs::Metadata;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use nix::unistd::User;
use rustix::fs::{Access, access};

use crate::config::Config;

/// What packaging/evse-agent.service lets the agent write to, and what it hides from it.
const WRITABLE: [&str; 2] = ["/var/lib/evse-agent", "/run/evse-agent"];
const HIDDEN: [&str; 5] = ["/home", "/root", "/run/user", "/tmp", "/var/tmp"];
const SERVICE_USER: &str = "evse-agent";
/// The size of `sun_path`, less its closing zero.
const LONGEST_SOCKET_PATH: usize = 107;

#[derive(Clone, Copy, PartialEq)]
enum Use {
    /// The agent makes this folder and those above it.
    Folder,
    /// The agent makes the folders above it.
    Socket,
    /// A file that the agent writes into a folder that must exist.
    Output,
    /// A file that has been read already, with the rights of whoever checks.
    Input,
}

pub(super) fn warnings(config: &Config, is_for_service: bool) -> Vec<String> {
    let user = is_for_service.then(|| User::from_name(SERVICE_USER).ok().flatten()).flatten();
    let warning = |(key, path, usage): (&str, &Path, Use)| {
        let problem = if is_for_service {
            under_the_service(path, usage, user.as_ref()).or_else(|| wrong_kind(path, usage))
        } else {
            wrong_kind(path, usage).or_else(|| no_access(path, usage))
        };
        Some(format!("{key}: {} {}", path.display(), problem?))
    };
    paths(config).into_iter().filter_map(warning).collect()
}

fn paths(config: &Config) -> Vec<(&'static str, &Path, Use)> {
    let socket = config.control.as_ref().and_then(|control| control.socket.as_deref());
    let own = [
        ("state_dir", config.state_dir.as_deref().filter(|_| config.is_managed()), Use::Folder),
        ("storage_key", config.storage_key.as_deref().filter(|_| config.is_managed()), Use::Input),
        ("pcap", config.pcap.as_deref(), Use::Output),
        ("the control socket", socket, Use::Socket),
    ];
    let paths = own.into_iter().filter_map(|(key, path, usage)| Some((key, path?, usage)));
    #[cfg(feature = "secure")]
    let paths =
        paths.chain(config.secure.iter().flat_map(|it| it.files()).map(|it| ("[secure]", it, Use::Input)));
    #[cfg(feature = "enrolment")]
    let paths = paths
        .chain(config.enrolment.iter().flat_map(|it| it.files()).map(|it| ("[enrolment]", it, Use::Input)));
    paths.collect()
}

/// The path itself or the nearest folder above it that exists, which for a relative path is at last `.`.
fn nearest_existing(path: &Path) -> Option<(&Path, Metadata)> {
    let places =
        path.ancestors().map(|place| if place.as_os_str().is_empty() { Path::new(".") } else { place });
    places.into_iter().find_map(|place| Some((place, place.metadata().ok()?)))
}

fn wrong_kind(path: &Path, usage: Use) -> Option<String> {
    if usage == Use::Socket && path.as_os_str().len() > LONGEST_SOCKET_PATH {
        return Some(format!("is longer than the {LONGEST_SOCKET_PATH} bytes that a socket's path may have"));
    }
    let (found, metadata) = nearest_existing(path)?;
    if found != path {
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(found);
        // The service manager makes its two folders when it starts the agent.
        let lacks_parent = found != parent && !WRITABLE.map(Path::new).contains(&parent);
        return match usage {
            _ if !metadata.is_dir() => Some(format!("lies under {}, which is no folder", found.display())),
            Use::Output if lacks_parent => Some("lies in a folder that does not exist".into()),
            _ => None,
        };
    }
    match usage {
        Use::Folder if !metadata.is_dir() => Some("is no folder".into()),
        Use::Socket if !metadata.file_type().is_socket() => Some("exists and is no socket".into()),
        Use::Output if metadata.is_dir() => Some("is a folder".into()),
        _ => None,
    }
}

fn no_access(path: &Path, usage: Use) -> Option<String> {
    let (found, _) = match usage {
        Use::Input => return None,
        Use::Socket => nearest_existing(path.parent()?)?,
        Use::Folder | Use::Output => nearest_existing(path)?,
    };
    let error = std::io::Error::from(access(found, Access::WRITE_OK).err()?);
    Some(format!("cannot be written, because of {}: {error}", found.display()))
}

fn under_the_service(path: &Path, usage: Use, user: Option<&User>) -> Option<String> {
    let lies_in = |folders: &[&str]| folders.iter().any(|folder| path.starts_with(folder));
    if path.is_relative() {
        Some("is relative, and the service starts in /".into())
    } else if lies_in(&HIDDEN) {
        Some("lies in a folder that is hidden from the service".into())
    } else if usage != Use::Input {
        let [state, runtime] = WRITABLE;
        (!lies_in(&WRITABLE))
            .then(|| format!("is outside {state} and {runtime}, so the unit needs ReadWritePaths= for it"))
    } else {
        let user = user?;
        let is_closed = |place: &&Path| place.metadata().is_ok_and(|metadata| !may_read(user, &metadata));
        let closed = path.ancestors().find(is_closed)?;
        Some(format!("cannot be read by the user {}, because of the mode of {}", user.name, closed.display()))
    }
}

/// Whether the user may read this file, or pass through this folder.
fn may_read(user: &User, metadata: &Metadata) -> bool {
    let rights = match metadata.mode() {
        mode if metadata.uid() == user.uid.as_raw() => mode >> 6,
        mode if metadata.gid() == user.gid.as_raw() => mode >> 3,
        mode => mode,
    };
    rights & if metadata.is_dir() { 0o1 } else { 0o4 } != 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_service_sees_only_what_its_unit_allows() {
        let nobody = User::from_name("nobody").unwrap();
        let problem =
            |path, usage| under_the_service(Path::new(path), usage, nobody.as_ref()).unwrap_or_default();
        for (path, usage, words) in [
            ("state", Use::Folder, "is relative"),
            ("/data/evse", Use::Folder, "ReadWritePaths="),
            ("/var/lib/evse-agent-2", Use::Folder, "ReadWritePaths="),
            ("/tmp/control.sock", Use::Socket, "hidden"),
            ("/home/me/device.key", Use::Input, "hidden"),
            ("/etc/shadow", Use::Input, "cannot be read by the user nobody"),
        ] {
            assert!(problem(path, usage).contains(words), "{path}");
        }
        assert_eq!(problem("/var/lib/evse-agent/frames.pcapng", Use::Output), "");
        assert_eq!(problem("/etc/passwd", Use::Input), "");
    }
}
