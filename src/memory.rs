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
/// Each has its own classes; the second is that of vectors.
const KEPT_ALIGNMENTS: [usize; 2] = [16, 64];
/// Of each class, in each thread.
const MOST_KEPT_BYTES: usize = 1 << 16;
const PAGE: usize = 4096;
const LARGE_BLOCK: usize = 4 << 20;
/// From this size on, a block has pages of its own.
const MAPPED_BLOCK: usize = 32 << 20;

/// glibc gives each further thread heaps of this size and alignment.
const THREAD_HEAP: usize = 64 << 20;

/// Free blocks of one size, each of which begins with the address of the next.
struct Shelf {
    first: Cell<*mut u8>,
    bytes: Cell<usize>,
}

thread_local! {
    static SHELVES: [Shelf; 2 * CLASSES] = const {
        [const { Shelf { first: Cell::new(null_mut()), bytes: Cell::new(0) } }; 2 * CLASSES]
    };
    static LATEST_HEAP: Cell<usize> = const { Cell::new(0) };
}

/// Unlike `LocalKey::with` round all the work, this is inlined.
#[inline(always)]
fn on_shelf<R>(class: usize, work: impl FnOnce(&Shelf) -> R) -> R {
    // SAFETY: the shelves have no destructor, so they last as long as their thread.
    work(unsafe { &(*SHELVES.with(std::ptr::from_ref))[class] })
}

/// The class of a block that is kept, and its full layout. Sizes go in steps of 16 up to 128, and
/// then in four steps to an octave.
#[inline(always)]
fn class(layout: Layout) -> Option<(usize, Layout)> {
    if layout.size() > LARGEST_KEPT || layout.align() > KEPT_ALIGNMENTS[1] {
        return None;
    }
    let last = layout.size().saturating_sub(1);
    let shift = (last | 64).ilog2() as usize - 2;
    let steps = last >> shift;
    let kind = usize::from(layout.align() > KEPT_ALIGNMENTS[0]);
    let whole = Layout::from_size_align((steps + 1) << shift, KEPT_ALIGNMENTS[kind]).ok()?;
    Some((kind * CLASSES + 4 * (shift - 4) + steps, whole))
}

/// faer packs the factors of a product into a block of whole pages, of which a small product
/// touches a few. Among the large pages of the heap, each of those would cost 2 MB.
#[inline(always)]
fn kept_apart(layout: Layout) -> Option<Layout> {
    let apart = Layout::from_size_align(layout.size().max(MAPPED_BLOCK), layout.align());
    apart.ok().filter(|_| layout.align() >= PAGE)
}

#[inline(always)]
fn granted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        give_up();
    }
    if size >= LARGE_BLOCK {
        prefer_large_pages(block, size);
    } else if size > LARGEST_KEPT {
        let heap = block.addr() & !(THREAD_HEAP - 1);
        if LATEST_HEAP.replace(heap) != heap {
            prefer_large_pages(block.with_addr(heap), THREAD_HEAP);
        }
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
// class if it has one, else that of `kept_apart`, else the caller's.
// A block on a shelf is free, aligned, and holds an address.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some((class, whole)) = class(layout) else {
            return match kept_apart(layout) {
                Some(apart) => granted(unsafe { System.alloc(apart) }, 0),
                None => granted(unsafe { System.alloc(layout) }, layout.size()),
            };
        };
        let block = on_shelf(class, |shelf| {
            let block = shelf.first.get();
            if !block.is_null() {
                shelf.first.set(unsafe { block.cast::<*mut u8>().read() });
                shelf.bytes.set(shelf.bytes.get() - whole.size());
            }
            block
        });
        match block.is_null() {
            true => granted(unsafe { System.alloc(whole) }, whole.size()),
            false => block,
        }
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
            (None, None) if kept_apart(layout).is_none() => {
                granted(unsafe { System.realloc(block, layout, size) }, size)
            }
            (Some(old), Some(new)) if old == new => block,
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
            return unsafe { System.dealloc(block, kept_apart(layout).unwrap_or(layout)) };
        };
        on_shelf(class, |shelf| {
            if shelf.bytes.get() >= MOST_KEPT_BYTES {
                return unsafe { System.dealloc(block, whole) };
            }
            unsafe { block.cast::<*mut u8>().write(shelf.first.replace(block)) };
            shelf.bytes.set(shelf.bytes.get() + whole.size());
        });
    }
}

/// Touching fresh memory takes a third of a short run. So glibc is told to keep what is freed, and
/// its heap goes on at the start of a large page.
pub fn prepare_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const TRIM_THRESHOLD: i32 = -1;
        const TOP_PAD: i32 = -2;
        const MMAP_THRESHOLD: i32 = -3;
        const LARGE_PAGE: usize = 2 << 20;
        const FIRST_HEAP: usize = 32 << 20;
        /// More than any gap in the heap so far, and than its free end.
        const SMALL: [usize; 2] = [1 << 15, 1 << 18];
        unsafe extern "C" {
            safe fn mallopt(parameter: i32, value: i32) -> i32;
            safe fn malloc(size: usize) -> *mut u8;
        }
        mallopt(TRIM_THRESHOLD, 64 << 20);
        mallopt(MMAP_THRESHOLD, MAPPED_BLOCK as i32);
        mallopt(TOP_PAD, FIRST_HEAP as i32);
        // These two blocks are never touched. The second ends just short of the page, which must
        // stay untouched until it has been asked for.
        let end = std::hint::black_box(malloc(SMALL[0])).wrapping_add(SMALL[0]);
        let gap = (end.addr() + SMALL[1]).next_multiple_of(LARGE_PAGE) - end.addr();
        if !std::hint::black_box(malloc(gap - 256)).is_null() {
            prefer_large_pages(end.wrapping_add(gap), FIRST_HEAP - LARGE_PAGE);
        }
        mallopt(TOP_PAD, LARGE_PAGE as i32);
        LATEST_HEAP.set(end.addr() & !(THREAD_HEAP - 1));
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
        let before = block.addr() % PAGE;
        // SAFETY: this advice changes no contents, and a refusal does no harm.
        unsafe { madvise(block.wrapping_sub(before), before + size, HUGE_PAGE) };
    }
    let _ = (block, size);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_class_has_one_layout_which_holds_all_its_blocks() {
        let mut sizes = [None; 2 * CLASSES];
        for (size, align) in (1..=LARGEST_KEPT).flat_map(|size| [8, 16, 32, 64].map(|a| (size, a)))
        {
            let (class, whole) = class(Layout::from_size_align(size, align).unwrap()).unwrap();
            assert!(size <= whole.size() && whole.size() <= size + 15.max(size / 4));
            assert!(align <= whole.align());
            assert_eq!(*sizes[class].get_or_insert(whole), whole);
        }
        assert!(sizes.iter().all(Option::is_some));
    }
}
