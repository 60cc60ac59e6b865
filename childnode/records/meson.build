childnode_sources += files('ledger.c', 'reply_records.c')
