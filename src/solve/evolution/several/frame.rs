//! The propagator that all methods on several axes share: twins on grids that grow as needed.

use std::cell::Cell;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::grid::Lattice;
use super::{Edge, Field, Grid, Method, Plan, Scheme, Setup, ground, measure, snapshots, survey};
use crate::fem::spatial::require_memory;
use crate::model::{
    Fault, Features, Impulse, MeshRecord, Outcome, Picture, Spatial, State, Table, Waveform,
};
use crate::solve::evolution::propagator::{
    Attempt, Demand, Extras, Gauge, Observation, Propagator, Step,
};

/// The share of the tolerance that may lie at the rim of a box, or be barely resolved.
const SHARE: f64 = 0.1;
/// The rim is this part of the span.
const RIM: f64 = 0.03;
/// Rounding leaves so much of ‖Ψ‖ everywhere.
const NOISE: f64 = 2e-14;
const GROWTH: f64 = 1.2;
/// An automatic grid stops growing at so many nodes, times `effort`.
const MOST_NODES: f64 = 6e6;
/// The fields of a twin that are held at once.
const COPIES: f64 = 4.0;

/// What a grid lacks along one axis: room at the left, room at the right, and resolution.
type Wants = [bool; 3];

#[derive(Clone, Serialize, Deserialize)]
pub struct Twins {
    plan: Plan,
    /// The poorer and the richer.
    fields: [Field; 2],
    time: f64,
    /// What `normalize` has multiplied the initial state by.
    scale: f64,
    size: f64,
    /// The distance of the twins when it was last taken, and whether that was now.
    error: Cell<(f64, bool)>,
    /// For each axis, when each of its wants was first left unmet.
    unmet: Vec<[Option<f64>; 3]>,
}

/// The eigenstates of H at one time on a grid, from the lowest up.
struct Levels {
    time: f64,
    grid: Grid,
    states: Vec<Vec<Complex64>>,
}

pub struct Frame<'a> {
    setup: &'a Setup<'a>,
    method: &'static dyn Method,
    orders: [usize; 2],
    /// Which twin is reported.
    shown: usize,
    /// What the schemes were built for.
    plan: Plan,
    schemes: Vec<Box<dyn Scheme + 'a>>,
    /// The largest plan that has been called for, from which the next pass starts.
    wanted: Option<Plan>,
    /// Of each twin at the start, and of the reported one later.
    levels: [Option<Levels>; 3],
    pictures: Vec<Picture>,
    /// Points where Ψ is large at the start, with all the coordinates of each in turn.
    samples: Vec<f64>,
}

impl<'a> Frame<'a> {
    pub fn new(setup: &'a Setup<'a>, method: &'static dyn Method) -> Result<Self, Fault> {
        let (request, aim) = (setup.request, setup.space.tolerance.max(NOISE));
        let is_asked = request.step.is_some()
            || request.order.is_some()
            || (0..setup.dimension()).any(|axis| setup.is_fixed(axis));
        Ok(Self {
            setup,
            method,
            orders: method.orders(setup),
            shown: usize::from(!is_asked),
            plan: Plan {
                extents: survey::extents(setup, aim)?,
                aim,
                is_rich: false,
            },
            schemes: Vec::new(),
            wanted: None,
            levels: [None, None, None],
            pictures: Vec::new(),
            samples: Vec::new(),
        })
    }

    pub fn describe(&self) -> String {
        let scheme = &self.schemes[self.shown];
        let counts: Vec<_> = scheme.grid().shape().iter().map(usize::to_string).collect();
        let (name, words) = (self.method.name(), scheme.describe());
        let time = match scheme.is_exact() {
            true => "with no error in time".to_owned(),
            false => format!("at order {} in time", self.orders[self.shown]),
        };
        format!(
            "method \"{name}\": {words}, on {} points, {time}",
            counts.join(" × ")
        )
    }

    fn grid(&self, twin: usize) -> &Grid {
        self.schemes[twin].grid()
    }

