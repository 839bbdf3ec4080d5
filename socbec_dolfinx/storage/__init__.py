"""Records in folders: HDF5, checkpoints, tables, and fields for ParaView."""
