# The child nodes. There is no `replicas`: the master sets it, and an apply must not undo that.
apiVersion: v1
kind: Service
metadata:
  name: ringcache-node
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: ringcache-node}
  ports:
    - {name: http, port: 7100}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringcache-node
spec:
  serviceName: ringcache-node
  podManagementPolicy: Parallel
  # An apply would otherwise restart every workload at once. upgrade.sh replaces the pods in turn.
  updateStrategy: {type: OnDelete}
  minReadySeconds: 10
  selector:
    matchLabels: {app: ringcache-node}
  template:
    metadata:
      labels: {app: ringcache-node}
    spec:
      automountServiceAccountToken: false
      # Service links would set variables that start with RINGCACHE_, and so read as flags.
      enableServiceLinks: false
      # At SIGTERM a node hands its data over, and exits when that is done.
      terminationGracePeriodSeconds: 300
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: ringcache-node}
      containers:
        - name: node
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          image: ringcache
          command: [ringcache-childnode]
          envFrom:
            - configMapRef: {name: ringcache-settings}
          env:
            - name: RINGCACHE_ADVERTISE
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: RINGCACHE_LISTEN, value: "0.0.0.0:7100"}
            - {name: RINGCACHE_MEMORY, value: 1G}
          ports:
            - {name: http, containerPort: 7100}
          readinessProbe:
            httpGet: {path: /ready, port: http}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /health, port: http}
            timeoutSeconds: 5
          # Half as much again as RINGCACHE_MEMORY, for buffers and fragmentation.
          resources:
            requests: {cpu: 500m, memory: 1536Mi}
            limits: {memory: 1536Mi}
          volumeMounts:
            - {name: credentials, mountPath: /run/secrets/ringcache, readOnly: true}
      volumes:
        - name: credentials
          secret:
            secretName: ringcache
            defaultMode: 0440
            items: [{key: secret, path: secret}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringcache-node
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: ringcache-node}
