apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: {name: holdfast, namespace: argocd}
spec:
  project: default
  source:
    repoURL: https://git.example.org/holdfast.git
    path: charts/holdfast
    helm:
      valuesObject:
        image: {repository: REGISTRY/holdfast, tag: 0.1.0}
  destination: {name: in-cluster, namespace: holdfast-system}
  syncPolicy:
    automated: {}
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: {name: shop-backups, namespace: argocd}
spec:
  project: default
  source: {repoURL: https://git.example.org/cluster.git, path: apps/shop}
  destination: {name: in-cluster, namespace: shop}
  syncPolicy:
    automated: {prune: true}
    retry: {limit: 10}  # until the CRDs are there
    syncOptions: [ServerSideApply=true]
