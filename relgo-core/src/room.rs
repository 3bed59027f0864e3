//! Large arrays, which are in reserved memory where they fit and in mapped files where they do not.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::RefUnwindSafe;
use std::ptr::NonNull;
use std::sync::Arc;

use arrow::buffer::{Buffer, ScalarBuffer};
use arrow::datatypes::ArrowNativeType;
use parking_lot::Mutex;

use crate::memory::{Reservation, Unlimited};
use crate::{Result, Work};

/// A growing array has spare room for one more byte for this many. Memory that is never written costs nothing.
const SPARE_SHARE: usize = 8;

/// Bytes that start as zeros, and stay where they are.
struct Block {
    start: NonNull<u8>,
    capacity: usize,
    is_on_disk: bool,
    /// The bytes that have been given out, and the reservation for them.
    used: Mutex<(usize, Box<dyn Reservation>)>,
    _owner: Box<dyn Send + Sync>,
}

// SAFETY: `start` points into `_owner`. Each byte has one writer, and is read only after that is done with it.
unsafe impl Send for Block {}
// SAFETY: as above.
unsafe impl Sync for Block {}
impl RefUnwindSafe for Block {}

impl Block {
    /// Room for `capacity` bytes, of which `expected` are reserved at once and `used` are given out.
    fn new([used, expected, capacity]: [usize; 3], purpose: &str, work: &Work) -> Result<Self> {
        let on_disk = work.pool.on_disk(purpose, capacity)?;
        let is_on_disk = on_disk.is_some();
        let (start, memory, _owner): (_, Box<dyn Reservation>, Box<dyn Send + Sync>) = match on_disk
        {
            Some(mut mapping) => (mapping.as_mut_ptr(), Box::new(Unlimited), Box::new(mapping)),
            None => {
                let memory = work.reserve(purpose, expected)?;
                let mut words = vec![0_u128; capacity.div_ceil(16)];
                (words.as_mut_ptr().cast(), memory, Box::new(words))
            }
        };
        let start = NonNull::new(start).expect("no slice starts at zero");
        Ok(Self { start, capacity, is_on_disk, used: Mutex::new((used, memory)), _owner })
    }

    /// Its first bytes, which nothing may write any more.
    fn buffer(self: &Arc<Self>, length: usize) -> Buffer {
        assert!(length <= self.capacity);
        // SAFETY: the bytes lie within the block, which the buffer keeps alive.
        unsafe { Buffer::from_custom_allocation(self.start, length, Arc::clone(self) as _) }
    }
}

/// An array of a fixed length. Its memory stays reserved for as long as any buffer shares it.
pub struct Room<T> {
    block: Block,
    length: usize,
    _items: PhantomData<T>,
}

impl<T: Copy> Room<T> {
    /// No items yet, and room for `capacity`.
    pub(crate) fn empty(capacity: usize, purpose: &str, work: &Work) -> Result<Self> {
        const { assert!(align_of::<T>() <= align_of::<u128>()) };
        let block = Block::new([capacity * size_of::<T>(); 3], purpose, work)?;
        Ok(Self { block, length: 0, _items: PhantomData })
    }

    /// The first `most` of `items`.
    pub fn collect(
        most: usize,
        items: impl IntoIterator<Item = T>,
        purpose: &str,
        work: &Work,
    ) -> Result<Self> {
        let mut room = Self::empty(most, purpose, work)?;
        room.append(items);
        Ok(room)
    }

    /// Appends as many of `items` as it has room for.
    pub(crate) fn append(&mut self, items: impl IntoIterator<Item = T>) {
        let (start, free) =
            (self.block.start.cast::<T>(), self.block.capacity / size_of::<T>() - self.length);
        self.length = items.into_iter().take(free).fold(self.length, |place, item| {
            // SAFETY: the block is aligned for `T`, and has room for so many of them.
            unsafe { start.add(place).write(item) };
            place + 1
        });
    }

    /// Gives back the reservation for all but its first `length` items. What was never written has cost nothing.
    pub(crate) fn release_after(&mut self, length: usize) -> Result<()> {
        self.block.used.get_mut().1.resize(length * size_of::<T>())
    }

