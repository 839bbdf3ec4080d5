"""The dipole mode of ⁸⁷Rb goes soft at Ω = 4 E_R, where the effective mass diverges. It takes twenty seconds.

python demos/dipole_mode.py
"""

from dataclasses import replace

import numpy as np
from common import keep, options, say
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

chosen = options(__doc__)
experiment = socbec.Experiment(
    species="Rb87",
    atoms=500,
    trap_frequencies=["20 Hz", "1 kHz", "1 kHz"],
    scattering_lengths="100.4 a0",
    raman_wavelength="804.1 nm",
    raman_angle="90 deg",
)
couplings, hertz = np.linspace(1, 7, 3) if chosen.small else np.linspace(0.5, 8, 31), []
for rabi in couplings:
    result = socbec.solve(socbec.Problem(replace(experiment, rabi=f"{rabi} Er")))
    (dipole,) = socbec.spectrum(result, 1, probes="x").frequencies_hz
    hertz.append(dipole)
    say(f"Ω = {rabi:g} Er: {dipole:.4f} Hz")

smooth = np.linspace(0, 8, 801)
inverse_mass = np.where(smooth < 4, 1 - (smooth / 4) ** 2, 1 - 4 / np.maximum(smooth, 4))
figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
axes.plot(smooth, 20 * np.sqrt(inverse_mass), "0.5", label="ωₓ √(m/m*)")
axes.plot(couplings, hertz, "o", label="the strongest mode of the probe x")
axes.set(xlabel="Ω ($E_R$)", ylabel="dipole frequency (Hz)", title="500 atoms of ⁸⁷Rb in a 20 Hz trap")
axes.legend()
keep(figure, chosen.output / "dipole.png")
