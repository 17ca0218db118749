//! Built-in constants: CODATA 2022 (Mohr, Newell, Taylor and Tiesinga, "CODATA recommended values of
//! the fundamental physical constants: 2022").
//!
//! A bare name is the quantity in atomic units. A suffix names another unit.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

// Exact in the SI.
const LIGHT_SPEED: f64 = 299_792_458.0;
const PLANCK: f64 = 6.626_070_15e-34;
const CHARGE: f64 = 1.602_176_634e-19;
const BOLTZMANN: f64 = 1.380_649e-23;
const AVOGADRO: f64 = 6.022_140_76e23;

// Measured.
pub const FINE_STRUCTURE: f64 = 7.297_352_564_3e-3;
const RYDBERG_PER_METRE: f64 = 10_973_731.568_157;
const ELECTRON_AMU: f64 = 5.485_799_090_441e-4;
const PROTON_AMU: f64 = 1.007_276_466_578_9;
const NEUTRON_AMU: f64 = 1.008_664_916_06;
const DEUTERON_AMU: f64 = 2.013_553_212_544;
const ALPHA_AMU: f64 = 4.001_506_179_129;
const MUON_AMU: f64 = 0.113_428_925_7;

// Derived, so that a problem has the same answer in every system of units.
const HBAR: f64 = PLANCK / TAU;
const HARTREE_CM: f64 = 2.0 * RYDBERG_PER_METRE / 100.0;
const HARTREE_J: f64 = 2.0 * RYDBERG_PER_METRE * PLANCK * LIGHT_SPEED;
const HARTREE_EV: f64 = HARTREE_J / CHARGE;
const BOHR_M: f64 = FINE_STRUCTURE / (2.0 * TAU * RYDBERG_PER_METRE);
const BOHR_ANGSTROM: f64 = BOHR_M * 1e10;
const ELECTRON_MEV: f64 = HARTREE_EV * 1e-6 / (FINE_STRUCTURE * FINE_STRUCTURE);
const ELECTRON_KG: f64 = ELECTRON_MEV * 1e6 * CHARGE / (LIGHT_SPEED * LIGHT_SPEED);
const AMU_MEV: f64 = ELECTRON_MEV / ELECTRON_AMU;
const HBARC: f64 = HBAR * LIGHT_SPEED / CHARGE * 1e9;
/// ħ²/(2 amu Å²) in hartree.
const KINETIC_AMU_ANGSTROM: f64 = 0.5 * ELECTRON_AMU * BOHR_ANGSTROM * BOHR_ANGSTROM;

pub(super) const CONSTANTS: &[(&str, f64)] = &[
    ("pi", PI),
    ("inf", f64::INFINITY),
    ("degree", PI / 180.0),
    ("fine_structure", FINE_STRUCTURE),
    ("avogadro", AVOGADRO),
    // Atomic units.
    ("hartree", 1.0),
    ("rydberg", 0.5),
    ("eV", 1.0 / HARTREE_EV),
    ("meV", 1e-3 / HARTREE_EV),
    ("inverse_cm", 1.0 / HARTREE_CM),
    ("kelvin", BOLTZMANN / HARTREE_J),
    ("MHz", 1e6 * PLANCK / HARTREE_J),
    ("bohr", 1.0),
    ("angstrom", 1.0 / BOHR_ANGSTROM),
    ("nanometre", 10.0 / BOHR_ANGSTROM),
    ("femtosecond", 1e-15 * HARTREE_J / HBAR),
    ("tesla", CHARGE * BOHR_M * BOHR_M / HBAR),
    ("amu", 1.0 / ELECTRON_AMU),
    ("electron_mass", 1.0),
    ("muon_mass", MUON_AMU / ELECTRON_AMU),
    ("proton_mass", PROTON_AMU / ELECTRON_AMU),
    ("neutron_mass", NEUTRON_AMU / ELECTRON_AMU),
    ("deuteron_mass", DEUTERON_AMU / ELECTRON_AMU),
    ("alpha_mass", ALPHA_AMU / ELECTRON_AMU),
    // Molecules and solids.
    ("hartree_eV", HARTREE_EV),
    ("hartree_cm", HARTREE_CM),
    ("hartree_K", HARTREE_J / BOLTZMANN),
    ("eV_cm", HARTREE_CM / HARTREE_EV),
    ("kelvin_cm", HARTREE_CM * BOLTZMANN / HARTREE_J),
    ("kelvin_eV", BOLTZMANN / CHARGE),
    ("bohr_angstrom", BOHR_ANGSTROM),
    ("bohr_nm", BOHR_ANGSTROM / 10.0),
    ("hbar_eV_fs", HBAR / CHARGE * 1e15),
    ("hbar2_2amu_cm", KINETIC_AMU_ANGSTROM * HARTREE_CM),
    ("hbar2_2amu_eV", KINETIC_AMU_ANGSTROM * HARTREE_EV),
    ("hbar2_2amu_K", KINETIC_AMU_ANGSTROM * HARTREE_J / BOLTZMANN),
    (
        "hbar2_2me_eV_nm2",
        0.5 * HARTREE_EV * BOHR_ANGSTROM * BOHR_ANGSTROM / 100.0,
    ),
    // Nuclei: MeV and fm.
    ("hbarc", HBARC),
    ("e2_MeV_fm", FINE_STRUCTURE * HBARC),
    ("amu_MeV", AMU_MEV),
    ("electron_mass_MeV", ELECTRON_MEV),
    ("muon_mass_MeV", MUON_AMU * AMU_MEV),
    ("proton_mass_MeV", PROTON_AMU * AMU_MEV),
    ("neutron_mass_MeV", NEUTRON_AMU * AMU_MEV),
    ("deuteron_mass_MeV", DEUTERON_AMU * AMU_MEV),
    ("alpha_mass_MeV", ALPHA_AMU * AMU_MEV),
    // SI.
    ("hbar_SI", HBAR),
    ("planck_SI", PLANCK),
    ("light_speed_SI", LIGHT_SPEED),
    ("charge_SI", CHARGE),
    ("boltzmann_SI", BOLTZMANN),
    (
        "epsilon0_SI",
        CHARGE * CHARGE / (2.0 * FINE_STRUCTURE * PLANCK * LIGHT_SPEED),
    ),
    ("electron_mass_SI", ELECTRON_KG),
    ("amu_SI", ELECTRON_KG / ELECTRON_AMU),
    ("bohr_SI", BOHR_M),
    ("hartree_SI", HARTREE_J),
];

pub(super) fn find(name: &str) -> Option<Complex64> {
    if name == "i" {
        return Some(Complex64::I);
    }
    CONSTANTS
        .iter()
        .find(|constant| constant.0 == name)
        .map(|constant| constant.1.into())
}
