"""Finite element spaces on boxes, disks and meshes."""
