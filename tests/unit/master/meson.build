foreach name : ['events', 'file_store', 'processes']
  unit_tests += {name: [files('test_@0@.c'.format(name)), master_core]}
endforeach
unit_tests += {'record': [[files('test_record.c'), embed.process('format_1.json')], master_core]}
