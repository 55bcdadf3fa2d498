//! Which device belongs to which operator.

use std::fmt;

use anyhow::{Context, Result, bail, ensure};
use enrol::internal::{Referral, Token, unix_time};
use enrol::{Address, DeviceCode};
use rusqlite::Connection;
use serde::Serialize;

use crate::database::{Queries, Schema};
use crate::{manufacturers, sync};

pub(crate) const SCHEMA: Schema = Schema {
    role: "central",
    tables: "
        CREATE TABLE manufacturers (code TEXT NOT NULL, ca BLOB NOT NULL, PRIMARY KEY (code, ca));
        CREATE TABLE operators (name TEXT PRIMARY KEY, registration TEXT NOT NULL, public_key BLOB NOT NULL UNIQUE);
        CREATE TABLE devices (
            code TEXT PRIMARY KEY,
            operator TEXT, -- NULL once revoked
            token TEXT,
            token_expires INTEGER NOT NULL DEFAULT 0,
            token_wanted_at INTEGER NOT NULL DEFAULT 0
        ) WITHOUT ROWID;
        CREATE INDEX devices_wanting ON devices (operator, token_wanted_at);
        CREATE TABLE departures (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            operator TEXT NOT NULL,
            device TEXT NOT NULL,
            UNIQUE (operator, device)
        );",
    migrations: &[],
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The device has no other operator.
    Assign,
    /// The device has an operator.
    Move,
    /// The device was not revoked, and has no other operator unless it may move.
    Import { may_move: bool },
}

pub(crate) enum Standing {
    Unknown,
    Revoked,
    AwaitingToken,
    Ready(Referral),
}

#[derive(Serialize)]
pub(crate) struct Row {
    device: String,
    operator: Option<String>,
    state: &'static str,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:24} {:16} {}", self.device, self.operator.as_deref().unwrap_or("-"), self.state)
    }
}

/// New tokens are asked for, since the server may have a new database. The old ones serve until then.
pub(crate) fn add_operator(db: &Connection, name: &str, address: &Address, key: &[u8]) -> Result<()> {
    if let Some(holder) = operator_with_key(db, key)?.filter(|holder| holder != name) {
        bail!("that certificate belongs to the operator {holder}");
    }
    db.run("REPLACE INTO operators VALUES (?, ?, ?)", (name, address.to_string(), key))?;
    db.run("UPDATE devices SET token_wanted_at = 0 WHERE operator = ?", [name]).map(drop)
}

pub(crate) fn operator_with_key(db: &Connection, key: &[u8]) -> Result<Option<String>> {
    Ok(db.first("SELECT name FROM operators WHERE public_key = ?", [key])?.map(|(name,)| name))
}

pub(crate) fn place(db: &Connection, device: &DeviceCode, operator: &str, mode: Mode) -> Result<()> {
    check_operator(db, operator)?;
    check_manufacturer(db, device)?;
    let present = operator_of(db, device)?;
    if !is_change(device, present.as_ref().map(Option::as_deref), operator, mode)? {
        return Ok(());
    }
    if let Some(Some(present)) = present {
        depart(db, device, &present)?;
    }
    db.run("REPLACE INTO devices (code, operator) VALUES (?, ?)", (device.as_str(), operator)).map(drop)
}

pub(super) fn check_operator(db: &Connection, operator: &str) -> Result<()> {
    ensure!(
        db.any("SELECT 1 FROM operators WHERE name = ?", [operator])?,
        "there is no operator {operator}: register it with add-operator"
    );
    Ok(())
}

pub(super) fn check_manufacturer(db: &Connection, device: &DeviceCode) -> Result<()> {
    ensure!(
        !manufacturers::authorities(db, device)?.is_empty(),
        "{device} starts with no manufacturer's code: register one with add-manufacturer"
    );
    Ok(())
}

/// Whether giving `device` to `operator` changes anything, if `mode` allows it. `present` is `Some(None)` for a
/// revoked device.
pub(super) fn is_change(
    device: &DeviceCode,
    present: Option<Option<&str>>,
    operator: &str,
    mode: Mode,
) -> Result<bool> {
    match (present, mode) {
        (Some(Some(present)), _) if present == operator => Ok(false),
        (Some(Some(_)), Mode::Move | Mode::Import { may_move: true }) => Ok(true),
        (Some(Some(present)), Mode::Assign) => bail!("{device} belongs to {present}: use move"),
        (Some(Some(present)), _) => bail!("{device} belongs to {present}: give --move to move it"),
        (Some(None), Mode::Import { .. }) => bail!("{device} is revoked: only assign brings it back"),
        (_, Mode::Move) => bail!("{device} has no operator: use assign"),
        _ => Ok(true),
    }
}

