//! The equation on some axes of a space, with the other variables held.

use std::sync::Arc;

use num_complex::Complex64;

use super::spatial::{
    Complex, Condition, Domain, Interval, MOST_VARIABLES, Medium, Metric, Points, SpatialMatrix,
    SpatialProblem,
};
use super::{
    Coordinate, End, Fault, Features, Multivariate, Region, Space, SpaceAxis, Values, Wall,
};
use crate::formula::Unresolved;

/// Which variables are free, and the values of the others.
struct Held {
    names: Vec<String>,
    axes: Vec<usize>,
    ranges: Vec<[f64; 2]>,
    point: Vec<f64>,
    /// 1 for real parts, and i for imaginary ones.
    unit: Complex64,
}

impl Held {
    fn sample(&self, function: &dyn Multivariate, points: &Points) -> Result<Vec<f64>, Fault> {
        let mut at: Vec<_> = self.point.iter().map(|&x| Coordinate::Fixed(x)).collect();
        (self.axes.iter().zip(points)).for_each(|(&axis, x)| at[axis] = Coordinate::Each(x));
        Ok(match function.sample(&at)? {
            Values::Real(values) => values,
            Values::Complex(values) => values.iter().map(|v| (v / self.unit).re).collect(),
        })
    }

    fn features(&self, function: &dyn Multivariate, variable: usize) -> Features {
        let others = self.point.iter().copied().enumerate();
        let fixed: Vec<_> = others.filter(|(k, _)| !self.axes.contains(k)).collect();
        function.features(self.axes[variable], self.ranges[variable], &fixed)
    }

    fn place(&self, points: &Points, index: usize) -> String {
        let named = self.axes.iter().zip(points);
        let parts = named.map(|(&axis, x)| format!("{} = {:.6e}", self.names[axis], x[index]));
        parts.collect::<Vec<_>>().join(", ")
    }
}

#[derive(Clone)]
struct Factor {
    function: Arc<dyn Multivariate>,
    /// The key that is to blame for a negative value, if it must not have one.
    positive: Option<String>,
}

impl Factor {
    fn new(function: &Arc<dyn Multivariate>, positive: Option<String>) -> Self {
        let function = function.clone();
        Self { function, positive }
    }
}

/// A sum of products, of which at most the last factor is a matrix.
#[derive(Clone)]
struct Polynomial {
    held: Arc<Held>,
    terms: Vec<(f64, Vec<Factor>)>,
    entries: usize,
}

impl Polynomial {
    fn product(held: &Arc<Held>, entries: usize, factors: Vec<Factor>) -> Result<Self, Fault> {
        let (mut number, mut varying) = (1.0, Vec::new());
        for factor in factors {
            let is_constant = (0..held.point.len()).all(|k| !factor.function.depends_on(k));
            match is_constant
                .then(|| factor.function.at(&held.point))
                .transpose()?
            {
                Some(values) if entries == 1 || factor.positive.is_some() => number *= values[0],
                _ => varying.push(factor),
            }
        }
        Ok(Self {
            held: held.clone(),
            terms: vec![(number, varying)],
            entries,
        })
    }

    fn negated(mut self) -> Self {
        self.terms.iter_mut().for_each(|term| term.0 = -term.0);
        self
    }

    fn rate(&self, variable: usize) -> Result<Self, Fault> {
        let mut terms = Vec::new();
        for (number, factors) in &self.terms {
            for k in (0..factors.len()).filter(|&k| factors[k].function.depends_on(variable)) {
                let mut factors = factors.clone();
                factors[k] = Factor::new(&factors[k].function.derivative(variable)?, None);
                terms.push((*number, factors));
            }
        }
        Ok(Self {
            terms,
            ..self.clone()
        })
    }
}

