apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../common
  - deployment.yaml
# For TLS and tokens:
# components: [../tls]
images:
  - {name: howfar, newName: howfar, newTag: 1.0.0}
