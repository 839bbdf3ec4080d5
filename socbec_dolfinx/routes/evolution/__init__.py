"""An evolution to an accuracy: an answer, and beside it a coarser run that checks it."""
