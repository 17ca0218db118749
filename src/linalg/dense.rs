//! Dense factorisations and eigenproblems. All calls into faer's solvers are here, on concrete types.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor as ldlt;
use faer::linalg::matmul::matmul;
use faer::linalg::solvers::{Lblt, PartialPivLu, Solve};
use faer::{Accum, MatMut, MatRef, Par, Side};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::matrix::largest;
use super::{Matrix, Scalar, rotations};

/// What the pivots of a factorisation tell: the inertia if they are real, else the determinant.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Tally {
    pub negatives: usize,
    #[serde(with = "super::stored::StoredComplex")]
    product: Complex64,
    log_scale: f64,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            negatives: 0,
            product: Complex64::ONE,
            log_scale: 0.0,
        }
    }
}

impl Tally {
    #[inline]
    pub fn record<T: Scalar>(&mut self, pivot: T) {
        if T::IS_COMPLEX {
            self.product *= Into::<Complex64>::into(pivot);
            let size = self.product.size();
            if !(1e-60..1e60).contains(&size) {
                self.product /= size;
                self.log_scale += size.ln();
            }
        } else {
            self.negatives += usize::from(pivot.real() < 0.0);
        }
    }

    pub fn merge(&mut self, other: Tally) {
        self.negatives += other.negatives;
        self.log_scale += other.log_scale;
        self.record(other.product);
    }

    /// The logarithm of a complex determinant, on the principal branch.
    pub fn log_determinant(&self) -> Complex64 {
        self.product.ln() + self.log_scale
    }
}

/// The operations whose implementation differs between real and complex matrices.
pub trait Kernels: Sized {
    type Factors: Send + Sync;

    fn multiply_add(sum: MatMut<Self>, factor: Self, left: MatRef<Self>, right: MatRef<Self>);

    fn factorise(matrix: MatRef<Self>) -> Self::Factors;

    fn solve(factors: &Self::Factors, rhs: MatMut<Self>);

    fn tally(factors: &Self::Factors, tally: &mut Tally);

    /// LDLᵀ without pivoting, in the lower triangle; `false` if there is no such kernel or a pivot is zero.
    fn factorise_in_order(matrix: MatMut<Self>) -> bool;

    fn solve_unit_triangle(lower: MatRef<Self>, transposed: bool, rhs: MatMut<Self>);

    /// For a matrix without symmetry.
    fn solve_once(matrix: MatRef<Self>, rhs: MatMut<Self>);
}

impl Kernels for f64 {
    type Factors = Lblt<f64>;

    #[inline(never)]
    fn multiply_add(sum: MatMut<f64>, factor: f64, left: MatRef<f64>, right: MatRef<f64>) {
        matmul(sum, Accum::Add, left, right, factor, Par::Seq);
    }

    #[inline(never)]
    fn factorise(matrix: MatRef<f64>) -> Lblt<f64> {
        matrix.lblt(Side::Lower)
    }

    #[inline(never)]
    fn solve(factors: &Lblt<f64>, rhs: MatMut<f64>) {
        factors.solve_in_place(rhs);
    }

    #[inline(never)]
    fn factorise_in_order(matrix: MatMut<f64>) -> bool {
        let scratch =
            ldlt::cholesky_in_place_scratch::<f64>(matrix.nrows(), Par::Seq, Default::default());
        let mut buffer = MemBuffer::new(scratch);
        let stack = MemStack::new(&mut buffer);
        ldlt::cholesky_in_place(
            matrix,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .is_ok()
    }

    #[inline(never)]
    fn solve_unit_triangle(lower: MatRef<f64>, transposed: bool, rhs: MatMut<f64>) {
        match transposed {
            false => lower.solve_unit_lower_triangular_in_place(rhs),
            true => lower.transpose().solve_unit_upper_triangular_in_place(rhs),
        }
    }

    #[inline(never)]
    fn solve_once(matrix: MatRef<f64>, rhs: MatMut<f64>) {
        matrix.partial_piv_lu().solve_in_place(rhs);
    }

    fn tally(factors: &Lblt<f64>, tally: &mut Tally) {
        let (diagonal, below) = (factors.B_diag(), factors.B_subdiag());
        let mut row = 0;
        while row < diagonal.dim() {
            let (a, b) = (diagonal[row], below[row]);
            if b == 0.0 {
                tally.record(a);
                row += 1;
            } else {
                let c = diagonal[row + 1];
                let (mean, radius) = (0.5 * (a + c), (0.5 * (a - c)).hypot(b));
                tally.record(mean - radius);
                tally.record(mean + radius);
                row += 2;
            }
        }
    }
}

/// faer's symmetric factorisations conjugate, so a complex symmetric matrix takes LU.
impl Kernels for Complex64 {
    type Factors = PartialPivLu<Complex64>;

