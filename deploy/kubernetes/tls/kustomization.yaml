# TLS and query tokens, for either layout. It needs two Secrets:
#   howfar-tls     tls.crt, tls.key and ca.crt, for the names howfar and howfar-peers
#   howfar-tokens  query, with one token a line
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: Deployment|StatefulSet, name: howfar}
    patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: howfar
      spec:
        template:
          spec:
            containers:
              - name: howfar
                env:
                  - {name: HOWFAR_TLS_CERT, value: /secrets/tls.crt}
                  - {name: HOWFAR_TLS_KEY, value: /secrets/tls.key}
                  - {name: HOWFAR_TLS_PEER_CA, value: /secrets/ca.crt}
                  - {name: HOWFAR_QUERY_TOKEN_FILE, value: /secrets/query}
                volumeMounts:
                  - {name: secrets, mountPath: /secrets, readOnly: true}
                # gRPC probes speak no TLS. The port is open only while workers listen.
                startupProbe:
                  grpc: null
                  tcpSocket: {port: 50051}
                readinessProbe:
                  grpc: null
                  tcpSocket: {port: 50051}
                livenessProbe:
                  grpc: null
                  tcpSocket: {port: 50051}
            volumes:
              - name: secrets
                projected:
                  defaultMode: 288  # 0440
                  sources:
                    - secret: {name: howfar-tls}
                    - secret: {name: howfar-tokens}
