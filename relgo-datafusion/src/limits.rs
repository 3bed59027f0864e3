//! The sizes past which a statement is refused. `docs/settings.md` lists them.

/// The bytes of a statement that has SQL/PGQ in it.
pub(crate) const STATEMENT_BYTES: usize = 4 << 20;
/// The vertex terms of a pattern, and its edge terms.
pub(crate) const PATTERN_TERMS: usize = relgo_core::pattern::MAX_PATTERN_VERTICES;
/// Parentheses within parentheses.
pub(crate) const NESTING: usize = 50;
/// Patterns in braces within patterns in braces.
pub(crate) const NESTED_PATTERNS: usize = 16;
/// The tokens of one expression, not counting the other items of lists. It bounds the depth of a
/// chain such as `a + b + c`, which a parser builds without recursion but everything else walks with it.
pub(crate) const EXPRESSION_TOKENS: usize = 4000;
/// The same in a statement with no SQL/PGQ, whose expressions only DataFusion walks.
pub(crate) const PLAIN_EXPRESSION_TOKENS: usize = 20_000;
/// A quantifier's bound, and the `k` of a selector.
pub(crate) const QUANTIFIER: u32 = 1_000_000_000;
/// The calls of algorithms in one `GRAPH_TABLE`.
pub(crate) const CALLS: usize = 256;
/// The `iterations` of an algorithm.
pub(crate) const ITERATIONS: usize = 1_000_000;
/// The fixed-length patterns that bounded quantifiers may become when they run as joins.
pub(crate) const UNROLLED_PATTERNS: usize = 64;
/// The edges of a pattern that runs as joins. DataFusion plans in cubic time, and runs by recursion.
pub(crate) const JOINED_EDGES: usize = 64;
