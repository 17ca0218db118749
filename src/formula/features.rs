//! Finds where a program's outputs jump, bend or may have a narrow peak, along one variable.

use foldhash::{HashMap, HashMapExt};

use super::builtins::Shape;
use super::course::{Course, courses};
use super::graph::{self, Id, Node, Op, bit};
use super::roots::{self, Levels, MAX_CROSSINGS, Sample};
use super::{Input, Program};

/// Numerical searches for one program. Landmarks are only hints, so they get few.
const MAX_BREAK_SEARCHES: usize = 5000;
const MAX_LANDMARK_SEARCHES: usize = 64;
const MAX_LANDMARKS_PER_SEARCH: usize = 64;
/// The innermost `if`s that are asked whether a node counts.
const MAX_GUARDS: usize = 16;

/// Points of one variable that a mesh must know about. Each list ascends, strictly inside the range.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Features {
    /// A formula jumps or bends here.
    pub breaks: Vec<f64>,
    /// A narrow peak or step may be centred here.
    pub landmarks: Vec<f64>,
    /// A high derivative of a table jumps here.
    pub knots: Vec<f64>,
    /// There are too many breaks to list, as for `floor(x)` on an infinite range.
    pub truncated: bool,
}

/// A branch of an `if`, within the branch `parent`. Guard 0 is the whole formula.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Guard {
    parent: usize,
    test: Id,
    taken_if: bool,
}

/// A node, or the difference of two, whose crossings of some levels are sought.
#[derive(Clone, Copy)]
struct Switch<'a> {
    node: Id,
    minus: Option<Id>,
    levels: Levels<'a>,
}

struct Finder<'a> {
    program: &'a Program,
    variable: usize,
    range: [f64; 2],
    /// NaN for a variable without a value.
    fixed: Vec<f64>,
    /// The variables without a value.
    unknown: u64,
    courses: Vec<Course>,
    guards: Vec<Guard>,
    /// The innermost branch that holds every use of each node.
    guard_of: Vec<usize>,
    /// The points found for each node, which guide the search in the nodes that use it.
    seeds: HashMap<Id, Vec<f64>>,
    break_searches: usize,
    landmark_searches: usize,
    found: Features,
}

pub(super) fn find(
    program: &Program,
    variable: usize,
    range: [f64; 2],
    given: &[(usize, f64)],
) -> Features {
    if !(program.depends_on(variable) && range[0] < range[1]) {
        return Features::default();
    }
    let nodes = &program.nodes;
    let mut fixed = vec![f64::NAN; program.variables.len()];
    for &(index, value) in given {
        fixed[index] = value;
    }
    let unknown = (0..fixed.len()).filter(|&index| index != variable && fixed[index].is_nan());
    let (guards, guard_of) = guards(program);
    let mut finder = Finder {
        program,
        variable,
        range,
        unknown: unknown.fold(0, |all, index| all | bit(index)),
        courses: courses(nodes, variable, &fixed),
        fixed,
        guards,
        guard_of,
        seeds: HashMap::new(),
        break_searches: 0,
        landmark_searches: 0,
        found: Features::default(),
    };
    let inner = inner_nodes(nodes);
    for id in (0..nodes.len()).filter(|&id| nodes[id].variables & bit(variable) != 0) {
        finder.note_landmarks(id, inner[id]);
        finder.note_breaks(id);
    }
    let mut found = finder.found;
    for points in [&mut found.breaks, &mut found.landmarks, &mut found.knots] {
        tidy(points, range);
    }
    found
}

/// Sorts, and drops points that only rounding tells from an end or from each other.
fn tidy(points: &mut Vec<f64>, [low, high]: [f64; 2]) {
    let close = |a: f64, b: f64| (a - b).abs() <= 8.0 * f64::EPSILON * a.abs().min(b.abs());
    points.retain(|&x| low < x && x < high && !close(x, low) && !close(x, high));
    points.iter_mut().for_each(|x| *x += 0.0);
    points.sort_by(f64::total_cmp);
    points.dedup_by(|a, b| close(*a, *b));
}

fn guards(program: &Program) -> (Vec<Guard>, Vec<usize>) {
    let mut guards = vec![Guard {
        parent: 0,
        test: 0,
        taken_if: true,
    }];
    let mut known = HashMap::new();
    let mut guard_of: Vec<Option<usize>> = vec![None; program.nodes.len()];
    for &root in &program.roots {
        guard_of[root] = Some(0);
    }
    for (id, node) in program.nodes.iter().enumerate().rev() {
        for (place, &operand) in node.operands.iter().enumerate() {
            let mut new = guard_of[id].unwrap_or(0);
            if node.op == Op::Select && place > 0 {
                let guard = Guard {
                    parent: new,
                    test: node.operands[0],
                    taken_if: place == 1,
                };
                new = *known.entry(guard).or_insert_with(|| {
                    guards.push(guard);
                    guards.len() - 1
                });
            }
            // The common ancestor with its other uses; a parent comes before its children.
            let mut old = guard_of[operand].unwrap_or(new);
            while old != new {
                (old, new) = (old.min(new), guards[old.max(new)].parent);
            }
            guard_of[operand] = Some(new);
        }
    }
    (
        guards,
        guard_of
            .into_iter()
            .map(|guard| guard.unwrap_or(0))
            .collect(),
    )
}

