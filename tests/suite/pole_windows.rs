//! Poles and complex levels, whatever the window or selection.
