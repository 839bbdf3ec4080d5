"""The automatic route on plane waves: its grids, their errors, and the elements that hold the answer."""
