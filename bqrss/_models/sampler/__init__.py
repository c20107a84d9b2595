"""The model-aware move that emcee drives. Importing this loads numba."""
