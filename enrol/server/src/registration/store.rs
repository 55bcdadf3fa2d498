//! An operator's devices, tokens and licences.

use std::fmt;
use std::path::Path;

use anyhow::{Result, ensure};
use enrol::DeviceCode;
use enrol::internal::{Token, unix_time};
use hyper::StatusCode;
use rusqlite::Connection;
use serde::Serialize;

use crate::database::{Queries, Schema};
use crate::net::http::Refusal;
use crate::pki::{self, Authority};
use crate::values::DAY;
use crate::{files, manufacturers, output, sync};

/// A device needs one or two a year. The limit keeps a faulty one from filling the disk.
const LICENCES_PER_DAY: usize = 20;
/// For so long an expired token is refused as expired, rather than as unknown.
const TOKEN_MEMORY: i64 = 7 * DAY;

pub(crate) const SCHEMA: Schema = Schema {
    role: "registration",
    tables: "
        CREATE TABLE manufacturers (code TEXT NOT NULL, ca BLOB NOT NULL, PRIMARY KEY (code, ca));
        CREATE TABLE devices (code TEXT PRIMARY KEY, barred INTEGER NOT NULL DEFAULT 0) WITHOUT ROWID;
        CREATE TABLE tokens (
            token TEXT PRIMARY KEY,
            device TEXT NOT NULL,
            expires INTEGER NOT NULL,
            lodged INTEGER, -- whether the central party has it; NULL if it came with a licence
            spent_on BLOB -- a licence's serial number
        ) WITHOUT ROWID;
        CREATE INDEX tokens_of_device ON tokens (device);
        CREATE INDEX tokens_by_expiry ON tokens (expires);
        CREATE UNIQUE INDEX tokens_to_lodge ON tokens (device) WHERE lodged = 0;
        CREATE TABLE licences (
            serial BLOB PRIMARY KEY,
            device TEXT NOT NULL,
            certificate BLOB NOT NULL,
            next_token TEXT NOT NULL,
            issued INTEGER NOT NULL,
            expires INTEGER NOT NULL,
            revoked INTEGER
        );
        CREATE INDEX licences_of_device ON licences (device);
        CREATE INDEX licences_by_expiry ON licences (expires);
        CREATE INDEX licences_revoked ON licences (revoked) WHERE revoked IS NOT NULL;
        CREATE TABLE crl (number INTEGER NOT NULL, due INTEGER NOT NULL);
        INSERT INTO crl VALUES (1, 0);",
    migrations: &["CREATE TABLE clock (surely_past INTEGER NOT NULL); INSERT INTO clock VALUES (0);"],
};

pub(crate) struct Licence {
    pub(crate) certificate: Vec<u8>,
    pub(crate) next_token: String,
}

#[derive(Serialize)]
pub(crate) struct Row {
    device: String,
    state: &'static str,
    licence_expires: Option<i64>,
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:24} {}", self.device, self.state)?;
        self.licence_expires.map_or(Ok(()), |end| write!(f, " until {}", output::moment(end)))
    }
}

/// Checks that `token` entitles `device` to a licence for `key`. Returns the licence if it was issued before.
pub(crate) fn check(
    db: &Connection,
    device: &DeviceCode,
    token: &str,
    key: &[u8],
) -> Result<Option<Licence>> {
    let (now, code) = (unix_time(), device.as_str());
    let refuse = |reason, problem| Err(Refusal::forbidden(reason, format!("{device} {problem}")).into());
    match db.first("SELECT barred FROM devices WHERE code = ?", [code])? {
        None => return refuse("device_unknown", "is not a device of this operator"),
        Some((true,)) => return refuse("device_revoked", "is revoked by this operator"),
        Some((false,)) => {}
    }
    let found = db.first::<(String, i64, bool, Option<Vec<u8>>)>(
        "SELECT device, expires, lodged NOTNULL, spent_on FROM tokens WHERE token = ?",
        [token],
    )?;
    match found {
        None => refuse("token_unknown", "sent a token that this operator does not know"),
        Some((owner, ..)) if owner != code => refuse("token_foreign", "sent another device's token"),
        Some((.., Some(serial))) => match issued_for(db, &serial, key)? {
            None => refuse("token_spent", "sent a token that has been used"),
            repeated => Ok(repeated),
        },
        Some((_, expires, ..)) if expires <= now => refuse("token_expired", "sent a token that has expired"),
        Some((_, _, from_central, None)) => {
            let recent = db.all::<(Vec<u8>,)>(
                "SELECT serial FROM licences WHERE device = ? AND issued > ? ORDER BY rowid",
                (code, now - DAY),
            )?;
            // A new device whose answer was lost goes back to the central party, and gets another token.
            if let Some((serial,)) = recent.last().filter(|_| from_central)
                && let Some(repeated) = issued_for(db, serial, key)?
            {
                return Ok(Some(repeated));
            }
            let message = format!("{device} has had {LICENCES_PER_DAY} licences within a day");
            ensure!(
                recent.len() < LICENCES_PER_DAY,
                Refusal::new(StatusCode::TOO_MANY_REQUESTS, "too_many_licences", message)
            );
            Ok(None)
        }
    }
}

