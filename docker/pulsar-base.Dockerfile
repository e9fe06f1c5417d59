# PSRCHIVE and DSPSR from conda-forge, as the base of the full image:
#   docker build -t psrnull-pulsar-base - < docker/pulsar-base.Dockerfile
#   docker build -f docker/Dockerfile --build-arg BASE=psrnull-pulsar-base -t psrnull:full .
FROM condaforge/miniforge3:26.3.2-3

# Each build of DSPSR needs one exact build of PSRCHIVE, so DSPSR's version settles both.
# It is built for x86-64 only, and for Python up to 3.12.
RUN conda create --yes --prefix /opt/pulsar python=3.12 dspsr=2025.02.03 psrchive \
 && conda clean --all --yes

# What activating the environment would set.
ENV PATH=/opt/pulsar/bin:${PATH} PSRCHIVE=/opt/pulsar TEMPO2=/opt/pulsar/share/tempo2
