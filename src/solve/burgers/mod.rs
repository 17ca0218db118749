//! The Burgers equation, through the Cole–Hopf transform and the heat equation.

mod class;
mod estimate;
mod flow;
mod march;

use super::solution::{self, Frame, Solution, distinct};
use crate::model::{Burgers, Fault, Outcome, Progress};
use crate::schemes::grid::{Grid, combinations, events, largest};
use crate::schemes::heat::Scheme;
use estimate::Errors;
use flow::Flow;
use march::{Run, Trouble, work};

/// In the units of `work`: some ten seconds for a grid that we choose, and minutes for the deck's.
const MOST_WORK: f64 = 2e10;
const MOST_GIVEN_WORK: f64 = 1e12;
/// Up to this cost, a given grid is checked against a finer one and not against coarser ones.
const SMALL_WORK: f64 = 3e7;
const MOST_STORED_VALUES: f64 = 1e8;

pub fn solve(problem: &Burgers, progress: &dyn Progress) -> Result<Outcome, Fault> {
    let (task, domain) = (Task::new(problem)?, &problem.domain);
    let found = match &domain.cells {
        _ if task.times.is_empty() => None,
        Some(_) => Some(task.on_given_grid(progress)?),
        None => Some(task.on_automatic_grid(progress)?),
    };
    let frames = problem.times.iter().map(|&time| match &found {
        Some(found) if time > 0.0 => task.frame(found, time),
        _ => task.initial_frame(),
    });
    let solution = Solution {
        domain,
        points: &task.points,
        times: Some(&problem.times),
        frames: frames.collect::<Result<_, _>>()?,
        is_complex: false,
    };
    let advice =
        "a finer grid would take too long or gain nothing; raise `tolerance`, or set `cells`";
    let mut outcome =
        solution.outcome(domain.cells.is_none().then_some((task.flow.speed, advice)))?;
    if let Some(Estimated { run, .. }) = &found {
        let names = match task.is_diagonal() {
            true => vec![domain.names.join(" + ")],
            false => domain.names.clone(),
        };
        outcome.meshes = solution::mesh_records(&names, &run.grid, task.flow.scheme.order);
    }
    Ok(outcome)
}

/// Checks the data without solving.
pub fn examine(problem: &Burgers) -> Result<Vec<String>, Fault> {
    let flow = Task::new(problem)?.flow;
    let reynolds = flow.speed * (flow.ranges[0][1] - flow.ranges[0][0]) / flow.viscosity;
    Ok(vec![format!("Reynolds number {reynolds:.1}")])
}

struct Task<'a> {
    problem: &'a Burgers,
    flow: Flow,
    points: Vec<Vec<f64>>,
    /// On the flow's clock, ascending and positive. Some serve only to check the sides.
    times: Vec<f64>,
    /// The deck's grid, or the coarsest automatic one.
    grid: Grid,
}

/// A run with its errors at each time.
struct Estimated {
    run: Run,
    errors: Vec<Errors>,
}

impl<'a> Task<'a> {
    fn new(problem: &'a Burgers) -> Result<Self, Fault> {
        let domain = &problem.domain;
        let clock = (domain.ranges.len() / problem.initial.len()) as f64;
        let mut times: Vec<_> = problem.times.iter().map(|t| clock * t).collect();
        let end = largest(&times);
        let flow = Flow::new(problem, end)?;
        class::check_initial(problem, &flow)?;
        if domain.ranges.len() == 2 {
            times.extend((1..16).map(|k| end * (f64::from(k) / 16.0).powf(1.7)));
        }
        times.retain(|&time| time > 0.0);
        let cells = match &domain.cells {
            Some(cells) if flow.ranges.len() == 1 => vec![cells.iter().sum()],
            Some(cells) => cells.clone(),
            None => coarsest_cells(&flow.ranges)?,
        };
        let grid = Grid::new(&flow.ranges, &cells);
        if flow.scheme.ratio > Scheme::PLANE_LIMIT * (1.0 + 1e-12) {
            let limit = Scheme::PLANE_LIMIT * grid.spacing(0).powi(2) / flow.viscosity;
            return Err(Fault::bad_input(
                "burgers.step",
                format!("this step is unstable on {} × {} cells", cells[0], cells[1]),
                format!("keep it below h²/(4ν) = {limit:.4e}, or leave `step` out"),
            ));
        }
        Ok(Self {
            problem,
            points: solution::points(domain, problem.times.len())?,
            times: distinct(&times),
            grid,
            flow,
        })
    }

    fn is_diagonal(&self) -> bool {
        self.flow.ranges.len() < self.points.len()
    }