    #[inline(never)]
    fn multiply_add(sum: MatMut<Self>, factor: Self, left: MatRef<Self>, right: MatRef<Self>) {
        matmul(sum, Accum::Add, left, right, factor, Par::Seq);
    }

    #[inline(never)]
    fn factorise(matrix: MatRef<Self>) -> Self::Factors {
        matrix.partial_piv_lu()
    }

    #[inline(never)]
    fn solve(factors: &Self::Factors, rhs: MatMut<Self>) {
        factors.solve_in_place(rhs);
    }

    fn solve_once(matrix: MatRef<Self>, rhs: MatMut<Self>) {
        Self::solve(&Self::factorise(matrix), rhs);
    }

    fn factorise_in_order(_: MatMut<Self>) -> bool {
        false
    }

    fn solve_unit_triangle(_: MatRef<Self>, _: bool, _: MatMut<Self>) {
        unreachable!("a complex matrix is never factorised in order")
    }

    fn tally(factors: &Self::Factors, tally: &mut Tally) {
        let mut order = factors.P().arrays().0.to_vec();
        for row in 0..order.len() {
            tally.record(factors.U()[(row, row)]);
            while order[row] != row {
                let target = order[row];
                order.swap(row, target);
                tally.record(-Complex64::ONE);
            }
        }
    }
}

/// A factorised square matrix: symmetric if real, of any kind if complex.
///
/// A singular matrix factorises too, and solves to infinities.
pub enum Factor<T: Scalar> {
    Empty,
    Reciprocal(T),
    Dense(Box<T::Factors>),
    /// L below the diagonal and D on it.
    InOrder(Box<Matrix<T>>),
}

impl<T: Scalar> Factor<T> {
    #[inline]
    pub fn new(matrix: &Matrix<T>) -> Self {
        match matrix.rows() {
            0 => Self::Empty,
            1 => Self::Reciprocal(matrix[(0, 0)].reciprocal()),
            _ => Self::Dense(Box::new(T::factorise(matrix.view()))),
        }
    }

    /// Tries first without pivoting, which is much faster, and sound if the matrix is definite or
    /// no multiplier exceeds `limit`. `build` gives the matrix, once or twice.
    pub fn quickly(build: impl Fn() -> Matrix<T>, limit: f64) -> Self {
        let mut matrix = build();
        if T::IS_COMPLEX || matrix.rows() < 2 {
            return Self::new(&matrix);
        }
        let sound = T::factorise_in_order(matrix.view_mut()) && {
            let mut columns = 0..matrix.cols();
            columns.clone().all(|k| matrix[(k, k)].real() > 0.0)
                || columns.all(|k| largest(&matrix.col(k)[k + 1..]) <= limit)
        };
        if sound {
            Self::InOrder(Box::new(matrix))
        } else {
            Self::new(&build())
        }
    }

    #[inline]
    pub fn solve_in_place(&self, mut rhs: MatMut<'_, T>) {
        match self {
            Self::Empty => {}
            Self::Reciprocal(factor) => (0..rhs.ncols()).for_each(|col| rhs[(0, col)] *= *factor),
            Self::Dense(factors) => T::solve(factors, rhs),
            Self::InOrder(factors) => {
                T::solve_unit_triangle(factors.view(), false, rhs.as_mut());
                let reciprocals: Vec<T> = (0..factors.rows())
                    .map(|k| factors[(k, k)].reciprocal())
                    .collect();
                scale_rows(rhs.as_mut(), &reciprocals);
                T::solve_unit_triangle(factors.view(), true, rhs);
            }
        }
    }

    #[inline]
    pub fn solve(&self, mut rhs: Matrix<T>) -> Matrix<T> {
        self.solve_in_place(rhs.view_mut());
        rhs
    }

