# What `meson install` puts beside the programs.
data_dir = get_option('datadir')
unit_dir = 'lib/systemd/system'

install_man('man/fourmapd.8', 'man/fourmapctl.8', 'man/fourmap-bench.8', 'man/fourmap-rpki.1')
foreach name : ['fourmapd', 'fourmapctl', 'fourmap-rpki', 'fourmap-bench']
  install_data('completion.bash', rename: name, install_dir: data_dir / 'bash-completion/completions')
endforeach

foreach name : ['fourmapd', 'fourmap-rpki']
  configure_file(
    input: 'systemd' / name + '.service.in',
    output: name + '.service',
    format: 'cmake',  # Units have their own use for the at sign.
    configuration: {'bindir': get_option('prefix') / get_option('bindir')},
    install_dir: unit_dir,
  )
  install_data('systemd' / name + '.sysusers', rename: name + '.conf', install_dir: 'lib/sysusers.d')
endforeach
foreach name : ['fourmap-rpki-ca@', 'fourmap-rpki-repository@']
  configure_file(
    input: 'systemd' / name + '.service.in',
    output: name + '.service',
    format: 'cmake',
    configuration: {'bindir': get_option('prefix') / get_option('bindir')},
    install_dir: unit_dir,
  )
endforeach
configure_file(
  input: 'udev/85-fourmap.rules.in',
  output: '85-fourmap.rules',
  format: 'cmake',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/udev/rules.d',
)
install_data(
  'systemd/fourmapd-take-over.service',
  '../examples/systemd/fourmap-rpki-renew@.service',
  '../examples/systemd/fourmap-rpki-renew@.timer',
  install_dir: unit_dir,
)

# Not into /etc, where each install would overwrite the operator's own.
doc_dir = data_dir / 'doc/fourmap'
install_subdir('../docs', install_dir: doc_dir)
install_subdir('../examples', install_dir: doc_dir)
