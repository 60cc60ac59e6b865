foreach name : ['events', 'file_store', 'processes', 'record']
  unit_tests += {name: [files('test_@0@.c'.format(name)), master_core]}
endforeach
