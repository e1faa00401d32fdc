# Where the pods fetch their stores from: the folder that holds those that `howfar copy` has put there.
apiVersion: v1
kind: ConfigMap
metadata:
  name: howfar-bucket
data:
  HOWFAR_MIRROR: s3://YOUR-BUCKET/stores
  AWS_REGION: us-east-1
---
# Give this account the right to read the bucket, or put keys into a Secret named howfar-bucket.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: howfar
