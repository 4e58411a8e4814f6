"""One step of a trajectory: solvers, step control, dense output and sections."""