/// The licence with this serial number, if it still holds and is for `key`.
fn issued_for(db: &Connection, serial: &[u8], key: &[u8]) -> Result<Option<Licence>> {
    let found = db.first::<(Vec<u8>, String)>(
        "SELECT certificate, next_token FROM licences WHERE serial = ? AND revoked IS NULL AND expires > ?",
        (serial, unix_time()),
    )?;
    let Some((certificate, next_token)) = found else { return Ok(None) };
    Ok((pki::facts(&certificate)?.public_key == key).then_some(Licence { certificate, next_token }))
}

/// Spends `token` on `certificate`.
pub(crate) fn record(
    db: &Connection,
    device: &DeviceCode,
    token: &str,
    certificate: Vec<u8>,
    token_lifetime: i64,
) -> Result<Licence> {
    let (facts, next_token, code) = (pki::facts(&certificate)?, new_token()?, device.as_str());
    db.run(
        "INSERT INTO licences VALUES (?, ?, ?, ?, ?, ?, NULL)",
        (&facts.serial, code, &certificate, &next_token, unix_time(), facts.not_after),
    )?;
    db.run(
        "INSERT INTO tokens VALUES (?, ?, ?, NULL, NULL)",
        (&next_token, code, facts.not_after + token_lifetime),
    )?;
    // A device that loses its licence starts at the central party, which must then hold an unspent token.
    let was_central = db.any("SELECT 1 FROM tokens WHERE token = ? AND lodged NOTNULL", [token])?;
    db.run(
        "UPDATE tokens SET spent_on = ?, lodged = max(lodged, 1) WHERE token = ?",
        (&facts.serial, token),
    )?;
    if was_central {
        queue_token(db, device, token_lifetime)?;
    }
    Ok(Licence { certificate, next_token })
}

/// Does nothing if one is waiting to be lodged already.
fn queue_token(db: &Connection, device: &DeviceCode, lifetime: i64) -> Result<()> {
    let values = (new_token()?, device.as_str(), unix_time() + lifetime);
    db.run("INSERT OR IGNORE INTO tokens VALUES (?, ?, ?, 0, NULL)", values).map(drop)
}

fn new_token() -> Result<String> {
    let mut bytes = [0; 20];
    getrandom::fill(&mut bytes)?;
    Ok(hex::encode(bytes))
}

pub(crate) fn tokens_to_lodge(db: &Connection) -> Result<Vec<sync::Lodged>> {
    let rows = db.all::<(String, String, i64)>(
        "SELECT device, token, expires FROM tokens WHERE lodged = 0 LIMIT ?",
        [sync::BATCH],
    )?;
    let lodged = |(device, token, expires): (String, String, i64)| {
        Ok(sync::Lodged { device: device.parse()?, token: Token(token.into()), expires })
    };
    rows.into_iter().map(lodged).collect()
}

/// Carries out the central party's answer to a request that lodged `sent`.
pub(crate) fn follow(
    db: &Connection,
    sent: &[sync::Lodged],
    answer: &sync::Answer,
    token_lifetime: i64,
) -> Result<()> {
    for lodged in sent {
        db.run("UPDATE tokens SET lodged = 1 WHERE token = ?", [lodged.token.0.as_str()])?;
    }
    for sync::Departure { device, .. } in &answer.departed {
        revoke_licences(db, device)?;
        db.run("DELETE FROM tokens WHERE device = ?", [device.as_str()])?;
        // The operator's own bar outlasts a stay elsewhere.
        db.run("DELETE FROM devices WHERE code = ? AND NOT barred", [device.as_str()])?;
    }
    for device in &answer.wanted {
        db.run("INSERT OR IGNORE INTO devices (code) VALUES (?)", [device.as_str()])?;
        queue_token(db, device, token_lifetime)?;
    }
    if manufacturers::list(db)? != answer.manufacturers {
        db.run("DELETE FROM manufacturers", [])?;
        answer.manufacturers.iter().try_for_each(|each| manufacturers::add(db, &each.code, &each.ca.0))?;
    }
    Ok(())
}

