//! Plots and report.html. Curves are read back through the numbers on their axes.

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};
use roxmltree::{Document, Node};

use crate::common::{Run, Scratch, assert_close, solve, solve_example};

/// E = (2n + 1)·√k
const OSCILLATOR: &str = r#"
[parameters]
k = 1

[axis.x]
range = [-inf, inf]

[equation]
potential = "k*x^2"

[bound]
count = 3
"#;

fn text(run: &Run, file: &str) -> String {
    fs::read_to_string(run.scratch.path("out").join(file)).unwrap()
}

fn pictures(scratch: &Scratch, folder: &str) -> BTreeMap<String, String> {
    let entries = fs::read_dir(scratch.path(folder)).unwrap();
    let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let read = |name: &str| fs::read_to_string(scratch.path(folder).join(name)).unwrap();
    (names.filter(|name| name.ends_with(".svg") || name.ends_with(".html")))
        .map(|name| (name.clone(), read(&name)))
        .collect()
}

fn number(node: Node, attribute: &str) -> f64 {
    node.attribute(attribute).unwrap().parse().unwrap()
}

/// A plot with linear axes, in the units of those axes.
struct Plot {
    words: Vec<String>,
    /// At the frame's left and right, and at its bottom and top.
    ranges: [[f64; 2]; 2],
    lines: Vec<Vec<[f64; 2]>>,
}

impl Plot {
    fn read(run: &Run, file: &str) -> Self {
        let source = text(run, file);
        let document = Document::parse(&source).unwrap();
        let children = |tag| {
            document
                .root_element()
                .children()
                .filter(move |n| n.has_tag_name(tag))
        };
        let frame = children("svg").next().unwrap();
        let [left, top, width, height] = ["x", "y", "width", "height"].map(|a| number(frame, a));
        let axis = |anchor: &str, coordinate: &str, baseline: f64, ends: [f64; 2]| {
            let tick = |node: Node| {
                let value: f64 = node.text()?.replace('−', "-").parse().ok()?;
                let is_on_axis = node.attribute("text-anchor") == Some(anchor);
                is_on_axis.then(|| (number(node, coordinate) - baseline, value))
            };
            let ticks: Vec<_> = children("text").filter_map(tick).collect();
            let (a, b) = (ticks[0], ticks[ticks.len() - 1]);
            ends.map(|pixel| a.1 + (b.1 - a.1) * (pixel - a.0) / (b.0 - a.0))
        };
        let [x, y] = [
            axis("middle", "x", 0.0, [left, left + width]),
            axis("end", "y", 5.5, [top + height, top]),
        ];
        let line = |node: Node| {
            let steps = node.attribute("d")?.split(['M', 'L']).skip(1);
            let point = |step: &str| {
                let (across, down) = step.split_once(' ')?;
                let (across, down): (f64, f64) = (across.parse().ok()?, down.parse().ok()?);
                let shares = [across / width / 10.0, 1.0 - down / height / 10.0];
                Some([
                    x[0] + (x[1] - x[0]) * shares[0],
                    y[0] + (y[1] - y[0]) * shares[1],
                ])
            };
            steps.map(point).collect()
        };
        Self {
            words: children("text")
                .filter_map(|n| Some(n.text()?.to_owned()))
                .collect(),
            ranges: [x, y],
            lines: frame.children().filter_map(line).collect(),
        }
    }

    /// Asserts that a line follows the function, wherever it is in the frame, to about a pixel.
    #[track_caller]
    fn assert_shows(&self, function: impl Fn(f64) -> f64) {
        let [x, y] = self.ranges;
        let [dx, dy] = [x, y].map(|range| 0.004 * (range[1] - range[0]));
        let is_on = |&[at, value]: &[f64; 2]| {
            let near = [function(at - dx), function(at), function(at + dx)];
            !(y[0]..y[1]).contains(&value)
                || near.iter().any(|&f| f < value + dy) && near.iter().any(|&f| f > value - dy)
        };
        let follows = |line: &Vec<[f64; 2]>| {
            line.iter().any(|point| (y[0]..y[1]).contains(&point[1])) && line.iter().all(is_on)
        };
        assert!(self.lines.iter().any(follows), "{:?}", self.lines);
    }

