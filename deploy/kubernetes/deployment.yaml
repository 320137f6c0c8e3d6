apiVersion: apps/v1
kind: Deployment
metadata:
  name: feed-monitor
  labels:
    app.kubernetes.io/name: feed-monitor
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: feed-monitor
  # Workers with different configs must not count side by side. A violation alert stands through the pause.
  strategy:
    type: Recreate
  template:
    metadata:
      labels:
        app.kubernetes.io/name: feed-monitor
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 90  # for the last checkpoint
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: monitor
          image: feed-monitor:0.1.0
          args: [run, --config, /etc/feed-monitor/monitor.yaml]
          envFrom:
            - secretRef:
                name: feed-monitor
                optional: true
          ports:
            - name: metrics
              containerPort: 9853
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 2560Mi}
            limits: {cpu: "2", memory: 2560Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/feed-monitor, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap:
            name: feed-monitor
        - name: tmp
          emptyDir:
            sizeLimit: 256Mi