    /// The nodes of the poorer twin, if both fit in memory.
    fn afford(&self, plan: &Plan) -> Result<f64, Fault> {
        let sizes = [plan, &plan.richer(self.setup)].map(|p| self.method.size(self.setup, p));
        let field = (size_of::<Complex64>() * self.setup.space.components) as f64;
        let bytes = sizes
            .iter()
            .map(|[nodes, own]| COPIES * field * nodes + own);
        require_memory(sizes[0][0], bytes.sum()).map_err(|fault| Fault {
            help: "take fewer points or a smaller range, or loosen `tolerance`".to_owned(),
            ..fault
        })?;
        Ok(sizes[0][0])
    }

    fn build(&mut self, plan: &Plan) -> Result<(), Fault> {
        if self.plan != *plan || self.schemes.is_empty() {
            self.afford(plan)?;
            self.schemes.clear();
            for plan in [plan, &plan.richer(self.setup)] {
                self.schemes.push(self.method.build(self.setup, plan)?);
            }
            self.plan = plan.clone();
        }
        Ok(())
    }

    /// What the poorer grid lacks for holding `values` within `bound`.
    fn wants(&self, values: &[Complex64], bound: f64) -> Vec<Wants> {
        let grid = self.grid(0);
        let wants = |(axis, marginal): (usize, Vec<f64>)| {
            let ([from, to], nodes) = (self.plan.extents[axis].span, grid.rulers[axis].nodes());
            let inner = [
                nodes[1.min(nodes.len() - 1)],
                nodes[nodes.len().saturating_sub(2)],
            ];
            let rim = |side: usize| {
                let is_near = |x: f64| match side {
                    0 => x <= inner[0].max(from + RIM * (to - from)),
                    _ => x >= inner[1].min(to - RIM * (to - from)),
                };
                let shares = nodes.iter().zip(&marginal).filter(|(x, _)| is_near(**x));
                self.setup.edges[axis][side] == Edge::Infinite
                    && shares.map(|(_, share)| share).sum::<f64>().sqrt() > bound
            };
            [rim(0), rim(1), grid.roughness(values, axis) > bound]
        };
        grid.marginals(values)
            .into_iter()
            .enumerate()
            .map(wants)
            .collect()
    }

    /// A plan that meets the wants of the automatic axes, if there are any and it can be afforded.
    fn grown(&self, wants: &[Wants]) -> Option<Plan> {
        let mut plan = self.plan.clone();
        for (axis, (extent, wants)) in plan.extents.iter_mut().zip(wants).enumerate() {
            let more = wants.map(|w| f64::from(w && !self.setup.is_fixed(axis)) * (GROWTH - 1.0));
            let width = 0.7 * (extent.span[1] - extent.span[0]);
            extent.span = [
                extent.span[0] - more[0] * width,
                extent.span[1] + more[1] * width,
            ];
            extent.wavenumber *= 1.0 + more[2];
        }
        let most = MOST_NODES * self.setup.request.effort;
        (plan != self.plan && self.afford(&plan).is_ok_and(|nodes| nodes <= most)).then_some(plan)
    }

    fn regrid(&mut self, state: &mut Twins, plan: Plan) -> Result<(), Fault> {
        let old = [0, 1].map(|twin| self.grid(twin).clone());
        self.build(&plan)?;
        for ((field, old), scheme) in state.fields.iter_mut().zip(old).zip(&mut self.schemes) {
            field.values = old.interpolate(&field.values, &scheme.grid().nodes());
            scheme.constrain(field)?;
        }
        state.plan = plan;
        Ok(())
    }

    /// Changes a copy of the state, on grids that are grown until they hold the result.
    fn held<T>(
        &mut self,
        state: &mut Twins,
        tolerance: f64,
        mut change: impl FnMut(&mut Self, &Twins) -> Result<Result<Field, T>, Fault>,
    ) -> Result<Result<Field, T>, Fault> {
        self.build(&state.plan)?;
        loop {
            let field = match change(self, state)? {
                Ok(field) => field,
                refusal => return Ok(refusal),
            };
            let wants = self.wants(&field.values, (SHARE * tolerance).max(NOISE * state.size));
            match self.grown(&wants) {
                Some(plan) if !self.schemes[0].has_memory() => self.regrid(state, plan)?,
                plan => {
                    self.wanted = plan.or(self.wanted.take());
                    let all = state.unmet.iter_mut().flatten().zip(wants.concat());
                    for (unmet, _) in all.filter(|pair| pair.1) {
                        unmet.get_or_insert(state.time);
                    }
                    return Ok(Ok(field));
                }
            }
        }
    }

