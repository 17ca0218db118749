//! How complex numbers and matrices are stored in a journal.

use num_complex::Complex64;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_bytes::ByteBuf;

use super::{Matrix, Scalar};

/// For `#[serde(with = "StoredComplex")]`.
pub struct StoredComplex;

impl StoredComplex {
    pub fn serialize<S: Serializer>(value: &Complex64, to: S) -> Result<S::Ok, S::Error> {
        (value.re, value.im).serialize(to)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Complex64, D::Error> {
        Deserialize::deserialize(from).map(|(re, im)| Complex64::new(re, im))
    }
}

fn bytes_per_entry<T: Scalar>() -> usize {
    size_of::<f64>() * (1 + usize::from(T::IS_COMPLEX))
}

/// Its shape, and the parts of its entries by columns.
impl<T: Scalar> Serialize for Matrix<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut bytes = Vec::with_capacity(self.entries().len() * bytes_per_entry::<T>());
        for &entry in self.entries() {
            let Complex64 { re, im } = entry.into();
            let parts = [re, im].map(f64::to_le_bytes);
            bytes.extend_from_slice(&parts.as_flattened()[..bytes_per_entry::<T>()]);
        }
        (self.rows(), self.cols(), ByteBuf::from(bytes)).serialize(to)
    }
}

impl<'a, T: Scalar> Deserialize<'a> for Matrix<T> {
    fn deserialize<D: Deserializer<'a>>(from: D) -> Result<Self, D::Error> {
        let (rows, cols, bytes) = <(usize, usize, ByteBuf)>::deserialize(from)?;
        if bytes.len() != rows * cols * bytes_per_entry::<T>() {
            return Err(Error::custom("a matrix has the wrong number of entries"));
        }
        let entry = |bytes: &[u8]| {
            let mut parts = bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes);
            let [re, im] = [(); 2].map(|()| parts.next().unwrap_or(0.0));
            T::from_complex(Complex64::new(re, im))
        };
        let entries = bytes.chunks(bytes_per_entry::<T>()).map(entry);
        Ok(Self::from_columns(rows, cols, entries.collect()))
    }
}
