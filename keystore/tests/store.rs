//! The store as its users see it.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use keystore::{Error, MAX_RECORD_BYTES, PowerCut, StorageKey, Store};
use tempfile::{TempDir, tempdir};

const SECRET: &str = "0123456789abcdef0123456789abcdef";
/// The record `zone` holding `kept`, sealed under `SECRET` by Python's `cryptography`.
const VERSION_1: &str =
    "45564b530156b123457218cf3b000102030405060708090a0be3579049ae9a46d8cffd4c7e73507279ecf0e1579fdd5ffa";

fn open(dir: &TempDir) -> Store {
    Store::open(dir.path(), &StorageKey::from_secret(SECRET.as_bytes())).unwrap()
}

fn holding(sealed: &[u8]) -> TempDir {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("zone.sealed"), sealed).unwrap();
    dir
}

fn fixture() -> Vec<u8> {
    hex::decode(VERSION_1).unwrap()
}

#[test]
fn version_1_opens_with_the_key_file_however_an_editor_saved_it() {
    let dir = holding(&fixture());
    let path = dir.path().join("key");
    for text in [SECRET.to_owned(), format!("{SECRET}\n"), format!("\u{feff}{SECRET}\r\n")] {
        fs::write(&path, text).unwrap();
        let store = Store::open(dir.path(), &StorageKey::from_file(&path).unwrap()).unwrap();
        assert_eq!(*store.read("zone").unwrap().unwrap(), b"kept");
    }
    for text in [String::new(), "password".to_owned(), " ".repeat(40), "k".repeat(4097)] {
        fs::write(&path, text).unwrap();
        assert!(matches!(StorageKey::from_file(&path), Err(Error::BadKey(_))));
    }
}

#[test]
fn records_are_sealed_owner_only_and_not_rewritten_unchanged() {
    let dir = tempdir().unwrap();
    let state = dir.path().join("var/state");
    let store = Store::open(state.join("zones"), &StorageKey::find(None, &state).unwrap().0).unwrap();
    assert!(store.write("a", b"private key").unwrap());
    let file = store.dir().join("a.sealed");
    let inode = fs::metadata(&file).unwrap().ino();
    assert!(!store.write("a", b"private key").unwrap());
    assert_eq!(fs::metadata(&file).unwrap().ino(), inode);
    assert!(!fs::read(&file).unwrap().windows(7).any(|window| window == b"private"));
    for path in [&file, &state, &state.join("storage.key")] {
        assert_eq!(fs::metadata(path).unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
    drop(store);

    let store = Store::open(state.join("zones"), &StorageKey::find(None, &state).unwrap().0).unwrap();
    assert_eq!(store.names().unwrap(), ["a"]);
    assert_eq!(*store.read("a").unwrap().unwrap(), b"private key");
}

#[test]
fn erasing_overwrites_the_content() {
    let dir = holding(&fixture());
    fs::hard_link(dir.path().join("zone.sealed"), dir.path().join("witness")).unwrap();
    let store = open(&dir);
    assert!(store.erase("zone").unwrap());
    assert!(!store.erase("zone").unwrap());
    assert_eq!(store.read("zone").unwrap(), None);
    assert_eq!(fs::read(dir.path().join("witness")).unwrap(), vec![0; fixture().len()]);
}

#[test]
fn any_damage_is_reported_and_kept() {
    let whole = fixture();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        for damaged in [&flipped, &whole[..at]] {
            let dir = holding(damaged);
            assert!(matches!(open(&dir).read("zone"), Err(Error::Damaged(_))), "byte {at}");
            assert!(matches!(open(&dir).write("zone", b"new"), Err(Error::Damaged(_))));
            assert_eq!(fs::read(dir.path().join("zone.sealed")).unwrap(), damaged);
        }
    }
}

#[test]
fn a_wrong_key_a_newer_format_and_a_renamed_record_are_told_apart() {
    let dir = holding(&fixture());
    let stranger = Store::open(dir.path(), &StorageKey::from_secret(b"another")).unwrap();
    assert!(matches!(stranger.write("zone", b"new"), Err(Error::WrongKey(_))));
    drop(stranger);

    fs::rename(dir.path().join("zone.sealed"), dir.path().join("other.sealed")).unwrap();
    assert!(matches!(open(&dir).read("other"), Err(Error::Damaged(_))));

    assert!(matches!(open(&holding(b"EVKS\x02")).write("zone", b""), Err(Error::Newer { version: 2, .. })));
}

#[test]
fn a_directory_has_one_user_at_a_time() {
    let dir = tempdir().unwrap();
    let first = open(&dir);
    assert!(matches!(Store::open(dir.path(), &StorageKey::from_secret(b"")), Err(Error::Locked(_))));
    drop(first);
    open(&dir);
}

#[test]
fn names_and_sizes_are_bounded() {
    let dir = tempdir().unwrap();
    let store = open(&dir);
    for name in ["", "../up", "a/b", ".lock", &"n".repeat(129)] {
        assert!(matches!(store.write(name, b""), Err(Error::BadName(_))), "{name}");
    }
    store.write("full", &vec![7; MAX_RECORD_BYTES]).unwrap();
    assert_eq!(store.read("full").unwrap().unwrap().len(), MAX_RECORD_BYTES);
    assert!(matches!(store.write("over", &vec![7; MAX_RECORD_BYTES + 1]), Err(Error::TooLarge(_))));
}

#[test]
fn a_cut_at_any_step_leaves_the_old_state_or_the_new() {
    let mut seen = Vec::new();
    for steps in 0.. {
        let dir = holding(&fixture());
        let store = open(&dir);
        let cut = PowerCut::after(steps, dir.path());
        let finished = store.write("zone", b"new").and_then(|_| store.erase("zone")).is_ok();
        assert_eq!(finished, !cut.happened());
        drop((cut, store));
        seen.push(open(&dir).read("zone").unwrap().map(|content| content.to_vec()));
        assert!(!dir.path().join(".scratch").exists());
        if finished {
            break;
        }
    }
    seen.dedup();
    assert_eq!(seen, [Some(b"kept".to_vec()), Some(b"new".to_vec()), None]);
}

#[test]
fn a_damaged_record_that_is_set_aside_keeps_its_bytes_and_frees_its_name() {
    let dir = holding(b"rubbish");
    let store = open(&dir);
    assert!(matches!(store.write("zone", b"new"), Err(Error::Damaged(_))));
    assert!(store.set_aside("zone").unwrap());
    assert!(!store.set_aside("zone").unwrap());
    assert!(store.write("zone", b"new").unwrap());
    assert_eq!(store.names().unwrap(), ["zone"]);
    assert_eq!(fs::read(dir.path().join("zone.damaged")).unwrap(), b"rubbish");
}

#[test]
fn a_simulated_kill_leaves_the_old_record_or_the_new_one_and_stops_that_store() {
    let key = StorageKey::from_secret(SECRET.as_bytes());
    for (lands, expected) in [(false, b"old"), (true, b"new")] {
        let disk = keystore::SimulatedDisk::default();
        let store = disk.open(&key);
        disk.kill_after(1, lands);
        store.write("zone", b"old").unwrap();
        assert!(store.write("zone", b"new").is_err() && disk.has_killed());
        let restarted = disk.open(&key);
        assert!(store.write("zone", b"late").is_err());
        assert_eq!(*restarted.read("zone").unwrap().unwrap(), expected);
        assert!(disk.flip_bit("zone"));
        assert!(matches!(restarted.read("zone"), Err(Error::Damaged(_))));
    }
}
