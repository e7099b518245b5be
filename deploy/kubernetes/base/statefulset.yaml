apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: phiwatch
spec:
  # Monitors that are not a cluster would each miss the beats that went to another.
  replicas: 1
  serviceName: phiwatch-pods
  podManagementPolicy: Parallel
  template:
    spec:
      automountServiceAccountToken: false
      # Service links would add variables that begin with PHIWATCH_, like the monitor's settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 10
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: phiwatch
          image: phiwatch:0.1.0
          args: [serve]
          env:
            - { name: PHIWATCH_CONFIG, value: /etc/phiwatch/phiwatch.toml }
            - { name: PHIWATCH_LOG_FORMAT, value: json }
            # For the commands that operators run with `kubectl exec`.
            - { name: PHIWATCH_TOKEN_FILE, value: /etc/phiwatch/tokens/admin }
          ports:
            - { name: grpc, containerPort: 7468 }
            - { name: http, containerPort: 7469 }
          # /healthz answers while the store is being read, so no startup probe is needed.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
          # Clients have 10 s to come back after a restart: be ready quickly, and unready slowly.
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 10
          # There is no CPU limit, because a throttled monitor stalls and detects deaths late.
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/phiwatch, readOnly: true }
            - { name: data, mountPath: /var/lib/phiwatch }
      volumes:
        - name: config
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: { name: phiwatch }
              - secret:
                  name: phiwatch-tokens
                  items:
                    - { key: beat, path: tokens/beat }
                    - { key: read, path: tokens/read }
                    - { key: admin, path: tokens/admin }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 2Gi }