/// Fails for an unknown device. `None` leaves the bar as it is.
pub(crate) fn set_barred(db: &Connection, device: &DeviceCode, barred: Option<bool>) -> Result<()> {
    let found =
        db.run("UPDATE devices SET barred = coalesce(?, barred) WHERE code = ?", (barred, device.as_str()))?;
    ensure!(found > 0, "{device} is not known here");
    Ok(())
}

pub(crate) fn revoke_licences(db: &Connection, device: &DeviceCode) -> Result<()> {
    let values = (unix_time(), device.as_str());
    if db.run("UPDATE licences SET revoked = ? WHERE device = ? AND revoked IS NULL", values)? > 0 {
        db.run("UPDATE crl SET due = 0", [])?;
    }
    Ok(())
}

/// Writes the CRL if it has changed or is a day old. It stays due until the file is on the disk.
pub(crate) fn publish_crl(db: &Connection, ca: &Authority, dir: &Path) -> Result<()> {
    let (now, path) = (unix_time(), dir.join(files::CRL));
    // One that is due in more than a day was written while the clock was ahead.
    let due = db.first::<(i64,)>(
        "SELECT number FROM crl WHERE due <= ?1 OR due > ?1 + ?2 OR ?3",
        (now, DAY, !path.exists()),
    )?;
    let Some((last,)) = due else { return Ok(()) };
    // Services refuse a lower number, so it follows the clock in case the database comes from a backup.
    let number = (last + 1).max(now * 1000);
    let revoked = db.all("SELECT serial, revoked FROM licences WHERE revoked IS NOT NULL", [])?;
    files::write(&path, &ca.crl(number, revoked)?, files::PUBLIC)?;
    db.run("UPDATE crl SET number = ?, due = ?", (number, now + DAY)).map(drop)
}

/// Forgets the licences and tokens that have surely expired, after the server has run for `ran_s` more.
///
/// The clock alone proves nothing: one that is ahead would take revoked licences off the CRL for good. So the
/// date that counts here follows the clock at no more than twice the speed at which the server's time passes.
pub(crate) fn forget_expired(db: &Connection, now: i64, ran_s: i64) -> Result<()> {
    db.run(
        "UPDATE clock SET surely_past = min(?1, 2 * ?2 + max(surely_past, coalesce(
             (SELECT min(issued) FROM licences), (SELECT min(expires) FROM tokens) - ?3, 0)))",
        (now, ran_s, TOKEN_MEMORY),
    )?;
    db.run("DELETE FROM licences WHERE expires < (SELECT surely_past FROM clock) - ?", [DAY])?;
    db.run("DELETE FROM tokens WHERE expires < (SELECT surely_past FROM clock) - ?", [TOKEN_MEMORY]).map(drop)
}

pub(crate) fn list(db: &Connection, only: Option<&DeviceCode>) -> Result<Vec<Row>> {
    let rows = db.all::<(String, bool, Option<i64>)>(
        "SELECT code, barred, (SELECT max(expires) FROM licences WHERE device = code AND revoked IS NULL AND expires > ?1)
         FROM devices WHERE ?2 IS NULL OR code = ?2 ORDER BY code",
        (unix_time(), only.map(DeviceCode::as_str)),
    )?;
    let row = |(device, barred, licence_expires)| {
        let state = match (barred, licence_expires) {
            (true, _) => "revoked",
            (false, None) => "expected",
            (false, Some(_)) => "licensed",
        };
        Row { device, state, licence_expires }
    };
    Ok(rows.into_iter().map(row).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_revoked_licence_outlasts_a_clock_that_is_ahead_and_goes_once_its_time_has_passed() {
        const ISSUED: i64 = 1_800_000_000;
        let db = Connection::open_in_memory().unwrap();
        db.execute_batch(&[SCHEMA.tables, SCHEMA.migrations[0]].concat()).unwrap();
        db.run("INSERT INTO licences VALUES (x'01', 'A-1', x'', '', ?1, ?1 + 365 * ?2, ?1)", (ISSUED, DAY))
            .unwrap();
        let is_kept_after = |day: i64| {
            forget_expired(&db, ISSUED + day * DAY, DAY).unwrap();
            db.any("SELECT 1 FROM licences", []).unwrap()
        };
        assert!((400..430).all(is_kept_after));
        assert_eq!((30..400).find(|day| !is_kept_after(*day)), Some(367));
    }
}
