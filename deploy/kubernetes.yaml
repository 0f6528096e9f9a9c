# A Dask cluster and a weekly run. See docs/guides/run-on-a-cluster.md for the secret and the config map it needs.
apiVersion: v1
kind: Service
metadata:
  name: mse-scheduler
spec:
  selector: {app: mse, role: scheduler}
  ports:
    - {name: dask, port: 8786}
---
# Whoever reaches the scheduler or a worker can run code, so only these pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mse
spec:
  podSelector:
    matchLabels: {app: mse}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: mse}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mse-scheduler
spec:
  selector:
    matchLabels: {app: mse, role: scheduler}
  template:
    metadata:
      labels: {app: mse, role: scheduler}
    spec:
      securityContext: {runAsNonRoot: true}
      containers:
        - name: scheduler
          image: mse-pipeline:0.2.0
          args: [dask, scheduler]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mse-workers
spec:
  replicas: 16
  selector:
    matchLabels: {app: mse, role: worker}
  template:
    metadata:
      labels: {app: mse, role: worker}
    spec:
      securityContext: {runAsNonRoot: true}
      containers:
        - name: worker
          image: mse-pipeline:0.2.0
          args: [dask, worker, "tcp://mse-scheduler:8786", --nthreads=1]
          envFrom:
            - secretRef: {name: mse}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: mse-weekly
spec:
  schedule: 0 2 * * 1
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      template:
        metadata:
          labels: {app: mse, role: driver}
        spec:
          restartPolicy: OnFailure
          securityContext: {runAsNonRoot: true}
          containers:
            - name: run
              image: mse-pipeline:0.2.0
              args:
                - mse
                - run
                - /studies/study.toml
                - --dated
                - --out=s3://mse/weekly
                - --scheduler=tcp://mse-scheduler:8786
              envFrom:
                - secretRef: {name: mse}
              volumeMounts:
                - {name: study, mountPath: /studies}
          volumes:
            - name: study
              configMap: {name: mse-study}
