//! The summary's tables, for a terminal and for a page.

use std::io::{self, Write};

use slac::Reason;
use textfile::printable;

use super::group::Group;
use super::{BANDS_DB, Fleet, Maker, known};
use crate::Outcome;
use crate::inspect::steps::KINDS;
use crate::report::page::Escaped;
use crate::words::Span;

/// A terminal shows this many rows of a table, which begins with the worst.
const MAX_TEXT_ROWS: usize = 25;
const BAR_WIDTH: u64 = 30;

/// Its first and last columns hold text, and those between them numbers.
pub(super) struct Table {
    /// The first is also the title.
    columns: &'static [&'static str],
    rows: Vec<Vec<String>>,
}

pub(super) fn all(fleet: &Fleet) -> Vec<Table> {
    let errors = fleet.errors.iter().map(|(file, error)| vec![file.clone(), error.clone()]).collect();
    let tables = [
        outcomes(fleet),
        groups(
            &["Car maker", "attempts", "matched", "failed", "late", "mean dB", "max dB", "other outcomes"],
            fleet.by_maker.ranked(Maker::to_string),
        ),
        groups(
            &["Charger", "attempts", "matched", "failed", "late", "mean dB", "max dB", "other outcomes"],
            fleet.by_charger.ranked(known),
        ),
        groups(
            &[
                "Modem firmware",
                "attempts",
                "matched",
                "failed",
                "late",
                "mean dB",
                "max dB",
                "other outcomes",
            ],
            fleet.by_firmware.ranked(known),
        ),
        attenuation(fleet),
        steps(fleet),
        Table { columns: &["Not read", "why"], rows: errors },
    ];
    tables.into_iter().filter(|table| !table.rows.is_empty()).collect()
}

fn outcomes(fleet: &Fleet) -> Table {
    let advice = |code: &str| {
        let outcome = Outcome::ALL.iter().find(|it| it.code() == code && **it != Outcome::Matched)?;
        Some(format!("{} Remedy: {}", outcome.cause(), outcome.remedy()))
    };
    let reason = |code: &str| match Reason::ALL.iter().find(|reason| reason.code() == code)? {
        Reason::NoProfiles => Some("The recording holds no measurement to replay.".to_owned()),
        reason => Some(reason.to_string()),
    };
    let row = |&(code, count): &(&str, u64)| {
        let words = if fleet.is_replay { reason(code) } else { advice(code) };
        vec![code.to_owned(), count.to_string(), words.unwrap_or_default()]
    };
    Table {
        columns: &["Outcome", "attempts", "likely cause"],
        rows: fleet.total.outcomes.iter().map(row).collect(),
    }
}

fn groups(columns: &'static [&'static str], groups: Vec<(String, &Group)>) -> Table {
    let row = |(name, group): (String, &Group)| {
        let counts = [group.attempts, group.matched, group.failed, group.late].map(|count| count.to_string());
        let levels =
            [group.mean_db(), group.max_db].map(|db| db.map_or("-".to_owned(), |db| format!("{db:.1}")));
        let others = group.outcomes.iter().filter(|(code, _)| *code != Outcome::Matched.code());
        let others: Vec<_> = others.map(|(code, count)| format!("{count} {code}")).collect();
        [name].into_iter().chain(counts).chain(levels).chain([others.join(", ")]).collect()
    };
    Table { columns, rows: groups.into_iter().map(row).collect() }
}

fn attenuation(fleet: &Fleet) -> Table {
    let most = fleet.bands.iter().copied().max().unwrap_or(0);
    let row = |(index, &count): (usize, &u64)| {
        let from = index.checked_sub(1).map_or(0.0, |below| BANDS_DB[below]);
        let band =
            BANDS_DB.get(index).map_or(format!("{from} dB and more"), |to| format!("{from} to {to} dB"));
        vec![band, count.to_string(), "█".repeat((count * BAR_WIDTH).div_ceil(most) as usize)]
    };
    let rows = fleet.bands.iter().enumerate().filter(|_| most > 0).map(row).collect();
    Table { columns: &["Attenuation", "reports", ""], rows }
}

fn steps(fleet: &Fleet) -> Table {
    let rows = fleet.steps.iter().map(|(&index, times)| {
        let spans = [times.mean(), times.slowest, KINDS[index].limit].map(|span| Span(span).to_string());
        let place = format!("{}, frame {}", times.slowest_file, times.slowest_frame);
        let start = [KINDS[index].message.to_owned(), times.count.to_string(), times.late.to_string()];
        start.into_iter().chain(spans).chain([place]).collect()
    });
    Table {
        columns: &["Step", "count", "late", "mean", "slowest", "limit", "the slowest is in"],
        rows: rows.collect(),
    }
}

impl Table {
    pub(super) fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let heading = self.columns.iter().map(|&column| column.into()).collect();
        let rows =
            self.rows.iter().take(MAX_TEXT_ROWS).map(|row| row.iter().map(|cell| printable(cell)).collect());
        let lines: Vec<Vec<_>> = std::iter::once(heading).chain(rows).collect();
        let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<_> = (0..self.columns.len()).map(width).collect();
        writeln!(out)?;
        for line in &lines {
            let cells = line.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
                if self.is_number(column) { format!("{cell:>width$}") } else { format!("{cell:<width$}") }
            });
            writeln!(out, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        if self.rows.len() > MAX_TEXT_ROWS {
            writeln!(out, "and {} more", self.rows.len() - MAX_TEXT_ROWS)?;
        }
        Ok(())
    }

    pub(super) fn write_html(&self, out: &mut impl Write) -> io::Result<()> {
        let class = |column: usize| if self.is_number(column) { r#" class="number""# } else { "" };
        write!(out, r#"<section><h2>{}</h2><table class="summary"><tr>"#, self.columns[0])?;
        for (column, name) in self.columns.iter().enumerate() {
            write!(out, "<th{}>{}", class(column), if column == 0 { "" } else { name })?;
        }
        for row in &self.rows {
            write!(out, "\n<tr>")?;
            for (column, cell) in row.iter().enumerate() {
                write!(
                    out,
                    r#"<td{} data-name="{}">{}</td>"#,
                    class(column),
                    self.columns[column],
                    Escaped(cell)
                )?;
            }
        }
        writeln!(out, "</table></section>")
    }

    fn is_number(&self, column: usize) -> bool {
        (1..self.columns.len() - 1).contains(&column)
    }
}
