# kubectl apply -k deploy/kubernetes; docs/deployment.md has the steps before that.
# For a later change, run upgrade.sh instead.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: ringcache

resources:
  - etcd.yaml
  - master.yaml
  - node.yaml
  - balancer.yaml

# Set newName to where you pushed each image.
images:
  - {name: ringcache, newName: ringcache, newTag: 0.2.0}
  - {name: ringcache-etcd, newName: ringcache-etcd, newTag: 0.2.0}

configMapGenerator:
  - name: ringcache-scripts
    files: [scale-nodes.sh]
  # What all three programs share. Each ignores the variables that are not its flags.
  - name: ringcache-settings
    literals:
      - RINGCACHE_MASTER=http://ringcache-master-0.ringcache-master:7001,http://ringcache-master-1.ringcache-master:7001,http://ringcache-master-2.ringcache-master:7001
      - RINGCACHE_SECRET_FILE=/run/secrets/ringcache/secret
      - RINGCACHE_LOG_FORMAT=json