    #[inline]
    pub fn tally(&self, tally: &mut Tally) {
        match self {
            Self::Empty => {}
            Self::Reciprocal(factor) if T::IS_COMPLEX => tally.record(factor.reciprocal()),
            Self::Reciprocal(factor) => tally.record(*factor),
            Self::Dense(factors) => T::tally(factors, tally),
            Self::InOrder(factors) => {
                (0..factors.rows()).for_each(|k| tally.record(factors[(k, k)]))
            }
        }
    }
}

#[inline]
pub(super) fn scale_rows<T: Scalar>(matrix: MatMut<'_, T>, factors: &[T]) {
    let mut matrix = matrix
        .try_as_col_major_mut()
        .expect("right-hand sides are columns");
    for col in 0..matrix.ncols() {
        let column = matrix.as_mut().col_mut(col).as_slice_mut();
        column
            .iter_mut()
            .zip(factors)
            .for_each(|(value, &factor)| *value *= factor);
    }
}

/// The matrix divided by its largest entry, and that entry; `None` unless all are finite.
fn normalised<T: Scalar>(matrix: &Matrix<T>) -> Option<(Matrix<T>, f64)> {
    let scale = matrix.largest().max(1e-300);
    scale
        .is_finite()
        .then(|| (matrix.map(|value| value * (1.0 / scale)), scale))
}

/// Ascending eigenvalues of a symmetric matrix.
pub fn symmetric_eigenvalues(matrix: &Matrix<f64>) -> Option<Vec<f64>> {
    let (unit, scale) = normalised(matrix)?;
    let values = unit.view().self_adjoint_eigenvalues(Side::Lower).ok()?;
    Some(values.into_iter().map(|value| value * scale).collect())
}

/// Ascending eigenvalues of a symmetric matrix given by its lower triangle, and orthonormal
/// eigenvectors as columns.
pub fn symmetric_eigen(matrix: &Matrix<f64>) -> Option<(Vec<f64>, Matrix<f64>)> {
    let (mut unit, scale) = normalised(matrix)?;
    if matrix.rows() <= 1 {
        return Some((matrix.entries().to_vec(), Matrix::identity(matrix.rows())));
    }
    if matrix.rows() <= rotations::MOST_ROWS {
        for col in 1..unit.cols() {
            (0..col).for_each(|row| unit[(row, col)] = unit[(col, row)]);
        }
        let (values, vectors) = rotations::diagonalise(&unit)?;
        return Some((values.iter().map(|value| value * scale).collect(), vectors));
    }
    let eigen = unit.view().self_adjoint_eigen(Side::Lower).ok()?;
    let values = eigen.S().column_vector().iter().map(|value| value * scale);
    Some((values.collect(), Matrix::from_view(eigen.U())))
}

/// Solves A x = λ M x with xᵀM x = 1; `None` unless M is positive definite.
pub fn symmetric_pencil_eigen(
    matrix: &Matrix<f64>,
    mass: &Matrix<f64>,
) -> Option<(Vec<f64>, Matrix<f64>)> {
    let cholesky = mass.view().llt(Side::Lower).ok()?;
    let lower = cholesky.L();
    let mut reduced = matrix.clone();
    lower.solve_lower_triangular_in_place(reduced.view_mut());
    let mut reduced = reduced.transposed();
    lower.solve_lower_triangular_in_place(reduced.view_mut());
    let (values, mut vectors) = symmetric_eigen(&reduced)?;
    (lower.transpose()).solve_upper_triangular_in_place(vectors.view_mut());
    Some((values, vectors))
}

/// Eigenvalues and right eigenvectors of any square matrix, in no particular order.
pub fn general_eigen(matrix: &Matrix<Complex64>) -> Option<(Vec<Complex64>, Matrix<Complex64>)> {
    let (unit, scale) = normalised(matrix)?;
    if matrix.rows() <= 1 {
        return Some((matrix.entries().to_vec(), Matrix::identity(matrix.rows())));
    }
    let eigen = unit.view().eigen().ok()?;
    let values = eigen.S().column_vector().iter().map(|value| value * scale);
    Some((values.collect(), Matrix::from_view(eigen.U())))
}
