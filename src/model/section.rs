//! The equation along one axis of a space, with the other variables held.

use std::sync::Arc;

use num_complex::Complex64;

use super::{
    Axis, Coefficients, Delta, End, EnergyMatrix, Fault, Features, MatrixFunction, Multivariate,
    Observable, Output, Problem, Space, Values, Wall, Weights,
};

/// A function of a space along one line.
struct Line {
    function: Arc<dyn Multivariate>,
    axis: usize,
    point: Vec<f64>,
    deltas: Vec<Delta>,
}

impl MatrixFunction for Line {
    fn is_complex(&self) -> bool {
        let is_complex = |delta: &Delta| matches!(delta.matrix, Values::Complex(_));
        self.function.is_complex() || self.deltas.iter().any(is_complex)
    }

    fn sample(&self, points: &[f64]) -> Result<Values, Fault> {
        self.function.along(self.axis, points, &self.point)
    }

    fn deltas(&self) -> &[Delta] {
        &self.deltas
    }
}

struct Section {
    components: usize,
    kinetic: f64,
    /// w, then s.
    weights: [Line; 2],
    potential: Line,
    coupling: Option<Line>,
    features: Features,
    name: String,
}

impl Coefficients for Section {
    fn channels(&self) -> usize {
        self.components
    }

    fn weights(&self, points: &[f64]) -> Result<Weights, Fault> {
        let sample = |line: &Line, key: &str, factor: f64| {
            let values = line.sample(points)?.real_parts();
            match values.iter().position(|&value| value < 0.0) {
                None => Ok(values.into_iter().map(|value| factor * value).collect()),
                Some(k) => Err(Fault::bad_input(
                    &format!("axis.{}.{key}", self.name),
                    format!(
                        "`{key}` must be positive, but it is {} at {} = {}",
                        values[k], self.name, points[k]
                    ),
                    "mend the formula, or end the range where it reaches zero",
                )),
            }
        };
        Ok(Weights {
            weight: sample(&self.weights[0], "weight", 1.0)?,
            stiffness: sample(&self.weights[1], "stiffness", self.kinetic)?,
        })
    }

    fn has_constant_weights(&self) -> bool {
        (self.weights.iter()).all(|line| !line.function.depends_on(line.axis))
    }

    fn potential(&self) -> &dyn MatrixFunction {
        &self.potential
    }

    fn coupling(&self) -> Option<&dyn MatrixFunction> {
        self.coupling.as_ref().map(|q| q as &dyn MatrixFunction)
    }

    fn features(&self) -> &Features {
        &self.features
    }
}

/// A Robin matrix that does not depend on the energy.
struct ConstantMatrix(Vec<Complex64>);

impl EnergyMatrix for ConstantMatrix {
    fn is_complex(&self) -> bool {
        self.0.iter().any(|entry| entry.im != 0.0)
    }

    fn depends_on_energy(&self) -> bool {
        false
    }

    fn at(&self, _: f64) -> Result<Vec<Complex64>, Fault> {
        Ok(self.0.clone())
    }

    fn at_complex(&self, _: Complex64) -> Result<Vec<Complex64>, Fault> {
        Ok(self.0.clone())
    }
}

impl Observable {
    /// A function on the line through `point` along one axis, which has this range.
    pub fn along(
        function: &Arc<dyn Multivariate>,
        axis: usize,
        range: [f64; 2],
        point: &[f64],
    ) -> Self {
        Self {
            name: String::new(),
            features: function.features(axis, range, &others(point, axis)),
            matrix: Arc::new(Line {
                function: function.clone(),
                axis,
                point: point.to_vec(),
                deltas: Vec::new(),
            }),
        }
    }
}

/// The variables but one, with their values.
fn others(point: &[f64], axis: usize) -> Vec<(usize, f64)> {
    let all = point.iter().copied().enumerate();
    all.filter(|other| other.0 != axis).collect()
}

