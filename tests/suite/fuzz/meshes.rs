use std::f64::consts::PI;

use super::{Random, assert_no_crash, check_all};
use crate::common::{Scratch, assert_close};

fn deck(file: &str) -> String {
    let region = "variables = ['x', 'y']\nboundary = { free = 'neumann' }";
    format!(
        "tolerance = 1e-4\nbound.count = 1\noutput = {{ wavefunctions = false, plots = false }}\n[region]\n{region}\nfile = '{file}'"
    )
}

/// The unit square, free along y = 0, with random numbers, order, orientation and version.
fn square(random: &mut Random) -> String {
    let places = ["0 0 0", "1 0 0", "1 1 0", "0 1 0", "0.4 0.55 0"];
    let mut numbers = [1, 2, 7, 30, 4_000_000_000_u64];
    random.shuffle(&mut numbers);
    let mut triangles = [0, 1, 2, 3].map(|k| [k, (k + 1) % 4, 4].map(|k| numbers[k].to_string()));
    triangles.iter_mut().for_each(|nodes| random.shuffle(nodes));
    random.shuffle(&mut triangles);
    let side = format!("{} {}", numbers[1], numbers[0]);
    let lines =
        |count: usize, line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<String>();
    let (version, entities, nodes, elements) = if random.below(2) == 0 {
        let nodes = lines(5, &|k| format!("{} {}\n", numbers[k], places[k]));
        let cells = lines(4, &|k| {
            format!("{} 2 2 9 1 {}\n", k + 2, triangles[k].join(" "))
        });
        (
            "2.2",
            "",
            format!("5\n{nodes}"),
            format!("5\n1 1 2 6 1 {side}\n{cells}"),
        )
    } else {
        let nodes = lines(5, &|k| format!("2 1 0 1\n{}\n{}\n", numbers[k], places[k]));
        let cells = lines(4, &|k| format!("{} {}\n", k + 2, triangles[k].join(" ")));
        (
            "4.1",
            "$Entities\n0 1 0 0\n3 0 0 0 1 0 0 1 6 0\n$EndEntities\n",
            format!("5 5 1 5\n{nodes}"),
            format!("2 5 1 5\n1 3 1 1\n1 {side}\n2 1 2 4\n{cells}"),
        )
    };
    format!(
        "$MeshFormat\n{version} 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 6 \"free\"\n$EndPhysicalNames\n\
         {entities}$Nodes\n{nodes}$EndNodes\n$Elements\n{elements}$EndElements\n"
    )
}

fn with_mesh(text: &str) -> Scratch {
    Scratch::new().with("deck.toml", deck("m")).with("m", text)
}

#[test]
fn numbering_and_line_endings_do_not_matter() {
    let mut random = Random::new();
    for _ in 0..12 {
        let text = square(&mut random).replace('\n', random.pick(&["\n", "\r\n", "\r", " \n\n"]));
        let run =
            with_mesh(&(random.pick(&["", "\u{feff}"]).to_owned() + &text)).run("deck.toml", &[]);
        assert_close(&run.succeeded().energies(), &[1.25 * PI * PI], 1e-3);
    }
}

#[test]
fn a_wrong_count_or_a_doubled_node_changes_no_domain() {
    let mut random = Random::new();
    let text = std::iter::repeat_with(|| square(&mut random)).find(|text| text.contains("2.2 0"));
    let text = text.unwrap();
    for (from, to, phrase) in [
        (
            "$Elements\n5",
            "$Elements\n4",
            "goes on past its stated count",
        ),
        (
            "$Nodes\n5",
            "$Nodes\n6\n7 0.5 0.5 0",
            "node 7 is listed twice",
        ),
    ] {
        with_mesh(&text.replace(from, to))
            .kantor(&["check", "deck.toml"])
            .assert(2, &[phrase]);
    }
}

#[test]
fn a_damaged_mesh_is_solved_or_refused() {
    let mut random = Random::new();
    let input = |_| {
        let text = square(&mut random);
        random.damaged(&text)
    };
    let inputs: Vec<_> = (0..800).map(input).collect();
    for k in check_all(&inputs, |_, file| deck(file))
        .into_iter()
        .take(15)
    {
        assert_no_crash(
            &with_mesh(&inputs[k]).run("deck.toml", &[]).exit,
            &inputs[k],
        );
    }
}
