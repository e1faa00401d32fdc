apiVersion: v1
kind: Service
metadata:
  name: howfar
spec:
  selector:
    app.kubernetes.io/name: howfar
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
    - {name: http, port: 5000, targetPort: http}
