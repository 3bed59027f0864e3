//! Orders joins by the estimated rows of their results.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, Operator};

/// The starts that are tried.
const STARTS: usize = 12;

/// An equality between two inputs, with the share of pairs of rows that it keeps.
pub(crate) type Link = ([usize; 2], f64);

/// A guess at the share of rows that pass `condition`, where no data is at hand.
pub(crate) fn guessed_selectivity(condition: &Expr) -> f64 {
    let mut share = 1.0;
    let _ = condition.apply(|part| {
        share *= match part {
            Expr::BinaryExpr(binary) if binary.op == Operator::And => {
                return Ok(TreeNodeRecursion::Continue);
            }
            Expr::BinaryExpr(binary) if binary.op == Operator::Or => {
                (guessed_selectivity(&binary.left) + guessed_selectivity(&binary.right)).min(1.0)
            }
            Expr::BinaryExpr(binary) if binary.op == Operator::Eq => 0.01,
            Expr::BinaryExpr(binary) if binary.op == Operator::NotEq => 0.9,
            Expr::InList(in_list) if !in_list.negated => {
                (0.01 * in_list.list.len() as f64).min(0.5)
            }
            Expr::Like(like) if !like.negated => 0.05,
            Expr::IsNotNull(_) | Expr::Like(_) | Expr::InList(_) => 0.9,
            _ => 0.3,
        };
        Ok(TreeNodeRecursion::Jump)
    });
    share
}

/// The rows after joining `next` to the inputs in `joined`, which have `so_far`; and whether a link
/// connects them.
pub(crate) fn joined_rows(
    so_far: f64,
    joined: &[usize],
    next: usize,
    rows: &[f64],
    links: &[Link],
) -> (f64, bool) {
    let applies = |([a, b], _): &&Link| {
        (*a == next && joined.contains(b)) || (*b == next && joined.contains(a))
    };
    let mut shares: Vec<_> = links.iter().filter(applies).map(|link| link.1).collect();
    shares.sort_by(f64::total_cmp);
    // Equalities that close a cycle are seldom independent, so each further one counts for less.
    let share: f64 =
        shares.iter().zip(0..).map(|(share, rank)| share.powf(0.5f64.powi(rank))).product();
    ((so_far * rows[next] * share).clamp(1.0, 1e100), !shares.is_empty())
}

/// From each of a few starts, always joins the input that gives the fewest rows; and picks the order
/// with the fewest rows in all. It takes a cross product only where nothing else is left.
pub(crate) fn cheapest(rows: &[f64], links: &[Link]) -> Vec<usize> {
    let mut starts: Vec<_> = (0..rows.len()).collect();
    starts.sort_by(|&a, &b| rows[a].total_cmp(&rows[b]));
    let orders =
        starts.into_iter().take(if rows.len() > 4 * STARTS { 1 } else { STARTS }).map(|start| {
            let (mut order, mut so_far, mut total) = (vec![start], rows[start], 0.0);
            while let Some((next, (after, _))) = (0..rows.len())
                .filter(|next| !order.contains(next))
                .map(|next| (next, joined_rows(so_far, &order, next, rows, links)))
                .min_by(|(_, a), (_, b)| b.1.cmp(&a.1).then(a.0.total_cmp(&b.0)))
            {
                order.push(next);
                (so_far, total) = (after, total + after);
            }
            (total, order)
        });
    orders.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, order)| order).unwrap_or_default()
}
