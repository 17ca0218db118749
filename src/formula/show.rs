//! Numbers as messages give them.

use num_complex::Complex64;

/// A number for a message: exact, and short at any size.
pub fn show(number: f64) -> String {
    if number == 0.0 || (1e-4..1e7).contains(&number.abs()) {
        number.to_string()
    } else {
        format!("{number:e}")
    }
}

pub fn show_complex(number: Complex64) -> String {
    if number.im == 0.0 {
        return show(number.re);
    }
    let sign = if number.im < 0.0 { '-' } else { '+' };
    format!("{} {sign} {}i", show(number.re), show(number.im.abs()))
}
