//! A table of prices or limits over time, as spreadsheets save it.

mod amounts;
mod columns;
#[cfg(test)]
mod tests;
mod times;

use mash::wire::MAX_SLOTS;
use serde::{Deserialize, Serialize};
use textfile::csv::{self, Row};

use self::amounts::Amounts;
use self::columns::Columns;
pub(crate) use self::times::Calendar;
use self::times::DateOrder;

/// A date such as 05/06 is taken to be the one of its two readings that is this near, if one is.
const NEAR_S: u64 = 13 * 86_400;

/// Slots that follow each other without gaps.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schedule {
    pub(crate) start_time: u64,
    /// Seconds, and mW or millionths of the currency for each kWh.
    pub(crate) slots: Vec<(u32, Option<i64>)>,
    pub(crate) currency: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Prices,
    Limits,
}

/// One row, understood.
#[derive(Clone, Copy, PartialEq)]
struct Span {
    line: usize,
    start: u64,
    end: Option<u64>,
    value: Option<i64>,
}

pub(crate) fn prices(text: &str, calendar: &Calendar) -> Result<Schedule, String> {
    read(text, Kind::Prices, calendar)
}

pub(crate) fn limits(text: &str, calendar: &Calendar) -> Result<Schedule, String> {
    read(text, Kind::Limits, calendar)
}

fn read(text: &str, kind: Kind, calendar: &Calendar) -> Result<Schedule, String> {
    let value = if kind == Kind::Prices { "price" } else { "limit" };
    let (columns, rows) = csv::table(text, |header| Columns::find(header, kind))
        .map_err(|error| format!("{error}: name one column \"start\" and one \"{value}\""))?;
    let columns = columns?;
    let calendar = &if columns.is_utc() { calendar.in_utc() } else { calendar.clone() };
    let rows: Vec<Row> = rows.collect::<Result<_, _>>().map_err(|error| error.to_string())?;
    let rows: Vec<Row> = rows.into_iter().filter(|row| !columns.is_no_data(row)).collect();
    if let Some(row) = rows.iter().find(|row| row.fields().len() > columns.count()) {
        let line = row.line();
        return Err(format!(
            "line {line} has more columns than the header: put a number with a comma in quotes"
        ));
    }
    let amounts = Amounts::new(kind, columns.value_heading(), rows.iter().map(|row| columns.value(row)));
    let values = rows.iter().map(|row| amounts.read(columns.value(row)).map_err(|why| at(row, &why)));
    let values: Vec<Option<i64>> = values.collect::<Result<_, _>>()?;

    let [day_first, month_first] = [DateOrder::DayFirst, DateOrder::MonthFirst]
        .map(|order| spans(&rows, &values, &columns, calendar, order));
    let spans = choose(day_first, month_first, calendar.now())?;
    let (start_time, slots) = slots(spans, kind, calendar.now())?;
    Ok(Schedule { start_time, slots, currency: amounts.currency() })
}

fn at(row: &Row, why: &str) -> String {
    format!("line {}: {why}", row.line())
}

/// The rows in the order of time.
fn spans(
    rows: &[Row],
    values: &[Option<i64>],
    columns: &Columns,
    calendar: &Calendar,
    order: DateOrder,
) -> Result<Vec<Span>, String> {
    let mut spans: Vec<Span> = Vec::new();
    for (row, &value) in rows.iter().zip(values) {
        let previous = spans.last();
        let span = || {
            let (start, end) = columns.times(row);
            let start = match start {
                Some(text) => calendar.start(&text, order, previous.map(|span| span.start))?,
                None => previous.and_then(|span| span.end).unwrap_or(calendar.now()),
            };
            let end = match (end, columns.duration(row)?) {
                (Some(text), _) => Some(calendar.moment(text, order, Some(start))?),
                (None, seconds) => seconds.map(|seconds| start + u64::from(seconds)),
            };
            Ok(Span { line: row.line(), start, end, value })
        };
        spans.push(span().map_err(|why: String| at(row, &why))?);
    }
    spans.sort_by_key(|span| span.start);
    spans.dedup_by_key(|span| (span.start, span.end, span.value));
    Ok(spans)
}

fn choose(
    day_first: Result<Vec<Span>, String>,
    month_first: Result<Vec<Span>, String>,
    now: u64,
) -> Result<Vec<Span>, String> {
    let (day_first, month_first) = match (day_first, month_first) {
        (Ok(day_first), Ok(month_first)) if day_first != month_first => (day_first, month_first),
        (Err(_), Ok(only)) => return Ok(only),
        (only, _) => return only,
    };
    let is_near = |spans: &[Span]| spans.iter().all(|span| span.start.abs_diff(now) <= NEAR_S);
    match (is_near(&day_first), is_near(&month_first)) {
        (true, false) => Ok(day_first),
        (false, true) => Ok(month_first),
        _ => Err("the dates could have the day or the month first: write them as in 2027-01-31".into()),
    }
}

type Slots = Vec<(u32, Option<i64>)>;

/// A row without an end lasts until the next, and the last as long as the one before it.
fn slots(spans: Vec<Span>, kind: Kind, now: u64) -> Result<(u64, Slots), String> {
    let mut stretches: Vec<(u64, u64, Option<i64>)> = Vec::new();
    let mut last_length = None;
    for (index, &Span { line, start, end, value }) in spans.iter().enumerate() {
        let next = spans.get(index + 1);
        let end = end.or(next.map(|next| next.start)).or(last_length.map(|length| start + length));
        let end = end.ok_or_else(|| {
            format!("line {line} is the only row, so it needs an \"end\" or a \"duration\"")
        })?;
        last_length = Some(end.saturating_sub(start));
        if let Some(next) = next.filter(|next| next.start < end || next.start == start) {
            return Err(format!("lines {line} and {} overlap", next.line));
        }
        if end <= start {
            return Err(format!("line {line} does not end after it starts"));
        }
        stretches.push((start, end, value));
        match next.filter(|next| next.start > end.max(now)) {
            Some(next) if kind == Kind::Prices => {
                return Err(format!("there is no price between lines {line} and {}", next.line));
            }
            Some(next) => stretches.push((end, next.start, None)),
            None => {}
        }
    }
    let Some(&(_, end, _)) = stretches.last() else {
        return Err("there are no rows below the header".into());
    };
    stretches.retain(|(_, end, _)| *end > now);
    if stretches.len() > MAX_SLOTS {
        stretches.dedup_by(|later, earlier| {
            let is_same = later.2 == earlier.2;
            if is_same {
                earlier.1 = later.1;
            }
            is_same
        });
    }
    if stretches.len() > MAX_SLOTS {
        return Err(format!(
            "it has {} slots that are still to come, and MASH takes {MAX_SLOTS}",
            stretches.len()
        ));
    }
    let Some(&(start_time, ..)) = stretches.first() else {
        return Err(format!("all of it is over: it ended at {}", crate::text::time(&end.into())));
    };
    let slot = |(start, end, value): (u64, u64, _)| Some((u32::try_from(end - start).ok()?, value));
    Ok((start_time, stretches.into_iter().map(slot).collect::<Option<_>>().ok_or("a slot lasts too long")?))
}
