//! The analytic continuation of a formula in one real variable, off the real axis.

use num_complex::Complex64;

use super::builtins::Shape;
use super::graph::{Node, Op};
use super::wide::Wide;
use super::{Program, careful};

/// One node's value, with every switch as it stands where the nodes have the values `there`.
fn continued(node: &Node, own: Wide, values: &[Wide], there: &[Wide]) -> Wide {
    let operand = |place: usize| values[node.operands[place]];
    let before = |place: usize| there[node.operands[place]];
    match &node.op {
        _ if node.variables == 0 => own,
        Op::Compare(_) => own,
        Op::Select => operand(if before(0).is_zero() { 2 } else { 1 }),
        Op::Call(builtin) => match (builtin.name, builtin.shape) {
            ("sign", _) | (_, Shape::Steps(_)) => own,
            (_, Shape::BreakWhereEqual) => operand(usize::from(own != before(0))),
            ("abs", _) if before(0).is_real() => operand(0) * own / before(0),
            ("expm1", _) => operand(0).exp() - Wide::ONE,
            (name, _) if builtin.complex.is_none() || builtin.always_real || name == "conj" => {
                Wide::NAN
            }
            _ => builtin.of_wide(&[operand(0)]),
        },
        Op::Table(_) | Op::RequireReal => Wide::NAN,
        op => op.apply(
            &node
                .operands
                .iter()
                .map(|&id| values[id])
                .collect::<Vec<_>>(),
            true,
        ),
    }
}

impl Program {
    /// The outputs at complex points, continued from the piece that holds the real point `from`.
    /// `None` if that piece is not analytic, as a table is not.
    pub fn continued(&self, from: f64, points: &[Complex64]) -> Option<Vec<Complex64>> {
        let (mut there, mut values) = (Vec::new(), Vec::new());
        careful::evaluate(&self.nodes, |_| from.into(), &mut there);
        let mut outputs = Vec::with_capacity(points.len() * self.roots.len());
        for &point in points {
            values.clear();
            for (node, &own) in self.nodes.iter().zip(&there) {
                values.push(match node.op {
                    Op::Variable(_) => point.into(),
                    _ => continued(node, own, &values, &there),
                });
            }
            outputs.extend(self.roots.iter().map(|&id| values[id].value()));
        }
        outputs
            .iter()
            .all(|value| value.is_finite())
            .then_some(outputs)
    }
}
