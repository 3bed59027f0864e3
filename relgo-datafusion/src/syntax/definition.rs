//! Parses the statements about graphs.

use datafusion::common::Result;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use datafusion::sql::sqlparser::tokenizer::Token;

use super::ast::{ElementTable, GraphStatement, LabelClause, Properties, Reference};
use super::cursor::Cursor;

pub(super) fn parse(cursor: &mut Cursor) -> Result<GraphStatement> {
    let name = |cursor: &mut Cursor| cursor.qualified_name("the name of a graph");
    let replace = cursor.eat_words("CREATE OR REPLACE PROPERTY GRAPH");
    let statement = if replace || cursor.eat_words("CREATE PROPERTY GRAPH") {
        let (if_absent, name) = (cursor.eat_words("IF NOT EXISTS"), name(cursor)?);
        if kind(cursor) != Some(false) {
            return cursor.expected("VERTEX TABLES");
        }
        let mut tables = cursor.list(|cursor| element_table(cursor, false))?;
        if cursor.eat_words("EDGE TABLES") || cursor.eat_words("RELATIONSHIP TABLES") {
            tables.extend(cursor.list(|cursor| element_table(cursor, true))?);
        }
        GraphStatement::Create { name, replace, if_absent, tables }
    } else if cursor.eat_words("ALTER PROPERTY GRAPH") {
        let name = name(cursor)?;
        alter(cursor, name)?
    } else if cursor.eat_words("DROP PROPERTY GRAPH") {
        GraphStatement::Drop { if_present: cursor.eat_words("IF EXISTS"), name: name(cursor)? }
    } else if cursor.eat_words("REFRESH PROPERTY GRAPH") {
        GraphStatement::Refresh(name(cursor)?)
    } else if cursor.eat_words("DESCRIBE PROPERTY GRAPH") || cursor.eat_words("DESC PROPERTY GRAPH")
    {
        GraphStatement::Describe(name(cursor)?)
    } else if cursor.eat_words("SHOW PROPERTY GRAPHS") {
        GraphStatement::ShowAll
    } else if cursor.eat_words("SHOW CREATE PROPERTY GRAPH") {
        GraphStatement::ShowCreate(name(cursor)?)
    } else if cursor.eat_words("SUGGEST PROPERTY GRAPH") {
        GraphStatement::Suggest(name(cursor)?)
    } else {
        return cursor.expected("CREATE, ALTER, DROP, REFRESH, DESCRIBE, SHOW CREATE or SUGGEST PROPERTY GRAPH, or SHOW PROPERTY GRAPHS");
    };
    cursor.expect_end()?;
    Ok(statement)
}

/// Reads `VERTEX TABLES` or `EDGE TABLES`, and says whether it was the second.
fn kind(cursor: &mut Cursor) -> Option<bool> {
    let kinds = [
        ("VERTEX TABLES", false),
        ("NODE TABLES", false),
        ("EDGE TABLES", true),
        ("RELATIONSHIP TABLES", true),
    ];
    kinds.into_iter().find(|(words, _)| cursor.eat_words(words)).map(|(_, edges)| edges)
}

fn alter(cursor: &mut Cursor, name: ObjectName) -> Result<GraphStatement> {
    let kind = |cursor: &mut Cursor| {
        kind(cursor).map_or_else(|| cursor.expected("VERTEX TABLES or EDGE TABLES"), Ok)
    };
    if cursor.eat_words("DROP") {
        let edges = kind(cursor)?;
        return Ok(GraphStatement::DropTables {
            name,
            edges,
            aliases: cursor.list(|cursor| cursor.name("an alias"))?,
        });
    }
    let mut tables = Vec::new();
    while cursor.eat_words("ADD") {
        let edges = kind(cursor)?;
        tables.extend(cursor.list(|cursor| element_table(cursor, edges))?);
    }
    if tables.is_empty() {
        cursor.expected("ADD or DROP")
    } else {
        Ok(GraphStatement::AddTables(name, tables))
    }
}

fn columns(cursor: &mut Cursor) -> Result<Vec<Ident>> {
    cursor.list(|cursor| cursor.name("a column"))
}

fn element_table(cursor: &mut Cursor, is_edge: bool) -> Result<ElementTable> {
    let table = cursor.qualified_name("the name of a table")?;
    let alias = cursor.eat_words("AS").then(|| cursor.name("an alias")).transpose()?;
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
    Ok(ElementTable { table, alias, is_static, key, ends, labels })
}

fn reference(cursor: &mut Cursor, words: &str) -> Result<Reference> {
    cursor.expect_words(words)?;
    let referring = columns(cursor)?;
    if !cursor.eat_words("REFERENCE") {
        cursor.expect_words("REFERENCES")?;
    }
    let vertex = cursor.name("the alias of a vertex table")?;
    let referenced = (cursor.peek(0) == &Token::LParen).then(|| columns(cursor)).transpose()?;
    Ok(Reference { columns: referring, vertex, referenced })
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