    fn stepped(
        &mut self,
        twin: usize,
        state: &Twins,
        step: Step,
        order: usize,
    ) -> Result<Option<Field>, Fault> {
        let mut field = state.fields[twin].clone();
        Ok(self.schemes[twin]
            .step(&mut field, step, order)?
            .then_some(field))
    }

    fn followed(&self, state: &Twins, fields: [Field; 2], time: f64) -> Result<Twins, Fault> {
        let size = self.grid(self.shown).norm(&fields[self.shown].values);
        if !size.is_finite() {
            let help =
                "check that the formulas stay finite, and that nothing makes Ψ grow without bound";
            return Err(Fault::failed(
                format!("Ψ is not finite at t = {time:.6}"),
                help,
            ));
        }
        Ok(Twins {
            plan: state.plan.clone(),
            error: Cell::new((state.error.get().0, false)),
            unmet: state.unmet.clone(),
            scale: state.scale,
            fields,
            time,
            size,
        })
    }

    /// A state on the grid of a twin. An eigenstate is that of H at `time`.
    fn sample(&mut self, state: &State, twin: usize, time: f64) -> Result<Vec<Complex64>, Fault> {
        let (setup, grid, start) = (
            self.setup,
            self.grid(twin).clone(),
            self.setup.request.start,
        );
        let (number, time) = match *state {
            State::Given(ref wave) => return measure::sample(setup, &grid.nodes(), &**wave, time),
            State::Eigenstate {
                number,
                instantaneous,
            } => (
                number,
                if instantaneous && setup.drive().is_some() {
                    time
                } else {
                    start
                },
            ),
        };
        let slot = if time == start { twin } else { 2 };
        let known = self.levels[slot].take();
        let is_current =
            |known: &Levels| known.time == time && known.grid.nodes().0 == grid.nodes().0;
        let (mut states, near) = match known {
            Some(known) if is_current(&known) => (known.states, None),
            known => (Vec::new(), known),
        };
        while states.len() < number {
            // The richer twin starts from the poorer, so that both pick the same state of a level.
            let sources = [self.levels[0].as_ref(), near.as_ref()]
                .into_iter()
                .flatten();
            let mut sources = sources.filter(|levels| levels.states.len() > states.len());
            let (guess, is_new) = match sources.next() {
                Some(near) => (
                    near.grid
                        .interpolate(&near.states[states.len()], &grid.nodes()),
                    false,
                ),
                None => (
                    ground::guess(&grid, setup.space.components, states.len() + 1),
                    true,
                ),
            };
            let scheme = &mut *self.schemes[twin];
            let mut found = ground::lowest(setup, scheme, guess, &states, [time, self.plan.aim])?;
            if is_new {
                ground::fix_phase(&mut found);
            }
            states.push(found);
        }
        let values = states[number - 1].clone();
        self.levels[slot] = Some(Levels { time, grid, states });
        Ok(values)
    }

    fn initial(&mut self, twin: usize) -> Result<Field, Fault> {
        let request = self.setup.request;
        let values = match &request.initial {
            Some(state) => self.sample(state, twin, request.start)?,
            None => vec![Complex64::ZERO; self.grid(twin).count() * self.setup.space.components],
        };
        let mut field = Field {
            values,
            memory: Vec::new(),
        };
        self.schemes[twin].constrain(&mut field)?;
        Ok(field)
    }

    /// ⟨φ|Ψ⟩ for the reported twin.
    fn overlap(&mut self, with: &State, state: &Twins, time: f64) -> Result<Complex64, Fault> {
        let values = &state.fields[self.shown].values;
        if let State::Given(wave) = with {
            return measure::overlap(self.setup, self.grid(self.shown), &**wave, values, time);
        }
        let other = self.sample(with, self.shown, time)?;
        Ok(self.grid(self.shown).dot(&other, values))
    }

