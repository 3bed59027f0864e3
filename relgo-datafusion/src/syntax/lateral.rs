//! Lets a `GRAPH_TABLE` see the tables on its left, as if `LATERAL` stood before it.
//!
//! DataFusion plans a lateral table that names none of them as any other.

use datafusion::sql::sqlparser::ast::{JoinOperator, Select, TableFactor, TableWithJoins};

pub(crate) fn show_left_tables(select: &mut Select) {
    for (position, tables) in select.from.iter_mut().enumerate() {
        show_to_joined(tables, position > 0);
    }
}

fn show_to_joined(tables: &mut TableWithJoins, has_left: bool) {
    use JoinOperator::{CrossJoin, Inner, Join, Left, LeftAnti, LeftOuter, LeftSemi};
    show_to(&mut tables.relation, has_left);
    for join in &mut tables.joins {
        // The other joins keep rows of the right side for which there is no left row.
        let may_see = matches!(
            join.join_operator,
            Join(_) | Inner(_) | CrossJoin(_) | Left(_) | LeftOuter(_) | LeftSemi(_) | LeftAnti(_)
        );
        show_to(&mut join.relation, may_see);
    }
}

fn show_to(table: &mut TableFactor, has_left: bool) {
    match table {
        TableFactor::NestedJoin { table_with_joins, .. } => {
            show_to_joined(table_with_joins, has_left)
        }
        TableFactor::Table { name, args: Some(arguments), alias, with_ordinality, .. }
            if has_left && name.to_string().eq_ignore_ascii_case("graph_table") =>
        {
            *table = TableFactor::Function {
                lateral: true,
                name: name.clone(),
                args: std::mem::take(&mut arguments.args),
                with_ordinality: *with_ordinality,
                alias: alias.take(),
            };
        }
        _ => {}
    }
}
