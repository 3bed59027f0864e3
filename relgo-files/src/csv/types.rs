//! Chooses each column's type from all of its values.

use datafusion::arrow::datatypes::{DataType, TimeUnit};

use serde::{Deserialize, Serialize};

use super::typed_header::{Declaration, DeclaredType};
use super::values::{self, Moment, Number};
use crate::options::DateOrder::{self, DayFirst, MonthFirst};
use crate::options::DecimalMark::{self, Comma, Point};
use crate::options::FileOptions;

/// A column's type, with the spelling of its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Reading {
    Text,
    Boolean,
    Whole(DecimalMark),
    Real(DecimalMark),
    Date(DateOrder),
    Local(DateOrder),
    Instant(DateOrder),
    /// Values with semicolons between them, as a typed header declares.
    List(DeclaredType),
}

pub(super) const UTC: &str = "+00:00";

impl Reading {
    /// All but text, the narrowest first.
    const TYPED: [Self; 11] = [
        Self::Boolean,
        Self::Whole(Point),
        Self::Whole(Comma),
        Self::Real(Point),
        Self::Real(Comma),
        Self::Date(DayFirst),
        Self::Date(MonthFirst),
        Self::Local(DayFirst),
        Self::Local(MonthFirst),
        Self::Instant(DayFirst),
        Self::Instant(MonthFirst),
    ];

    pub fn data_type(self) -> DataType {
        match self {
            Self::Text => DataType::Utf8View,
            Self::Boolean => DataType::Boolean,
            Self::Whole(_) => DataType::Int64,
            Self::Real(_) => DataType::Float64,
            Self::Date(_) => DataType::Date32,
            Self::Local(_) => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::Instant(_) => DataType::Timestamp(TimeUnit::Microsecond, Some(UTC.into())),
            Self::List(of_values) => {
                DataType::new_list(Self::of_declared(of_values).data_type(), true)
            }
        }
    }

    /// The reading of a declared type, where no value says more.
    fn of_declared(declared: DeclaredType) -> Self {
        match declared {
            DeclaredType::Whole => Self::Whole(Point),
            DeclaredType::Real => Self::Real(Point),
            DeclaredType::Boolean => Self::Boolean,
            DeclaredType::Text | DeclaredType::Moment => Self::Text,
        }
    }

    fn mark(self) -> Option<DecimalMark> {
        match self {
            Self::Whole(mark) | Self::Real(mark) => Some(mark),
            _ => None,
        }
    }

    fn order(self) -> Option<DateOrder> {
        match self {
            Self::Date(order) | Self::Local(order) | Self::Instant(order) => Some(order),
            _ => None,
        }
    }

    /// This reading's place in a set of readings.
    const fn bit(self) -> u16 {
        match self {
            Self::Text | Self::List(_) => 0,
            Self::Boolean => 1,
            Self::Whole(mark) => 2 << (mark as u16),
            Self::Real(mark) => 8 << (mark as u16),
            Self::Date(order) => 32 << (order as u16),
            Self::Local(order) => 128 << (order as u16),
            Self::Instant(order) => 512 << (order as u16),
        }
    }
}

const PLAIN_WHOLE: u16 = Reading::Whole(Point).bit()
    | Reading::Whole(Comma).bit()
    | Reading::Real(Point).bit()
    | Reading::Real(Comma).bit();