    /// The flow's time for each unit of the deck's.
    fn clock(&self) -> f64 {
        if self.is_diagonal() { 2.0 } else { 1.0 }
    }

    fn end(&self) -> f64 {
        largest(&self.times)
    }

    fn affords(&self, grid: &Grid, most_work: f64) -> bool {
        let nodes: f64 = grid.cells.iter().map(|&cells| cells as f64).product();
        let stored = nodes * (self.times.len() + 20) as f64;
        work(&self.flow, grid, self.end()) <= most_work && stored <= MOST_STORED_VALUES
    }

    /// None if the grid is too coarse for the flow.
    fn run(&self, grid: &Grid, progress: &dyn Progress) -> Result<Option<Run>, Fault> {
        if !self.flow.sees_pulses(self.flow.step(grid), self.end())? {
            return Ok(None);
        }
        match march::run(&self.flow, grid, &self.times, progress) {
            Ok(run) => Ok(Some(run)),
            Err(Trouble::Unresolved) => Ok(None),
            Err(Trouble::Fault(fault)) => Err(fault),
        }
    }

    /// The rounding error of the velocity.
    fn noise(&self, grid: &Grid) -> f64 {
        8.0 * f64::EPSILON * self.flow.speed * grid.cells.iter().sum::<usize>() as f64
    }

    fn extrapolate(&self, run: Run, before: &[Errors], gaps: &[Errors]) -> Estimated {
        let noise = self.noise(&run.grid);
        let pairs = gaps.iter().zip(before);
        let errors = pairs.map(|(gap, before)| gap.extrapolated(before, &self.flow, noise));
        Estimated {
            errors: errors.collect(),
            run,
        }
    }

    fn on_automatic_grid(&self, progress: &dyn Progress) -> Result<Estimated, Fault> {
        let mut grid = self.grid.clone();
        // Too long a step would ask the sides about times past the last.
        while march::LEVELS as f64 * self.flow.step(&grid) > self.end()
            && self.affords(&scaled(&grid, 8.0), SMALL_WORK)
        {
            grid = scaled(&grid, 2.0);
        }
        let mut last: Option<Estimated> = None;
        let mut gaps: Option<Vec<Errors>> = None;
        while self.affords(&grid, MOST_WORK) {
            let (coarse, before) = (last.take(), gaps.take());
            if let Some(run) = self.run(&grid, progress)? {
                gaps = coarse.map(|coarse| Errors::between(&coarse.run, &run));
                last = Some(match (&before, &gaps) {
                    (Some(before), Some(gaps)) => self.extrapolate(run, before, gaps),
                    _ => Estimated {
                        run,
                        errors: Vec::new(),
                    },
                });
            }
            if let Some(found) = last.as_ref().filter(|found| !found.errors.is_empty()) {
                class::check_sides(self, found)?;
                let goal =
                    (self.problem.domain.tolerance * self.flow.speed).max(2.0 * self.noise(&grid));
                let wanted = self.problem.times.iter().filter(|&&time| time > 0.0);
                if wanted
                    .map(|&time| self.errors(found, time))
                    .all(|errors| largest(&errors) <= goal)
                {
                    break;
                }
            }
            grid = scaled(&grid, 2.0);
        }
        // Errors as large as the flow itself mean that nothing is known.
        let is_of_use = |found: &Estimated| {
            found
                .errors
                .last()
                .is_some_and(|e| e.largest() <= self.flow.speed)
        };
        last.filter(is_of_use).ok_or_else(|| {
            Fault::failed(
                format!("no grid below {} cells resolves the flow, and that one would take too long", grid.cells[0]),
                format!("{}, and steps are about h²/(7ν) long; shorten the range or the times, or force a grid with `cells`", self.advice()),
            )
        })
    }

