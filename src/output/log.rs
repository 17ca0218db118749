//! A file of entries that only grows: the form of journals and checkpoints. An entry is its length,
//! its CRC-32, a line of JSON with its format, and any bytes. So one that a kill has cut short is
//! noticed, and a damaged one spoils no other.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// Of all unfinished work. Raise it with any change that an older reader would misread, and keep
/// reading the older formats. Format 0 does not state its number.
pub const FORMAT: u32 = 1;

const FRAME: usize = 2 * size_of::<u64>();
/// The most work that a power cut can undo.
const FLUSH_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Serialize)]
struct Versioned<H> {
    format: u32,
    #[serde(flatten)]
    head: H,
}

/// `head` as a JSON object with the format among its keys.
pub fn versioned(head: impl Serialize) -> io::Result<Vec<u8>> {
    let format = FORMAT;
    Ok(serde_json::to_vec(&Versioned { format, head })?)
}

/// The format of such an object, if this program can read it.
pub fn format_of(head: &[u8]) -> io::Result<u32> {
    #[derive(Deserialize)]
    struct Stated {
        #[serde(default)]
        format: u32,
    }
    match serde_json::from_slice::<Stated>(head)?.format {
        format @ ..=FORMAT => Ok(format),
        format => Err(invalid(format!(
            "it has the format {format} of a later version of kantor"
        ))),
    }
}

pub fn invalid(reason: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, reason.into())
}

/// An entry as it stands in the file.
pub fn entry(head: impl Serialize, bytes: &[u8]) -> io::Result<Vec<u8>> {
    let mut entry = [&[0; FRAME][..], &versioned(head)?, b"\n", bytes].concat();
    let body = &entry[FRAME..];
    let frame = [body.len() as u64, crc32fast::hash(body).into()].map(u64::to_le_bytes);
    entry[..FRAME].copy_from_slice(frame.as_flattened());
    Ok(entry)
}

pub struct Log {
    file: File,
    length: u64,
    flushed: Instant,
    /// Whether entries were lost in another way than by a kill.
    pub is_damaged: bool,
}

impl Log {
    /// Opens or starts a log, and shows where each whole entry starts, with its line of JSON.
    pub fn open(
        path: &Path,
        mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<Self> {
        let mut options = File::options();
        let file = options.create(true).read(true).write(true).open(path)?;
        let mut cursor = Cursor::new(&file)?;
        let (mut start, mut length, mut is_damaged) = (0, 0, false);
        while start < cursor.end {
            let Some([head, _]) = cursor.find(start)? else {
                start += 1;
                continue;
            };
            format_of(head)?;
            visit(start, head)?;
            is_damaged |= start > length;
            (start, length) = (cursor.position, cursor.position);
        }
        if length < cursor.end {
            is_damaged |= !cursor.is_cut_short(length)?;
            if is_damaged && length == 0 {
                return Err(invalid("it is damaged"));
            }
            file.set_len(length)?;
        }
        Ok(Self {
            file,
            length,
            flushed: Instant::now(),
            is_damaged,
        })
    }

    /// Says where the entry starts.
    pub fn append(&mut self, entry: &[u8]) -> io::Result<u64> {
        let start = self.file.seek(SeekFrom::Start(self.length))?;
        if let Err(error) = self.file.write_all(entry) {
            // Another thread may yet find room, and its entry must not follow a torn one.
            self.file.set_len(start)?;
            return Err(error);
        }
        self.length += entry.len() as u64;
        if self.flushed.elapsed() > FLUSH_INTERVAL {
            self.file.sync_data()?;
            self.flushed = Instant::now();
        }
        Ok(start)
    }

    pub fn cursor(&mut self) -> io::Result<Cursor<'_>> {
        Cursor::new(&self.file)
    }
}

/// Reads entries, quickly if they are nearly in order.
pub struct Cursor<'a> {
    reader: BufReader<&'a File>,
    position: u64,
    end: u64,
    body: Vec<u8>,
}

impl<'a> Cursor<'a> {
    pub fn new(mut file: &'a File) -> io::Result<Self> {
        let end = file.seek(SeekFrom::End(0))?;
        Ok(Self {
            reader: BufReader::new(file),
            position: end,
            end,
            body: Vec::new(),
        })
    }

    /// The line of JSON and the bytes of the entry at `start`.
    pub fn read(&mut self, start: u64) -> io::Result<[&[u8]; 2]> {
        self.find(start)?.ok_or_else(|| invalid("it is damaged"))
    }

    /// The same, if a whole entry starts there.
    pub fn find(&mut self, start: u64) -> io::Result<Option<[&[u8]; 2]>> {
        let fits = |&(length, _): &(u64, u32), room: u64| length <= room - FRAME as u64;
        let frame = self.frame(start)?;
        let Some((length, checksum)) = frame.filter(|frame| fits(frame, self.end - start)) else {
            return Ok(None);
        };
        self.body.resize(length as usize, 0);
        self.body[0] = b'{';
        self.reader.read_exact(&mut self.body[1..])?;
        self.position += length - 1;
        let mut parts = self.body.splitn(2, |&byte| byte == b'\n');
        let parts = [(); 2].map(|()| parts.next().unwrap_or_default());
        Ok((crc32fast::hash(&self.body) == checksum).then_some(parts))
    }

    /// The length and the checksum of what looks like an entry. It reads the opening brace too.
    fn frame(&mut self, start: u64) -> io::Result<Option<(u64, u32)>> {
        if self.end - start <= FRAME as u64 {
            return Ok(None);
        }
        self.reader
            .seek_relative(start as i64 - self.position as i64)?;
        let mut bytes = [0; FRAME + 1];
        self.reader.read_exact(&mut bytes)?;
        self.position = start + bytes.len() as u64;
        let [length, checksum] = [0, 1].map(|k| u64::from_le_bytes(bytes.as_chunks().0[k]));
        let checksum = u32::try_from(checksum).ok();
        let checksum = checksum.filter(|_| length > 0 && bytes[FRAME] == b'{');
        Ok(checksum.map(|checksum| (length, checksum)))
    }

    /// Whether the file ends inside the entry at `start`.
    fn is_cut_short(&mut self, start: u64) -> io::Result<bool> {
        let room = (self.end - start).saturating_sub(FRAME as u64);
        Ok(room == 0 || self.frame(start)?.is_some_and(|(length, _)| length > room))
    }
}
