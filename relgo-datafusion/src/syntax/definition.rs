//! Parses the statements about graphs.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use datafusion::sql::sqlparser::tokenizer::Token;

use super::ast::{
    Alteration, Dependents, ElementTable, GraphStatement, LabelChange, LabelClause, Properties,
    Reference,
};
use super::cursor::Cursor;

/// The alias of the vertices that an end implies, unless it gives another.
const IMPLIED_ALIAS: &str = "node";

/// `sql` is the text of the cursor's tokens.
pub(super) fn parse(cursor: &mut Cursor, sql: &str) -> Result<GraphStatement> {
    let name = |cursor: &mut Cursor| cursor.qualified_name("the name of a graph");
    let named_graph = |cursor: &mut Cursor| {
        cursor.expect_words("PROPERTY GRAPH")?;
        name(cursor)
    };
    let statement = if cursor.eat_words("CREATE") {
        let replace = cursor.eat_words("OR REPLACE");
        let _ = cursor.eat_words("TEMPORARY") || cursor.eat_words("TEMP");
        cursor.expect_words("PROPERTY GRAPH")?;
        let (if_absent, name) = (cursor.eat_words("IF NOT EXISTS"), name(cursor)?);
        GraphStatement::Create { name, replace, if_absent, tables: all_tables(cursor, sql)? }
    } else if cursor.eat_words("ALTER") {
        GraphStatement::Alter(named_graph(cursor)?, alteration(cursor, sql)?)
    } else if cursor.eat_words("DROP") {
        cursor.expect_words("PROPERTY GRAPH")?;
        let (if_present, name) = (cursor.eat_words("IF EXISTS"), name(cursor)?);
        GraphStatement::Drop { if_present, name, views: dependents(cursor) }
    } else if cursor.eat_words("REFRESH") {
        GraphStatement::Refresh(named_graph(cursor)?)
    } else if cursor.eat_words("DESCRIBE") || cursor.eat_words("DESC") {
        GraphStatement::Describe(named_graph(cursor)?)
    } else if cursor.eat_words("SHOW CREATE") {
        GraphStatement::ShowCreate(named_graph(cursor)?)
    } else if cursor.eat_words("SHOW") {
        cursor.expect_words("PROPERTY GRAPHS")?;
        GraphStatement::ShowAll
    } else if cursor.eat_words("SUGGEST") {
        GraphStatement::Suggest(named_graph(cursor)?)
    } else {
        return cursor.expected("CREATE, ALTER, DROP, REFRESH, DESCRIBE, SHOW CREATE or SUGGEST PROPERTY GRAPH, or SHOW PROPERTY GRAPHS");
    };
    cursor.expect_end()?;
    Ok(statement)
}

/// Reads `VERTEX` or `EDGE` and then `noun`, and says whether it was the second.
fn kind(cursor: &mut Cursor, noun: &str) -> Option<bool> {
    let kinds = [("VERTEX", false), ("NODE", false), ("EDGE", true), ("RELATIONSHIP", true)];
    kinds
        .into_iter()
        .find(|(word, _)| cursor.eat_words(&format!("{word} {noun}")))
        .map(|(_, edges)| edges)
}

fn required_kind(cursor: &mut Cursor, noun: &str) -> Result<bool> {
    kind(cursor, noun).map_or_else(|| cursor.expected(&format!("VERTEX {noun} or EDGE {noun}")), Ok)
}

fn all_tables(cursor: &mut Cursor, sql: &str) -> Result<Vec<ElementTable>> {
    let mut tables = Vec::new();
    while !matches!(cursor.peek(0), Token::EOF | Token::SemiColon) {
        let edges = required_kind(cursor, "TABLES")?;
        tables.extend(cursor.list(|cursor| element_table(cursor, edges, sql))?);
    }
    tables.sort_by_key(|table| table.ends.is_some());
    Ok(tables)
}

fn dependents(cursor: &mut Cursor) -> Option<Dependents> {
    let words = [("CASCADE", Dependents::Cascade), ("RESTRICT", Dependents::Restrict)];
    words.into_iter().find(|(word, _)| cursor.eat_words(word)).map(|(_, choice)| choice)
}

fn alteration(cursor: &mut Cursor, sql: &str) -> Result<Alteration> {
    if cursor.eat_words("RENAME") {
        cursor.expect_words("TO")?;
        return Ok(Alteration::Rename(cursor.qualified_name("the new name")?));
    }
    if cursor.eat_words("DROP") {
        let (edges, aliases) =
            (required_kind(cursor, "TABLES")?, cursor.list(|cursor| cursor.name("an alias"))?);
        let cascades = dependents(cursor) == Some(Dependents::Cascade);
        return Ok(Alteration::DropTables { edges, aliases, cascades });
    }
    if cursor.eat_words("ALTER") {
        let (edges, alias) = (required_kind(cursor, "TABLE")?, cursor.name("an alias")?);
        let mut changes = vec![label_change(cursor)?];
        while !matches!(cursor.peek(0), Token::EOF | Token::SemiColon) {
            changes.push(label_change(cursor)?);
        }
        return Ok(Alteration::ChangeLabels { edges, alias, changes });
    }
    let mut tables = Vec::new();
    while cursor.eat_words("ADD") {
        let edges = required_kind(cursor, "TABLES")?;
        tables.extend(cursor.list(|cursor| element_table(cursor, edges, sql))?);
    }
    match tables.is_empty() {
        true => cursor.expected("ADD, DROP, ALTER or RENAME TO"),
        false => Ok(Alteration::AddTables(tables)),
    }
}

