# One name for the addresses of all pods. Each server asks them all which shards they own.
apiVersion: v1
kind: Service
metadata:
  name: howfar-peers
spec:
  clusterIP: None
  # Servers probe each other, and find a pod sooner than its readiness would reach the DNS.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: howfar
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
