//! The tables of the default schema, with their keys.

use std::sync::{Arc, OnceLock};

use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::Constraint;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::{SessionContext, ident};
use foldhash::HashSet;
use futures::{StreamExt, TryStreamExt};

use super::names::{ColumnName, EndRole, TableName};
use super::values::{Sample, hashes};

pub(super) struct ProfiledTable {
    pub name: String,
    pub words: TableName,
    /// Only the columns whose type a key could have.
    pub columns: Vec<Column>,
    /// The number of all columns.
    pub width: usize,
    /// Empty if none was found.
    pub key: Vec<String>,
    pub provider: Arc<dyn TableProvider>,
    rows: usize,
    context: SessionContext,
    memory: MemoryReservation,
}

pub(super) struct Column {
    pub name: String,
    pub words: ColumnName,
    pub kind: Kind,
    /// Its place among all the table's columns.
    pub place: usize,
    /// The tables that its name points to: those of which it spells the most.
    pub named: Vec<usize>,
    pub sample: Sample,
    /// For each column that may be the key, the rows in which this one has the same value.
    equal_rows: Vec<(usize, usize)>,
    /// The hashes of all its values, once they have been needed.
    members: OnceLock<HashSet<u64>>,
}

/// Columns of one kind can be compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Integer,
    Text,
    Bytes,
}

impl Kind {
    /// Whether a column of this kind can refer to one of the kind `key`.
    pub fn fits(self, key: Self) -> bool {
        self == key || (self, key) == (Self::Integer, Self::Text)
    }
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
            tables.push(ProfiledTable::new(ctx, name, provider));
        }
    }
    Ok(tables)
}

/// Scans each table once, and finds its key.
pub(super) async fn profile(tables: &mut [ProfiledTable], state: &SessionState) -> Result<()> {
    for index in 0..tables.len() {
        for place in 0..tables[index].columns.len() {
            let spelled: Vec<_> = tables
                .iter()
                .map(|table| tables[index].columns[place].words.names(&table.words))
                .collect();
            let most = spelled.iter().copied().max().filter(|&most| most > 0);
            tables[index].columns[place].named =
                (0..tables.len()).filter(|&table| Some(spelled[table]) == most).collect();
        }
    }
    let scans: Vec<_> =
        tables.iter_mut().enumerate().map(|(index, table)| table.scan(index)).collect();
    futures::stream::iter(scans)
        .buffer_unordered(state.config().target_partitions())
        .try_collect::<()>()
        .await?;
    for (index, table) in tables.iter_mut().enumerate().filter(|(_, table)| table.key.is_empty()) {
        for place in table.key_candidates(index) {
            if table.columns[place].sample.values == table.rows
                && table.is_unique(&table.columns[place]).await?
            {
                table.key.push(table.columns[place].name.clone());
                break;
            }
        }
    }
    Ok(())
}

impl ProfiledTable {
    fn new(ctx: &SessionContext, name: String, provider: Arc<dyn TableProvider>) -> Self {
        let schema = provider.schema();
        let mut key = Vec::new();
        for constraint in provider.constraints().iter().flat_map(|all| all.iter()) {
            if let Constraint::PrimaryKey(indices) = constraint {
                let fields = indices.iter().filter_map(|&index| schema.fields().get(index));
                key = fields.map(|field| field.name().clone()).collect();
            }
        }
        let columns = schema.fields().iter().enumerate().filter_map(|(place, field)| {
            let words = ColumnName::new(field.name());
            let kind = match field.data_type() {
                // pandas saves a column of integers as floats once one of them is missing.
                DataType::Float64 if words.is_key_like() => Kind::Integer,
                other => kind_of(other)?,
            };
            let (named, sample, equal_rows, members) = Default::default();
            Some(Column {
                name: field.name().clone(),
                words,
                kind,
                place,
                named,
                sample,
                equal_rows,
                members,
            })
        });
        Self {
            words: TableName::new(&name),
            name,
            columns: columns.collect(),
            width: schema.fields().len(),
            key,
            provider,
            rows: 0,
            context: ctx.clone(),
            memory: MemoryConsumer::new("RelGo: the keys for SUGGEST")
                .register(&ctx.runtime_env().memory_pool),
        }
    }

    /// The key, if it is one column.
    pub fn key_column(&self) -> Option<&Column> {
        match self.key.as_slice() {
            [key] => self.columns.iter().find(|column| column.name == *key),
            _ => None,
        }
    }

    /// The first two columns, if they are all that an edge list with no telling names would have: two integers, or
    /// two values of one kind with no header and only numbers after them, unless they are integers that overlap.
    pub fn bare_pair(&self) -> Option<[&Column; 2]> {
        let [first, second, rest @ ..] = &self.columns[..] else { return None };
        let is_headless = first.words.is_unnamed()
            && second.words.is_unnamed()
            && self.width <= 4
            && (rest.iter().all(|column| column.kind == Kind::Integer)
                || (first.kind == Kind::Integer && first.sample.overlaps(&second.sample)));
        let is_pair = second.place == 1
            && first.kind == second.kind
            && (is_headless || (self.width == 2 && first.kind == Kind::Integer));
        is_pair.then_some([first, second])
    }

