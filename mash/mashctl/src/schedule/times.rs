//! Dates and times of day, in the spellings of spreadsheets and price feeds.

use time::{Date, Month, OffsetDateTime};
use tz::TimeZone;

use super::amounts::plain_number;
use super::columns::words;

const DAY: i64 = 86_400;
/// The longest step across midnight between two rows without dates.
const LONGEST_NIGHT_S: u64 = 16 * 3600;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
/// A spreadsheet's number for 1 January 1970.
const SERIAL_OF_1970: f64 = 25_569.0;
/// The end of the year 2199. Later times are mistakes.
const LAST_TIME: i64 = 7_258_118_399;

/// How to read `05/06/2027`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// The present, and the time zone of times that name none.
#[derive(Clone)]
pub(crate) struct Calendar {
    zone: TimeZone,
    now: u64,
}

/// A moment as it is written.
struct Written {
    /// Since 1970.
    day: Option<i64>,
    /// Since midnight.
    seconds: i64,
    offset_s: Option<i64>,
}

impl Calendar {
    /// Without a `zone` it is this machine's.
    pub(crate) fn new(zone: Option<&str>, now: u64) -> Result<Self, String> {
        let variable = std::env::var("TZ").ok().filter(|name| !name.is_empty());
        let zone = match zone.or(variable.as_deref()) {
            Some(name) if name.eq_ignore_ascii_case("utc") => TimeZone::utc(),
            Some(name) => TimeZone::from_posix_tz(name).map_err(|_| {
                format!("{name:?} is no time zone that this machine knows: write as in Europe/Berlin")
            })?,
            None => TimeZone::local().unwrap_or_else(|_| TimeZone::utc()),
        };
        Ok(Self { zone, now })
    }

    pub(super) fn in_utc(&self) -> Self {
        Self { zone: TimeZone::utc(), now: self.now }
    }

    pub(super) fn now(&self) -> u64 {
        self.now
    }

    /// In Unix seconds. A time without a date is the first such time `after` another, or else today's.
    pub(super) fn moment(&self, text: &str, order: DateOrder, after: Option<u64>) -> Result<u64, String> {
        if text.eq_ignore_ascii_case("now") {
            return Ok(self.now);
        }
        let no_time = || format!("{text:?} is no time: write as in 2027-01-31 22:00, or 22:00");
        let Written { day, seconds, offset_s } = parse(text.trim(), order).ok_or_else(no_time)?;
        let after = after.map(u64::cast_signed);
        let reference = after.unwrap_or(self.now.cast_signed());
        let today = (reference + offset_s.unwrap_or(self.offset_at(reference))).div_euclid(DAY);
        let days = day.map_or(today..=today + 1, |day| day..=day);
        let readings: Vec<i64> = days.flat_map(|day| self.readings(day * DAY + seconds, offset_s)).collect();
        // When the clocks go back an hour comes twice, and only the order of the rows tells which is meant.
        let time = readings.iter().find(|time| Some(**time) > after).or(readings.first());
        let time = time.ok_or_else(|| format!("{text:?} is skipped when the clocks go forward"))?;
        (0..=LAST_TIME).contains(time).then_some(time.cast_unsigned()).ok_or_else(no_time)
    }

    /// The start of a row. Without a date, one that falls far back is more likely out of order than tomorrow's.
    pub(super) fn start(&self, text: &str, order: DateOrder, previous: Option<u64>) -> Result<u64, String> {
        let start = self.moment(text, order, previous)?;
        let is_undated = parse(text.trim(), order).is_some_and(|written| written.day.is_none());
        let day_of = |time: u64| (time.cast_signed() + self.offset_at(time.cast_signed())).div_euclid(DAY);
        let leaps = |previous: u64| day_of(start) > day_of(previous) && start - previous > LONGEST_NIGHT_S;
        if is_undated && previous.is_some_and(leaps) {
            return Err(format!("{text:?} is not later than the row before: sort the rows, or give dates"));
        }
        Ok(start)
    }

    /// The moments at which the clocks show `local`, the earliest first.
    fn readings(&self, local: i64, offset_s: Option<i64>) -> Vec<i64> {
        if let Some(offset_s) = offset_s {
            return vec![local - offset_s];
        }
        let mut times: Vec<i64> = [local - DAY, local + DAY].map(|near| local - self.offset_at(near)).into();
        times.retain(|time| time + self.offset_at(*time) == local);
        times.sort_unstable();
        times
    }

    fn offset_at(&self, time: i64) -> i64 {
        self.zone.find_local_time_type(time).map_or(0, |kind| kind.ut_offset().into())
    }
}