    fn says(&self, word: &str) -> bool {
        self.words.iter().any(|own| own == word)
    }
}

#[test]
fn levels_and_wave_functions_lie_over_the_potential() {
    let run = solve(OSCILLATOR, &[]);
    let plot = Plot::read(&run, "levels.svg");
    plot.assert_shows(|x| x * x);
    for level in [1.0, 3.0, 5.0] {
        plot.assert_shows(|_| level);
    }
    assert!(plot.says("x") && plot.says("energy"));
    let plot = Plot::read(&run, "wavefunctions.svg");
    plot.assert_shows(|x| PI.powf(-0.25) * (-0.5 * x * x).exp());
    assert!(plot.says("state 3"));
}

#[test]
fn a_singular_potential_runs_off_the_plot() {
    for functions in ["output.wavefunctions=true", "output.wavefunctions=false"] {
        let run = solve_example("hydrogen", &["l=0", "bound.count=3", functions]);
        let plot = Plot::read(&run, "levels.svg");
        let [x, y] = plot.ranges;
        assert!((-1.0..-0.5).contains(&y[0]) && y[1] < 0.2, "{y:?}");
        assert!((15.0..100.0).contains(&x[1]), "{x:?}");
        plot.assert_shows(|r| -1.0 / r.max(1e-9));
    }
}

#[test]
fn transmission_is_drawn_against_the_energy() {
    let deck = "[axis.z]\nrange = [-inf, inf]\n[[equation.terms]]\nformula = 2\nat = 0\n\
                [scattering]\nenergies = { from = 0.1, to = 4, count = 40 }";
    let plot = Plot::read(&solve(deck, &[]), "s-matrix.svg");
    plot.assert_shows(|energy| energy / (1.0 + energy));
    plot.assert_shows(|energy| 1.0 / (1.0 + energy));
    assert!(plot.says("transmission") && plot.says("reflection"));
}

#[test]
fn poles_are_drawn_in_the_complex_plane() {
    let run = solve_example("barrier-resonances", &[]);
    let source = text(&run, "resonances-plane.svg");
    assert!(source.contains("Re E") && source.contains("Im E"));
    let poles = run.table("resonances").column("energy").len();
    assert_eq!(source.matches("h1").count(), poles);
}

#[test]
fn a_sweep_has_the_same_pictures_for_any_threads_and_from_shards() {
    let deck = format!("{OSCILLATOR}\n[sweep]\nk = {{ from = 1, to = 4, count = 24 }}");
    let run = solve(&deck, &[]);
    Plot::read(&run, "eigenvalues.svg").assert_shows(|k| 5.0 * k.sqrt());
    for line in [
        "run deck.toml --threads 3 --out three",
        "run deck.toml --shard 1/2 --out a",
        "run deck.toml --shard 2/2 --out b",
        "merge a b --out merged",
    ] {
        run.scratch
            .kantor(&line.split(' ').collect::<Vec<_>>())
            .assert(0, &[]);
    }
    let whole = pictures(&run.scratch, "out");
    assert_eq!(pictures(&run.scratch, "three"), whole);
    assert_eq!(pictures(&run.scratch, "merged"), whole);
    assert!(pictures(&run.scratch, "a").is_empty());
}

#[test]
fn declining_plots_removes_them_and_changes_no_result() {
    let run = solve(OSCILLATOR, &[]);
    let call = |arguments: &[&str]| run.scratch.kantor(arguments).assert(0, &[]);
    call(&["run", "deck.toml", "--out", "plain"]);
    call(&[
        "run",
        "deck.toml",
        "--out",
        "plain",
        "--set",
        "output.plots=false",
    ]);
    assert!(pictures(&run.scratch, "plain").is_empty());
    call(&["compare", "out", "plain"]);
}

#[test]
fn the_text_of_a_deck_stays_text() {
    let title = "</svg><script>1 & 2</script>";
    let deck = format!(
        "title = \"{title}\\u0001\"\n{OSCILLATOR}\n[observables]\n\"../<b>\" = \"x^2\"\n[sweep]\nk = [1, 2]"
    );
    let run = solve(&deck, &[]);
    let plot = Plot::read(&run, "eigenvalues-1-b.svg");
    assert!(plot.says(&format!("{title} ")) && plot.says("../<b>"));
    let page = text(&run, "report.html");
    assert!(!page.contains("<script") && !page.contains("<b>") && !page.contains(" src="));
    assert!(page.contains(&text(&run, "eigenvalues.svg")));
}

