# Build from the project's root: docker build -f docker/Dockerfile -t tieline .
ARG PYTHON_IMAGE=python:3.11-slim

FROM ${PYTHON_IMAGE} AS build
RUN python -m venv /opt/tieline
WORKDIR /source
COPY requirements.txt requirements-dev.txt ./
# pypowsybl is the extra "grids". The second file only pins its version.
RUN /opt/tieline/bin/pip install --no-cache-dir -r requirements.txt -c requirements-dev.txt pypowsybl
COPY pyproject.toml README.md ./
COPY platform platform
COPY solvers solvers
COPY cases cases
RUN /opt/tieline/bin/pip install --no-cache-dir --no-deps .

FROM ${PYTHON_IMAGE}
RUN useradd --uid 10001 --no-create-home --home-dir /tmp tieline
COPY --from=build /opt/tieline /opt/tieline
ENV PATH=/opt/tieline/bin:$PATH
ENV TIELINE_MODE=production
ENV TIELINE_LOG_FORMAT=json
ENV TIELINE_LOG_LEVEL=INFO
USER 10001
EXPOSE 8000
CMD ["tieline", "web", "--bind", "0.0.0.0:8000"]