impl SpatialMatrix for Polynomial {
    fn sample(&self, points: &Points) -> Result<Vec<f64>, Fault> {
        let size = points[0].len() * self.entries;
        let mut sum: Option<Vec<f64>> = None;
        for (number, factors) in self.terms.iter().filter(|_| size > 0) {
            let mut product = vec![*number; size];
            for Factor { function, positive } in factors {
                let values = self.held.sample(&**function, points)?;
                if let Some(key) = positive
                    && let Some(k) = values.iter().position(|&value| value < 0.0)
                {
                    let (name, place) = (key.rsplit('.').next(), self.held.place(points, k));
                    return Err(Fault::bad_input(
                        key,
                        format!(
                            "`{}` must be positive, but it is {:e} at {place}",
                            name.unwrap_or(key),
                            values[k]
                        ),
                        "mend the formula, or end the domain where it reaches zero",
                    ));
                }
                match size / values.len() {
                    1 => product
                        .iter_mut()
                        .zip(values)
                        .for_each(|(p, value)| *p *= value),
                    run => (product.chunks_mut(run).zip(values))
                        .for_each(|(run, value)| run.iter_mut().for_each(|p| *p *= value)),
                }
            }
            (product.iter_mut().zip(sum.iter().flatten())).for_each(|(p, before)| *p += before);
            sum = Some(product);
        }
        Ok(sum.unwrap_or_else(|| vec![0.0; size]))
    }

    fn features(&self, variable: usize) -> Features {
        let mut all = Features::default();
        for factor in self.terms.iter().flat_map(|term| &term.1) {
            all.merge(&self.held.features(&*factor.function, variable));
        }
        all
    }

    fn unresolved(&self, cell: &[[f64; 2]]) -> Option<Unresolved> {
        let (axes, held) = (&self.held.axes, self.held.point.iter());
        let mut sides: Vec<[f64; 2]> = held.map(|&x| [x; 2]).collect();
        (axes.iter().zip(cell)).for_each(|(&axis, &side)| sides[axis] = side);
        let factors = self.terms.iter().flat_map(|term| &term.1);
        let found = (factors.filter(|factor| factor.positive.is_none()))
            .find_map(|factor| factor.function.unresolved(&sides))?;
        let variable = axes.iter().position(|&axis| axis == found.variable)?;
        Some(Unresolved { variable, ..found })
    }

    fn derivative(&self, variable: usize) -> Result<Arc<dyn SpatialMatrix>, Fault> {
        Ok(Arc::new(self.rate(variable)?))
    }
}

struct Coefficients {
    weight: Polynomial,
    entries: Vec<(usize, usize)>,
    metric: Vec<Polynomial>,
    potential: Polynomial,
    /// For each variable, the breaks that the deck names, and the places of δ terms.
    named: Vec<Features>,
    /// A derivative need not be positive.
    must_be_definite: bool,
}

impl Coefficients {
    /// Cholesky's pivots at each point. A diagonal entry may vanish with its whole row.
    fn check_definite(&self, points: &Points, values: &[Vec<f64>]) -> Result<(), Fault> {
        let d = points.len();
        let mut g = vec![0.0; d * d];
        for point in (0..points[0].len()).filter(|_| self.entries.len() > d) {
            g.fill(0.0);
            (self.entries.iter().zip(values)).for_each(|(&(i, j), all)| g[i * d + j] = all[point]);
            for k in 0..d {
                let (pivot, own) = (g[k * d + k], values[k][point]);
                if pivot <= 1e-15 * own && own > 0.0
                    || own == 0.0 && g[k * d..][..d].iter().any(|&v| v != 0.0)
                {
                    let place = self.weight.held.place(points, point);
                    return Err(Fault::bad_input(
                        "region.stiffness",
                        format!("`stiffness` is not positive definite at {place}"),
                        "all its eigenvalues must be positive: make the entries off the diagonal smaller",
                    ));
                }
                for (i, j) in (k + 1..d).flat_map(|i| (i..d).map(move |j| (i, j))) {
                    g[i * d + j] -= g[k * d + i] * (g[k * d + j] / pivot.max(f64::MIN_POSITIVE));
                }
            }
        }
        Ok(())
    }
}

impl Medium for Coefficients {
    fn entries(&self) -> &[(usize, usize)] {
        &self.entries
    }

    fn metric(&self, points: &Points) -> Result<Metric, Fault> {
        let entries = self.metric.iter().map(|entry| entry.sample(points));
        let entries = entries.collect::<Result<Vec<_>, _>>()?;
        if self.must_be_definite {
            self.check_definite(points, &entries)?;
        }
        let weight = self.weight.sample(points)?;
        Ok(Metric { weight, entries })
    }

    fn potential(&self) -> &dyn SpatialMatrix {
        &self.potential
    }

    fn features(&self, variable: usize) -> Features {
        let mut all = self.named[variable].clone();
        for part in self.metric.iter().chain([&self.weight, &self.potential]) {
            all.merge(&part.features(variable));
        }
        all
    }

