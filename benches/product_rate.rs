//! Prints the best rate of faer's matrix product on one core, in operations a second.

use std::hint::black_box;
use std::time::Instant;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

fn main() {
    const SIZE: usize = 512;
    let factor = Mat::from_fn(SIZE, SIZE, |row, col| ((row * col) as f64).cos());
    let mut product = Mat::<f64>::zeros(SIZE, SIZE);
    let seconds = (0..30).map(|_| {
        let start = Instant::now();
        matmul(
            black_box(&mut product),
            Accum::Replace,
            &factor,
            &factor,
            1.0,
            Par::Seq,
        );
        start.elapsed().as_secs_f64()
    });
    println!(
        "{}",
        2.0 * SIZE.pow(3) as f64 / seconds.fold(f64::INFINITY, f64::min)
    );
}
