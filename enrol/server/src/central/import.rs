//! Assigning devices from a CSV file.

use std::collections::HashMap;
use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Error, Result, anyhow, ensure};
use enrol::DeviceCode;
use textfile::csv::{self, Row};

use super::store::{self, Mode};
use crate::database::Database;
use crate::{output, values};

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

pub(crate) fn run(database: &Database, Options { file, to, may_move }: &Options) -> Result<()> {
    let text = match file.to_str() {
        Some("-") => textfile::read_from(std::io::stdin(), MAX_FILE_BYTES),
        _ => textfile::read(file, MAX_FILE_BYTES),
    };
    let text = text.with_context(|| file.display().to_string())?;
    let (columns, rows) = csv::table(&text, |header| {
        Some((header.position(&["device", "device_code", "code"])?, header.position(&["operator"])))
    })
    .with_context(|| format!("{} needs a column named \"device\"", file.display()))?;
    ensure!(
        columns.1.is_some() || to.is_some(),
        "{} has no column named \"operator\": add one, or give --to",
        file.display()
    );

    let (assigned, unchanged) = database.change(|db| {
        let mut seen = HashMap::new();
        let mut place = |row: &Row| {
            let device: DeviceCode = row.get(columns.0).parse()?;
            let operator = match columns.1.map(|column| row.get(column)).filter(|name| !name.is_empty()) {
                Some(name) => values::operator(name).map_err(Error::msg)?,
                None => to
                    .clone()
                    .with_context(|| format!("{device} has no operator: fill it in, or give --to"))?,
            };
            let (earlier, line) = seen.entry(device.clone()).or_insert((operator.clone(), row.line()));
            ensure!(*earlier == operator, "line {line} gives {device} to {earlier}");
            store::place(db, &device, &operator, Mode::Import { may_move: *may_move })
        };
        let (mut assigned, mut unchanged, mut faults, mut report) = (0, 0, 0, String::new());
        for row in rows {
            let placed =
                row.map_err(Error::from).and_then(|row| place(&row).context(format!("line {}", row.line())));
            match placed {
                Ok(true) => assigned += 1,
                Ok(false) => unchanged += 1,
                Err(error) if error.is::<rusqlite::Error>() => return Err(error),
                Err(error) => {
                    faults += 1;
                    if faults <= FAULTS_SHOWN {
                        write!(report, "\n{error:#}")?;
                    }
                }
            }
        }
        match faults {
            0 => Ok((assigned, unchanged)),
            _ => Err(anyhow!("nothing was imported from {}; faulty rows: {faults}{report}", file.display())),
        }
    })?;
    output::line(format_args!("{assigned} assigned, {unchanged} unchanged"))
}
