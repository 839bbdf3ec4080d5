"""The speed baseline for a dipolar gas with the Lee–Huang–Yang term: conjugate gradients on plane waves, in SciPy.

The state is real and has one component, and the dipoles point along z. It shares no code with socbec, and has no
search, no error estimate and no verdict.
"""

import time

import numpy as np
from scipy import fft, special


def dot(a, b):
    return float(np.vdot(a, b))


def truncated_symbol(across, along, radius):
    """The transform of the kernel cut off at `radius`, from the squared wave numbers across and along the dipoles."""
    square = np.maximum(across + along, 1e-100)
    s = np.sqrt(square) * radius
    return (3 * along / square - 1) * (1 - 3 * special.spherical_jn(1, s) / s)


class Dipoles:
    """The convolution in free space. The kernel is cut off at the box's diagonal, and cropped for twofold padding."""

    def __init__(self, sides, points):
        self.points, radius = tuple(points), float(np.linalg.norm(sides))
        pairs = list(zip(sides, points, strict=True))
        halves = [fft.next_fast_len(int(np.ceil(n * (1 + radius / side) / 2)), True) for side, n in pairs]
        kx, ky, kz = (np.linspace(0, np.pi * n / side, m + 1) for (side, n), m in zip(pairs, halves, strict=True))
        nx, ny, nz = points
        symbols = (truncated_symbol(k**2 + ky[:, None] ** 2, kz**2, radius) for k in kx)
        planes = [fft.idctn(symbol, 1)[: ny + 1, : nz + 1].copy() for symbol in symbols]
        octant = fft.dctn(fft.idct(np.array(planes), 1, axis=0)[: nx + 1], 1)
        self.symbol = octant[np.r_[: nx + 1, nx - 1 : 0 : -1]][:, np.r_[: ny + 1, ny - 1 : 0 : -1]]

    def __call__(self, rho):
        """Each axis is padded as late, and cropped as early, as it can be."""
        nx, ny, nz = self.points
        c = fft.fft(fft.fft(fft.rfft(rho, 2 * nz), 2 * ny, axis=1), 2 * nx, axis=0)
        c *= self.symbol
        c = fft.ifft(fft.ifft(c, axis=0, overwrite_x=True)[:nx], axis=1, overwrite_x=True)[:, :ny]
        return fft.irfft(c, 2 * nz)[..., :nz]


class Extended:
    """A state is its values on the grid, scaled so that their plain sum of squares is the mass."""

    def __init__(self, model, box, points):
        sides = np.ptp(box, axis=1).astype(float)
        self.points, volume = tuple(points), float(np.prod(sides / points))
        axes = (np.linspace(*ends, n, endpoint=False) for ends, n in zip(box, points, strict=True))
        self.x = np.meshgrid(*axes, indexing="ij", sparse=True)
        k = [2 * np.pi * fft.fftfreq(n, side / n) for side, n in zip(sides, points, strict=True)]
        k = np.meshgrid(*k[:-1], k[-1][: points[-1] // 2 + 1], indexing="ij", sparse=True)
        square = sum(q**2 for q in k)
        self.kinetic, self.v = square / 2, self.field(model["potential"])
        self.beta, self.dipolar = model["beta"] / volume, model["dipolar"] / volume
        self.lhy = model["lhy"] / volume**1.5
        self.dipoles = Dipoles(sides, points)
        self.periodic = np.where(square > 0, 3 * k[2] ** 2 / np.maximum(square, 1e-100) - 1, 0)

    def field(self, formula):
        return eval(formula, vars(np) | dict(zip("xyz", self.x, strict=True))) + np.zeros(self.points)

    def multiply(self, symbol, u):
        return fft.irfftn(symbol * fft.rfftn(u), self.points, overwrite_x=True)

    def evaluate(self, u, ku):
        """The parts of 2E, and the potential with all mean fields. `ku` is the kinetic operator applied to u."""
        rho = u * u
        pairs, fluctuations = self.beta * rho + self.dipolar * self.dipoles(rho), self.lhy * rho**1.5
        parts = [dot(u, ku), dot(self.v, rho), dot(pairs, rho) / 2, dot(fluctuations, rho) / 2.5]
        return parts, self.v + pairs + fluctuations

    def stiffness(self, u, p):
        """The curvature along p that the mean fields' change adds. It only sets a step, so periodic dipoles do."""
        change = u * p
        value = self.beta * dot(change, change) + self.dipolar * dot(change, self.multiply(self.periodic, change))
        return 2 * (value + 1.5 * self.lhy * dot(change**2, abs(u)))

    def preconditioner(self, shift):
        """The free particle's inverse, between two roots of the potential's."""
        root = (1 + np.maximum(self.v - self.v.min() - shift, 0) / shift) ** -0.5
        inverse = 1 / (self.kinetic + shift)
        return lambda r: root * self.multiply(inverse, root * r)

    def minimise(self, u, tolerance, max_steps=5000):
        """Return the energy. Each direction gets a Newton step, which is halved if the energy rises."""
        u = u / np.linalg.norm(u)
        ku = self.multiply(self.kinetic, u)
        parts, field = self.evaluate(u, ku)
        p, shift, z_old, rz_old = None, np.inf, u, 1.0
        for _ in range(max_steps):
            r = ku + field * u
            lam = dot(u, r)
            r -= lam * u
            scale = parts[0] + abs(2 * parts[2] + 2.5 * parts[3])
            if not 0.5 * shift < scale < 2 * shift:
                shift, p, precondition = scale, None, self.preconditioner(scale)
            z = precondition(r)
            rz = dot(r, z)
            if rz < tolerance**2:
                break
            p = -z if p is None else -z + max(0.0, (rz - dot(r, z_old)) / rz_old) * p
            p -= dot(u, p) * u
            z_old, rz_old, kp, slope = z, rz, self.multiply(self.kinetic, p), dot(r, p)
            curvature = dot(p, kp + (field - lam) * p) + self.stiffness(u, p)
            longest, before = 0.3 / np.linalg.norm(p), sum(parts)
            t = -np.sign(slope) * (min(abs(slope) / curvature, longest) if curvature > 0 else longest)
            for _ in range(30):
                norm = np.linalg.norm(v := u + t * p)
                v, kv = v / norm, (ku + t * kp) / norm
                parts, field = self.evaluate(v, kv)
                if sum(parts) <= before + 1e-13 * sum(map(abs, parts)):
                    break
                t /= 2
            u, ku = v, kv
        return sum(parts) / 2


def ground_state(model, box, points, tolerance, start):
    """One descent from the formula `start`, timed with the kernel's set-up."""
    began = time.process_time()
    solver = Extended(model, box, points)
    energy = solver.minimise(solver.field(start), tolerance)
    return {"seconds": time.process_time() - began, "energy": energy}
