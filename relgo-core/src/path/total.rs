//! Adds up the costs along a path.

use crate::{Error, Result};

/// The cost of a path so far.
///
/// It is kept halved. A sum of finite costs that overflows then still sorts after every sum that does
/// not, and before a path with an infinite cost in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub(super) struct Total(f64);

impl Total {
    /// With one more edge, whose `cost` is not negative.
    #[inline(always)]
    pub fn plus(self, cost: f64) -> Self {
        self.and(Self(cost * 0.5))
    }

    #[inline(always)]
    fn and(self, Self(half): Self) -> Self {
        let sum = self.0 + half;
        Self(if sum < f64::MAX { sum } else { f64::MAX.max(self.0).max(half) })
    }

    /// No more than the rank of [`Self::plus`], and quicker to work out.
    #[inline(always)]
    pub fn least_rank_with(self, cost: f64) -> u64 {
        let sum = self.0 + cost * 0.5;
        (if sum < f64::MAX { sum } else { f64::MAX }).to_bits()
    }

    /// A number that sorts as the totals do.
    #[inline(always)]
    pub fn rank(self) -> u64 {
        self.0.to_bits()
    }

    #[inline(always)]
    pub fn of_rank(rank: u64) -> Self {
        Self(f64::from_bits(rank))
    }

    /// Call it for a path that is chosen. A path that loses may cost what it likes.
    pub fn check(self) -> Result<()> {
        match self.0.is_finite() && self.0 > f64::MAX * 0.5 {
            true => Err(overflow()),
            false => Ok(()),
        }
    }
}

/// The cost of a path so far, as a number that sorts as the costs do.
///
/// Where the costs are whole numbers, it is their sum. Otherwise it holds the bits of a [`Total`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sum(pub u128);

impl Sum {
    /// The cost of one edge, which is not negative.
    #[inline(always)]
    pub fn of(cost: f64, is_exact: bool) -> Self {
        Self(if is_exact {
            u128::from(cost as u64)
        } else {
            Total::default().plus(cost).rank().into()
        })
    }

    /// No more than the sum of the costs that come to `total`, in whatever order they are added.
    #[inline(always)]
    pub fn at_most(total: f64, is_exact: bool) -> Self {
        Self::of(if is_exact { total } else { total * (1.0 - 1e-9) }, is_exact)
    }

    #[inline(always)]
    pub fn plus(self, more: Self, is_exact: bool) -> Self {
        match is_exact {
            true => Self(self.0.saturating_add(more.0)),
            false => Self(self.total().and(more.total()).rank().into()),
        }
    }

    fn total(self) -> Total {
        Total::of_rank(self.0 as u64)
    }

    /// As [`Total::check`].
    pub fn check(self, is_exact: bool) -> Result<()> {
        match is_exact {
            true if self.0 > i128::MAX as u128 => Err(overflow()),
            true => Ok(()),
            false => self.total().check(),
        }
    }
}

fn overflow() -> Error {
    Error::Invalid(
        "the COST of the cheapest path overflows: the sum over its edges is too large for its type. Scale the costs down".into(),
    )
}

pub(super) fn checked_cost(cost: f64) -> Result<f64> {
    if cost >= 0.0 {
        return Ok(cost);
    }
    let value = if cost.is_nan() { "NULL or NaN".to_string() } else { cost.to_string() };
    Err(bad_cost(&value))
}

/// The error for an edge whose cost is `value`, which is NULL or negative.
pub fn bad_cost(value: &str) -> Error {
    Error::Invalid(format!(
        "the COST of an edge is {value}, and it must be zero or more. Exclude such edges with a WHERE in the edge term"
    ))
}

#[test]
fn an_overflow_sorts_between_the_finite_and_the_infinite() {
    let sum = |costs: &[f64]| costs.iter().fold(Total::default(), |sum, &cost| sum.plus(cost));
    let totals = [sum(&[f64::MAX]), sum(&[1e308; 2]), sum(&[1e308; 9]), sum(&[f64::INFINITY, 1.0])];
    assert!(totals.map(Total::rank).is_sorted_by(|a, b| a < b));
    assert_eq!(totals.map(|total| total.check().is_ok()), [true, false, false, true]);
}
