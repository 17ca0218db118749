//! The program's allocator: the system's, with small blocks kept for reuse, and with a message and
//! exit status 1 in place of an abort when it refuses.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::Write;
use std::ptr::null_mut;

pub struct Allocator;

/// A small solve takes and frees thousands of blocks up to this size, at a tenth of its time in glibc.
const LARGEST_KEPT: usize = 1 << 15;
const CLASSES: usize = 40;
const KEPT_ALIGNMENT: usize = 16;
/// Of each class, in each thread.
const MOST_KEPT_BYTES: usize = 1 << 16;
const LARGE_BLOCK: usize = 4 << 20;
/// From this size on, a block has pages of its own.
const MAPPED_BLOCK: usize = 32 << 20;

/// Free blocks of one size, each of which begins with the address of the next.
struct Shelf {
    first: Cell<*mut u8>,
    bytes: Cell<usize>,
}

thread_local! {
    static SHELVES: [Shelf; CLASSES] = const {
        [const { Shelf { first: Cell::new(null_mut()), bytes: Cell::new(0) } }; CLASSES]
    };
}

/// The class of a block that is kept, and its full layout. Sizes go in steps of 16 up to 128, and
/// then in four steps to an octave.
#[inline(always)]
fn class(layout: Layout) -> Option<(usize, Layout)> {
    if layout.size() > LARGEST_KEPT || layout.align() > KEPT_ALIGNMENT {
        return None;
    }
    let last = layout.size().saturating_sub(1);
    let shift = (last | 64).ilog2() as usize - 2;
    let steps = last >> shift;
    let whole = Layout::from_size_align((steps + 1) << shift, KEPT_ALIGNMENT).ok()?;
    Some((4 * (shift - 4) + steps, whole))
}

#[inline(always)]
fn granted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        give_up();
    }
    if size >= LARGE_BLOCK {
        prefer_large_pages(block, size);
    }
    block
}

#[cold]
fn give_up() -> ! {
    let message = "error: out of memory; earlier results are whole\n  = help: ask for fewer \
                   channels, elements, states or points, or allow more memory\n";
    let _ = std::io::stderr().write_all(message.as_bytes());
    std::process::exit(1)
}

// SAFETY: every block comes from `System` and goes back to it with the same layout: that of its
// class if it has one, else the caller's. A block on a shelf is free, aligned, and holds an address.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some((class, whole)) = class(layout) else {
            return granted(unsafe { System.alloc(layout) }, layout.size());
        };
        SHELVES.with(|shelves| {
            let (shelf, block) = (&shelves[class], shelves[class].first.get());
            if block.is_null() {
                return granted(unsafe { System.alloc(whole) }, whole.size());
            }
            shelf.first.set(unsafe { block.cast::<*mut u8>().read() });
            shelf.bytes.set(shelf.bytes.get() - whole.size());
            block
        })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if layout.size() >= MAPPED_BLOCK {
            return granted(unsafe { System.alloc_zeroed(layout) }, layout.size());
        }
        // A fresh page of `calloc` that is read before it is written faults twice, and stops the other
        // threads. The compiler would join these two calls into `calloc` again.
        let block = std::hint::black_box(unsafe { self.alloc(layout) });
        unsafe { block.write_bytes(0, layout.size()) };
        block
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let wanted = unsafe { Layout::from_size_align_unchecked(size, layout.align()) };
        match (class(layout), class(wanted)) {
            (None, None) => granted(unsafe { System.realloc(block, layout, size) }, size),
            (old, new) if old == new => block,
            _ => unsafe {
                let moved = self.alloc(wanted);
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
                moved
            },
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let Some((class, whole)) = class(layout) else {
            return unsafe { System.dealloc(block, layout) };
        };
        SHELVES.with(|shelves| {
            let shelf = &shelves[class];
            if shelf.bytes.get() >= MOST_KEPT_BYTES {
                return unsafe { System.dealloc(block, whole) };
            }
            unsafe { block.cast::<*mut u8>().write(shelf.first.replace(block)) };
            shelf.bytes.set(shelf.bytes.get() + whole.size());
        });
    }
}

/// By default glibc returns large blocks to the system at once, and each element's matrices then
/// pay for fresh pages: a quarter of the time with many channels.
pub fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const TRIM_THRESHOLD: i32 = -1;
        const TOP_PAD: i32 = -2;
        const MMAP_THRESHOLD: i32 = -3;
        unsafe extern "C" {
            safe fn mallopt(parameter: i32, value: i32) -> i32;
        }
        mallopt(TRIM_THRESHOLD, 64 << 20);
        mallopt(MMAP_THRESHOLD, MAPPED_BLOCK as i32);
        mallopt(TOP_PAD, 2 << 20);
    }
}

/// Asks Linux for pages of 2 MB, which are cheaper to touch than their worth of small ones.
fn prefer_large_pages(block: *mut u8, size: usize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const HUGE_PAGE: i32 = 14;
        unsafe extern "C" {
            fn madvise(start: *mut u8, length: usize, advice: i32) -> i32;
        }
        let before = block.addr() % 4096;
        // SAFETY: this advice changes no contents, and a refusal does no harm.
        unsafe { madvise(block.wrapping_sub(before), before + size, HUGE_PAGE) };
    }
    let _ = (block, size);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_has_one_size_which_holds_all_its_blocks() {
        let mut sizes = [None; CLASSES];
        for size in 1..=LARGEST_KEPT {
            let (class, whole) = class(Layout::from_size_align(size, 8).unwrap()).unwrap();
            assert!(size <= whole.size() && whole.size() <= size + 15.max(size / 4));
            assert_eq!(*sizes[class].get_or_insert(whole.size()), whole.size());
        }
        assert!(sizes.iter().all(Option::is_some));
    }
}
