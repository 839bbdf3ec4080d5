"""Long arrays are worked on in blocks that fit the cache."""

from collections.abc import Iterator

# So many points are evaluated at a time. An array of them takes 512 kB, so NumPy's temporaries stay in the cache. Much
# smaller blocks would spend their time in Python.
BLOCK_POINTS = 1 << 16


def blocks(count: int, points_each: int) -> Iterator[slice]:
    """Yield slices of `range(count)` with about BLOCK_POINTS points in each, if an item has `points_each`."""
    step = max(1, BLOCK_POINTS // max(points_each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
