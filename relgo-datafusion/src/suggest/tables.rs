//! The tables of the default schema, with their keys.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::{Constraint, JoinType};
use datafusion::error::Result;
use datafusion::prelude::{DataFrame, SessionContext, col, ident};

use super::names::{ColumnName, TableName};

pub(super) struct ProfiledTable {
    pub name: String,
    pub words: TableName,
    /// Only the columns whose type a key could have.
    pub columns: Vec<Column>,
    /// The number of all columns.
    pub width: usize,
    /// Empty if none was found.
    pub key: Vec<String>,
    rows: DataFrame,
    row_count: OnceLock<usize>,
}

pub(super) struct Column {
    pub name: String,
    pub words: ColumnName,
    pub kind: Kind,
    counts: OnceLock<Counts>,
}

/// Columns of one kind can be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Integer,
    Text,
    Bytes,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Counts {
    /// Those that are not NULL.
    pub values: usize,
    pub distinct: usize,
}

fn kind_of(data_type: &DataType) -> Option<Kind> {
    match data_type {
        DataType::Dictionary(_, values) => kind_of(values),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Some(Kind::Text),
        DataType::Binary | DataType::BinaryView | DataType::FixedSizeBinary(_) => Some(Kind::Bytes),
        DataType::Decimal128(_, 0) => Some(Kind::Integer),
        other => other.is_integer().then_some(Kind::Integer),
    }
}

/// The tables in the order of their names.
pub(super) async fn read(ctx: &SessionContext) -> Result<Vec<ProfiledTable>> {
    let defaults = ctx.copied_config().options().catalog.clone();
    let catalog = ctx.catalog(&defaults.default_catalog);
    let Some(schema) = catalog.and_then(|catalog| catalog.schema(&defaults.default_schema)) else {
        return Ok(Vec::new());
    };
    let mut names = schema.table_names();
    names.sort();
    let mut tables = Vec::new();
    for name in names {
        if let Some(provider) = schema.table(&name).await? {
            tables.push(ProfiledTable::new(ctx, name, provider)?);
        }
    }
    for index in 0..tables.len() {
        if tables[index].key.is_empty() {
            let key = find_key(&tables, index).await?;
            tables[index].key.extend(key);
        }
    }
    Ok(tables)
}

/// The tables that `column`'s name points to: those of which it spells the most.
pub(super) fn named_by(tables: &[ProfiledTable], column: &Column) -> Vec<usize> {
    let spelled = |index: usize| column.words.names(&tables[index].words);
    let most = (0..tables.len()).map(spelled).max().unwrap_or(0);
    (0..tables.len()).filter(|&index| most > 0 && spelled(index) == most).collect()
}

/// Uniqueness alone makes no key: in `city_ispartof_country` the city is unique too.
async fn find_key(tables: &[ProfiledTable], index: usize) -> Result<Option<String>> {
    let table = &tables[index];
    let mut candidates = Vec::new();
    for (place, column) in table.columns.iter().enumerate() {
        let (words, named) = (&column.words, named_by(tables, column));
        let points_away = words.is_hierarchy() || words.is_role() || words.end().is_some();
        let is_own = named.contains(&index) && (words.is_key_like() || place == 0);
        let rank = if is_own || words.is_plain_key() {
            usize::from(place > 0)
        } else if place == 0 && named.is_empty() && !points_away && !table.is_bare_pair() {
            2
        } else {
            continue;
        };
        candidates.push((rank, place));
    }
    candidates.sort_unstable();
    for (_, place) in candidates {
        if table.is_unique(&table.columns[place]).await? {
            return Ok(Some(table.columns[place].name.clone()));
        }
    }
    Ok(None)
}

impl ProfiledTable {
    fn new(ctx: &SessionContext, name: String, provider: Arc<dyn TableProvider>) -> Result<Self> {
        let schema = provider.schema();
        let mut key = Vec::new();
        for constraint in provider.constraints().iter().flat_map(|all| all.iter()) {
            if let Constraint::PrimaryKey(indices) = constraint {
                let fields = indices.iter().filter_map(|&index| schema.fields().get(index));
                key = fields.map(|field| field.name().clone()).collect();
            }
        }
        let columns = schema.fields().iter().filter_map(|field| {
            let words = ColumnName::new(field.name());
            let kind = match field.data_type() {
                // pandas saves a column of integers as floats once one of them is missing.
                DataType::Float64 if words.is_key_like() => Kind::Integer,
                other => kind_of(other)?,
            };
            Some(Column { name: field.name().clone(), words, kind, counts: OnceLock::new() })
        });
        Ok(Self {
            words: TableName::new(&name),
            name,
            columns: columns.collect(),
            width: schema.fields().len(),
            key,
            rows: ctx.read_table(provider)?,
            row_count: OnceLock::new(),
        })
    }

    /// The key, if it is one column.
    pub fn key_column(&self) -> Option<&Column> {
        match self.key.as_slice() {
            [key] => self.columns.iter().find(|column| column.name == *key),
            _ => None,
        }
    }

    /// Two integer columns and no more, as in an edge list.
    pub fn is_bare_pair(&self) -> bool {
        let integers = self.columns.iter().filter(|c| c.kind == Kind::Integer);
        self.width == 2 && integers.count() == 2
    }

    fn values(&self, column: &Column, alias: &str) -> Result<DataFrame> {
        let values = self.rows.clone().select([ident(&column.name).alias(alias)])?;
        values.filter(col(alias).is_not_null())
    }

    pub async fn counts(&self, column: &Column) -> Result<Counts> {
        if let Some(counts) = column.counts.get() {
            return Ok(*counts);
        }
        let values = self.values(column, "v")?;
        let counts = Counts {
            values: values.clone().count().await?,
            distinct: values.distinct()?.count().await?,
        };
        Ok(*column.counts.get_or_init(|| counts))
    }

    /// Whether every row has a value of its own.
    pub async fn is_unique(&self, column: &Column) -> Result<bool> {
        let rows = match self.row_count.get() {
            Some(&rows) => rows,
            None => self.rows.clone().count().await?,
        };
        self.row_count.get_or_init(|| rows);
        Ok(self.counts(column).await?.distinct == rows)
    }

    /// The number of rows whose `column` is among the values of `target`'s `key`.
    pub async fn rows_within(&self, column: &Column, target: &Self, key: &Column) -> Result<usize> {
        let (values, keys) = (self.values(column, "v")?, target.values(key, "k")?);
        values.join(keys, JoinType::LeftSemi, &["v"], &["k"], None)?.count().await
    }
}
