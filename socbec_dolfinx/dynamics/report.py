"""An evolution describes itself in a short table of text."""

from socbec_dolfinx.dynamics.record import EvolutionRecord
from socbec_dolfinx.dynamics.verdict import percent
from socbec_dolfinx.plotting.text import Table, listed_numbers


def evolution_table(evolution: EvolutionRecord) -> Table:
    """Return the rows that sum an evolution up: how it ended, its last observables, and its cost."""
    lab, t = evolution.laboratory, evolution.times[-1]
    share, cutoff = evolution.observable_error, evolution.noise_cutoff
    length, unit = (lab["length_um"], " µm") if lab else (1, "")
    pairs = [pair for pair in zip(evolution.centre[-1], evolution.rms_size[-1], strict=True) if None not in pair]
    space = (
        " × ".join(map(str, evolution.points)) + " points" if evolution.points else f"{evolution.unknowns:,} unknowns"
    )
    ends = (evolution.energy[0], evolution.energy[-1])
    first, last = (f"{2 * energy * lab['energy_hz']:.9g} Hz" if lab else f"{energy:.9g}" for energy in ends)
    has_lost_atoms = sum(evolution.masses[-1]) < 1 - 1e-7  # as far as the seven digits show
    rows: Table = [
        ["status", evolution.status],
        ["error of the curves", None if share is None else f"{percent(share)} of their ranges"],
        ["error of the state", None if evolution.state_error is None else f"{evolution.state_error:.1e}"],
        ["noise", f"up to the wave number {cutoff / length:.3g}{'/µm' if lab else ''}" if cutoff else None],
        ["runs", f"{evolution.runs}, whose means follow" if evolution.runs > 1 else None],
        ["last time", f"{t * lab['time_ms']:.6g} ms, or {t:.6g} in the model's units" if lab else t],
        ["energy per particle" if lab else "energy E", f"{first} at first, and {last} at the end"],
        ["masses", listed_numbers(evolution.masses[-1], 7) if evolution.spin or has_lost_atoms else None],
        ["centre", listed_numbers((round(c, 9) * length + 0 for c, _ in pairs), 6) + unit if pairs else None],
        ["r.m.s. sizes", listed_numbers((size * length for _, size in pairs), 6) + unit if pairs else None],
        [evolution.basis, f"{space}, {evolution.steps} steps in pass {evolution.passes}"],
        ["time", f"{evolution.seconds['total']:.1f} s on {evolution.ranks} rank(s)"],
    ]
    return [row for row in rows if row[1] is not None]
