# What clients connect to: http://ringcache:7005 and redis://ringcache:7379.
apiVersion: v1
kind: Service
metadata:
  name: ringcache
spec:
  selector: {app: ringcache-balancer}
  ports:
    - {name: http, port: 7005}
    - {name: redis, port: 7379}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ringcache-balancer
spec:
  replicas: 2
  selector:
    matchLabels: {app: ringcache-balancer}
  template:
    metadata:
      labels: {app: ringcache-balancer}
    spec:
      automountServiceAccountToken: false
      # Service links would set variables that start with RINGCACHE_, and so read as flags.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: ringcache-balancer}
      containers:
        - name: balancer
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          image: ringcache
          command: [ringcache-balancer]
          envFrom:
            - configMapRef: {name: ringcache-settings}
          env:
            - name: RINGCACHE_ADVERTISE
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: RINGCACHE_LISTEN, value: "0.0.0.0:7005"}
            - {name: RINGCACHE_REDIS_LISTEN, value: "0.0.0.0:7379"}
            - {name: RINGCACHE_TOKEN_FILE, value: /run/secrets/ringcache/token}
          ports:
            - {name: http, containerPort: 7005}
            - {name: redis, containerPort: 7379}
          readinessProbe:
            httpGet: {path: /ready, port: http}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /health, port: http}
            timeoutSeconds: 5
          # SIGTERM closes the listeners, so first let the Service stop sending new clients here.
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          volumeMounts:
            - {name: credentials, mountPath: /run/secrets/ringcache, readOnly: true}
      volumes:
        - name: credentials
          secret: {secretName: ringcache, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringcache-balancer
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: ringcache-balancer}
