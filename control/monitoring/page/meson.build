fs = import('fs')
configure_file(
  input: 'assets.hpp.in',
  output: 'assets.hpp',
  configuration: {
    'html': fs.read('index.html'),
    'css': fs.read('status.css'),
    'js': fs.read('status.js'),
  },
)
