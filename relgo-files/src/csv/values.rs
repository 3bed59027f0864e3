//! Reads numbers, dates and booleans in the spellings that people use.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};

use crate::options::{DateOrder, DecimalMark};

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

/// The value of eight digits, the first in the lowest byte.
#[inline]
fn eight_digits(word: u64) -> Option<u64> {
    let digits = word.wrapping_sub(ZEROS);
    if (word.wrapping_add(u64::from_le_bytes([0x46; 8])) | digits) & u64::from_le_bytes([0x80; 8])
        != 0
    {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00FF_00FF_00FF_00FF;
    let quads = (pairs * 100 + (pairs >> 16)) & 0x0000_FFFF_0000_FFFF;
    Some((quads.wrapping_mul(10_000) + (quads >> 32)) & 0xFFFF_FFFF)
}

const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

/// The value of up to 15 digits with no leading zero, which is how most numbers are written. Every reading of numbers has it.
#[inline]
pub(super) fn plain_whole(text: &str) -> Option<i64> {
    let (bytes, count) = (text.as_bytes(), text.len());
    // With zeros before them, its first `count` bytes.
    let padded =
        |word: u64, count: usize| (word << (64 - 8 * count)) | (ZEROS >> 8 >> (8 * count - 8));
    let value = match count {
        0 | 16.. => return None,
        2.. if bytes[0] == b'0' => return None,
        1..4 => bytes.iter().try_fold(0, |value, byte| {
            byte.is_ascii_digit().then(|| value * 10 + u64::from(byte - b'0'))
        })?,
        4..=8 => {
            let [first, last] = [bytes.first_chunk()?, bytes.last_chunk()?]
                .map(|four| u64::from(u32::from_le_bytes(*four)));
            eight_digits(padded(first | (last << (8 * count - 32)), count))?
        }
        9..16 => {
            let [first, last] =
                [bytes.first_chunk()?, bytes.last_chunk()?].map(|eight| u64::from_le_bytes(*eight));
            eight_digits(padded(first, count - 8))? * 100_000_000 + eight_digits(last)?
        }
    };
    Some(value as i64)
}

/// The digits after the point of a number like `-12.5`. Unless they are three, it has no other meaning.
#[inline]
pub(super) fn plain_fraction_digits(text: &str) -> Option<usize> {
    let body = text.strip_prefix('-').unwrap_or(text).as_bytes();
    let point = body.iter().position(|byte| !byte.is_ascii_digit())?;
    let fraction = body[point..].strip_prefix(b".")?;
    let is_plain = (point == 1 || ((2..300).contains(&point) && body[0] != b'0'))
        && !fraction.is_empty()
        && fraction.iter().all(u8::is_ascii_digit);
    is_plain.then_some(fraction.len())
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
    if mark == DecimalMark::Point && plain_fraction_digits(text).is_some() {
        return text.parse().ok().map(Number::Real);
    }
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

/// The numbers of `2024-01-31` or `23:30:00`, and what follows. That is ten times as quick as trying formats.
fn three_numbers(text: &str, first_digits: usize, mark: u8) -> Option<([u32; 3], &str)> {
    let (head, rest) = text.split_at_checked(first_digits + 6)?;
    let bytes = head.as_bytes();
    let number = |start: usize, count: usize| {
        bytes[start..start + count]
            .iter()
            .try_fold(0, |value, &byte| Some(value * 10 + char::from(byte).to_digit(10)?))
    };
    let has_marks = bytes[first_digits] == mark && bytes[first_digits + 3] == mark;
    has_marks.then_some((
        [number(0, first_digits)?, number(first_digits + 1, 2)?, number(first_digits + 4, 2)?],
        rest,
    ))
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
    let iso = three_numbers(text, 4, b'-').and_then(|([year, month, day], rest)| {
        Some((NaiveDate::from_ymd_opt(year as i32, month, day)?, rest))
    });
    let (date, rest) = if let Some(iso) = iso {
        iso
    } else if starts_with_year(text) {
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
    let plain = three_numbers(rest, 2, b':').filter(|(_, zone)| matches!(*zone, "" | "Z"));
    let plain = plain.and_then(|([hour, minute, second], zone)| {
        Some((NaiveTime::from_hms_opt(hour, minute, second)?, zone))
    });
    let (time, zone) = plain.or_else(|| CLOCKS.iter().find_map(parse))?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_reading_of_digits_agrees_with_the_general_one() {
        for count in 0..18 {
            let digits = &"918273645091827364"[..count];
            assert_eq!(plain_whole(digits), digits.parse().ok().filter(|_| count < 16));
            for place in 0..count {
                for other in ["0", "9", "/", ":", " ", ".", "\0", "é"] {
                    let text = format!("{}{other}{}", &digits[..place], &digits[place + 1..]);
                    let expected = number(&text, DecimalMark::Point)
                        .filter(|_| is_digits(&text) && count < 16);
                    assert_eq!(plain_whole(&text).map(Number::Whole), expected, "{text:?}");
                }
            }
        }
    }
}
