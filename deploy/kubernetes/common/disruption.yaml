apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: howfar
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: howfar
