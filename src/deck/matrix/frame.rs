//! What a matrix is a function of, and where.

use crate::deck::node::Node;
use crate::deck::reader::{Reader, agree};
use crate::formula::Program;
use crate::model::{Axis, Features};

#[derive(Clone)]
pub struct Frame {
    pub variable: String,
    pub channels: usize,
    pub range: [f64; 2],
    /// The range, cut short where a fixed mesh ends.
    pub extent: [f64; 2],
}

impl Frame {
    pub fn new(axis: &Axis, channels: usize) -> Self {
        let points = axis
            .mesh
            .fixed
            .as_ref()
            .map_or(&axis.range[..], |mesh| &mesh.points);
        Self {
            variable: axis.name.clone(),
            channels,
            range: axis.range,
            extent: [points[0], points[points.len() - 1]],
        }
    }

    /// Those of `points` that lie inside the range by more than rounding.
    pub fn inside(&self, points: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let [from, to] = self.range;
        let is_inside = |&x: &f64| from < x && x < to && !agree(x, from) && !agree(x, to);
        points.into_iter().filter(is_inside).collect()
    }

    /// The features of the formulas in `node`, where the interval `on` meets the range.
    pub fn features(
        &self,
        reader: &Reader,
        node: &Node,
        program: &Program,
        on: [f64; 2],
    ) -> Features {
        let found = program.features(0, [on[0].max(self.range[0]), on[1].min(self.range[1])], &[]);
        if found.truncated {
            reader.warn(format!(
                "`{}` jumps or bends at too many points to list; name those that matter in `breaks`",
                node.key
            ));
        }
        Features {
            breaks: self.inside(found.breaks),
            landmarks: found.landmarks,
            knots: found.knots,
        }
    }
}
