import os

# The machine's cores go to parallel test processes, not to BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