pub(crate) fn revoke(db: &Connection, device: &DeviceCode) -> Result<()> {
    if let Some(operator) = operator_of(db, device)?.with_context(|| format!("{device} is not known here"))? {
        depart(db, device, &operator)?;
    }
    db.run("REPLACE INTO devices (code) VALUES (?)", [device.as_str()]).map(drop)
}

fn operator_of(db: &Connection, device: &DeviceCode) -> Result<Option<Option<String>>> {
    Ok(db
        .first("SELECT operator FROM devices WHERE code = ?", [device.as_str()])?
        .map(|(operator,)| operator))
}

fn depart(db: &Connection, device: &DeviceCode, operator: &str) -> Result<()> {
    db.run("REPLACE INTO departures (operator, device) VALUES (?, ?)", (operator, device.as_str())).map(drop)
}

pub(crate) fn standing(db: &Connection, device: &DeviceCode) -> Result<Standing> {
    let ready = db.first::<(String, String, Vec<u8>, String)>(
        "SELECT name, registration, public_key, token FROM devices JOIN operators ON name = operator
         WHERE code = ? AND token_expires > ?",
        (device.as_str(), unix_time()),
    )?;
    if let Some((operator, address, key, token)) = ready {
        let (registration, token) = (address.parse()?, Token(token.into()));
        return Ok(Standing::Ready(Referral { operator, registration, public_key: key.into(), token }));
    }
    Ok(match operator_of(db, device)? {
        None => Standing::Unknown,
        Some(None) => Standing::Revoked,
        Some(Some(_)) => Standing::AwaitingToken,
    })
}

pub(crate) fn synchronise(db: &Connection, operator: &str, request: &sync::Request) -> Result<sync::Answer> {
    let now = unix_time();
    for id in &request.released {
        db.run("DELETE FROM departures WHERE id = ? AND operator = ?", (id, operator))?;
    }
    // A device that left and came back is still to be forgotten by the operator, with all its tokens.
    for sync::Lodged { device, token, expires } in &request.tokens {
        db.run(
            "UPDATE devices SET token = ?1, token_expires = ?2, token_wanted_at = ?3 WHERE code = ?4 AND operator = ?5
             AND NOT EXISTS (SELECT 1 FROM departures WHERE operator = ?5 AND device = ?4)",
            (token.0.as_str(), expires, i64::midpoint(now, *expires).min(*expires) + 1, device.as_str(), operator),
        )?;
    }
    let departed = db.all::<(i64, String)>(
        "SELECT id, device FROM departures WHERE operator = ? LIMIT ?",
        (operator, sync::BATCH),
    )?;
    let wanted = db.all::<(String,)>(
        "SELECT code FROM devices WHERE operator = ? AND token_wanted_at <= ? LIMIT ?",
        (operator, now, sync::BATCH),
    )?;
    Ok(sync::Answer {
        departed: (departed.into_iter())
            .map(|(id, device)| Ok(sync::Departure { id, device: device.parse()? }))
            .collect::<Result<_>>()?,
        wanted: wanted.into_iter().map(|(code,)| code.parse()).collect::<Result<_, _>>()?,
        manufacturers: manufacturers::list(db)?,
    })
}

pub(crate) fn list(db: &Connection, only: Option<&DeviceCode>) -> Result<Vec<Row>> {
    let rows = db.all::<(String, Option<String>, bool)>(
        "SELECT code, operator, token_expires > ?1 FROM devices WHERE ?2 IS NULL OR code = ?2 ORDER BY code",
        (unix_time(), only.map(DeviceCode::as_str)),
    )?;
    let row = |(device, operator, ready): (String, Option<String>, bool)| {
        let state = match (&operator, ready) {
            (None, _) => "revoked",
            (_, false) => "awaiting_token",
            (_, true) => "ready",
        };
        Row { device, operator, state }
    };
    Ok(rows.into_iter().map(row).collect())
}