fn parse(text: &str, order: DateOrder) -> Option<Written> {
    if let Some(number) = plain_number(text, false) {
        return from_number(number);
    }
    let Some(colon) = text.find(':') else {
        return Some(Written { day: Some(date(text, order)?), seconds: 0, offset_s: None });
    };
    let (day, clock) = text.split_at(text[..colon].trim_end_matches(|one: char| one.is_ascii_digit()).len());
    let day = day.trim_end_matches(['T', 't', ' ', ',', '_', '\u{a0}']);
    let day = if day.is_empty() { None } else { Some(date(day, order)?) };
    let (seconds, offset_s) = time_of_day(&clock.to_lowercase())?;
    Some(Written { day, seconds, offset_s })
}

/// Unix seconds or milliseconds, or a spreadsheet's count of days.
fn from_number(number: f64) -> Option<Written> {
    let (seconds, offset_s) = match number {
        36_526.0..109_575.0 => ((number - SERIAL_OF_1970) * DAY as f64, None),
        1e9..1e10 => (number, Some(0)),
        1e12..1e13 => (number / 1e3, Some(0)),
        _ => return None,
    };
    // A count of days is rarely saved with enough decimals for the second.
    let step = if offset_s.is_none() { 60.0 } else { 1.0 };
    Some(Written { day: Some(0), seconds: ((seconds / step).round() * step) as i64, offset_s })
}

/// Days since 1970.
fn date(text: &str, order: DateOrder) -> Option<i64> {
    let digits: Vec<&str> =
        text.split(|one: char| !one.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
    let numbers: Vec<u16> = digits.iter().map(|run| run.parse().ok()).collect::<Option<_>>()?;
    if let ([serial @ 36_526..=u16::MAX], false) = (&numbers[..], text.contains(char::is_alphabetic)) {
        return Some(i64::from(*serial) - SERIAL_OF_1970 as i64);
    }
    let is_filler = |word: &String| {
        ["st", "nd", "rd", "th"].contains(&word.as_str()) || WEEKDAYS.iter().any(|day| word.starts_with(day))
    };
    let names: Vec<String> = words(text).into_iter().filter(|word| !is_filler(word)).collect();
    let named_month = match &names[..] {
        [] => None,
        [name] => Some((1..).zip(MONTHS).find(|(_, month)| name.starts_with(month))?.0),
        _ => return None,
    };
    let is_year_first = digits.first()?.len() == 4;
    let (year, month, day) = match (&numbers[..], named_month) {
        (&[year, day], Some(month)) if is_year_first => (year, month, day),
        (&[day, year], Some(month)) => (year, month, day),
        (&[year, month, day], None) if is_year_first => (year, month, day),
        (&[day, month, year], None) if order == DateOrder::DayFirst || text.contains('.') => {
            (year, month, day)
        }
        (&[month, day, year], None) => (year, month, day),
        _ => return None,
    };
    let year = i32::from(year) + if year < 100 { 2000 } else { 0 };
    let month = Month::try_from(u8::try_from(month).ok()?).ok()?;
    let date = Date::from_calendar_date(year, month, day.try_into().ok()?).ok()?;
    Some((date - OffsetDateTime::UNIX_EPOCH.date()).whole_days())
}

/// Seconds since midnight, and the offset from UTC if one is written.
fn time_of_day(text: &str) -> Option<(i64, Option<i64>)> {
    let (clock, rest) =
        text.split_at(text.find(|one: char| !one.is_ascii_digit() && one != ':').unwrap_or(text.len()));
    let parts: Vec<i64> =
        clock.split(':').map(|part| part.parse::<u8>().ok().map(i64::from)).collect::<Option<_>>()?;
    let (hour, minute, second) = match parts[..] {
        [hour, minute] => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let rest = rest.strip_prefix('.').map_or(rest, |fraction| fraction.trim_start_matches(char::is_numeric));
    let rest = rest.replace(|one: char| one.is_whitespace() || one == '.', "");
    let (hour, zone) = match (rest.strip_prefix("am"), rest.strip_prefix("pm")) {
        (None, None) => (hour, rest.as_str()),
        _ if !(1..=12).contains(&hour) => return None,
        (Some(zone), _) => (hour % 12, zone),
        (_, Some(zone)) => (hour % 12 + 12, zone),
    };
    let seconds = hour * 3600 + minute * 60 + second;
    if minute > 59 || second > 59 || seconds > DAY {
        return None;
    }
    Some((seconds, if matches!(zone, "" | "h" | "uhr") { None } else { Some(offset(zone)?) }))
}

fn offset(text: &str) -> Option<i64> {
    let signed = text.trim_start_matches("utc").trim_start_matches("gmt");
    if matches!(signed, "" | "z") {
        return Some(0);
    }
    let (sign, digits) = signed
        .strip_prefix('+')
        .map(|digits| (1, digits))
        .or(signed.strip_prefix('-').map(|digits| (-1, digits)))?;
    let digits = digits.replace(':', "");
    let number = i64::from(digits.parse::<u16>().ok()?);
    let (hours, minutes) = if digits.len() <= 2 { (number, 0) } else { (number / 100, number % 100) };
    (hours <= 14 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60))
}
