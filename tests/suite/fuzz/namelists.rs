use super::{Random, assert_no_crash, check_all};
use crate::common::{Exit, Scratch};

/// One and the same problem, spelt at random.
fn namelist(random: &mut Random) -> String {
    let spellings: [&[&str]; 8] = [
        &["TITLE='a / b'", "title = \"a / b\"", "Title=’ a /  b’"],
        &["MDIM=3", "mdim = 3", "MDIM(1)=3.D0"],
        &["IDIM=2", "IDIM=1 IDIM=2"],
        &["IBOUND=8", "ibound=+8"],
        &["IPTYPE=0", "iptype=-0"],
        &["SHIFT=-0.25", "SHIFT=−2.5D-1", "shift=-.25q0"],
        &[
            "THRSHL=3*1.5",
            "THRSHL=1.5,2*1.5",
            "THRSHL(3)=1.5 THRSHL(1:2)=1.5 1.5",
        ],
        &[
            "RMESH=0,10,10,20,50",
            "RMESH=0.D0 2*10 2e1\n50",
            "RMESH(4)=20,50,RMESH(2)=2*10",
        ],
    ];
    let mut entries = spellings.map(|spellings| random.pick(spellings));
    random.shuffle(&mut entries);
    let mut text = random.pick(&["&PARAM ", "Input:\n $param\n"]).to_owned();
    for entry in entries {
        text = text + entry + random.pick(&[",", " ", ",\r\n", " ! MDIM=7 /\n"]);
    }
    text + random.pick(&["/", "&END", "$end\nand prose"])
}

fn import(scratch: &Scratch, text: &str) -> Exit {
    std::fs::write(scratch.path("in"), text).unwrap();
    scratch.kantor(&["import", "in"])
}

#[test]
fn every_spelling_gives_one_deck() {
    let (mut random, scratch) = (Random::new(), Scratch::new());
    let first = import(&scratch, &namelist(&mut random)).stdout;
    for line in [
        "points = [0, 10, 50], elements = [10, 20]",
        "near = -0.25",
        "threshold = 1.5",
    ] {
        assert!(first.contains(line), "no {line} in {first}");
    }
    for _ in 0..60 {
        let text = namelist(&mut random);
        assert_eq!(import(&scratch, &text).stdout, first, "{text}");
    }
}

#[test]
fn a_damaged_namelist_is_refused_or_gives_toml() {
    let (mut random, scratch) = (Random::new(), Scratch::new());
    let mut decks = Vec::new();
    for _ in 0..250 {
        let text = namelist(&mut random);
        let text = random.damaged(&text);
        let exit = import(&scratch, &text);
        assert_no_crash(&exit, &text);
        assert!(exit.stdout.parse::<toml::Table>().is_ok(), "{text:?}");
        decks.push(exit.stdout);
    }
    check_all(&decks, |deck, _| deck.to_owned());
}
