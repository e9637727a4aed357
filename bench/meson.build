subdir('scene')
subdir('table')
subdir('validation')
subdir('worker')
