"""Where subgradients and row normals are kept, once for the driver and the backend."""