#[test]
fn a_large_table_is_thinned_evenly() {
    let points = "output.points.x={from=-6, to=6, count=80001}";
    let run = solve(OSCILLATOR, &[points]);
    let plot = Plot::read(&run, "wavefunctions.svg");
    plot.assert_shows(|x| {
        PI.powf(-0.25) * (2.0 * x * x - 1.0) * (-0.5 * x * x).exp() / 2f64.sqrt()
    });
    assert_close(&[plot.ranges[0][0] + plot.ranges[0][1]], &[0.0], 0.05);
    assert!(text(&run, "report.html").len() < 50_000);
}

#[test]
fn a_colour_map_is_the_right_way_up() {
    let deck = "[parameters]\na = 0\nb = 0\n[axis.x]\nrange = [0, 1]\n[equation]\npotential = \"a + 3*b\"\n\
                [bound]\ncount = 1\n[sweep]\nb = { from = 0, to = 1, count = 9 }\na = { from = 1, to = 0, count = 10 }";
    let (width, shades) = colour_map(&solve(deck, &[]), "eigenvalues-map.svg");
    let last = shades.len() - 1;
    let corners = [0, width - 1, last + 1 - width, last].map(|k| f64::from(shades[k] - 1) / 254.0);
    assert_close(&corners, &[0.75, 1.0, 0.0, 0.25], 0.01);
}

/// The width of the first image in a plot, and its shades: 1 to 255, and 0 where it is blank.
fn colour_map(run: &Run, file: &str) -> (usize, Vec<u8>) {
    let source = text(run, file);
    let encoded = source
        .split("base64,")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    let bytes = std::io::Cursor::new(BASE64_STANDARD.decode(encoded).unwrap());
    let mut reader = png::Decoder::new(bytes).read_info().unwrap();
    let mut shades = vec![0; reader.output_buffer_size().unwrap()];
    (reader.next_frame(&mut shades).unwrap().line_size, shades)
}

/// A coherent state: its centre is at 2·cos 2t.
#[test]
fn a_packet_swings_across_its_colour_map() {
    let stage = "[evolution]\ninitial = \"exp(-(x - 2)^2/2)\"\ntimes = { from = 0, to = \"pi/2\", count = 21 }";
    let deck = OSCILLATOR.replace("[bound]\ncount = 3", stage) + "[observables]\ncentre = \"x\"";
    let run = solve(&deck, &["tolerance=1e-5", "evolution.normalize=true"]);
    Plot::read(&run, "evolution-wavefunctions.svg")
        .assert_shows(|x| (-(x + 2.0).powi(2)).exp() / PI.sqrt());
    Plot::read(&run, "evolution-1-centre.svg").assert_shows(|t| 2.0 * (2.0 * t).cos());
    let (width, shades) = colour_map(&run, "evolution-wavefunctions-map.svg");
    let peak = |row: &[u8]| (0..width).max_by_key(|&k| row[k]).unwrap() as f64 / width as f64 - 0.5;
    let peaks: Vec<f64> = shades.chunks(width).map(peak).collect();
    let (end, middle, start) = (peaks[0], peaks[peaks.len() / 2], peaks[peaks.len() - 1]);
    assert!(start > 0.15, "{start}");
    assert_close(&[middle, end], &[0.0, -start], 0.03);
}

#[test]
fn a_map_is_blank_outside_its_region() {
    let deck = "tolerance = 1e-3\n[region]\nvariables = [\"x\", \"y\"]\npolygon = [[0, 0], [1, 0], [0, 1]]\n[bound]\ncount = 1";
    let (width, shades) = colour_map(&solve(deck, &[]), "wavefunctions.svg");
    let blank = shades.iter().filter(|&&shade| shade == 0).count();
    assert_close(&[blank as f64 / shades.len() as f64], &[0.5], 0.03);
    assert_eq!(shades[width - 1], 0);
}
