"""Gmsh and XDMF files, and what any mesh must satisfy."""
