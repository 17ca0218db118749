//! How many digits a formula loses, found by evaluating it again with larger rounding errors.

use super::graph::Op;
use super::wide::Wide;
use super::{Program, careful};

/// The rounding of every operation is made this many times larger.
const GAIN: f64 = 64.0;
/// An error of so many units in the last place is no loss.
const ORDINARY: f64 = 16.0;
/// Past so many operations, the test would cost more than the use of the formula.
const MOST_OPERATIONS: usize = 200_000;

impl Program {
    /// A draw of the rounding error in the real part of each output of a formula in one variable,
    /// laid out as by `eval_real`. It is 0 where no digits are lost, or none can be told to be.
    pub fn noise(&self, points: &[f64]) -> Vec<f64> {
        if self.nodes.len() * points.len() > MOST_OPERATIONS {
            return vec![0.0; self.outputs() * points.len()];
        }
        let (mut exact, mut shaken, mut operands) = (Vec::new(), Vec::<Wide>::new(), Vec::new());
        let (mut errors, mut state) = (Vec::new(), 1_u64);
        for &point in points {
            careful::evaluate(&self.nodes, |_| point.into(), &mut exact);
            shaken.clear();
            for (node, &own) in self.nodes.iter().zip(&exact) {
                operands.clear();
                operands.extend(node.operands.iter().map(|&id| shaken[id]));
                state = state
                    .wrapping_mul(6_364_136_223_846_793_005)
                    .wrapping_add(1);
                let factor = 1.0 + GAIN * f64::EPSILON * state as i64 as f64 / u64::MAX as f64;
                shaken.push(match &node.op {
                    _ if node.variables == 0 => own,
                    Op::Compare(_) => own,
                    Op::Variable(_) => own * factor.into(),
                    op => op.apply(&operands, node.complex_arithmetic) * factor.into(),
                });
            }
            errors.extend(self.roots.iter().map(|&id| {
                let error = (shaken[id] - exact[id]).value().re / GAIN;
                let is_loss = error.abs() > ORDINARY * f64::EPSILON * exact[id].value().norm();
                if is_loss { error } else { 0.0 }
            }));
        }
        errors
    }
}