    fn kicked(
        &mut self,
        twin: usize,
        state: &Twins,
        impulse: &dyn Impulse,
    ) -> Result<Field, Fault> {
        let (mut field, grid) = (state.fields[twin].clone(), self.grid(twin));
        let (count, line) = (grid.count(), grid.stride(0));
        for first in (0..count).step_by(line) {
            let columns = grid.nodes().batch(first, line).columns;
            let points = (0..line).flat_map(|k| columns.iter().map(move |column| column[k]));
            let len = field.values.len();
            let places = || (first..first + line).flat_map(|k| (k..len).step_by(count));
            let mut values: Vec<_> = places().map(|k| field.values[k]).collect();
            impulse.apply(&points.collect::<Vec<_>>(), state.time, &mut values)?;
            places().zip(values).for_each(|(k, v)| field.values[k] = v);
        }
        self.schemes[twin].constrain(&mut field)?;
        Ok(field)
    }

    fn warn(&self, state: &Twins, outcome: &mut Outcome) {
        // Where the twins agree, the grid has served after all.
        if state.error.get().0 <= self.setup.space.tolerance * state.size {
            return;
        }
        for (axis, unmet) in state.unmet.iter().enumerate() {
            let (name, span) = (
                &self.setup.space.variables[axis],
                self.plan.extents[axis].span,
            );
            let advice = |fixed: &str| match self.setup.is_fixed(axis) {
                true => format!("{fixed}, or leave out `mesh`"),
                false => "loosen `tolerance`, or raise `effort`".to_owned(),
            };
            for (time, end) in unmet.iter().zip(span) {
                outcome.warnings.extend(time.map(|time| format!(
                    "at t = {time:.4} the packet reaches {name} = {end:.4}, the edge of the box that stands for infinity; {}",
                    advice("widen the mesh")
                )));
            }
            outcome.warnings.extend(unmet[2].map(|time| format!(
                "from t = {time:.4} on, the grid along `{name}` does not resolve the packet to the tolerance; {}",
                advice("take more points")
            )));
        }
    }
}

