# Flux reads Holdfast's Ready and Stalled conditions by itself, so `wait` is all the health check it needs.
apiVersion: helm.toolkit.fluxcd.io/v2
kind: HelmRelease
metadata: {name: holdfast, namespace: flux-system}
spec:
  interval: 1h
  releaseName: holdfast
  targetNamespace: holdfast-system
  install: {createNamespace: true}
  chart:
    spec:
      chart: charts/holdfast
      sourceRef: {kind: GitRepository, name: holdfast}  # your copy of Holdfast's repository
  values:
    image: {repository: REGISTRY/holdfast, tag: 0.1.0}
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: {name: shop-backups, namespace: flux-system}
spec:
  interval: 10m
  retryInterval: 30s  # until the CRDs are there
  path: ./apps/shop
  targetNamespace: shop
  sourceRef: {kind: GitRepository, name: flux-system}
  prune: true
  wait: true
