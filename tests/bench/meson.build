foreach name : ['drive', 'grow', 'probe', 'replay']
  executable(name, 'tools/@0@.c'.format(name), 'tools/tool.c', dependencies: childnode_core)
endforeach
