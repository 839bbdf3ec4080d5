"""A probe is a Hermitian operator that is given as a formula in the coordinates, the spin and the momentum."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from socbec_dolfinx.errors import InputError
from socbec_dolfinx.problem.domain import Domain
from socbec_dolfinx.problem.operator_products import MOMENTA_OUTSIDE, OperatorSum, Product
from socbec_dolfinx.problem.parsing.dimensions import NUMBER, WAVE_NUMBER
from socbec_dolfinx.problem.parsing.formula import Formula
from socbec_dolfinx.problem.parsing.measured import Expanded, Measured, Scale
from socbec_dolfinx.problem.parsing.validation import shown, within
from socbec_dolfinx.problem.periodicity import OFFSET, refuse_seams, seams_of
from socbec_dolfinx.terms.spin import spin_operators

SPIN_NAMES = ("sx", "sy", "sz")  # 2F, which for two components is σ
MOMENTUM_NAMES = ("px", "py", "pz")  # −i∇, in the frame of the model
TRIAL_POINTS = 4096  # of the grid on which a probe is tried before anything runs
ROUNDING = 1e-12  # of a probe's size: it may differ from its adjoint by so much


class Probe:
    """This is a probe F, read from its text for a gas of so many components in a domain.

    With the `scale` of an experiment its lengths may have units. Without any, the coordinates are the model's. Only the
    probe of an evolution is one `with_momenta`.
    """

    def __init__(
        self,
        text: str,
        domain: Domain,
        components: int,
        constants: Mapping[str, Any] | None = None,
        scale: Scale | None = None,
        *,
        with_momenta: bool = False,
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"a probe is a formula in quotes, such as 'x*sz'; not {shown(text)}.")
        self.text, self._domain, self._components = text, domain, components
        spins = zip(SPIN_NAMES, 2 * np.array(spin_operators(components)), strict=True)
        self._operators = {name: OperatorSum([Product(matrix)]) for name, matrix in spins}
        for axis, name in enumerate(MOMENTUM_NAMES if with_momenta else ()):
            self._operators[name] = OperatorSum([Product(np.eye(components), right=(axis,))])
        self._measured: Measured | None = None
        self._formula = within("probe", self._read, constants or {}, scale)
        named = self._formula.coordinates | {name[1] for name in self._formula.variables & set(MOMENTUM_NAMES)}
        if beyond := named & set("xyz"[domain.dimension :]):
            raise InputError(f"probe {text}: it needs the coordinate {min(beyond)}, which the domain lacks.")
        if self._formula.variables & set(SPIN_NAMES) and components == 1:
            raise InputError(f"probe {text}: a gas of one component has no spin.")

    def _read(self, constants: Mapping[str, Any], scale: Scale | None) -> Formula:
        """Return the text as a formula in the model's units, with the operators as its variables."""
        names = list(self._operators)
        ambiguous = set(re.findall(r"\w+", self.text)) & constants.keys() & set(names)
        if self._components == 1:
            ambiguous -= set(SPIN_NAMES)
        if ambiguous:
            name = min(ambiguous)
            kind = "a spin operator" if name in SPIN_NAMES else "a momentum"
            raise InputError(f"{name} is both {kind} and a constant of this problem. Rename the constant.")
        if scale is None:
            return Formula(self.text, constants, names)
        dimensions = {name: NUMBER if name in SPIN_NAMES else WAVE_NUMBER for name in names}
        self._measured = Measured(Expanded.of(self.text, constants, names), dimensions)
        return Formula(self._measured.in_units(scale), variables=names)

    @property
    def length_power(self) -> int:
        """The n for which an experiment's probe has the dimension lengthⁿ, or zero if it has any other."""
        try:
            power, *others = self._measured.powers if self._measured else NUMBER
        except InputError:
            return 0
        return 0 if any(others) or power % 1 else int(power)

    @property
    def axes(self) -> list[int]:
        """The axes along which its fields vary."""
        names = self._formula.coordinates
        return [axis for axis in range(self._domain.dimension) if names & {"r", "xyz"[axis]}]

    @property
    def is_smooth(self) -> bool:
        """Whether its fields are plainly polynomials."""
        return self._formula.is_polynomial and "r" not in self._formula.coordinates

    def products(self, points: np.ndarray) -> list[Product]:
        """Return the products that add up to F, with their fields at points of shape (dimension, n)."""
        try:
            found = OperatorSum.of(self._formula.values(points, **self._operators), self._components).products
            if any(len(product.left) > 1 or len(product.right) > 1 for product in found):
                raise InputError(MOMENTA_OUTSIDE)
        except TypeError:
            *others, last = self._operators
            cause = f"{', '.join(others)} and {last} can only be added, multiplied and raised to a power"
            raise InputError(f"probe {self.text}: {cause}.") from None
        except InputError as error:
            raise InputError(f"probe {self.text}: {error}.") from None
        return found

    def size(self, points: np.ndarray, momentum: float) -> float:
        """Estimate the size of F for an atom with this momentum, at the worst of some points."""
        return sum(
            float(np.nan_to_num(abs(p.field), posinf=0).max() * abs(p.spin).max() * momentum ** len(p.left + p.right))
            for p in self.products(points)
        )

    def applied(self, points: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return Fu for values u of shape (n, components) at points (dimension, n). It must have no momenta."""
        products = self.products(points)
        if not all(_is_plainly_hermitian(product) for product in products):
            matrices = np.sum(np.broadcast_arrays(*(np.reshape(p.field, (-1, 1, 1)) * p.spin for p in products)), 0)
            asymmetry = abs(matrices - matrices.conj().swapaxes(1, 2)).max(initial=0)
            if not asymmetry <= ROUNDING * abs(matrices).max(initial=0) < np.inf:
                raise self.not_hermitian
        first, *others = (np.reshape(product.field, (-1, 1)) * (u @ product.spin.T) for product in products)
        return sum(others, first)

    @property
    def not_hermitian(self) -> InputError:
        """The error for a probe whose mean is no real number."""
        has_momenta = self._formula.variables & set(MOMENTUM_NAMES)
        example = "x*px + px*x is and x*px" if has_momenta else "cos(2*x) is and exp(2j*x)"
        return InputError(f"probe {self.text}: it must be finite and Hermitian, as {example} is not.")

    def require_periodic(self) -> None:
        """Refuse a probe that differs between the ends of a periodic axis, and so would tear a state."""
        spinor = np.sqrt(np.arange(2.0, 2 + self._components))  # its entries all differ, so that no jump cancels
        refuse_seams(
            seams_of(f"probe {self.text}", lambda x: self.applied(x, np.tile(spinor, (x.shape[1], 1))), self._domain)
        )

    def require_hermitian(self) -> None:
        """Refuse a probe unless ⟨u, Fu⟩ is real for a random u, on a grid across the domain."""
        d = self._domain.dimension
        count = round(TRIAL_POINTS ** (1 / d))
        axes = [low + (high - low) * (np.arange(count) + OFFSET) / count for low, high in self._domain.bounds]
        u = np.random.default_rng(0).normal(size=(*[count] * d, 2 * self._components)).view(complex)

        def with_momentum(along: tuple[int, ...]) -> np.ndarray:
            """Return u with the momenta along these axes applied to it, as (points, components)."""
            found = u
            for axis in along:
                k = 2 * np.pi * np.fft.fftfreq(count, axes[axis][1] - axes[axis][0])
                found = np.fft.ifft(k.reshape(-1, *[1] * (d - axis)) * np.fft.fft(found, axis=axis), axis=axis)
            return found.reshape(-1, self._components)

        mean, size = 0j, 0.0
        for product in self.products(np.reshape(np.meshgrid(*axes, indexing="ij"), (d, -1))):
            field = np.where(np.isfinite(product.field), product.field, 0)  # such a point may lie outside a disk
            bra, ket = with_momentum(product.left).conj(), with_momentum(product.right) @ product.spin.T
            terms = field * (bra * ket).sum(1)
            mean, size = mean + terms.sum(), size + abs(terms).sum()
        if abs(mean.imag) > ROUNDING * size:
            raise self.not_hermitian


def _is_plainly_hermitian(product: Product) -> bool:
    """Return whether a product without momenta is a finite real field times a Hermitian matrix."""
    is_real = np.isrealobj(product.field) and bool(np.isfinite(product.field).all())
    return is_real and np.array_equal(product.spin, product.spin.conj().T)
