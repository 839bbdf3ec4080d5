"""Seeded random evolutions, and an integrator for them that shares no code with socbec."""

import numpy as np
from scipy import fft

import socbec_dolfinx as socbec
from benchmarks.fourier import Fourier

KINDS = ("barrier", "lattice", "pulse", "walls", "flight", "raman")
SAMPLES = 11


def random_tables(seed, dimension=1):
    """A problem's tables. Its kind is given by the seed, and all its numbers are drawn."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def drawn(low, high):
        return float(f"{rng.uniform(low, high):.3g}")

    components = 2 if kind == "raman" else int(rng.integers(1, 3))
    model = {"components": components, "beta": drawn(0, 15) * int(rng.integers(4) > 0), "potential": "r**2/2"}
    if components == 2:
        model |= {"rabi": drawn(1, 8), "detuning": drawn(-1, 1), "k0": 0 if kind == "walls" else drawn(0.3, 2)}
    evolution = {"duration": drawn(0.6, 1.5), "walls": kind == "walls", "samples": SAMPLES, "snapshots": 0}
    evolution["imprint"] = f"exp({drawn(-2, 2)}j*x)"
    narrowest = 0.08 if dimension == 1 else 0.3
    barrier = f"{drawn(5, 30)}*exp(-((x - {drawn(-1, 1)})/{drawn(narrowest, 3 * narrowest)})**2)"
    wave_number = drawn(0.3, 1.2) / narrowest
    lattice = f"{drawn(0.3, 4)}*cos({wave_number}*x - {wave_number**2 / 2 * int(rng.integers(2))}*t)"
    pulse = f"{drawn(30, 200)}*exp(-(x - {drawn(-1, 1)})**2 - ((t - {drawn(0.1, 0.5)})/{drawn(0.002, 0.006)})**2)"
    evolution["model"] = {
        "barrier": {"potential": f"r**2/2 + {barrier}"},
        "lattice": {"potential": f"r**2/2 + {lattice}"},
        "pulse": {"potential": f"r**2/2 + {pulse}"},
        "walls": {"potential": 0},
        "flight": {"potential": f"{drawn(-1, 1)}*x", "rabi": 0} if components == 2 else {"potential": 0},
        "raman": {"rabi": f"{drawn(1, 8)} + {drawn(1, 5)}*sin({drawn(1, 30)}*t)"},
    }[kind]
    tables = {"model": model, "domain": {"box": [[-7, 7]] * dimension}, "evolution": evolution}
    if kind == "walls":
        tables["initial"] = {"u1": f"exp(-r**2/{drawn(0.5, 1.5)} + {drawn(3, 8)}j*x)"}
        evolution["start"] = "initial"
    return tables


def problem_of(tables, **accuracy):
    """The problem that socbec is given."""
    initial = socbec.Initial(**tables["initial"]) if "initial" in tables else None
    schedule = socbec.Schedule(**tables["evolution"], **accuracy)
    model, box = socbec.Model(**tables["model"]), socbec.Box(tables["domain"]["box"])
    return socbec.Problem(model, box, initial=initial, evolution=schedule)


class Integrator:
    """Strang's split step with Richardson's extrapolation: on sines between walls, and else in a far larger box."""

    def __init__(self, tables, points, reach):
        """Without walls, the box extends to this `reach` along each axis."""
        self.evolution, self.walls = tables["evolution"], tables["evolution"]["walls"]
        halves = np.full(len(points), 7) if self.walls else reach
        box = [(half * (1 / count - 1), half * (1 / count + 1)) for half, count in zip(halves, points, strict=True)]
        self.grid = grid = Fourier(tables | {"domain": {"box": box}}, points)
        start = grid.start(0) if self.walls else grid.ground_state(grid.start(0), 1e-10)["state"]
        start = start * grid.field(self.evolution["imprint"])
        self.start = start / np.linalg.norm(start)
        self.model = tables["model"] | self.evolution["model"]
        sines = np.meshgrid(*(np.pi * np.arange(1, n + 1) / 14 for n in points), indexing="ij", sparse=True)
        grid.read(self.model)
        self.kinetic = sum(k**2 for k in sines) / 2 if self.walls else grid.kinetic

    def _by_modes(self, factors, u):
        forward, backward = (fft.dstn, fft.idstn) if self.walls else (fft.fftn, fft.ifftn)
        return backward(factors * forward(u, axes=self.grid.axes), axes=self.grid.axes)

    def _states(self, steps):
        """The states at the samples, with so many steps between two of them."""
        grid, h = self.grid, self.evolution["duration"] / steps / (SAMPLES - 1)
        free, u, found = np.exp(-0.5j * h * self.kinetic), self.start, [self.start]
        potential, rabi = (compile(str(self.model.get(key, 0)), key, "eval") for key in ("potential", "rabi"))
        names = vars(np) | {"x": grid.x[0], "r": np.sqrt(sum(x**2 for x in grid.x))}
        detuning = self.model.get("detuning", 0) * grid.m
        for step in range(steps * (SAMPLES - 1)):
            names["t"] = (step + 0.5) * h
            angle = h * eval(rabi, names) / 4
            u = self._by_modes(free, u)
            u = np.cos(angle) * u - 1j * np.sin(angle) * u[::-1]
            u = u * np.exp(-1j * h * (eval(potential, names) + detuning + grid.beta[0, 0] * (abs(u) ** 2).sum(0)))
            u = self._by_modes(free, np.cos(angle) * u - 1j * np.sin(angle) * u[::-1])
            if (step + 1) % steps == 0:
                found.append(u)
        return np.array(found)

    def solve(self, steps):
        """The last state as (components, points), and the curves by their keys."""
        states = (4 * self._states(2 * steps) - self._states(steps)) / 3
        grid, rows = self.grid, []
        for t, u in zip(np.linspace(0, self.evolution["duration"], SAMPLES), states, strict=True):
            grid.read(self.model, t)
            u, density = u / np.linalg.norm(u), abs(u) ** 2 / np.linalg.norm(u) ** 2
            load = self._by_modes(self.kinetic, u) + grid.linear(u, kinetic=False) + grid.cubic(u) / 2
            row = {"energy": np.vdot(u, load).real / 2, "masses": density.sum(grid.axes)}
            row |= {
                "centre": [(x * density).sum() for x in grid.x],
                "mean_square": [(x**2 * density).sum() for x in grid.x],
            }
            rows.append(row)
        return states[-1].reshape(grid.n, -1), {key: np.array([row[key] for row in rows]) for key in rows[0]}

    @property
    def points(self):
        """The grid's points as (points, dimension)."""
        return np.reshape(np.broadcast_arrays(*self.grid.x), (len(self.grid.x), -1)).T
