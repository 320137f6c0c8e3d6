# Edit monitor.yaml and the image, then: kubectl apply --kustomize deploy/kubernetes --namespace NAME
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  # These two need the Prometheus Operator.
  - service-monitor.yaml
  - rules.yaml

# The map's name ends in a hash of its content, so a changed config restarts the workers.
configMapGenerator:
  - name: feed-monitor
    files: [monitor.yaml]

images:
  - name: feed-monitor
    newName: feed-monitor  # where you pushed it
    newTag: 0.1.0
