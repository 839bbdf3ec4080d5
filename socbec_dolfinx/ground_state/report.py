"""A result describes itself in a short table of text."""

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.ground_state.record import ResultRecord
from socbec_dolfinx.plotting.text import Table, listed_numbers
from socbec_dolfinx.problem.units import energy_in_words
from socbec_dolfinx.storage.laboratory import Laboratory
from socbec_dolfinx.storage.record import with_error
from socbec_dolfinx.terms.kinds.one_body import conserves_populations
from socbec_dolfinx.terms.registry import linear_terms_of


def _populations(result: ResultRecord) -> str | None:
    """Return a remark on what sets the components' populations, where a reader might not expect it."""
    try:
        model = result.problem.model
    except InputError:  # it was stored with Python functions
        return None
    if model.polarization is not None:
        multiplier = result.polarization_multiplier
        amount = energy_in_words(result.problem.units, multiplier or 0, ".7g")
        slope = "" if multiplier is None else f", with the multiplier d(2E)/dP = {amount}"
        return f"held at a polarization of {model.polarization:g}{slope}"
    if model.components > 1 and conserves_populations(linear_terms_of(model)):
        section = "experiment" if result.laboratory else "model"
        return f"chosen by the energy, though nothing couples the components. {section}.polarization holds them"
    return None


def energy_per_particle(result: ResultRecord) -> str:
    """Return the energy per particle as text with its error, in hertz for an experiment."""
    scale, unit = (result.laboratory["energy_hz"], " Hz") if result.laboratory else (1, "")
    return with_error(result.energy_per_particle * scale, 2 * scale * (result.energy_error or 0)) + unit


def _in_the_laboratory(result: ResultRecord, laboratory: Laboratory) -> Table:
    """Return the rows that are in laboratory units."""
    recoil, d = laboratory["recoil_hz"], result.details.function.grid.dimension
    left_out = [f"E_R = {recoil:.6g} Hz"] if result.details.source.k0 and len(result.masses) == 2 else []
    if d < 3:
        left_out.append("the frozen axes' zero-point energy")
    note = f", without {' and '.join(left_out)}" if left_out else ""
    sizes = [
        " × ".join("∞" if size is None else f"{size:.4g}" for size in row) + " µm" if row else "none"
        for row in laboratory["rms_sizes_um"]
    ]
    power = ["", "²", "³"][d - 1]
    period = laboratory["stripe_period_um"]
    return [
        ["chemical potential μ/h", f"{laboratory['chemical_potential_hz']:.7g} Hz{note}"],
        ["energy per particle", energy_per_particle(result)],
        [
            "atoms" if result.wave_number is None else f"atoms per µm{power}",
            ", ".join(
                f"{atoms:.0f}" if atoms >= 100 else f"{atoms:.3g}" for atoms in laboratory["atoms_per_component"]
            ),
        ],
        ["r.m.s. sizes", ";  ".join(sizes)],
        ["peak densities", f"{listed_numbers(laboratory['peak_densities_per_um'], 4)} per µm{power}"],
        ["stripes", period and f"{period:.4g} µm apart, with a contrast of {result.stripe_contrast:.3g}"],
    ]


def result_table(result: ResultRecord) -> Table:
    """Return a result's main numbers as rows of a label and a value, without those that it lacks."""
    error = "" if result.energy_error is None else f" ± {result.energy_error:.0e}"
    laboratory = result.laboratory
    verdict = ["verdict", result.verdict if result.converged else f"{result.verdict} ({result.status})"]
    verdicts: Table = [verdict, ["unstable directions", result.unstable_directions]]
    shapes: Table = [
        ["populations", _populations(result)],
        ["phase", result.phase],
        ["wave number", result.wave_number],
        ["vortices", result.vortices or None],
    ]
    numbers: Table = [
        ["energy E", f"{result.energy:.13g}{error}"],
        ["energy per particle 2E", f"{result.energy_per_particle:.13g}"],
        ["chemical potential λ", f"{result.eigenvalue:.11g}"],
        ["Hessian eigenvalues", result.hessian_eigenvalues and listed_numbers(result.hessian_eigenvalues, 9)],
        ["masses", listed_numbers(result.masses, 7) if len(result.masses) > 1 else None],
    ]
    rows = [*verdicts, *numbers, *shapes]
    if laboratory:
        units = ["the model's units", f"{laboratory['energy_hz']:.6g} Hz and {laboratory['length_um']:.4g} µm"]
        rows = [*_in_the_laboratory(result, laboratory), *shapes, *verdicts, units, *numbers]
    others = [minimum["energy"] for minimum in result.minima[1:]]
    listed = listed_numbers(others, 6)
    if laboratory and others:
        listed = f"2E = {listed_numbers([2 * energy * laboratory['energy_hz'] for energy in others], 7)} Hz"
    rows += [
        ["other minima", listed or None],
        ["plane waves", result.points and f"{' × '.join(map(str, result.points))} points"],
        [
            "held on" if result.points else "space",
            f"{' × '.join(map(str, result.cells))} cells of degree {result.degree}, {result.unknowns:,} unknowns",
        ],
        ["time", f"{result.seconds['total']:.1f} s on {result.ranks} rank(s)"],
    ]
    return [row for row in rows if row[1] is not None]
