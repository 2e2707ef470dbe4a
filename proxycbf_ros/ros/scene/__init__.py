"""The process that reads tf, the planning scene and the camera for the controller."""

# For its environment: a cloud's matrix products must not spread over the loop's cores.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
