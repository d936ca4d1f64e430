# The Secrets db and s3 come from your secret manager. The private key is in no repository and no cluster.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [schedule.yaml]
labels:
  - pairs: {app.kubernetes.io/instance: shop}