/// The readings that `text` has, and whether two of them give different values.
fn readings_of(text: &str) -> (u16, bool) {
    if values::plain_fraction_digits(text).is_some_and(|digits| digits != 3) {
        return (Reading::Real(Point).bit(), false);
    }
    // Dates are common, and slow to rule out as numbers.
    let is_date = matches!(text.as_bytes(), [_, _, _, _, b'-', _, _, b'-', _, ..]);
    let point = if is_date { None } else { values::number(text, Point) };
    let comma = match point {
        Some(Number::Whole(_)) if values::is_digits(text) => point,
        _ if is_date => None,
        _ => values::number(text, Comma),
    };
    if point.is_some() || comma.is_some() {
        let bits = |number: Option<Number>, mark: DecimalMark| match number {
            // A float would round it.
            Some(Number::Whole(n)) if n.unsigned_abs() > 1 << 53 => Reading::Whole(mark).bit(),
            Some(Number::Whole(_)) => Reading::Whole(mark).bit() | Reading::Real(mark).bit(),
            Some(Number::Real(_)) => Reading::Real(mark).bit(),
            None => 0,
        };
        let twofold = point.is_some() && comma.is_some() && text.contains(['.', ',']);
        return (bits(point, Point) | bits(comma, Comma), twofold);
    }
    if values::boolean(text).is_some() {
        return (Reading::Boolean.bit(), false);
    }
    let day = values::moment(text, DayFirst);
    let month = match values::starts_with_year(text) {
        true => day,
        false => values::moment(text, MonthFirst),
    };
    let bits = |moment: Option<Moment>, order: DateOrder| match moment {
        Some(Moment::Date(_)) => Reading::Date(order).bit() | Reading::Local(order).bit(),
        Some(Moment::Local(_)) => Reading::Local(order).bit(),
        Some(Moment::Instant(_)) => Reading::Instant(order).bit(),
        None => 0,
    };
    let twofold = day.is_some() && month.is_some() && day != month;
    (bits(day, DayFirst) | bits(month, MonthFirst), twofold)
}

/// A value to quote in a message.
#[derive(Clone)]
struct Example {
    file: String,
    line: usize,
    value: String,
}

/// What a column's values have shown so far.
#[derive(Clone)]
pub(super) struct Evidence {
    pub name: String,
    declaration: Option<Declaration>,
    /// The readings that every value has.
    viable: u16,
    typed: usize,
    untyped: usize,
    has_comma: bool,
    /// The first value with two meanings.
    twofold: Option<Example>,
    /// The values that ruled readings out, each with the readings that it has. The last may have left only text.
    narrowing: Vec<(u16, Example)>,
}

/// After this many values that are only text, and no more of other kinds, nothing is left to learn.
const PLAINLY_TEXT: usize = 20;

impl Evidence {
    pub fn new(name: &str, declaration: Option<Declaration>, options: &FileOptions) -> Self {
        let is_text = options.text.contains(&name.to_lowercase());
        let declaration = declaration.filter(|_| !is_text);
        let fits = |reading: &Reading| match declaration {
            None => true,
            Some(Declaration { is_list: true, .. }) => false,
            Some(Declaration { of_values: DeclaredType::Moment, .. }) => reading.order().is_some(),
            Some(Declaration { of_values, .. }) => *reading == Reading::of_declared(of_values),
        };
        let allowed = Reading::TYPED.into_iter().filter(fits).filter(|reading| {
            let mark = options.decimal.zip(reading.mark());
            let order = options.date_order.zip(reading.order());
            !is_text && mark.is_none_or(|(a, b)| a == b) && order.is_none_or(|(a, b)| a == b)
        });
        Self {
            name: name.to_owned(),
            viable: allowed.map(Reading::bit).sum(),
            typed: 0,
            untyped: 0,
            has_comma: false,
            twofold: None,
            narrowing: Vec::new(),
            declaration,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.typed + self.untyped == 0
    }

    #[inline]
    pub fn observe(&mut self, value: &str, file: &str, line: usize) {
        if self.untyped > PLAINLY_TEXT.max(self.typed) {
            return;
        }
        match self.viable & !PLAIN_WHOLE == 0 && values::plain_whole(value).is_some() {
            true => self.typed += 1,
            false => self.observe_any(value, file, line),
        }
    }

    fn observe_any(&mut self, value: &str, file: &str, line: usize) {
        let example =
            || Example { file: file.to_owned(), line, value: value.chars().take(60).collect() };
        let (readings, twofold) = readings_of(value.trim_ascii());
        match readings {
            0 => self.untyped += 1,
            _ => self.typed += 1,
        }
        self.has_comma |= value.contains(',');
        if twofold && self.twofold.is_none() {
            self.twofold = Some(example());
        }
        self.narrow(readings, example);
    }

    fn narrow(&mut self, readings: u16, example: impl FnOnce() -> Example) {
        if self.viable & !readings != 0 {
            self.narrowing.push((readings, example()));
            self.viable &= readings;
        }
    }

    /// Takes in what later rows of the column have shown.
    pub fn add(&mut self, later: Self) {
        self.typed += later.typed;
        self.untyped += later.untyped;
        self.has_comma |= later.has_comma;
        self.twofold = self.twofold.take().or(later.twofold);
        for (readings, example) in later.narrowing {
            self.narrow(readings, || example);
        }
        self.viable &= later.viable;
    }

    fn readings(&self) -> impl Iterator<Item = Reading> {
        let viable = if self.is_empty() { 0 } else { self.viable };
        Reading::TYPED.into_iter().filter(move |reading| viable & reading.bit() != 0)
    }
}

/// The one value that `items` has, however often.
fn sole<T: Copy + PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    let first = items.next()?;
    items.all(|item| item == first).then_some(first)
}

