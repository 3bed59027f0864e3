//! Reads numbers, dates and booleans in the spellings that people use.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};

use crate::data::options::{DateOrder, DecimalMark};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    Whole(i64),
    Real(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Moment {
    Date(NaiveDate),
    /// A time with no zone.
    Local(NaiveDateTime),
    /// A time that had an offset, in UTC.
    Instant(NaiveDateTime),
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    let is_true = text.eq_ignore_ascii_case("true");
    (is_true || text.eq_ignore_ascii_case("false")).then_some(is_true)
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The amount in a ledger's `(20.25)` or `20.25-`. `(030)`, `(1,2)` and `5-` mean other things.
fn debit(text: &str) -> Option<&str> {
    match text.strip_prefix('(') {
        Some(rest) => rest.strip_suffix(')').filter(|amount| amount.contains('.')),
        None => text.strip_suffix('-').filter(|amount| amount.contains(['.', ','])),
    }
    .filter(|amount| amount.starts_with(|c: char| c.is_ascii_digit()))
}

/// Gives `None` where a number would lose something: `007`, `+4930123`, `12E3`, or more than 64 bits.
pub(super) fn number(text: &str, mark: DecimalMark) -> Option<Number> {
    let (sign, body) = match text.strip_prefix(['-', '\u{2212}']).or_else(|| debit(text)) {
        Some(body) => (-1, body),
        None => (1, text),
    };
    if is_digits(body) {
        return whole(sign, body);
    }
    if matches!(body, "NaN" | "nan" | "inf" | "Inf" | "Infinity") {
        return Some(Number::Real(f64::from(sign) * body.parse::<f64>().ok()?));
    }
    let (point, thousands) = match mark {
        DecimalMark::Point => ('.', ','),
        DecimalMark::Comma => (',', '.'),
    };
    let (mantissa, exponent) = body.split_at(body.find(['e', 'E']).unwrap_or(body.len()));
    let (integer, fraction) = match mantissa.split_once(point) {
        Some((integer, fraction)) if is_digits(fraction) => {
            (integer.strip_prefix('+').unwrap_or(integer), fraction)
        }
        Some(_) => return None,
        None => (mantissa, ""),
    };
    if integer.len() > 1 && integer.starts_with('0') {
        return None;
    }
    // Programs write 1.2E4 or 12e+3. With neither point nor sign, it is a code or a short hash.
    if integer.len() > 1 && fraction.is_empty() && exponent.get(1..).is_some_and(is_digits) {
        return None;
    }
    let plain = is_digits(integer) || (integer.is_empty() && !fraction.is_empty());
    let real: f64 = if plain && mark == DecimalMark::Point {
        body.parse().ok()?
    } else if plain {
        format!("0{integer}.{fraction}0{exponent}").parse().ok()?
    } else {
        let groups: Vec<&str> = integer.split([thousands, '\u{A0}', '\u{202F}']).collect();
        let (first, rest) = groups.split_first()?;
        let is_grouped = first.len() <= 3
            && rest.iter().all(|group| group.len() == 3)
            && groups.iter().all(|group| is_digits(group));
        if !is_grouped || !exponent.is_empty() {
            return None;
        }
        if fraction.is_empty() {
            return whole(sign, &groups.concat());
        }
        format!("{}.{fraction}", groups.concat()).parse().ok()?
    };
    real.is_finite().then(|| Number::Real(f64::from(sign) * real))
}

fn whole(sign: i32, digits: &str) -> Option<Number> {
    if digits.len() > 1 && digits.starts_with('0') {
        return None;
    }
    let value = i128::from(sign) * i128::from(digits.parse::<u64>().ok()?);
    i64::try_from(value).ok().map(Number::Whole)
}

pub(super) fn starts_with_year(text: &str) -> bool {
    text.get(..4).is_some_and(is_digits)
}

pub(super) fn moment(text: &str, order: DateOrder) -> Option<Moment> {
    const YEAR_FIRST: &[&str] = &["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"];
    const DAY_FIRST: &[&str] = &["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"];
    const MONTH_FIRST: &[&str] = &["%m/%d/%Y", "%m.%d.%Y", "%m-%d-%Y"];
    const MONTH_NAMED: &[&str] = &["%d %B %Y", "%d-%B-%Y", "%B %d, %Y", "%B %d %Y"];
    const CLOCKS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];

    if !(8..=48).contains(&text.len()) {
        return None;
    }
    let parse = |format: &&str| NaiveDate::parse_and_remainder(text, format).ok();
    let (date, rest) = if starts_with_year(text) {
        YEAR_FIRST.iter().find_map(parse)?
    } else {
        let numeric = match order {
            DateOrder::DayFirst => DAY_FIRST,
            DateOrder::MonthFirst => MONTH_FIRST,
        };
        // A year of two digits names no century.
        let mut found = numeric.iter().chain(MONTH_NAMED).filter_map(parse);
        found.find(|(date, _)| (1000..=9999).contains(&date.year()))?
    };
    if rest.is_empty() {
        return Some(Moment::Date(date));
    }
    let rest = rest.strip_prefix(['T', ' ', ','])?.trim_start();
    let parse = |format: &&str| NaiveTime::parse_and_remainder(rest, format).ok();
    let (time, zone) = CLOCKS.iter().find_map(parse)?;
    // Columns hold microseconds.
    if !time.nanosecond().is_multiple_of(1000) {
        return None;
    }
    let local = date.and_time(time);
    match zone.trim_start() {
        "" => Some(Moment::Local(local)),
        zone => local.checked_sub_signed(offset(zone)?).map(Moment::Instant),
    }
}

fn offset(zone: &str) -> Option<TimeDelta> {
    if matches!(zone, "Z" | "z" | "UTC" | "GMT") {
        return Some(TimeDelta::zero());
    }
    let digits = zone.strip_prefix(['+', '-'])?.replacen(':', "", 1);
    let (hours, minutes) = digits.split_at_checked(2)?;
    let minutes: u8 = match minutes.len() {
        0 => 0,
        2 => minutes.parse().ok()?,
        _ => return None,
    };
    let minutes = i64::from(hours.parse::<u8>().ok()?) * 60 + i64::from(minutes);
    TimeDelta::try_minutes(if zone.starts_with('-') { -minutes } else { minutes })
}

/// Whether `text` is a number, date or boolean in some spelling.
pub(super) fn is_typed(text: &str) -> bool {
    is_digits(text)
        || boolean(text).is_some()
        || number(text, DecimalMark::Point).is_some()
        || number(text, DecimalMark::Comma).is_some()
        || moment(text, DateOrder::DayFirst).is_some()
        || moment(text, DateOrder::MonthFirst).is_some()
}
