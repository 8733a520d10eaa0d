"""Problems, checkpoints and results in HDF5. Importing h5py can start MPI, so it is imported where it is used."""
