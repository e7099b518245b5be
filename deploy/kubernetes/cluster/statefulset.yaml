apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: phiwatch
spec:
  replicas: 3
  # In a rollout, each monitor takes its clients back before the next one stops.
  minReadySeconds: 15
  template:
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: phiwatch
      containers:
        - name: phiwatch
          env:
            - { name: PHIWATCH_CLUSTER_LISTEN, value: "0.0.0.0:7470" }
            - name: PHIWATCH_CLUSTER_ADVERTISE
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - { name: PHIWATCH_CLUSTER_KEY_FILE, value: /etc/phiwatch-cluster/key }
            # This name also lists unready pods, so that the others can find an isolated monitor.
            - { name: PHIWATCH_JOIN, value: phiwatch-pods }
          # Gossip takes UDP as well. Kustomize merges ports by number, so only one is named here.
          ports:
            - { name: gossip, containerPort: 7470 }
          volumeMounts:
            - { name: cluster-key, mountPath: /etc/phiwatch-cluster, readOnly: true }
      volumes:
        - name: cluster-key
          secret:
            secretName: phiwatch-cluster
            defaultMode: 288 # 0440
