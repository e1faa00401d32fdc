# Builds write here, and every server reads. The file system must support mmap and flock.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: howfar-stores
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 50Gi
