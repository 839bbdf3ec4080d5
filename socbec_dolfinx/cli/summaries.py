"""What the commands print on standard output."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from socbec_dolfinx.problem.terms import conserves_populations, terms

if TYPE_CHECKING:
    from socbec_dolfinx import Result, Spectrum, Sweep


def _numbers(values: list[float], digits: int) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in values)


def _table(rows: list[list[Any]]) -> str:
    texts = [
        ["" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value) for value in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in texts)


def _populations(result: "Result") -> str | None:
    model, section = result.problem.model, "experiment" if result.laboratory else "model"
    if model.polarization is not None:
        multiplier = result.polarization_multiplier
        slope = "" if multiplier is None else f", with the multiplier d(2E)/dP = {multiplier:.7g}"
        return f"held at a polarization of {model.polarization:g}{slope}"
    if model.components > 1 and conserves_populations(terms(model)):
        return f"chosen by the energy, though nothing couples the components. {section}.polarization holds them"
    return None


def of_result(result: "Result", folder: Path, *, plot: bool) -> str:
    error = "" if result.energy_error is None else f" ± {result.energy_error:.0e}"
    hertz = result.laboratory and f"  ({result.laboratory['chemical_potential_hz']:.7g} Hz)"
    rows: list[list[Any]] = [
        ["verdict", result.verdict if result.converged else f"{result.verdict} ({result.status})"],
        ["energy E", f"{result.energy:.13g}{error}"],
        ["energy per particle 2E", f"{result.energy_per_particle:.13g}"],
        ["chemical potential λ", f"{result.eigenvalue:.11g}{hertz or ''}"],
        ["Hessian eigenvalues", result.hessian_eigenvalues and _numbers(result.hessian_eigenvalues, 9)],
        ["masses", _numbers(result.masses, 7) if len(result.masses) > 1 else None],
        ["populations", _populations(result)],
        ["phase", result.phase],
        ["vortices", result.vortices or None],
        ["other minima", _numbers([minimum["energy"] for minimum in result.minima[1:]], 6) or None],
        ["plane waves", result.points and f"{' × '.join(map(str, result.points))} points"],
        [
            "held on" if result.points else "space",
            f"{' × '.join(map(str, result.cells))} cells of degree {result.degree}, {result.unknowns:,} unknowns",
        ],
        ["time", f"{result.seconds['total']:.1f} s on {result.ranks} rank(s)"],
        ["result", folder / "result.json"],
        ["picture", folder / "density.png" if plot else None],
    ]
    return _table([row for row in rows if row[1] is not None])


def of_sweep(sweep: "Sweep", folder: Path, *, plot: bool) -> str:
    columns = [*sweep.varied, "energy", "polarization", "phase", "verdict", "status"]
    columns = [name for name in columns if any(row[name] is not None for row in sweep.rows)]
    files = [["table", folder / "sweep.csv"], *[["picture", folder / "sweep.png"]] * plot]
    return _table([columns, *([row[name] for name in columns] for row in sweep.rows)]) + "\n" + _table(files)


def of_spectrum(spectrum: "Spectrum", folder: Path, *, plot: bool) -> str:
    hertz = spectrum.frequencies_hz and spectrum.frequencies_hz[0] / spectrum.frequencies[0]
    rows = [["mode", "frequency", "in Hz" if hertz else "", "error", "density share", "kind"]]
    for number, mode in enumerate(spectrum.modes, 1):
        kind = mode["kind"] + (f" at the rate {mode['growth_rate']:.6g}" if mode["growth_rate"] else "")
        in_hertz = f"{mode['frequency'] * hertz:.7g}" if hertz else ""
        frequency, error, share = mode["frequency"], mode["error"], mode["density_share"]
        rows.append([str(number), f"{frequency:.9g}", in_hertz, f"{error:.0e}", f"{share:.2f}", kind])
    facts: list[list[Any]] = [
        ["stable", "yes" if spectrum.stable else "no"],
        ["further zero modes", spectrum.zero_modes],
        ["result", folder / "spectrum.json"],
        *[["picture", folder / "spectrum.png"]] * plot,
    ]
    return _table(rows) + "\n" + _table(facts)
