//! Each device's latest report, and the redirections that are still to be sent.

use std::fmt;

use anyhow::{Result, bail};
use enrol::{Address, DeviceCode};
use rusqlite::Connection;
use serde::Serialize;
use serde_json::Value;

use crate::database::{Queries, Schema};
use crate::output;

pub(crate) const SCHEMA: Schema = Schema {
    role: "service",
    tables: "
        CREATE TABLE reports (device TEXT PRIMARY KEY, time INTEGER NOT NULL, data TEXT NOT NULL);
        CREATE TABLE redirects (device TEXT PRIMARY KEY, address TEXT NOT NULL) WITHOUT ROWID;",
    migrations: &[],
};

#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) time: i64,
    pub(crate) device: DeviceCode,
    pub(crate) data: Value,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let data = self.data.to_string();
        write!(f, "{:24} {}  {data}", self.device, output::moment(self.time))
    }
}

pub(crate) fn keep(db: &Connection, report: &Report) -> Result<()> {
    db.run(
        "REPLACE INTO reports VALUES (?, ?, ?)",
        (report.device.as_str(), report.time, report.data.to_string()),
    )
    .map(drop)
}

pub(crate) fn list(db: &Connection, only: Option<&DeviceCode>) -> Result<Vec<Report>> {
    let rows = db.all::<(String, i64, String)>(
        "SELECT device, time, data FROM reports WHERE ?1 IS NULL OR device = ?1 ORDER BY device",
        [only.map(DeviceCode::as_str)],
    )?;
    let report = |(device, time, data): (String, i64, String)| {
        Ok(Report { time, device: device.parse()?, data: serde_json::from_str(&data)? })
    };
    rows.into_iter().map(report).collect()
}

/// `None` stands for every device that has reported here.
pub(crate) fn redirect(db: &Connection, only: Option<&DeviceCode>, to: &Address) -> Result<()> {
    let (to, code) = (to.to_string(), only.map(DeviceCode::as_str));
    let count = db.run(
        "REPLACE INTO redirects SELECT device, ?1 FROM reports WHERE ?2 IS NULL OR device = ?2",
        (to, code),
    )?;
    match only {
        Some(device) if count == 0 => bail!("{device} has never reported here"),
        _ => Ok(()),
    }
}

pub(crate) fn redirects(db: &Connection) -> Result<Vec<(DeviceCode, Address)>> {
    let rows = db.all::<(String, String)>("SELECT device, address FROM redirects", [])?;
    rows.into_iter().map(|(device, address)| Ok((device.parse()?, address.parse()?))).collect()
}

pub(crate) fn redirected(db: &Connection, device: &DeviceCode, to: &Address) -> Result<()> {
    db.run("DELETE FROM redirects WHERE device = ? AND address = ?", (device.as_str(), to.to_string()))
        .map(drop)
}
