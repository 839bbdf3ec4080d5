"""This is the flow at the points with damping and loss. It also keeps the account of the mass for the whole splitting.

The multiplier λ of the damping is a sum over the parts of A(u), so each part of a splitting can keep the mass by
itself. A linear part does so if the state is scaled afterwards. At the points the interactions feel the scale all the
while, so there λ(t) is followed by its value and its slope at the start. That leaves an error of the third order in γh.
"""

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from socbec_dolfinx.bases.compiled.compiler import Integer, Pointer, address, library
from socbec_dolfinx.bases.density_terms import DensityTerms
from socbec_dolfinx.bases.plane_waves.flow import EXPONENTS, PointFlow, decay
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.terms.kinds.dissipation import Dissipation


class _Dissipation(ctypes.Structure):
    """This is the struct `Dissipation` of dissipative_flow.c."""

    _fields_ = (
        *((name, ctypes.c_double) for name in ("damping", "three_body", "eigenvalue", "slope")),
        ("loss", Pointer),
    )


class DissipativeFlow(PointFlow):
    """This is a `PointFlow` with a `dissipation`, whose rates Γ at the points are the `loss_rates`."""

    def __init__(
        self,
        space: PlaneWaveSpace,
        uniform: list[np.ndarray],
        varying: list[np.ndarray],
        precision: type,
        *,
        mixing: bool,
        dissipation: Dissipation,
        loss_rates: np.ndarray,
    ) -> None:
        self._dissipation = dissipation
        self._loss_rates = loss_rates  # which keeps the array alive for the C code
        self._rates = _Dissipation(dissipation.damping, dissipation.three_body, 0, 0, address(loss_rates))
        self._mass = 1.0  # what loss has left of it, to which damped states are scaled back
        self._sums = np.zeros(4)
        super().__init__(space, uniform, varying, precision, mixing=mixing)
        self._common_arguments = (ctypes.byref(self._flow), ctypes.byref(self._rates), Integer(space.owned))
        self._sums_address = address(self._sums)

    def _compile(self, macros: dict[str, int]) -> ctypes.CDLL:
        rates = self._dissipation
        present = {"DAMPING": rates.damping, "LOSS": rates.loss, "THREE_BODY": rates.three_body}
        return library(Path(__file__).with_suffix(".c"), **macros, **{k: int(bool(v)) for k, v in present.items()})

    @contextmanager
    def following(self, u: np.ndarray) -> Iterator[None]:
        """Take the mass from u before a run of steps, and afterwards give u what loss has left of it."""
        self._mass = self._mass_in_double_precision(u)
        yield
        if mass := self._mass_in_double_precision(u):
            u *= math.sqrt(self._mass / mass)

    def _mass_in_double_precision(self, u: np.ndarray) -> float:
        return self._space.sum(float(np.einsum("i,i", u, u, dtype=float)))

    def _rescale(self, u: np.ndarray) -> None:
        """Give u the mass that it should have, which damping along the lines has changed."""
        if mass := self._space.dot(u, u):
            u *= math.sqrt(self._mass / mass)

    def __call__(self, u: np.ndarray, time: float) -> None:
        """Advance u in place by a `time`."""
        state, damping = address(u), self._dissipation.damping if self._mass else 0
        if damping:
            self._rescale(u)
            self._rates.eigenvalue, self._rates.slope = self._multiplier(state, self._mass)
        self._sums[:] = 0
        self._compiled.flow(*self._common_arguments, ctypes.c_double(time), self._coupled, state, self._sums_address)
        if not self._dissipation.loses_atoms:
            return
        before, after = self._space.sum(self._sums).tolist()[:2]
        self._mass *= after / before if before else 0
        if damping and after:
            # The flow took λ(t) for its tangent at the start. The difference has scaled the state, and is no loss. Its
            # mean comes from the cubic that has the values and the slopes of λ at both ends (Hermite's rule).
            eigenvalue, slope = self._multiplier(state, after)
            mean_difference = (eigenvalue - self._rates.eigenvalue) / 2 - time * (5 * self._rates.slope + slope) / 12
            self._mass *= math.exp(min(2 * damping * time * mean_difference, EXPONENTS[1]))

    def _multiplier(self, state: Pointer, mass: float) -> tuple[float, float]:
        """Return λ = (A(u)u, u)/(u, u) of the terms at the points, and its rate of change under their flow."""
        self._sums[:] = 0
        self._compiled.moments(*self._common_arguments, self._coupled, state, self._sums_address)
        # The four sums are defined at `moments` in dissipative_flow.c.
        mean, stiffness, loss, drift = (part / mass for part in self._space.sum(self._sums).tolist())
        return mean, 2 * (drift + mean * (self._dissipation.damping * stiffness + loss))

    def follow_density_terms(self, u: np.ndarray, terms: DensityTerms, time: float) -> None:
        """Advance u in place by density terms alone. Damping changes the densities, and gets the midpoint rule."""
        if not (damping := self._dissipation.damping):
            return super().follow_density_terms(u, terms, time)

        def shifted_mean_fields(v: np.ndarray) -> np.ndarray:
            """Rescale v in place, and return its mean fields less their part of λ."""
            self._rescale(v)
            state = terms.at(v)
            return (state.mean_fields - state.mean / (self._mass or 1)).ravel()

        halfway = u.view(complex) * decay(damping * time / 2 * shifted_mean_fields(u))
        fields = shifted_mean_fields(halfway.view(float))
        u.view(complex)[:] *= decay(damping * time * fields) * np.exp(-1j * time * fields)
