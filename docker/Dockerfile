# From the checkout's root: docker build -f docker/Dockerfile -t icefold .
FROM firedrakeproject/firedrake-vanilla-default:2026.10.0

# The image keeps Firedrake in the system's Python, and runs as root.
ENV PIP_BREAK_SYSTEM_PACKAGES=1 \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    OMP_NUM_THREADS=1

COPY . /opt/icefold
RUN python3 -m pip install --no-cache-dir /opt/icefold

WORKDIR /data
CMD ["icefold", "continue", "mulder-folds"]
