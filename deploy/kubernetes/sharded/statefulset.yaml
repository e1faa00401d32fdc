# The shards are cut into SLICES runs, and pod n owns run n mod SLICES.
# So each SLICES replicas give every shard one more owner.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: howfar
spec:
  replicas: 6
  serviceName: howfar-peers
  podManagementPolicy: Parallel
  # An update waits until the peers can have found a pod's new address.
  minReadySeconds: 30
  selector:
    matchLabels:
      app.kubernetes.io/name: howfar
  template:
    metadata:
      labels:
        app.kubernetes.io/name: howfar
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      serviceAccountName: howfar
      automountServiceAccountToken: false
      # Links would add HOWFAR_* variables, which is where the server looks for its options.
      enableServiceLinks: false
      # The pause before SIGTERM, then --drain-seconds, and some to spare.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: howfar
      containers:
        - name: howfar
          image: howfar:1.0.0
          command:
            - sh
            - -euc
            - |
              [ "$SLICES" -le "$SHARDS" ] || { echo "SLICES must be at most SHARDS." >&2; exit 1; }
              slice=$((${POD_NAME##*-} % SLICES))
              first=$((slice * SHARDS / SLICES))
              last=$(((slice + 1) * SHARDS / SLICES - 1))
              exec start-howfar serve --own-shards "$first-$last"
          envFrom:
            - configMapRef: {name: howfar-bucket}
            - secretRef: {name: howfar-bucket, optional: true}
          env:
            # As given to `howfar build --shards`.
            - {name: SHARDS, value: "12"}
            - {name: SLICES, value: "3"}
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: HOWFAR_PEERS, value: "howfar-peers:50051"}
            # By itself, the server would count the node's cores.
            - name: HOWFAR_WORKERS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: http, containerPort: 5000}
            - {name: metrics, containerPort: 9464}
          # The mapped shards count as the pod's memory. With too little, queries wait for the disk.
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 4Gi}
          # The port opens once the kernels are loaded or compiled and the stores have been fetched.
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            grpc: {port: 50051}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Goes on serving while the Service stops sending new connections.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: stores, mountPath: /stores}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: stores
          emptyDir: {}
        - name: scratch
          emptyDir: {}
