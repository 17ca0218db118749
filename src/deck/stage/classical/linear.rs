//! `[helmholtz]` and `[wave]`, and the sides of their box.

use num_complex::Complex64;

use super::BoxDeck;
use crate::deck::node::Node;
use crate::model::{Condition, Domain, Face, Fault, Helmholtz, HelmholtzScheme, Wave};

const HELMHOLTZ_KEYS: &[&str] = &[
    "wavenumber",
    "source",
    "boundary",
    "exact",
    "scheme",
    "cells",
];
const WAVE_KEYS: &[&str] = &[
    "speed", "initial", "velocity", "source", "times", "boundary", "exact", "cells",
];
/// A five-point scheme diagonalises a dense matrix of this size.
const MOST_CELLS: usize = 512;
const SIDES: &str = "a side is \"dirichlet\", \"neumann\", \"radiation\", \"open\", { value = g }, { slope = g }, or { robin = R, value = g } for u′ − Ru = g";

pub fn helmholtz(deck: &BoxDeck) -> Result<Helmholtz, Fault> {
    let table = deck.table;
    table.check_keys(HELMHOLTZ_KEYS)?;
    let wavenumber = deck.reader.complex(table.require("wavenumber", "10")?)?;
    let scheme = table.get("scheme").map(|node| match node.text()? {
        "exact" => Ok(HelmholtzScheme::Exact),
        "standard" => Ok(HelmholtzScheme::Standard),
        "bessel" => Ok(HelmholtzScheme::Bessel),
        _ => Err(node.fault(
            "there is no such scheme",
            "give \"exact\", \"standard\" or \"bessel\"",
        )),
    });
    let scheme = scheme.transpose()?.unwrap_or(HelmholtzScheme::Exact);
    let domain = domain(deck, scheme == HelmholtzScheme::Bessel)?;
    let faces = deck.sides(|_, node| face(deck, node, Some(wavenumber)))?;
    if scheme != HelmholtzScheme::Exact {
        let (node, cells) = (table.require("cells", "32")?, domain.cells.iter().flatten());
        let nodes: f64 = cells.clone().map(|&cells| cells as f64).product();
        if cells.max() > Some(&MOST_CELLS) || nodes > 4e6 {
            let message = format!(
                "a five-point grid has at most {MOST_CELLS} cells along an axis, and 4 million in all"
            );
            return Err(node.fault(message, "take fewer, or the exact scheme"));
        }
        let open = faces
            .iter()
            .flatten()
            .find(|face| face.condition == Condition::Open);
        if let Some(face) = open.filter(|_| faces.len() > 1) {
            return Err(face.data.fault(
                "only the exact scheme has open ends".to_owned(),
                "take \"radiation\"",
            ));
        }
    }
    Ok(Helmholtz {
        domain,
        wavenumber_squared: wavenumber * wavenumber,
        source: deck.optional("source")?,
        faces,
        scheme,
    })
}

pub fn wave(deck: &BoxDeck) -> Result<Wave, Fault> {
    deck.table.check_keys(WAVE_KEYS)?;
    Ok(Wave {
        domain: domain(deck, false)?,
        times: deck.times()?,
        speed: deck
            .table
            .get("speed")
            .map_or(Ok(1.0), |node| deck.positive(node))?,
        initial: deck.optional("initial")?,
        velocity: deck.optional("velocity")?,
        source: deck.optional("source")?,
        faces: deck.sides(|_, node| face(deck, node, None))?,
    })
}

fn domain(deck: &BoxDeck, needs_squares: bool) -> Result<Domain, Fault> {
    let exact = deck
        .table
        .get("exact")
        .map(|node| deck.datum(node))
        .transpose()?;
    Ok(Domain {
        exact: exact.map(|exact| vec![exact]),
        ..deck.domain(2, needs_squares)?
    })
}

/// Only a stationary problem has a `wavenumber`.
fn face(
    deck: &BoxDeck,
    node: Result<&Node, &Node>,
    wavenumber: Option<Complex64>,
) -> Result<Face, Fault> {
    let neumann = Condition::Robin(Complex64::ZERO);
    let (condition, data) = match node.map(|node| (node, node.as_text())) {
        Err(_) | Ok((_, Some("dirichlet"))) => (Condition::Value, None),
        Ok((_, Some("neumann"))) => (neumann, None),
        Ok((_, Some("radiation"))) => (
            wavenumber.map_or(Condition::Open, Condition::Radiation),
            None,
        ),
        Ok((_, Some("open"))) => (Condition::Open, None),
        Ok((node, _)) if node.entries().is_empty() => {
            return Err(node.fault("this is no condition for a side", SIDES));
        }
        Ok((node, _)) => {
            let keys = ["value", "slope", "robin", "radiation"];
            node.check_keys(&keys)?;
            match keys.map(|key| node.get(key)) {
                [value, None, None, None] => (Condition::Value, value),
                [None, slope, None, None] => (neumann, slope),
                [value, None, Some(r), None] => (Condition::Robin(deck.reader.complex(r)?), value),
                [_, None, None, Some(k)] if wavenumber.is_none() => {
                    return Err(k.key_fault(
                        "a side of [wave] lets all wave numbers out",
                        "write \"radiation\"",
                    ));
                }
                [value, None, None, Some(k)] => {
                    (Condition::Radiation(deck.reader.complex(k)?), value)
                }
                _ => return Err(node.fault("these keys do not go together", SIDES)),
            }
        }
    };
    let (Ok(owner) | Err(owner)) = node;
    Ok(Face {
        condition,
        data: data.map_or_else(|| deck.zero(owner), |node| deck.datum(node))?,
    })
}
