//! Finished units of work, noted on disk so that a stopped run need not repeat them.
//!
//! A resumed run takes the same path as the first, and finds the result of a unit under the labels
//! that lead to it. So a unit must depend on nothing but the deck and its labels.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Digest, Fault};

/// A result of more bytes than this for each second that it took is cheaper to find again.
const BYTES_PER_SECOND: f64 = 16e6;
/// Inside a unit, a quicker one is not noted on its own.
const SHORTEST_PART: Duration = Duration::from_millis(50);

/// Where a journal is kept.
pub trait Store: Send + Sync {
    /// The last that an earlier run has put under this key.
    fn get(&self, key: u64) -> Option<Vec<u8>>;

    /// Whether the run has lasted long enough for its work to be worth keeping.
    fn is_open(&self) -> bool;

    fn put(&self, key: u64, bytes: &[u8]);

    /// What `get` gave could not be read, and is found again.
    fn reject(&self);

    /// The run cannot go on from what was kept. It ends with this fault even if a solver gets over it.
    fn refuse(&self, reason: &str) -> Fault;
}

/// A place in the journal. The default one keeps nothing.
#[derive(Clone, Default)]
pub struct Journal {
    store: Option<Arc<dyn Store>>,
    key: u64,
    shortest: Duration,
}

impl Journal {
    pub fn new(store: Arc<dyn Store>) -> Self {
        Self {
            store: Some(store),
            ..Self::default()
        }
    }

    /// The place of the work that `label` tells from all other work here.
    #[must_use]
    pub fn at(&self, label: &impl Serialize) -> Self {
        let mut digest = Digest::EMPTY.with(&self.key.to_le_bytes());
        if self.store.is_some() {
            rmp_serde::encode::write(&mut digest, label).expect("a digest takes any bytes");
        }
        Self {
            key: digest.0,
            ..self.clone()
        }
    }

    /// Does this unit of work, unless an earlier run has. `work` gets the journal for its parts.
    pub fn once<T: Serialize + DeserializeOwned, E>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, E>,
    ) -> Result<T, E> {
        if let Some(result) = self.recall() {
            return Ok(result);
        }
        let start = Instant::now();
        let result = work(&Self {
            shortest: SHORTEST_PART,
            ..self.clone()
        })?;
        self.note(&result, start.elapsed());
        Ok(result)
    }

    /// The last that an earlier run has noted here.
    pub fn recall<T: DeserializeOwned>(&self) -> Option<T> {
        let store = self.store.as_ref()?;
        let result = rmp_serde::from_slice(&store.get(self.key)?);
        result.inspect_err(|_| store.reject()).ok()
    }

    /// Notes a result that `took` so long, if that is worth it, and says whether it was.
    pub fn note(&self, result: &(impl Serialize + ?Sized), took: Duration) -> bool {
        let is_wanted = |store: &&Arc<dyn Store>| took >= self.shortest && store.is_open();
        let Some(store) = self.store.as_ref().filter(is_wanted) else {
            return false;
        };
        let mut bytes = Bounded(Vec::new(), (BYTES_PER_SECOND * took.as_secs_f64()) as usize);
        let fits = rmp_serde::encode::write_named(&mut bytes, result).is_ok();
        if fits {
            store.put(self.key, &bytes.0);
        }
        fits
    }

    /// As `Store::refuse`.
    pub fn refuse(&self, reason: &str) -> Fault {
        match &self.store {
            Some(store) => store.refuse(reason),
            None => Fault::failed(reason, "please report it"),
        }
    }
}

/// Bytes, and the most that there may be.
struct Bounded(Vec<u8>, usize);

impl Write for Bounded {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() > self.1 {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
