balancer_sources += files('node_connections.c')