    /// The columns that may be the key of the table at `index`, the likeliest first.
    ///
    /// Uniqueness alone makes no key: in `city_ispartof_country` the city is unique too.
    fn key_candidates(&self, index: usize) -> Vec<usize> {
        let is_paired = self.bare_pair().is_some()
            || matches!(&self.columns[..], [first, second, ..] if first.words.is_twin_of(&second.words));
        let mut ranked: Vec<_> = (self.columns.iter().enumerate())
            .filter_map(|(place, Column { name, words, named, .. })| {
                let points_away = words.is_hierarchy() || words.is_role() || words.end().is_some();
                let is_own = named.contains(&index) && (words.is_key_like() || place == 0);
                let is_twin = self
                    .columns
                    .iter()
                    .any(|other| other.name != *name && other.words.is_twin_of(words));
                let rank = if self.key.contains(name)
                    || ((is_own || words.is_plain_key())
                        && !(is_twin && name.contains(|c: char| c.is_ascii_digit())))
                {
                    usize::from(place > 0)
                } else if place == 0 && named.is_empty() && !points_away && !is_paired {
                    2
                } else {
                    return None;
                };
                Some((rank, place))
            })
            .collect();
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, place)| place).collect()
    }

    /// The hashes of `columns`, a batch at a time.
    async fn hashed(
        &self,
        columns: &[&Column],
    ) -> Result<futures::stream::BoxStream<'static, Result<Vec<Vec<Option<u64>>>>>> {
        let rows = self
            .context
            .read_table(Arc::clone(&self.provider))?
            .select(columns.iter().map(|column| ident(&column.name)))?;
        let batches = execute_stream(rows.create_physical_plan().await?, self.context.task_ctx())?;
        Ok(batches.map(|batch| batch?.columns().iter().map(hashes).collect()).boxed())
    }

    async fn scan(&mut self, index: usize) -> Result<()> {
        if self.columns.is_empty() {
            return Ok(());
        }
        let candidates: Vec<_> =
            self.key_candidates(index).into_iter().map(|place| (place, 0)).collect();
        self.columns.iter_mut().for_each(|column| column.equal_rows.clone_from(&candidates));
        let mut batches = self.hashed(&self.columns.iter().collect::<Vec<_>>()).await?;
        while let Some(batch) = batches.try_next().await? {
            self.rows += batch[0].len();
            for (column, hashes) in self.columns.iter_mut().zip(&batch) {
                column.sample.add(hashes);
                for (key, equal) in &mut column.equal_rows {
                    *equal += hashes
                        .iter()
                        .zip(&batch[*key])
                        .filter(|(value, key)| value.is_some() && value == key)
                        .count();
                }
            }
            tokio::task::coop::consume_budget().await;
        }
        Ok(())
    }

    /// The hashes of all the values of `column`. A large column is read again for them.
    async fn members<'a>(&self, column: &'a Column) -> Result<&'a HashSet<u64>> {
        const BYTES_PER_MEMBER: usize = 18;
        if let Some(members) = column.members.get() {
            return Ok(members);
        }
        let mut members: HashSet<_> = column.sample.whole().into_iter().flatten().collect();
        if column.sample.whole().is_none() {
            self.memory.try_grow(column.sample.distinct() * BYTES_PER_MEMBER)?;
            members.reserve(column.sample.distinct());
            let mut batches = self.hashed(&[column]).await?;
            while let Some(batch) = batches.try_next().await? {
                members.extend(batch[0].iter().flatten());
                tokio::task::coop::consume_budget().await;
            }
        }
        Ok(column.members.get_or_init(|| members))
    }

    /// Whether no two rows have the same value. Some may have none.
    pub async fn is_unique(&self, column: &Column) -> Result<bool> {
        Ok(!column.sample.has_repeats()
            && self.members(column).await?.len() == column.sample.values)
    }

    /// Whether every row has a value of its own.
    pub async fn could_be_key(&self, column: &Column) -> Result<bool> {
        Ok(column.sample.values == self.rows && self.is_unique(column).await?)
    }

    /// Whether `column` repeats its own row's key, as a label often does. A top row may be its own parent.
    pub fn copies_key(&self, column: &Column) -> bool {
        let equal = column
            .equal_rows
            .iter()
            .find(|(key, _)| self.key == [self.columns[*key].name.as_str()])
            .map_or(0, |&(_, equal)| equal);
        equal > 0
            && (equal == column.sample.values
                || (equal * 2 > column.sample.values && !column.words.is_hierarchy()))
    }

    /// About the share of the rows of `column` whose value this table's `key` has.
    pub async fn share_within(&self, key: &Column, column: &Column) -> Result<f64> {
        if column.sample.is_far_from(&key.sample) {
            return Ok(0.0);
        }
        let members = self.members(key).await?;
        Ok(column.sample.share(|hash| members.contains(&hash)))
    }

    /// The columns that are named as the two ends of an edge.
    pub fn named_ends(&self) -> Option<[&Column; 2]> {
        let at = |role| {
            self.columns
                .iter()
                .find(|column| column.words.end() == Some(role) && column.words.is_end_by_itself())
        };
        Some([at(EndRole::Source)?, at(EndRole::Destination)?])
    }
}