    fn derivative(&self, variable: usize) -> Result<Arc<dyn Medium>, Fault> {
        let metric = self.metric.iter().map(|entry| entry.rate(variable));
        Ok(Arc::new(Self {
            weight: self.weight.rate(variable)?,
            entries: self.entries.clone(),
            metric: metric.collect::<Result<_, _>>()?,
            potential: self.potential.rate(variable)?,
            named: self.named.clone(),
            must_be_definite: false,
        }))
    }
}

/// Builds the parts of one slice.
struct Slicer<'a> {
    space: &'a Space,
    held: Arc<Held>,
}

impl Slicer<'_> {
    fn in_region(&self, axis: usize) -> bool {
        (self.space.region.as_ref()).is_some_and(|region| axis >= region.first)
    }

    /// The weights of all free variables, but for the one that `axis` belongs to.
    fn weights(&self, except: Option<usize>) -> Vec<Factor> {
        let axes = (self.held.axes.iter()).filter(|&&k| Some(k) != except && !self.in_region(k));
        let axes = axes.map(|&k| &self.space.axes[k]);
        let mut factors: Vec<_> = axes
            .map(|a| Factor::new(&a.weight, Some(a.key("weight"))))
            .collect();
        let counts = self.held.axes.iter().any(|&k| self.in_region(k))
            && !except.is_some_and(|axis| self.in_region(axis));
        let region = self.space.region.as_ref().filter(|_| counts);
        factors.extend(region.map(|r| Factor::new(&r.weight, Some("region.weight".into()))));
        factors
    }

    /// c·`own`·(the other weights), for the kinetic term of one axis or of the region.
    fn kinetic(&self, axis: usize, entries: usize, own: Vec<Factor>) -> Result<Polynomial, Fault> {
        let key = match self.in_region(axis) {
            true => "region.kinetic".to_owned(),
            false => self.space.axes[axis].key("kinetic"),
        };
        let kinetic = Factor::new(&self.space.axes[axis].kinetic, Some(key));
        let factors = [self.weights(Some(axis)), vec![kinetic], own].concat();
        Polynomial::product(&self.held, entries, factors)
    }

    fn stiffness(&self, axis: usize) -> Factor {
        let own = &self.space.axes[axis];
        Factor::new(&own.stiffness, Some(own.key("stiffness")))
    }

    fn matrix(
        &self,
        before: Vec<Factor>,
        matrix: &Arc<dyn Multivariate>,
    ) -> Result<Polynomial, Fault> {
        let factors = [before, vec![Factor::new(matrix, None)]].concat();
        Polynomial::product(&self.held, self.space.components.pow(2), factors)
    }

    fn condition(&self, axis: usize, side: usize, wall: &Wall) -> Result<Condition, Fault> {
        Ok(match wall {
            Wall::Plain(End::Dirichlet) => Condition::Dirichlet,
            Wall::Plain(End::Neumann) => Condition::Neumann,
            Wall::Plain(End::Periodic) => Condition::Periodic,
            Wall::Plain(_) => Condition::Unstated,
            Wall::Robin(matrix) => {
                // An axis states Φ′ = RΦ along its variable, and a region n·s∇Φ = RΦ.
                let own = vec![self.stiffness(axis), Factor::new(matrix, None)];
                let density = self.kinetic(axis, self.space.components.pow(2), own)?;
                let is_inward = side == 0 && !self.in_region(axis);
                Condition::Robin(Arc::new(if is_inward {
                    density.negated()
                } else {
                    density
                }))
            }
        })
    }

    fn interval(&self, variable: usize) -> Result<Interval, Fault> {
        let (axis, range) = (self.held.axes[variable], self.held.ranges[variable]);
        let (own, mut sheets) = (&self.space.axes[axis], Vec::new());
        for contact in self.space.contacts.iter().filter(|c| c.axis == axis) {
            let at = contact.at.at(&self.held.point)?[0];
            if (range[0]..=range[1]).contains(&at) {
                let density = self
                    .matrix(self.weights(None), &contact.strength)?
                    .negated();
                sheets.push((at, Arc::new(density) as _));
            }
        }
        let [left, right] = [0, 1].map(|side| self.condition(axis, side, &own.walls[side]));
        Ok(Interval {
            walls: [left?, right?],
            mesh: own.mesh.clone(),
            range,
            sheets,
        })
    }

    fn medium(&self, intervals: &[Interval]) -> Result<Coefficients, Fault> {
        let (space, axes) = (self.space, &self.held.axes);
        let (mut parts, mut named) = (Vec::new(), Vec::new());
        for (variable, &axis) in axes.iter().enumerate() {
            let region = space.region.as_ref().filter(|_| self.in_region(axis));
            let row = region.iter().flat_map(|region| {
                let row = region
                    .stiffness
                    .iter()
                    .filter(move |e| region.first + e.0[0] == axis);
                row.map(|([i, j], entry)| {
                    (
                        variable + j - i,
                        Factor::new(entry, (i == j).then(|| "region.stiffness".into())),
                    )
                })
            });
            for (col, own) in row.chain(region.is_none().then(|| (variable, self.stiffness(axis))))
            {
                parts.push(((variable, col), self.kinetic(axis, 1, vec![own])?));
            }
            let breaks = space.axes[axis]
                .breaks
                .as_ref()
                .map(|b| b.at(&self.held.point));
            let mut breaks = breaks.transpose()?.unwrap_or_default();
            breaks.extend(intervals[variable].sheets.iter().map(|sheet| sheet.0));
            let [low, high] = self.held.ranges[variable];
            breaks.retain(|&x| low < x && x < high);
            named.push(Features {
                breaks,
                ..Features::default()
            });
        }
        parts.sort_by_key(|((row, col), _)| row != col);
        let (entries, metric) = parts.into_iter().unzip();
        Ok(Coefficients {
            weight: Polynomial::product(&self.held, 1, self.weights(None))?,
            potential: self.matrix(Vec::new(), &space.potential)?,
            must_be_definite: true,
            entries,
            metric,
            named,
        })
    }

    /// The simplices of the region with their conditions, if it has any and is solved on.
    fn complex(&self) -> Result<Option<Arc<Complex>>, Fault> {
        let (axes, region) = (&self.held.axes, self.space.region.as_ref());
        let region = region.filter(|_| axes.iter().any(|&axis| self.in_region(axis)));
        let Some((region, complex)) = region.and_then(|r| Some((r, r.complex.as_ref()?))) else {
            return Ok(None);
        };
        if axes[0] != region.first {
            return Err(Fault::bad_input(
                "region",
                "a region of simplices and an axis cannot be solved on together",
                "add a [reduction] over the variables of the region",
            ));
        }
        if self.space.contacts.iter().any(|c| axes.contains(&c.axis)) {
            let help = "make the domain a box, or use a narrow peak in its place";
            return Err(Fault::bad_input(
                "equation.terms",
                "a δ term needs a box",
                help,
            ));
        }
        let walls = region
            .walls
            .iter()
            .map(|wall| self.condition(region.first, 0, wall));
        Ok(Some(Arc::new(Complex {
            walls: walls.collect::<Result<_, _>>()?,
            ..Complex::clone(complex)
        })))
    }
}