    fn on_given_grid(&self, progress: &dyn Progress) -> Result<Estimated, Fault> {
        let grid = &self.grid;
        if !self.affords(grid, MOST_GIVEN_WORK) {
            let steps = self.end() / self.flow.step(grid);
            let message = format!("this grid is too fine: it needs {steps:.1e} steps");
            return Err(Fault::bad_input(
                "burgers.cells",
                message,
                "take fewer cells, or leave `cells` out",
            ));
        }
        let too_coarse = || {
            let help = format!(
                "{}, and steps shorter than any pulse at a side; take more cells, or leave `cells` out",
                self.advice()
            );
            Fault::bad_input(
                "burgers.cells",
                "this grid is too coarse for the flow",
                help,
            )
        };
        let run = self.run(grid, progress)?.ok_or_else(too_coarse)?;
        let finer = scaled(grid, 2.0);
        let can_quarter = grid
            .cells
            .iter()
            .all(|&n| n >= 4 * Burgers::FEWEST_CELLS && (grid.axes() == 1 || n % 4 == 0));
        let mut coarser = None;
        if can_quarter && !self.affords(&finer, SMALL_WORK) {
            let half = self.run(&scaled(grid, 0.5), progress)?;
            coarser = self.run(&scaled(grid, 0.25), progress)?.zip(half);
        }
        let found = if let Some((quarter, half)) = coarser {
            let gaps = Errors::between(&half, &run);
            self.extrapolate(run, &Errors::between(&quarter, &half), &gaps)
        } else {
            let finer = self.run(&finer, progress)?.ok_or_else(too_coarse)?;
            let error = |gaps: &Errors| match gaps.largest() > 0.1 * self.flow.speed {
                true => gaps.map(|_| 3.0 * gaps.largest()),
                false => gaps.map(|gap| 2.0 * gap + self.noise(grid)),
            };
            Estimated {
                errors: Errors::between(&run, &finer).iter().map(error).collect(),
                run,
            }
        };
        class::check_sides(self, &found)?;
        Ok(found)
    }

    fn advice(&self) -> String {
        format!(
            "a front needs cells shorter than ν/|u| = {:.1e}",
            self.flow.viscosity / self.flow.speed
        )
    }

    /// The deck's points as the flow knows them.
    fn on_flow(&self, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        if !self.is_diagonal() {
            return points.to_vec();
        }
        let all = combinations(points);
        vec![all[0].iter().zip(&all[1]).map(|(x, y)| x + y).collect()]
    }

    /// Each component at all combinations of `points`, at the time with this index.
    fn values(&self, run: &Run, index: usize, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let (points, components) = (self.on_flow(points), run.velocities[index].iter());
        components
            .map(|u| run.grid.interpolate(u, &points))
            .collect()
    }

    fn index_of(&self, time: f64) -> usize {
        self.times
            .partition_point(|&other| other < self.clock() * time)
    }

    fn errors(&self, found: &Estimated, time: f64) -> Vec<f64> {
        found.errors[self.index_of(time)].at(&self.on_flow(&self.points))
    }

    fn frame(&self, found: &Estimated, time: f64) -> Result<Frame, Fault> {
        let mut values = self.values(&found.run, self.index_of(time), &self.points);
        // A point on a side has the value that the deck gives there.
        let all = combinations(&self.points);
        for (axis, sides) in self.problem.sides.iter().enumerate() {
            for (components, end) in sides.iter().zip(self.problem.domain.ranges[axis]) {
                let rows: Vec<_> = (0..all[axis].len())
                    .filter(|&k| all[axis][k] == end)
                    .collect();
                let on_side = all.iter().map(|x| rows.iter().map(|&k| x[k]).collect());
                let on_side: Vec<_> = on_side.chain([vec![time]]).collect();
                for (values, data) in values.iter_mut().zip(components) {
                    let Some(data) = data.as_ref().filter(|_| !rows.is_empty()) else {
                        continue;
                    };
                    rows.iter()
                        .zip(data.real(&on_side)?)
                        .for_each(|(&k, g)| values[k] = g);
                }
            }
        }
        Ok(Frame {
            values,
            errors: self.errors(found, time),
        })
    }

    fn initial_frame(&self) -> Result<Frame, Fault> {
        let points = events(&self.points, &[0.0]);
        let values = self.problem.initial.iter().map(|data| data.real(&points));
        Ok(Frame {
            values: values.collect::<Result<_, _>>()?,
            errors: vec![0.0; points[0].len()],
        })
    }
}

fn scaled(grid: &Grid, factor: f64) -> Grid {
    let cells = grid
        .cells
        .iter()
        .map(|&cells| (cells as f64 * factor) as usize);
    Grid::new(&grid.ranges, &cells.collect::<Vec<_>>())
}

/// The fewest square cells that fill the box.
fn coarsest_cells(ranges: &[[f64; 2]]) -> Result<Vec<usize>, Fault> {
    let lengths: Vec<_> = ranges.iter().map(|[from, to]| to - from).collect();
    let shortest = lengths.iter().copied().fold(f64::INFINITY, f64::min);
    let fitting = (10..=100).find_map(|count| {
        let cells = lengths.iter().map(|length| {
            let cells = f64::from(count) * length / shortest;
            ((cells - cells.round()).abs() <= 1e-13 * cells && cells < 1e9)
                .then_some(cells.round() as usize)
        });
        cells.collect::<Option<Vec<_>>>()
    });
    fitting.ok_or_else(|| {
        Fault::bad_input(
            "axis.range",
            "square cells do not fill this rectangle, and the scheme needs them",
            "give its sides a ratio of small whole numbers, such as 3 to 2",
        )
    })
}