fn label_change(cursor: &mut Cursor) -> Result<LabelChange> {
    let change = if cursor.eat_words("ADD LABEL") {
        let name = Some(cursor.name("a label")?);
        let properties = properties(cursor)?.unwrap_or(Properties::AllExcept(Vec::new()));
        LabelChange::Add(LabelClause { name, properties })
    } else if cursor.eat_words("DROP LABEL") {
        LabelChange::Drop(cursor.name("a label")?)
    } else if cursor.eat_words("ALTER LABEL") {
        let label = cursor.name("a label")?;
        if cursor.eat_words("DROP PROPERTIES") {
            LabelChange::DropProperties(label, cursor.list(|cursor| cursor.name("a property"))?)
        } else if cursor.eat_words("ADD")
            && let Some(added) = properties(cursor)?
        {
            LabelChange::AddProperties(label, added)
        } else {
            return cursor.expected("ADD PROPERTIES or DROP PROPERTIES");
        }
    } else {
        return cursor.expected("ADD LABEL, DROP LABEL or ALTER LABEL");
    };
    // Nothing in a graph depends on a label or on a property.
    dependents(cursor);
    Ok(change)
}

fn columns(cursor: &mut Cursor) -> Result<Vec<Ident>> {
    cursor.list(|cursor| cursor.name("a column"))
}

/// The alias that a quoted path has unless it is given one: `people` for `'data/People.csv.gz'`.
fn stem_of(table: &ObjectName) -> Option<Ident> {
    let path = table.0.last()?.as_ident().filter(|name| name.quote_style == Some('\''))?;
    let stems =
        path.value.rsplit(['/', '\\']).filter_map(|name| name.split(['.', '*', '?', '[']).next());
    let stem =
        stems.map(|stem| stem.trim_end_matches(['-', '_', ' '])).find(|stem| !stem.is_empty())?;
    Some(Ident::with_quote_and_span('"', path.span, stem.to_lowercase()))
}

fn element_table(cursor: &mut Cursor, is_edge: bool, sql: &str) -> Result<ElementTable> {
    let query = cursor.parenthesised_text(sql)?;
    if query.is_some() && !cursor.eat_words("AS") {
        return cursor.expected("AS and an alias for the query");
    }
    let table = match query {
        Some(_) => ObjectName::from(vec![cursor.name("an alias")?]),
        None => cursor.table_name("the name of a table")?,
    };
    let has_alias = query.is_none() && cursor.eat_words("AS");
    let alias = has_alias.then(|| cursor.name("an alias")).transpose()?;
    let alias = alias.or_else(|| stem_of(&table));
    let is_static = cursor.eat_words("STATIC");
    let key = cursor.eat_words("KEY").then(|| columns(cursor)).transpose()?;
    let ends = if is_edge {
        Some([reference(cursor, "SOURCE KEY")?, reference(cursor, "DESTINATION KEY")?])
    } else {
        None
    };

    let (mut leading, mut labels) = (properties(cursor)?, Vec::new());
    loop {
        let name = match cursor.eat_words("LABEL") {
            true => Some(cursor.name("a label")?),
            false if cursor.eat_words("DEFAULT LABEL") => None,
            false => break,
        };
        let properties = match leading.take() {
            Some(leading) => leading,
            None => properties(cursor)?.unwrap_or(Properties::AllExcept(Vec::new())),
        };
        labels.push(LabelClause { name, properties });
    }
    if labels.is_empty() {
        labels.push(LabelClause {
            name: None,
            properties: leading.unwrap_or(Properties::AllExcept(Vec::new())),
        });
    }
    Ok(ElementTable { table, query, alias, is_static, key, ends, labels })
}

fn reference(cursor: &mut Cursor, words: &str) -> Result<Reference> {
    cursor.expect_words(words)?;
    let referring = columns(cursor)?;
    if !cursor.eat_words("REFERENCE") && !cursor.eat_words("REFERENCES") {
        if cursor.peek(0).to_string().to_ascii_uppercase().starts_with("REF") {
            return cursor.expected("REFERENCES");
        }
        let alias = match cursor.eat_words("AS") {
            true => cursor.name("an alias for the vertices")?,
            false => Ident::with_span(referring[0].span, IMPLIED_ALIAS),
        };
        let vertex = vec![alias].into();
        return Ok(Reference { columns: referring, vertex, referenced: None, implies: true });
    }
    let vertex = cursor.table_name("the alias of a vertex table")?;
    let referenced = (cursor.peek(0) == &Token::LParen).then(|| columns(cursor)).transpose()?;
    Ok(Reference { columns: referring, vertex, referenced, implies: false })
}

fn properties(cursor: &mut Cursor) -> Result<Option<Properties>> {
    if cursor.eat_words("NO PROPERTIES") {
        return Ok(Some(Properties::Listed(Vec::new())));
    }
    if !cursor.eat_words("PROPERTIES") {
        return Ok(None);
    }
    if cursor.eat_words("ARE ALL COLUMNS") || cursor.eat_words("ALL COLUMNS") {
        let except = cursor.eat_words("EXCEPT").then(|| columns(cursor)).transpose()?;
        return Ok(Some(Properties::AllExcept(except.unwrap_or_default())));
    }
    let listed = cursor.list(|cursor| {
        let expr = cursor.expression()?;
        Ok((expr, cursor.eat_words("AS").then(|| cursor.name("a property name")).transpose()?))
    })?;
    Ok(Some(Properties::Listed(listed)))
}
