//! A state from a file: interpolated between its points, and zero beyond them.

use num_complex::Complex64;

use crate::deck::data::data_fault;
use crate::deck::matrix::Frame;
use crate::deck::node::Node;
use crate::deck::reader::{Reader, show};
use crate::formula::{NumberTable, Spline};
use crate::model::{Changing, Fault, Features, Waveform};

pub struct Tabulated {
    spline: Spline,
    channels: usize,
    features: Features,
}

impl Tabulated {
    pub fn read(reader: &Reader, frame: &Frame, node: &Node) -> Result<Self, Fault> {
        node.check_keys(&["file", "state", "t"])?;
        let (file, n) = (node.require("file", "\"state.csv\"")?, frame.channels);
        let given = reader.files.table(file)?;
        let regrouped = regroup(reader, node, &given, n)?;
        let table = regrouped.as_ref().unwrap_or(&given);
        if ![1 + n, 1 + 2 * n].contains(&table.columns) {
            return Err(file.fault(
                format!("this file has {} columns, but the number of channels is {n}", table.columns),
                "each line has the variable, then for each channel a value, or its real and imaginary part",
            ));
        }
        let spline = Spline::new(table).map_err(|error| data_fault(file, error))?;
        let features = Features {
            breaks: frame.inside(spline.range()),
            landmarks: Vec::new(),
            knots: frame.inside(spline.grid().iter().copied()),
        };
        Ok(Self {
            spline,
            channels: n,
            features,
        })
    }
}

/// One function from a file of wave functions that a run has written, with a line for each point:
/// that of `state` or `t`, or else the last. `None` if the file is of another kind.
fn regroup(
    reader: &Reader,
    node: &Node,
    table: &NumberTable,
    channels: usize,
) -> Result<Option<NumberTable>, Fault> {
    let header = table.header.as_deref().unwrap_or_default();
    let chosen = node.get("state").or(node.get("t"));
    if header.len() != 5 || header[2..] != ["channel", "re", "im"] || table.rows() == 0 {
        return chosen.map_or(Ok(None), |key| {
            let message = format!(
                "`{}` picks from a file of wave functions, and this is none",
                key.key
            );
            Err(key.key_fault(message, "leave it out"))
        });
    }
    let label = chosen.map_or(Ok(table.row(table.rows() - 1)[0]), |key| reader.real(key))?;
    let rows: Vec<usize> = (0..table.rows())
        .filter(|&k| (table.row(k)[0] - label).abs() <= 1e-12 * label.abs())
        .collect();
    if rows.is_empty() {
        let message = format!("the file has no rows with {} = {}", header[0], show(label));
        return Err(node.fault(message, "pick one that it has"));
    }
    let in_turn = |(k, &row): (usize, &usize)| table.row(row)[2] == (k % channels + 1) as f64;
    if !rows.len().is_multiple_of(channels) || !rows.iter().enumerate().all(in_turn) {
        let message = format!("the file does not have the equation's {channels} channels");
        return Err(node.fault(message, "take it from a run with as many"));
    }
    let line = |point: &[usize]| {
        let parts = point.iter().flat_map(|&row| &table.row(row)[3..]);
        [table.row(point[0])[1]]
            .into_iter()
            .chain(parts.copied())
            .collect::<Vec<_>>()
    };
    Ok(Some(NumberTable {
        header: None,
        columns: 1 + 2 * channels,
        values: rows.chunks(channels).flat_map(line).collect(),
        lines: rows
            .chunks(channels)
            .map(|point| table.lines[point[0]])
            .collect(),
    }))
}

impl Changing for Tabulated {
    fn features(&self, _: f64) -> Features {
        self.features.clone()
    }
}

impl Waveform for Tabulated {
    fn sample(&self, points: &[f64], _: f64) -> Result<Vec<Complex64>, Fault> {
        let mut values = vec![Complex64::ZERO; points.len() * self.channels];
        let mut line = vec![0.0; self.spline.columns()];
        for (&z, vector) in points.iter().zip(values.chunks_mut(self.channels)) {
            if self.spline.eval(z, &mut line) {
                for (value, parts) in vector
                    .iter_mut()
                    .zip(line.chunks(line.len() / self.channels))
                {
                    *value = Complex64::new(parts[0], parts.get(1).copied().unwrap_or(0.0));
                }
            }
        }
        Ok(values)
    }
}