impl Space {
    /// The kinetic terms of some ascending axes plus the potential, through `point`.
    pub fn slice(&self, axes: &[usize], point: &[f64]) -> Result<SpatialProblem, Fault> {
        if axes.len() > MOST_VARIABLES {
            let message = format!("at most {MOST_VARIABLES} variables can be solved on at once");
            return Err(Fault::bad_input(
                "axis",
                message,
                "separate some of them off",
            ));
        }
        self.require_real(axes)?;
        let range = |&axis: &usize| match self.axes[axis].range_at(point)? {
            [low, high] if low < high => Ok([low, high]),
            _ => Err(Fault::bad_input(
                &self.axes[axis].key("range"),
                "the range is empty",
                "its lower end must stay below its upper end",
            )),
        };
        let held = Arc::new(Held {
            names: self.variables.clone(),
            axes: axes.to_vec(),
            ranges: axes.iter().map(range).collect::<Result<_, _>>()?,
            point: point.to_vec(),
            unit: Complex64::ONE,
        });
        let slicer = Slicer { space: self, held };
        let intervals = (0..axes.len()).map(|variable| slicer.interval(variable));
        let intervals = intervals.collect::<Result<Vec<_>, _>>()?;
        let medium = Arc::new(slicer.medium(&intervals)?);
        let is_box = self.region.as_ref().is_none_or(|region| region.is_box);
        let (domain, split) = match slicer.complex()? {
            Some(complex) if !is_box => (Domain::Simplices(complex), None),
            split => (Domain::Box(intervals), split),
        };
        let observable = |(name, matrix): &(String, _)| {
            Ok((
                name.clone(),
                Arc::new(slicer.matrix(Vec::new(), matrix)?) as _,
            ))
        };
        Ok(SpatialProblem {
            variables: axes.iter().map(|&k| self.variables[k].clone()).collect(),
            channels: self.components,
            observables: self
                .observables
                .iter()
                .map(observable)
                .collect::<Result<_, Fault>>()?,
            tolerance: self.tolerance,
            wavefunctions: self.wavefunctions,
            points: axes.iter().map(|&k| self.points[k].clone()).collect(),
            is_curvilinear: axes.iter().any(|&k| {
                let own = self
                    .region
                    .iter()
                    .flat_map(|r| r.stiffness.iter().map(|e| &e.1));
                own.chain([&self.axes[k].kinetic])
                    .any(|f| axes.iter().any(|&j| f.depends_on(j)))
            }),
            domain,
            split,
            medium,
        })
    }

