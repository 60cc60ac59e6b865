# Three members that only the masters may reach. Leave this file out if you have an etcd already.
apiVersion: v1
kind: Service
metadata:
  name: ringcache-etcd
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: ringcache-etcd}
  ports:
    - {name: client, port: 2379}
    - {name: peer, port: 2380}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: ringcache-etcd
spec:
  serviceName: ringcache-etcd
  podManagementPolicy: Parallel
  # An apply would otherwise restart every workload at once. upgrade.sh replaces the pods in turn.
  updateStrategy: {type: OnDelete}
  replicas: 3
  selector:
    matchLabels: {app: ringcache-etcd}
  template:
    metadata:
      labels: {app: ringcache-etcd}
    spec:
      automountServiceAccountToken: false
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
            matchLabels: {app: ringcache-etcd}
      containers:
        - name: etcd
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          image: ringcache-etcd
          command:
            - etcd
            - --name=$(POD_NAME)
            - --data-dir=/data/etcd
            - --listen-client-urls=http://0.0.0.0:2379
            - --listen-peer-urls=http://0.0.0.0:2380
            - --advertise-client-urls=http://$(POD_NAME).ringcache-etcd:2379
            - --initial-advertise-peer-urls=http://$(POD_NAME).ringcache-etcd:2380
            - --initial-cluster=ringcache-etcd-0=http://ringcache-etcd-0.ringcache-etcd:2380,ringcache-etcd-1=http://ringcache-etcd-1.ringcache-etcd:2380,ringcache-etcd-2=http://ringcache-etcd-2.ringcache-etcd:2380
            - --auto-compaction-retention=1
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
          readinessProbe:
            httpGet: {path: /health, port: client}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 4Gi}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ringcache-etcd
spec:
  podSelector:
    matchLabels: {app: ringcache-etcd}
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: ringcache-master}
        - podSelector:
            matchLabels: {app: ringcache-etcd}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: ringcache-etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: ringcache-etcd}
