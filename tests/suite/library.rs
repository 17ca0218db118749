//! Everything that the library exports. Each item here is promised for good.

use kantor::{Cells, Column, Deck, Error, Results, Table};

use crate::common::{assert_close, repository};

fn hydrogen(key: &str, value: &str) -> Result<Results, Error> {
    let mut deck = Deck::load(repository().join("decks/hydrogen.toml"))?;
    deck.set(key, value)?;
    deck.run()
}

#[test]
fn a_deck_is_loaded_changed_and_run_and_its_tables_are_read() {
    let results = hydrogen("bound.count", "4/2").unwrap();
    assert!(
        results
            .tables()
            .any(|table| table.name() == "wavefunctions")
    );
    assert!(!results.missed_tolerance() && results.warnings().next().is_none());
    let table: &Table = results.table("eigenvalues").unwrap();
    assert_close(
        table.reals("energy").unwrap(),
        &[-1.0 / 8.0, -1.0 / 18.0],
        1e-9,
    );
    let first: &Column = &table.columns()[0];
    assert_eq!((table.rows(), first.name()), (2, "state"));
    assert_eq!(*first.cells(), Cells::Integers(vec![1, 2]));
}

#[test]
fn a_missed_tolerance_and_bad_input_are_told() {
    let results = hydrogen("tolerance", "1e-18").unwrap();
    assert!(results.missed_tolerance() && results.warnings().next().is_some());
    for error in [
        hydrogen("ll", "1").unwrap_err(),
        Deck::parse("[bound").unwrap_err(),
    ] {
        assert!(error.is_bad_input());
        let error: Box<dyn std::error::Error + Send + Sync> = error.into();
        assert!(error.to_string().contains("help: "), "{error}");
    }
}

#[test]
fn decks_and_results_can_be_shared_among_threads() {
    let deck = Deck::parse("axis.x.range = [0, 'pi']\nbound.count = 2").unwrap();
    let results = std::thread::scope(|scope| scope.spawn(|| deck.run()).join().unwrap()).unwrap();
    let Cells::Reals(energies) = results.table("eigenvalues").unwrap().columns()[1].cells() else {
        panic!("energies are real");
    };
    assert_close(energies, &[1.0, 4.0], 1e-8);
}
