//! The propagator that all methods on several axes share: twins on grids that grow as needed.

use std::cell::Cell;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::grid::Lattice;
use super::growth::{Patience, ROUGH_NODES, Strain};
use super::{Field, Grid, Method, Plan, Scheme, Setup, Wants, ground, measure, snapshots, survey};
use crate::fem::spatial::require_memory;
use crate::model::{
    Fault, Features, Impulse, MeshRecord, Outcome, Picture, Spatial, State, Table, Waveform,
};
use crate::solve::evolution::propagator::{
    Attempt, Demand, Extras, Gauge, Observation, Propagator, Step,
};

/// The share of the tolerance that may lie at the rim of a box, or be barely resolved.
const SHARE: f64 = 0.1;
/// Rounding leaves so much of ‖Ψ‖ everywhere.
const NOISE: f64 = 2e-14;
/// So much of ‖Ψ‖ may lie near a wall that a method ignores, if elements would be slow or no other
/// method may take over.
const AT_WALLS: [f64; 2] = [1e-5, 1e-3];
/// So many steps in a row go by the error of an earlier one.
const MOST_UNJUDGED: usize = 3;
/// An automatic grid stops growing at so many nodes, times `effort`.
const MOST_NODES: f64 = 6e6;
/// The fields of a twin that are held at once.
const COPIES: f64 = 4.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Twins {
    method: String,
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

/// The method that wrote a checkpoint.
pub fn method_of(checkpoint: &[u8]) -> Option<String> {
    const KEY: &[u8] = b"\"method\":\"";
    let start = checkpoint
        .windows(KEY.len())
        .position(|bytes| bytes == KEY)?
        + KEY.len();
    let name = checkpoint[start..].split(|&byte| byte == b'"').next()?;
    String::from_utf8(name.to_vec()).ok()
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
    /// Whether elements have been too many to halve.
    is_full: bool,
    patience: Patience,
    /// Parts of Ψ below this share of its norm are not followed, for finer grids gain too little.
    floor: f64,
    /// The share of ‖Ψ‖ near an ignored wall that ends the run, and whether it has.
    at_walls: f64,
    pub has_hit_wall: bool,
    /// The length and the error of the last step that was judged, and the steps since.
    judged: (f64, f64, usize),
    /// Of each twin at the start, and of the reported one later.
    levels: [Option<Levels>; 3],
    pictures: Vec<Picture>,
    /// Points where Ψ is large at the start, with all the coordinates of each in turn.
    samples: Vec<f64>,
}

impl<'a> Frame<'a> {
    pub fn new(
        setup: &'a Setup<'a>,
        method: &'static dyn Method,
        has_successor: bool,
    ) -> Result<Self, Fault> {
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
                vertices: Vec::new(),
                aim,
                is_rich: false,
            },
            schemes: Vec::new(),
            wanted: None,
            is_full: false,
            patience: Patience::default(),
            floor: 0.0,
            at_walls: aim.max(match has_successor {
                true => f64::from(setup.dimension() > 2) * AT_WALLS[0],
                false => AT_WALLS[1],
            }),
            has_hit_wall: false,
            judged: (0.0, 0.0, 0),
            levels: [None, None, None],
            pictures: Vec::new(),
            samples: Vec::new(),
        })
    }

    pub fn describe(&self) -> String {
        let scheme = &self.schemes[self.shown];
        let counts: Vec<_> = scheme.grid().shape().iter().map(usize::to_string).collect();
        let (name, words) = (self.method.name(), scheme.describe());
        if scheme.has_memory() {
            return format!("method \"{name}\": {words}");
        }
        let time = match scheme.is_exact() {
            true => "with no error in time".to_owned(),
            false => format!("at order {} in time", self.orders[self.shown] / 2 * 2),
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
        let copies = COPIES - f64::from(self.method.works_in_place());
        let bytes = (sizes.iter()).map(|[nodes, own]| copies * field * nodes + own);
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

    /// What a strain calls for, and a plan that has more of it if that can be afforded.
    fn relieve(
        &mut self,
        strain: &Strain,
        time: f64,
        bound: f64,
    ) -> Result<(Vec<Wants>, Option<Plan>), Fault> {
        let (setup, effort) = (self.setup, self.setup.request.effort);
        let (at_walls, [axis, side]) = strain.at_walls(setup, &self.plan);
        if at_walls > self.at_walls {
            self.has_hit_wall = true;
            let message = format!(
                "at t = {time:.4} the packet reaches the end at {} = {}, which the method \"{}\" cannot take",
                setup.space.variables[axis],
                setup.ranges[axis][side],
                self.method.name()
            );
            return Err(Fault::bad_input("evolution.method", message, ""));
        }
        let followed = bound.max(self.floor).max(at_walls);
        if self.patience.is_over(strain.roughness(), followed)
            && self.grid(0).count() as f64 > ROUGH_NODES * effort
        {
            self.floor = 3.0 * strain.roughness();
        }
        let plan = strain.eased(setup, &self.plan, followed.max(self.floor));
        let most = effort
            * if self.floor > 0.0 {
                4.0 * ROUGH_NODES
            } else {
                MOST_NODES
            };
        let is_possible = plan != self.plan && self.afford(&plan).is_ok_and(|nodes| nodes <= most);
        Ok((strain.wants(bound), is_possible.then_some(plan)))
    }

    /// What the poorer grid lacks for holding `values` of this size, and a plan that has more of it.
    fn review(
        &mut self,
        values: &[Complex64],
        time: f64,
        [tolerance, size]: [f64; 2],
    ) -> Result<(Vec<Wants>, Option<Plan>), Fault> {
        let tolerance = tolerance.max(NOISE / SHARE * size);
        let Some(review) = self.schemes[0].review(values, time, tolerance)? else {
            let strain = Strain::of(self.setup, self.grid(0), &self.plan, values, size);
            return self.relieve(&strain, time, SHARE * tolerance / size);
        };
        Ok((
            review.wants,
            Some(review.plan).filter(|plan| *plan != self.plan),
        ))
    }

    /// A larger plan if the poorer grid does not hold the initial state, or one of
    /// the eigenstates that Ψ is projected on.
    fn review_start(&mut self, initial: &Field, aim: f64) -> Result<Option<Plan>, Fault> {
        let request = self.setup.request;
        let size = self.grid(0).norm(&initial.values);
        let mut plan = self
            .review(&initial.values, request.start, [aim * size, size])?
            .1;
        for (_, state) in &request.projections {
            if plan.is_none()
                && !self.schemes[0].has_memory()
                && matches!(state, State::Eigenstate { .. })
            {
                let values = self.sample(state, 0, request.start)?;
                plan = self.review(&values, request.start, [aim, 1.0])?.1;
            }
        }
        Ok(plan)
    }

    /// Stops the growth of a box that an eigenstate fills however wide it is.
    fn require_bound(&self, initial: &Field) -> Result<(), Fault> {
        let (setup, grid) = (self.setup, self.grid(0));
        if matches!(setup.request.initial, Some(State::Eigenstate { .. }))
            && !self.method.has_elements()
            && grid.count() as f64 > ROUGH_NODES * setup.request.effort
            && Strain::of(setup, grid, &self.plan, &initial.values, 1.0).at_rims() > 0.02
        {
            return Err(Fault::bad_input(
                "evolution.initial",
                "this state fills every box that was tried, so it does not seem to be bound",
                "check the potential; for a very wide state, raise `effort`",
            ));
        }
        Ok(())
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

    /// Changes a copy of the state up to `time`, on grids that are grown until they hold the result.
    fn held<T>(
        &mut self,
        state: &mut Twins,
        [time, tolerance]: [f64; 2],
        mut change: impl FnMut(&mut Self, &Twins) -> Result<Result<Field, T>, Fault>,
    ) -> Result<Result<Field, T>, Fault> {
        self.build(&state.plan)?;
        loop {
            let field = match change(self, state)? {
                Ok(field) => field,
                refusal => return Ok(refusal),
            };
            // Elements that may not be halved any more do not chase their own ripples either.
            let is_lost = self.method.has_elements() && state.unmet.iter().any(|u| u[2].is_some());
            let tolerance = tolerance.max(f64::from(is_lost) * state.error.get().0);
            let (wants, plan) = self.review(&field.values, time, [tolerance, state.size])?;
            match plan {
                Some(plan) if !self.schemes[0].has_memory() => self.regrid(state, plan)?,
                plan => {
                    self.wanted = plan.or(self.wanted.take());
                    self.note_unmet(state, &wants);
                    return Ok(Ok(field));
                }
            }
        }
    }

    fn note_unmet(&mut self, state: &mut Twins, wants: &[Wants]) {
        self.is_full |= self.method.has_elements() && wants.iter().any(|wants| wants[2]);
        let all = state.unmet.iter_mut().flatten().zip(wants.concat());
        for (unmet, _) in all.filter(|pair| pair.1) {
            unmet.get_or_insert(state.time);
        }
    }

    /// A step that leaves `state` without the field of this twin.
    fn used_up(&mut self, twin: usize, state: &mut Twins, step: Step) -> Result<Field, Fault> {
        let mut field = std::mem::take(&mut state.fields[twin]);
        match self.schemes[twin].step(&mut field, step, self.orders[twin])? {
            true => Ok(field),
            false => Err(Fault::failed(
                format!(
                    "the equation changes too fast at t = {:.6} for a step of {:.3e}",
                    step.time, step.length
                ),
                "shorten `step`, and check that the formulas stay finite",
            )),
        }
    }

    /// The error of the poorer twin's step to `field`; `None` if the step cannot be solved.
    fn judge(
        &mut self,
        state: &Twins,
        field: &Field,
        step: Step,
        allowance: f64,
    ) -> Result<Option<f64>, Fault> {
        let (length, error, since) = self.judged;
        let expected = error * (step.length / length).powi(self.orders[0] as i32 + 1);
        // A split step costs half of what judging it does, and the twins keep the count anyway.
        if self.method.works_in_place()
            && since < MOST_UNJUDGED
            && (0.5..1.1).contains(&(step.length / length))
            && expected < 0.9 * allowance
            && self.setup.drive().is_none()
        {
            self.judged.2 += 1;
            return Ok(Some(expected));
        }
        let better = self.stepped(0, state, step, self.orders[1])?;
        let error = better.map(|better| self.grid(0).distance(&field.values, &better.values));
        self.judged = (step.length, error.unwrap_or(f64::NAN), 0);
        Ok(error.filter(|error| !error.is_nan()))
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
            method: state.method.clone(),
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
        let mut field = state.fields[twin].clone();
        measure::kick(
            &self.grid(twin).nodes(),
            &mut field.values,
            impulse,
            state.time,
        )?;
        self.schemes[twin].constrain(&mut field)?;
        Ok(field)
    }

    /// Refines until a kick is the same between the nodes as at them. A fast wave in its factor
    /// would otherwise pass for a slow one.
    fn resolve_kick(
        &mut self,
        state: &mut Twins,
        impulse: &dyn Impulse,
        tolerance: f64,
    ) -> Result<(), Fault> {
        loop {
            self.build(&state.plan)?;
            let (kicked, grid) = (self.kicked(0, state, impulse)?.values, self.grid(0));
            let along = |axis: usize| {
                let mut lattice = grid.nodes();
                let nodes = lattice.0[axis];
                let between: Vec<f64> = nodes
                    .iter()
                    .map(|x| x + 0.382 * (nodes[1] - nodes[0]))
                    .collect();
                lattice.0[axis] = &between;
                let mut direct = grid.interpolate(&state.fields[0].values, &lattice);
                measure::kick(&lattice, &mut direct, impulse, state.time)?;
                let distance = grid.distance(&direct, &grid.interpolate(&kicked, &lattice));
                Ok([0.0, 0.0, distance / state.size])
            };
            let strain = (0..self.setup.dimension())
                .map(along)
                .collect::<Result<_, Fault>>()?;
            let bound = (tolerance / state.size)
                .max(10.0 * NOISE)
                .max(state.error.get().0 / state.size);
            match self.relieve(&Strain(strain), state.time, bound)?.1 {
                Some(plan) => self.regrid(state, plan)?,
                None => return Ok(()),
            }
        }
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
            for ((time, end), wall) in unmet.iter().zip(span).zip(self.setup.ranges[axis]) {
                if let Some(time) = time.filter(|_| end == wall) {
                    outcome.warnings.push(format!(
                        "at t = {time:.4} the packet reaches the end at {name} = {end}, which a Fourier grid ignores; widen `range`, or use `method = \"pade\"`"
                    ));
                    continue;
                }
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

    fn leeway(&self) -> f64 {
        if self.method.has_elements() { 5.0 } else { 1.0 }
    }

    fn is_fixed_in_space(&self) -> bool {
        (0..self.setup.dimension()).any(|axis| self.setup.is_fixed(axis))
    }

    fn is_finest(&self) -> bool {
        self.is_full || self.floor > 0.0 || self.schemes.iter().any(|scheme| scheme.is_finest())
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
        if like.is_none() {
            self.method.lay_out(setup, &mut plan)?;
        }
        let poorer = loop {
            self.build(&plan)?;
            let field = self.initial(0)?;
            match self.review_start(&field, tolerance)? {
                Some(larger) => {
                    self.require_bound(&field)?;
                    plan = larger;
                }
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
            method: self.method.name().to_owned(),
            unmet: vec![[None; 3]; setup.dimension()],
            time: setup.request.start,
            size: norm * scale,
            error: Cell::new((0.0, false)),
            plan,
            fields,
            scale,
        })
    }

    fn longest(&mut self, state: &Twins, step: Step) -> Result<f64, Fault> {
        self.build(&state.plan)?;
        self.schemes[0].longest(step)
    }

    fn attempt(
        &mut self,
        state: &mut Twins,
        step: Step,
        demand: Demand,
    ) -> Result<Attempt<Twins>, Fault> {
        let ([low, high], mut error) = (self.orders, 0.0);
        let (time, has_elements) = (step.time + step.length, self.method.has_elements());
        let mut refusal = |frame: &mut Self, state: &Twins, field: &Field| {
            let is_judged = !frame.schemes[0].is_exact() && !frame.schemes[0].has_memory();
            let Some(allowance) = demand.allowance.filter(|_| is_judged) else {
                return Ok::<_, Fault>(None);
            };
            let Some(found) = frame.judge(state, field, step, allowance)? else {
                return Ok(Some(Attempt::Unsolvable));
            };
            error = found;
            Ok((demand.strict && error > allowance).then_some(Attempt::Inaccurate(error)))
        };
        // A splitting step that is too long makes ripples, which must not refine the grid. On
        // elements it is the other way round: their ripples must not shorten the step.
        let change = |frame: &mut Self, state: &Twins| {
            let Some(field) = frame.stepped(0, state, step, low)? else {
                return Ok(Err(Attempt::Unsolvable));
            };
            match has_elements {
                true => Ok(Ok(field)),
                false => Ok(refusal(frame, state, &field)?.map_or(Ok(field), Err)),
            }
        };
        let is_in_place = self.method.works_in_place();
        let is_given = demand.allowance.is_none()
            && (0..self.setup.dimension()).all(|axis| self.setup.is_fixed(axis));
        let poorer = if is_in_place && is_given {
            self.build(&state.plan)?;
            let field = self.used_up(0, state, step)?;
            let wants = self
                .review(&field.values, time, [demand.tolerance, state.size])?
                .0;
            self.note_unmet(state, &wants);
            field
        } else {
            match self.held(state, [time, demand.tolerance], change)? {
                Ok(field) => field,
                Err(refusal) => return Ok(refusal),
            }
        };
        if has_elements && let Some(refusal) = refusal(self, state, &poorer)? {
            return Ok(refusal);
        }
        let richer = match is_in_place {
            true => Some(self.used_up(1, state, step)?),
            false => self.stepped(1, state, step, high)?,
        };
        let Some(richer) = richer else {
            return Ok(Attempt::Unsolvable);
        };
        if is_in_place {
            state.fields[0] = Field::default();
        }
        let state = self.followed(state, [poorer, richer], time)?;
        if has_elements || demand.allowance.is_some() && !self.schemes[0].is_exact() {
            self.gauge(&state)?;
        }
        Ok(Attempt::Taken {
            state,
            error,
            laboured: self.schemes[0].is_laboured(),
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
        if self.method.works_in_place() {
            self.resolve_kick(state, impulse, tolerance)?;
        }
        let change = |frame: &mut Self, state: &Twins| frame.kicked(0, state, impulse).map(Ok);
        let Ok::<_, std::convert::Infallible>(poorer) =
            self.held(state, [time, tolerance], change)?;
        let fields = [poorer, self.kicked(1, state, impulse)?];
        *state = self.followed(state, fields, time)?;
        Ok(())
    }

    fn gauge(&mut self, state: &Twins) -> Result<Gauge, Fault> {
        self.build(&state.plan)?;
        if !state.error.get().1 {
            let values = state.fields.each_ref().map(|field| &field.values[..]);
            let grids = [self.grid(0), self.grid(1)];
            // Elements err least at their own nodes.
            let distance = match self.method.has_elements() {
                true => grids[1].distance(
                    values[1],
                    &grids[0].interpolate(values[0], &grids[1].nodes()),
                ),
                false => measure::separation(grids, values),
            };
            state.error.set((distance, true));
        }
        self.glance(state)
    }

    fn glance(&mut self, state: &Twins) -> Result<Gauge, Fault> {
        Ok(Gauge {
            size: state.size,
            error: state.error.get().0,
            // A node of a grid without elements costs far less than an unknown on one axis.
            unknowns: (state.fields[0].values.len()).div_ceil(if self.method.has_elements() {
                1
            } else {
                10
            }),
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

    fn last_observable(&mut self, state: &Twins, time: f64) -> Result<f64, Fault> {
        self.build(&state.plan)?;
        let (grid, values) = (self.grid(self.shown), &state.fields[self.shown].values);
        let mean =
            |(_, last): &(String, _)| measure::expectation(self.setup, grid, last, values, time);
        let last = self
            .setup
            .several
            .observables
            .last()
            .map(mean)
            .transpose()?;
        Ok(last.map_or(0.0, |value| value.0))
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
