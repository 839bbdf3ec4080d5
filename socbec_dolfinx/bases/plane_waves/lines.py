"""This is the Python side of lines.c, which does Fourier transforms along the lines of one axis.

We have our own FFT because it takes 0.4 to 0.5 of SciPy's time on smooth 2D and 3D grids, whose lengths have only small
prime factors. The forward transform, the work on the Fourier coefficients and the backward transform are fused, a few
lines at a time, while those are in the cache. A prime factor p costs p², so `fast_count` avoids large ones.
"""

import ctypes
import math
from pathlib import Path

import numpy as np

from socbec_dolfinx.bases.compiled.compiler import Integer, Pointer, address, aligned, library
from socbec_dolfinx.bases.plane_waves.space import PlaneWaveSpace
from socbec_dolfinx.parallel import collectively

FORWARD, BACKWARD = -1, 1  # the sign of a transform's exponent
PLANE_WAVES, COSINES, SINES = range(3)  # the modes along an axis, as lines.c numbers them
ROW_BYTES = 32  # for each real of a node: a row holds as many lines as fill a SIMD register


class _Axis(ctypes.Structure):
    """This is the struct `Axis` of lines.c."""

    _fields_ = (("numbers", Integer * 8), ("arrays", Pointer * 6))


def radices(count: int) -> list[int]:
    """Return the factors by which a transform of this length splits: fours, and then the primes in rising order."""
    found = []
    for radix in (4, *range(2, max(math.isqrt(count), 2) + 1)):
        while count % radix == 0:
            found.append(radix)
            count //= radix
    return [*found, count] if count > 1 else found


class Lines:
    """These are this rank's lines along one axis, with the compiled transforms on them.

    Along the last axis they are those of `PlaneWaveSpace.through_lines`, and along any other those of the slab. A
    transform leaves the wave numbers in digit-reversed `order`, and `kinetic` and `momenta` are listed in it too.
    """

    def __init__(self, space: PlaneWaveSpace, axis: int, precision: type, *, walls: bool = True) -> None:
        """Compile the transforms. Without `walls`, a sine axis is taken for a periodic one."""
        last, points = axis == len(space.shape) - 1, space.counts[axis]
        self.count = len(space.lines) if last else space.owned // points
        self.group = ROW_BYTES // np.dtype(precision).itemsize  # lines in a row
        start, present = 0, self.count
        if last and space.common(precision) is not None:
            start, present = space.lines.start, math.prod(space.counts[:-1])
        factors = radices(points)
        self.order = np.arange(points).reshape(factors[::-1]).T.ravel()  # NumPy's index of the wave in each row
        waves = COSINES if axis in space.even_axes else SINES if axis in space.odd_axes else PLANE_WAVES
        wave_numbers = space.wave_numbers(axis)
        if walls and space.grid.has_sines(axis):
            waves, wave_numbers = SINES, np.pi / space.grid.lengths[axis] * np.arange(points, 0, -1)
        self.kinetic = wave_numbers[self.order] ** 2 / 2
        self.momenta = space.momenta(axis)[self.order] if waves == PLANE_WAVES else np.zeros(points)
        with collectively(space.comm):
            source = Path(__file__).with_suffix(".c")
            self._compiled = library(source, WIDTH=space.width, SINGLE=int(precision is np.float32))
        cuts = space.cuts if last else np.array([0, points])
        angles = np.pi * np.arange(points) / points
        rows = aligned(points * space.width * ROW_BYTES // 8)
        self._arrays = [
            cuts,
            np.array(factors, int),
            np.exp(2j * angles),
            self.order.argsort(),
            np.exp(1j * angles),
            rows,
        ]
        inner = math.prod(space.shape[axis + 1 :])
        numbers = (points, present, start, start + self.count, inner, len(cuts) - 1, len(factors), waves)
        self._axis = ctypes.pointer(_Axis(numbers, tuple(map(address, self._arrays))))
        self._momenta = address(self.momenta)

    @property
    def grouped(self) -> np.ndarray:
        """The numbers of this rank's lines as (group, 1, line). A short group repeats its last line."""
        numbers = np.arange(math.ceil(self.count / self.group) * self.group).clip(max=self.count - 1)
        return numbers.reshape(-1, 1, self.group)

    def transform(self, data: np.ndarray, sign: int) -> None:
        """Transform the lines in place, in single precision and without normalisation."""
        self._compiled.transform(self._axis, address(data), Integer(sign))

    def filter(self, data: np.ndarray, table: np.ndarray) -> None:
        """Multiply the spinor of each wave number by a matrix, in place and in single precision.

        `table` has the complex matrices as (group, row, column, line, component).
        """
        self._compiled.filter(self._axis, address(data), address(table))

    def differentiate(self, symbol: list[Pointer], given: np.ndarray, result: np.ndarray, *, add: bool) -> None:
        """Apply a differential operator in double precision, and write the product to `result` or `add` it there.

        `symbol` points to the kinetic energies, the momenta, the spin matrix and the drifts that lines.c takes.
        """
        self._compiled.differentiate(self._axis, *symbol, address(given), address(result), Integer(add))

    def propagate(self, data: np.ndarray, table: np.ndarray, shifts: np.ndarray | None, damping: float) -> None:
        """Multiply each Fourier coefficient by its entry of `table`, in place.

        An entry is a complex number or a matrix. In double precision that is packed as the struct `Matrix`, and in
        single precision as for one group of `filter`. Each line is also translated by its entry of `shifts`, times
        1 − i `damping`.
        """
        tables = (None, address(table)) if table.ndim == 1 else (address(table), None)
        self._compiled.propagate(
            self._axis, *tables, self._momenta, address(shifts), ctypes.c_double(damping), address(data)
        )
