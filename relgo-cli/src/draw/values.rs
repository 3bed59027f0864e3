//! Finds the value that a `LABEL BY`, `SIZE BY` or `COLOR BY` gives each element.

use std::collections::HashMap;

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::prelude::{SessionContext, col, lit};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use relgo_datafusion::SessionContextExt;
use relgo_datafusion::internal::{offset, tokens_of};

use super::picture::Element;
use super::request::word_of;

/// By the ids of elements, their values as text.
pub type Values = HashMap<String, String>;

/// For each element, its value of the first of `choices` that gives it one.
pub async fn first_of(
    ctx: &SessionContext,
    pattern: &str,
    choices: &[&str],
    elements: &[Element],
) -> Result<Values> {
    let mut values = Values::new();
    for choice in choices.iter().rev().filter(|_| !elements.is_empty()) {
        values.extend(match &tokens_of(choice)[..] {
            [TokenWithSpan { token: Token::Word(name), .. }] => of_property(&name.value, elements)?,
            tokens => of_expression(ctx, pattern, (choice, tokens), elements).await?,
        });
    }
    Ok(values)
}

fn of_property(name: &str, elements: &[Element]) -> Result<Values> {
    let properties = || {
        elements
            .iter()
            .flat_map(|element| element.properties.iter().map(move |property| (element, property)))
    };
    let named: Vec<_> =
        properties().filter(|(_, (known, _))| known.eq_ignore_ascii_case(name)).collect();
    if named.is_empty() {
        let known: std::collections::BTreeSet<_> =
            properties().map(|(_, (known, _))| known.as_str()).collect();
        return plan_err!(
            "nothing in the picture has the property \"{name}\". There are: {}",
            Vec::from_iter(known).join(", ")
        );
    }
    Ok(named
        .into_iter()
        .filter_map(|(element, (_, value))| Some((element.id.clone(), value.clone()?)))
        .collect())
}

/// The expression is about one variable, which stands for each vertex. If the pattern has it for an edge, it stands for each edge.
async fn of_expression(
    ctx: &SessionContext,
    pattern: &str,
    (expression, tokens): (&str, &[TokenWithSpan]),
    elements: &[Element],
) -> Result<Values> {
    let variable = tokens.windows(2).enumerate().find_map(|(place, pair)| {
        match (&pair[0].token, &pair[1].token) {
            (Token::Word(word), Token::Period) => Some(word),
            (Token::Word(word), Token::RParen | Token::Comma)
                if place > 0 && tokens[place - 1].token == Token::LParen =>
            {
                Some(word)
            }
            _ => None,
        }
    });
    let Some(variable) = variable else {
        return plan_err!(
            "{expression} is about no element. Write the name of a property, or an expression such as v.age or pagerank(v) OVER (->)"
        );
    };
    let written = tokens_of(pattern);
    let is_edge = written.windows(2).any(|pair| pair[0].token == Token::LBracket && matches!(&pair[1].token, Token::Word(word) if word.value.eq_ignore_ascii_case(&variable.value)));
    let keyword = written.iter().find(|token| word_of(Some(token)) == "MATCH");
    let graph = &pattern[..keyword.map_or(0, |keyword| offset(pattern, keyword.span.start))];
    let element = if is_edge { format!("()-[{variable}]->()") } else { format!("({variable})") };
    let sql = format!(
        "FROM GRAPH_TABLE ({graph} MATCH {element} COLUMNS (element_id({variable}) AS id, {expression} AS value))"
    );
    let ids = elements
        .iter()
        .filter(|element| element.ends.is_some() == is_edge)
        .map(|element| lit(ScalarValue::from(&*element.id)));
    let mut values = Values::new();
    for batch in
        ctx.pgq(&sql).await?.filter(col("id").in_list(ids.collect(), false))?.collect().await?
    {
        for row in (0..batch.num_rows()).filter(|&row| batch.column(1).is_valid(row)) {
            values.insert(
                array_value_to_string(batch.column(0), row)?,
                array_value_to_string(batch.column(1), row)?,
            );
        }
    }
    Ok(values)
}