/// A column whose values could be read two ways follows the columns that leave no doubt.
pub(super) fn choose(
    columns: &[Evidence],
    place: &str,
    separator: u8,
    options: &FileOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<Reading>, String> {
    // Points alone, as in 192.168.100.200, show no decimal comma outside a file of semicolons.
    let own_mark = |column: &Evidence| {
        sole(column.readings().filter_map(Reading::mark))
            .filter(|&mark| mark == Point || column.has_comma || separator == b';')
    };
    let own_order = |column: &Evidence| sole(column.readings().filter_map(Reading::order));
    let usual_mark = options.decimal.or(sole(columns.iter().filter_map(own_mark)));
    let usual_order = sole(columns.iter().filter_map(own_order));

    let mut chosen = Vec::new();
    for column in columns {
        let name = &column.name;
        if let Some(Declaration { of_values, is_list }) =
            column.declaration.filter(|declared| declared.is_list || column.is_empty())
        {
            chosen.push(if is_list {
                Reading::List(of_values)
            } else {
                Reading::of_declared(of_values)
            });
            continue;
        }
        let Some(narrowest) = column.readings().next() else {
            if let Some((_, Example { file, line, value })) = column.narrowing.last()
                && (column.typed >= column.untyped || column.declaration.is_some())
                && !values::is_digits(value)
            {
                notes.push(format!(
                    "{file}: column \"{name}\" is text, because line {line} has {value:?}. If that stands for a missing value, name it with --null; --text accepts the column as it is"
                ));
            }
            chosen.push(Reading::Text);
            continue;
        };
        let doubt = |example: &Example, question: &str, fix: &str| {
            let Example { file, line, value } = example;
            format!(
                "{file}: line {line} has {value:?} in column \"{name}\", and no value shows {question}. Add {fix}, or keep the column as text with --text"
            )
        };
        let reading = if narrowest.mark().is_some() {
            let mark = match (own_mark(column), &column.twofold) {
                (Some(mark), _) => mark,
                (None, Some(_)) if !column.has_comma && separator == b',' => {
                    options.decimal.unwrap_or(Point)
                }
                (None, twofold) => match (usual_mark, twofold) {
                    (Some(mark), _) => mark,
                    (None, Some(example)) if column.has_comma || separator == b';' => {
                        let fix = "--decimal point or --decimal comma";
                        return Err(doubt(example, "which mark is the decimal one", fix));
                    }
                    (None, _) => Point,
                },
            };
            if mark == Comma && column.has_comma && separator != b';' && options.decimal.is_none() {
                notes.push(format!(
                    "{place}: column \"{name}\" is read as numbers with a decimal comma. --decimal comma confirms that; --text keeps it as text"
                ));
            }
            column.readings().find(|reading| reading.mark() == Some(mark))
        } else if narrowest.order().is_some() {
            let order = match (own_order(column).or(usual_order), &column.twofold) {
                (Some(order), _) => order,
                // Those who write 01.02.2024 put the day first.
                (None, Some(example)) if example.value.find('.').is_none_or(|dot| dot > 2) => {
                    let fix = "--date-order dmy or --date-order mdy";
                    return Err(doubt(example, "whether day or month comes first", fix));
                }
                (None, _) => DayFirst,
            };
            column.readings().find(|reading| reading.order() == Some(order))
        } else {
            Some(narrowest)
        };
        chosen.push(reading.unwrap_or(Reading::Text));
    }
    Ok(chosen)
}
