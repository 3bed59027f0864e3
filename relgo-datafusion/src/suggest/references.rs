//! Finds the columns that refer to a table's rows.

use datafusion::error::Result;

use super::tables::{Column, Kind, ProfiledTable};

/// The share of a column's values that must be keys of a table that its name points to.
const NAMED_SHARE: f64 = 0.5;
/// The same where only the data points there. Real references dangle a little.
const UNNAMED_SHARE: f64 = 0.95;
/// Fewer integers than this are within most keys by chance.
const TELLING_INTEGERS: usize = 10;

pub(super) struct InferredReference<'a> {
    pub column: &'a Column,
    /// An index into the tables.
    pub target: usize,
    pub key: &'a Column,
    /// Whether `column` could be its own table's key.
    pub is_unique: bool,
}

/// A key that holds nearly all of a column's values.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    target: usize,
    key: &'a Column,
    /// The share of the key's values that the column uses.
    coverage: f64,
    /// Whether it is a column of the referring table.
    is_own: bool,
}

/// The references of `tables[index]`, in the order of its columns.
pub(super) async fn of_table(
    tables: &[ProfiledTable],
    index: usize,
) -> Result<Vec<InferredReference<'_>>> {
    let table = &tables[index];
    let mut references = Vec::new();
    let mut open_ends = Vec::new();
    let is_open = |pair: &[&Column; 2]| {
        table.key_column().is_none() && pair.iter().all(|column| column.named.is_empty())
    };
    let pair = match &table.columns[..] {
        [first, second, ..] if table.width == 2 || first.words.is_twin_of(&second.words) => {
            Some([first, second])
        }
        _ => table.bare_pair(),
    };
    let pair = pair.filter(is_open).or(table.named_ends());
    for column in &table.columns {
        if table.key.len() == 1 && table.key[0] == column.name {
            continue;
        }
        if let Some((target, key)) = by_name(tables, index, column).await? {
            references.push((column, target, key));
            continue;
        }
        let words = &column.words;
        let is_end =
            words.is_end_by_itself() || pair.iter().flatten().any(|end| end.name == column.name);
        let is_hinted = words.is_key_like() || words.is_hierarchy() || words.is_role();
        // Measures such as a quantity are integers too.
        if !is_end
            && ((!is_hinted && column.kind == Kind::Integer)
                || words.is_caption()
                || table.copies_key(column))
        {
            continue;
        }
        let mut found = candidates(tables, column, UNNAMED_SHARE, Targets::Keys).await?;
        if found.is_empty() && (is_end || column.kind == Kind::Text) {
            found = candidates(tables, column, UNNAMED_SHARE, Targets::OtherUnique).await?;
            // Two lists of the same names or addresses need not be about the same things.
            let is_new = |candidate: &Candidate| {
                references.iter().all(|&(_, target, _)| target != candidate.target)
            };
            let is_named = |candidate: &Candidate| {
                is_hinted
                    || (words.ends_with(&candidate.key.words)
                        && (column.sample.has_repeats() || !candidate.key.words.ends_with(words)))
            };
            found.retain(|candidate| is_end || (is_new(candidate) && is_named(candidate)));
        }
        for targets in [Targets::Keys, Targets::OtherUnique] {
            if found.is_empty() && words.is_end_by_itself() {
                found = candidates(tables, column, NAMED_SHARE, targets).await?;
            }
        }
        let distinct = column.sample.distinct();
        if let Some(chosen) = by_role(tables, index, column, &found) {
            references.push((column, chosen.target, chosen.key));
        } else if is_end {
            open_ends.push((column, found));
        } else if let Some(chosen) = by_data(column, distinct, &found) {
            references.push((column, chosen.target, chosen.key));
        }
    }
    for (column, found) in &open_ends {
        if let Some(chosen) = as_end(tables, index, found, &open_ends) {
            references.push((*column, chosen.target, chosen.key));
        }
    }

    let mut ordered = Vec::new();
    for column in &table.columns {
        let found = references.iter().find(|found| found.0.name == column.name).copied();
        if let Some((_, target, key)) = found {
            let may_be_key = table.key.is_empty() && column.words.end().is_none();
            let is_unique = may_be_key && table.could_be_key(column).await?;
            ordered.push(InferredReference { column, target, key, is_unique });
        }
    }
    Ok(ordered)
}

