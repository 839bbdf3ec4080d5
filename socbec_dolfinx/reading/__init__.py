"""Text and files into values: TOML, formulas, units and meshes."""
