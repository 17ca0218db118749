use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

/// The system's allocator, with a message and exit status 1 in place of an abort when it refuses.
struct Candid;

#[global_allocator]
static ALLOCATOR: Candid = Candid;

fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        let message = "error: out of memory; earlier results are whole\n  = help: ask for fewer \
                       channels, elements, states or points, or allow more memory\n";
        let _ = std::io::stderr().write_all(message.as_bytes());
        std::process::exit(1);
    }
    block
}

// SAFETY: every block comes from `System` and goes back to it, with the caller's layout.
unsafe impl GlobalAlloc for Candid {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // glibc's `calloc` passes by its cache of small blocks.
        if layout.size() > 1024 {
            return granted(unsafe { System.alloc_zeroed(layout) });
        }
        // The compiler would join the two calls into `calloc` again.
        let block = std::hint::black_box(unsafe { self.alloc(layout) });
        unsafe { block.write_bytes(0, layout.size()) };
        block
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// By default glibc returns large blocks to the system at once, and each element's matrices then
/// pay for fresh pages: a quarter of the time with many channels.
fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        const TRIM_THRESHOLD: i32 = -1;
        const MMAP_THRESHOLD: i32 = -3;
        unsafe extern "C" {
            safe fn mallopt(parameter: i32, value: i32) -> i32;
        }
        mallopt(TRIM_THRESHOLD, 64 << 20);
        mallopt(MMAP_THRESHOLD, 32 << 20);
    }
}

fn main() -> std::process::ExitCode {
    keep_freed_memory();
    kantor::command_line()
}
