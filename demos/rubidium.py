"""⁸⁷Rb in a pancake trap, dressed by 804.1 nm Raman beams, in laboratory units. It takes five seconds.

python demos/rubidium.py
"""

from common import options, say, solve_into

import socbec_dolfinx as socbec

chosen = options(__doc__)
experiment = socbec.Experiment(
    species="Rb87",
    atoms=300 if chosen.small else 5000,
    trap_frequencies=["200 Hz", "200 Hz", "4 kHz"] if chosen.small else ["50 Hz", "50 Hz", "2 kHz"],
    scattering_lengths={"a11": "100.86 a0", "a12": "100.40 a0", "a22": "100.40 a0"},
    raman_wavelength="804.1 nm",
    raman_angle="90 deg",
    rabi="2 Er",
)
result = solve_into(socbec.Problem(experiment, name="rubidium"), chosen.output)
laboratory = result.laboratory
say(f"phase: {result.phase}; recoil energy: {laboratory['recoil_hz']:.0f} Hz")
say(f"chemical potential: {laboratory['chemical_potential_hz']:.2f} Hz")
say("atoms: {:.0f} and {:.0f}".format(*laboratory["atoms_per_component"]))
