# From the top of the source tree:
#
#     docker build -f deploy/Dockerfile -t ringcache:0.2.0 .
#     docker build -f deploy/Dockerfile -t ringcache-etcd:0.2.0 --target etcd .

FROM debian:12-slim AS build
WORKDIR /source
COPY meson.build meson_options.txt ./
COPY common common
COPY balancer balancer
COPY childnode childnode
COPY master master
COPY deploy deploy
COPY docs docs
RUN deploy/package.sh /package

# For deploy/kubernetes/etcd.yaml: the etcd that the tests run against.
FROM debian:12-slim AS etcd
RUN apt-get update \
    && apt-get install -y --no-install-recommends etcd-server etcd-client \
    && rm -rf /var/lib/apt/lists/*
USER 10001:10001
CMD ["etcd"]

FROM debian:12-slim
COPY --from=build /package /package
# curl and jq are for --spawn-command. The account gets a fixed number, which Kubernetes can check.
RUN groupadd --gid 10001 ringcache \
    && useradd --uid 10001 --gid 10001 --create-home --home-dir /var/lib/ringcache ringcache \
    && apt-get update \
    && apt-get install -y --no-install-recommends /package/*.deb ca-certificates curl jq \
    && rm -rf /package /var/lib/apt/lists/*
USER 10001:10001
ENV RINGCACHE_STATE_DIR=/var/lib/ringcache
EXPOSE 7001 7005 7006 7379 7380
CMD ["ringcache-master"]
