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