/// `artist_id`, `country_code`, `o_custkey`.
async fn by_name<'a>(
    tables: &'a [ProfiledTable],
    index: usize,
    column: &Column,
) -> Result<Option<(usize, &'a Column)>> {
    let mut keys = Vec::new();
    for &target in &column.named {
        keys.extend(tables[target].key_column().map(|key| (target, key)));
        // A country may be given by its code or its name, though its key is a number.
        if target != index && column.kind == Kind::Text {
            keys.extend(tables[target].columns.iter().map(|key| (target, key)));
        }
    }
    for (target, table) in tables.iter().enumerate() {
        let key = table.key_column().filter(|key| column.words.repeats(&key.words));
        keys.extend(key.map(|key| (target, key)));
    }
    for (target, key) in keys {
        let table = &tables[target];
        let is_key = table.key_column().is_some_and(|key_column| key_column.name == key.name);
        if !column.kind.fits(key.kind)
            || (target == index && table.copies_key(column))
            || (!is_key && key.sample.has_repeats())
        {
            continue;
        }
        // With no values to go by, as in a table that is still empty, the name must be a clear one.
        let is_within = match column.sample.values {
            0 => is_key && column.words.is_key_like(),
            _ => table.share_within(key, column).await? >= NAMED_SHARE,
        };
        if is_within && (is_key || table.is_unique(key).await?) {
            return Ok(Some((target, key)));
        }
    }
    Ok(None)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Targets {
    Keys,
    /// The unique columns that are no keys.
    OtherUnique,
}

/// The keys that hold at least the share `least` of `column`'s values, the best covered first.
async fn candidates<'a>(
    tables: &'a [ProfiledTable],
    column: &Column,
    least: f64,
    targets: Targets,
) -> Result<Vec<Candidate<'a>>> {
    let (mut found, distinct) = (Vec::new(), column.sample.distinct());
    for (target, table) in tables.iter().enumerate() {
        let Some(own_key) = table.key_column().filter(|_| table.named_ends().is_none()) else {
            continue;
        };
        let is_target = |key: &&Column| {
            (key.name == own_key.name) == (targets == Targets::Keys)
                && column.kind.fits(key.kind)
                && !std::ptr::eq(*key, column)
        };
        for key in table.columns.iter().filter(is_target) {
            let size = key.sample.distinct();
            let may_be_other = || {
                !key.sample.has_repeats()
                    && !table.copies_key(key)
                    && (key.kind != Kind::Integer || key.words.is_key_like())
            };
            let is_possible =
                size > 0 && distinct <= size * 2 && (targets == Targets::Keys || may_be_other());
            if is_possible
                && table.share_within(key, column).await? >= least
                && (targets == Targets::Keys || table.is_unique(key).await?)
            {
                found.push(Candidate {
                    target,
                    key,
                    coverage: distinct as f64 / size as f64,
                    is_own: table.columns.iter().any(|other| std::ptr::eq(other, column)),
                });
            }
        }
    }
    found.sort_by(|a, b| b.coverage.total_cmp(&a.coverage));
    Ok(found)
}

/// `reports_to`, `support_rep_id`.
fn by_role<'a>(
    tables: &[ProfiledTable],
    index: usize,
    column: &Column,
    found: &[Candidate<'a>],
) -> Option<Candidate<'a>> {
    let words = &column.words;
    let player = found.iter().find(|c| words.is_role_of(&tables[c.target].words));
    let parent = found.iter().find(|c| c.target == index && words.is_hierarchy());
    player.or(parent).copied()
}

/// A column whose name does not say where it points needs one key that stands out.
fn by_data<'a>(column: &Column, distinct: usize, found: &[Candidate<'a>]) -> Option<Candidate<'a>> {
    let (best, others) = found.split_first()?;
    let is_telling = match column.kind {
        Kind::Integer => {
            distinct >= TELLING_INTEGERS
                && best.coverage >= 0.5
                && (column.words.is_identifier() || !best.is_own)
        }
        Kind::Text | Kind::Bytes => distinct >= 2,
    };
    let stands_out = others.iter().all(|other| other.coverage * 2.0 <= best.coverage);
    (is_telling && stands_out).then_some(*best)
}

/// `src` and `dst` do refer to something: most likely to a table that the link's name mentions,
/// to the same table as each other, to one named as `roads_v` is for `roads_e`, and to people. The best covered key wins a tie.
fn as_end<'a>(
    tables: &[ProfiledTable],
    index: usize,
    found: &[Candidate<'a>],
    ends: &[(&Column, Vec<Candidate<'a>>)],
) -> Option<Candidate<'a>> {
    let is_shared = |target: usize| {
        let mut lists = ends.iter().map(|(_, list)| list).filter(|list| !list.is_empty());
        lists.all(|list| list.iter().any(|other| other.target == target))
    };
    let others = found.iter().filter(|c| c.target != index);
    let best = others.min_by_key(|c| {
        let is_mentioned = tables[index].words.mentions(&tables[c.target].words);
        let is_sibling = tables[index].name.rsplit_once('_').is_some_and(|(stem, _)| {
            tables[c.target].name.rsplit_once('_').is_some_and(|(other, _)| other == stem)
        });
        (!is_mentioned, !is_shared(c.target), !is_sibling, !tables[c.target].words.is_people())
    });
    best.copied()
}