/// Marks the nodes inside a function's argument or a denominator, where a root can make a peak.
fn inner_nodes(nodes: &[Node]) -> Vec<bool> {
    let mut inner = vec![false; nodes.len()];
    for (id, node) in nodes.iter().enumerate().rev() {
        for (place, &operand) in node.operands.iter().enumerate() {
            inner[operand] |= match node.op {
                Op::Compare(_) => false,
                Op::Call(builtin) if builtin.shape == Shape::Smooth => true,
                Op::Divide if place == 1 => true,
                Op::WholePower(..0) | Op::Power => true,
                _ => inner[id],
            };
        }
    }
    inner
}

impl<'a> Finder<'a> {
    fn note_landmarks(&mut self, id: Id, inner: bool) {
        let node = &self.program.nodes[id];
        if !matches!(self.courses[id], Course::Curved) {
            return;
        }
        let mut points = Vec::new();
        let periodic = matches!(node.op, Op::Call(builtin) if builtin.shape == Shape::Periodic);
        let centred: &[Id] = match node.op {
            Op::Call(builtin) if matches!(builtin.shape, Shape::Smooth | Shape::BreakAtZero) => {
                &node.operands
            }
            Op::Multiply | Op::Divide | Op::Power | Op::WholePower(_) => &node.operands,
            _ => &[],
        };
        for &operand in centred {
            if let Course::Line { root, .. } = self.courses[operand] {
                points.push(root.re);
            }
        }
        let may_vanish =
            periodic || (matches!(node.op, Op::Add | Op::Subtract) && !node.nonnegative);
        if inner
            && may_vanish
            && node.variables & self.unknown == 0
            && self.landmark_searches < MAX_LANDMARK_SEARCHES
        {
            self.landmark_searches += 1;
            let switch = Switch {
                node: id,
                minus: None,
                levels: Levels::Zero,
            };
            let found = self
                .search(id, switch, MAX_LANDMARKS_PER_SEARCH)
                .unwrap_or_default();
            points.extend(found.crossings.iter().chain(&found.dips));
        }
        self.found.landmarks.extend(&points);
        self.seed(id, points);
    }

    fn note_breaks(&mut self, id: Id) {
        let program = self.program;
        let node = &program.nodes[id];
        let Some(&first) = node.operands.first() else {
            return;
        };
        let (minus, levels) = match &node.op {
            Op::Compare(_) => (Some(node.operands[1]), Levels::Zero),
            Op::Power => (None, Levels::Zero),
            Op::Table(table) => (None, Levels::Listed(table.spline.grid())),
            Op::Call(builtin) => match builtin.shape {
                Shape::BreakAtZero => (None, Levels::Zero),
                Shape::BreakWhereEqual => (Some(node.operands[1]), Levels::Zero),
                Shape::Steps(offset) => (None, Levels::Steps(offset)),
                Shape::Smooth | Shape::Periodic => return,
            },
            _ => return,
        };
        let points = self.crossings(
            id,
            Switch {
                node: first,
                minus,
                levels,
            },
        );
        // The real part of a complex argument may cross 0 endlessly with no break at all.
        self.found.truncated |= points.is_none() && !program.nodes[first].complex;
        let points = points.unwrap_or_default();
        match node.op {
            Op::Table(_) => self.found.knots.extend(&points),
            _ => self.found.breaks.extend(&points),
        }
        if let Op::Table(table) = &node.op
            && !table.spline.corners().is_empty()
        {
            let levels = Levels::Listed(table.spline.corners());
            let corners = self.crossings(
                id,
                Switch {
                    node: first,
                    minus,
                    levels,
                },
            );
            self.found.breaks.extend(corners.unwrap_or_default());
        }
        self.seed(id, points);
    }

    fn seed(&mut self, id: Id, points: Vec<f64>) {
        if !points.is_empty() {
            self.seeds.entry(id).or_default().extend(points);
        }
    }

    /// Where the switch of node `owner` crosses its levels; `None` if that is too often.
    fn crossings(&mut self, owner: Id, switch: Switch<'a>) -> Option<Vec<f64>> {
        let course = self.courses[switch.node];
        let sides = [switch.node, switch.minus.unwrap_or(switch.node)];
        match switch
            .minus
            .map_or(course, |minus| course.minus(self.courses[minus]))
        {
            Course::Flat(_) => Some(Vec::new()),
            Course::Line { root, .. } if root.im != 0.0 || !root.is_finite() => Some(Vec::new()),
            Course::Line { slope, root } => {
                self.line_crossings(owner, slope.re, root.re, switch.levels)
            }
            Course::Curved
                if sides
                    .iter()
                    .any(|&id| self.program.nodes[id].variables & self.unknown != 0) =>
            {
                Some(Vec::new())
            }
            Course::Curved if self.break_searches == MAX_BREAK_SEARCHES => None,
            Course::Curved => {
                self.break_searches += 1;
                let most = if matches!(switch.levels, Levels::Listed(_)) {
                    usize::MAX
                } else {
                    MAX_CROSSINGS
                };
                Some(self.search(owner, switch, most)?.crossings)
            }
        }
    }