    /// So many times `item`.
    pub fn filled(length: usize, item: T, purpose: &str, work: &Work) -> Result<Self> {
        Self::collect(length, std::iter::repeat_n(item, length), purpose, work)
    }

    /// Whether writing to it at random would wait for a disk.
    pub fn is_on_disk(&self) -> bool {
        self.block.is_on_disk
    }
}

impl<T: ArrowNativeType> Room<T> {
    /// So many zeros.
    pub fn zeroed(length: usize, purpose: &str, work: &Work) -> Result<Self> {
        Ok(Self { length, ..Self::empty(length, purpose, work)? })
    }
}

impl<T> Deref for Room<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: so many items have been written, or are numbers whose bytes are zero.
        unsafe { std::slice::from_raw_parts(self.block.start.cast().as_ptr(), self.length) }
    }
}

impl<T> DerefMut for Room<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as above, and nothing else has the block.
        unsafe { std::slice::from_raw_parts_mut(self.block.start.cast().as_ptr(), self.length) }
    }
}

impl<T: ArrowNativeType> From<Room<T>> for ScalarBuffer<T> {
    fn from(room: Room<T>) -> Self {
        Arc::new(room.block).buffer(room.length * size_of::<T>()).into()
    }
}

/// Bytes that can be appended to without being copied, while buffers of their earlier lengths are being read.
///
/// Clones share the room behind their end. The first to append gets it, and any other then moves.
#[derive(Clone)]
pub struct Growing {
    block: Arc<Block>,
    length: usize,
}

impl fmt::Debug for Growing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Growing").field(&self.length).finish()
    }
}

impl Growing {
    /// No bytes yet, with room for `expected` and some more.
    pub fn new(expected: usize, purpose: &str, work: &Work) -> Result<Self> {
        let block = Block::new([0, expected, expected + expected / SPARE_SHARE], purpose, work)?;
        Ok(Self { block: Arc::new(block), length: 0 })
    }

    /// The number of its bytes.
    pub fn length(&self) -> usize {
        self.length
    }

    /// Appends `bytes`.
    pub fn push(&mut self, bytes: &[u8], purpose: &str, work: &Work) -> Result<()> {
        let (block, end) = (Arc::clone(&self.block), self.length + bytes.len());
        let mut used = block.used.lock();
        if bytes.is_empty() {
            return Ok(());
        } else if used.0 != self.length || end > block.capacity {
            drop(used);
            let mut moved = Self::new(end, purpose, work)?;
            moved.push(&self.buffer(), purpose, work)?;
            moved.push(bytes, purpose, work)?;
            *self = moved;
            return Ok(());
        }
        if end > block.capacity - block.capacity / (SPARE_SHARE + 1) {
            used.1.resize(end)?;
        }
        // SAFETY: these bytes lie within the block, and have not been given out, so no buffer has them.
        unsafe {
            block
                .start
                .add(self.length)
                .as_ptr()
                .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        }
        (used.0, self.length) = (end, end);
        Ok(())
    }

    /// Its bytes as they are now.
    pub fn buffer(&self) -> Buffer {
        self.block.buffer(self.length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clones_grow_apart_and_earlier_buffers_stay() {
        let work = Work::default();
        let mut first = Growing::new(64, "a test", &work).unwrap();
        first.push(&[1; 64], "a test", &work).unwrap();
        let (before, mut second) = (first.buffer(), first.clone());
        first.push(&[2; 4], "a test", &work).unwrap();
        second.push(&[3; 4], "a test", &work).unwrap();
        assert_eq!(first.buffer().as_ptr(), before.as_ptr());
        first.push(&[4; 100], "a test", &work).unwrap();
        assert_eq!(*before, [1; 64]);
        assert_eq!(*first.buffer(), [&[1; 64][..], &[2; 4], &[4; 100]].concat());
        assert_eq!(*second.buffer(), [&[1; 64][..], &[3; 4]].concat());
    }
}
