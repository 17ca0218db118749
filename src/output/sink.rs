//! A file that is written in full or fails, and the checksum by which it is known again.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::Path;

use crc32fast::Hasher;

const BUFFER_BYTES: usize = 1 << 16;

/// The size and the CRC-32 of a file's contents.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Stamp {
    pub bytes: u64,
    pub checksum: u32,
}

impl Stamp {
    pub fn of_file(path: &Path) -> io::Result<Self> {
        Self::of(File::open(path)?)
    }

    pub fn of(contents: impl Read) -> io::Result<Self> {
        let mut stamped = Stamped(io::sink(), Self::default());
        io::copy(
            &mut io::BufReader::with_capacity(BUFFER_BYTES, contents),
            &mut stamped,
        )?;
        Ok(stamped.1)
    }
}

/// A writer, and the stamp of all that it has taken.
struct Stamped<W>(W, Stamp);

impl<W: Write> Write for Stamped<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (written, stamp) = (self.0.write(bytes)?, &mut self.1);
        let mut hasher = Hasher::new_with_initial(stamp.checksum);
        hasher.update(&bytes[..written]);
        stamp.checksum = hasher.finalize();
        stamp.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

pub struct Sink(BufWriter<Stamped<File>>);

impl Sink {
    pub fn create(path: &Path) -> io::Result<Self> {
        Ok(Self::new(File::create(path)?, Stamp::default()))
    }

    /// Goes on after the first part of a file, which has this stamp, and drops the rest.
    pub fn extend(path: &Path, stamp: Stamp) -> io::Result<Self> {
        let mut file = File::options().write(true).open(path)?;
        file.set_len(stamp.bytes)?;
        file.seek(io::SeekFrom::End(0))?;
        Ok(Self::new(file, stamp))
    }

    fn new(file: File, stamp: Stamp) -> Self {
        Self(BufWriter::with_capacity(BUFFER_BYTES, Stamped(file, stamp)))
    }

    /// Makes what has been written outlast a power cut.
    pub fn sync(&mut self) -> io::Result<Stamp> {
        self.0.flush()?;
        let Stamped(file, stamp) = self.0.get_ref();
        file.sync_data().map(|()| *stamp)
    }

    pub fn close(self) -> io::Result<Stamp> {
        let Stamped(file, stamp) = self.0.into_inner().map_err(|error| error.into_error())?;
        close(file).map(|()| stamp)
    }
}

impl Write for Sink {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// NFS may report a full quota only here, and dropping a `File` ignores that.
#[cfg(unix)]
fn close(file: File) -> io::Result<()> {
    unsafe extern "C" {
        fn close(descriptor: i32) -> i32;
    }
    // SAFETY: the file gives up its descriptor, so nothing else uses or closes it.
    match unsafe { close(std::os::fd::IntoRawFd::into_raw_fd(file)) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Elsewhere only a flush reports a write that was put off.
#[cfg(not(unix))]
fn close(file: File) -> io::Result<()> {
    file.sync_data()
}