impl Propagator for Frame<'_> {
    type State = Twins;

    fn order(&self) -> usize {
        self.orders[0]
    }

    fn is_fixed_in_space(&self) -> bool {
        (0..self.setup.dimension()).any(|axis| self.setup.is_fixed(axis))
    }

    fn start(&mut self, tolerance: f64, like: Option<&Twins>) -> Result<Twins, Fault> {
        let (setup, is_again) = (self.setup, !self.schemes.is_empty());
        let mut plan = self.wanted.take().unwrap_or_else(|| self.plan.clone());
        match like {
            Some(like) => plan = like.plan.clone(),
            None if is_again => {
                plan.aim = tolerance;
                (plan.extents.iter_mut()).for_each(|extent| extent.wavenumber *= 1.1);
                self.pictures.clear();
            }
            None => {}
        }
        let poorer = loop {
            self.build(&plan)?;
            let field = self.initial(0)?;
            let bound = (SHARE * tolerance).max(NOISE) * self.grid(0).norm(&field.values);
            match self.grown(&self.wants(&field.values, bound)) {
                Some(larger) => plan = larger,
                None => break field,
            }
        };
        let mut fields = [poorer, self.initial(1)?];
        let norm = self.grid(1).norm(&fields[1].values);
        if !norm.is_finite() || norm == 0.0 && setup.request.sources.is_empty() {
            let message = format!("the initial state has the norm {norm} on the grid");
            return Err(Fault::bad_input(
                "evolution.initial",
                message,
                "check the formula, and that the grid covers it",
            ));
        }
        let scale = if setup.request.normalize && norm > 0.0 {
            norm.recip()
        } else {
            1.0
        };
        (fields.iter_mut()).for_each(|field| ground::scale(&mut field.values, scale.into()));
        self.samples = measure::typical_points(self.grid(0), &fields[0].values);
        Ok(Twins {
            unmet: vec![[None; 3]; setup.dimension()],
            time: setup.request.start,
            size: norm * scale,
            error: Cell::new((0.0, false)),
            plan,
            fields,
            scale,
        })
    }

    fn attempt(
        &mut self,
        state: &mut Twins,
        step: Step,
        demand: Demand,
    ) -> Result<Attempt<Twins>, Fault> {
        let ([low, high], mut error) = (self.orders, 0.0);
        let poorer = self.held(state, demand.tolerance, |frame, state| {
            let Some(field) = frame.stepped(0, state, step, low)? else {
                return Ok(Err(Attempt::Unsolvable));
            };
            if let Some(allowance) = demand.allowance.filter(|_| !frame.schemes[0].is_exact()) {
                let Some(better) = frame.stepped(0, state, step, high)? else {
                    return Ok(Err(Attempt::Unsolvable));
                };
                error = frame.grid(0).distance(&field.values, &better.values);
                if error.is_nan() {
                    return Ok(Err(Attempt::Unsolvable));
                }
                if demand.strict && error > allowance {
                    return Ok(Err(Attempt::Inaccurate(error)));
                }
            }
            Ok(Ok(field))
        })?;
        let poorer = match poorer {
            Ok(field) => field,
            Err(refusal) => return Ok(refusal),
        };
        let Some(richer) = self.stepped(1, state, step, high)? else {
            return Ok(Attempt::Unsolvable);
        };
        Ok(Attempt::Taken {
            state: self.followed(state, [poorer, richer], step.time + step.length)?,
            error,
            laboured: false,
        })
    }

    fn advance(&mut self, state: &Twins, step: Step) -> Result<Option<Twins>, Fault> {
        self.build(&state.plan)?;
        let poorer = self.stepped(0, state, step, self.orders[0])?;
        let fields = poorer.zip(self.stepped(1, state, step, self.orders[1])?);
        (fields.map(|fields| self.followed(state, fields.into(), step.time + step.length)))
            .transpose()
    }

    fn kick(
        &mut self,
        state: &mut Twins,
        impulse: &dyn Impulse,
        time: f64,
        tolerance: f64,
    ) -> Result<(), Fault> {
        state.time = time;
        let change = |frame: &mut Self, state: &Twins| frame.kicked(0, state, impulse).map(Ok);
        let Ok::<_, std::convert::Infallible>(poorer) = self.held(state, tolerance, change)?;
        let fields = [poorer, self.kicked(1, state, impulse)?];
        *state = self.followed(state, fields, time)?;
        Ok(())
    }

    fn gauge(&mut self, state: &Twins) -> Result<Gauge, Fault> {
        self.build(&state.plan)?;
        if !state.error.get().1 {
            let values = state.fields.each_ref().map(|field| &field.values[..]);
            (state.error).set((
                measure::separation([self.grid(0), self.grid(1)], values),
                true,
            ));
        }
        self.glance(state)
    }

    fn glance(&mut self, state: &Twins) -> Result<Gauge, Fault> {
        Ok(Gauge {
            size: state.size,
            error: state.error.get().0,
            // A node of a grid costs far less than an unknown on one axis.
            unknowns: state.fields[0].values.len().div_ceil(10),
        })
    }

    fn distance(&mut self, states: [&Twins; 2]) -> Result<f64, Fault> {
        self.build(&states[0].plan)?;
        let [a, b] = states.map(|state| &state.fields[self.shown].values);
        Ok(self.grid(self.shown).distance(a, b))
    }

    fn frequency(&mut self, state: &Twins) -> Result<f64, Fault> {
        self.build(&state.plan)?;
        let values = &state.fields[0].values;
        let image = self.schemes[0].apply(values, state.time)?;
        let energy = self.grid(0).dot(values, &image).norm() / state.size.powi(2);
        let slope = |axis| self.grid(0).norm(&self.grid(0).derivative(values, axis)) / state.size;
        let kinetic = |axis| self.setup.kinetic(axis).unwrap_or(0.5) * slope(axis).powi(2);
        Ok(energy.max((0..self.setup.dimension()).map(kinetic).sum()) / self.setup.request.hbar)
    }

    fn moments(&mut self, _: &Twins) -> Result<Features, Fault> {
        let (span, mut all) = (self.setup.request.span(), Features::default());
        for source in &self.setup.request.sources {
            all.merge(&source.wave.moments(span, None));
        }
        if let Some(drive) = self.setup.drive() {
            all.merge(&drive.function.features(drive.variable, span, &[]));
            for point in self.samples.chunks(drive.variable) {
                let fixed: Vec<_> = point.iter().copied().enumerate().collect();
                let landmarks = drive
                    .function
                    .features(drive.variable, span, &fixed)
                    .landmarks;
                all.merge(&Features {
                    landmarks,
                    ..Features::default()
                });
            }
        }
        Ok(all)
    }

    fn forcing(&mut self, state: &Twins, time: f64) -> Result<Vec<Complex64>, Fault> {
        let Some(drive) = self.setup.drive() else {
            return Ok(Vec::new());
        };
        let mut values = Spatial(drive.clone()).sample(&self.samples, time)?;
        let share = state.size / (values.len() as f64).sqrt() / self.setup.request.hbar;
        ground::scale(&mut values, share.into());
        Ok(values)
    }

    fn observe(&mut self, state: &Twins, time: f64) -> Result<Observation, Fault> {
        self.build(&state.plan)?;
        let (setup, request) = (self.setup, self.setup.request);
        let (grid, values) = (
            self.grid(self.shown).clone(),
            &state.fields[self.shown].values,
        );
        let linear = grid
            .dot(values, &self.schemes[self.shown].apply(values, time)?)
            .re;
        let quartic = grid.integrate(values.len(), |k| values[k].norm_sqr().powi(2));
        let mut projections = Vec::new();
        for (_, other) in &request.projections {
            projections.push(self.overlap(other, state, time)?.norm_sqr());
        }
        let correlation = match &request.initial {
            Some(initial) => state.scale * self.overlap(initial, state, request.start)?,
            None => Complex64::ZERO,
        };
        let observable = |(_, operator): &(String, _)| {
            measure::expectation(setup, &grid, operator, values, time)
        };
        let exact = |wave: &dyn Waveform| measure::distance(setup, &grid, wave, values, time);
        Ok(Observation {
            energy: linear + 0.5 * setup.several.nonlinearity * quartic,
            populations: values
                .chunks(grid.count())
                .map(|part| grid.norm(part).powi(2))
                .collect(),
            observables: (setup.several.observables.iter().map(observable))
                .collect::<Result<_, _>>()?,
            exact_error: request.exact.as_deref().map(exact).transpose()?,
            fluxes: Vec::new(),
            correlation,
            projections,
        })
    }

    fn extras(&mut self, state: &Twins, time: f64) -> Result<Extras, Fault> {
        let (field, several) = (&state.fields[self.shown], self.setup.several);
        let mut columns = self.schemes[self.shown].columns(field, time)?;
        let grid = self.grid(self.shown);
        for (name, point) in &several.probes {
            let values = grid.interpolate(&field.values, &Lattice(point.chunks(1).collect()));
            for (value, channel) in values.iter().zip(1..) {
                let name = if values.len() > 1 {
                    &format!("{name}_{channel}")
                } else {
                    name
                };
                columns.extend([
                    (format!("{name}_re"), value.re),
                    (format!("{name}_im"), value.im),
                ]);
            }
        }
        let cut = |(name, lists): &(String, Vec<_>)| {
            snapshots::cut(self.setup, grid, &field.values, time, name, lists)
        };
        Ok((columns, several.cuts.iter().map(cut).collect()))
    }

    fn snapshot(&mut self, state: &Twins, time: f64) -> Result<Table, Fault> {
        let (grid, values) = (
            self.schemes[self.shown].grid(),
            &state.fields[self.shown].values,
        );
        snapshots::take(self.setup, grid, values, time, &mut self.pictures)
    }

    fn conclude(&mut self, state: &Twins, outcome: &mut Outcome) -> Result<(), Fault> {
        self.gauge(state)?;
        outcome.notes.insert(0, self.describe());
        self.warn(state, outcome);
        outcome.pictures.append(&mut self.pictures);
        let grid = self.grid(self.shown);
        for (ruler, axis) in grid.rulers.iter().zip(&self.setup.space.variables) {
            outcome.meshes.push(MeshRecord {
                axis: axis.clone(),
                nodes: ruler.span().into(),
                orders: Vec::new(),
                unknowns: ruler.nodes().len(),
            });
        }
        Ok(())
    }
}