    /// The real and any imaginary part of a matrix on a slice, each with its unit.
    pub fn parts(
        &self,
        function: &Arc<dyn Multivariate>,
        axes: &[usize],
        point: &[f64],
    ) -> Vec<(Complex64, Box<dyn SpatialMatrix>)> {
        let part = |unit: Complex64| {
            let held = Held {
                names: self.variables.clone(),
                axes: axes.to_vec(),
                ranges: vec![[0.0; 2]; axes.len()],
                point: point.to_vec(),
                unit,
            };
            let matrix = Polynomial {
                held: Arc::new(held),
                terms: vec![(1.0, vec![Factor::new(function, None)])],
                entries: self.components.pow(2),
            };
            (unit, Box::new(matrix) as _)
        };
        [Complex64::ONE, Complex64::I]
            .into_iter()
            .take(1 + usize::from(function.is_complex()))
            .map(part)
            .collect()
    }

    /// Whether the equation is the sum of its sections along the axes.
    pub fn is_separable(&self) -> bool {
        let is_own = |function: &Arc<dyn Multivariate>, own: usize| {
            (0..self.variables.len()).all(|k| k == own || !function.depends_on(k))
        };
        let is_plain = |(k, axis): (usize, &SpaceAxis)| {
            is_own(&axis.kinetic, k)
                && axis.walls.iter().all(|wall| match wall {
                    Wall::Robin(matrix) => is_own(matrix, k) && self.region.is_none(),
                    Wall::Plain(_) => true,
                })
        };
        let is_one = |function: &Arc<dyn Multivariate>| {
            is_own(function, usize::MAX)
                && function
                    .at(&vec![0.0; self.variables.len()])
                    .is_ok_and(|value| value == [1.0])
        };
        let is_flat = |region: &Region| {
            region.complex.is_none()
                && region.stiffness.iter().all(|e| e.0[0] == e.0[1])
                && region.functions().all(is_one)
        };
        self.components == 1
            && self.potential.is_separable()
            && self.contacts.iter().all(|c| is_own(&c.strength, c.axis))
            && self.axes.iter().enumerate().all(is_plain)
            && self.region.iter().all(is_flat)
    }

    /// The equation on all axes.
    pub fn whole(&self) -> Result<SpatialProblem, Fault> {
        let axes: Vec<usize> = (0..self.axes.len()).collect();
        self.slice(&axes, &vec![0.0; self.variables.len()])
    }

    fn require_real(&self, axes: &[usize]) -> Result<(), Fault> {
        let walls = axes.iter().flat_map(|&axis| &self.axes[axis].walls);
        let robins = (walls.chain(self.region.iter().flat_map(|region| &region.walls)))
            .any(|wall| matches!(wall, Wall::Robin(matrix) if matrix.is_complex()));
        let contacts = self.contacts.iter().any(|c| c.strength.is_complex());
        let observable = self.observables.iter().find(|o| o.1.is_complex());
        let key = match observable {
            _ if self.potential.is_complex() || contacts => "equation.potential".to_owned(),
            _ if robins => String::new(),
            Some((name, _)) => format!("observables.{name}"),
            None => return Ok(()),
        };
        Err(Fault::bad_input(
            &key,
            "an equation that is solved in several variables at once must be real",
            "use real formulas, or a Galerkin [reduction] to one axis",
        ))
    }
}
