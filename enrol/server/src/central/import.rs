//! Assigning devices from a CSV file.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, Error, Result, bail, ensure};
use enrol::DeviceCode;
use rusqlite::Connection;
use textfile::csv::{self, Row};

use super::store::{self, Mode};
use crate::database::{Database, Queries};
use crate::{manufacturers, output, values};

const MAX_FILE_BYTES: usize = 256 * 1024 * 1024;
const FAULTS_SHOWN: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// A table with the columns `device` and `operator`, or - for standard input
    file: PathBuf,
    /// The operator of the rows that name none
    #[arg(long, value_name = "OPERATOR", value_parser = values::operator)]
    to: Option<String>,
    /// Also move devices that have another operator
    #[arg(long = "move")]
    may_move: bool,
}

/// The rows wait in a temporary table on the disk, so that only the last step keeps the server from writing.
pub(crate) fn run(database: &Database, options: &Options) -> Result<()> {
    let name = options.file.display();
    let mode = Mode::Import { may_move: options.may_move };
    let (rows, mut faults) = database.prepare(|db| stage(db, options))?;
    if faults.count > 0 {
        database.prepare(|db| find_conflicts(db, mode, &mut faults))?;
        bail!("nothing was imported from {name}; {faults}");
    }
    let assigned = database.change(|db| {
        find_conflicts(db, mode, &mut faults)?;
        ensure!(faults.count == 0, "nothing was imported from {name}; {faults}");
        db.run(
            "REPLACE INTO departures (operator, device) SELECT devices.operator, code
             FROM incoming CROSS JOIN devices USING (code) WHERE devices.operator != incoming.operator",
            [],
        )?;
        db.run(
            "INSERT INTO devices (code, operator) SELECT code, operator FROM incoming WHERE true
             ON CONFLICT DO UPDATE SET operator = excluded.operator, token = NULL, token_expires = 0, token_wanted_at = 0
             WHERE operator != excluded.operator",
            [],
        )
    })?;
    output::line(format_args!("{assigned} assigned, {} unchanged", rows - assigned))
}

/// Reads the file into the table `incoming`, and returns how many good rows it has.
fn stage(db: &Connection, Options { file, to, .. }: &Options) -> Result<(usize, Faults)> {
    let name = || file.display().to_string();
    let source: Box<dyn Read> = match file.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(File::open(file).with_context(name)?),
    };
    let mut table = csv::Stream::new(source, MAX_FILE_BYTES).with_context(name)?;
    let (device_column, operator_column) = table
        .header(|header| {
            Some((header.position(&["device", "device_code", "code"])?, header.position(&["operator"])))
        })
        .with_context(|| format!("{} needs a column named \"device\"", name()))?;
    ensure!(
        operator_column.is_some() || to.is_some(),
        "{} has no column named \"operator\": add one, or give --to",
        name()
    );
    db.execute_batch(
        "CREATE TEMP TABLE incoming (code TEXT PRIMARY KEY, operator TEXT NOT NULL, line INTEGER NOT NULL) WITHOUT ROWID",
    )?;

    let operators: BTreeSet<String> =
        db.all("SELECT name FROM operators", [])?.into_iter().map(|(name,)| name).collect();
    let makers: BTreeSet<String> = manufacturers::list(db)?.into_iter().map(|maker| maker.code).collect();
    let add = |row: &Row| {
        let device: DeviceCode = row.get(device_column).parse()?;
        let operator = match operator_column.map(|column| row.get(column)).filter(|name| !name.is_empty()) {
            Some(name) => values::operator(name).map_err(Error::msg)?,
            None => {
                to.clone().with_context(|| format!("{device} has no operator: fill it in, or give --to"))?
            }
        };
        // The sets spare the good rows a query each.
        if !operators.contains(&operator) {
            store::check_operator(db, &operator)?;
        }
        if !manufacturers::codes(&device).any(|code| makers.contains(code)) {
            store::check_manufacturer(db, &device)?;
        }
        if db.run(
            "INSERT OR IGNORE INTO incoming VALUES (?, ?, ?)",
            (device.as_str(), &operator, row.line()),
        )? == 0
        {
            let sql = "SELECT operator, line FROM incoming WHERE code = ? AND operator != ?";
            if let Some((earlier, line)) = db.first::<(String, usize)>(sql, (device.as_str(), &operator))? {
                bail!("line {line} gives {device} to {earlier}");
            }
        }
        Ok(())
    };
    let (mut rows, mut faults) = (0, Faults::default());
    while let Some(row) = table.row().with_context(name)? {
        match row.as_ref().map(|row| (row.line(), add(row))) {
            Ok((_, Ok(()))) => rows += 1,
            Ok((_, Err(error))) if error.is::<rusqlite::Error>() => return Err(error),
            Ok((line, Err(error))) => faults.add(line, format!("line {line}: {error:#}")),
            Err(error @ (csv::Error::Quote(line) | csv::Error::TooWide(line))) => {
                faults.add(*line, error.to_string())
            }
            Err(error) => bail!("{}: {error}", name()),
        }
    }
    Ok((rows, faults))
}

/// Finds the rows that would take a device from another operator, or bring a revoked one back.
fn find_conflicts(db: &Connection, mode: Mode, faults: &mut Faults) -> Result<()> {
    let mut differing = db.prepare(
        "SELECT line, code, devices.operator, incoming.operator FROM incoming CROSS JOIN devices USING (code)
         WHERE devices.operator IS NOT incoming.operator AND (devices.operator IS NULL OR NOT ?)",
    )?;
    for row in differing.query_map([mode == Mode::Import { may_move: true }], |row| row.try_into())? {
        let (line, code, present, operator): (usize, String, Option<String>, String) = row?;
        if let Err(error) = store::is_change(&code.parse()?, Some(present.as_deref()), &operator, mode) {
            faults.add(line, format!("line {line}: {error}"));
        }
    }
    Ok(())
}

/// Counts the faulty rows, and keeps the first few.
#[derive(Default)]
struct Faults {
    count: usize,
    first: BTreeMap<usize, String>,
}

impl Faults {
    fn add(&mut self, line: usize, fault: String) {
        self.count += 1;
        self.first.insert(line, fault);
        if self.first.len() > FAULTS_SHOWN {
            self.first.pop_last();
        }
    }
}

impl fmt::Display for Faults {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "faulty rows: {}", self.count)?;
        self.first.values().try_for_each(|fault| write!(f, "\n{fault}"))
    }
}
