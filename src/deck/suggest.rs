//! "Did you mean".

/// The candidate that `name` is most likely a misprint of, if any is close.
pub fn nearest<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let distance = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        let is_shortened = name.len() >= 3 && candidate.starts_with(&name);
        let edits = strsim::osa_distance(&name, &candidate);
        (is_shortened || 3 * edits <= name.len().max(candidate.len())).then_some(edits)
    };
    let close = candidates.filter_map(|candidate| Some((distance(candidate)?, candidate)));
    close.min_by_key(|found| found.0).map(|found| found.1)
}
