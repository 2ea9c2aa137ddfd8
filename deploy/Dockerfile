# From the top of the repository: docker build -f deploy/Dockerfile -t reelmill .
# Both images must be of the same release of Debian, whose FFmpeg the program links.
ARG BUILD_IMAGE=rust:1.95-slim-bookworm
ARG RUN_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
# Debian withdraws a version once it has a security update, so a pinned one would soon not build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends clang make pkg-config \
        libavcodec-dev libavformat-dev libavutil-dev libswresample-dev libswscale-dev \
    && rm -rf /var/lib/apt/lists/* \
    && dpkg-query -W -f '${Depends}\n' libavformat-dev libswscale-dev \
        | grep -oE 'lib(avformat|swscale)[0-9]+' > /libraries
WORKDIR /source
COPY . .
RUN cargo build --release --locked -p reelmill \
    && install -s target/release/reelmill /reelmill \
    && rm -rf target

FROM ${RUN_IMAGE}
COPY --from=build /libraries /tmp/libraries
RUN apt-get update \
    && xargs -a /tmp/libraries apt-get install -y --no-install-recommends ca-certificates \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* /tmp/libraries \
    && useradd --uid 10001 --home-dir /var/lib/reelmill --shell /usr/sbin/nologin reelmill \
    && install -d -o reelmill -g reelmill /var/lib/reelmill
COPY --from=build /reelmill /usr/local/bin/reelmill
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/reelmill/
LABEL org.opencontainers.image.title="Reelmill" \
    org.opencontainers.image.description="A distributed video transcoder with its own H.265 encoder" \
    org.opencontainers.image.licenses="MIT OR Apache-2.0"
USER 10001:10001
WORKDIR /var/lib/reelmill
ENV REELMILL_LISTEN=0.0.0.0:8080 \
    REELMILL_HEALTH_FILE=/tmp/reelmill-health
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s CMD ["reelmill", "health"]
ENTRYPOINT ["reelmill"]
CMD ["worker"]
