//! Vectors that the Lanczos iterations keep orthonormal in the mass norm.

use super::{Matrix, multiply_add};

/// M-orthonormal vectors, and M times them.
pub(super) struct Basis {
    pub vectors: Matrix<f64>,
    pub weighted: Matrix<f64>,
}

impl Basis {
    pub fn empty(rows: usize) -> Self {
        Self {
            vectors: Matrix::zeros(rows, 0),
            weighted: Matrix::zeros(rows, 0),
        }
    }

    /// Takes the basis out of `block` once, and returns its shares.
    pub fn remove_from(&self, block: &mut Matrix<f64>) -> Matrix<f64> {
        let shares = self.weighted.dot(block);
        multiply_add(block.view_mut(), -1.0, self.vectors.view(), shares.view());
        shares
    }

    pub fn append(&mut self, more: &Basis) {
        self.vectors.append_cols(&more.vectors);
        self.weighted.append_cols(&more.weighted);
    }
}
