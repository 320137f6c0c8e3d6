apiVersion: v1
kind: Service
metadata:
  name: feed-monitor
  labels:
    app.kubernetes.io/name: feed-monitor
spec:
  selector:
    app.kubernetes.io/name: feed-monitor
  ports:
    - name: metrics
      port: 9853
      targetPort: metrics
