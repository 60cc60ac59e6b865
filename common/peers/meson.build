common_sources += files('master_client.c', 'wire.c')