impl Space {
    /// The kinetic term of one axis plus the potential, on the line through `point`.
    pub fn section(&self, axis: usize, point: &[f64]) -> Result<Problem, Fault> {
        let own = &self.axes[axis];
        let (range, kinetic) = (own.range_at(point)?, own.kinetic.at(point)?[0]);
        if range[0] >= range[1] {
            return Err(Fault::bad_input(
                &own.key("range"),
                format!("the range is empty{}", self.place(&*own.range, point)),
                "its lower end must stay below its upper end",
            ));
        }
        if !(kinetic > 0.0 && kinetic.is_finite()) {
            let place = self.place(&*own.kinetic, point);
            return Err(Fault::bad_input(
                &own.key("kinetic"),
                format!("`kinetic` must be positive and finite, but it is {kinetic}{place}"),
                "the kinetic term −(kinetic/weight)(stiffness Φ′)′ has its minus sign already",
            ));
        }
        let line = |function: &Arc<dyn Multivariate>| Line {
            function: function.clone(),
            axis,
            point: point.to_vec(),
            deltas: Vec::new(),
        };
        let end = |side: usize| match &own.walls[side] {
            Wall::Plain(end) => Ok(end.clone()),
            Wall::Robin(matrix) => match matrix.along(axis, &[range[side]], point)?.complex() {
                entries if entries.iter().all(|entry| entry.is_finite()) => {
                    Ok(End::Robin(Arc::new(ConstantMatrix(entries))))
                }
                _ => Err(Fault::bad_input(
                    &own.key(["left", "right"][side]),
                    format!("`robin` is infinite{}", self.place(&**matrix, point)),
                    "for a solution that vanishes there, write \"dirichlet\"",
                )),
            },
        };
        let section = Section {
            components: self.components,
            kinetic,
            weights: [line(&own.weight), line(&own.stiffness)],
            potential: Line {
                deltas: self.deltas(axis, range, point)?,
                ..line(&self.potential)
            },
            coupling: self.coupling.as_ref().map(line),
            features: self.features(axis, range, point)?,
            name: own.name.clone(),
        };
        Ok(Problem {
            axis: Axis {
                name: own.name.clone(),
                range,
                ends: [end(0)?, end(1)?],
                mesh: own.mesh.clone(),
            },
            coefficients: Arc::new(section),
            observables: Vec::new(),
            tolerance: self.tolerance,
            output: Output {
                wavefunctions: self.wavefunctions,
                points: self.points[axis].clone(),
            },
        })
    }

    /// The coefficients whose breaks the mesh of an axis must follow.
    pub fn coefficients(&self, axis: usize) -> impl Iterator<Item = &Arc<dyn Multivariate>> {
        let own = &self.axes[axis];
        [&self.potential, &own.weight, &own.stiffness]
            .into_iter()
            .chain(&self.coupling)
    }

    fn features(&self, axis: usize, range: [f64; 2], point: &[f64]) -> Result<Features, Fault> {
        let fixed = others(point, axis);
        let mut features = Features::default();
        for function in self.coefficients(axis) {
            features.merge(&function.features(axis, range, &fixed));
        }
        if let Some(named) = &self.axes[axis].breaks {
            let mut breaks = named.at(point)?;
            breaks.retain(|&x| range[0] < x && x < range[1]);
            features.merge(&Features {
                breaks,
                ..Features::default()
            });
        }
        (features.breaks).dedup_by(|a, b| (*a - *b).abs() <= 8.0 * f64::EPSILON * a.abs());
        Ok(features)
    }

    /// The δ terms of an axis that lie within its range, ascending.
    fn deltas(&self, axis: usize, range: [f64; 2], point: &[f64]) -> Result<Vec<Delta>, Fault> {
        let mut deltas = Vec::new();
        for contact in self.contacts.iter().filter(|contact| contact.axis == axis) {
            let at = contact.at.at(point)?[0];
            if (range[0]..=range[1]).contains(&at) {
                let matrix = contact.strength.along(axis, &[at], point)?;
                deltas.push(Delta { at, matrix });
            }
        }
        deltas.sort_by(|a, b| a.at.total_cmp(&b.at));
        Ok(deltas)
    }

    /// " at x = 1", naming the variables that a function depends on.
    fn place(&self, function: &dyn Multivariate, point: &[f64]) -> String {
        let used = (0..point.len()).filter(|&index| function.depends_on(index));
        let values = used.map(|index| format!(" at {} = {}", self.variables[index], point[index]));
        values.collect::<Vec<_>>().join(",")
    }
}
