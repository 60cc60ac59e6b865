# Three masters, of which etcd elects one. It may scale the nodes, and do nothing else.
apiVersion: v1
kind: Service
metadata:
  name: ringcache-master
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: ringcache-master}
  ports:
    - {name: http, port: 7001}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringcache-master
spec:
  serviceName: ringcache-master
  podManagementPolicy: Parallel
  # An apply would otherwise restart every workload at once. upgrade.sh replaces the pods in turn.
  updateStrategy: {type: OnDelete}
  replicas: 3
  selector:
    matchLabels: {app: ringcache-master}
  template:
    metadata:
      labels: {app: ringcache-master}
    spec:
      serviceAccountName: ringcache-master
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
            matchLabels: {app: ringcache-master}
      containers:
        - name: master
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          image: ringcache
          command: [ringcache-master]
          envFrom:
            - configMapRef: {name: ringcache-settings}
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: RINGCACHE_ADVERTISE, value: $(POD_NAME).ringcache-master}
            - {name: RINGCACHE_LISTEN, value: "0.0.0.0:7001"}
            - name: RINGCACHE_ETCD
              value: http://ringcache-etcd-0.ringcache-etcd:2379,http://ringcache-etcd-1.ringcache-etcd:2379,http://ringcache-etcd-2.ringcache-etcd:2379
            - {name: RINGCACHE_BALANCERS, value: "0"}
            - {name: RINGCACHE_NODES, value: "3"}
            - {name: RINGCACHE_MAX_NODES, value: "16"}
            # The same as RINGCACHE_MEMORY in node.yaml.
            - {name: RINGCACHE_NODE_MEMORY, value: 1G}
            - {name: RINGCACHE_SPAWN_COMMAND, value: sh /scripts/scale-nodes.sh ringcache-node}
            - {name: RINGCACHE_SPAWN_TIMEOUT, value: 3m}
          ports:
            - {name: http, containerPort: 7001}
          # Not /ready, which only the leader passes: an upgrade would never get past the rest.
          readinessProbe:
            httpGet: {path: /health, port: http}
          livenessProbe:
            httpGet: {path: /health, port: http}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 512Mi}
          volumeMounts:
            - {name: credentials, mountPath: /run/secrets/ringcache, readOnly: true}
            - {name: scripts, mountPath: /scripts, readOnly: true}
      volumes:
        - name: credentials
          secret:
            secretName: ringcache
            defaultMode: 0440
            items: [{key: secret, path: secret}]
        - name: scripts
          configMap: {name: ringcache-scripts}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringcache-master
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: ringcache-master}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: ringcache-master
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: ringcache-scale-nodes
rules:
  - apiGroups: [apps]
    resources: [statefulsets/scale]
    resourceNames: [ringcache-node]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: ringcache-scale-nodes
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: ringcache-scale-nodes}
subjects:
  - {kind: ServiceAccount, name: ringcache-master}
