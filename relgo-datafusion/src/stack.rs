//! Gives DataFusion's recursion room. Some of its rules recurse unguarded, and a long pattern
//! becomes a far deeper tree of joins than anyone writes by hand.

use std::future::poll_fn;

/// Enough for the deepest plan that the limits allow, in a debug build.
const ROOM: usize = 16 << 20;

/// Runs `work` on a new stack, unless this one has room. Only the pages that it touches cost anything.
pub(crate) fn with_room<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(ROOM, 2 * ROOM, work)
}

/// The same for each poll of `work`.
pub(crate) fn polled_with_room<F: Future>(work: F) -> impl Future<Output = F::Output> {
    let mut work = Box::pin(work);
    poll_fn(move |context| with_room(|| work.as_mut().poll(context)))
}

/// Runs the SQL parser or a protobuf codec. Each limits its recursion, but in a debug build the
/// frames are so large that it overflows a thread's stack within that limit.
pub(crate) fn with_room_in_debug<T>(work: impl FnOnce() -> T) -> T {
    if cfg!(debug_assertions) { with_room(work) } else { work() }
}

/// The joins that may nest between two calls of [`with_room_for_joins`].
pub(crate) const JOINS_PER_GUARD: usize = 16;

/// Starts or polls joins, each of which polls its inputs. A runtime's thread has room for a few.
pub(crate) fn with_room_for_joins<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(JOINS_PER_GUARD * (48 << 10), ROOM, work)
}

/// DataFusion's guards leave too little room to plan a subquery at the bottom of a deep expression,
/// with the large frames of a debug build. Their margin is global, so it is only ever raised.
pub(crate) fn widen_guards() {
    const MARGIN: usize = 512 << 10;
    if cfg!(debug_assertions) && recursive::get_minimum_stack_size() < MARGIN {
        recursive::set_minimum_stack_size(MARGIN);
    }
}
