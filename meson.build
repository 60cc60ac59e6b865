project(
  'ringcache',
  'c',
  version: '0.2.0',
  meson_version: '>= 0.61',
  # A request crosses many small modules, and runs about a tenth faster when calls between them are inlined.
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized', 'b_lto=true'],
)

cc = meson.get_compiler('c')
fs = import('fs')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DRINGCACHE_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments('-Wshadow=local', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla'),
  language: 'c',
)
# To clear or copy a struct, gcc would use x86's string instructions, which are slow to start, or
# read as one vector the fields that it has just written singly, which stalls. clang-tidy refuses
# such flags, so they go only with the rest of the tuning.
if get_option('b_lto')
  add_project_arguments(
    cc.get_supported_arguments('-mstringop-strategy=libcall', '-fno-tree-slp-vectorize'),
    language: 'c',
  )
endif
if get_option('fuzzers')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

if cc.has_function('closefrom', prefix: '#define _GNU_SOURCE\n#include <unistd.h>')
  add_project_arguments('-DHAVE_CLOSEFROM', language: 'c')
endif
if not cc.has_header('sys/queue.h')
  error('sys/queue.h is missing, as musl has none: install it (on Alpine, the package bsd-compat-headers)')
endif

libraries = [cc.find_library('m', required: false), dependency('threads')]
foreach name, package : {
  'libevent': 'libevent-dev',
  'libcjson': 'libcjson-dev',
  'openssl': 'libssl-dev',
  'libcurl': 'libcurl4-openssl-dev',
  'libxxhash': 'libxxhash-dev',
  'lua5.1': 'liblua5.1-0-dev',
  'lua5.1-bitop': 'lua-bitop-dev',
}
  found = dependency(name, required: false, include_type: 'system')
  if not found.found()
    error('@0@ is missing: install it (on Debian, the package @1@)'.format(name, package))
  endif
  # For CURLOPT_PROTOCOLS_STR.
  if name == 'libcurl' and found.version().version_compare('< 7.85.0')
    error('libcurl @0@ is too old: 7.85 or later is needed'.format(found.version()))
  endif
  if name == 'openssl' and found.version().version_compare('< 3.0.0')
    error('OpenSSL @0@ is too old: 3.0 or later is needed'.format(found.version()))
  endif
  libraries += found
endforeach

# Debian 12 has no llhttp library, only its generated C sources.
llhttp = dependency('libllhttp', required: false)
if not llhttp.found()
  sources = '/usr/share/llhttp'
  if not fs.exists(sources / 'llhttp.c')
    error('llhttp is missing: install it (on Debian, the package libllhttp-dev or node-llhttp)')
  endif
  headers = include_directories('/usr/share/include/llhttp', is_system: true)
  llhttp = declare_dependency(
    include_directories: headers,
    link_with: static_library(
      'llhttp',
      [sources / 'llhttp.c', sources / 'api.c', sources / 'http.c'],
      include_directories: headers,
      c_args: '-w',
    ),
  )
endif
libraries += llhttp

root = include_directories('.')
subdir('common')
subdir('childnode')
subdir('balancer')
subdir('master')
if get_option('tests') or get_option('benchmarks') or get_option('fuzzers')
  subdir('tests')
endif