    fn line_crossings(&self, owner: Id, slope: f64, root: f64, levels: Levels) -> Option<Vec<f64>> {
        let tests = self.tests(owner);
        let (cuts, counts) = if tests.is_empty() {
            (self.range.to_vec(), vec![true])
        } else {
            let roots: Vec<Id> = tests.iter().map(|guard| guard.test).collect();
            let cuts = self.cuts(&roots);
            let inside: Vec<f64> = cuts
                .windows(2)
                .map(|piece| interior(piece[0], piece[1]))
                .collect();
            let values = self.probe(&roots)(&inside);
            (
                cuts,
                values
                    .chunks(tests.len())
                    .map(|values| passes(&tests, values))
                    .collect(),
            )
        };
        let mut points = Vec::new();
        for (piece, _) in cuts.windows(2).zip(counts).filter(|(_, counts)| *counts) {
            if matches!(levels, Levels::Zero) {
                points.extend((piece[0]..=piece[1]).contains(&root).then_some(root));
            } else if slope.is_normal() {
                let crossed =
                    levels.between(slope * (piece[0] - root), slope * (piece[1] - root))?;
                points.extend(crossed.iter().map(|level| root + level / slope));
            }
        }
        Some(points)
    }

    fn search(&self, owner: Id, switch: Switch, most: usize) -> Option<roots::Found> {
        let node = &self.program.nodes[switch.node];
        // The value is the first term plus `factor` times the second: their sizes tell its rounding.
        let (terms, factor) = match (switch.minus, &node.op) {
            (Some(minus), _) => ([switch.node, minus], -1.0),
            (None, Op::Subtract) => ([node.operands[0], node.operands[1]], -1.0),
            (None, Op::Add) => ([node.operands[0], node.operands[1]], 1.0),
            (None, _) => ([switch.node; 2], 0.0),
        };
        let tests = self.tests(owner);
        let outputs: Vec<Id> = terms
            .into_iter()
            .chain(tests.iter().map(|guard| guard.test))
            .collect();
        let probe = self.probe(&outputs);
        let function = |points: &[f64]| {
            let sample = |(&x, values): (&f64, &[f64])| {
                let value = if factor == 0.0 {
                    values[0]
                } else {
                    values[0] + factor * values[1]
                };
                let is_noise =
                    value.is_finite() && value.abs() <= 4.0 * f64::EPSILON * values[0].abs();
                Sample {
                    x,
                    value,
                    is_noise,
                    counts: passes(&tests, &values[2..]),
                }
            };
            points
                .iter()
                .zip(probe(points).chunks(outputs.len()))
                .map(sample)
                .collect()
        };
        roots::search(&function, switch.levels, &self.cuts(&outputs), most)
    }

    /// The branches that must be taken for node `id` to count, as far as they can be evaluated.
    fn tests(&self, id: Id) -> Vec<Guard> {
        let chain = std::iter::successors(Some(self.guard_of[id]), |&guard| {
            Some(self.guards[guard].parent)
        });
        let guards = chain
            .take_while(|&guard| guard != 0)
            .take(MAX_GUARDS)
            .map(|guard| self.guards[guard]);
        // A later test has not been searched yet, so the places where it switches are not known.
        guards
            .filter(|guard| {
                guard.test < id && self.program.nodes[guard.test].variables & self.unknown == 0
            })
            .collect()
    }

    /// The range's ends, 0, and the points found so far in what `roots` use.
    fn cuts(&self, roots: &[Id]) -> Vec<f64> {
        let used = graph::needed(&self.program.nodes, roots);
        let seeds = used.iter().filter_map(|id| self.seeds.get(id)).flatten();
        let mut cuts: Vec<f64> = seeds.copied().chain([0.0]).collect();
        tidy(&mut cuts, self.range);
        cuts.insert(0, self.range[0]);
        cuts.push(self.range[1]);
        cuts
    }

    /// Evaluates the nodes `roots` at values of the variable.
    fn probe(&self, roots: &[Id]) -> impl Fn(&[f64]) -> Vec<f64> {
        let program = Program::new(
            &self.program.nodes,
            roots,
            Vec::new(),
            self.program.variables.clone(),
        );
        move |points| {
            let mut inputs: Vec<Input> = self
                .fixed
                .iter()
                .map(|&value| Input::Scalar(value))
                .collect();
            inputs[self.variable] = Input::Points(points);
            program.sample(&inputs)
        }
    }
}

fn passes(tests: &[Guard], values: &[f64]) -> bool {
    tests
        .iter()
        .zip(values)
        .all(|(guard, value)| value.is_nan() || (*value != 0.0) == guard.taken_if)
}

/// A point inside a piece with at most one infinite end.
fn interior(low: f64, high: f64) -> f64 {
    match (low.is_finite(), high.is_finite()) {
        (true, true) => 0.5 * low + 0.5 * high,
        (true, false) => low + low.abs() + 1.0,
        _ => high - high.abs() - 1.0,
    }
}
