//! The lowest eigenpairs of a pencil that is too large to factorise: Knyazev's locally optimal
//! block preconditioned conjugate gradients, with a diagonal preconditioner.

use super::{Eigenpairs, Matrix, multiply_add, symmetric_eigen};

/// A real symmetric pencil in a basis where M is near 1 and A near a diagonal matrix.
pub trait NearlyDiagonal {
    fn diagonal(&self) -> &[f64];

    fn times(&self, vectors: &Matrix<f64>) -> Matrix<f64>;

    /// `None` if M is 1.
    fn mass_times(&self, vectors: &Matrix<f64>) -> Option<Matrix<f64>>;
}

/// Vectors with their images under A and, unless it is 1, under M.
struct Block(Vec<Matrix<f64>>);

impl Block {
    fn new(pencil: &dyn NearlyDiagonal, vectors: Matrix<f64>) -> Self {
        let (applied, weighted) = (pencil.times(&vectors), pencil.mass_times(&vectors));
        Self([vectors, applied].into_iter().chain(weighted).collect())
    }

    fn weighted(&self) -> &Matrix<f64> {
        self.0.get(2).unwrap_or(&self.0[0])
    }

    /// The columns of several blocks side by side, times `mixing`.
    fn combine(blocks: &[&Block], mixing: &Matrix<f64>) -> Self {
        let part = |index: usize| {
            let mut sum = Matrix::zeros(blocks[0].0[0].rows(), mixing.cols());
            let mut first = 0;
            for block in blocks.iter().map(|block| &block.0[index]) {
                let rows = mixing.view().subrows(first, block.cols());
                multiply_add(sum.view_mut(), 1.0, block.view(), rows);
                first += block.cols();
            }
            sum
        };
        Self((0..blocks[0].0.len()).map(part).collect())
    }
}

/// The Ritz values of the blocks together, and their coefficients. Dependent directions drop out.
fn rayleigh_ritz(blocks: &[&Block]) -> Option<(Vec<f64>, Matrix<f64>)> {
    let size = blocks.iter().map(|block| block.0[0].cols()).sum();
    let gram = |image: fn(&Block) -> &Matrix<f64>| {
        let (mut matrix, mut col) = (Matrix::zeros(size, size), 0);
        for (index, right) in blocks.iter().enumerate() {
            let mut row = 0;
            for left in &blocks[..=index] {
                matrix.add_block(row, col, 1.0, &left.0[0].dot(image(right)));
                row += left.0[0].cols();
            }
            col = row;
        }
        Matrix::from_fn(size, size, |i, j| matrix[(i.min(j), i.max(j))])
    };
    let (matrix, mass) = (gram(|block| &block.0[1]), gram(Block::weighted));
    let scales: Vec<f64> = (0..size)
        .map(|k| mass[(k, k)].max(1e-280).sqrt().recip())
        .collect();
    let unit = Matrix::from_fn(size, size, |i, j| mass[(i, j)] * scales[i] * scales[j]);
    let (sizes, axes) = symmetric_eigen(&unit)?;
    let first = sizes.partition_point(|&size| size < 1e-10);
    let basis = Matrix::from_fn(size, size - first, |i, j| {
        scales[i] * axes[(i, first + j)] / sizes[first + j].sqrt()
    });
    let (values, rotation) = symmetric_eigen(&basis.dot(&matrix.times(&basis)))?;
    Some((values, basis.times(&rotation)))
}

/// Improves `start` until the first values err by no more than `allowed`, or progress ends. The
/// other columns only speed that up. Also returns an estimate of each value's error.
pub fn iterate_lowest(
    pencil: &dyn NearlyDiagonal,
    start: Matrix<f64>,
    allowed: &dyn Fn(&[f64]) -> Vec<f64>,
) -> Option<(Eigenpairs, Vec<f64>)> {
    const MOST_STEPS: usize = 300;
    let (diagonal, rows) = (pencil.diagonal(), start.rows());
    let floor = diagonal.iter().copied().fold(f64::INFINITY, f64::min);
    let mut current = Block::new(pencil, start);
    let (mut values, mixing) = rayleigh_ritz(&[&current])?;
    current = Block::combine(&[&current], &mixing);
    let (count, mut previous) = (values.len(), None);
    let mut drops = vec![0.0; count];
    for step in 0.. {
        let limits = allowed(&values);
        let spread = (values[count - 1] - values[0]).max(1e-300);
        let (mut search, mut errors) = (Matrix::zeros(rows, 0), Vec::new());
        let mut active = Vec::new();
        for (col, value) in values.iter().enumerate() {
            let offset = (0.5 * (value - values[0])).max(0.25 * spread) - floor;
            let pairs = current.0[1]
                .col(col)
                .iter()
                .zip(current.weighted().col(col));
            let mut square = 0.0;
            let precondition = |((applied, weighted), entry): ((&f64, &f64), &f64)| {
                let residual = applied - value * weighted;
                let direction = residual / (entry + offset);
                square += residual * direction;
                direction
            };
            let direction = pairs.zip(diagonal).map(precondition).collect();
            errors.push(10.0 * square + drops[col]);
            let limit = limits.get(col).copied().unwrap_or(1e-3 * spread);
            if errors[col] > limit {
                search.append_cols(&Matrix::from_columns(rows, 1, direction));
                active.push(col);
            }
        }
        if active.first().is_none_or(|&col| col >= limits.len()) || step == MOST_STEPS {
            let vectors = current.0.swap_remove(0);
            return Some((Eigenpairs { values, vectors }, errors));
        }
        let shares = current.weighted().dot(&search);
        multiply_add(search.view_mut(), -1.0, current.0[0].view(), shares.view());
        let search = Block::new(pencil, search);
        let blocks: Vec<&Block> = [&current, &search].into_iter().chain(&previous).collect();
        let (lower, mixing) = rayleigh_ritz(&blocks)?;
        if lower.len() < count {
            return None;
        }
        let change = Block::combine(&blocks[1..], &mixing.block(count..mixing.rows(), 0..count));
        current = Block::combine(&[&current], &mixing.block(0..count, 0..count));
        for (sum, term) in current.0.iter_mut().zip(&change.0) {
            sum.add_block(0, 0, 1.0, term);
        }
        let moving = |all: &Matrix<f64>| all.select_cols(active.iter().copied());
        previous = Some(Block(change.0.iter().map(moving).collect()));
        for col in 0..count {
            drops[col] = (values[col] - lower[col] - 1e-13 * (spread + lower[col].abs())).max(0.0);
            values[col] = lower[col];
        }
    }
    None
}
