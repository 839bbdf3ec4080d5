"""The bands of the uniform gas in its three phases: two sounds, a roton, and one sound. It takes ten seconds.

python demos/bands.py
"""

import numpy as np
from common import keep, options, say
from matplotlib.figure import Figure

import socbec_dolfinx as socbec

chosen = options(__doc__)
q = np.linspace(-2, 2, 21 if chosen.small else 121)
figure = Figure(figsize=(11, 3.8), layout="constrained")
for rabi, panel in zip((1, 1.4, 2.4), figure.subplots(1, 3, sharey=True), strict=True):
    model = socbec.Model(k0=1, rabi=rabi, beta=[[0.76, 0.44], [0.44, 0.76]])
    result = socbec.solve(socbec.Problem(model, socbec.Uniform(2)))
    bands = socbec.dispersion(result, q)
    say(f"{result.phase}: sound at {', '.join(f'{speed:.4f}' for speed in bands.sound_speeds[0])}")
    frequencies, weights = np.array(bands.frequencies), np.array(bands.density_weights)
    panel.plot(q, frequencies, "0.4", linewidth=0.8)
    panel.scatter(np.repeat(q, weights.shape[1]), frequencies, 40 * weights.clip(0, 1.5), "#d55e00", alpha=0.5)
    if bands.roton:
        panel.annotate(
            "roton",
            (bands.roton["q"], bands.roton["frequency"]),
            (bands.roton["q"], 0.5),
            arrowprops={"arrowstyle": "->"},
        )
    panel.set(title=f"Ω = {rabi:g} k₀²: {result.phase}", xlabel="q / k₀", ylim=(0, 3))
figure.axes[0].set_ylabel("ω / k₀²")
figure.suptitle("The area of a dot is the band's weight in the density structure factor")
keep(figure, chosen.output / "bands.png")
