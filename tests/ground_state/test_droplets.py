"""Quantum droplets: the Lee–Huang–Yang term, Petrov's critical numbers, and the search for a supersolid."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.signal import find_peaks

import socbec_dolfinx as socbec
from socbec_dolfinx import Box, Discretization, Experiment, Model, Problem, Schedule
from support import DATA, EXAMPLES, REFERENCE, result_json, run

BOHR_UM = 5.29177210544e-5
DYSPROSIUM = {"species": "Dy164", "components": 1, "dipolar_length": "130.8 a0", "lee_huang_yang": True}
POTASSIUM = {
    "species": "K39",
    "scattering_lengths": {"a11": "75 a0", "a12": "-56.6 a0", "a22": "33.5 a0"},
    "lee_huang_yang": True,
}


def energy_density(experiment, *densities):
    names = {f"n{j}": density for j, density in enumerate(densities, 1)} | {"n": sum(densities)}
    return eval(experiment.model.energy_density.text, {}, names)


def q5(ratio):
    kink = [math.sqrt((ratio - 1) / (3 * ratio))] if ratio > 1 else None
    return quad(lambda c: max(1 - ratio + 3 * ratio * c**2, 0) ** 2.5, 0, 1, points=kink, epsabs=1e-13)[0]


@pytest.mark.parametrize(
    ("ratio", "expected"), [(1.894386, approx(6.81052, abs=1e-5)), *((e, approx(q5(e), 1e-9)) for e in (0, 0.4, 1, 3))]
)
def test_the_fluctuations_of_a_dipolar_gas_go_as_the_real_part_of_q5(ratio, expected):
    keys = DYSPROSIUM | {"dipolar_length": f"{100 * ratio} a0", "trap_frequencies": ["50 Hz"] * 3}
    experiment = Experiment(**keys, atoms=2e4, scattering_lengths="100 a0")
    length = 100 * BOHR_UM / experiment.units.length_um
    assert energy_density(experiment, 1) / (0.4 * 128 * math.sqrt(math.pi) / 3 * length**2.5 * 2e4**1.5) == expected
    assert experiment.model.dipolar == approx(4 * math.pi * 2e4 * ratio * length)


def test_those_of_a_mixture_have_petrovs_form():
    experiment = Experiment(**POTASSIUM, atoms=3e4)
    expected = 256 * math.sqrt(math.pi) / 15 * 3e4**1.5 * (BOHR_UM * (75 * 0.2 + 33.5 * 0.7)) ** 2.5
    assert energy_density(experiment, 0.2, 0.7) == approx(expected)


def test_the_laboratory_file_of_the_supersolid_is_the_references_model():
    """Its units of energy and length are those of 30 Hz, and the reference's those of 100 Hz."""
    experiment = socbec.read_problem(EXAMPLES / "dipolar_supersolid.toml").experiment
    expected, ratio = REFERENCE["dipolar_supersolid"]["baseline"]["model"], math.sqrt(0.3)
    assert experiment.model.beta[0][0] == approx(ratio * expected["beta"], 1e-7)
    assert experiment.model.dipolar == approx(ratio * expected["dipolar"], 1e-7)
    assert energy_density(experiment, 1) == approx(0.4 * ratio**2.5 * expected["lhy"], 1e-7)


@pytest.mark.slow
def test_the_search_finds_the_five_droplets_with_no_help():
    """A Gaussian start ends on a saddle of four droplets, 1.5e-3 higher. The benchmark runs this on a finer grid."""
    problem = socbec.read_problem(DATA / "problems/dipolar_supersolid.toml", ["discretization.points=[70, 28, 24]"])
    result = socbec.solve(problem)
    assert abs(result.energy - REFERENCE["dipolar_supersolid"]["energy"]) <= min(result.energy_error, 7e-4)
    (along,) = abs(result.state(np.outer(np.linspace(-12, 12, 241), [1, 0, 0])))
    assert len(find_peaks(along, height=0.1 * along.max())[0]) == 5 and result.verdict == "minimum"


def petrov(atoms, reach, **discretization):
    model = Model(components=1, beta=-3 * atoms, energy_density=f"{atoms}^1.5*n^2.5")
    return socbec.solve(Problem(model, Box([(-reach, reach)] * 3), Discretization(**discretization)))


def test_petrovs_droplet_has_a_negative_energy_from_22_556_atoms_on():
    """The energy 2NE of all atoms has the slope λ, which gives the place of its zero."""
    result = petrov(22.55, 18)
    assert 22.55 - 2 * 22.55 * result.energy / result.eigenvalue == approx(22.556, abs=5e-4)
    assert result.verdict == "degenerate minimum" and "only metastable" in result.warnings[0]
    assert result.hessian_eigenvalues == approx([result.eigenvalue] * 3, abs=1e-4)


def test_it_exists_from_18_650_atoms_on():
    above, below = (petrov(atoms, 22, accuracy=1e-7, basis="plane waves") for atoms in (18.655, 18.645))
    assert (
        above.verdict == "degenerate minimum" and max(above.rms_sizes[0]) < 2 and "only metastable" in above.warnings[0]
    )
    assert min(below.rms_sizes[0]) > 6 and "has evaporated" in below.warnings[0]


def test_too_few_atoms_without_a_trap_evaporate():
    problem = Problem(
        Experiment(**DYSPROSIUM, atoms=300, scattering_lengths="80 a0"), evolution=Schedule(duration="1 ms")
    )
    result = socbec.solve(problem)
    assert (result.status, result.verdict, result.energy_error) == ("evaporated", "unverified", None)
    assert "evaporated" in socbec.evolve(problem).message
    with pytest.raises(socbec.InputError):
        socbec.spectrum(result, 1)


@pytest.mark.parametrize(("share", "status"), [(0.95, "evaporated"), (1.1, "converged")])
def test_a_mixture_of_unequal_components_binds_from_petrovs_number_on(share, status):
    """Petrov's number takes the ratio of the components as fixed at √(a₂₂/a₁₁), which is right to a few per cent."""
    a11, a12, a22 = 75 * BOHR_UM, -56.6 * BOHR_UM, 33.5 * BOHR_UM
    excess, roots = -a12 - math.sqrt(a11 * a22), math.sqrt(a11) + math.sqrt(a22)
    n1, n2 = (25 * math.pi / 1024 * excess**2 / (a11 * a22 * math.sqrt(a) * roots**5) for a in (a11, a22))
    length = math.sqrt(1.5 * roots / (4 * math.pi * excess * math.sqrt(a11) * n1))
    gas = Experiment(**POTASSIUM, atoms=share * 18.65 * (n1 + n2) * length**3)
    assert socbec.solve(Problem(gas, discretization=Discretization(accuracy=1e-4)), verify=False).status == status


def test_a_dipolar_droplet_needs_no_trap_and_no_box(tmp_path):
    (tmp_path / "droplet.toml").write_text(
        """[experiment]
        species = "Dy164"
        components = 1
        atoms = 3000
        scattering_lengths = "80 a0"
        dipolar_length = "130.8 a0"
        lee_huang_yang = true
        [discretization]
        accuracy = 1e-3"""
    )
    done = run("solve", tmp_path / "droplet.toml", "-o", tmp_path / "out", "--no-plot")
    found = result_json(tmp_path / "out")
    assert done.returncode == 0 and found["verdict"] == "degenerate minimum" and not found["warnings"]
    terms = found["energy_terms"]  # the energy of a free droplet does not change as it is stretched
    virial = 2 * terms["kinetic"] + 3 * (terms["interaction"] + terms["dipolar"]) + 4.5 * terms["energy_density"]
    assert found["energy"] < 0 and abs(virial) < 1e-3 * terms["kinetic"]


TRAPPED = {"atoms": 1e4, "trap_frequencies": ["50 Hz"] * 3}
REFUSALS = {
    "three dimensions only": POTASSIUM | TRAPPED | {"dimension": 2},
    "for two without dipoles": POTASSIUM | TRAPPED | {"dipolar_length": "10 a0"},
    "known for one component": POTASSIUM | TRAPPED | {"components": 3, "scattering_lengths": "50 a0"},
    "near a11·a22": POTASSIUM | TRAPPED | {"scattering_lengths": {"a11": "75 a0", "a12": "5 a0", "a22": "33 a0"}},
    "positive scattering length": DYSPROSIUM | TRAPPED | {"scattering_lengths": "-5 a0"},
    "does not confine": DYSPROSIUM | {"atoms": 1e4, "scattering_lengths": "200 a0"},
}


@pytest.mark.parametrize("phrase", REFUSALS)
def test_the_term_is_refused_where_its_formula_fails(phrase):
    with pytest.raises(socbec.InputError, match=phrase):
        Problem(Experiment(**REFUSALS[phrase]))


@pytest.mark.parametrize(
    ("keys", "lengths"),
    [
        (DYSPROSIUM | {"scattering_lengths": "90 a0"}, "90 a0 - 110 a0*t/(1 ms)"),
        (POTASSIUM, POTASSIUM["scattering_lengths"] | {"a12": "-56.6 a0*(t < 0.5 ms)"}),
    ],
)
def test_so_is_a_ramp_that_leads_there(keys, lengths):
    ramp = Schedule(duration="1 ms", experiment={"scattering_lengths": lengths})
    with pytest.raises(socbec.InputError, match="experiment: lee_huang_yang"):
        Problem(Experiment(**keys, **TRAPPED), evolution=ramp)
